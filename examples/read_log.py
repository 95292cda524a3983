"""Read numeric columns from a CSV file, however a spreadsheet or a logger has saved it.

Usage: python read_log.py FILE COLUMN...
"""

import argparse
import codecs
import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

SEPARATORS = (",", ";", "\t", "|")


def read_columns(path, names, decimal=None):
    """Return the named columns as arrays, or raise a ValueError that names the cause."""
    lines = re.split(r"\r\n|\r|\n", _decode(Path(path).read_bytes()))
    start, separator, header = _find_header(lines, names)
    if any(header.count(_plain(name)) > 1 for name in names):
        raise ValueError(f"line {start + 1} has a column name twice: {lines[start]}")
    try:
        # One spare column catches the separator that some programs put at the end of a line.
        table = pd.read_csv(
            io.StringIO("\n".join(lines[start:])),
            sep=separator,
            names=range(len(header) + 1),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise ValueError(f"the rows do not match the header (counting it as line 1): {error}".strip()) from None
    table = table.fillna("").map(str.strip).set_axis(table.index + start + 1).iloc[1:]
    table = table[(table != "").any(axis=1)]
    if table.empty:
        raise ValueError("there are no rows below the header")
    if (extra := table[len(header)] != "").any():
        raise ValueError(f"line {extra.idxmax()} has more fields than the header; is the comma also the decimal mark?")
    cells = [table[header.index(_plain(name))].str.replace("−", "-") for name in names]
    decimal = decimal or _decimal_mark(pd.concat(cells), separator)
    return [_numbers(column, name, decimal) for column, name in zip(cells, names, strict=True)]


def _decode(data):
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
    encoding = next((name for mark, name in marks.items() if data.startswith(mark)), "utf-8-sig")
    if data.startswith(b"PK"):
        raise ValueError("this is a workbook or an archive; save it as CSV")
    # Numbers read alike in every code page, so a byte that is not UTF-8 can only spoil a name.
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise ValueError("this is not text, or is UTF-16 without a byte-order mark; save it as UTF-8")
    return text


def _plain(name):
    return name.strip().casefold()


def _find_header(lines, names):
    for number, line in enumerate(lines[:200]):
        for separator in SEPARATORS:
            fields = [
                _plain(field) for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            ]
            if all(_plain(name) in fields for name in names):
                return number, separator, fields
    opening = [line[:100] for line in lines if line.strip()][:3]
    raise ValueError(f"no line has the columns {names}; the file begins with {opening}")


def _decimal_mark(cells, separator):
    """Decide between 1.5 and 1,5. A mark that is always followed by three digits may group thousands instead."""
    for mark in ",.":
        marked = cells[cells.str.contains(mark, regex=False)]
        if not marked.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+").all():
            return mark
    doubtful = cells[cells.str.contains("," if separator == "," else "[,.]")]
    if len(doubtful):
        raise ValueError(
            f"line {doubtful.index[0]}: {doubtful.iloc[0]!r} could be a fraction or thousands; give --decimal"
        )
    return "."


def _numbers(cells, name, decimal):
    foreign = cells.str.contains("." if decimal == "," else ",", regex=False)
    values = pd.to_numeric(cells.str.replace(decimal, ".", regex=False).mask(foreign), errors="coerce").astype(float)
    if (bad := ~np.isfinite(values)).any():
        line = bad.idxmax()
        raise ValueError(
            f"line {line}, column {name}: {cells[line]!r} is not a number with the decimal mark {decimal!r}"
        )
    return values.to_numpy()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file")
    parser.add_argument("columns", nargs="+")
    parser.add_argument("--decimal", choices=".,")
    arguments = parser.parse_args()
    try:
        columns = read_columns(arguments.file, arguments.columns, arguments.decimal)
    except (OSError, ValueError) as error:
        raise SystemExit(f"{arguments.file}: {error}") from None
    for name, values in zip(arguments.columns, columns, strict=True):
        print(
            f"{name}: {values.size} values from {values.min():.10g} to {values.max():.10g}, mean {values.mean():.10g}"
        )
