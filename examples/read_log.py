"""Read numeric columns from a table, however a spreadsheet or a logger has saved it.

Usage: python read_log.py FILE COLUMN...   A column is a name, or a number that counts from 1.
"""

import argparse
import codecs
import csv
import io
import re
import sys
import zipfile
from pathlib import Path
from statistics import mode

import numpy as np
import pandas as pd

SEPARATORS = ("\t", ";", "|", ",", " ")
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?")
CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d*)?)")
DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}[ T]+\d.*:.*")
DAY = 86400


def read_columns(path, names, decimal=None):
    """Return the columns as arrays, with NaN for empty cells and times in seconds from the first row.

    Raise a ValueError that names the cause if they cannot be read, or could be read in two ways.
    """
    data = Path(path).read_bytes()
    tables = [_sheet(data)] if data.startswith(b"PK\x03\x04") else _tables(_decode(data))
    separator, rows, header, places = _locate(tables, [str(name) for name in names])
    body = _body(rows, header, places)
    columns = [{line: (row[place] if place < len(row) else "") for line, row in body} for place in places]
    decimal = decimal or _decimal_mark([item for column in columns for item in column.items()], separator)
    return [_values(column, name, decimal) for column, name in zip(columns, names, strict=True)]


def complete_rows(columns):
    """Return the columns without the rows in which one of them is missing, and say so."""
    whole = np.isfinite(columns).all(axis=0)
    if not whole.any():
        raise ValueError("every row has an empty cell")
    if not whole.all():
        print(f"Left out {np.sum(~whole)} row(s) with an empty cell.", file=sys.stderr)
    return [column[whole] for column in columns]


def _decode(data):
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is a workbook of the old kind; save it as xlsx or CSV")
    try:
        text = data.decode(next((name for mark, name in marks.items() if data.startswith(mark)), "utf-8-sig"))
    except UnicodeDecodeError:
        # Numbers read alike in every code page, so a wrong guess can only spoil a name.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("this is not text, or is UTF-16 without a byte-order mark; save it as UTF-8")
    return text


def _sheet(data):
    try:
        table = pd.read_excel(io.BytesIO(data), header=None, dtype=object, engine="openpyxl")
    except (KeyError, OSError, zipfile.BadZipFile):
        raise ValueError("this is an archive, or a damaged workbook; save the table as xlsx or CSV") from None
    return None, [["" if pd.isna(cell) else str(cell).strip() for cell in row] for row in table.to_numpy().tolist()]


def _tables(text):
    """Split the lines by each separator that occurs."""
    lines = [re.sub(r"^[#%]+ *(?!DIV|N/A|VALUE|REF|NUM)", "", line) for line in re.split(r"\r\n|\r|\n", text)]
    lines = [line.replace("−", "-").replace("\xa0", " ") for line in lines]
    for separator in [separator for separator in SEPARATORS if separator in text] or SEPARATORS[:1]:
        try:
            rows = [
                next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), []) for line in lines
            ]
        except csv.Error:
            continue
        yield separator, [[cell.strip() for cell in row] for row in rows]


def _is_value(cell):
    return any(pattern.fullmatch(cell) for pattern in (NUMBER, CLOCK, DATE))


def _place(name, header):
    """Find a name: as it is, or else in any case, or else without the unit that follows it."""
    bare = [re.split(r"\s*[(\[/]", field)[0].casefold() for field in header]
    for fields, wanted in (
        (header, name),
        ([field.casefold() for field in header], name.casefold()),
        (bare, name.casefold()),
    ):
        if fields.count(wanted) > 1:
            raise ValueError(f"the header has a column name twice, {name!r}; give that column's number instead")
        if wanted in fields:
            return fields.index(wanted)
    return int(name) - 1 if name.isdecimal() and 0 < int(name) <= len(header) else None


def _has_values(row, places):
    return [place < len(row) and _is_value(row[place]) for place in places]


def _by_number(tables, places):
    """Return the table in which most rows have values in all, or nearly all, of these places."""
    counts = [sum(sum(_has_values(row, places)) >= max(len(places) - 1, 1) for row in rows) for _, rows in tables]
    sizes = [sum(len(row) > max(places) and all(_has_values(row, places)) for row in rows) for _, rows in tables]
    best = max(range(len(tables)), key=lambda index: (sizes[index], counts[index]), default=None)
    return None if best is None or not counts[best] else (*tables[best], None, places)


def _by_name(tables, names):
    for separator, rows in tables:
        for index, row in enumerate(rows):
            if row and not _is_value(row[0]) and len(row) >= len(set(names)):
                places = [_place(name.strip(), row) for name in names]
                below = [other for other in rows[index + 1 : index + 50] if any(other)]
                if None not in places and (not below or any(any(map(_is_value, other)) for other in below[-2:])):
                    return separator, rows, index, places
    return None


def _locate(tables, names):
    """Return the separator, the rows, the index of the header or None, and the places of the columns."""
    tables, numbered = list(tables), all(name.isdecimal() and int(name) for name in names)
    if found := _by_number(tables, [int(name) - 1 for name in names]) if numbered else _by_name(tables, names):
        return found
    firsts = [next((row for row in rows if any(row)), []) for _, rows in tables]
    if not numbered and any(len(row) > 1 and all(map(_is_value, filter(None, row))) for row in firsts):
        raise ValueError(f"the file has no header, so it has no columns {names}; give their numbers, as in 1 2 3")
    opening = [" ".join(row)[:100] for row in (tables[0][1] if tables else []) if any(row)][:3]
    cause = f"the file begins with {opening}" if opening else "the file is empty"
    raise ValueError(f"no line has the columns {names}; {cause}")


