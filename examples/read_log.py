"""Read numeric columns from a table, however a spreadsheet or a logger has saved it.

Usage: python read_log.py FILE COLUMN...   A column is a name, or a number that counts from 1.
Or:    python read_log.py FILE --instrument NAME   This reads a potentiostat's spectrum with impedance.py.

Whatever holds numbers and is left out is reported on standard error.
"""

import argparse
import codecs
import csv
import io
import re
import sys
import zipfile
from itertools import chain, pairwise
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import numpy as np
import pandas as pd

SEPARATORS = ("\t", ";", "|", ",", " ")
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?")
CLOCK = re.compile(r"(?:(?P<days>\d+) ?d(?:ays?)?,? *)?(?:(?P<h>\d+):)?(?P<min>\d+):(?P<s>\d\d(?:[.,]\d*)?)")
DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}[ T]+\d.*:.*")
DAY = 86400
INSTRUMENTS = ("autolab", "biologic", "chinstruments", "gamry", "parstat", "powersuite", "versastudio", "zplot")
FEW_ROWS = 5  # fewer lines of numbers than this, apart from a longer table, are settings or totals
LONGEST_STEP = 2  # a table goes on after a break if its next step is at most so many of its largest so far


class Table(NamedTuple):
    """A file's lines, and their cells under one separator. A workbook's separator is None."""

    separator: str | None
    lines: list[str]
    rows: list[list[str]]


class Column(NamedTuple):
    """Where a column is, and -1 if its name in the file has a minus that the wanted name lacks."""

    place: int
    sign: int = 1


def read_columns(path, names, decimal=None, keep_signs=False):
    """Return the columns as arrays, with NaN for empty cells and times in seconds from the first row.

    The name Im(Z) finds a column -Im(Z), whose sign is then changed, unless `keep_signs` is true.
    Raise a ValueError that names the cause if they cannot be read, or could be read in two ways.
    """
    data = Path(path).read_bytes()
    tables = [_sheet(data)] if data.startswith(b"PK\x03\x04") else list(_tables(_decode(data)))
    names = [str(name).strip() for name in names]
    by_number = all(name.isdecimal() and int(name) for name in names)
    table, body, columns = _by_number(tables, names) if by_number else _by_name(tables, names)
    _require_one_separator(tables, table, body, columns)
    body = _without_cut_off_row(table, body)
    cells = [{index + 1: _cell(table.rows[index], column.place) for index in body} for column in columns]
    decimal = decimal or _decimal_mark([item for own in cells for item in own.items()], table.separator)
    values = [_values(own, name, decimal) for own, name in zip(cells, names, strict=True)]
    kept = _one_table(table, body, values[0], by_number)
    _require_equal_rows(table, body[kept])
    if kept.start:
        # Times count from the first row that is kept.
        values = [_values(dict(list(own.items())[kept]), name, decimal) for own, name in zip(cells, names, strict=True)]
    else:
        values = [own[kept] for own in values]
    for place, (column, name) in enumerate(zip(columns, names, strict=True)):
        if column.sign < 0 and not keep_signs:
            _tell(f"Changed the sign of the column -{name}.")
            values[place] = -values[place]
    return values


def complete_rows(columns):
    """Return the columns without the rows in which one of them is missing, and say so."""
    whole = np.isfinite(columns).all(axis=0)
    if not whole.any():
        raise ValueError("every row has an empty cell")
    if not whole.all():
        _tell(f"Left out {np.sum(~whole)} row(s) with an empty cell.")
    return [column[whole] for column in columns]


def read_instrument(path, instrument):
    """Return hertz, and the real and imaginary part in ohms, from a potentiostat's own file, by impedance.py."""
    try:
        from impedance.preprocessing import readFile
    except ImportError:
        raise ValueError("an instrument's own format needs impedance.py: pip install impedance") from None
    try:
        hertz, Z = readFile(str(path), instrument)
    except (AssertionError, IndexError, NameError, ValueError) as error:
        raise ValueError(f"impedance.py cannot read this as {instrument} ({error}); give the columns instead") from None
    if not hertz.size:
        raise ValueError(f"impedance.py finds no {instrument} spectrum here; give the columns instead")
    return [hertz, Z.real, Z.imag]


