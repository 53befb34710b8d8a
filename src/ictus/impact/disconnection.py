"""The streamlines of a normative tractogram that a lesion cuts (Griffis 2021)."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ictus.core.atlas import Parcellation
from ictus.core.filters import blur
from ictus.core.image import Array, Grid, Image, bounding_box
from ictus.core.jit import serial
from ictus.core.morphology import nearest_labels
from ictus.core.resample import resample
from ictus.core.streamlines import Tractogram, flat_voxels, values_at

_BLUR_MM = 1.5  # a few people's streamlines leave gaps between them
_REACH_MM = 4.0  # from a streamline's end to its parcel
_CORTICOSPINAL = re.compile(r"(?<![a-z])cst(?![a-z])|cortico.?spinal", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Paths:
    """The flat voxels that each streamline runs through on a grid: n's are from `bounds[n]` on."""

    tracts: Tractogram
    grid: Grid
    voxels: Array
    bounds: Array

    @staticmethod
    def of(tracts: Tractogram, grid: Grid) -> "Paths":
        matrix = np.linalg.inv(grid.affine).astype(np.float32)
        points = tracts.lines.points @ matrix[:3, :3].T + matrix[:3, 3]
        return Paths(tracts, grid, *_walk(points, tracts.lines.counts, np.array(grid.shape)))

    def cut_by(self, mask: Array) -> Array:
        return _any_inside(self.voxels, self.bounds, mask.ravel())

    def percent_of_bundles(self, cut: Array) -> Array:
        return 100 * np.bincount(self.tracts.members, cut) / self.tracts.sizes

    def density(self, chosen: Array) -> Array:
        counts = np.zeros(self.grid.shape, np.float32)
        _add_visits(self.voxels, self.bounds, chosen, counts.ravel())
        return blur(counts, _BLUR_MM / self.grid.spacing)

    @cached_property
    def whole_density(self) -> Array:
        return self.density(np.ones(len(self.bounds) - 1, bool))

    @cached_property
    def sides(self) -> list[str]:
        """Of each bundle; one that crosses has none."""
        lines, members = self.tracts.lines, self.tracts.members
        left = np.bincount(members, lines.sums(lines.points[:, 0] < 0))
        shares = left / np.bincount(members, lines.counts)
        return ["left" if s > 0.8 else "right" if s < 0.2 else "n/a" for s in shares]


@dataclass(frozen=True, eq=False)
class Disconnection:
    """`lesion` lies on the grid of the paths."""

    paths: Paths
    lesion: Array

    @cached_property
    def cut(self) -> Array:
        return self.paths.cut_by(self.lesion)

    @cached_property
    def bundles(self) -> list[dict[str, Any]]:
        tracts, percent = self.paths.tracts, self.paths.percent_of_bundles(self.cut)
        return [
            {"bundle": name, "side": side, "n_streamlines": size, "cut_percent": own}
            for name, side, size, own in zip(
                tracts.names, self.paths.sides, tracts.sizes, percent, strict=True
            )
        ]

    def map(self, grid: Grid) -> Array:
        """In each voxel, the percentage of its streamlines that is cut; zero where hardly any run."""
        cut, every = self.paths.density(self.cut), self.paths.whole_density
        percent = 100 * cut / np.maximum(every, 1e-6) * (every >= 0.5)
        return resample(Image(np.round(percent), self.paths.grid.affine), grid).data

    def corticospinal_load_ml(self, side: str) -> float | None:
        """The weighted lesion load (Zhu 2010): a slice counts as if the tract were at its widest."""
        paths, names = self.paths, self.paths.tracts.names
        own = [n for n, name in enumerate(names) if _CORTICOSPINAL.search(name)]
        chosen = np.isin(paths.tracts.members, [n for n in own if paths.sides[n] == side])
        if not chosen.any():
            return None
        if not (self.cut & chosen).any():
            return 0.0
        density = paths.density(chosen)
        box = bounding_box(density > 0)
        density, lesion = density[box], self.lesion[box]
        totals = density.sum(axis=(0, 1))
        # The area of an even spread that is as concentrated, so that strays do not widen it.
        widest = np.max(totals**2 / np.maximum(np.sum(density**2, axis=(0, 1)), 1e-9))
        # Towards its ends the tract thins out, and what is left of it counts for less.
        shares = np.sum(density * lesion, axis=(0, 1)) / np.maximum(totals, np.median(totals))
        return float(shares.sum() * widest * paths.grid.voxel_ml)

    def matrices(self, nodes: Parcellation) -> tuple[Array, Array]:
        """Between each two regions, in the order of their labels: the streamlines, and those cut."""
        labels, size = nodes.labels, len(nodes.regions)
        rank = np.zeros(max(labels.data.max(), *nodes.regions) + 1, np.int32)
        rank[sorted(nodes.regions)] = np.arange(1, size + 1)
        node = rank[labels.data]
        ends = np.stack([flat_voxels(end, labels.grid) for end in self.paths.tracts.lines.ends])
        wanted = np.zeros(node.shape, bool)
        wanted.ravel()[ends[ends >= 0]] = True
        node[wanted] = nearest_labels(node, wanted, _REACH_MM, labels.grid.spacing)
        first, last = values_at(node, ends) - 1
        linked = (first >= 0) & (last >= 0) & (first != last)
        every, cut = (
            np.bincount((first * size + last)[own], minlength=size**2).reshape(size, size)
            for own in (linked, linked & self.cut)
        )
        return every + every.T, cut + cut.T


@serial
def _walk(points: Array, counts: Array, shape: Array) -> tuple[Array, Array]:
    """In steps of under a voxel, so that none jumps a thin lesion."""
    steps, start = np.ones(len(points), np.int32), 0
    for count in counts:
        for p in range(start, start + count - 1):
            for axis in range(3):
                steps[p] = max(steps[p], int(1.3 * abs(points[p + 1, axis] - points[p, axis])) + 1)
        start += count
    voxels, bounds = np.empty(steps.sum(), np.int32), np.zeros(len(counts) + 1, np.int64)
    used = start = 0
    for line in range(len(counts)):
        last, end = -1, start + counts[line]
        for p in range(start, end):
            q = min(p + 1, end - 1)
            for step in range(steps[p]):
                flat = 0
                for axis in range(3):
                    at = points[p, axis] + (points[q, axis] - points[p, axis]) * step / steps[p]
                    if at < -0.5 or at >= shape[axis] - 0.5:
                        flat = last
                        break
                    flat = flat * shape[axis] + int(at + 0.5)
                if flat != last:
                    voxels[used] = last = flat
                    used += 1
        start, bounds[line + 1] = end, used
    return voxels[:used], bounds


@serial
def _any_inside(voxels: Array, bounds: Array, mask: Array) -> Array:
    inside = np.zeros(len(bounds) - 1, np.bool_)
    for line in range(len(inside)):
        for n in range(bounds[line], bounds[line + 1]):
            if mask[voxels[n]]:
                inside[line] = True
                break
    return inside


@serial
def _add_visits(voxels: Array, bounds: Array, chosen: Array, counts: Array) -> None:
    for line in range(len(chosen)):
        if chosen[line]:
            for n in range(bounds[line], bounds[line + 1]):
                counts[voxels[n]] += 1
