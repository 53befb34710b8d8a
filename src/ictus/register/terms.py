"""What an LDDMM flow matches. Each term has `points` that ride on the flow, and gives its energy
and the gradient of that by their places. Lengths are in voxels of the working grid.
"""

from typing import Protocol

import numpy as np

from ictus.core.filters import blur, convolve
from ictus.core.image import Array
from ictus.core.jit import Part, flat_portion, inline, parallel, portion, serial
from ictus.register.particles import gather, probe_volume, slope_along, spread

_TIGHT = np.float32(0.15)
_NOISE_VARIANCE = np.float32(1e-3)


class Term(Protocol):
    points: Array

    def __call__(self, moved: Array) -> tuple[float, Array]: ...


class Landmarks:
    """Squared distances between pairs of points."""

    def __init__(self, points: Array, targets: Array, weight: float) -> None:
        self.points, self.targets = points.astype(np.float32), targets.astype(np.float32)
        self.weight = weight

    def __call__(self, moved: Array) -> tuple[float, Array]:
        gaps = moved - self.targets
        return self.weight * float(np.sum(gaps * gaps, dtype=float)), np.float32(
            2 * self.weight
        ) * gaps


class Compression:
    """The squared log of the volume change of a lattice's cells, at four of their corners.

    The continuous flow cannot fold, but its displacements between nodes could.
    """

    def __init__(self, region: Array, spacing: float, weight: float) -> None:
        self.points = np.ascontiguousarray(np.argwhere(region) * spacing, np.float32)
        self.spacing, self.scale = np.float32(spacing), weight * spacing**3 / 4
        number = np.pad(np.cumsum(region, dtype=np.int32).reshape(region.shape) * region, 1) - 1
        nodes, cells = np.argwhere(number >= 0), []
        for signs in ((1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)):
            ends = [nodes, *(nodes + step for step in np.diag(signs))]
            cells.append(np.column_stack([number[*end.T] for end in ends]))
        every = np.stack(cells, axis=1).reshape(-1, 4)
        self.cells = every[(every >= 0).all(axis=1)]

    def __call__(self, moved: Array) -> tuple[float, Array]:
        energy, gradient = _squeeze(moved / self.spacing, self.cells)
        return self.scale * energy, np.float32(self.scale / self.spacing) * gradient


class Current:
    """The distance between two curves, or two surfaces, as currents (Vaillant 2005).

    A shape is points and cells: segments of two points, or faces of three. Tangents or normals
    are spread on a grid, where the Gaussian kernel is a blur. Shapes far apart have an energy of
    about `weight` times the sum of their lengths, or areas.
    """

    def __init__(
        self, shape: tuple[Array, Array], target: tuple[Array, Array], sigma: float, weight: float
    ) -> None:
        self.points, self.cells = np.ascontiguousarray(shape[0], np.float32), shape[1]
        self.spacing, self.sigma = np.float32(max(sigma / 1.3, 1.5)), sigma
        both = np.vstack([shape[0], target[0]])
        self.origin = (both.min(axis=0) - 8 - 2 * self.spacing).astype(np.float32)
        size = np.ceil((both.max(axis=0) + 8 - self.origin) / self.spacing).astype(int) + 3
        self.target = np.zeros((3, *size), np.float32)
        centres, vectors = self._elements(np.ascontiguousarray(target[0], np.float32), target[1])
        spread(-vectors, centres, self.target)
        across = 4 - self.cells.shape[1]  # dimensions that the kernel spreads a cell in
        self.scale = weight * (np.sqrt(2 * np.pi) * sigma) ** across / float(self.spacing) ** 3

    def _elements(self, points: Array, cells: Array) -> tuple[Array, Array]:
        centres, vectors = np.empty((2, len(cells), 3), np.float32)
        _centres_and_vectors(points, cells, centres, vectors)
        return (centres - self.origin) / self.spacing, vectors

    def __call__(self, moved: Array) -> tuple[float, Array]:
        centres, vectors = self._elements(moved, self.cells)
        difference = self.target.copy()
        spread(vectors, centres, difference)
        field = np.stack([blur(part, self.sigma / self.spacing) for part in difference])
        by_vector, by_centre = np.empty((2, *vectors.shape), np.float32)
        gather(field, centres, by_vector)
        slope_along(field, centres, vectors, by_centre)
        by_centre /= self.spacing * self.cells.shape[1]
        gradient = np.zeros((3, len(moved)), np.float32)
        _to_corners(moved, self.cells, by_centre, by_vector, gradient)
        energy = self.scale * float(np.sum(difference * field, dtype=float))
        return energy, np.float32(2 * self.scale) * gradient.T


