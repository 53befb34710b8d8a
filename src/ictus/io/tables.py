"""Tables as people save them: CSV, TSV or Excel, with titles, gaps and decimal commas."""

import csv
import io
import math
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ictus.core.errors import InputError
from ictus.io.text import MAX_TEXT_BYTES, read_bytes, read_text

_MISSING = {"", "n/a", "na", "nan", "null", "#n/a", "-"}
_NUMBER = re.compile(r"[-+\u2212]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?( ?[^\d\s]+)?")
_BASE_UNIT = (
    r"([mµμunckd]?(m|l|s|g|mol|hz|hg)|mmhg|cc|min|sec|seconds?|minutes?|h|hrs?|hours?|d|days?|w|wk|weeks?"
    r"|mo|months?|y|yrs?|years?|a\.? ?u\.?|%|percent|deg(rees)?|°c?|voxels?|points?|ratio|score|count"
    r"|fraction|unitless|100 ?(g|ml))(\^?-?[123²³])?"
)
_UNIT = re.compile(rf"[(\[].*[)\]]|(1?/)?{_BASE_UNIT}( ?[/·*] ?{_BASE_UNIT})*", re.IGNORECASE)
_SAME_UNIT = {"sec": "s", "second": "s", "seconds": "s", "mmol/l": "mm"}


@dataclass(frozen=True)
class Table:
    """Cells as text, None where missing. Column names are lower case, with underscores."""

    path: Path
    columns: dict[str, list[str | None]]
    lines: list[int]
    comma_separated: bool
    units: dict[str, str] = field(default_factory=dict)  # from a row under the header

    def texts(self, column: str) -> list[str]:
        """A column in which no cell may be missing."""
        for line, cell in zip(self.lines, self.columns[column], strict=True):
            if cell is None:
                raise InputError(self.path, f"line {line} has no {column}", "Fill it in")
        return [cell or "" for cell in self.columns[column]]

    def levels(self, column: str) -> list[str | None]:
        """A column of groups. Spellings that differ in case or spaces become the commonest of them."""
        cells = self.columns[column]
        keys = {cell: " ".join(cell.casefold().split()) for cell in cells if cell}
        spelling = {
            keys[cell]: cell for cell, _ in reversed(Counter(filter(None, cells)).most_common())
        }
        return [cell and spelling[keys[cell]] for cell in cells]

    def numbers(self, column: str, *, gaps: bool = False, unit: str = "") -> list[float]:
        """A column of numbers; with `gaps`, missing ones are NaN. It must not state another `unit`."""
        stated = self.units.get(column, "")
        if unit and stated and _SAME_UNIT.get(stated.lower(), stated.lower()) != unit.lower():
            raise InputError(self.path, f"{column} is in {stated}", f"Give it in {unit}")
        cells = self.columns[column] if gaps else self.texts(column)
        return [
            math.nan if cell is None else self._number(cell, column, line)
            for line, cell in zip(self.lines, cells, strict=True)
        ]

    def is_numeric(self, column: str) -> bool:
        """Whether most of its cells are numbers; `numbers` then names any that is none."""
        numeric = [bool(_NUMBER.fullmatch(cell)) for cell in self.columns[column] if cell]
        return 2 * sum(numeric) > len(numeric)

    def _number(self, cell: str, column: str, line: int) -> float:
        text = cell.replace("\u2212", "-")
        if self.comma_separated and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
            raise InputError(
                self.path,
                f"line {line}: the comma in {column} '{cell}' may mark thousands or decimals",
                "Write the number without it, or with a decimal point",
            )
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(self.path, f"line {line}: {column} '{cell}' is no number", "Mend it")
        return value


def column_key(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name.strip().lower()).strip("_")


