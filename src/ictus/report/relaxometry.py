"""The reports of `ictus t1map` and `ictus manganese`."""

from collections.abc import Mapping, Sequence

import numpy as np

from ictus.core.choices import (
    T1Model,
)
from ictus.core.image import Array, Image
from ictus.relaxometry.manganese import Relaxivity
from ictus.report.curves import Curve, curves_picture
from ictus.report.model import Listing, Row, Rows, Section, number
from ictus.report.slices import Strip, mosaic

_METHODS = {
    T1Model.INVERSION_RECOVERY: "T1 came from a three-parameter fit of the inversion recovery.",
    T1Model.LOOK_LOCKER: "T1 came from a three-parameter fit with the Look-Locker correction (Deichmann 1992).",
    T1Model.VARIABLE_FLIP: "T1 came from a non-linear fit of the spoiled gradient echo over flip angles.",
}


def describe_t1(
    inside: Image,
    maps: Mapping[str, Array],
    examples: Sequence[tuple[float, Curve, Curve]],
    results: Row,
    model: T1Model,
    longest_s: float,
) -> Section:
    """Each example is a voxel's T1, its signal and its fit."""
    section = Section(
        "T1 map",
        f"The median T1 is {number(results['t1_median_s'], 's')}.",
        methods=[_METHODS[model]],
    )
    section.find("Valid voxels", number(results["valid_percent"], "%"))
    strips = [
        Strip("T1", maps["T1map"], window=(0, longest_s), unit="T1 (s)"),
        Strip("Fit error", maps["fit_error"], window=(0, 10), unit="Error (%)"),
    ]
    section.evidence += [
        mosaic("T1, and the error of its fit.", inside, strips),
        curves_picture(
            "Three voxels, with their fits.",
            ("Flip angle" if model is T1Model.VARIABLE_FLIP else "Time (s)", "Signal"),
            {f"T1 {t1:.2f} s": signal for t1, signal, _ in examples},
            {f"T1 {t1:.2f} s": fitted for t1, _, fitted in examples},
        ),
    ]
    return section


def describe_relaxivity(r1: Relaxivity) -> Section:
    error = "" if r1.error is None else f" (standard error {number(r1.error)})"
    return Section("Manganese", f"The relaxivity is {number(r1.value)} per mM per s{error}.")


def describe_manganese(r1: Relaxivity, values: Image, median_mm: float, regions: Rows) -> Section:
    """`values` are NaN where there is no concentration."""
    section = describe_relaxivity(r1)
    section.find("Median concentration", number(median_mm, "mM"))
    strip = Strip("Manganese", np.nan_to_num(values.data), window=(0, 0.12), unit="mM")
    columns = {
        "region": "Region",
        "n_voxels": "Voxels",
        "t1_s": "T1 (s)",
        "concentration_mm": "Manganese (mM)",
    }
    section.evidence += [
        mosaic(
            "The concentration of manganese.", values.with_data(np.isfinite(values.data)), [strip]
        ),
        Listing("By region", columns, regions),
    ]
    section.methods = [
        "Concentration is the rise of 1 / T1 over the baseline, divided by the relaxivity."
    ]
    return section
