"""The reports of `ictus dwi denoise`, `degibbs` and `preproc`."""

from collections.abc import Mapping, Sequence

import numpy as np

from ictus.core.image import Array, Image
from ictus.core.morphology import dilate
from ictus.diffusion.preprocess import Alignment
from ictus.report.canvas import GREEN, SERIES, WIDTH_INCHES, new_figure, picture
from ictus.report.model import Picture, Row, Section, number
from ictus.report.slices import Outline, Strip, mosaic

_DENOISING = "Noise was removed by Marchenko-Pastur PCA in overlapping patches (Veraart 2016)."
_DERINGING = "Gibbs ringing was removed by local sub-voxel shifts (Kellner 2016)."
_FIELDS = {
    "reversed": "Susceptibility distortion was estimated from reversed phase encoding (Ruthotto 2012).",
    "anatomy": "Susceptibility distortion was estimated against the anatomical scan.",
}
_MOTION = (
    "Motion, linear eddy currents and dropped slices were estimated against each volume's "
    "prediction from the others (Andersson 2016). The series was resampled once, with Jacobian "
    "modulation, and its gradients were rotated."
)


def describe_denoising(head: Image, before: Array, after: Array, snr: float) -> Section:
    caption = "The darkest volume. The difference should show no anatomy."
    return Section(
        "Denoising",
        f"The median SNR at b = 0 was {number(snr)}.",
        evidence=[_before_and_after(caption, head, before, after)],
        methods=[_DENOISING],
    )


def describe_deringing(head: Image, before: Array, after: Array) -> Section:
    picture = _before_and_after("The first volume.", head, before, after)
    return Section(
        "Gibbs ringing", "Ringing was removed.", evidence=[picture], methods=[_DERINGING]
    )


def preprocessing_methods(
    *, denoised: bool, deringed: bool, field_from: str | None, moved: bool
) -> list[str]:
    """`field_from` is reversed or anatomy."""
    return [
        *[_DENOISING, "The Rician bias was removed with that noise map."] * denoised,
        *[_DERINGING] * deringed,
        *([_FIELDS[field_from]] if field_from else []),
        _MOTION if moved else "Motion and eddy currents were not corrected.",
    ]


def describe_preprocessing(
    alignment: Alignment,
    before: Image,
    after: Image,
    brain: Array,
    results: Row,
    methods: list[str],
) -> Section:
    rows, spacing = alignment.table(), before.grid.spacing
    section = Section(
        "Diffusion preprocessing", f"{len(rows)} volumes were corrected.", methods=methods
    )
    section.find("Mean motion", number(results["motion_mean_mm"], "mm"))
    section.find("Dropped slices", str(results["dropped_slices"]))
    section.find("SNR at b = 0", number(results["snr_b0_median"]))
    frame = before.with_data(dilate(brain, 2 * spacing.min(), spacing))
    edge = [Outline(brain, GREEN, "brain mask")]
    section.checks.append(
        _before_and_after("The mean weighted image.", frame, before.data, after.data, edge)
    )
    if alignment.parameters.any():
        section.checks.append(_motion_picture(rows, alignment.dropped))
    return section


def _before_and_after(
    caption: str, frame: Image, before: Array, after: Array, outlines: Sequence[Outline] = ()
) -> Picture:
    top = float(np.percentile(before[frame.data], 99.5))
    reach = float(np.percentile(np.abs(after - before)[frame.data], 99.5)) or 1.0
    strips = [
        Strip("Before", before, window=(0, top)),
        Strip("After", after, outlines, window=(0, top)),
        Strip("Difference", after - before, window=(-reach, reach), unit="Signal"),
    ]
    return mosaic(caption, frame, strips)


def _motion_picture(rows: Sequence[Mapping[str, float]], dropped: Array) -> Picture:
    figure = new_figure((WIDTH_INCHES, 5.5), layout="constrained")
    panels = figure.subplots(4, 1, sharex=True)
    for axes, (kind, unit) in zip(
        panels, (("shift", "mm"), ("turn", "degrees"), ("eddy", "percent")), strict=False
    ):
        for axis, colour in zip("xyz", SERIES, strict=False):
            axes.plot([row[f"{kind}_{axis}_{unit}"] for row in rows], color=colour, lw=1)
        axes.set_ylabel(f"{kind.title()} ({unit})")
    panels[3].plot(*np.nonzero(dropped), "x", color="black")
    panels[3].set(ylabel="Dropped slice", xlabel="Volume", ylim=(-1, dropped.shape[1]))
    return picture(
        figure, "Motion, eddy currents and dropped slices.", list(zip(SERIES, "xyz", strict=False))
    )
