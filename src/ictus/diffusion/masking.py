"""A brain mask for a diffusion series."""

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.anatomy.head import Head
from ictus.core.choices import Contrast
from ictus.core.image import Array, Image
from ictus.core.intensity import foreground
from ictus.core.morphology import fill_holes
from ictus.core.series import Series, geometric_mean, usual_shell

_LEAST_EXTENT = 50  # atlas units: a thinner slab cannot place a template


def trace_of(series: Series) -> Image:
    """The mean of the shell nearest b = 1000, in which scalp and eyes are dark."""
    shells = series.gradients.shell_values
    return series.mean(series.gradients.shells == shells[np.abs(shells - 1000).argmin()])


def diffusion_mask(series: Series, head: Head) -> tuple[Array, Brain | None]:
    """By the atlas; for human slabs, phantoms and unknown species by intensity, and then with no `Brain`."""
    atlas, grid = head.atlas, series.image.grid
    if atlas.species.masked_on is Contrast.B0:
        animal = head.brain(series.b0)
        return animal.mask, animal
    if grid.extent_mm.min() > _LEAST_EXTENT * atlas.unit_mm and min(grid.shape) >= 8:
        # The very image that a lesion is sought in, so that one finding of the brain serves both.
        clinical = geometric_mean(series.image, usual_shell(series.gradients.b_values))
        if (brain := head.sound_brain(clinical)) is not None:
            return brain.mask, brain
    return mask_by_intensity(series), None


def mask_by_intensity(series: Series) -> Array:
    trace = trace_of(series)
    bright = foreground(trace) | (
        series.b0.data > 0.5 * np.median(series.b0.data[foreground(trace)])
    )
    return fill_holes(bright)
