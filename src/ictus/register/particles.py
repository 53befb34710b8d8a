"""Gathering from grids at points, and spreading onto them: each is the other's transpose.

Points are shaped (n, 3), in voxels of the grid; fields are shaped (3, x, y, z).
"""

import numpy as np

from ictus.core.image import Array
from ictus.core.interpolate import cell
from ictus.core.jit import Part, flat_portion, inline, leaf, parallel

Cell = tuple  # per axis: the two voxels round a point, and the share of the second


@inline
def _cell_of(volume: Array, x: float, y: float, z: float) -> Cell:
    i0, i1, u = cell(x, volume.shape[-3])
    j0, j1, v = cell(y, volume.shape[-2])
    k0, k1, w = cell(z, volume.shape[-1])
    return i0, i1, u, j0, j1, v, k0, k1, w


@inline
def _value_and_slopes(volume: Array, at: Cell) -> tuple[float, float, float, float]:
    i0, i1, u, j0, j1, v, k0, k1, w = at
    da, db = volume[i0, j0, k1] - volume[i0, j0, k0], volume[i0, j1, k1] - volume[i0, j1, k0]
    dc, dd = volume[i1, j0, k1] - volume[i1, j0, k0], volume[i1, j1, k1] - volume[i1, j1, k0]
    a, b = volume[i0, j0, k0] + w * da, volume[i0, j1, k0] + w * db
    c, d = volume[i1, j0, k0] + w * dc, volume[i1, j1, k0] + w * dd
    near, far = a + v * (b - a), c + v * (d - c)
    near_z, far_z = da + v * (db - da), dc + v * (dd - dc)
    return (
        near + u * (far - near),
        far - near,
        b - a + u * (d - c - b + a),
        near_z + u * (far_z - near_z),
    )


@parallel
def probe_volume(part: Part, volume: Array, points: Array, values: Array, slopes: Array) -> None:
    for n in flat_portion(part, len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        values[n], dx, dy, dz = _value_and_slopes(volume, _cell_of(volume, x, y, z))
        slopes[n, 0], slopes[n, 1], slopes[n, 2] = dx * (x > 0), dy * (y > 0), dz * (z > 0)


@parallel
def gather(part: Part, field: Array, points: Array, out: Array) -> None:
    fx, fy, fz = field[0], field[1], field[2]
    for n in flat_portion(part, len(points)):
        at = _cell_of(fx, points[n, 0], points[n, 1], points[n, 2])
        out[n, 0] = _value_and_slopes(fx, at)[0]
        out[n, 1] = _value_and_slopes(fy, at)[0]
        out[n, 2] = _value_and_slopes(fz, at)[0]


@parallel
def slope_along(part: Part, field: Array, points: Array, vectors: Array, out: Array) -> None:
    """The gradient, by each point, of its vector's dot product with the field."""
    fx, fy, fz = field[0], field[1], field[2]
    for n in flat_portion(part, len(points)):
        at = _cell_of(fx, points[n, 0], points[n, 1], points[n, 2])
        a, b, c = _value_and_slopes(fx, at), _value_and_slopes(fy, at), _value_and_slopes(fz, at)
        x, y, z = vectors[n, 0], vectors[n, 1], vectors[n, 2]
        out[n, 0] = (x * a[1] + y * b[1] + z * c[1]) * (points[n, 0] > 0)
        out[n, 1] = (x * a[2] + y * b[2] + z * c[2]) * (points[n, 1] > 0)
        out[n, 2] = (x * a[3] + y * b[3] + z * c[3]) * (points[n, 2] > 0)


@leaf
def spread(vectors: Array, points: Array, field: Array) -> None:
    """Add each vector to the eight voxels round its point."""
    one = np.float32(1)
    for n in range(len(points)):
        i0, i1, u, j0, j1, v, k0, k1, w = _cell_of(field, points[n, 0], points[n, 1], points[n, 2])
        a, b, c, d = (one - u) * (one - v), (one - u) * v, u * (one - v), u * v
        for axis in range(3):
            high = vectors[n, axis] * w
            low = vectors[n, axis] - high
            field[axis, i0, j0, k0] += a * low
            field[axis, i0, j0, k1] += a * high
            field[axis, i0, j1, k0] += b * low
            field[axis, i0, j1, k1] += b * high
            field[axis, i1, j0, k0] += c * low
            field[axis, i1, j0, k1] += c * high
            field[axis, i1, j1, k0] += d * low
            field[axis, i1, j1, k1] += d * high
