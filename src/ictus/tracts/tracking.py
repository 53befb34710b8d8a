"""Tractography: deterministic, second-order probabilistic, and double-ODF (Daducci 2010)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ictus.core.image import Array, Grid
from ictus.core.runtime import in_threads
from ictus.core.streamlines import Streamlines
from ictus.tracts import walking
from ictus.tracts.harmonics import order_of
from ictus.tracts.stepping import direction_table

_BATCH = 1000
_SMALL_BATCH = 125  # where few are wanted, most of a large one would be thrown away


@dataclass(frozen=True, eq=False)
class Fibres:
    """What is tracked through, for the voxels of `mask`. Row 0 of each array is empty."""

    grid: Grid
    mask: Array
    index: Array
    kind: int
    model: Array
    second: Array

    @staticmethod
    def of_peaks(grid: Grid, mask: Array, peaks: Array, plain: Array | None = None) -> "Fibres":
        """Peaks are (voxel, peak, xyz). With the `plain` ODF's too, tracking is double-ODF."""
        second = np.empty((0, 4), np.float32) if plain is None else _packed(plain)
        return Fibres(grid, mask, _index(mask), walking.PEAKS, _packed(peaks), second)

    def strong(self, amplitude: float) -> Array:
        """Where the main peak reaches this amplitude: white matter, for want of a better map."""
        return self.model[self.index, 3] >= amplitude

    @staticmethod
    def of_fod(grid: Grid, mask: Array, coefficients: Array) -> "Fibres":
        spare = -coefficients.shape[1] % 16  # whole vector registers
        table = np.pad(direction_table(order_of(coefficients.shape[1]) or 0), [(0, 0), (0, spare)])
        return Fibres(
            grid,
            mask,
            _index(mask),
            walking.ARCS,
            np.pad(coefficients.astype(np.float32), [(1, 0), (0, spare)]),
            table,
        )


@dataclass(frozen=True, eq=False)
class Regions:
    """Masks on the fibres' grid. `white` is where a double-ODF streamline gets its second chance."""

    seeds: Array
    include: Sequence[Array] = ()
    exclude: Array | None = None
    white: Array | None = None


@dataclass(frozen=True)
class Limits:
    """`cutoff` is an amplitude."""

    step_mm: float
    angle_degrees: float
    cutoff: float
    shortest_mm: float
    longest_mm: float


@dataclass
class Tracking:
    """Iterate for batches of streamlines. Each depends on the seed and its own number alone."""

    fibres: Fibres
    regions: Regions
    limits: Limits
    count: int
    most_attempts: int
    seed: int = 0
    kept: int = field(default=0, init=False)
    attempts: int = field(default=0, init=False)

    def __iter__(self) -> Iterator[Streamlines]:
        walk = self._walk()
        if len(walk.seeds) == 0:
            return
        size = _BATCH if self.count > _BATCH else _SMALL_BATCH
        batches = in_threads(
            lambda first: walking.walk_batch(walk, first, size),
            range(0, -(-self.most_attempts // _BATCH) * _BATCH, size),
        )
        for points, counts, attempts in batches:
            counts = counts[: self.count - self.kept]
            self.kept += len(counts)
            self.attempts = (
                int(attempts[len(counts) - 1]) + 1
                if self.kept == self.count
                else self.attempts + size
            )
            if len(counts):
                yield Streamlines(
                    self.fibres.grid.to_world(points[: counts.sum()]).astype(np.float32), counts
                )
            if self.kept == self.count:
                return

    def _walk(self) -> walking.Walk:
        fibres, regions, limits = self.fibres, self.regions, self.limits
        others = {walking.EXCLUDE: regions.exclude, walking.WHITE: regions.white}
        flags, required = walking.flags_of(fibres.mask, regions.include, others)
        return walking.Walk(
            fibres.kind, fibres.model, fibres.second, fibres.index, flags,
            np.ascontiguousarray(np.argwhere(regions.seeds & fibres.mask)),
            np.ascontiguousarray(limits.step_mm * np.linalg.inv(fibres.grid.affine[:3, :3])),
            float(np.cos(np.radians(limits.angle_degrees))), float(limits.cutoff),
            max(int(np.ceil(limits.shortest_mm / limits.step_mm)), 1) + 1,
            int(limits.longest_mm / limits.step_mm) + 1,
            required, self.seed,
        )  # fmt: skip


def _index(mask: Array) -> Array:
    index = np.zeros(mask.shape, np.uint32)
    index[mask] = np.arange(1, mask.sum() + 1)
    return index


def _packed(peaks: Array) -> Array:
    amplitudes = np.linalg.norm(peaks, axis=2, keepdims=True)
    rows = np.concatenate([peaks / np.maximum(amplitudes, 1e-20), amplitudes], axis=2).reshape(
        len(peaks), -1
    )
    return np.ascontiguousarray(np.pad(rows, [(1, 0), (0, 0)]), np.float32)
