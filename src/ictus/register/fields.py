"""Displacement fields in voxel units, shaped (3, x, y, z): determinant, unfolding, inverse."""

import numpy as np
from scipy.ndimage import find_objects

from ictus.core.cells import DEPTH, RUN, locate, new_cells, read
from ictus.core.filters import blur
from ictus.core.image import Array, Grid, Image, bounding_box
from ictus.core.interpolate import trilinear
from ictus.core.jit import Part, parallel, portion, serial
from ictus.core.morphology import components
from ictus.core.resample import resample
from ictus.core.transform import Transform, Warp

LEAST_DETERMINANT = 0.05
_HARMLESS_STEP = 0.5  # voxels


def refined(field: Array, coarse: Grid, fine: Grid) -> Array:
    """The same displacements on a finer grid with the same axes."""
    scale = np.float32(coarse.spacing[0] / fine.spacing[0])
    return np.stack([resample(Image(part * scale, coarse.affine), fine).data for part in field])


def beyond_linear(moving_to_fixed: Transform, grid: Grid) -> Array:
    """The field on a fixed grid that, followed by the transform's affine, undoes the transform."""
    if moving_to_fixed.is_linear:
        return np.zeros((3, *grid.shape), np.float32)
    back = moving_to_fixed.inverse()
    to_voxels = Transform.from_matrix(np.linalg.inv(back.matrix @ grid.affine))
    field = back.then(to_voxels).move_coordinates(grid.coordinates())
    for part, index in zip(field, np.indices(grid.shape, np.float32, sparse=True), strict=True):
        part -= index
    return field


def as_warp(field: Array, grid: Grid) -> Warp:
    """The field, which leads from fixed voxels to moving ones, as a moving-to-fixed step."""
    # A warp is zero beyond its grid. It would tear at a face that has moved, so it fades out there.
    at_faces = max(np.abs(field.take([0, -1], axis)).max() for axis in (1, 2, 3))
    if at_faces > _HARMLESS_STEP:
        margin = int(np.ceil(3 * at_faces))
        field = np.pad(field, [(0, 0), *[(margin, margin)] * 3], "linear_ramp")
        grid = grid.padded(margin)
        unfold(field)
    to_mm = grid.affine[:3, :3].astype(np.float32)
    return Warp(
        np.tensordot(to_mm, balanced_inverse(field), 1), np.tensordot(to_mm, field, 1), grid
    )


def unfold(field: Array) -> None:
    """Open, in place, the cells that are close to folding; smooth the field where that fails."""
    for attempt in range(60):
        if attempt < 4:
            _prise_open(field, np.flatnonzero(determinant(field, True) < LEAST_DETERMINANT))
        tight = determinant(field, True) < LEAST_DETERMINANT
        if not tight.any():
            return
        region = bounding_box(tight)
        for part in find_objects(components(tight[region])[0]):
            box = tuple(
                slice(max(outer.start + inner.start - 4, 0), outer.start + inner.stop + 4)
                for outer, inner in zip(region, part, strict=True)
            )
            share = np.minimum(12 * blur(tight[box], 1.0), 1)
            for component in field:
                component[box] += share * (blur(component[box], 1.0) - component[box])


