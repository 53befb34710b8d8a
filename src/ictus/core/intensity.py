"""Robust summaries of a scan's intensities."""

import numpy as np

from ictus.core.image import Array, Image

_SAMPLED = 2000


def at_rank(values: Array, rank: float) -> float:
    """The sorted values, interpolated at this index. A sample tells which few need sorting."""
    first, ranks = int(rank), np.array([int(rank), min(int(rank) + 1, len(values) - 1)])
    if len(values) > 10 * _SAMPLED:
        sample = np.sort(values[:: len(values) // _SAMPLED | 1])
        bounds, middle = np.r_[-np.inf, sample, np.inf], first * len(sample) // len(values)
        low, high = bounds.take([middle - 70, middle + 70], mode="clip").tolist()
        below = values < low
        near, skipped = values[~below & (values <= high)], np.count_nonzero(below)
        if skipped <= ranks[0] and ranks[1] < skipped + len(near):
            values, ranks = near, ranks - skipped
    lower, upper = np.partition(values, ranks)[ranks].tolist()
    return float(lower + (rank - first) * (upper - lower))


def tissue_level(volume: Array) -> float:
    """A typical intensity of the object, whatever share of the field of view it fills."""
    values = np.ascontiguousarray(volume.ravel()[:: max(volume.size // 200_000, 1) | 1])
    if not (values > 0).any():
        values = volume[volume > 0]
    if values.size == 0:
        return 1.0
    last = len(values) - 1
    values = np.minimum(values, at_rank(values, last - 0.005 * (np.count_nonzero(values > 0) - 1)))
    bright = np.count_nonzero(values >= min(values.mean(), values.max()))
    return at_rank(values, last - (bright - 1) / 2)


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
    values = values[:: max(values.size // 200_000, 1)].astype(np.float32)
    top = at_rank(values, 0.995 * (len(values) - 1))
    scaled = np.divide(image.data, top or 1, dtype=np.float32)
    return image.with_data(np.clip(scaled, 0, 1, out=scaled))


def dice(first: Array, second: Array) -> float:
    """Overlap of two masks; two empty masks agree."""
    total = np.count_nonzero(first) + np.count_nonzero(second)
    return 2 * int(np.count_nonzero(first & second)) / int(total) if total else 1.0
