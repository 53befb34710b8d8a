"""Track a named bundle by its rule, and say what a lesion has done to it.

Dead tissue is first filled from the other hemisphere, so that streamlines show where the bundle
ran. Those that need the filling bridge dead tissue: they are flagged, and measure nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from itertools import product

import numpy as np

from ictus.core.atlas import Parcellation, Tissue, among
from ictus.core.image import Array, Image
from ictus.core.morphology import dilate, nearest_labels
from ictus.core.rules import Place, Rule
from ictus.core.runtime import in_threads
from ictus.core.streamlines import Streamlines, flat_voxels, values_at
from ictus.core.transform import Transform
from ictus.tracts import walking
from ictus.tracts.wandering import Wander, pack_peaks, wander

DEAD_FA = 0.15
_TRACKED_FA = 0.1
_END_REACH_MM = 3.0
_OVERSHOOT_MM = 10.0
_DEPTH_MM = 10.0
_FEWEST = 10
_ANGLE_DEGREES, _CUTOFF = 40, 0.08
_SHORTEST_MM, _LONGEST_MM = 20, 220
_ATTEMPTS_PER_STREAMLINE = 60
_TOUCHED_SHARE, _SURVIVING_SHARE = 0.05, 0.1


class Status(StrEnum):
    INTACT = "intact"
    CROSSING = "crossing the lesion"
    CUT = "cut at the lesion"
    NOT_FOUND = "not found"


@dataclass(frozen=True, eq=False)
class Bundle:
    """`course` holds every streamline, start first; `bridging` and `touching` flag them.

    It is `clipped` if its start lies outside the scan.
    """

    rule: Rule
    status: Status
    course: Streamlines
    bridging: Array
    touching: Array
    ends: tuple[Array, Array]
    clipped: bool = False

    @cached_property
    def streamlines(self) -> Streamlines:
        """Those that the data bear out; none if the bundle is cut or not found."""
        present = self.status in (Status.INTACT, Status.CROSSING)
        return self.course.subset(~self.bridging & present)


@dataclass(frozen=True, eq=False)
class Terrain:
    """All on the FA's grid. `peaks` is (x, y, z, peak, xyz), in world axes."""

    fa: Image
    peaks: Array
    parcels: Parcellation
    to_atlas: Transform
    lesion: Array

    @cached_property
    def places(self) -> Array:
        return self.to_atlas.move_coordinates(self.fa.grid.coordinates())

    @cached_property
    def dead(self) -> Array:
        return self.lesion & ((self.fa.data < DEAD_FA) | ~self.peaks.any(axis=(3, 4)))

    @cached_property
    def near_dead(self) -> Array:
        spacing = self.fa.grid.spacing
        return dilate(self.dead, 1.01 * spacing.max(), spacing)

    @cached_property
    def grey_labels(self) -> Array:
        """Grey parcels reach a little into the white matter, where streamlines end."""
        labels = self.parcels.labels.data * self.parcels.where(lambda r: r.tissue is Tissue.GREY)
        rest = (labels == 0) & (self.parcels.labels.data > 0)
        reach = max(_END_REACH_MM, 1.01 * self.fa.grid.spacing.max())
        labels[rest] = nearest_labels(labels, rest, reach, self.fa.grid.spacing)
        return labels

    @cached_property
    def trackable(self) -> Array:
        return ((self.fa.data > _TRACKED_FA) & (self.parcels.labels.data > 0)) | self.near_dead

    @cached_property
    def filled_peaks(self) -> Array:
        """Packed for `wander`, with white matter's at 1, and dead tissue's from the other side."""
        grid, peaks = self.fa.grid, self.peaks.copy()
        white = (self.fa.data > 0.3) & peaks.any(axis=(3, 4))
        if white.any():
            peaks /= np.median(np.linalg.norm(peaks[white][:, 0], axis=1))
        lengths = np.linalg.norm(peaks, axis=4, keepdims=True)
        peaks *= lengths > 0.15 * lengths[..., :1, :]
        mirror = np.diag([-1.0, 1, 1, 1])
        there = self.to_atlas.inverse().move_points(self.places[:, self.dead].T @ mirror[:3, :3])
        opposite = flat_voxels(there, grid)
        turn = (np.linalg.inv(self.to_atlas.matrix) @ mirror @ self.to_atlas.matrix)[:3, :3]
        alive = values_at(~self.dead & (self.fa.data > _TRACKED_FA), opposite)
        peaks[self.dead] = (
            peaks.reshape(-1, *peaks.shape[3:])[opposite] @ turn.T * alive[:, None, None]
        )
        return pack_peaks(peaks * self.trackable[..., None, None])

    def share_seen(self, place: Place, side: str) -> float:
        """Of a box, by its corners; parcels count as seen."""
        if place.parcels:
            return 1.0
        corners = np.array(list(product(*np.reshape(place.box, (3, 2))))) * (
            1 if side == "right" else -1,
            1,
            1,
        )
        return float(
            np.mean(flat_voxels(self.to_atlas.inverse().move_points(corners), self.fa.grid) >= 0)
        )

    def mask_of(self, place: Place, side: str) -> Array:
        """Many rules share their places."""
        if (place, side) not in self._masks:
            self._masks[place, side] = np.packbits(self._drawn(place, side))
        bits = np.unpackbits(self._masks[place, side], count=self.fa.data.size)
        return bits.view(bool).reshape(self.fa.grid.shape)

    @cached_property
    def _masks(self) -> dict[tuple[Place, str], Array]:
        return {}

    def _drawn(self, place: Place, side: str) -> Array:
        mask = np.ones(self.fa.grid.shape, bool)
        if place.parcels:
            numbers = [
                n
                for n, r in self.parcels.regions.items()
                if r.side in (side, "n/a")
                and {r.lobe, r.name.removeprefix(f"{r.side} ")} & set(place.parcels)
            ]
            mask = among(self.parcels.labels.data, numbers)
            mask |= among(self.grey_labels, numbers) & (not place.deep)
        if place.box:
            x, y, z = self.places
            for values, low, high in zip(
                (x if side == "right" else -x, y, z), place.box[::2], place.box[1::2], strict=True
            ):
                # A gate thinner than a voxel would have holes.
                slack = max(1.3 * self.fa.grid.spacing.max() - (high - low), 0) / 2
                mask &= (values >= low - slack) & (values <= high + slack)
        return mask


