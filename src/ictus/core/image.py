"""A voxel grid in the world, and an array on such a grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from nibabel import orientations
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ictus.core.runtime import in_threads

Array = NDArray[Any]
Box = tuple[slice, ...]
_CACHED_VALUES = 2**21


def apply_matrix(matrix: Array, points: ArrayLike) -> Array:
    return np.asarray(points) @ matrix[:3, :3].T + matrix[:3, 3]


def contiguous(data: Array, dtype: DTypeLike | None = None) -> Array:
    """In C order. A file's voxels lie in the reverse order, and turn far faster a plane at a time."""
    if data.ndim < 3 or data.size < _CACHED_VALUES or data.flags.c_contiguous:
        return np.ascontiguousarray(data, dtype)
    out = np.empty(data.shape, dtype or data.dtype)
    axis = 1 + int(np.argmax(data.shape[1:-1]))
    sources, targets = (np.moveaxis(own, axis, 0) for own in (data, out))

    def turn(n: int) -> None:
        targets[n] = sources[n].copy("K")  # gathered first, its rows do not evict one another

    list(in_threads(turn, range(len(sources))))
    return out


def bounding_box(mask: Array, margin: ArrayLike = 0) -> Box:
    """The smallest box round a non-empty mask, widened by `margin` voxels where there is room."""
    box, columns = [], np.asarray(mask.any(axis=2))
    spans = (columns.any(axis=1), columns.any(axis=0), mask.any(axis=0).any(axis=0))
    for axis, pad in enumerate(np.broadcast_to(np.ceil(margin).astype(int), 3)):
        used = np.flatnonzero(spans[axis])
        box.append(slice(max(used[0] - pad, 0), min(used[-1] + 1 + pad, mask.shape[axis])))
    return tuple(box)


@dataclass(frozen=True, eq=False)
class Grid:
    shape: tuple[int, ...]
    affine: Array

    @property
    def spacing(self) -> Array:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def extent_mm(self) -> Array:
        return self.spacing * self.shape

    @property
    def voxel_ml(self) -> float:
        return abs(float(np.linalg.det(self.affine[:3, :3]))) / 1000

    @property
    def centre(self) -> Array:
        return self.to_world((np.array(self.shape) - 1) / 2)

    @property
    def corners(self) -> Array:
        return self.to_world(list(product(*[(0, n - 1) for n in self.shape])))

    def to_world(self, voxels: ArrayLike) -> Array:
        return apply_matrix(self.affine, voxels)

    def to_voxels(self, points: ArrayLike) -> Array:
        return apply_matrix(np.linalg.inv(self.affine), points)

    def coordinates(self, then: Array | None = None) -> Array:
        """World position of every voxel, shaped (3, *shape), optionally through a matrix."""
        matrix = (self.affine if then is None else then @ self.affine).astype(np.float32)
        i, j, k = np.ix_(*[np.arange(n, dtype=np.float32) for n in self.shape])
        places = np.empty((3, *self.shape), np.float32)
        for row, out in zip(matrix, places, strict=False):
            np.add(row[0] * i, row[1] * j + (row[2] * k + row[3]), out=out)
        return places

    def matches(self, other: Grid) -> bool:
        """Whether the voxels coincide, allowing for origins that differ by rounding."""
        if self.shape != other.shape:
            return False
        return bool(np.abs(self.corners - other.corners).max() < 0.05 * self.spacing.min())

    def cropped(self, box: Box) -> Grid:
        affine = self.affine.copy()
        affine[:3, 3] = self.to_world([part.start for part in box])
        return Grid(tuple(int(part.stop - part.start) for part in box), affine)

    def padded(self, voxels: int) -> Grid:
        return self.cropped(tuple(slice(-voxels, n + voxels) for n in self.shape))

    def canonical(self) -> Grid:
        return Image(np.broadcast_to(False, self.shape), self.affine).oriented_like(np.eye(4)).grid

    def subdivided(self, axis: int, count: int) -> Grid:
        """Each voxel cut into so many along one axis."""
        affine = self.affine.copy()
        affine[:3, axis] /= count
        affine[:3, 3] -= affine[:3, axis] * (count - 1) / 2
        return Grid(tuple(n * count if a == axis else n for a, n in enumerate(self.shape)), affine)

    def with_spacing(self, spacing_mm: ArrayLike) -> Grid:
        """The same field of view and centre, in voxels of another size on perpendicular axes."""
        spacing = np.broadcast_to(np.asarray(spacing_mm, float), 3)
        left, _, right = np.linalg.svd(self.affine[:3, :3] / self.spacing)
        # A sheared grid reaches further along those axes than along its own.
        turned = np.abs((left @ right).T @ self.affine[:3, :3])
        extent = (turned * (turned > 1e-3 * self.spacing)) @ self.shape
        shape = np.maximum(np.ceil(extent / spacing - 1e-3), 1).astype(int)
        affine = np.eye(4)
        affine[:3, :3] = left @ right * spacing
        affine[:3, 3] = self.centre - affine[:3, :3] @ ((shape - 1) / 2)
        return Grid(tuple(shape.tolist()), affine)


class Doubt(str):
    """A repair that the user should check."""


@dataclass(frozen=True, eq=False)
class Image:
    """Voxels and their place. `name` is for messages; `stored` is the grid of the source file."""

    data: Array
    affine: Array
    name: str = "image"
    repairs: tuple[str, ...] = ()
    stored: Grid | None = None

    @property
    def grid(self) -> Grid:
        return Grid(self.data.shape[:3], self.affine)

    @property
    def volume_ml(self) -> float:
        """The volume of the non-zero voxels."""
        return int(np.count_nonzero(self.data)) * self.grid.voxel_ml

    def with_data(self, data: Array) -> Image:
        return replace(self, data=data)

    def repaired(self, data: Array, repair: str) -> Image:
        return replace(self, data=data, repairs=(*self.repairs, repair))

    def warned(self, doubt: str) -> Image:
        return self.repaired(self.data, Doubt(doubt))

    def cropped(self, box: Box) -> Image:
        return Image(self.data[box], self.grid.cropped(box).affine, self.name)

    def oriented_like(self, affine: Array) -> Image:
        """The same voxels, flipped and transposed to the axis order of `affine`."""
        change = orientations.ornt_transform(
            orientations.io_orientation(self.affine), orientations.io_orientation(affine)
        )
        return replace(
            self,
            data=orientations.apply_orientation(self.data, change),
            affine=self.affine @ orientations.inv_ornt_aff(change, self.data.shape[:3]),
        )

    def canonical(self) -> Image:
        """Axes in the order nearest to RAS, so that no result depends on the storage order."""
        image = self.oriented_like(np.eye(4))
        return image.with_data(contiguous(image.data))