class Intensity:
    """Squared local correlation (Avants 2008), or with no `radius`, squared differences.

    The volumes have voxels of `stride`; `weights` are zero where nothing counts, and at the rim.
    """

    def __init__(
        self,
        fixed: Array,
        moving: Array,
        weights: Array,
        stride: float,
        radius: int | None,
        weight: float,
    ) -> None:
        self.moving, self.stride, self.scale = moving, np.float32(stride), weight * stride**3
        self.voxels = np.flatnonzero(weights)
        self.points = np.ascontiguousarray(np.argwhere(weights) * stride, np.float32)
        self.fixed, self.weights = fixed.ravel()[self.voxels], weights.ravel()[self.voxels]
        self.radius, self.scratch = radius, np.zeros((2, *fixed.shape), np.float32)
        if radius is not None:
            self.taps = np.full(radius + 1, 1 / (2 * radius + 1), np.float32)
            self.per_weight = 1 / self._window(self.weights)
            self.mean = self._window(self.weights * self.fixed) * self.per_weight
            squares = self._window(self.weights * self.fixed**2) * self.per_weight
            self.variance = squares - self.mean**2 + _NOISE_VARIANCE

    def _window(self, values: Array) -> Array:
        sums = np.empty_like(values)
        _put(values, self.voxels, self.scratch[0].ravel())
        convolve(self.scratch[0], self.taps, self.taps, self.taps, self.scratch[1])
        _take(self.scratch[1].ravel(), self.voxels, sums)
        return sums

    def __call__(self, moved: Array) -> tuple[float, Array]:
        values, slopes = np.empty(len(moved), np.float32), np.empty_like(moved)
        probe_volume(self.moving, moved / self.stride, values, slopes)
        energies, by_value = (
            self._differences(values) if self.radius is None else self._correlation(values)
        )
        slopes *= (by_value * np.float32(self.scale / self.stride))[:, None]
        return self.scale * float(energies.sum(dtype=float)), slopes

    def _differences(self, values: Array) -> tuple[Array, Array]:
        weighted = self.weights * (values - self.fixed)
        return weighted * (values - self.fixed), 2 * weighted

    def _correlation(self, values: Array) -> tuple[Array, Array]:
        weighted = self.weights * values
        mean = self._window(weighted) * self.per_weight
        variance = self._window(weighted * values) * self.per_weight - mean * mean + _NOISE_VARIANCE
        covariance = np.maximum(
            self._window(weighted * self.fixed) * self.per_weight - mean * self.mean, 0
        )
        share = self.weights * covariance / (variance * self.variance)
        by_covariance = -2 * share * self.per_weight
        by_variance = -by_covariance * covariance / variance  # twice the derivative
        by_value = (
            self.fixed * self._window(by_covariance)
            + values * self._window(by_variance)
            - self._window(by_covariance * self.mean + by_variance * mean)
        )
        return -share * covariance, self.weights * by_value


@serial
def _squeeze(points: Array, cells: Array) -> tuple[float, Array]:
    energy, gradient = 0.0, np.zeros_like(points)
    for n in range(len(cells)):
        o, p, q, r = cells[n, 0], cells[n, 1], cells[n, 2], cells[n, 3]
        x, y, z = points[o, 0], points[o, 1], points[o, 2]
        a = (points[p, 0] - x, points[p, 1] - y, points[p, 2] - z)
        b = (points[q, 0] - x, points[q, 1] - y, points[q, 2] - z)
        c = (points[r, 0] - x, points[r, 1] - y, points[r, 2] - z)
        by_a, by_b, by_c = _cross(b, c), _cross(c, a), _cross(a, b)
        volume = a[0] * by_a[0] + a[1] * by_a[1] + a[2] * by_a[2]
        # The logarithm goes on as a straight line, so that a folded cell is pushed back.
        held = max(volume, _TIGHT)
        log = np.log(held) + (volume - held) / held
        energy += log * log
        slope = np.float32(2) * log / held
        for i in range(3):
            gradient[p, i] += slope * by_a[i]
            gradient[q, i] += slope * by_b[i]
            gradient[r, i] += slope * by_c[i]
            gradient[o, i] -= slope * (by_a[i] + by_b[i] + by_c[i])
    return energy, gradient


@inline
def _cross(a: tuple, b: tuple) -> tuple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@parallel
def _put(part: Part, values: Array, voxels: Array, volume: Array) -> None:
    for n in flat_portion(part, len(voxels)):
        volume[voxels[n]] = values[n]


@parallel
def _take(part: Part, volume: Array, voxels: Array, values: Array) -> None:
    for n in flat_portion(part, len(voxels)):
        values[n] = volume[voxels[n]]


@parallel
def _centres_and_vectors(
    part: Part, points: Array, cells: Array, centres: Array, vectors: Array
) -> None:
    for n in flat_portion(part, len(cells)):
        a, b, c = cells[n, 0], cells[n, 1], cells[n, -1]
        for i in range(3):
            if cells.shape[1] == 2:
                centres[n, i], vectors[n, i] = (
                    (points[a, i] + points[b, i]) / 2,
                    points[b, i] - points[a, i],
                )
            else:
                j, k = (i + 1) % 3, (i + 2) % 3
                centres[n, i] = (points[a, i] + points[b, i] + points[c, i]) / 3
                vectors[n, i] = (
                    (points[b, j] - points[a, j]) * (points[c, k] - points[a, k])
                    - (points[b, k] - points[a, k]) * (points[c, j] - points[a, j])
                ) / 2


@parallel
def _to_corners(
    part: Part, points: Array, cells: Array, by_centre: Array, by_vector: Array, out: Array
) -> None:
    for i in portion(part, 3):
        j, k = (i + 1) % 3, (i + 2) % 3
        for n in range(len(cells)):
            for corner in range(cells.shape[1]):
                if cells.shape[1] == 2:
                    pull = by_vector[n, i] if corner else -by_vector[n, i]
                else:
                    b, c = cells[n, (corner + 1) % 3], cells[n, (corner + 2) % 3]
                    pull = (
                        (points[b, j] - points[c, j]) * by_vector[n, k]
                        - (points[b, k] - points[c, k]) * by_vector[n, j]
                    ) / 2
                out[i, cells[n, corner]] += by_centre[n, i] + pull
