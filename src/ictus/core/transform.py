"""Invertible maps between two world spaces.

A transform "from A to B" carries points, and with them images, from A to B.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ictus.core.image import Array, Grid
from ictus.core.interpolate import displace


@dataclass(frozen=True, eq=False)
class Affine:
    matrix: Array

    def inverse(self) -> Affine:
        return Affine(np.linalg.inv(self.matrix))

    def move(self, points: Array) -> Array:
        matrix = self.matrix.astype(points.dtype)
        moved = matrix[:3, :3] @ points
        moved += matrix[:3, 3:]
        return moved


@dataclass(frozen=True, eq=False)
class Warp:
    """Displacements in world mm, shaped (3, *grid.shape), and those that undo them."""

    forward: Array
    backward: Array
    grid: Grid

    def inverse(self) -> Warp:
        return Warp(self.backward, self.forward, self.grid)

    def move(self, points: Array) -> Array:
        moved = points.copy()
        to_voxels = np.linalg.inv(self.grid.affine)
        displace(self.forward, to_voxels, points, moved)
        return moved


@dataclass(frozen=True, eq=False)
class Transform:
    """Steps applied in order. With none, it is the identity."""

    steps: tuple[Affine | Warp, ...] = ()

    @staticmethod
    def from_matrix(matrix: Array) -> Transform:
        return Transform((Affine(np.asarray(matrix, float)),))

    @property
    def is_linear(self) -> bool:
        return all(isinstance(step, Affine) for step in self.steps)

    @property
    def matrix(self) -> Array:
        """The product of the affine steps: the whole transform, if it is linear."""
        product = np.eye(4)
        for step in self.steps:
            if isinstance(step, Affine):
                product = step.matrix @ product
        return product

    def inverse(self) -> Transform:
        return Transform(tuple(step.inverse() for step in reversed(self.steps)))

    def then(self, other: Transform) -> Transform:
        return Transform(self.steps + other.steps)

    def after_rigid(self, rigid: Transform) -> Transform:
        """The same map as `rigid.then(self)`, in no more steps than this one has."""
        matrix, steps = rigid.matrix, list(self.steps)
        back = np.linalg.inv(matrix)
        for place, step in enumerate(steps if rigid.steps else ()):
            if isinstance(step, Affine):
                steps[place] = Affine(step.matrix @ matrix)
                return Transform(tuple(steps))
            turn = back[:3, :3].astype(np.float32)
            forward, backward = (np.tensordot(turn, f, 1) for f in (step.forward, step.backward))
            steps[place] = Warp(forward, backward, Grid(step.grid.shape, back @ step.grid.affine))
        return Transform(tuple(steps)).then(rigid)

    def split(self) -> tuple[Array, Transform, Array]:
        """The matrix before the first warp, the steps from there to the last, and the matrix after."""
        warps = [n for n, step in enumerate(self.steps) if isinstance(step, Warp)]
        first, end = warps[0], warps[-1] + 1
        before, after = Transform(self.steps[:first]), Transform(self.steps[end:])
        return before.matrix, Transform(self.steps[first:end]), after.matrix

    def move_coordinates(self, coordinates: Array) -> Array:
        """Carry positions shaped (3, ...)."""
        points = np.ascontiguousarray(coordinates.reshape(3, -1), np.float32)
        for step in self.steps:
            points = step.move(points)
        return points.reshape(coordinates.shape)

    def move_points(self, points: Array) -> Array:
        """Carry points shaped (n, 3), or a single point."""
        return self.move_coordinates(np.asarray(points).T).T.astype(float)


IDENTITY = Transform()
