"""Smooth fields as polynomials of position."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ictus.core.image import Array, Grid, Image


@dataclass(frozen=True, eq=False)
class Polynomials:
    """All monomials up to `degree`, in coordinates that `to_unit` brings to about -1..1."""

    degree: int
    to_unit: Array

    @cached_property
    def powers(self) -> Array:
        every = product(range(self.degree + 1), repeat=3)
        return np.array([power for power in every if sum(power) <= self.degree])

    def at(self, points: Array) -> Array:
        """Each monomial, in rows, at world points shaped (3, ...)."""
        unit = self.to_unit[:3, :3] @ points.reshape(3, -1) + self.to_unit[:3, 3:]
        x, y, z = (np.vander(row, self.degree + 1, True).T.astype(np.float32) for row in unit)
        return x[self.powers[:, 0]] * y[self.powers[:, 1]] * z[self.powers[:, 2]]

    def exponential(self, coefficients: Array, fitted: Array, grid: Grid) -> Image:
        """exp of the polynomial in large voxels that span `grid`, held to the range of its `fitted` values."""
        step_mm = 1 / (15 * np.linalg.norm(self.to_unit[0, :3]))
        coarse = grid.with_spacing(step_mm).padded(1)
        values = np.clip(coefficients @ self.at(coarse.coordinates()), fitted.min(), fitted.max())
        return Image(np.exp(values).reshape(coarse.shape).astype(np.float32), coarse.affine)


def spread_sample(mask: Array, grid: Grid, count: int) -> tuple[Array, Array]:
    """Flat indices of up to `count` voxels spread over a mask, and their (3, n) positions."""
    voxels = np.flatnonzero(mask)
    voxels = voxels[np.linspace(0, len(voxels) - 1, min(count, len(voxels))).astype(int)]
    return voxels, grid.to_world(np.stack(np.unravel_index(voxels, mask.shape), axis=1)).T
