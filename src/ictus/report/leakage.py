"""The report of `ictus bbb`."""

from typing import Any

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.core.choices import LeakageMethod, Neighbourhood
from ictus.core.image import Array
from ictus.leakage.enhancement import Enhancement
from ictus.leakage.mapping import Leakage
from ictus.leakage.references import slice_axis
from ictus.report.canvas import BLUE, GREEN, PINK, RED, YELLOW
from ictus.report.model import Listing, Section, number
from ictus.report.raster import Scale
from ictus.report.slices import Outline, Strip, mosaic, slices_through

LEAK_COLUMNS = {"leaking_ml": "Leaking (ml)", "extravasated_gd_percent": "Extravasated Gd (%)"}


def describe_leakage(
    brain: Brain,
    scans: Enhancement,
    leak: Leakage,
    lesion: Array,
    results: dict[str, Any],
    tables: dict[str, list[dict[str, Any]]],
) -> Section:
    volume = number(results["volume_ml"], "ml")
    section = Section(
        "Barrier leakage",
        f"The barrier leaks in {volume}." if leak.mask.any() else "No leakage was found.",
    )
    section.find("Leaking volume", volume)
    section.find("Mean leakage (0 to 1)", number(results["mean_leakage"]))
    if lesion.any():
        section.find(
            "Extravasated Gd in the lesion",
            number(results["extravasated_gd_percent"]["lesion"], "%"),
        )
    frame, window = brain.scan.with_data(brain.mask), (0.0, 2.0)
    marks = [Outline(lesion, BLUE, "lesion")] if lesion.any() else []
    span = (-0.25 * leak.blood.level, leak.blood.level)
    found = [
        Outline(leak.mask, RED, "leak"),
        *[Outline(leak.normal, GREEN, "normal enhancement, left out")] * leak.filtered,
    ]
    strips = [
        Strip("Before", scans.before, marks, window=window),
        Strip("After", scans.after, window=window),
        Strip(
            "Change", scans.change, found, window=span, unit="Change, over normal tissue's signal"
        ),
        Strip(
            "Leakage",
            scans.before,
            marks,
            wash=leak.level,
            window=window,
            scale=Scale("Leakage (1 is as blood)", 0, 1),
        ),
    ]
    parcels = sorted(
        (r for r in tables["parcels"] if r["leaking_ml"]), key=lambda r: -r["leaking_ml"]
    )
    section.evidence += [
        mosaic(
            "Before and after contrast, and what counts as leakage.",
            frame,
            strips,
            slices=slices_through(leak.mask, brain.mask),
        ),
        Listing("By region", {"region": "Region"} | LEAK_COLUMNS, tables["regions"]),
        Listing("The parcels that leak most", {"region": "Parcel"} | LEAK_COLUMNS, parcels[:10]),
    ]
    outlines = [
        Outline(leak.eye.voxels, YELLOW, f"no contrast: {leak.eye.source}"),
        Outline(leak.blood.voxels, PINK, f"blood: {leak.blood.source}"),
    ]
    axis = slice_axis(frame.grid)
    shown = {s for o in outlines for s in _fullest(o.mask, axis)}
    section.checks.append(
        mosaic(
            "The references should lie in the vitreous and in a dural sinus.",
            frame.with_data(brain.mask | leak.eye.voxels | leak.blood.voxels),
            [Strip("After", scans.after, outlines, window=(0, 2.5))],
            slices=sorted(shown),
            axis=axis,
        )
    )
    section.methods = _methods(results["method"], leak)
    return section


def _fullest(mask: Array, axis: int) -> list[int]:
    area = np.moveaxis(mask, axis, 0).sum(axis=(1, 2))
    return [int(index) for index in np.argsort(-area)[:3] if area[index]]


def _methods(method: LeakageMethod, leak: Leakage) -> list[str]:
    published = method is LeakageMethod.PUBLISHED
    window = (
        "3 x 3 pixels, per slice"
        if leak.neighbourhood is Neighbourhood.SLICE
        else "3 x 3 x 3 voxels"
    )
    return [
        "The scans were aligned rigidly by mutual information (Mattes 2003), and matched in gain"
        + ("." if published else ", coil shading and tissue contrast."),
        f"Following Chassidim 2013, each voxel was tested by a paired t-test over {window}, at a "
        "false discovery rate of 0.05 (Benjamini 1995).",
        f"The change was scaled from 0 ({leak.eye.source}) to 1 ({leak.blood.source}), and counted as leakage "
        + ("between 0.25 and 1." if published else "above 0.25, in or next to significant voxels."),
        "Vessels, dura and choroid plexus were left out by their shape and their place in the atlas."
        if leak.filtered
        else "Vessels, dura and choroid plexus were not left out: where they pass, they count as leakage.",
    ]
