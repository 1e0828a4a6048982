"""Reading the file of a user's own drive signal, as a spreadsheet or a script has saved it."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from vibid.arrays import Floats
from vibid.errors import InputError
from vibid.formats.text import numbered_lines, quoted
from vibid.units import classify

_COMMENT = re.compile(r"#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|##).*|^```.*|^sep=.$")
_UNIT = re.compile(r"(?<![^\W_])([muµμk]?V)(?:pk|rms)?(?![^\W_])|[\[(]\s*([^\])\s]+)\s*[\])]|[_/ ](g|k?N|mm|m/s\S*)$")


def read_waveform(path: Path, *, rescaled: bool) -> Floats:
    """(column, sample) volts. Only a file that will be `rescaled` may be headed with a unit of something else."""
    try:
        if path.suffix.lower() != ".npy":
            return _read_table(path, rescaled)
        table = np.load(path, allow_pickle=False).astype(float, casting="same_kind")
    except OSError as error:
        raise InputError(f"waveform {path} cannot be read: {error.strerror}. Check the path.") from None
    except InputError as error:
        raise InputError(f"waveform {path}: {error}") from None
    except (ValueError, TypeError, EOFError) as error:
        raise InputError(f"waveform {path} is not a table of numbers ({error}). Give one row a sample.") from None
    return table.reshape(len(table), -1).T if table.size and table.ndim else np.empty((1, 0))


def _read_table(path: Path, rescaled: bool) -> Floats:
    headings: list[list[str]] = []
    rows: list[list[float]] = []
    for number, line in numbered_lines(path):
        cells = _cells(_COMMENT.sub("", line))
        values = [value for cell in cells if (value := _number(cell)) is not None]
        beside_numbers = values and re.search(r"[;\t,]", line)
        if not rows and (not cells or (_is_heading(cells[0]) and not beside_numbers)):
            headings.append(re.split(r"[;\t,]", line.replace('"', "").strip("#;,\t ")))
        elif len(values) < len(cells):
            bad = next(cell for cell in cells if _number(cell) is None)
            raise InputError(f"line {number} has {quoted(bad)}, which is not a number. Mend it, or drop that column.")
        elif rows and values and len(values) != len(rows[0]):
            raise InputError(f"line {number} has {len(values)} columns, and those above {len(rows[0])}. Fill it in.")
        elif values:
            rows.append(values)
    if not rows:
        return np.empty((1, 0))
    volts = np.array(rows).T
    scales = [[_scale(cell.strip(), rescaled) for cell in cells] for cells in headings if len(cells) == len(volts)]
    for column, stated in zip(volts, zip(*scales, strict=True), strict=False):
        column *= next(filter(None, reversed(stated)), 1.0)
    return volts


def _cells(line: str) -> list[str]:
    """A comma is the decimal sign where a semicolon, a tab or a quote bounds the cells."""
    line = line.strip().rstrip(",;\t ")
    separator = next((mark for mark in (";", "\t", '","') if mark in line), None)
    if separator is None and not re.fullmatch(r'"[^"]*"', line):
        separator = "," if "," in line else r"\s+"
    return [cell.strip().strip('"') for cell in (re.split(separator, line) if separator else [line])] if line else []


def _is_heading(cell: str) -> bool:
    return _number(cell) is None and not cell.startswith("#") and not re.fullmatch(r"[-+(.,\d)]*\d[-+(.,\d)]*", cell)


def _number(cell: str) -> float | None:
    try:
        return float(unicodedata.normalize("NFKC", cell).replace(",", ".").replace("−", "-"))
    except ValueError:
        return None


def _scale(heading: str, rescaled: bool) -> float | None:
    """The factor to volts of a heading that names a unit."""
    found = next(filter(None, (classify("".join(groups)) for groups in _UNIT.findall(heading))), None)
    if found and found[0] != "voltage" and not rescaled:
        raise InputError(
            f"the column {quoted(heading)} holds {found[0]}, and would be played as volts. "
            "Give the drive in volts, or state a level to scale it to."
        )
    return found[1] if found and found[0] == "voltage" else None
