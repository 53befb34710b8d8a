"""Interpolation kernels. A volume reaches half a voxel beyond its outer voxel centres."""

import numpy as np

from ictus.core.cells import CELLS, RUN, Shape, depth, locate, moved, read, readable
from ictus.core.image import Array
from ictus.core.jit import Part, flat_portion, inline, parallel, parallel_leaf, portion, serial
from ictus.core.lanes import LANES, if_less, load, on_stack, store


@inline
def cell(position: float, size: int) -> tuple[np.uint64, np.uint64, np.float32]:
    """The two voxels round a position on one axis, and the share of the second."""
    clamped = min(max(np.float32(position), np.float32(0)), np.float32(size - 1))
    low = np.int32(clamped)
    # Unsigned indices spare Numba its test for negative ones.
    return np.uint64(low), np.uint64(min(low + 1, size - 1)), clamped - np.float32(low)  # type: ignore[arg-type]


@inline
def through(matrix: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z + matrix[0, 3],
        matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z + matrix[1, 3],
        matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z + matrix[2, 3],
    )


@inline
def within(volume: Array, x: float, y: float, z: float) -> bool:
    nx, ny, nz = volume.shape
    return min(x, y, z) >= -0.5 and x < nx - 0.5 and y < ny - 0.5 and z < nz - 0.5


def sample_linear(volume: Array, to_voxels: Array, points: Array, out: Array) -> None:
    """Add to `out` the values at those of the (3, n) points that lie within the volume."""
    displace(volume[None], to_voxels, points, out[None])


def displace(field: Array, to_voxels: Array, points: Array, out: Array) -> None:
    """As `sample_linear`, for each row of `out` and each part of a (parts, x, y, z) field."""
    _add_samples(readable(field), field.shape[1:], to_voxels.astype(np.float32), points, out)


@parallel_leaf
def _add_samples(
    part: Part, flat: Array, shape: Shape, to_voxels: Array, points: Array, out: Array
) -> None:
    cells, size = on_stack(CELLS), shape[0] * shape[1] * shape[2]
    for run in portion(part, -(-points.shape[1] // RUN)):
        start = run * RUN
        x, y, z = points[0, start:], points[1, start:], points[2, start:]
        for n in range(0, min(RUN, len(x)), LANES):
            locate(cells, n, shape, moved(to_voxels, load(x, n), load(y, n), load(z, n)))
        for row in range(len(out)):
            sums = out[row, start:]
            for n in range(0, min(RUN, len(x)), LANES):
                values = read(cells, n, shape, flat, row * size)
                store(sums, n, load(sums, n) + if_less(depth(cells, n), 0.0, 0.0, values))


@parallel
def sample_labels(part: Part, volume: Array, to_voxels: Array, points: Array, out: Array) -> None:
    """Like `sample_linear`, but each point takes the label with the most trilinear weight."""
    for n in flat_portion(part, points.shape[1]):
        x, y, z = through(to_voxels, points[0, n], points[1, n], points[2, n])
        if within(volume, x, y, z):
            out[n] = _vote(volume, x, y, z)


@inline
def _vote(volume: Array, x: float, y: float, z: float) -> int:
    i0, i1, u = cell(x, volume.shape[0])
    j0, j1, v = cell(y, volume.shape[1])
    k0, k1, w = cell(z, volume.shape[2])
    labels = (
        volume[i0, j0, k0], volume[i0, j0, k1], volume[i0, j1, k0], volume[i0, j1, k1],
        volume[i1, j0, k0], volume[i1, j0, k1], volume[i1, j1, k0], volume[i1, j1, k1],
    )  # fmt: skip
    d = u * v
    a, b, c = np.float32(1) - u - v + d, v - d, u - d
    weights = (a - a * w, a * w, b - b * w, b * w, c - c * w, c * w, d - d * w, d * w)
    winner, most = labels[0], -1.0
    for label in labels:
        votes = 0.0
        for corner in range(8):
            votes += weights[corner] * (labels[corner] == label)
        if votes > most:
            winner, most = label, votes
        if most > 0.5:
            break
    return winner


@serial
def spline_weights(position: float) -> tuple[int, tuple[float, float, float, float]]:
    """The first of the four coefficients under a cubic B-spline, and their weights."""
    low = np.floor(position)
    t = np.float32(position - low)
    s, sixth, two_thirds, half = (
        np.float32(1) - t,
        np.float32(1 / 6),
        np.float32(2 / 3),
        np.float32(0.5),
    )
    inner = (two_thirds - t * t + half * t * t * t, two_thirds - s * s + half * s * s * s)
    return int(low) - 1, (sixth * s * s * s, inner[0], inner[1], sixth * t * t * t)  # type: ignore[return-value]


@parallel
def sample_cubic(
    part: Part, coefficients: Array, to_voxels: Array, points: Array, out: Array
) -> None:
    """Like `sample_linear`, from B-spline coefficients that have two more voxels on every side."""
    volume = coefficients[2:-2, 2:-2, 2:-2]
    for n in flat_portion(part, points.shape[1]):
        x, y, z = through(to_voxels, points[0, n], points[1, n], points[2, n])
        if within(volume, x, y, z):
            out[n] = _tricubic(coefficients, x + 2, y + 2, z + 2)


@serial
def _tricubic(coefficients: Array, x: float, y: float, z: float) -> float:
    i, along_x = spline_weights(x)
    j, along_y = spline_weights(y)
    k, (a, b, c, d) = spline_weights(z)
    _, ny, nz = coefficients.shape
    flat, one = coefficients.ravel(), np.uint64(1)
    total = np.float32(0)
    for p in range(4):
        for q in range(4):
            n = np.uint64(((i + p) * ny + j + q) * nz + k)
            row = a * flat[n] + b * flat[n + one] + c * flat[n + one + one]
            total += along_x[p] * along_y[q] * (row + d * flat[n + one + one + one])
    return total  # type: ignore[return-value]
