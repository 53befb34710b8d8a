"""The report of `ictus obstacles`."""

from collections.abc import Mapping

from ictus.core.image import Array, Image
from ictus.report.canvas import BLUE, RED
from ictus.report.model import Listing, Rows, Section
from ictus.report.slices import Outline, Strip, mosaic, slices_through
from ictus.tracts.bundles import Status

_COLUMNS = {
    "bundle": "Bundle",
    "shape": "Obstacle",
    "size_mm": "Size (mm)",
    "place": "Place",
    "signal": "Signal",
    "status": "Status",
    "bridging_percent": "Bridging (%)",
    "dice": "Dice",
    "untold_status": "Untold: status",
    "untold_dice": "Untold: Dice",
}


def describe_obstacles(
    rows: Rows, counts: Mapping[Status, int], fa: Image, shown: Mapping[str, tuple[Array, Array]]
) -> Section:
    """`shown` has each bundle's mask, and its first obstacle."""
    outcomes = ", ".join(f"{n} {status}" for status, n in counts.items() if n)
    section = Section("Obstacles", f"Of {len(rows)} obstructed bundles, {outcomes}.")
    for name, (bundle, obstacle) in list(shown.items())[:4]:
        outlines = [Outline(bundle, BLUE, "the whole bundle"), Outline(obstacle, RED, "obstacle")]
        section.evidence.append(
            mosaic(
                f"{name}, and its first obstacle.",
                fa.with_data(fa.data > 0),
                [Strip("FA", fa.data, outlines, window=(0, 1))],
                slices=slices_through(bundle, fa.data > 0, axis=1),
                axis=1,
            )
        )
    section.evidence.append(Listing("Dice is with the whole bundle's mask", _COLUMNS, rows))
    section.methods = [
        "Inside each obstacle, every volume was set to 0, 1 or 2 times its shell's mean over the brain. The "
        "bundle was then tracked with the obstacle given as a lesion, and again untold."
    ]
    return section
