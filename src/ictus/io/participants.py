"""BIDS tables of participants and sessions."""

from pathlib import Path

from ictus.core.errors import InputError
from ictus.io.tables import read_table

SUBJECT_COLUMNS = ("participant id", "participant", "subject id", "id", "animal", "patient")
Attributes = dict[str, dict[str, str | None]]


def read_participants(root: Path) -> Attributes:
    return _keyed(root, "participants", "subject", SUBJECT_COLUMNS, "sub-")


def read_sessions(root: Path, subject: str) -> Attributes:
    return _keyed(
        root / f"sub-{subject}", f"sub-{subject}_sessions", "session", ("session id",), "ses-"
    )


def attributes_of(table: Attributes, label: str | None) -> dict[str, str | None]:
    """A spreadsheet may have eaten the leading zeros."""
    if label is None or label in table:
        return table.get(label or "", {})
    return table.get(label.lstrip("0") or "0", {})


def table_in(folder: Path, stem: str) -> Path | None:
    paths = (folder / (stem + suffix) for suffix in (".tsv", ".csv", ".xlsx"))
    return next(filter(Path.is_file, paths), None)


def _keyed(folder: Path, stem: str, key: str, aliases: tuple[str, ...], prefix: str) -> Attributes:
    path = table_in(folder, stem)
    if path is None:
        return {}
    table, rows = read_table(path, {key: aliases}), {}
    columns = {name: table.levels(name) for name in table.columns if name != key}
    for index, text in enumerate(table.texts(key)):
        if (label := text.removeprefix(prefix)) in rows:
            raise InputError(
                path, f"line {table.lines[index]}: {key} {label} occurs twice", "Give each one row"
            )
        rows[label] = {name: cells[index] for name, cells in columns.items()}
    return rows
