"""The reports of diffusion maps by region, in people and in animals."""

from typing import Any

import numpy as np

from ictus.core.atlas import Atlas, Tissue
from ictus.core.choices import Route
from ictus.core.image import Array, Image
from ictus.diffusion.regions import column_of
from ictus.diffusion.routes import RouteChoice
from ictus.report.canvas import BLUE, GREEN, RED, YELLOW
from ictus.report.model import Listing, Rows, Section, number
from ictus.report.slices import Outline, Strip, mosaic, slices_through

_ROUTE_METHODS = (
    "The atlas was carried to the diffusion scan by each route (Avants 2008): through the T2, FA or "
    "colour FA. R is the share of a region's voxels with MD under 2.5 µm²/ms, MK under 2 and RK under "
    "10. Means are of the voxels that pass that filter; WMTI's, of those with a valid solution."
)


def describe_microstructure(
    trace: Image,
    fitted: Array,
    labels: Array,
    compared: tuple[Array, Array],
    by_lesion: Rows,
    count: int,
) -> Section:
    """`compared` are the lesion and its healthy mirror; `count` is of the parcels."""
    lesion, mirror = compared
    section = Section("Microstructure", f"Diffusion metrics were read in {count} parcels.")
    columns = {column_of(m): m.upper() for m in ("fa", "md", "mk", "rk", "f", "da")}
    columns = {key: label for key, label in columns.items() if by_lesion and key in by_lesion[0]}
    if by_lesion:
        for key, label in list(columns.items())[:3]:
            section.find(
                f"{label}: lesion / mirror", " / ".join(number(r[key]) for r in by_lesion[:2])
            )
    outlines = [
        Outline(lesion, RED, "lesion"),
        Outline(mirror, GREEN, "mirrored healthy tissue"),
    ]
    strips = [Strip("Trace", trace.data, outlines), Strip("Parcels", trace.data, wash=labels)]
    section.evidence += [
        Listing(
            "In the lesion and its mirror (diffusivities in µm²/ms)",
            {"region": "Region", "n_kept": "Voxels"} | columns,
            by_lesion,
        ),
        mosaic(
            "The regions on the diffusion scan.",
            trace.with_data(fitted),
            strips,
            slices=slices_through(lesion, fitted),
        ),
    ]
    section.methods = [
        "Labels were carried to the diffusion scan rigidly (Mattes 2003). Parcels leave out lesioned "
        "voxels. The lesion was mirrored through the symmetric template, and fluid (MD over "
        "1.5 µm²/ms) was left out of its mirror."
    ]
    return section


def describe_routes(
    atlas: Atlas,
    brain: Image,
    volumes: dict[str, Array],
    labels: dict[Route, Array],
    chosen: list[dict[str, Any]],
    choice: RouteChoice,
) -> Section:
    seen = [row for row in chosen if row["n_voxels"]]
    section = Section(
        "Regions",
        f"Diffusion metrics were read in {len(seen)} of {len(chosen)} regions.",
        methods=[_ROUTE_METHODS],
    )
    regions = atlas.parcellation.regions

    def outlines(own: Array) -> list[Outline]:
        kinds = (
            (Tissue.WHITE, YELLOW, "white-matter labels"),
            (Tissue.CSF, BLUE, "ventricle labels"),
        )
        return [
            Outline(np.isin(own, [n for n, r in regions.items() if r.tissue is tissue]), *look)
            for tissue, *look in kinds
        ]

    strips = [
        Strip(f"Through {route}", volumes["fa"], outlines(own), window=(0, 0.8), unit="FA")
        for route, own in labels.items()
    ]
    strips.append(
        Strip(
            "MD",
            volumes["md"],
            outlines(labels[Route(choice.route_of(""))])[1:],
            window=(0, 3),
            unit="µm²/ms",
        )
    )
    white = [row | choice.means(row["region"]) for row in seen if row["tissue"] == "white"]
    columns = {
        "region": "Region",
        "side": "Side",
        "route": "Route",
        "n_kept": "Voxels kept",
        "fa": "FA",
        "md_um2_per_ms": "MD (µm²/ms)",
    }
    section.evidence += [
        mosaic("The labels on FA.", brain, strips),
        Listing(
            "White matter, by this session's best route; a study chooses one for all",
            columns | {str(r): f"R through {r}" for r in labels},
            white,
        ),
    ]
    return section