def parse_arguments(parser):
    """Parse a command line whose options have two dashes, so that a name such as -Im(Z) is not taken for one."""
    words = [f" {word}" if re.match(r"-[^-\d.]", word) and word != "-h" else word for word in sys.argv[1:]]
    return parser.parse_args(words)


def _tell(message):
    print(message, file=sys.stderr)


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
    rows = [["" if pd.isna(cell) else str(cell).strip() for cell in row] for row in table.to_numpy().tolist()]
    return Table(None, ["\t".join(row) for row in rows], rows)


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
        yield Table(separator, lines, [[cell.strip() for cell in row] for row in rows])


def _is_value(cell):
    return any(pattern.fullmatch(cell) for pattern in (NUMBER, CLOCK, DATE))


def _cell(row, place):
    return row[place] if place < len(row) else ""


def _count_values(row, columns):
    return sum(_is_value(_cell(row, column.place)) for column in columns)


def _is_text(cell):
    return cell.casefold() not in MISSING and not _is_value(cell)


def _filled(row):
    """Return the number of cells up to the last that is not empty."""
    return max((place + 1 for place, cell in enumerate(row) if cell), default=0)


def _unspaced(name):
    return re.sub(r"\s", "", name)


def _plain(name):
    return _unspaced(name).casefold()


def _find(name, header):
    """Find a name: as it is, or else before a unit, or else after a minus; and only then in another case."""
    whole = re.escape(_unspaced(name))
    before_unit = whole + r"([(\[/].*)?"
    for pattern, flags, sign in (
        (whole, re.NOFLAG, 1),
        (before_unit, re.NOFLAG, 1),
        ("-" + before_unit, re.NOFLAG, -1),
        (before_unit, re.IGNORECASE, 1),
        ("-" + before_unit, re.IGNORECASE, -1),
    ):
        places = [place for place, field in enumerate(header) if re.fullmatch(pattern, _unspaced(field), flags)]
        places = [place for place in places if header[place] == name] or places
        if len(places) > 1:
            fields = [header[place] for place in places]
            raise ValueError(
                f"the header has a column name twice: {name!a} fits {fields!a}; give it in full, or its number"
            )
        if places:
            return Column(places[0], sign)
    return Column(int(name) - 1) if name.isdecimal() and 0 < int(name) <= len(header) else None


def _other_headers(line):
    """Return the ways to split a header that is written otherwise than its rows, as in one quoted string."""
    line = line.strip().strip('"').strip()
    # Single spaces separate names, but not a name from its unit.
    patterns = (r"\t+", ";", ",", r"\s{2,}", r"\s+(?![\s(\[/])")
    return [[field.strip(' "') for field in re.split(pattern, line)] for pattern in patterns]


def _headers(tables, names):
    """Yield (table, index, header, whether its length must be checked) for each line that may be the header."""
    words = [_plain(name) for name in names if not name.isdecimal()]
    lines = tables[0].lines if tables else []
    indices = [index for index, line in enumerate(lines) if all(word in _plain(line) for word in words)]
    for table in tables:
        for index in indices:
            row, spaced = table.rows[index], table.separator == " "
            has_lone_unit = spaced and any(cell.startswith(("(", "[", "/")) for cell in row[1:])
            if row and not _is_value(row[0]) and not has_lone_unit:
                yield table, index, row, spaced
    for table in tables:
        for index in indices:
            yield from ((table, index, header, True) for header in _other_headers(table.lines[index]))


def _by_name(tables, names):
    """Return the table, the indices of its rows of data, and the columns."""
    doubtful, complaint = [], None
    for table, index, header, must_match in _headers(tables, names):
        if len(header) < len(set(names)) or None in (columns := [_find(name, header) for name in names]):
            continue
        if len({column.place for column in columns}) < len(set(names)) and not any(map(str.isdecimal, names)):
            complaint = f"two of the names {names} find the same column of line {index + 1}, which has {header!a}"
            continue
        below = [row for row in table.rows[index + 1 : index + 50] if any(row)]
        valued = [row for row in below if _count_values(row, columns)]
        if any(_is_split_wrongly(_cell(row, column.place)) for row in valued[:1] for column in columns):
            continue
        widths = [_filled(row) for row in valued]
        if must_match and _filled(header) not in widths[:FEW_ROWS]:
            if widths and widths[0] > 1:
                complaint = f"line {index + 1} has {len(header)} names over {widths[0]} values; give columns by number"
        elif any(_count_values(row, columns) == len(columns) for row in below):
            return _below_header(table, index, header, columns)
        elif not below or any(any(map(_is_value, row)) for row in below[-2:]):
            doubtful.append((table, index, header, columns))
    if doubtful:
        return _below_header(*doubtful[0])
    firsts = [next((row for row in table.rows if any(row)), []) for table in tables]
    if not complaint and any(len(row) > 1 and all(map(_is_value, filter(None, row))) for row in firsts):
        complaint = f"the file has no header, so it has no columns {names}; give their numbers, as in 1 2 3"
    raise ValueError(complaint or _not_found(tables, names))


