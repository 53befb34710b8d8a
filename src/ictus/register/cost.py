"""Similarity of paired intensities in 0..1, and its derivative by the second of each pair.

Squared differences; correlation; correlation ratio (Roche 1998);
Parzen-window mutual information (Mattes 2003).
"""

import numpy as np

from ictus.core.choices import Metric
from ictus.core.image import Array
from ictus.core.jit import inline, leaf, serial

BINS = 32
_ONES = np.ones(BINS)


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
    return min(max(np.int32(value * np.float32(BINS)), 0), BINS - 1)  # type: ignore[return-value]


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


def _mutual_information(fixed: Array, moving: Array, weight: Array, slope: Array) -> float:
    """Each moving value is spread over three bins, by a quadratic B-spline."""
    bins, joint = np.empty(len(fixed), np.uint32), np.full((BINS, BINS), 1e-3)
    _histogram(fixed, moving, weight, bins, slope, joint.ravel())
    by_row, by_column = joint @ _ONES, _ONES @ joint
    total = by_row.sum()
    gain = np.log(joint / by_column * (total / by_row)[:, None]).ravel()
    _slopes(bins, weight, (gain * ((BINS - 3) / total)).astype(np.float32), slope)
    return float(joint.ravel() @ gain / total)


@leaf
def _histogram(
    fixed: Array, moving: Array, weight: Array, bins: Array, offsets: Array, joint: Array
) -> None:
    """Also gives the first of each pair's three bins, and the pair's offset from the second."""
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    for n in range(len(fixed)):
        position = min(max(moving[n], zero), one) * np.float32(BINS - 3)
        column = min(np.uint32(np.int32(position + half)), np.uint32(BINS - 3))
        bins[n], offsets[n] = _fixed_bin(fixed[n]) * BINS + column, position - np.float32(column)
    for n in range(len(fixed)):
        own, t = bins[n], offsets[n]
        low, high = half * weight[n] * (half - t) ** 2, half * weight[n] * (half + t) ** 2
        joint[own] += low
        joint[own + 1] += weight[n] - low - high
        joint[own + 2] += high


@leaf
def _slopes(bins: Array, weight: Array, gain: Array, offsets: Array) -> None:
    half = np.float32(0.5)
    for n in range(len(bins)):
        low, middle, high = gain[bins[n]], gain[bins[n] + 1], gain[bins[n] + 2]
        offsets[n] = weight[n] * (half * (high - low) + offsets[n] * (low + high - middle - middle))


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
