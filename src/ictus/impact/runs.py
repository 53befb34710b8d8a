"""Many lesion masks as runs of voxels.

Along the flattened grid, the set of lesioned patients changes only where a run starts or ends. So a
sum over patients costs one addition per such edge, and not one per voxel and patient.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ictus.core.image import Array, Grid


def edges_of(mask: Array) -> Array:
    """Flat indices: the start of each run, then its end, and so on."""
    return np.flatnonzero(np.diff(mask.ravel(), prepend=False, append=False)).astype(np.int32)


@dataclass(frozen=True, eq=False)
class LesionRuns:
    """Edges in the order of their voxels. A stretch has one set of patients, and follows edge `last`."""

    grid: Grid
    size: int
    voxels: Array
    patients: Array
    signs: Array

    @staticmethod
    def of(edges: Sequence[Array], grid: Grid) -> "LesionRuns":
        voxels = np.concatenate(edges)
        patients = np.repeat(np.arange(len(edges), dtype=np.int32), [len(own) for own in edges])
        signs = np.tile(np.array([1, -1], np.int8), len(voxels) // 2)
        order = np.argsort(voxels, kind="stable")
        return LesionRuns(grid, len(edges), voxels[order], patients[order], signs[order])

    @cached_property
    def last(self) -> Array:
        return np.flatnonzero(np.diff(self.voxels))

    @cached_property
    def overlap(self) -> Array:
        return np.cumsum(self.signs, dtype=np.int32)[self.last]

    def sums(self, values: Array) -> Array:
        """In each stretch, of its patients' values."""
        return np.cumsum(values[self.patients] * self.signs)[self.last]

    def volume(self, values: Array, background: float = 0) -> Array:
        """One value per stretch, on the grid."""
        flat = np.full(np.prod(self.grid.shape), background, values.dtype)
        flat[self.voxels[0] : self.voxels[-1]] = np.repeat(values, np.diff(self.voxels)[self.last])
        return flat.reshape(self.grid.shape)
