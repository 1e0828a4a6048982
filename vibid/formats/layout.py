"""How a text table is laid out: its delimiter and decimal mark, where its numbers start, and its headings."""

import re
from collections import Counter
from dataclasses import dataclass

from vibid.errors import InputError
from vibid.formats.labels import axis_unit, frf_unit, sensor_unit, split_heading, tidy
from vibid.formats.rows import Dialect, clock_seconds
from vibid.formats.text import printable, quoted

_NUMERIC = re.compile(r"'?[-+−]?(?:[.,]?\d[\d.,'’]*(?:[ \xa0\u202f]\d{3}[.,]\d+)?(?:[ed][-+−]?\d+)?|nan|inf)", re.I)


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    start: int
    """The index, among the lines given, of the first row of numbers."""
    width: int
    columns: list[int]
    """Those that hold numbers."""
    headings: list[tuple[str, str]]
    """The name and unit of every column."""


def find_layout(lines: list[str]) -> Layout:
    """The layout that the first lines of a table show."""
    dialect = max(map(Dialect, ("\t", ";", "|", ",", None)), key=lambda dialect: _score(dialect, lines))
    rows = [dialect.cells(line) for line in lines]
    kinds = [tuple(_is_numeric(cell) for cell in row) for row in rows]
    shapes = Counter(kind for kind in kinds[len(kinds) // 2 :] if any(kind)) or Counter(filter(any, kinds))
    if not shapes:
        first = f"; the first line is {quoted(lines[0])}" if lines else ""
        raise InputError(f"the file holds no rows of numbers{first}. Save a table with one sample to a row.")
    usual = shapes.most_common(1)[0][0]
    width, first_column = len(usual), usual.index(True)
    start = next(
        i
        for i, (row, kind) in enumerate(zip(rows, kinds, strict=True))
        if len(kind) > first_column
        and (kind[first_column] or not row[first_column])
        and 2 * sum(kind) >= sum(usual) + (len(kind) < width)
    )
    while start and width > 1 and len(rows[start - 1]) == width and _is_spoilt_row(rows[start - 1], rows[: start - 1]):
        start -= 1
    if dialect.delimiter == "," and width == 2 and start and len(rows[start - 1]) == 1 and "." not in "".join(rows[-1]):
        dialect = Dialect(";")  # one heading over "1,5": a single column with decimal commas
        rows, width, usual = [[line] for line in lines], 1, (True,)
    body = [row for row in rows[start:] if len(row) >= width]
    columns = [i for i in range(width) if usual[i] or any(_NUMERIC.fullmatch(row[i]) for row in body)]
    decimal = _decimal([row[i] for row in body for i in columns])
    headings = _headings(lines[:start], dialect, width)
    if any(unit for _, unit in headings) and not any(headings[columns[-1]]) and all(headings[0]):
        raise InputError(f"there are {width} columns and fewer headings, which may be shifted. Head every column.")
    return Layout(Dialect(dialect.delimiter, decimal), start, width, columns, headings)


def _is_spoilt_row(cells: list[str], above: list[list[str]]) -> bool:
    """Whether a line is a row with a bad first cell: its other cells are numbers, and headings stand above."""
    headed = bool(above) and len(above[-1]) == len(cells) and not any(map(_is_numeric, above[-1]))
    return headed and all(_is_numeric(cell) for cell in cells[1:]) and not all(cell.isdecimal() for cell in cells[1:])


def _is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell)) or clock_seconds(cell) is not None


def _score(dialect: Dialect, lines: list[str]) -> float:
    """How well a delimiter parts the later lines into numbers."""
    score = 0.0
    for line in lines[len(lines) // 2 :][:40]:
        cells = dialect.cells(line)
        if len(cells) > 1 and (filled := [cell for cell in cells if cell]):
            fraction = sum(map(_is_numeric, filled)) / len(filled)
            outranked = dialect.delimiter in (",", None) and ("\t" in line.strip() or ";" in line)
            score += fraction * (0.4 if outranked and dialect.delimiter else 1)
    return score


def _decimal(cells: list[str]) -> str:
    marks = Counter(match[1] for cell in cells if ":" not in cell and (match := re.search(r"([.,])[^.,]*$", cell)))
    return "," if marks[","] > marks["."] else "."


def _headings(lines: list[str], dialect: Dialect, width: int) -> list[tuple[str, str]]:
    rows = [_heading_cells(line, dialect, width) for line in lines if re.search(r"\w", line)][-2:]
    rows = [[printable(cell) for cell in row[:width]] + [""] * (width - len(row)) for row in rows if row]
    names, units = rows[-1] if rows else [""] * width, [""] * width
    if rows and _are_units(rows[-1]):
        names, units = rows[0] if len(rows) == 2 else [""] * width, [tidy(cell) for cell in rows[-1]]
    split = [split_heading(re.sub(r"^'(?=[-=+@'])", "", name)) for name in names]
    return [
        (name, own) if not unit or own == unit else (written.strip(), unit)
        for (name, own), written, unit in zip(split, names, units, strict=True)
    ]


def _heading_cells(line: str, dialect: Dialect, width: int) -> list[str]:
    """The cells of a line that could head the columns; none for a title."""
    line = re.sub(r"^\s*(#|%|//)+ ?", "", line)
    cells = dialect.cells(line)
    if dialect.delimiter is None and len(cells) != width:
        bracketed = re.findall(r"\s*([^\[(]+[\[(].*?[\])])(?=\s|$)", line[:2000])
        cells = next((c for c in (re.split(r"\s{2,}|\t", line.strip()), bracketed) if len(c) == width), [])
    filled = sum(map(bool, cells))
    return cells if not any(cells[width:]) and (2 * filled > width or _are_units(cells)) else []


def _are_units(cells: list[str]) -> bool:
    units = [tidy(cell) for cell in cells if tidy(cell)]
    plain = [unit for unit in units if len(unit) < 20 and not re.search(r"\[|\w \(", unit)]
    known = sum(bool(axis_unit(unit) or sensor_unit(unit) or frf_unit(unit)) for unit in plain)
    bracketed = all(cell[:1] in "[(" for cell in cells)
    return bool(units) and (bracketed or 2 * known > len(units))
