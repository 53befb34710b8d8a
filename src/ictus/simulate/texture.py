"""Random fields and draws that the simulators share."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ictus.core.filters import blur
from ictus.core.image import Array, Grid, Image
from ictus.core.resample import sample

_SPAN_MM = 240


def smooth_noise(random: Generator, shape: tuple[int, ...], sigma: ArrayLike) -> Array:
    """Noise of unit variance, correlated over `sigma` voxels."""
    noise = blur(random.standard_normal(shape, np.float32), sigma)
    return noise / np.float32(noise.std() + 1e-9)


def noise_at(random: Generator, places: Array, scale_mm: float) -> Array:
    """A smooth random function of atlas position, with features about `scale_mm` across."""
    count = int(_SPAN_MM / scale_mm * 1.5) + 3
    grid = Grid((count,) * 3, np.diag([scale_mm / 1.5] * 3 + [1]))
    grid.affine[:3, 3] = np.array([0, -18, 10]) - grid.centre
    values = blur(random.standard_normal(grid.shape, np.float32), 0.7)
    return sample(Image(values / values[1:-1, 1:-1, 1:-1].std(), grid.affine), places)


def folded(places: Array) -> Array:
    """Positions with both hemispheres laid on one: functions of them are symmetric."""
    return np.stack([np.abs(places[0]), places[1], places[2]])


def blob(places: Array, centre: ArrayLike, sigma_mm: ArrayLike) -> Array:
    """A Gaussian of height one."""
    sigmas = np.broadcast_to(np.asarray(sigma_mm, np.float32), 3)
    parts = zip(places, np.asarray(centre, np.float32), sigmas, strict=True)
    squared = sum(((part - middle) / sigma) ** 2 for part, middle, sigma in parts)
    return np.exp(-0.5 * np.minimum(squared, 60))


def log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))
