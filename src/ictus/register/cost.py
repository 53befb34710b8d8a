"""Similarity of paired intensities in 0..1, and its derivative by the second of each pair.

Squared differences; correlation; correlation ratio (Roche 1998);
Parzen-window mutual information (Mattes 2003).
"""

import numpy as np

from ictus.core.choices import Metric
from ictus.core.image import Array
from ictus.core.jit import inline, serial

BINS = 32


def similarity(metric: Metric, fixed: Array, moving: Array, weight: Array) -> tuple[float, Array]:
    """Higher is better; zero means unrelated."""
    slope = np.zeros(len(fixed), np.float32)
    if weight.sum() < 10:
        return 0.0, slope
    return _KERNELS[metric](fixed, moving, weight, slope), slope


@serial
def _correlation(fixed: Array, moving: Array, weight: Array, slope: Array) -> float:
    total = sum_f = sum_m = sum_ff = sum_mm = sum_fm = 0.0
    for n in range(len(fixed)):
        f, m, w = float(fixed[n]), float(moving[n]), float(weight[n])
        total += w
        sum_f += w * f
        sum_m += w * m
        sum_ff += w * f * f
        sum_mm += w * m * m
        sum_fm += w * f * m
    mean_f, mean_m = sum_f / total, sum_m / total
    var_f, var_m = sum_ff - sum_f * mean_f + 1e-6, sum_mm - sum_m * mean_m + 1e-6
    covariance = sum_fm - sum_f * mean_m
    norm = np.sqrt(var_f * var_m)
    for n in range(len(fixed)):
        slope[n] = (
            weight[n] * (fixed[n] - mean_f - covariance / var_m * (moving[n] - mean_m)) / norm
        )
    return covariance / norm


@inline
def _fixed_bin(value: float) -> int:
    return min(max(int(value * BINS), 0), BINS - 1)


@serial
def _correlation_ratio(fixed: Array, moving: Array, weight: Array, slope: Array) -> float:
    counts, sums, squares = np.full(BINS, 1e-9), np.zeros(BINS), 0.0
    for n in range(len(fixed)):
        counts[_fixed_bin(fixed[n])] += weight[n]
        sums[_fixed_bin(fixed[n])] += weight[n] * moving[n]
        squares += weight[n] * moving[n] ** 2
    mean = sums.sum() / counts.sum()
    overall = squares - sums.sum() * mean + 1e-6
    unexplained = (squares - (sums * sums / counts).sum() + 1e-6) / overall
    for n in range(len(fixed)):
        b = _fixed_bin(fixed[n])
        residual = moving[n] - sums[b] / counts[b]
        slope[n] = -2 * weight[n] * (residual - unexplained * (moving[n] - mean)) / overall
    return 1 - unexplained


@inline
def _moving_bin(value: float) -> tuple[int, float]:
    """The middle of the three bins under a quadratic B-spline, and the offset from it."""
    position = 1 + min(max(value, 0.0), 1.0) * (BINS - 3)
    nearest = int(position + 0.5)
    return nearest, position - nearest


@serial
def _mutual_information(fixed: Array, moving: Array, weight: Array, slope: Array) -> float:
    joint = np.full((BINS, BINS), 1e-3)
    for n in range(len(fixed)):
        row = _fixed_bin(fixed[n])
        column, t = _moving_bin(moving[n])
        joint[row, column - 1] += weight[n] * 0.5 * (0.5 - t) ** 2
        joint[row, column] += weight[n] * (0.75 - t * t)
        joint[row, column + 1] += weight[n] * 0.5 * (0.5 + t) ** 2
    by_row, by_column, total = np.zeros(BINS), np.zeros(BINS), 0.0
    for row in range(BINS):
        for column in range(BINS):
            by_row[row] += joint[row, column]
            by_column[column] += joint[row, column]
            total += joint[row, column]
    gain, information = np.empty((BINS, BINS)), 0.0
    for row in range(BINS):
        for column in range(BINS):
            count = joint[row, column]
            gain[row, column] = np.log(count * total / (by_row[row] * by_column[column]))
            information += count * gain[row, column] / total
    for n in range(len(fixed)):
        row = _fixed_bin(fixed[n])
        column, t = _moving_bin(moving[n])
        change = (t - 0.5) * gain[row, column - 1] - 2 * t * gain[row, column]
        slope[n] = weight[n] * (change + (t + 0.5) * gain[row, column + 1]) * (BINS - 3) / total
    return information


def _squared_difference(fixed: Array, moving: Array, weight: Array, slope: Array) -> float:
    weighted, power = (
        weight * (fixed - moving),
        float(np.sum(weight * fixed**2, dtype=float)) + 1e-6,
    )
    slope[:] = 2 / power * weighted
    return 1 - float(np.sum(weighted * (fixed - moving), dtype=float)) / power


_KERNELS = {
    Metric.SQUARED_DIFFERENCE: _squared_difference,
    Metric.CORRELATION: _correlation,
    Metric.CORRELATION_RATIO: _correlation_ratio,
    Metric.MUTUAL_INFORMATION: _mutual_information,
}