def _is_split_wrongly(cell):
    """Tell whether a cell holds several numbers."""
    return " " in cell and NUMBER.fullmatch(cell) and not re.fullmatch(r"[-+]?\d{1,3}( \d{3})+([.,]\d*)?", cell)


def _not_found(tables, names):
    """Say that the columns are missing, and show the likeliest header: a line of words above a line of numbers."""
    lines = tables[0].lines if tables else []
    counts = [len(re.findall(r"(?<![\w.])\d[\d.]*", line)) for line in lines]
    words = [len(re.findall(r"[^\W\d]{2,}|\b[^\W\d]\b", line)) for line in lines]
    headers = [
        index
        for index in range(len(lines))
        if words[index] > counts[index] and max(counts[index + 1 : index + 3], default=0) >= max(len(names), 2)
    ]
    if headers:
        index = max(
            headers, key=lambda index: (sum(_plain(name) in _plain(lines[index]) for name in names), words[index])
        )
        return f"no line has the columns {names}; line {index + 1} has {' '.join(lines[index].split())[:500]!a}"
    opening = [line.strip()[:100] for line in lines if line.strip()][:3]
    return f"no line has the columns {names}; " + (
        f"the file begins with {opening}" if opening else "the file is empty"
    )


def _below_header(table, index, header, columns):
    own, *others = _sections(table.rows, index + 1, columns, table.rows[index])
    body = _body(table.rows, own, columns, len(header), table.rows[index])
    if others:
        lengths = [sum(_count_values(table.rows[line], columns) > 0 for line in lines) for lines in others]
        if len(body) < FEW_ROWS <= max(lengths):
            raise ValueError(
                f"line {index + 1} has these names over only {len(body)} row(s), which may be settings; "
                f"another table begins at line {others[0].start + 1}"
            )
        _tell(f"Left out another table, from line {others[0].start + 1} on.")
    return table, body, columns


def _by_number(tables, names):
    """Return the table in which most rows have values in these columns, its rows of data, and the columns."""
    columns = [Column(int(name) - 1) for name in names]

    def score(rows):
        counts = [_count_values(row, columns) for row in rows]
        return counts.count(len(columns)), sum(count >= max(len(columns) - 1, 1) for count in counts)

    table = max(tables, key=lambda table: score(table.rows), default=None)
    if table is None or not any(score(table.rows)):
        raise ValueError(_not_found(tables, names))
    rows, start = table.rows, _after_settings(table.rows, columns)
    header = next((row for row in rows[start:] if _is_heading(row)), None)
    sections = _sections(rows, start, columns, header)
    own, *others = sorted(sections, key=lambda lines: score(rows[lines.start : lines.stop]), reverse=True)
    if others and score(rows[others[0].start : others[0].stop])[0] >= FEW_ROWS:
        lines = " and ".join(str(start + 1) for start in sorted([own.start, others[0].start]))
        raise ValueError(f"there are several tables, from lines {lines}; give the columns' names instead")
    _report_left_out([index for index, row in enumerate(rows) if index not in own and _count_values(row, columns)])
    width = mode(len(rows[index]) for index in own if _count_values(rows[index], columns))
    return table, _body(rows, own, columns, width, header, headless=True), columns


def _is_heading(row):
    """Tell whether a row has only words, and several different ones."""
    return not any(map(_is_value, row)) and len(set(" ".join(filter(_is_text, row)).split())) > 1


def _after_settings(rows, columns):
    """Return where the table may begin: after a few lines of numbers, if a header follows them."""
    full = [index for index, row in enumerate(rows) if _count_values(row, columns) == len(columns)]
    start = 0
    for count, (above, below) in enumerate(pairwise(full[:FEW_ROWS]), start=1):
        if count <= len(full) - count and any(map(_is_heading, rows[above + 1 : below])):
            start = above + 1
    return start


