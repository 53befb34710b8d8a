"""Operations on masks and label maps, with sizes in mm."""

import numpy as np
from scipy import ndimage

from ictus.core.image import Array, bounding_box
from ictus.core.jit import Part, parallel, portion

TOUCHING = np.ones((3, 3, 3), bool)


def dilate(mask: Array, radius_mm: float, spacing: Array) -> Array:
    """All voxels within `radius_mm` of the mask."""
    grown = np.zeros(mask.shape, bool)
    if mask.any():
        box = bounding_box(mask, radius_mm / spacing)
        grown[box] = _squared_distances(mask[box], radius_mm, spacing) <= radius_mm**2 * 1.001
    return grown


def distance_to(mask: Array, reach_mm: float, spacing: Array) -> Array:
    """In mm, and no more than `reach_mm`. Within a short reach, far quicker than SciPy's transform."""
    return np.sqrt(np.minimum(_squared_distances(mask, reach_mm, spacing), reach_mm**2), order="C")


def _squared_distances(mask: Array, reach_mm: float, spacing: Array) -> Array:
    squared = np.where(mask, np.float32(0), np.float32(1e9))
    for axis in (2, 0, 1):
        moved = np.ascontiguousarray(np.moveaxis(squared, axis, 0))
        rows = moved.reshape(len(moved), -1)
        spread = np.empty_like(rows)
        _spread(rows, int(reach_mm / spacing[axis] + 1e-3), np.float32(spacing[axis]), spread)
        squared = np.moveaxis(spread.reshape(moved.shape), 0, axis)
    return squared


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
    outside, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    return outside[1:-1, 1:-1, 1:-1] != outside[0, 0, 0]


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
def _spread(part: Part, squared: Array, reach: int, step: float, out: Array) -> None:
    for i in portion(part, len(squared)):
        row = out[i]
        for n in range(len(row)):
            row[n] = 1e9
        for other in range(max(i - reach, 0), min(i + reach + 1, len(squared))):
            cost = np.float32((step * (other - i)) ** 2)
            source = squared[other]
            for n in range(len(row)):
                row[n] = min(row[n], source[n] + cost)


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