def _body(rows, header, places):
    """Return (line number, cells) from the first row of values to the last, without lines of mere text."""
    numbered = list(enumerate(rows, start=1))[0 if header is None else header + 1 :]
    # Units, titles and remarks hold no value in any column that is read.
    body = [(line, row) for line, row in numbered if any(_has_values(row, places))]
    if not body:
        raise ValueError("there are no rows of numbers" + " below the header" * (header is not None))
    width = mode(len(row) for _, row in body) if header is None else len(rows[header])
    while header is None and len(body[0][1]) != width and not all(_has_values(body[0][1], places)):
        del body[0]  # a setting above the table, such as "rate;10"
    kept = {line for line, _ in body}
    for line, row in numbered[body[0][0] - numbered[0][0] : body[-1][0] - numbered[0][0] + 1]:
        if any(row[width:]) and line in kept:
            raise ValueError(f"line {line} has more fields than the table; is the separator also inside a value?")
        stray = line not in kept and len(row) >= width > max(places) and row != rows[header or 0]
        if stray and any(row[place].casefold() not in MISSING for place in places):
            raise ValueError(f"line {line}: {row[places[0]]!r} is not a number, but the lines around it have numbers")
    return body


def _decimal_mark(cells, separator):
    """Decide between 1.5 and 1,5. A mark that is always followed by three digits may group thousands instead."""
    cells = [(line, cell) for line, cell in cells if NUMBER.fullmatch(cell)]
    for _, cell in cells:
        if "," in cell and "." in cell:
            return max(",.", key=cell.rindex)
    for mark in ",.":
        if any(mark in cell and not re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+", cell) for _, cell in cells):
            return mark
    for line, cell in cells:
        if "," in cell or ("." in cell and separator not in (",", None)):
            raise ValueError(f"line {line}: {cell!r} could be a fraction or thousands; give --decimal")
    return "."


def _values(column, name, decimal):
    given = {line: cell for line, cell in column.items() if cell.casefold() not in MISSING}
    if not (first := next(iter(given.values()), "")):
        raise ValueError(f"column {name} is empty")
    if DATE.fullmatch(first) or CLOCK.fullmatch(first):
        found = (_dates if DATE.fullmatch(first) else _clock)(given, name)
    else:
        found = [_number(line, cell, name, decimal) for line, cell in given.items()]
    return pd.Series(found, list(given), dtype=float).reindex(list(column)).to_numpy()


def _number(line, cell, name, decimal):
    group = re.escape("." if decimal == "," else ",")
    # A lone mark of the other kind may be a decimal mark too, so it groups only beside the true one, or repeated.
    grouped = re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:([{group}' ])\d{{3}})+(?:{re.escape(decimal)}\d*)?", cell)
    sure = grouped and (decimal in cell or grouped[1] in "' " or cell.count(grouped[1]) > 1)
    plain = cell.replace(grouped[1], "") if sure else cell
    if not re.fullmatch(rf"[-+]?(\d+{re.escape(decimal)}?\d*|{re.escape(decimal)}\d+)([eE][-+]?\d+)?", plain):
        raise ValueError(f"line {line}, column {name}: {cell!r} is not a number with the decimal mark {decimal!r}")
    return float(plain.replace(decimal, "."))


def _clock(given, name):
    """Return seconds from the first time. A clock that falls back by most of a day has passed midnight."""
    seconds = []
    for line, cell in given.items():
        if not (parts := CLOCK.fullmatch(cell)) or (parts[1] is None and not re.search("[.,]", cell)):
            raise ValueError(f"line {line}, column {name}: {cell!r} is not a time as h:mm:ss or mm:ss.f")
        seconds.append(3600 * int(parts[1] or 0) + 60 * int(parts[2]) + float(parts[3].replace(",", ".")))
    return np.array(seconds) - seconds[0] + DAY * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY / 2)


def _dates(given, name):
    """Return seconds from the first date, if it does not matter whether the day or the month comes first."""
    cells, readings = pd.Series(given).str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True), []
    for first in (False,) if re.match(r"\d{4}", cells.iloc[0]) else (False, True):
        dates = pd.to_datetime(cells, dayfirst=first, format="mixed", utc=True, errors="coerce")
        if dates.isna().any():
            raise ValueError(
                f"line {dates.isna().idxmax()}, column {name}: {cells[dates.isna()].iloc[0]!r} is not a date"
            )
        readings.append((dates - dates.iloc[0]).dt.total_seconds().to_numpy())
    # Read the wrong way round, the next day is a month away.
    readings.sort(key=lambda seconds: np.abs(np.diff(seconds)).sum())
    if not np.array_equal(readings[0], readings[-1]) and np.abs(np.diff(readings[0])).max() >= DAY:
        raise ValueError(f"column {name}: the day or the month could come first; write the dates as 2024-12-31")
    return readings[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file")
    parser.add_argument("columns", nargs="+")
    parser.add_argument("--decimal", choices=".,")
    arguments = parser.parse_args()
    sys.stdout.reconfigure(errors="replace")
    try:
        columns = complete_rows(read_columns(arguments.file, arguments.columns, arguments.decimal))
        for name, values in zip(arguments.columns, columns, strict=True):
            extent = f"from {values.min():.10g} to {values.max():.10g}"
            print(f"{name}: {values.size} values {extent}, mean {values.mean():.10g}")
    except (OSError, ValueError) as error:
        raise SystemExit(f"{arguments.file}: {error}") from None
