"""Displacement fields in voxel units, shaped (3, x, y, z): determinant, unfolding, inverse."""

import numpy as np
from scipy.ndimage import find_objects

from ictus.core.cells import CELLS, RUN, Points, Shape, depth, locate, moved, read, readable
from ictus.core.filters import blur
from ictus.core.image import Array, Grid, Image, bounding_box
from ictus.core.jit import Part, inner, parallel_leaf, portion, serial
from ictus.core.lanes import (
    LANES,
    any_positive,
    counting,
    filled,
    greater,
    if_less,
    lesser,
    load,
    on_stack,
    store,
    truncated,
)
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
        tight = determinant(field, True) < LEAST_DETERMINANT
        if attempt < 4 and tight.any():
            _prise_open(field, np.flatnonzero(tight))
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
    _determinant(field.reshape(3, -1), out.shape, worst_case, out.reshape(-1))
    return out


@parallel_leaf
def _determinant(part: Part, field: Array, shape: Shape, worst_case: bool, out: Array) -> None:
    nx, ny, nz = shape
    x, y, z = field[0], field[1], field[2]
    for before in portion(part, nx - 2):
        for j in range(1, ny - 1):
            first = ((before + 1) * ny + j) * nz
            row = out[: first + nz - 1]
            for n in range(first + 1, len(row), LANES):
                least = filled(np.inf)
                for scheme in range(3 if worst_case else 1):
                    up, down = int(scheme != 2), int(scheme != 1)
                    a, b, c = _slopes(x, n, up, down, shape)
                    d, e, f = _slopes(y, n, up, down, shape)
                    g, h, i = _slopes(z, n, up, down, shape)
                    a, e, i = a + 1.0, e + 1.0, i + 1.0
                    least = lesser(
                        least, a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
                    )
                store(row, n, least)


@inner
def _slopes(flat: Array, n: int, up: int, down: int, shape: Shape) -> Points:
    """Along each axis, between the voxels so far `up` and `down` from these."""
    by_x, by_y, scale = shape[1] * shape[2], shape[2], 0.5 if up == down else 1.0
    return (
        scale * (load(flat, n + up * by_x) - load(flat, n - down * by_x)),
        scale * (load(flat, n + up * by_y) - load(flat, n - down * by_y)),
        scale * (load(flat, n + up) - load(flat, n - down)),
    )


def invert(field: Array) -> Array:
    out = np.empty(field.shape, np.float32)
    _invert(readable(field), field.shape[1:], out)
    return out


@parallel_leaf
def _invert(part: Part, field: Array, shape: Shape, out: Array) -> None:
    """Solve v(y) + u(y + v(y)) = 0 by damped iteration, starting from the previous row's v."""
    nx, ny, nz = shape
    cells, size = on_stack(CELLS), nx * ny * nz
    for i in portion(part, nx):
        for k in range(0, nz, LANES):
            vx = vy = vz = filled(0)
            z = lesser(counting() + k, nz - 1)
            for j in range(ny):
                rate, last = filled(1), filled(1e9)
                for _ in range(200):
                    locate(cells, 0, shape, (i + vx, j + vy, z + vz))
                    ex = vx + read(cells, 0, shape, field, 0)
                    ey = vy + read(cells, 0, shape, field, size)
                    ez = vz + read(cells, 0, shape, field, 2 * size)
                    error = ex * ex + ey * ey + ez * ez
                    rate = if_less(0.8 * last, error, lesser(greater(0.6 * rate, 0.2), rate), rate)
                    vx, vy, vz, last = vx - rate * ex, vy - rate * ey, vz - rate * ez, error
                    rate = if_less(error, 4e-4, 0.0, rate)
                    if not any_positive(rate):
                        break
                store(out[0, i, j], k, vx)
                store(out[1, i, j], k, vy)
                store(out[2, i, j], k, vz)


def pull(volume: Array, to_voxels: Array, field: Array, out: Array, seen: Array) -> None:
    """Sample `volume` at each displaced voxel; `seen` is 0 where that lies outside it."""
    shifts, planes = field.reshape(3, len(out), -1), (a.reshape(len(a), -1) for a in (out, seen))
    _pull(readable(volume), volume.shape, to_voxels, shifts, out.shape[2], *planes)


@parallel_leaf
def _pull(
    part: Part,
    volume: Array,
    shape: Shape,
    to_voxels: Array,
    field: Array,
    nz: int,
    out: Array,
    seen: Array,
) -> None:
    cells, size = on_stack(CELLS), out.shape[1]
    for i in portion(part, len(out)):
        for start in range(0, size, RUN):
            ux, uy, uz = field[0, i, start:], field[1, i, start:], field[2, i, start:]
            first_row, first = divmod(start, nz)
            for n in range(0, min(RUN, size - start), LANES):
                along = counting() + (first + n)
                rows = truncated((along + 0.5) * (1 / nz))
                x, y = i + load(ux, n), first_row + rows + load(uy, n)
                locate(cells, n, shape, moved(to_voxels, x, y, along - nz * rows + load(uz, n)))
            for n in range(0, min(RUN, size - start), LANES):
                store(out[i], start + n, read(cells, n, shape, volume, 0))
                store(seen[i], start + n, if_less(depth(cells, n), 0.0, 0.0, 1.0))


def advance(field: Array, step: Array, out: Array) -> None:
    """The field after a small `step`, composed to first order; zero on the grid's faces."""
    _advance(*(own.reshape(3, -1) for own in (field, step, out)), field.shape[1:])
    out[:, [0, -1]] = out[:, :, [0, -1]] = 0


@parallel_leaf
def _advance(part: Part, field: Array, step: Array, out: Array, shape: Shape) -> None:
    nx, ny, nz = shape
    for before in portion(part, nx - 2):
        first, end = ((before + 1) * ny + 1) * nz, ((before + 2) * ny - 1) * nz
        for n in range(first, end, LANES):
            steps = load(step[0], n), load(step[1], n), load(step[2], n)
            for axis in range(3):
                by_x, by_y, by_z = _slopes(field[axis], n, 1, 1, shape)
                drift = steps[0] * by_x + steps[1] * by_y + steps[2] * by_z
                store(out[axis, :end], n, load(field[axis], n) + steps[axis] + drift)
        for axis in range(3):
            for n in range(first, end, nz):
                out[axis, n] = out[axis, n + nz - 1] = 0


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
