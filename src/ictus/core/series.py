"""A diffusion series: volumes, their gradients in world axes, and how they were read out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ictus.core.image import Array, Image, contiguous
from ictus.core.runtime import in_chunks

B0_LIMIT = 50.0  # s/mm^2
VOLUMES_AT_ONCE = 16  # one cache line


@dataclass(frozen=True, eq=False)
class Gradients:
    """`b_values` in s/mm^2; `directions` are unit vectors in world axes, and zero for b = 0."""

    b_values: Array
    directions: Array

    @property
    def weighted(self) -> Array:
        return self.b_values > B0_LIMIT

    @cached_property
    def shells(self) -> Array:
        """Each volume's nominal b-value: the mean of those that differ only by jitter."""
        values = np.where(self.weighted, self.b_values, 0)
        ordered = np.sort(values)
        gaps = (np.diff(ordered) > np.maximum(80, 0.04 * ordered[1:])) | (ordered[:-1] == 0) & (
            ordered[1:] > 0
        )
        group = np.searchsorted(ordered[1:][gaps], values, side="right")
        return np.rint(np.bincount(group, values) / np.bincount(group))[group]

    @property
    def shell_values(self) -> Array:
        return np.unique(self.shells[self.weighted])

    def subset(self, volumes: Array) -> Gradients:
        return Gradients(self.b_values[volumes], self.directions[volumes])


@dataclass(frozen=True)
class PhaseEncoding:
    """Along `axis` of the canonical grid. `sign` is 0 if the polarity is unknown."""

    axis: int
    sign: int
    readout_s: float | None = None


@dataclass(frozen=True, eq=False)
class Series:
    image: Image
    gradients: Gradients
    slice_axis: int = 2
    phase: PhaseEncoding | None = None

    def with_data(self, data: Array) -> Series:
        return replace(self, image=self.image.with_data(data))

    def subset(self, volumes: Array) -> Series:
        return replace(
            self.with_data(self.image.data[..., volumes]), gradients=self.gradients.subset(volumes)
        )

    def mean(self, volumes: Array) -> Image:
        return arithmetic_mean(self.image, volumes)

    @property
    def b0(self) -> Image:
        """The mean of the least weighted volumes."""
        return self.mean(self.gradients.shells == self.gradients.shells.min())


def each_volume(data: Array) -> Iterator[Array]:
    """A voxel's values lie together in memory, so volumes are far quicker to take out in groups."""
    for first in range(0, data.shape[3], VOLUMES_AT_ONCE):
        yield from contiguous(np.moveaxis(data[..., first : first + VOLUMES_AT_ONCE], 3, 0))


def geometric_mean(image: Image, volumes: Array) -> Image:
    """Of the chosen volumes of a series: their trace."""
    floor = 1e-4 * image.data.max()

    def trace_of(planes: Array) -> Array:
        chosen = planes[..., volumes]
        return np.exp(np.log(np.maximum(chosen, floor)).mean(axis=-1)) * chosen.any(axis=-1)

    return image.with_data(in_chunks(trace_of, image.data, size=1))


def arithmetic_mean(image: Image, volumes: Array) -> Image:
    return image.with_data(image.data @ (volumes / volumes.sum()).astype(np.float32))


def usual_shell(b_values: Array) -> Array:
    """The volumes of the shell nearest b = 1000."""
    weighted = b_values[b_values > B0_LIMIT]
    return np.abs(b_values / weighted[np.abs(np.log(weighted / 1000)).argmin()] - 1) < 0.1


def spread_directions(count: int) -> Array:
    """Unit vectors spread evenly over a hemisphere, on a Fibonacci spiral."""
    index = np.arange(count) + 0.5
    z, turn = index / count, np.pi * (1 + np.sqrt(5)) * index
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])