def _sections(rows, start, columns, header):
    """Split the lines from `start` on into tables. A new one begins with a header of its own, as wide as its rows."""
    starts, last = [start], None
    for index in range(start, len(rows)):
        if _count_values(rows[index], columns):
            last = index
        elif last is not None and _is_heading(rows[index]):
            if rows[index] == header:
                last = None  # this may be a new page, which _one_table decides
                continue
            first = next((row for row in rows[index + 1 : index + FEW_ROWS] if any(map(_is_value, row))), [])
            # A lone line of words between like rows may be a fault in the data, which _body reports.
            set_apart = index > last + 1 or _filled(first) != _filled(rows[last]) or first is not rows[index + 1]
            if first and _filled(first) == _filled(rows[index]) and set_apart:
                starts.append(index)
                last = None
    return [range(first, end) for first, end in pairwise([*starts, len(rows)])]


def _report_left_out(indices):
    if indices:
        more = f" and {len(indices) - 1} more" if indices[1:] else ""
        _tell(f"Left out line {indices[0] + 1}{more}, with numbers that are no part of the table.")


def _body(rows, lines, columns, width, header, headless=False):
    """Return the indices of the rows of data among some lines, without titles, settings, units and remarks."""
    valued = [index for index in lines if _count_values(rows[index], columns)]
    if not valued:
        raise ValueError("there are no rows of numbers below the header")
    # A line that begins with a word is a setting or a total, unless the table's own rows begin with one.
    labels = [_is_text(rows[index][0]) for index in valued if len(rows[index]) >= width]
    labels_are_usual = 2 * sum(labels) > len(labels)

    def is_labelled(index):
        row = rows[index]
        spoilt = Column(0) in columns and _filled(row) == width and not any(map(_is_text, row[1:]))
        return _is_text(row[0]) and not labels_are_usual and not spoilt

    def is_setting(index):
        return is_labelled(index) or (headless and len(rows[index]) != width and _filled(rows[index]) != width)

    first = next((index for index in valued if not is_setting(index)), valued[0])
    last = next((index for index in reversed(valued) if not is_labelled(index)), valued[-1])
    _report_left_out([index for index in valued if not first <= index <= last])
    headings = [header, *rows[max(lines.start, first - FEW_ROWS) : first]]
    for index in range(first, last + 1):
        row = rows[index]
        cells = [_cell(row, column.place) for column in columns]
        if any(map(_is_value, cells)):
            if any(row[width:]):
                raise ValueError(
                    f"line {index + 1} has more fields than the table; is the separator also inside a value?"
                )
        elif len(row) >= width and row not in headings and any(map(_is_text, cells)):
            raise ValueError(f"line {index + 1}: {cells[0]!r} is not a number, but the lines around it have numbers")
    return [index for index in valued if first <= index <= last]


def _require_one_separator(tables, table, body, columns):
    """Refuse rows of numbers with another separator in or next to the table, and report those elsewhere."""
    others, known = [other for other in tables if other is not table], set(body)
    foreign = [
        index
        for index, row in enumerate(table.rows)
        if index not in known
        and not _count_values(row, columns)
        and any(sum(map(_is_value, other.rows[index])) >= max(len(columns), 2) for other in others)
    ]
    for index in foreign:
        between = table.lines[index + 1 : body[0]] + table.lines[body[-1] + 1 : index]
        only_numbers = any(not any(map(_is_text, other.rows[index])) for other in others)
        if only_numbers and not any(map(str.strip, between)):
            raise ValueError(f"line {index + 1} has another separator than {table.separator!r}, which the table has")
    _report_left_out([index for index in foreign if index > body[0]])


def _without_cut_off_row(table, body):
    """Leave out a last row with fewer cells than all others, since a logger may have stopped within a number."""
    *others, last = [len(table.rows[index]) for index in body]
    if not others or last >= min(others):
        return body
    _tell(f"Left out line {body[-1] + 1}, which is shorter than the other rows and may be cut off.")
    return body[:-1]


def _require_equal_rows(table, body):
    """Refuse a short row between spaces, since nothing shows which of its cells is empty."""
    if table.separator != " ":
        return
    width = max(len(table.rows[index]) for index in body)
    for index in body:
        if (count := len(table.rows[index])) < width:
            raise ValueError(f"line {index + 1} has {count} of {width} values, and spaces do not show which is missing")


