"""Interpolation of a run of points, in two passes: find their cells, then read them.

Each function takes sixteen points, from the run's `n`th on. In one pass, a core would spend most of
its time waiting for the addresses. The cells serve any number of volumes on one grid.
"""

import numpy as np

from ictus.core.image import Array
from ictus.core.jit import inner
from ictus.core.lanes import (
    Lanes,
    filled,
    flat_indices,
    greater,
    if_less,
    lesser,
    load_pairs,
    load_whole,
    store,
    truncated,
)

RUN = 256
# Cells are `on_stack(CELLS)`: a run each of first voxels, shares of the next along x, y, z, and depths.
CELLS = 5 * RUN
Shape = tuple[int, ...]
Points = tuple[Lanes, Lanes, Lanes]


def readable(volumes: Array) -> Array:
    """Flat, as `read` takes them. It always reads the next voxel along z, which one slice lacks."""
    flat = np.ascontiguousarray(volumes, np.float32).reshape(-1)
    return np.append(flat, np.float32(0)) if volumes.shape[-1] == 1 else flat


@inner
def moved(matrix: Array, x: Lanes, y: Lanes, z: Lanes) -> Points:
    return (
        matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z + matrix[0, 3],
        matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z + matrix[1, 3],
        matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z + matrix[2, 3],
    )


@inner
def locate(cells: Array, n: int, shape: Shape, points: Points) -> None:
    """A point beyond the volume takes the nearest cell."""
    (nx, ny, nz), (x, y, z) = shape, points
    (i, u), (j, v), (k, w) = _cell(x, nx), _cell(y, ny), _cell(z, nz)
    store(cells, n, flat_indices(i, j, k, ny, nz))
    store(cells, RUN + n, u)
    store(cells, 2 * RUN + n, v)
    store(cells, 3 * RUN + n, w)
    above = lesser(lesser(nx - 0.5001 - x, ny - 0.5001 - y), nz - 0.5001 - z)
    store(cells, 4 * RUN + n, lesser(lesser(lesser(x, y), z) + 0.5, above))


@inner
def depth(cells: Array, n: int) -> Lanes:
    """How many voxels within the volume the points lie; negative outside it."""
    return load_whole(cells, 4 * RUN + n)


@inner
def read(cells: Array, n: int, shape: Shape, flat: Array, start: int) -> Lanes:
    """From the volume that begins at `start`."""
    (a, b, c, d), (u, v, w) = _corners(cells, n, shape, flat, start), _shares(cells, n)
    near = _between((_between(a, w), _between(b, w)), v)
    far = _between((_between(c, w), _between(d, w)), v)
    return _between((near, far), u)


@inner
def read_with_slopes(
    cells: Array, n: int, shape: Shape, flat: Array, start: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The value, and the cell's slope along each axis; see `varies`."""
    (a, da), (b, db), (c, dc), (d, dd) = _corners(cells, n, shape, flat, start)
    u, v, w = _shares(cells, n)
    da, db, dc, dd = da - a, db - b, dc - c, dd - d
    a, b, c, d = a + w * da, b + w * db, c + w * dc, d + w * dd
    near, far = a + v * (b - a), c + v * (d - c)
    near_z, far_z = da + v * (db - da), dc + v * (dd - dc)
    by_y = b - a + u * (d - c - b + a)
    return near + u * (far - near), far - near, by_y, near_z + u * (far_z - near_z)


@inner
def read_cubic(cells: Array, n: int, shape: Shape, flat: Array) -> Lanes:
    """From B-spline coefficients. The caller vouches for one more voxel on each side of the cells."""
    u, v, w = _shares(cells, n)
    along_x, along_y, along_z = _spline_weights(u), _spline_weights(v), _spline_weights(w)
    total = filled(0)
    for i in range(4):
        for j in range(4):
            start = ((i - 1) * shape[1] + j - 1) * shape[2] - 1
            (a, b), (c, d) = (
                load_pairs(flat, start, cells, n),
                load_pairs(flat, start + 2, cells, n),
            )
            row = along_z[0] * a + along_z[1] * b + along_z[2] * c + along_z[3] * d
            total += along_x[i] * along_y[j] * row
    return total


@inner
def varies(position: Lanes, size: int) -> Lanes:
    """1 between an axis's outer voxels. Beyond them nothing changes, and it is 0."""
    return if_less(0.0, lesser(position, size - 1 - position), 1.0, 0.0)


@inner
def _corners(cells: Array, n: int, shape: Shape, flat: Array, start: int) -> tuple:
    nx, ny, nz = shape
    dx, dy = ny * nz * (nx > 1), nz * (ny > 1)
    return (
        load_pairs(flat, start, cells, n),
        load_pairs(flat, start + dy, cells, n),
        load_pairs(flat, start + dx, cells, n),
        load_pairs(flat, start + dx + dy, cells, n),
    )


@inner
def _shares(cells: Array, n: int) -> Points:
    return (
        load_whole(cells, RUN + n),
        load_whole(cells, 2 * RUN + n),
        load_whole(cells, 3 * RUN + n),
    )


@inner
def _spline_weights(t: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    s = 1 - t
    second, third = 2 / 3 - t * t * (1 - 0.5 * t), 2 / 3 - s * s * (1 - 0.5 * s)
    return s * s * s * (1 / 6), second, third, t * t * t * (1 / 6)


@inner
def _cell(position: Lanes, size: int) -> tuple[Lanes, Lanes]:
    clamped = lesser(greater(position, 0.0), size - 1)  # a NaN too ends within the volume
    low = lesser(truncated(clamped), max(size - 2, 0))
    return low, clamped - low


@inner
def _between(ends: tuple[Lanes, Lanes], share: Lanes) -> Lanes:
    """Exact at both ends."""
    return if_less(share, 1.0, ends[0] + share * (ends[1] - ends[0]), ends[1])
