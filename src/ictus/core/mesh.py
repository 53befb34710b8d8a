"""A triangle mesh in world mm, and the surfaces and curves of one hemisphere."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ictus.core.image import Array
from ictus.core.lazy import cached_apart

SIDES = ("left", "right")


@dataclass(frozen=True, eq=False)
class Mesh:
    """Faces run anticlockwise as seen from outside."""

    vertices: Array
    faces: Array

    def at(self, vertices: Array) -> Mesh:
        """The same faces on other vertices."""
        moved = Mesh(vertices.astype(np.float32, copy=False), self.faces)
        moved.__dict__.update(
            {k: v for k, v in self.__dict__.items() if k in ("links", "averaging")}
        )
        return moved

    @cached_apart
    def links(self) -> sparse.csr_array:
        """For each pair of vertices, the number of faces with that edge in that direction."""
        ends = (self.faces.ravel(), np.roll(self.faces, -1, axis=1).ravel())
        return sparse.csr_array(
            (np.ones(self.faces.size, np.float32), ends), (len(self.vertices),) * 2
        )

    @cached_apart
    def averaging(self) -> sparse.csr_array:
        """Times values at the vertices, the mean of each one's neighbours."""
        return sparse.csr_array(self.links / np.maximum(self.links.sum(axis=1), 1)[:, None])

    @property
    def open_edges(self) -> int:
        return int((self.links != self.links.T).sum()) // 2

    @property
    def euler_number(self) -> int:
        """Two for a sphere."""
        return len(self.vertices) - (self.links + self.links.T).nnz // 2 + len(self.faces)

    @cached_apart
    def face_vectors(self) -> Array:
        """Outwards, and as long as the face is large."""
        a, b, c = (self.vertices[corner] for corner in self.faces.T)
        return np.cross(b - a, c - a) / 2

    @cached_apart
    def normals(self) -> Array:
        corners, count = self.faces.ravel(), len(self.vertices)
        sums = np.column_stack(
            [np.bincount(corners, np.repeat(part, 3), count) for part in self.face_vectors.T]
        )
        return (sums / (np.linalg.norm(sums, axis=1, keepdims=True) + 1e-12)).astype(np.float32)

    @property
    def volume_ml(self) -> float:
        return (
            float(np.sum(self.vertices[self.faces[:, 0]] * self.face_vectors, dtype=float)) / 3000
        )

    @cached_apart
    def curvature(self) -> Array:
        """Mean curvature per mm, smoothed; positive in sulci."""
        calm = self.at(self.smoothed(self.vertices, 8))
        centred = calm.vertices.astype(float) - calm.vertices.mean(axis=0)
        around = self.averaging @ centred
        squares = (centred**2).sum(axis=1)
        spread = self.averaging @ squares - 2 * (around * centred).sum(axis=1) + squares
        rise = ((around - centred) * calm.normals).sum(axis=1)
        return (2 * self.smoothed(rise, 6) / (self.smoothed(spread, 6) + 1e-9)).astype(np.float32)

    def smoothed(self, values: Array, rounds: int) -> Array:
        for _ in range(rounds):
            values = np.float32(0.3) * values + np.float32(0.7) * (self.averaging @ values)
        return values


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """`white` and `pial` share their faces; `lesioned` and `depth_mm` have a value per vertex."""

    white: Mesh
    pial: Mesh
    ventricle: Mesh | None
    lesioned: Array
    depth_mm: Array

    @cached_apart
    def mid(self) -> Mesh:
        return self.white.at((self.white.vertices + self.pial.vertices) / 2)