@serial
def _prise_open(field: Array, tight: Array) -> None:
    """Move the corners of each tight cell by the least that opens it, then look at its neighbours."""
    _, nx, ny, nz = field.shape
    flat, strides = field.reshape(3, -1), (ny * nz, nz, 1)
    edges, slopes = np.empty((3, 3)), np.empty((4, 3))
    seen, pending = np.zeros(nx * ny * nz, np.uint8), [voxel for voxel in tight]
    for sweep in range(1, 60):
        current, pending = pending, pending[:0]
        for voxel in current:
            i, j, k = voxel // strides[0], voxel // nz % ny, voxel % nz
            if min(i, j, k, nx - 1 - i, ny - 1 - j, nz - 1 - k) < 1:
                continue
            moved = False
            for up, down in ((1, 0), (0, 1), (1, 1)):
                for a in range(3):
                    for c in range(3):
                        rise = flat[c, voxel + up * strides[a]] - flat[c, voxel - down * strides[a]]
                        edges[a, c] = (a == c) + rise / (up + down)
                volume = squares = 0.0
                for c in range(3):
                    d, e = (c + 1) % 3, (c + 2) % 3
                    for a in range(3):
                        b, f = (a + 1) % 3, (a + 2) % 3
                        slopes[a, c] = edges[b, d] * edges[f, e] - edges[b, e] * edges[f, d]
                        squares += slopes[a, c] ** 2
                    volume += edges[0, c] * slopes[0, c]
                    squares += (slopes[0, c] + slopes[1, c] + slopes[2, c]) ** 2
                if volume < 1.1 * LEAST_DETERMINANT:
                    moved = True
                    push = min(
                        (2 * LEAST_DETERMINANT - volume) / (squares + 1e-9),
                        0.3 / np.sqrt(squares + 1e-9),
                    )
                    for a in range(3):
                        for c in range(3):
                            flat[c, voxel + up * strides[a]] += push * slopes[a, c]
                            flat[c, voxel - down * strides[a]] -= push * slopes[a, c]
            if moved:
                for a in range(3):
                    for b in range(3):
                        for p in range(-1, 2):
                            for q in range(-1, 2):
                                other = voxel + p * strides[a] + q * strides[b]
                                if 0 <= other < len(seen) and seen[other] != sweep:
                                    seen[other] = sweep
                                    pending.append(other)


def determinant(field: Array, worst_case: bool) -> Array:
    """The Jacobian determinant by central differences.

    With `worst_case`, the least of that and of the forward and backward ones, which also see
    folds one voxel wide.
    """
    out = np.ones(field.shape[1:], np.float32)
    _determinant(field, worst_case, out)
    return out


@parallel
def _determinant(part: Part, field: Array, worst_case: bool, out: Array) -> None:
    _, nx, ny, nz = field.shape
    one = np.float32(1)
    for inner in portion(part, nx - 2):
        i = inner + 1
        for j in range(1, ny - 1):
            row = out[i, j, 1:]
            for scheme in range(3 if worst_case else 1):
                up, down = int(scheme != 2), int(scheme != 1)
                h = np.float32(1 / (up + down))
                x1, x0 = field[:, i + up, j, 1:], field[:, i - down, j, 1:]
                y1, y0 = field[:, i, j + up, 1:], field[:, i, j - down, 1:]
                z1, z0 = field[:, i, j, 1 + up :], field[:, i, j, 1 - down :]
                for k in range(nz - 2):
                    a, b = one + h * (x1[0, k] - x0[0, k]), h * (y1[0, k] - y0[0, k])
                    c, d = h * (z1[0, k] - z0[0, k]), h * (x1[1, k] - x0[1, k])
                    e, f = one + h * (y1[1, k] - y0[1, k]), h * (z1[1, k] - z0[1, k])
                    g, m = h * (x1[2, k] - x0[2, k]), h * (y1[2, k] - y0[2, k])
                    n = one + h * (z1[2, k] - z0[2, k])
                    value = a * (e * n - f * m) - b * (d * n - f * g) + c * (d * m - e * g)
                    row[k] = value if scheme == 0 else min(row[k], value)


def invert(field: Array) -> Array:
    out = np.empty_like(field)
    _invert(field, out)
    return out


