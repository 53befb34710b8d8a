"""A brain mask for a diffusion series."""

import numpy as np

from ictus.anatomy.brain import Brain, find_brain
from ictus.core.atlas import Atlas
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.intensity import foreground
from ictus.core.morphology import fill_holes
from ictus.core.series import Series

_LEAST_EXTENT = 50  # atlas units: a thinner slab cannot place a template


def trace_of(series: Series) -> Image:
    """The mean of the shell nearest b = 1000, in which scalp and eyes are dark."""
    shells = series.gradients.shell_values
    return series.mean(series.gradients.shells == shells[np.abs(shells - 1000).argmin()])


def diffusion_mask(series: Series, atlas: Atlas) -> tuple[Array, Brain | None]:
    """By the atlas; for human slabs, phantoms and unknown species by intensity, and then with no `Brain`."""
    if not atlas.is_human:
        animal = find_brain(series.b0, atlas)
        return animal.mask, animal
    trace = trace_of(series)
    if trace.grid.extent_mm.min() > _LEAST_EXTENT * atlas.unit_mm and min(trace.grid.shape) >= 8:
        try:
            brain = find_brain(trace, atlas)
        except InputError:
            brain = None
        if brain is not None and not brain.match.problems:
            return brain.mask, brain
    bright = foreground(trace) | (
        series.b0.data > 0.5 * np.median(series.b0.data[foreground(trace)])
    )
    return fill_holes(bright), None