def track_bundles(
    terrain: Terrain, rules: Sequence[Rule], count: int, seed: int, most: int
) -> Iterator[Bundle]:
    """Several at a time, and ahead of whoever measures them."""
    # Made once, before the threads ask for them.
    _ = terrain.filled_peaks, terrain.grey_labels
    return in_threads(lambda rule: track_bundle(terrain, rule, count, seed, most), rules)


def track_bundle(
    terrain: Terrain, rule: Rule, count: int, seed: int = 0, most: int = 5000
) -> Bundle:
    grid, sides = terrain.fa.grid, (rule.side,) if rule.side else ("left", "right")
    start, end = terrain.mask_of(rule.start, sides[0]), terrain.mask_of(rule.end, sides[-1])
    gates = [np.any([terrain.mask_of(place, side) for side in sides], axis=0) for place in rule.via]
    # Many scans stop above the pons; the first gate then stands in for the start.
    clipped = (
        bool(gates and rule.side and rule.start.deep)
        and terrain.share_seen(rule.start, sides[0]) <= 0.5
    )
    start = gates[0] if clipped else start
    avoided = np.zeros(grid.shape, bool)
    for place in rule.avoid:
        for side in sides:
            avoided |= terrain.mask_of(place, side)
    if rule.side:
        avoided |= terrain.mask_of(Place(box=(-200, -2, -200, 200, -2, 200)), rule.side)
        avoided |= terrain.mask_of(Place(box=(-200, -8, -200, 200, -200, 200)), rule.side)
    # From the gate, the trunk is found; from the cortex, the branches that the trunk seldom takes.
    usable = terrain.trackable & ~avoided
    sources = [gates[0] if gates else start, end & (terrain.fa.data > 0.2)]
    sources += [start & (terrain.fa.data > 0.2)] * bool(gates and not rule.start.deep)
    sources = [part for source in sources for part in _quarters(source & usable)]
    step_mm = float(min(0.7 * grid.spacing.min(), 1.6))
    way = _way(terrain, rule, step_mm, (start, end), gates, avoided & ~start & ~end)
    wanted = int(min(count * rule.breadth, most) / len(sources))
    parts: list[Streamlines] = []
    for spread in (0.12, 0.25):
        for seeds in filter(len, sources):
            key = 1000 * seed + 3 * len(parts)
            points, counts = wander(
                way._replace(spread=np.float32(spread)),
                seeds,
                wanted,
                wanted * _ATTEMPTS_PER_STREAMLINE,
                key,
            )
            parts.append(Streamlines(grid.to_world(points).astype(np.float32), counts))
        if sum(map(len, parts)) > count / 5:
            break
    course = Streamlines.join(parts)
    if rule.start.deep and rule.start.parcels:
        course = _from_entry(course, terrain.fa.with_data(start), int(_DEPTH_MM / step_mm))
    course = without_outliers(course, terrain.fa)
    course = course.subset(np.arange(len(course)) < most)

    voxels = flat_voxels(course.points, grid)
    bridging, touching = (
        course.sums(values_at(mask, voxels)) > 0 for mask in (terrain.dead, terrain.lesion)
    )
    return Bundle(
        rule, _status(bridging, touching), course, bridging, touching, (start, end), clipped
    )


