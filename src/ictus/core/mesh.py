"""A triangle mesh in world mm, and the surfaces and curves of one hemisphere."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ictus.core.image import Array
from ictus.core.jit import leaf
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
        return self._vectors()[0]

    def _vectors(self) -> tuple[Array, Array]:
        """The faces' vectors, and their sums at each vertex."""
        vectors, sums = np.empty(self.faces.shape, np.float32), np.zeros(self.vertices.shape)
        faces = np.ascontiguousarray(self.faces, np.int32)
        if faces.size and faces.view(np.uint32).max() >= len(sums):
            raise IndexError("A face has a vertex that does not exist")
        _cross_edges(np.ascontiguousarray(self.vertices, np.float32), faces, vectors, sums)
        return vectors, sums

    @cached_apart
    def normals(self) -> Array:
        sums = self._vectors()[1]
        return (sums / (np.sqrt(np.einsum("ij,ij->i", sums, sums))[:, None] + 1e-12)).astype(
            np.float32
        )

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


@leaf
def _cross_edges(points: Array, faces: Array, vectors: Array, sums: Array) -> None:
    for n in range(len(faces)):
        a, b, c = points[faces[n, 0]], points[faces[n, 1]], points[faces[n, 2]]
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            vectors[n, i] = ((b[j] - a[j]) * (c[k] - a[k]) - (b[k] - a[k]) * (c[j] - a[j])) / 2
            for corner in range(3):
                sums[faces[n, corner], i] += vectors[n, i]
