"""Read every measure that a run has made back into tidy rows."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from ictus.commands.shared.job import Summary
from ictus.io.label_tables import split_side
from ictus.io.writing import own_rows
from ictus.study.subject import Outcome

# Per step: its tables, each with the column that names a row's region.
_TABLES = {
    "lesion": {"parcel_load": "name", "lobe_load": "lobe"},
    "anat": {"parcel_volumes": "name", "lobe_volumes": "lobe"},
    "bbb": {"leakage_parcels": "region"},
    "regions": {"parcel_metrics": "region", "lesion_metrics": "region"},
    "bundles": {"bundles": "bundle"},
    "classes": {"classes": "region"},
    "routes": {"route_metrics": "region"},
    "manganese": {"regions": "region"},
    "network": {"motor_network": "link"},
}
_NOT_MEASURES = {"label", "session", "side", "format_version", "parameters", "inputs", "brain_dice"}
Measure = tuple[
    str | None, str | None, str | None, str, Any
]  # session, region, side, measure, value


def measures_of(
    out: Path,
    outcome: Outcome,
    summary: Summary,
    routed: Callable[[Outcome], Iterable[dict[str, str]]],
) -> Iterator[Measure]:
    """Missing values are left out: they are no rows, not zeros. `routed` gives the chosen routes' rows."""
    session = outcome["session"]
    for key, value in summary.items():
        parts = value.items() if isinstance(value, dict) else [(None, value)]
        for region, number in parts if key not in _NOT_MEASURES else ():
            if type(number) in (int, float):
                yield session, region, None, key, number
    for table, column in _TABLES.get(outcome["step"], {}).items():
        for row in routed(outcome) if table == "route_metrics" else table_rows(out, outcome, table):
            region, side = split_side(row.pop(column))
            region, side = (
                (f"{region} (lobe)" if column == "lobe" else region),
                side or row.get("side"),
            )
            own = row.get("session", "n/a")
            for key, text in row.items():
                if key not in _NOT_MEASURES and (text[:1].isdigit() or text[:1] == "-"):
                    yield session if own == "n/a" else own, region, side, key, float(text)


def table_rows(out: Path, outcome: Outcome, table: str) -> Iterator[dict[str, str]]:
    return own_rows(out / outcome["summary"].replace("_summary.json", f"_{table}.tsv"))
