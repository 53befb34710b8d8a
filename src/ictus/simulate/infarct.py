"""Put a real lesion's shape, or a leak, into a real healthy brain."""

import numpy as np
from numpy.random import Generator

from ictus.anatomy.brain import Brain
from ictus.core.filters import blur
from ictus.core.image import Array, Image
from ictus.core.resample import resample, resample_cubic
from ictus.core.transform import Transform


def place_shape(brain: Brain, shape: Image) -> Array:
    """A mask in atlas space, carried into the brain by the affine."""
    from_atlas = Transform.from_matrix(brain.to_atlas.matrix).inverse()
    return (resample(shape, brain.scan.grid, from_atlas).data > 0.5) & brain.mask


def with_cavity(brain: Brain, lesion: Array, random: Generator) -> Image:
    """The scan with the lesion filled like CSF, as in an old infarct (Soon 2013)."""
    fluid = brain.levels[0] * brain.bias * np.abs(random.normal(1, 0.1, lesion.shape))
    share = np.maximum(blur(lesion, 0.5), lesion) * brain.mask
    return brain.scan.with_data(
        (brain.scan.data + share * (fluid - brain.scan.data)).astype(np.float32)
    )


def with_enhancement(
    brain: Brain, added: Array, motion: Transform, gain: float, noise: float, random: Generator
) -> Image:
    """A scan after contrast. `added` and `noise` are shares of white matter's intensity."""
    white = brain.levels[2]
    enhanced = brain.scan.with_data(brain.scan.data + white * brain.bias * added)
    moved = resample_cubic(enhanced, brain.scan.grid, motion).data
    return brain.scan.with_data(gain * np.abs(moved + random.normal(0, noise * white, moved.shape)))
