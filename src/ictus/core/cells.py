"""Trilinear interpolation of a run of points, in two passes: find their cells, then read them.

The first pass vectorises, and serves any number of volumes on one grid.
"""

import numpy as np

from ictus.core.image import Array
from ictus.core.jit import inline, inner

RUN = 448  # points at a time, so that their cells stay in cache
# Rows of the first: a cell's first voxel, and the step to its next along each axis.
# Rows of the second: the share of that next voxel, and the point's `DEPTH`.
Cells = tuple[Array, Array]
DEPTH = 3  # how many voxels within the volume; negative outside it


@inline
def new_cells() -> Cells:
    return np.empty((4, RUN), np.uint32), np.empty((4, RUN), np.float32)


@inner
def locate(
    cells: Cells, shape: tuple[int, ...], to_voxels: Array, points: Array, start: int, count: int
) -> None:
    """For `count` of the (3, n) points. One beyond the volume takes the nearest cell."""
    first, depth = cells[0][0], cells[1][DEPTH]
    x, y, z = points[0, start:], points[1, start:], points[2, start:]
    for n in range(count):
        first[n], depth[n] = 0, 1
    strides = (shape[1] * shape[2], shape[2], 1)
    for axis in range(len(points)):
        steps, shares, row = cells[0][axis + 1], cells[1][axis], to_voxels[axis]
        a, b, c, d = row[0], row[1], row[2], row[3]
        stride, last = strides[axis], np.float32(shape[axis] - 1)
        for n in range(count):
            position = a * x[n] + b * y[n] + c * z[n] + d
            clamped = min(max(position, np.float32(0)), last)
            low = np.int32(clamped)
            # A NaN must not lead outside the volume.
            first[n] += min(np.uint32(low), np.uint32(last)) * np.uint32(stride)
            steps[n] = stride * ((position > 0) & (low < np.int32(last)))
            shares[n] = clamped - np.float32(low)
            to_face = min(position + np.float32(0.5), last + np.float32(0.4999) - position)
            depth[n] = min(depth[n], to_face)


@inner
def read(cells: Cells, flat: Array, out: Array) -> None:
    """The values at the first `len(out)` points, from a flattened volume."""
    voxels, shares = cells
    for n in range(len(out)):
        p, dx, dy, dz = voxels[0, n], voxels[1, n], voxels[2, n], voxels[3, n]
        u, v, w = shares[0, n], shares[1, n], shares[2, n]
        q, r, s = p + dy, p + dx, p + dx + dy
        a, b = flat[p] + w * (flat[p + dz] - flat[p]), flat[q] + w * (flat[q + dz] - flat[q])
        c, d = flat[r] + w * (flat[r + dz] - flat[r]), flat[s] + w * (flat[s + dz] - flat[s])
        a += v * (b - a)
        out[n] = a + u * (c + v * (d - c) - a)


@inner
def read_with_slopes(cells: Cells, flat: Array, out: Array, start: int, count: int) -> None:
    """Fill part of four rows: the value, and its derivative along each axis."""
    voxels, shares = cells
    value, by_x, by_y, by_z = out[0, start:], out[1, start:], out[2, start:], out[3, start:]
    for n in range(count):
        p, dx, dy, dz = voxels[0, n], voxels[1, n], voxels[2, n], voxels[3, n]
        u, v, w = shares[0, n], shares[1, n], shares[2, n]
        q, r, s = p + dy, p + dx, p + dx + dy
        da, db = flat[p + dz] - flat[p], flat[q + dz] - flat[q]
        dc, dd = flat[r + dz] - flat[r], flat[s + dz] - flat[s]
        a, b, c, d = flat[p] + w * da, flat[q] + w * db, flat[r] + w * dc, flat[s] + w * dd
        near, far = a + v * (b - a), c + v * (d - c)
        near_z, far_z = da + v * (db - da), dc + v * (dd - dc)
        value[n], by_x[n] = near + u * (far - near), far - near
        by_y[n], by_z[n] = b - a + u * (d - c - b + a), near_z + u * (far_z - near_z)
