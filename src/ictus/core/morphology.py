"""Operations on masks and label maps, with sizes in mm."""

import numpy as np
from scipy import ndimage

from ictus.core.image import Array, bounding_box
from ictus.core.jit import Part, inner, parallel, portion
from ictus.core.lanes import LANES, Lanes, any_positive, lesser, load, store

TOUCHING = np.ones((3, 3, 3), bool)
_FAR = np.float32(1e9)


def dilate(mask: Array, radius_mm: float, spacing: Array) -> Array:
    """All voxels within `radius_mm` of the mask."""
    grown = np.zeros(mask.shape, bool)
    if mask.any():
        box = bounding_box(mask, radius_mm / spacing)
        grown[box] = _squared_distances(mask[box], radius_mm, spacing) <= radius_mm**2 * 1.001
    return grown


def distance_to(mask: Array, reach_mm: float, spacing: Array) -> Array:
    """In mm, and no more than `reach_mm`. Within a short reach, far quicker than SciPy's transform."""
    return np.sqrt(np.minimum(_squared_distances(mask, reach_mm, spacing), reach_mm**2))


def _squared_distances(mask: Array, reach_mm: float, spacing: Array) -> Array:
    steps = (step * np.arange(int(reach_mm / step + 1e-3) + 1) for step in spacing)
    out = np.empty(mask.shape, np.float32)
    start = np.multiply(~mask.astype(bool, copy=False), _FAR, order="C").reshape(-1)
    _spread(start, *(np.square(own, dtype=np.float32) for own in steps), out)
    return out


def erode(mask: Array, radius_mm: float, spacing: Array) -> Array:
    """The edge of the field of view is no edge of the mask."""
    core = np.zeros(mask.shape, bool)
    if mask.any():
        box = bounding_box(mask, 1)
        core[box] = ~dilate(~mask[box], radius_mm, spacing)
    return core


def opening(mask: Array, radius_mm: float, spacing: Array) -> Array:
    return dilate(erode(mask, radius_mm, spacing), radius_mm, spacing)


def closing(mask: Array, radius_mm: float, spacing: Array) -> Array:
    pad = np.ceil(radius_mm / spacing).astype(int) + 1
    padded = np.pad(mask, [(n, n) for n in pad])
    closed = erode(dilate(padded, radius_mm, spacing), radius_mm, spacing)
    return closed[tuple(slice(n, -n) for n in pad)]


def components(mask: Array) -> tuple[Array, Array]:
    """26-connected parts, numbered from 1, and the voxel count of each number."""
    labels = np.zeros(mask.shape, np.int32)
    if not mask.any():
        return labels, np.zeros(1, np.intp)
    box = bounding_box(mask)
    labels[box], count = ndimage.label(mask[box], TOUCHING)
    return labels, np.bincount(labels[box][mask[box]], minlength=count + 1)


def largest_component(mask: Array) -> Array:
    labels, sizes = components(mask)
    return mask & (labels == sizes.argmax())


def components_touching(mask: Array, seeds: Array) -> Array:
    labels, sizes = components(mask)
    keep = np.zeros(len(sizes), bool)
    keep[labels[seeds & mask]] = True
    return keep[labels]


def without_specks(mask: Array, least_voxels: float) -> Array:
    labels, sizes = components(mask)
    return mask & (sizes >= least_voxels)[labels]


def fullest_slice(voxels: Array) -> tuple[Array, Array]:
    """Of a part's voxels, those in its largest axial slice, and the one nearest their middle."""
    voxels = voxels[voxels[:, 2] == np.bincount(voxels[:, 2]).argmax()]
    middle = (voxels.min(axis=0) + voxels.max(axis=0)) / 2
    return voxels, voxels[np.linalg.norm(voxels - middle, axis=1).argmin()]


def fill_holes(mask: Array) -> Array:
    filled = np.zeros(mask.shape, bool)
    if mask.any():
        box = bounding_box(mask)
        outside, _ = ndimage.label(np.pad(~mask[box], 1, constant_values=True))
        filled[box] = outside[1:-1, 1:-1, 1:-1] != outside[0, 0, 0]
    return filled


def nearest_labels(labels: Array, wanted: Array, radius_mm: float, spacing: Array) -> Array:
    """For each wanted voxel, in array order, the nearest non-zero label in reach, or zero."""
    reach = (radius_mm / spacing).astype(int)
    offsets = np.indices(tuple(2 * reach + 1)).reshape(3, -1).T - reach
    distance = np.linalg.norm(offsets * spacing, axis=1)
    offsets = offsets[np.argsort(distance, kind="stable")][: np.sum(distance <= radius_mm)]
    voxels = np.ascontiguousarray(np.argwhere(wanted))
    found = np.empty(len(voxels), np.int32)
    _first_label(np.ascontiguousarray(labels, np.int32), voxels, offsets, found)
    return found


@parallel
def _spread(part: Part, flat: Array, by_x: Array, by_y: Array, by_z: Array, out: Array) -> None:
    """Along each axis in turn, the least of a neighbour's value plus the cost of the steps to it."""
    (nx, ny, nz), reach = out.shape, len(by_z) - 1
    plane, rows = np.empty(ny * nz, np.float32), np.full((ny, nz + 2 * reach), _FAR)
    for i in portion(part, nx):
        _spread_in_plane(flat, i, nx, (by_x, by_y, by_z), plane, rows, out[i])


@inner
def _spread_in_plane(
    flat: Array, i: int, nx: int, costs: tuple, plane: Array, rows: Array, out: Array
) -> None:
    (ny, nz), reach = out.shape, len(costs[2]) - 1
    for n in range(0, ny * nz, LANES):
        store(plane, n, _least(flat, i * ny * nz + n, ny * nz, i, nx - 1 - i, costs[0]))
    for j in range(ny):
        for k in range(0, nz, LANES):
            least = _least(plane, j * nz + k, nz, j, ny - 1 - j, costs[1])
            store(rows[j, : reach + nz], reach + k, least)
    for j in range(ny):
        for k in range(0, nz, LANES):
            store(out[j], k, _least(rows[j], reach + k, np.intp(1), reach, reach, costs[2]))


@inner
def _least(flat: Array, here: int, stride: int, before: int, after: int, costs: Array) -> Lanes:
    least = load(flat, here)
    for t in range(1, len(costs)):
        if t % 4 == 1 and not any_positive(least - costs[t]):
            break
        down, up = here - min(t, before) * stride, here + min(t, after) * stride
        least = lesser(least, lesser(load(flat, down), load(flat, up)) + costs[t])
    return least


@parallel
def _first_label(part: Part, labels: Array, voxels: Array, offsets: Array, found: Array) -> None:
    nx, ny, nz = labels.shape
    for n in portion(part, len(voxels)):
        found[n] = 0
        for m in range(len(offsets)):
            i = voxels[n, 0] + offsets[m, 0]
            j = voxels[n, 1] + offsets[m, 1]
            k = voxels[n, 2] + offsets[m, 2]
            if 0 <= i < nx and 0 <= j < ny and 0 <= k < nz and labels[i, j, k] != 0:
                found[n] = labels[i, j, k]
                break
