"""The obstacle experiment (Kala 2022): a wall, ball or ring of dead signal across a bundle."""

import numpy as np
from numpy.random import Generator

from ictus.core.image import Array, Grid
from ictus.core.series import Series
from ictus.simulate.diffusion import rician

SIGNALS = {"zero": 0.0, "mean": 1.0, "high": 2.0}


def obstacle(
    grid: Grid, shape: str, centre: Array, along: Array, size_mm: float, reach_mm: float
) -> Array:
    """A wall `size_mm` thick and `reach_mm` in radius; a ball of radius `size_mm`; or a ring.

    The ring is a wall with a hole of `size_mm` radius.
    """
    offsets = np.moveaxis(grid.coordinates(), 0, -1) - centre
    depth = offsets @ (along / np.linalg.norm(along))
    across = np.sqrt(np.maximum((offsets**2).sum(axis=-1) - depth**2, 0))
    if shape == "ball":
        return np.hypot(depth, across) <= size_mm
    wall = (np.abs(depth) <= size_mm / 2) & (across <= reach_mm)
    return wall if shape == "wall" else wall & (across > size_mm)


def with_obstacle(
    series: Series, brain: Array, mask: Array, signal: str, random: Generator
) -> Series:
    """Inside the mask, every volume takes a multiple of its shell's mean over the brain, with noise."""
    data, shells = series.image.data.copy(), series.gradients.shells
    means = data[brain].mean(axis=0)
    level = SIGNALS[signal] * np.array([means[shells == b].mean() for b in shells], np.float32)
    data[mask] = rician(np.tile(level, (mask.sum(), 1)), 0.03 * level.min(), random)
    return series.with_data(data)