def _one_table(table, body, leading, by_number):
    """Return the slice of the rows of data that form one table, where blank lines or words divide them into blocks.

    `leading` is the first column that is asked for. As a time or a frequency, it shows whether a block goes on.
    """
    gaps = np.diff(body)
    # Some programs write a blank line after every row.
    usual = gaps.min() if gaps.size > 1 else 1
    edges = [0, *(np.flatnonzero(gaps > usual) + 1).tolist(), len(body)]
    blocks = [slice(first, end) for first, end in pairwise(edges)]
    long = [place for place, block in enumerate(blocks) if block.stop - block.start >= FEW_ROWS] or [0, len(blocks) - 1]
    # Short blocks at the ends are settings or totals, unless they go on in step with the table.
    start, stop = blocks[long[0]].start, blocks[long[-1]].stop
    for block in reversed(blocks[: long[0]]):
        if not _goes_on(leading[start:stop][::-1], leading[block.stop - 1]):
            break
        start = block.start
    for block in blocks[long[-1] + 1 :]:
        if not _goes_on(leading[start:stop], leading[block.start]):
            break
        stop = block.stop
    _report_left_out(body[:start] + body[stop:])
    doubtful = []
    for edge in [edge for edge in edges if start < edge < stop]:
        line = body[edge] + 1
        if _advance(leading[start:edge], leading[edge]) < 0:
            if by_number:
                raise ValueError(
                    f"there are several tables, from lines {body[start] + 1} and {line}; save one by itself"
                )
            _tell(f"Left out another table, from line {line} on.")
            stop = edge
            break
        has_words = any(map(_is_text, chain(*table.rows[body[edge - 1] + 1 : body[edge]])))
        if has_words or not _goes_on(leading[start:edge], leading[edge]):
            doubtful.append(line)
    if doubtful:
        more = f", and after {len(doubtful) - 1} more" if doubtful[1:] else ""
        _tell(f"Read on as one table after the break before line {doubtful[0]}{more}.")
    return slice(start, stop)


def _advance(series, following):
    """Return how far a value goes on from a rising or falling series, in the series' largest steps; or else NaN."""
    series = series[np.isfinite(series)]
    steps = np.diff(series)
    if (steps > 0).any() == (steps < 0).any():
        return np.nan
    return (following - series[-1]) / steps[np.abs(steps).argmax()]


def _goes_on(series, following):
    return 0 <= _advance(series, following) <= LONGEST_STEP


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
    if ":" in first:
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
    """Return seconds from the first time. A clock without days that falls back by most of a day has passed midnight."""
    seconds, has_days = [], False
    for line, cell in given.items():
        if not (parts := CLOCK.fullmatch(cell)) or (parts["h"] is None and "." not in parts["s"].replace(",", ".")):
            forms = "h:mm:ss on a clock of 24 hours, 1d h:mm:ss, or mm:ss.f"
            raise ValueError(f"line {line}, column {name}: {cell!r} is not a time as {forms}")
        minutes = 60 * (24 * int(parts["days"] or 0) + int(parts["h"] or 0)) + int(parts["min"])
        seconds.append(60 * minutes + float(parts["s"].replace(",", ".")))
        has_days = has_days or parts["days"] is not None
    midnights = 0 if has_days else np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY / 2)
    return np.array(seconds) - seconds[0] + DAY * midnights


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
    parser.add_argument("columns", nargs="*")
    parser.add_argument("--decimal", choices=".,")
    parser.add_argument("--instrument", choices=INSTRUMENTS)
    arguments = parse_arguments(parser)
    if bool(arguments.columns) == bool(arguments.instrument):
        parser.error("give either the columns or --instrument")
    sys.stdout.reconfigure(errors="replace")
    try:
        if arguments.instrument:
            names, columns = ["hertz", "real", "imaginary"], read_instrument(arguments.file, arguments.instrument)
        else:
            names, columns = arguments.columns, read_columns(arguments.file, arguments.columns, arguments.decimal)
        for name, values in zip(map(str.strip, names), complete_rows(columns), strict=True):
            extent = f"from {values.min():.10g} to {values.max():.10g}"
            print(f"{name}: {values.size} values {extent}, mean {values.mean():.10g}")
    except (OSError, ValueError) as error:
        raise SystemExit(f"{arguments.file}: {error}") from None
