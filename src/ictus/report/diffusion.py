"""The reports of `ictus dwi`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ictus.core.choices import DiffusionModel, Estimator
from ictus.core.image import Array, Image
from ictus.report.canvas import SERIES, WIDTH_INCHES, picture
from ictus.report.model import Picture
from ictus.report.slices import Outline, Strip, mosaic

DENOISING = "Noise was removed by Marchenko-Pastur PCA in overlapping patches (Veraart 2016)."
DERINGING = "Gibbs ringing was removed by local sub-voxel shifts (Kellner 2016)."
_WINDOWS = {"fa": 1.0, "colour_fa": 1.0, "md": 2.5, "mk": 1.6, "rk": 3.0, "f": 1.0, "da": 3.0}
_MODELS = {
    DiffusionModel.DTI: "The diffusion tensor",
    DiffusionModel.DKI: "The diffusion and kurtosis tensors",
    DiffusionModel.WMTI: "The diffusion and kurtosis tensors",
}
_ESTIMATORS = {
    Estimator.WEIGHTED: "weighted linear least squares (Veraart 2013)",
    Estimator.CONSTRAINED: "constrained weighted linear least squares (Tabesh 2011)",
    Estimator.RESTORE: "non-linear least squares with outliers rejected (Chang 2005)",
}


def before_and_after(
    caption: str, frame: Image, before: Array, after: Array, outlines: Sequence[Outline] = ()
) -> Picture:
    top = float(np.percentile(before[frame.data], 99.5))
    reach = float(np.percentile(np.abs(after - before)[frame.data], 99.5)) or 1.0
    strips = [
        Strip("Before", before, window=(0, top)),
        Strip("After", after, outlines, window=(0, top)),
        Strip("Difference", after - before, window=(-reach, reach)),
    ]
    return mosaic(caption, frame, strips)


def motion_picture(rows: Sequence[Mapping[str, float]], dropped: Array) -> Picture:
    figure = Figure((WIDTH_INCHES, 5.5), layout="constrained")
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


def maps_picture(frame: Image, maps: Mapping[str, Array]) -> Picture:
    strips = [
        Strip(
            name.upper().replace("_", " "),
            np.clip(1.4 * maps[name], 0, 1) if name == "colour_fa" else maps[name],
            window=(0, top),
        )
        for name, top in _WINDOWS.items()
        if name in maps
    ]
    ranges = ", ".join(
        f"{name} {top:g}" for name, top in _WINDOWS.items() if name in maps and name != "colour_fa"
    )
    return mosaic(
        f"White is: {ranges}. Red runs left to right, green front to back, blue up and down.",
        frame,
        strips,
    )


def fit_methods(results: Mapping[str, Any]) -> list[str]:
    text = [f"{_MODELS[results['model']]} came from {_ESTIMATORS[results['estimator']]}."]
    if results["model"] is DiffusionModel.WMTI:
        text.append("WMTI-Watson (Jespersen 2018) was solved from them, on the branch Da > De_par.")
    return text
