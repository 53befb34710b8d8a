"""Sulcal and gyral curves, as cheapest paths on the mid-surface (Ratnanather 2003).

The atlas gives each curve a corridor and two ends; the brain's own folds decide the way.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.mesh import SIDES, Hemisphere, Mesh
from ictus.core.morphology import distance_to
from ictus.core.resample import sample
from ictus.core.runtime import announce, in_threads
from ictus.core.transform import Transform
from ictus.surfaces.sulci import COURSES, SULCAL_REGIONS, Course

_FIRST_LABEL = {"left": 11100, "right": 12100}
_END_REACH_MM = 4.0
_CORRIDOR_MM = 3.0
_MIDDLE_MM = 5.0
_FURTHEST_MM = 15.0

CurveName = tuple[str, str]  # side, and a key of COURSES


@dataclass(frozen=True, eq=False)
class Folds:
    """`curves` are points in world mm, and `paths` their vertices; `regions` are zero between sulci."""

    hemispheres: dict[str, Hemisphere]
    curves: dict[CurveName, Array]
    dropped: dict[CurveName, str]
    regions: dict[str, Array]
    paths: dict[CurveName, Array]


def trace_folds(
    hemispheres: dict[str, Hemisphere],
    to_atlas: Transform,
    sulci: Image,
    ends: Mapping[CurveName, Array] | None = None,
) -> Folds:
    """`sulci` holds Destrieux's labels in the atlas; `ends` are the user's, shaped (2, 3)."""
    announce("Tracing sulci and gyri")
    voxels = np.argwhere(sulci.data > _FIRST_LABEL["left"])
    places, numbers = sulci.grid.to_world(voxels), sulci.data[*voxels.T]
    curves, dropped, regions, paths = {}, {}, {}, {}

    def tracer_of(side: str) -> "tuple[_Tracer, Array]":
        own = (numbers > _FIRST_LABEL[side]) & (numbers < _FIRST_LABEL[side] + 100)
        tracer = _Tracer(
            hemispheres[side], to_atlas, places[own], numbers[own] - _FIRST_LABEL[side]
        )
        return tracer, tracer.regions()

    for side, (tracer, sulcal) in zip(SIDES, list(in_threads(tracer_of, SIDES)), strict=True):
        hemisphere, regions[side] = hemispheres[side], sulcal
        jobs = [(name, (ends or {}).get((side, name))) for name in COURSES]
        for name, path in zip(COURSES, in_threads(tracer.trace, jobs), strict=True):
            if len(path) < 5:
                dropped[side, name] = "it was not found"
            elif hemisphere.lesioned[path].any():
                dropped[side, name] = "it meets the lesion"
            else:
                curves[side, name] = _evened(hemisphere.mid.vertices[path])
                paths[side, name] = path
    return Folds(hemispheres, curves, dropped, regions, paths)


def cheapest_path(mesh: Mesh, cost: Array, to_start: Array, to_end: Array) -> Array:
    """Its vertices, or none. `cost` is per mm, and the others are those of starting and ending at each
    vertex; any may be infinite. The ends are chosen with the way, so none lands on a stray fold.
    """
    usable = np.flatnonzero(np.isfinite(cost))
    links, source = mesh.links[usable][:, usable].tocoo(), len(usable)
    a, b = usable[links.row], usable[links.col]
    x, y, z = (mesh.vertices.take(a, axis=0) - mesh.vertices.take(b, axis=0)).T
    weights = np.sqrt(x * x + y * y + z * z) * (cost[a] + cost[b]) / 2
    starts = np.flatnonzero(np.isfinite(to_start[usable]))
    edges = (np.append(links.row, np.full(len(starts), source)), np.append(links.col, starts))
    graph = sparse.csr_matrix(
        (np.append(weights, to_start[usable][starts]) + 1e-9, edges), (source + 1,) * 2
    )
    spent, previous = dijkstra(graph, indices=source, return_predecessors=True)
    path = [int(np.argmin(spent[:-1] + to_end[usable]))]
    while 0 <= previous[path[-1]] < source:
        path.append(previous[path[-1]])
    return usable[path[::-1]]


class _Tracer:
    def __init__(
        self, hemisphere: Hemisphere, to_atlas: Transform, places: Array, labels: Array
    ) -> None:
        self.mesh, self.places, self.labels = hemisphere.mid, places, labels
        self.in_atlas = to_atlas.move_points(self.mesh.vertices)
        # Curvature finds every wrinkle; depth against the surroundings finds the main fold.
        depth = hemisphere.depth_mm
        relief = depth - self.mesh.smoothed(depth, 150)
        self.sunk = 1 / (1 + np.exp(-np.clip(6 * self.mesh.curvature + 0.5 * relief, -20, 20)))

    def regions(self) -> Array:
        region = np.zeros(100, np.int32)
        for number, members in enumerate(SULCAL_REGIONS.values(), 1):
            region[list(members)] = number
        distance, nearest = KDTree(self.places, balanced_tree=False).query(
            self.in_atlas, distance_upper_bound=2 * _CORRIDOR_MM
        )
        # The atlas names a sulcus, and the brain's own shape says how far it reaches.
        return (
            region[self.labels.take(nearest, mode="clip")]
            * (distance < 2 * _CORRIDOR_MM)
            * (self.sunk > 0.4)
        )

    def trace(self, job: tuple[str, Array | None]) -> Array:
        name, given = job
        corridor = self._corridor(COURSES[name])
        astray = 1 - self.sunk if name.endswith("sulcus") else self.sunk
        cost = (0.15 + astray) ** 2
        if given is not None:
            distances, (start, end) = KDTree(self.mesh.vertices).query(given)
            if distances.max() > 10:
                found = f"an end of the {name} lies {distances.max():.0f} mm from the cortex"
                raise InputError("--ends", found, "Give world mm (RAS) on that side")
            path = cheapest_path(
                self.mesh, cost, *np.where(np.arange(len(cost)) == [[start], [end]], 0, np.inf)
            )
            # A current has a direction, which must be the same in everyone.
            return (
                path
                if (self.in_atlas[end] - self.in_atlas[start]) @ COURSES[name].axis > 0
                else path[::-1]
            )
        away = _distances(corridor, self.in_atlas)
        near = np.flatnonzero(np.isfinite(away))
        if len(near) < 100:
            return near[:0]
        along = corridor @ COURSES[name].axis
        cost = cost * (1 + (away / _CORRIDOR_MM) ** 2)
        if not name.endswith("sulcus"):
            # A broad gyrus has several crests; the one nearest its middle is taken in everyone.
            middle = np.array(
                [part.mean(axis=0) for part in np.array_split(corridor[along.argsort()], 24)]
            )
            cost[near] *= 1 + (KDTree(middle).query(self.in_atlas[near])[0] / _MIDDLE_MM) ** 2
        low, high = np.percentile(along, [8, 92])
        to_start, to_end = np.full((2, len(cost)), np.inf)
        for to_tip, tip in ((to_start, along <= low), (to_end, along >= high)):
            gaps = self.in_atlas[near] - corridor[tip].mean(axis=0)
            to_tip[near] = np.sum(gaps**2, axis=1) / _END_REACH_MM**2
        return cheapest_path(self.mesh, cost, to_start, to_end)

    def _corridor(self, course: Course) -> Array:
        points = self.places[
            np.isin(self.labels, course.labels) & (self.places[:, 1] > course.behind_mm)
        ]
        if course.beside:
            beside = self.places[np.isin(self.labels, course.beside)]
            distance = KDTree(beside, balanced_tree=False).query(points)[0]
            points = points[distance <= np.percentile(distance, 40)]
        return points


def _distances(corridor: Array, points: Array) -> Array:
    """From the corridor's whole millimetres to each point; infinite beyond `_FURTHEST_MM`."""
    affine = np.eye(4)
    affine[:3, 3] = corridor.min(axis=0) - _FURTHEST_MM - 1
    voxels = np.rint(corridor - affine[:3, 3]).astype(int)
    marked = np.zeros(voxels.max(axis=0) + int(_FURTHEST_MM) + 2, bool)
    marked[*voxels.T] = True
    nearness = _FURTHEST_MM - distance_to(marked, _FURTHEST_MM, np.ones(3))
    own = sample(Image(nearness, affine), points.T)
    return np.where(own > 0, _FURTHEST_MM - own, np.inf)


def _evened(points: Array) -> Array:
    """Without the zigzag of the mesh's edges."""
    points = points.astype(float)
    for _ in range(4):
        points[1:-1] = (points[:-2] + 2 * points[1:-1] + points[2:]) / 4
    return points
