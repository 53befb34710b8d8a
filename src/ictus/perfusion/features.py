"""Model-free features of enhancement curves, and the seven curve classes (Daducci 2010)."""

import numpy as np

from ictus.core.image import Array

FEATURES = ("peak", "time_to_peak_s", "area_s", "area_to_peak_s", "washout_per_min")
CLASSES = {
    1: "A: high, wash-out", 2: "B: high, accumulation", 3: "C: none", 4: "D: low, wash-out",
    5: "E: low, accumulation", 6: "F: high, plateau", 7: "G: low, plateau",
}  # fmt: skip
_NO_ENHANCEMENT = 0.15
_PLATEAU = 0.1  # of the peak, gained or lost over the tail


def smoothed(curves: Array, times_s: Array) -> Array:
    """A local straight line, over about a frame either side: it suits uneven times, and the ends."""
    offsets = times_s - times_s[:, None]
    weights = np.exp(-0.5 * (offsets / np.gradient(times_s)[:, None]) ** 2)
    first, second = ((weights * offsets**power).sum(axis=1, keepdims=True) for power in (1, 2))
    kernel = weights * (second - first * offsets)
    return curves @ (kernel / kernel.sum(axis=1, keepdims=True)).T.astype(np.float32)


def curve_features(curves: Array, times_s: Array) -> Array:
    """Columns as in FEATURES. Times count from the bolus; the tail is the last two thirds after it."""
    curves, rows = smoothed(curves, times_s), np.arange(len(curves))
    after = times_s >= 0
    curves, times = curves[:, after], times_s[after]
    top = curves.argmax(axis=1)
    areas = np.pad(
        np.cumsum((curves[:, 1:] + curves[:, :-1]) * np.diff(times).astype(np.float32) / 2, axis=1),
        [(0, 0), (1, 0)],
    )
    tail = times >= min(times[-1] / 3, times[-2])
    centred = times[tail] - times[tail].mean()
    washout = -60 * curves[:, tail] @ (centred / (centred @ centred))
    return np.column_stack([curves[rows, top], times[top], areas[:, -1], areas[rows, top], washout])


def seven_classes(features: Array, times_s: Array, high: float) -> Array:
    """Numbered as in CLASSES. A peak enhancement from `high` up counts as high."""
    peak = features[:, 0]
    lost = features[:, 4] * (2 / 3 * times_s[-1] / 60) / np.maximum(peak, 1e-6)
    shape = np.select([lost > _PLATEAU, lost < -_PLATEAU], [0, 1], 2)
    return np.where(
        peak < _NO_ENHANCEMENT,
        3,
        np.where(peak >= high, np.take([1, 2, 6], shape), np.take([4, 5, 7], shape)),
    )


def feature_range(features: Array) -> Array:
    """The values that are scaled to 0 and to 1, in two rows. A few wild voxels do not set them."""
    low, high = np.percentile(features, [0.5, 99.5], axis=0)
    return np.stack([low, np.maximum(high, low + 1e-9)])


def scaled(features: Array, limits: Array) -> Array:
    return np.clip((features - limits[0]) / (limits[1] - limits[0]), 0, 1)
