"""Read every measure that a run has made back into tidy rows."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

from ictus.commands.shared.job import Summary
from ictus.io.label_tables import split_side
from ictus.io.writing import own_rows
from ictus.lesion.course import NO_LESION, NOT_SCANNED, STATE_NAMES, positive_volumes
from ictus.study.subject import Outcome
from ictus.tracts.connectome import MEASURES

# Per step: its tables, each with the column that names a row's region.
_TABLES = {
    "lesion": {"parcel_load": "name", "lobe_load": "lobe"},
    "anat": {"parcel_volumes": "name", "lobe_volumes": "lobe"},
    "bbb": {"leakage_parcels": "region"},
    "regions": {"parcel_metrics": "region", "lesion_metrics": "region"},
    "bundles": {"bundles": "bundle"},
    "clusters": {"clusters": "region"},
    "classes": {"classes": "region"},
    "routes": {"route_metrics": "region"},
    "manganese": {"regions": "region"},
    "network": {"motor_network": "link"},
}
_NOT_MEASURES = {"label", "session", "side", "format_version", "parameters", "inputs", "brain_dice"}
_LEAK = ("from_session", "region", "leaking_ml", "extravasated_gd_percent")
# A row of two visits is filed under the later.
COURSE_TABLES = {
    "volumes": ("compartment", "volume_ml", "change_percent"),
    "transitions": ("from_session", "from", "to", "volume_ml", "share_percent"),
    "projected_leakage": _LEAK,
    "outside_leakage": (*_LEAK, "share_of_outside_percent"),
}
Measure = tuple[
    str | None, str | None, str | None, str, Any
]  # session, region, side, measure, value


def measures_of(
    out: Path,
    outcome: Outcome,
    summary: Summary,
    routed: Callable[[Outcome], Iterable[dict[str, str]]],
    lesion_side: str | None,
) -> Iterator[Measure]:
    """Missing values are left out: they are no rows, not zeros. `routed` gives the chosen routes' rows."""
    measures = list(_stored(out, outcome, summary, routed))
    if outcome["step"] == "lesion":
        for name, volume in positive_volumes(summary["compartments_ml"]).items():
            measures.append((outcome["session"], None, None, f"{name}_positive_ml", volume))
    if outcome["step"] == "network":
        measures += _pooled_links(measures, lesion_side)
    # A figure may stand both in a step's summary and in its table.
    unique: dict[tuple[str | None, ...], Measure] = {}
    for measure in measures:
        unique.setdefault((*measure[:2], (measure[2] or "n/a"), measure[3]), measure)
    return iter(unique.values())


def course_rows(
    out: Path, outcome: Outcome, summary: Summary
) -> Iterator[tuple[str, str, list[Any]]]:
    """Each row's table, visit and cells, as in COURSE_TABLES."""
    sound = (STATE_NAMES[NO_LESION], STATE_NAMES[NOT_SCANNED])
    for table, columns in COURSE_TABLES.items():
        made = any(name.endswith(f"-course_{table}.tsv") for name in summary["files"])
        for row in table_rows(out, outcome, table) if made else ():
            if row.get("from") in sound:  # an earlier ictus gave sound tissue a share
                del row["share_percent"]
            cells = [row.get(column, "n/a") for column in columns]
            # As text, a negative number would be quoted.
            yield (
                table,
                row.get("to_session") or row["session"],
                [float(cell) if cell[:1] == "-" else cell for cell in cells],
            )


def _pooled_links(links: list[Measure], lesion_side: str | None) -> list[Measure]:
    """The mean over the motor links on the lesion's side, on the other, and across."""
    pools = defaultdict(list)
    for session, link, _, measure, value in links:
        if link and measure in MEASURES:
            start, end = (part.split()[0] for part in link.split(" to "))
            if start != end:
                pools[session, "crossing", measure].append(value)
            elif lesion_side in ("left", "right"):
                pool = "ipsilesional" if start == lesion_side else "contralesional"
                pools[session, pool, measure].append(value)
    return [
        (session, f"{pool} motor links", None, measure, fmean(values))
        for (session, pool, measure), values in pools.items()
    ]


def _stored(
    out: Path,
    outcome: Outcome,
    summary: Summary,
    routed: Callable[[Outcome], Iterable[dict[str, str]]],
) -> Iterator[Measure]:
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
