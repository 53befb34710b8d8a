"""The noise that a diffusion series was acquired with, which denoising hides from a second estimate."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ictus.commands.shared.job import Job, read_summary
from ictus.commands.shared.series import filled
from ictus.core.errors import InputError
from ictus.core.filters import blur
from ictus.core.image import Array
from ictus.core.resample import resample
from ictus.core.series import Series
from ictus.diffusion.denoise import denoise
from ictus.diffusion.fit import residual_noise
from ictus.io.images import load_image

# In raw scans the fit leaves 1.2 to 2.2 times MP-PCA's noise; in denoised ones, 5 to 23 times.
_MOST_MISFIT = 2.5
_SAMPLE = 3000


@dataclass(frozen=True, eq=False)
class Noise:
    """`sigma` is per voxel of the mask. `floored` says whether the signal still has its Rician bias."""

    sigma: Array
    source: str
    floored: bool


def series_noise(
    job: Job,
    dwi: Path,
    series: Series,
    used: Array,
    design: Array,
    inside: Array,
    given: Path | None,
) -> Noise:
    """From the map `given`, or the one that ictus wrote with `dwi`, or else from the series.

    `design` is that of the `used` volumes.
    """
    own, floored = _own_map(dwi)
    if path := given or own:
        sigma = resample(load_image(path), series.image.grid).data[inside]
        if np.mean(sigma > 0) < 0.9:
            raise InputError(path, "is empty over much of the brain", "Give this series' noise map")
    else:
        sigma = denoise(series.image).noise[inside]
    signals, sample = series.image.data[inside], slice(None, None, len(sigma) // _SAMPLE + 1)
    left, usual = np.median(residual_noise(signals[sample][:, used], design)), np.median(sigma)
    if left <= _MOST_MISFIT * usual:
        return Noise(sigma, "map" if path else "MP-PCA", floored)
    found = f"is {usual:.2g}, but the fit leaves {left:.2g}"
    if path:
        job.doubt(
            [f"The noise in {path.name} {found}: it may be of data that were denoised before."]
        )
        return Noise(sigma, "map", floored)
    job.doubt(
        [
            f"The series seems denoised already: its noise {found}, which stands in for it. "
            "Give the denoiser's map with --noise."
        ]
    )
    spread = filled(residual_noise(signals[:, used], design), inside)
    return Noise(blur(spread, 2.0)[inside] / blur(inside, 2.0)[inside], "residuals", floored)


def _own_map(dwi: Path) -> tuple[Path | None, bool]:
    """The map that was written with this series, if any; and whether the Rician bias was left in."""
    stem = dwi.name.removesuffix("dwi.nii.gz")
    summary = read_summary(dwi.with_name(f"{stem}summary.json"))
    listed = {Path(name).name for name in summary.get("files", ())} if summary else set()
    path = dwi.with_name(f"{stem}noise.nii.gz")
    if summary is None or not ({dwi.name, path.name} <= listed and path.is_file()):
        return None, True
    return path, summary["command"] == "dwi denoise" and not summary["parameters"]["rician"]