def _way(
    terrain: Terrain,
    rule: Rule,
    step_mm: float,
    ends: tuple[Array, Array],
    gates: list[Array],
    avoided: Array,
) -> Wander:
    regions = {walking.START: ends[0], walking.END: ends[1], walking.BLIND: terrain.near_dead}
    flags, required = walking.flags_of(
        terrain.trackable, gates, regions | {walking.EXCLUDE: avoided}
    )
    most = int(_LONGEST_MM / step_mm) + 1
    first, last = (
        2 * most if place.deep or not place.parcels else int(_OVERSHOOT_MM / step_mm)
        for place in (rule.start, rule.end)
    )
    to_step = step_mm * np.linalg.inv(terrain.fa.grid.affine[:3, :3])
    return Wander(
        terrain.filled_peaks, flags, tuple(map(tuple, to_step.astype(np.float32))),
        np.float32(np.cos(np.radians(_ANGLE_DEGREES))), np.float32(_CUTOFF), np.float32(0),
        int(np.ceil(_SHORTEST_MM / step_mm)) + 1, most, required, (first, last),
    )  # fmt: skip


def _quarters(seeds: Array) -> list[Array]:
    """Its voxels, halved twice across the longest axis. Each part is owed its share of streamlines."""
    groups = [np.argwhere(seeds)]
    for _ in range(2 if len(groups[0]) >= 4 else 0):
        groups = [
            half
            for group in groups
            for half in np.array_split(
                group[group[:, group.var(axis=0).argmax()].argsort(kind="stable")], 2
            )
        ]
    return groups


def _from_entry(lines: Streamlines, nucleus: Image, depth: int) -> Streamlines:
    """Fibres end in a nucleus, but tracking runs on through it: keep `depth` points of that."""
    position = np.arange(len(lines.points)) - lines.starts[lines.owners]
    inside = values_at(nucleus.data, flat_voxels(lines.points, nucleus.grid))
    entry = np.zeros(len(lines), int)
    np.maximum.at(entry, lines.owners, position * inside)
    first = np.maximum(entry - depth, 0)
    return Streamlines(lines.points[position >= first[lines.owners]], lines.counts - first)


def without_outliers(lines: Streamlines, like: Image) -> Streamlines:
    """Drop streamlines of odd length, and those that stray where few others go."""
    if len(lines) < 3 * _FEWEST:
        return lines
    lengths = lines.lengths_mm
    lines = lines.subset(np.abs(lengths - lengths.mean()) <= 3 * lengths.std())
    lonely = values_at(lines.visits(like.grid), flat_voxels(lines.points, like.grid)) <= max(
        len(lines) / 1000, 1
    )
    strayed = lines.sums(lonely) / lines.counts
    return lines.subset(strayed <= max(0.15, float(np.quantile(strayed, 0.7))))


def _status(bridging: Array, touching: Array) -> Status:
    if len(bridging) < _FEWEST:
        return Status.NOT_FOUND
    if touching.mean() < _TOUCHED_SHARE:
        return Status.INTACT
    surviving = np.count_nonzero(~bridging)
    return (
        Status.CUT
        if surviving < max(_SURVIVING_SHARE * len(bridging), _FEWEST / 2)
        else Status.CROSSING
    )
