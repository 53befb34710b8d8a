"""What the diffusion commands share: reading a series, masking it, and saving it."""

from pathlib import Path

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.anatomy.head import Head
from ictus.anatomy.headers import as_stored
from ictus.commands.shared.job import Job
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.series import Series
from ictus.diffusion.masking import diffusion_mask
from ictus.diffusion.orientation import checked_gradients
from ictus.io.b_values import require_falling_signal
from ictus.io.gradients import fsl_to_world, write_gradients
from ictus.io.images import load_mask
from ictus.io.sidecars import describing


def series_mask(
    job: Job, series: Series, path: Path | None, head: Head | None = None
) -> tuple[Array, Brain | None]:
    if path is not None:
        mask = job.note(load_mask(path, as_stored(series.b0))).data
        if not mask.any():
            raise InputError(path, "is empty", "Give a mask of the brain")
        return mask, None
    mask, brain = diffusion_mask(series, head or job.head())
    if brain is None:
        job.warnings.append(
            "No whole human brain was recognised, so the mask is by intensity alone. "
            "For an animal, preprocess with --atlas."
        )
    return mask, brain


def with_checked_gradients(
    job: Job, series: Series, mask: Array, *, keep: bool, tensors: Array | None = None
) -> Series:
    assert series.image.stored is not None
    require_falling_signal(series.image, series.gradients.shells, mask)
    checked, warning = checked_gradients(series, mask, fsl_to_world(series.image.stored), tensors)
    job.results["gradients_mended"] = checked is not series and not keep
    if warning:
        job.warnings.append(
            "The gradient table does not fit the data, and was kept as asked." if keep else warning
        )
    return series if keep else checked


def save_series(job: Job, series: Series) -> None:
    assert series.image.stored is not None
    job.image("dwi", series.image.data, series.image)
    write_gradients(
        job.path("dwi.bval"), job.path("dwi.bvec"), series.gradients, series.image.stored
    )


def save_with_tables(job: Job, source: Path, image: Image) -> None:
    """A series whose gradients and sidecar stay as they were beside `source`."""
    job.image("dwi", image.data, image)
    for extension, content in describing(source).items():
        job.path(f"dwi{extension}").write_bytes(content)


def filled(values: Array, mask: Array) -> Array:
    """Rows, one per voxel of the mask, as a volume that is zero elsewhere."""
    volume = np.zeros(
        mask.shape + values.shape[1:], np.float32 if values.dtype.kind == "f" else values.dtype
    )
    volume[mask] = values
    return volume


def frame_of(image: Image, mask: Array) -> Image:
    return Image(mask, image.affine)


def load_peaks(image: Image) -> Array:
    """Shaped (x, y, z, peak, xyz)."""
    if image.data.ndim != 4 or image.data.shape[3] % 3:
        raise InputError(
            image.name, "is no peaks image", "Give three volumes, x, y and z, for each peak"
        )
    return image.data.reshape(*image.grid.shape, -1, 3)
