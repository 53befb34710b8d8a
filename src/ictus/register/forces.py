"""What pulls on each voxel of the warped image: local correlation, or mutual information.

A force gives, per voxel, the change of intensity that would improve the match (`demand`) and
how much that counts (`trust`), which together make a Gauss-Newton step.
"""

import numpy as np

from ictus.core.choices import Metric
from ictus.core.filters import convolve
from ictus.core.image import Array
from ictus.core.jit import Part, flat_portion, parallel, parallel_leaf, portion
from ictus.core.lanes import LANES, load, store
from ictus.register.cost import similarity

# Local variance, of intensities in 0..1, below which a window holds only noise.
_NOISE_VARIANCE = 1e-4
_RESIDUAL_VARIANCE = 1e-2


class LocalCorrelation:
    """Squared correlation, where positive, in a weighted window round each voxel (Avants 2008)."""

    def __init__(self, fixed: Array, weight: Array, radius: int) -> None:
        self.taps = np.full(radius + 1, 1 / (2 * radius + 1), np.float32)
        self.fixed, self.weight = fixed, weight
        self.per_weight = 1 / np.maximum(self._window(weight), 1e-3)
        self.mean = self._window(weight * fixed) * self.per_weight
        self.variance = self._window(weight * fixed * fixed) * self.per_weight - self.mean**2

    def _window(self, volume: Array, out: Array | None = None) -> Array:
        out = np.empty_like(volume) if out is None else out
        convolve(volume, self.taps, self.taps, self.taps, out)
        return out

    def __call__(self, warped: Array, seen: Array, scratch: Array) -> tuple[Array, Array]:
        flat = scratch.reshape(len(scratch), -1)
        _products(self.fixed.ravel(), warped.ravel(), self.weight.ravel(), *flat[:3])
        for source in (2, 1, 0):
            self._window(scratch[source], scratch[source + 1])
        constants = (self.fixed, self.weight, self.per_weight, self.mean, self.variance)
        _correlation_force(
            *(a.ravel() for a in (*constants, warped, seen)), *flat, np.float32(_NOISE_VARIANCE)
        )
        return scratch[0], scratch[1]


class JointHistogram:
    """The derivative of a whole-image metric, such as mutual information, by each voxel."""

    def __init__(self, fixed: Array, weight: Array, metric: Metric) -> None:
        self.fixed, self.weight, self.metric = fixed, weight, metric

    def __call__(self, warped: Array, seen: Array, scratch: Array) -> tuple[Array, Array]:
        weight = self.weight * seen
        if self.metric is Metric.SQUARED_DIFFERENCE:
            scratch[1] = weight / _RESIDUAL_VARIANCE
            scratch[0] = scratch[1] * (self.fixed - warped)
            return scratch[0], scratch[1]
        _, slope = similarity(self.metric, self.fixed.ravel(), warped.ravel(), weight.ravel())
        scratch[0] = slope.reshape(warped.shape) * weight.sum()
        # For a log likelihood, the mean squared slope is the curvature.
        scratch[1] = weight * np.mean(scratch[0][self.fixed > 0.05] ** 2)
        return scratch[0], scratch[1]


@parallel
def _products(
    part: Part,
    fixed: Array,
    warped: Array,
    weight: Array,
    first: Array,
    second: Array,
    mixed: Array,
) -> None:
    for n in flat_portion(part, len(fixed)):
        weighted = weight[n] * warped[n]
        first[n], second[n], mixed[n] = weighted, weighted * warped[n], weighted * fixed[n]


@parallel
def _correlation_force(
    part: Part,
    fixed: Array,
    weight: Array,
    per_weight: Array,
    mean_f: Array,
    var_f: Array,
    warped: Array,
    seen: Array,
    demand: Array,
    first: Array,
    second: Array,
    mixed: Array,
    floor: float,
) -> None:
    for n in flat_portion(part, len(fixed)):
        mean_m = first[n] * per_weight[n]
        var_m = second[n] * per_weight[n] - mean_m * mean_m + floor
        covariance = mixed[n] * per_weight[n] - mean_m * mean_f[n]
        gain = max(covariance, np.float32(0)) / var_m
        scale = weight[n] * seen[n] * gain / (var_f[n] + floor)
        demand[n] = scale * (fixed[n] - mean_f[n] - gain * (warped[n] - mean_m))
        first[n] = scale * gain


def accumulate(warped: Array, demand: Array, trust: Array, first: bool, out: Array) -> None:
    """Add one channel's gradient (three rows of `out`) and curvature (the fourth)."""
    flats = (own.reshape(-1) for own in (warped, demand, trust))
    _accumulate(*flats, warped.shape, first, out.reshape(4, -1))


@parallel_leaf
def _accumulate(
    part: Part,
    warped: Array,
    demand: Array,
    trust: Array,
    shape: tuple[int, ...],
    first: bool,
    out: Array,
) -> None:
    nx, ny, nz = shape
    for i in portion(part, nx):
        x1, x0 = ny * nz * (i < nx - 1), ny * nz * (i > 0)
        for j in range(ny):
            y1, y0, start = nz * (j < ny - 1), nz * (j > 0), (i * ny + j) * nz
            end = start + nz - 1
            for n in range(start + 1, end, LANES):
                x = 0.5 * (load(warped, n + x1) - load(warped, n - x0))
                y = 0.5 * (load(warped, n + y1) - load(warped, n - y0))
                z = 0.5 * (load(warped, n + 1) - load(warped, n - 1))
                wanted = load(demand, n)
                pulls = (
                    wanted * x,
                    wanted * y,
                    wanted * z,
                    load(trust, n) * (x * x + y * y + z * z),
                )
                for row in range(4):
                    store(
                        out[row, :end], n, pulls[row] if first else pulls[row] + load(out[row], n)
                    )
            for row in range(4):
                out[row, start] = out[row, end] = 0


@parallel
def update_step(
    part: Part,
    pull: Array,
    sx: Array,
    sy: Array,
    sz: Array,
    rate: float,
    damping: float,
    momentum: float,
    longest: float,
) -> None:
    """A damped Gauss-Newton step with momentum, no longer than `longest` voxels."""
    gx, gy, gz, curvature = pull[0], pull[1], pull[2], pull[3]
    for n in flat_portion(part, len(gx)):
        scale = rate / (curvature[n] + damping)
        x = momentum * sx[n] + scale * gx[n]
        y = momentum * sy[n] + scale * gy[n]
        z = momentum * sz[n] + scale * gz[n]
        shrink = longest / np.sqrt(max(x * x + y * y + z * z, longest * longest))
        sx[n], sy[n], sz[n] = shrink * x, shrink * y, shrink * z
