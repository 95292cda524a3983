"""Print the benchmark table: python -m tests.benchmarks [CASE ...]."""

import argparse

from .cases import CASES

by_name = {case.__name__: case for case in CASES}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(by_name)}; by default all")
names = parser.parse_args().cases or list(by_name)
if unknown := set(names) - set(by_name):
    parser.error(f"unknown cases: {sorted(unknown)}")

print("| Case | Ours | Against | Ratio | Target |\n|---|---|---|---|---|")
for name in names:
    for row in by_name[name]():
        target = row.target if row.met else f"{row.target}, **missed**"
        print(f"| {row.case} | {row.ours} | {row.against} | {row.ratio} | {target} |", flush=True)
