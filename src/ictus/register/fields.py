"""Displacement fields in voxel units, shaped (3, x, y, z): determinant, unfolding, inverse."""

import numpy as np
from scipy.ndimage import find_objects

from ictus.core.filters import blur
from ictus.core.image import Array, Grid, Image, bounding_box
from ictus.core.interpolate import through, trilinear, within
from ictus.core.jit import parallel, prange
from ictus.core.morphology import components
from ictus.core.resample import resample

LEAST_DETERMINANT = 0.05


def refined(field: Array, coarse: Grid, fine: Grid) -> Array:
    """The same displacements on a finer grid with the same axes."""
    scale = np.float32(coarse.spacing[0] / fine.spacing[0])
    return np.stack([resample(Image(part * scale, coarse.affine), fine).data for part in field])


def unfold(field: Array) -> None:
    """Smooth the field, in place, only where it is close to folding."""
    for _ in range(40):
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


@parallel
def determinant(field: Array, worst_case: bool) -> Array:
    """The Jacobian determinant by central differences.

    With `worst_case`, the least of that and of the forward and backward ones, which also see
    folds one voxel wide.
    """
    _, nx, ny, nz = field.shape
    out = np.ones((nx, ny, nz), np.float32)
    one = np.float32(1)
    for i in prange(1, nx - 1):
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
    return out


@parallel
def invert(field: Array) -> Array:
    """Solve v(y) + u(y + v(y)) = 0 by damped iteration, starting from the previous voxel's v."""
    _, nx, ny, nz = field.shape
    ux, uy, uz = field[0], field[1], field[2]
    out = np.empty_like(field)
    for i in prange(nx):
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
    return out


@parallel
def pull(volume: Array, to_voxels: Array, field: Array, out: Array, seen: Array) -> None:
    """Sample `volume` at each displaced voxel; `seen` is 0 where that lies outside it."""
    _, nx, ny, nz = field.shape
    for i in prange(nx):
        for j in range(ny):
            for k in range(nz):
                x, y, z = through(
                    to_voxels,
                    np.float32(i) + field[0, i, j, k],
                    np.float32(j) + field[1, i, j, k],
                    np.float32(k) + field[2, i, j, k],
                )
                out[i, j, k] = trilinear(volume, x, y, z)
                seen[i, j, k] = within(volume, x, y, z)


@parallel
def advance(field: Array, step: Array, out: Array) -> None:
    """The field after a small `step`, composed to first order; zero on the grid's faces."""
    _, nx, ny, nz = field.shape
    half = np.float32(0.5)
    for i in prange(nx):
        for j in range(ny):
            for axis in range(3):
                row = out[axis, i, j]
                if i == 0 or j == 0 or i == nx - 1 or j == ny - 1:
                    row[:] = 0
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
    missed, change, seen = np.empty_like(field), np.empty_like(field), np.empty_like(field[0])
    for axis in range(3):
        pull(inverse[axis], identity, field, missed[axis], seen)
    missed += field
    for axis in range(3):
        pull(missed[axis], identity, inverse, change[axis], seen)
    change *= np.float32(0.7)
    return inverse - change