def read_table(path: Path, required: Mapping[str, Sequence[str]]) -> Table:
    """Read a table that has the `required` columns, each under its own name or an alias.

    The header is the first row that names them all; rows above it are a title.
    """
    wanted = {key: [column_key(n) for n in (key, *aliases)] for key, aliases in required.items()}
    nearest: list[str] = []
    closeness = (0, -1)
    for delimiter, rows in _readings(path):
        for index, (_, row) in enumerate(rows[:30]):
            names = [column_key(cell) for cell in row]
            found = {key: next((n for n in each if n in names), "") for key, each in wanted.items()}
            if all(found.values()):
                renamed = {name: key for key, name in found.items()}
                header = [renamed.get(name, name) for name in names]
                return _table(path, header, rows[index + 1 :], delimiter == ",")
            if (sum(map(bool, found.values())), len(names) * (delimiter != " ")) > closeness:
                closeness = sum(map(bool, found.values())), len(names) * (delimiter != " ")
                nearest = names
    absent = [key for key, each in wanted.items() if not set(each) & set(nearest)] or list(wanted)
    raise InputError(
        path,
        f"has no column named {', '.join(absent)} (found: {', '.join(nearest[:12]) or 'nothing'})",
        f"Give a header row with {', '.join(required)}",
    )


_Rows = list[tuple[int, list[str]]]


def _readings(path: Path) -> Iterator[tuple[str, _Rows]]:
    """The non-empty rows, with their line numbers, under each delimiter that may be meant."""
    if read_bytes(path).startswith(b"PK\x03\x04"):
        yield from (("", _filled(sheet)) for sheet in _sheets(path))
        return
    text = read_text(path)
    for mark in [mark for mark in "\t;,| " if mark in text] or "\t":
        try:
            rows = list(csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(path, f"is not a table ({error})", "Save it as CSV or TSV") from error
        yield mark, _filled(rows)


def _filled(rows: list[list[str]]) -> _Rows:
    trimmed = ([cell.strip() for cell in row] for row in rows)
    return [(line, row) for line, row in enumerate(trimmed, 1) if any(row)]


def _sheets(path: Path) -> list[list[list[str]]]:
    from openpyxl import load_workbook

    try:
        content = io.BytesIO(read_bytes(path))
        if sum(part.file_size for part in zipfile.ZipFile(content).infolist()) > MAX_TEXT_BYTES:
            raise InputError(path, "unpacks too large", f"The limit is {MAX_TEXT_BYTES:,} bytes")
        book = load_workbook(content, read_only=True, data_only=True)
        return [
            [["" if cell is None else str(cell) for cell in row] for row in sheet.values]
            for sheet in book.worksheets
        ]
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise InputError(path, "is not a readable workbook", "Save it as .xlsx or CSV") from error


def _table(path: Path, header: list[str], rows: _Rows, comma_separated: bool) -> Table:
    named = [name for name in header if name]
    if twice := {name for name in named if named.count(name) > 1}:
        raise InputError(path, f"has two columns named {min(twice)}", "Rename or remove one")
    rows = [(line, row) for line, row in rows if not row[0].startswith("#")]
    units = _units(header, rows)
    rows = rows[bool(units) :]
    if not rows:
        raise InputError(path, "has a header but no rows", "Add the rows")
    columns: dict[str, list[str | None]] = {name: [] for name in named}
    for line, row in rows:
        if any(row[len(header) :]):
            raise InputError(
                path, f"line {line} has more cells than the header", "Quote cells that hold commas"
            )
        for name, cell in zip(header, row + [""] * len(header), strict=False):
            if name:
                columns[name].append(None if cell.lower() in _MISSING else cell)
    return Table(path, columns, [line for line, _ in rows], comma_separated, units)


def _units(header: list[str], rows: _Rows) -> dict[str, str]:
    """By column, if the first row holds nothing but units, and one of them stands over numbers."""
    cells = rows[0][1] if rows else []
    filled = {
        n: cell for n, cell in enumerate(cells[: len(header)]) if cell.lower() not in _MISSING
    }
    below = (row[n] for _, row in rows[1:] for n in filled if n < len(row))
    if not (all(map(_UNIT.fullmatch, filled.values())) and any(map(_NUMBER.fullmatch, below))):
        return {}
    return {header[n]: cell.strip("()[] ") for n, cell in filled.items()}
