"""A paired t-test over each voxel's neighbourhood, and the false discovery rate."""

import numpy as np
from scipy.ndimage import uniform_filter
from scipy.special import stdtr

from ictus.core.image import Array, bounding_box

FALSE_DISCOVERY_RATE = 0.05


def paired_p_values(change: Array, mask: Array, window: tuple[int, ...]) -> Array:
    """Two-sided p of each voxel in the mask, in array order, for its window of differences."""
    box = bounding_box(mask, 1)
    values, count = change[box].astype(float), int(np.prod(window))
    mean, square = (
        uniform_filter(v, window, mode="nearest")[mask[box]] for v in (values, values**2)
    )
    error = np.sqrt(np.maximum(square - mean**2, 0) / (count - 1))
    return 2 * stdtr(count - 1, -np.abs(mean) / np.maximum(error, 1e-9))


def discoveries(p_values: Array, rate: float = FALSE_DISCOVERY_RATE) -> Array:
    """The tests that Benjamini and Hochberg's procedure rejects."""
    ordered = np.sort(p_values)
    passing = ordered[ordered <= rate * np.arange(1, len(ordered) + 1) / len(ordered)]
    return p_values <= passing[-1] if passing.size else np.zeros(len(p_values), bool)


def significant(change: Array, mask: Array, slice_axis: int | None) -> Array:
    """3 x 3 pixels with the rate held per slice; or, with no `slice_axis`, 3 x 3 x 3 overall."""
    window = tuple(1 if axis == slice_axis else 3 for axis in range(3))
    p_values = np.ones(mask.shape)
    p_values[mask] = paired_p_values(change, mask, window)
    found = np.zeros(mask.shape, bool)
    if slice_axis is None:
        found[mask] = discoveries(p_values[mask])
    else:
        for out, p, inside in zip(
            *(np.moveaxis(a, slice_axis, 0) for a in (found, p_values, mask)), strict=True
        ):
            out[inside] = discoveries(p[inside])
    return found
