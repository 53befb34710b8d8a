"""Many streamlines in two arrays."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ictus.core.image import Array, Grid
from ictus.core.jit import serial


@dataclass(frozen=True, eq=False)
class Streamlines:
    """`points` (n, 3) in world mm, one streamline after another; `counts` of points in each."""

    points: Array
    counts: Array

    def __len__(self) -> int:
        return len(self.counts)

    @staticmethod
    def join(parts: Iterable[Streamlines]) -> Streamlines:
        every = [Streamlines(np.empty((0, 3), np.float32), np.empty(0, np.int64)), *parts]
        return Streamlines(
            np.concatenate([p.points for p in every]), np.concatenate([p.counts for p in every])
        )

    @cached_property
    def starts(self) -> Array:
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def owners(self) -> Array:
        """Each point's streamline."""
        return np.repeat(np.arange(len(self)), self.counts)

    @cached_property
    def steps(self) -> Array:
        """From each point to the next; zero at a streamline's last."""
        steps = np.diff(self.points, axis=0, append=self.points[-1:])
        steps[self.starts + self.counts - 1] = 0
        return steps

    @cached_property
    def lengths_mm(self) -> Array:
        return self.sums(np.sqrt(np.einsum("nk,nk->n", self.steps, self.steps)))

    @property
    def ends(self) -> tuple[Array, Array]:
        return self.points[self.starts], self.points[self.starts + self.counts - 1]

    def sums(self, values: Array) -> Array:
        """Of one value per point, over each streamline."""
        return np.bincount(self.owners, values, len(self))

    def subset(self, keep: Array) -> Streamlines:
        points = np.compress(np.repeat(keep, self.counts), self.points, axis=0)
        return Streamlines(points, self.counts[keep])

    def resampled(self, count: int) -> Array:
        """Evenly spaced points, shaped (streamline, count, 3)."""
        gaps = np.linalg.norm(self.steps, axis=1).astype(float) + 1e-9
        along = np.cumsum(gaps) - gaps
        first, last = along[self.starts], along[self.starts + self.counts - 1]
        wanted = np.linspace(first, last, count, axis=1)
        return np.stack([np.interp(wanted, along, axis) for axis in self.points.T], axis=-1)

    def visits(self, grid: Grid) -> Array:
        """How many streamlines enter each voxel."""
        voxels = flat_voxels(self.points, grid)
        entering = (np.diff(voxels, prepend=-2) != 0) | (np.diff(self.owners, prepend=-1) != 0)
        return np.bincount(voxels[entering & (voxels >= 0)], minlength=np.prod(grid.shape)).reshape(
            grid.shape
        )


def flat_voxels(points: Array, grid: Grid) -> Array:
    """The flat index of each point's voxel; -1 outside the grid."""
    points = np.ascontiguousarray(points, np.float32 if points.dtype == np.float32 else float)
    return _flat_voxels(points, np.linalg.inv(grid.affine), np.array(grid.shape))


def values_at(volume: Array, voxels: Array) -> Array:
    """At flat indices from `flat_voxels`; zero outside."""
    return volume.ravel()[voxels] * (voxels >= 0)


@dataclass(frozen=True, eq=False)
class Tractogram:
    """Named bundles, one after another in `lines`; `sizes` counts the streamlines of each."""

    names: tuple[str, ...]
    sizes: Array
    lines: Streamlines

    @staticmethod
    def of(bundles: Mapping[str, Streamlines]) -> Tractogram:
        sizes = np.array([len(lines) for lines in bundles.values()])
        return Tractogram(tuple(bundles), sizes, Streamlines.join(bundles.values()))

    @cached_property
    def members(self) -> Array:
        """Each streamline's bundle."""
        return np.repeat(np.arange(len(self.names)), self.sizes)


@serial
def _flat_voxels(points: Array, to_voxels: Array, shape: Array) -> Array:
    flat = np.empty(len(points), np.intp)
    for n in range(len(points)):
        x, y, z, index = points[n, 0], points[n, 1], points[n, 2], 0
        for axis in range(3):
            row = to_voxels[axis]
            at = int(np.rint(row[0] * x + row[1] * y + row[2] * z + row[3]))
            index = index * shape[axis] + at if index >= 0 and 0 <= at < shape[axis] else -1
        flat[n] = index
    return flat
