"""Pair the numbers of two systems' matrices."""

from collections import defaultdict
from typing import TypeAlias

import numpy as np

from .._equations.named import FractionalSystem
from .._operator.operator import Operator
from .._operator.operator import Term as MatrixTerm
from .box import ONE, Box, Term
from .formulas import Different

_Kind: TypeAlias = tuple[float, float]  # (delay, order)
_Entry: TypeAlias = tuple[int, int]
# An entry, and its gain and kind in each system.
_Pair: TypeAlias = tuple[_Entry, tuple[float, float], tuple[_Kind, _Kind]]


def paired_matrices(box: Box, low: FractionalSystem, high: FractionalSystem) -> tuple[list[Term], ...]:
    """Return the terms of A, B, C and D."""
    found = []
    for key, mine, theirs in zip("ABCD", low._equations.system, high._equations.system, strict=True):
        late = int(key == "B" and low.dt != 0)
        if key in low._terms and key in high._terms:
            pairs = _as_written(key, low._terms[key], high._terms[key])
        else:
            pairs = _by_entry(key, mine.delayed(-late), theirs.delayed(-late))
        found.append([_term(box, pair, late) for pair in pairs])
    return tuple(found)


def _term(box: Box, pair: _Pair, late: int) -> Term:
    (row, column), (mine, theirs), ((early, lower), (later, higher)) = pair
    order, delay = box.form("order", lower, higher), box.form("dead time", early, later)
    delay = ((*ONE, *delay) if early != later else box.form("dead time", early + 1, early + 1)) if late else delay
    if mine == theirs:
        return Term(row, column, mine, (), order, delay)
    return Term(row, column, 1.0, ((box.add("coefficient", mine, theirs), ONE),), order, delay)


def _as_written(key: str, low: list[MatrixTerm], high: list[MatrixTerm]) -> list[_Pair]:
    """Pair terms as they are written, unless they agree better in the order of their kinds."""
    if len(low) != len(high):
        raise Different(f"{key} has {len(low)} term(s) in low and {len(high)} in high; write a missing term with zeros")

    def mismatch(both: list[list[MatrixTerm]]) -> int:
        return sum(
            np.any(A != B) + (a != b) + (s != t) + 10 * ((a == 0) != (b == 0))
            for (A, a, s), (B, b, t) in zip(*both, strict=True)
        )

    both = min([low, high], [sorted(part, key=lambda term: term[:0:-1]) for part in (low, high)], key=mismatch)
    return [
        ((int(i), int(j)), (A[i, j], B[i, j]), ((s, a), (t, b)))
        for (A, a, s), (B, b, t) in zip(*both, strict=True)
        for i, j in np.argwhere((A != 0) | (B != 0))
    ]


def _entries(operator: Operator) -> dict[_Entry, dict[_Kind, float]]:
    entries: dict[_Entry, dict[_Kind, float]] = defaultdict(lambda: defaultdict(float))
    for row, at in zip(*np.nonzero(operator.gains), strict=True):
        kind = operator.delay[at].item(), operator.order[at].item()
        entries[int(row), int(operator.source[at])][kind] += operator.gains[row, at]
    return entries


def _by_entry(key: str, low: Operator, high: Operator) -> list[_Pair]:
    """Pair the terms of each entry by rank. A plain coefficient that one of them lacks is zero there."""
    both, pairs = (_entries(low), _entries(high)), []
    places = sorted(both[0].keys() | both[1].keys())
    even = [at for at in places if len(both[0][at]) == len(both[1][at])]
    known = {pair for at in even for pair in zip(sorted(both[0][at]), sorted(both[1][at]), strict=True)}
    for at in places:
        kinds = [sorted(part[at]) for part in both]
        short = int(len(kinds[1]) < len(kinds[0]))
        for delay, order in kinds[1 - short] * (at not in even):
            partner = next((pair[short] for pair in sorted(known) if pair[1 - short] == (delay, order)), (delay, order))
            kinds[short] = sorted({*kinds[short], *[partner] * (order == 0)})
        if len(kinds[0]) != len(kinds[1]):
            mine, theirs = ([order for _, order in sorted(part[at])] for part in both)
            raise Different(f"{key}[{at[0]}, {at[1]}] has terms of the orders {mine} in low, and {theirs} in high")
        pairs += [(at, (both[0][at][a], both[1][at][b]), (a, b)) for a, b in zip(*kinds, strict=True)]
    return pairs
