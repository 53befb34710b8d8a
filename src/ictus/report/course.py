"""The report of a patient's course across visits."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ictus.core.image import Array, Image
from ictus.lesion.course import NO_LESION, NOT_SCANNED, STATE_NAMES
from ictus.lesion.segment import COMPARTMENT_NAMES
from ictus.report.canvas import WIDTH_INCHES, literal, new_figure, picture
from ictus.report.leakage import LEAK_COLUMNS
from ictus.report.lesion import COMPARTMENT_COLOURS, compartment_outlines
from ictus.report.model import Listing, Picture, Rows, Section, number
from ictus.report.slices import Strip, mosaic, slices_through

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {COMPARTMENT_NAMES[part]: colour for part, colour in COMPARTMENT_COLOURS.items()}
_COLOURS |= {STATE_NAMES[NO_LESION]: "#d5d9df", STATE_NAMES[NOT_SCANNED]: "#555555"}
_PROJECTED = {
    "from_session": "Compartments of visit",
    "to_session": "Leakage of visit",
    "region": "Region",
} | LEAK_COLUMNS


def describe_course(
    brain: Image,
    scans: Mapping[str, Array],
    states: Mapping[str, Array],
    tables: Mapping[str, Rows],
) -> Section:
    totals = {
        row["session"]: row["volume_ml"]
        for row in tables["volumes"]
        if row["compartment"] == "lesion"
    }
    first, *_, last = totals
    section = Section(
        "Course",
        f"The lesion went from {number(totals[first], 'ml')} at visit {first} "
        f"to {number(totals[last], 'ml')} at visit {last}.",
    )
    for visit, volume in totals.items():
        section.find(f"Visit {visit}", number(volume, "ml"))
    lesioned = np.any(
        [(state != NO_LESION) & (state != NOT_SCANNED) for state in states.values()], axis=0
    )
    strips = [
        Strip(f"Visit {visit}", scans[visit], compartment_outlines(states[visit]))
        for visit in scans
    ]
    pair = {"from_session": "From visit", "to_session": "To visit"}
    section.evidence += [
        mosaic(
            f"All visits, aligned to visit {last}.",
            brain,
            strips,
            slices=slices_through(lesioned, brain.data),
        ),
        _flow_picture(list(totals), tables["transitions"]),
        Listing(
            "Volumes",
            {
                "session": "Visit",
                "compartment": "Compartment",
                "volume_ml": "Volume (ml)",
                "change_percent": "Change (%)",
            },
            tables["volumes"],
        ),
        Listing(
            "Where the voxels went",
            pair
            | {
                "from": "From",
                "to": "To",
                "volume_ml": "Volume (ml)",
                "share_percent": "Share of origin (%)",
                "share_of_destination_percent": "Share of destination (%)",
            },
            tables["transitions"],
        ),
        Listing("Later leakage in earlier compartments", _PROJECTED, tables["projected_leakage"]),
        Listing(
            "Of that, what lies outside the later visit's own lesion",
            _PROJECTED | {"share_of_outside_percent": "Share of all outside (%)"},
            tables["outside_leakage"],
        ),
    ]
    section.methods = [
        f"Visits were aligned rigidly to visit {last} by the correlation ratio (Roche 1998), with "
        "both lesions left out. That visit's parcels serve all visits. Volumes are measured on "
        "each visit's own grid, and transitions on a common one."
    ]
    return section


def _flow_picture(visits: list[str], rows: Rows) -> Picture:
    figure = new_figure((WIDTH_INCHES, 3.4), layout="constrained")
    panels = figure.subplots(1, len(visits) - 1, sharey=True, squeeze=False)[0]
    for axes, earlier, later in zip(panels, visits, visits[1:], strict=False):
        _draw_flow(axes, [row for row in rows if row["from_session"] == earlier])
        axes.set_xticks([0, 1], [literal(f"Visit {visit}") for visit in (earlier, later)])
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Volume (ml)")
    used = {row[end] for row in rows for end in ("from", "to")}
    legend = [(colour, name) for name, colour in _COLOURS.items() if name in used]
    return picture(figure, "Where each compartment's voxels went.", legend)


def _draw_flow(axes: "Axes", rows: Rows) -> None:
    order, bases = list(_COLOURS), []
    for x, end in enumerate(("from", "to")):
        height, base = 0.0, {}
        for index in sorted(range(len(rows)), key=lambda n: order.index(rows[n][end])):
            base[index] = height
            axes.bar(x, rows[index]["volume_ml"], 0.08, height, color=_COLOURS[rows[index][end]])
            height += rows[index]["volume_ml"]
        bases.append(base)
    along = np.linspace(0, 1, 40)
    for index, row in enumerate(rows):
        low = bases[0][index] + (bases[1][index] - bases[0][index]) * along**2 * (3 - 2 * along)
        axes.fill_between(
            0.04 + 0.92 * along,
            low,
            low + row["volume_ml"],
            color=_COLOURS[row["from"]],
            alpha=0.45,
            lw=0,
        )
