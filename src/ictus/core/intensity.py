"""Robust summaries of a scan's intensities."""

import numpy as np

from ictus.core.image import Array, Image


def tissue_level(volume: Array) -> float:
    """A typical intensity of the object, whatever share of the field of view it fills."""
    values = volume.ravel()[:: max(volume.size // 200_000, 1) | 1]
    if not (values > 0).any():
        values = volume[volume > 0]
    if values.size == 0:
        return 1.0
    values = np.minimum(values, np.percentile(values[values > 0], 99.5))
    return float(np.median(values[values >= min(values.mean(), values.max())]))


def foreground(image: Image) -> Array:
    """A rough mask of the object: enough to find its centre and size."""
    return image.data > 0.25 * tissue_level(image.data)


def faint_foreground(smoothed: Array) -> Array:
    """Also the far side of a surface coil: all that stands above the air's noise."""
    level, air = tissue_level(smoothed), np.percentile(smoothed, 15)
    return smoothed > min(max(0.08 * level, 1.6 * air), 0.3 * level)


def scaled_to_unit(image: Image, within: Array | None = None) -> Image:
    """Intensities from 0 to 1, with the brightest half per cent of the object clipped."""
    inside = foreground(image) if within is None else within
    values = image.data[inside] if inside.any() else image.data.ravel()
    top = np.percentile(values[:: max(values.size // 200_000, 1)], 99.5)
    return image.with_data(np.clip(image.data / np.float32(top or 1), 0, 1, dtype=np.float32))


def dice(first: Array, second: Array) -> float:
    """Overlap of two masks; two empty masks agree."""
    total = np.count_nonzero(first) + np.count_nonzero(second)
    return 2 * int(np.count_nonzero(first & second)) / int(total) if total else 1.0
