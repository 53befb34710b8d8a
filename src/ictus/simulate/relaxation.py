"""Look-Locker signals from the Bloch equations, and tumours with known curve classes."""

import numpy as np
from numpy.random import Generator

from ictus.core.image import Array

# Each class's plateau, and its gain or loss over the series, in the order A to G.
_SHAPES = np.array(
    [(2.0, -0.5), (0.9, 1.2), (0.02, 0), (0.7, -0.5), (0.25, 1.2), (1.6, 0), (0.55, 0)]
)


def look_locker(
    t1_s: Array, degrees: float, tr_s: float, lines: int, frames: int
) -> tuple[Array, Array]:
    """Signals after a full inversion, read at the middle line of each segment; and those times."""
    z, read = -np.ones_like(t1_s), []
    for pulse in range(lines * frames):
        z = 1 + (z - 1) * np.exp(-tr_s / t1_s)
        read += [z] if pulse % lines == lines // 2 else []
        z = z * np.cos(np.radians(degrees))
    return np.stack(read, axis=-1), tr_s * (np.arange(frames) * lines + lines // 2 + 1)


def tumour(
    times_s: Array, voxels: int, gain: float, noise: float, random: Generator
) -> tuple[Array, Array]:
    """Signals and their classes, 1 to 7. The bolus arrives at time zero; `noise` is a share of the baseline."""
    classes = random.integers(7, size=voxels)
    level = (
        _SHAPES[classes, :1] * random.lognormal(0, 0.12, (voxels, 1)) * random.lognormal(0, 0.05)
    )
    trend = _SHAPES[classes, 1:] + random.normal(0, 0.06, (voxels, 1))
    after = np.maximum(times_s, 0)
    rise = 1 - np.exp(-after / random.uniform(10, 30, (voxels, 1)))
    clean = 1 + level * rise * (1 + trend * after / after[-1])
    return (gain * (clean + random.normal(0, noise, clean.shape))).astype(np.float32), classes + 1
