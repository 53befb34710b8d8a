"""A sample's lesions, each boiled down as it is read, so that memory holds no stack of masks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ictus.core.atlas import Parcellation
from ictus.core.image import Array, Grid
from ictus.core.resample import resample_labels
from ictus.core.streamlines import Tractogram, flat_voxels
from ictus.impact.disconnection import Paths
from ictus.impact.multivariate import block_grid
from ictus.impact.runs import LesionRuns, edges_of


@dataclass(frozen=True, eq=False)
class Digest:
    """`parcels` and `bundles` are the percentages lesioned and cut; `blocks` is a row of ml."""

    edges: Array
    volume_ml: float
    parcels: Array
    bundles: Array
    blocks: sparse.csr_array


class Frame:
    """The grid on which the lesions are compared, with the parcels and tracts laid on it."""

    def __init__(self, grid: Grid, parcels: Parcellation, tracts: Tractogram) -> None:
        self.grid, self.blocks, self.paths = grid, block_grid(grid), Paths.of(tracts, grid)
        self._labels = resample_labels(parcels.labels, grid).data.ravel()
        self._sizes = np.bincount(self._labels)
        self.regions = {n: r for n, r in parcels.regions.items() if self._sizes[n : n + 1].any()}

    def digest(self, mask: Array) -> Digest:
        voxels, voxel_ml = np.flatnonzero(mask), self.grid.voxel_ml
        present = list(self.regions)
        lesioned = np.bincount(self._labels[voxels], minlength=len(self._sizes))
        points = self.grid.to_world(np.column_stack(np.unravel_index(voxels, mask.shape)))
        blocks = np.bincount(flat_voxels(points, self.blocks), minlength=np.prod(self.blocks.shape))
        return Digest(
            edges_of(mask),
            len(voxels) * voxel_ml,
            100 * lesioned[present] / self._sizes[present],
            self.paths.percent_of_bundles(self.paths.cut_by(mask)),
            sparse.csr_array((blocks * voxel_ml)[None], dtype=np.float32),
        )


@dataclass(frozen=True, eq=False)
class Sample:
    frame: Frame
    digests: Sequence[Digest]

    @cached_property
    def runs(self) -> LesionRuns:
        return LesionRuns.of([own.edges for own in self.digests], self.frame.grid)

    @property
    def volumes_ml(self) -> Array:
        return np.array([own.volume_ml for own in self.digests])

    @property
    def parcels(self) -> Array:
        return np.stack([own.parcels for own in self.digests])

    @property
    def bundles(self) -> Array:
        return np.stack([own.bundles for own in self.digests])

    @property
    def blocks(self) -> sparse.csr_array:
        return sparse.vstack([own.blocks for own in self.digests], format="csr")
