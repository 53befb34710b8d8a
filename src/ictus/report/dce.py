"""The reports of `ictus dce`."""

from collections.abc import Mapping, Sequence

import numpy as np

from ictus.core.choices import (
    KineticModel,
)
from ictus.core.image import Array, Image
from ictus.perfusion.kinetics import UNITS, Plasma, fitted_curve
from ictus.report.canvas import SERIES
from ictus.report.curves import Curve, curves_picture
from ictus.report.model import Listing, Picture, Rows, Section, number
from ictus.report.names import axis_label
from ictus.report.slices import Strip, mosaic


def describe_features(inside: Image, maps: Mapping[str, Array]) -> Section:
    peak = float(np.median(maps["peak"][inside.data]))
    return Section(
        "Dynamic contrast",
        f"The median peak enhancement is {number(peak)}.",
        evidence=[_maps_picture(inside, maps, ["peak", "area_s"])],
    )


def describe_kinetics(
    inside: Image,
    maps: Mapping[str, Array],
    medians: Mapping[str, float | None],
    model: KineticModel,
    fit: dict[str, Array],
    *,
    curves: Array,
    valid: Array,
    times_s: Array,
    plasma: Plasma,
    colour_scale: Sequence[float] | None,
) -> Section:
    """`medians` name the model's maps. `curves` and `fit` have a row per voxel; `valid` picks rows."""
    section = Section("Dynamic contrast", f"The {model} model was fitted in {len(valid):,} voxels.")
    for name, median in medians.items():
        section.find(f"Median {name}", number(median, UNITS.get(name, "").replace("_", " ")))
    ranked = valid[np.argsort(curves.sum(axis=1)[valid])]
    examples = {
        f"{share:.0%} quantile of uptake": ranked[int(share * len(ranked))]
        for share in (0.25, 0.6, 0.95)
        if len(ranked)
    }
    labels = ("Time (s)", "Concentration (mM)")
    points = {name: (times_s, curves[row]) for name, row in examples.items()}
    lines = {
        name: (times_s, fitted_curve(fit, row, times_s, plasma)) for name, row in examples.items()
    }
    section.evidence += [
        _maps_picture(inside, maps, list(medians), colour_scale),
        curves_picture("Three voxels, with their fits.", labels, points, lines),
    ]
    section.checks.append(
        curves_picture(
            "The input function.", labels, {}, {"plasma": (plasma.times_s, plasma.values)}
        )
    )
    section.methods = [
        "The model was fitted by non-negative least squares, with its rates searched in steps of 1 %."
    ]
    return section


def describe_classes(
    stem: str,
    mean_frame: Image,
    labels: Array,
    curves: Mapping[str, Curve],
    rows: Rows,
    maps: Sequence[str],
) -> Section:
    """`stem` is clusters or classes; `maps` name the rows' further columns."""
    inside = labels > 0
    present = np.unique(labels[inside])
    strip = Strip(
        "",
        mean_frame.data,
        wash=np.searchsorted(present, labels, side="right"),
        label_colours=[SERIES[n % len(SERIES)] for n in range(len(present))],
    )
    columns = {"region": "", "volume_ml": "Volume (ml)", "share_percent": "Share (%)"}
    return Section(
        stem.title(),
        f"{inside.sum():,} voxels fall into {len(curves)} {stem}.",
        evidence=[
            mosaic(f"The {stem}, coloured as their curves.", mean_frame.with_data(inside), [strip]),
            curves_picture("Mean curves.", ("Time (s)", "Enhancement"), {}, curves),
            Listing("Volumes", columns | {key: key for key in maps}, rows),
        ],
    )


def describe_classifier(classes: int, animals: int, accuracy_percent: float | None) -> Section:
    section = Section("Classifier", f"{classes} classes were learnt from {animals} animal(s).")
    section.find("Accuracy on left-out animals", number(accuracy_percent, "%"))
    section.methods = ["That accuracy also chose C and gamma, so it is slightly hopeful."]
    return section


def describe_kinetic_course(
    visits: Mapping[str, tuple[Image, Array, Array]], scale: Sequence[float]
) -> Section:
    """Each visit has its valid voxels, fPV and Kps."""
    pictures = [
        mosaic(
            f"Visit {visit}. {_scale_text(scale)}",
            valid,
            [Strip(f"Visit {visit}", _red_and_green(fpv * valid.data, kps * valid.data, scale))],
        )
        for visit, (valid, fpv, kps) in visits.items()
    ]
    return Section(
        "Kinetics across visits", "fPV is red and Kps green, on one scale.", evidence=[*pictures]
    )


def full_colours(fpv: Array, kps: Array) -> list[float]:
    """The values that are drawn as full red and full green."""
    return [float(np.percentile(values, 99)) or 1.0 for values in (fpv, kps)]


def _red_and_green(fpv: Array, kps: Array, scale: Sequence[float]) -> Array:
    return np.clip(np.stack([fpv / scale[0], kps / scale[1], 0 * fpv], axis=-1), 0, 1)


def _scale_text(scale: Sequence[float]) -> str:
    return f"Full red is an fPV of {scale[0]:.3g}, and full green a Kps of {scale[1]:.3g} /min."


def _maps_picture(
    inside: Image,
    maps: Mapping[str, Array],
    shown: Sequence[str],
    scale: Sequence[float] | None = None,
) -> Picture:
    named = {name: axis_label("_".join(filter(None, (name, UNITS.get(name))))) for name in shown}
    strips, caption = (
        [Strip(named[name], maps[name], unit=named[name]) for name in shown],
        "The maps.",
    )
    if "kps" in maps:
        scale = scale or full_colours(maps["fpv"][inside.data], maps["kps"][inside.data])
        strips.append(Strip("fPV red, Kps green", _red_and_green(maps["fpv"], maps["kps"], scale)))
        caption += f" {_scale_text(scale)}"
    return mosaic(caption, inside, strips)
