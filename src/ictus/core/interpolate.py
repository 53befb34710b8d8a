"""Interpolation kernels. A volume reaches half a voxel beyond its outer voxel centres."""

import numpy as np

from ictus.core.cells import CELLS, RUN, Shape, depth, locate, moved, read, read_cubic, readable
from ictus.core.image import Array
from ictus.core.jit import Part, flat_portion, inline, inner, parallel, parallel_leaf, portion
from ictus.core.lanes import LANES, Lanes, greater, if_less, lesser, load, on_stack, store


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


def sample_cubic(coefficients: Array, to_voxels: Array, points: Array, out: Array) -> None:
    """Like `sample_linear`, from B-spline coefficients that have two more voxels on every side."""
    to_padded = np.array(to_voxels, np.float32)
    to_padded[:3, 3] += 2
    points = np.ascontiguousarray(points, np.float32)
    _add_cubic(readable(coefficients), coefficients.shape, to_padded, points, out)


@parallel_leaf
def _add_cubic(
    part: Part, flat: Array, shape: Shape, to_voxels: Array, points: Array, out: Array
) -> None:
    cells = on_stack(CELLS)
    for run in portion(part, -(-points.shape[1] // LANES)):
        n = run * LANES
        x, y, z = moved(to_voxels, load(points[0], n), load(points[1], n), load(points[2], n))
        locate(cells, 0, shape, (_held(x, shape[0]), _held(y, shape[1]), _held(z, shape[2])))
        values = if_less(depth(cells, 0), 2.0, 0.0, read_cubic(cells, 0, shape, flat))
        store(out, n, load(out, n) + values)


@inner
def _held(position: Lanes, size: int) -> Lanes:
    """Where all four coefficients exist. What is moved there still lies outside the volume."""
    return lesser(greater(position, 1.25), size - 2.25)