@parallel
def _invert(part: Part, field: Array, out: Array) -> None:
    """Solve v(y) + u(y + v(y)) = 0 by damped iteration, starting from the previous voxel's v."""
    _, nx, ny, nz = field.shape
    ux, uy, uz = field[0], field[1], field[2]
    for i in portion(part, nx):
        for j in range(ny):
            vx = vy = vz = np.float32(0)
            for k in range(nz):
                rate, last = np.float32(1), np.float32(1e9)
                for _ in range(200):
                    x, y, z = np.float32(i) + vx, np.float32(j) + vy, np.float32(k) + vz
                    ex = vx + trilinear(ux, x, y, z)
                    ey = vy + trilinear(uy, x, y, z)
                    ez = vz + trilinear(uz, x, y, z)
                    error = ex * ex + ey * ey + ez * ez
                    if error > np.float32(0.8) * last:
                        rate = max(np.float32(0.6) * rate, np.float32(0.2))
                    vx, vy, vz, last = vx - rate * ex, vy - rate * ey, vz - rate * ez, error
                    if error < 4e-4:
                        break
                out[0, i, j, k], out[1, i, j, k], out[2, i, j, k] = vx, vy, vz


@parallel
def pull(
    part: Part, volume: Array, to_voxels: Array, field: Array, out: Array, seen: Array
) -> None:
    """Sample `volume` at each displaced voxel; `seen` is 0 where that lies outside it."""
    _, nx, ny, nz = field.shape
    cells, points = new_cells(), np.empty((3, ny * nz), np.float32)
    flat, depth = volume.reshape(-1), cells[1][DEPTH]
    for i in portion(part, nx):
        for j in range(ny):
            for axis in range(3):
                shifts, row = field[axis, i, j], points[axis, j * nz :]
                first, rise = np.float32((i, j, 0)[axis]), np.float32(axis == 2)
                for k in range(nz):
                    row[k] = first + rise * np.float32(np.int32(k)) + shifts[k]
        for start in range(0, ny * nz, RUN):
            count = min(RUN, ny * nz - start)
            locate(cells, volume.shape, to_voxels, points, start, count)
            read(cells, flat, out[i].reshape(-1)[start : start + count])
            inside = seen[i].reshape(-1)[start:]
            for n in range(count):
                inside[n] = depth[n] >= 0


@parallel
def advance(part: Part, field: Array, step: Array, out: Array) -> None:
    """The field after a small `step`, composed to first order; zero on the grid's faces."""
    _, nx, ny, nz = field.shape
    half = np.float32(0.5)
    for i in portion(part, nx):
        for j in range(ny):
            for axis in range(3):
                row = out[axis, i, j]
                if i == 0 or j == 0 or i == nx - 1 or j == ny - 1:
                    for k in range(nz):
                        row[k] = 0
                    continue
                row[0] = row[nz - 1] = 0
                inner, here, own = row[1:], field[axis, i, j], step[axis, i, j, 1:]
                centre, ahead = here[1:], here[2:]
                x1, x0 = field[axis, i + 1, j, 1:], field[axis, i - 1, j, 1:]
                y1, y0 = field[axis, i, j + 1, 1:], field[axis, i, j - 1, 1:]
                sx, sy, sz = step[0, i, j, 1:], step[1, i, j, 1:], step[2, i, j, 1:]
                for k in range(nz - 2):
                    drift = sx[k] * (x1[k] - x0[k]) + sy[k] * (y1[k] - y0[k])
                    inner[k] = centre[k] + own[k] + half * (drift + sz[k] * (ahead[k] - here[k]))


def balanced_inverse(field: Array) -> Array:
    """An inverse that errs little in both directions.

    `invert` is exact at its own voxels, but interpolation between them is not; most of what a
    round trip from the other side then misses is taken out.
    """
    inverse, identity = invert(field), np.eye(4, dtype=np.float32)
    missed, (change, seen) = np.empty_like(field), np.empty((2, *field.shape[1:]), np.float32)
    for axis in range(3):
        pull(inverse[axis], identity, field, missed[axis], seen)
    missed += field
    for axis in range(3):
        pull(missed[axis], identity, inverse, change, seen)
        np.multiply(change, np.float32(0.7), out=missed[axis])
    inverse -= missed
    return inverse
