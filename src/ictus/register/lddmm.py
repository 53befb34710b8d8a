"""Whole-brain LDDMM, with curves, cortical surfaces and ventricles (Du 2011, Soon 2013).

The flow starts on the fixed side, so that the lesion's weights stay put; its inverse carries the
moving brain. Surfaces and curves are matched through wide kernels first, and narrow ones last.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ictus.core.choices import MatchTerm
from ictus.core.image import Array, Grid, Image, bounding_box
from ictus.core.intensity import scaled_to_unit
from ictus.core.mesh import Mesh
from ictus.core.morphology import dilate
from ictus.core.resample import resample, resample_averaged
from ictus.core.runtime import announce, in_threads
from ictus.core.transform import Transform, Warp
from ictus.register import fields
from ictus.register.flow import Energy, Flow, minimised
from ictus.register.terms import Compression, Current, Intensity, Landmarks, Term

_MARGIN_MM = 12


@dataclass(frozen=True, eq=False)
class Shapes:
    """One brain in its own world mm. Shapes are matched by name, where both brains have them."""

    image: Image
    brain: Array
    counted: Array
    cortex: Mapping[str, Mesh]
    ventricles: Mapping[str, Mesh]
    curves: Mapping[tuple[str, str], Array]


@dataclass(frozen=True)
class Scale:
    """One Gaussian of the kernel, and how the terms are seen while it is fitted. Lengths are in mm."""

    sigma: float
    spacing: float
    stiffness: float
    evaluations: int
    voxel: float
    surface_sigma: float
    curve_sigma: float
    guidance: float


@dataclass(frozen=True)
class Weights:
    image: float = 1.0
    cortex: float = 1.5
    ventricles: float = 1.0
    curves: float = 10.0
    compression: float = 0.1
    landmarks: float = 2000.0


SCALES = (
    Scale(8.0, 6.0, 0.002, 30, 4.0, 5.0, 8.0, 0.05),
    Scale(3.5, 3.0, 0.002, 50, 2.0, 2.5, 5.0, 0.02),
    Scale(1.8, 2.0, 0.002, 30, 1.0, 1.5, 4.0, 0.005),
)
# Where greedy steps will fit the detail, a flow that takes half the time ends as well.
ROUGH_SCALES = (
    replace(SCALES[0], evaluations=25),
    replace(SCALES[1], evaluations=35),
    replace(SCALES[2], evaluations=15, voxel=1.5),
)


def register_lddmm(
    moving: Shapes,
    fixed: Shapes,
    start: Transform,
    *,
    guess: Transform | None = None,
    landmarks: tuple[Array, Array] | None = None,
    without: Collection[MatchTerm] = (),
    squared_difference: bool = False,
    scales: Sequence[Scale] = SCALES,
    weights: Weights = Weights(),
) -> Transform:
    """Refine the linear `start` into a moving-to-fixed diffeomorphism.

    `guess` is a rough non-linear one, whose pairs of points guide the flow, ever less. `landmarks`
    are the user's moving and fixed points.
    """
    own, voxel_mm = fixed.image.grid, float(np.floor(scales[-1].voxel))
    grid = own.cropped(bounding_box(fixed.brain)).with_spacing(voxel_mm)
    grid = grid.padded(int(_MARGIN_MM / voxel_mm))
    frame = Grid(grid.shape, grid.affine @ np.diag([1 / voxel_mm] * 3 + [1.0]))  # counts in mm
    extent = np.ceil((np.array(grid.shape) - 1) * voxel_mm).astype(int) + 1
    from_fixed = Transform.from_matrix(np.linalg.inv(frame.affine))
    from_moving = start.then(from_fixed)
    match = _Match(moving, fixed, from_moving, from_fixed, extent, weights)

    flow = Flow.at_rest()
    for number, scale in enumerate(scales):
        announce(f"Fitting the flow, scale {number + 1} of {len(scales)}")
        terms: list[Term] = []
        if MatchTerm.IMAGE not in without:
            terms.append(match.intensity(scale, squared_difference))
        if MatchTerm.CORTEX not in without:
            terms += match.surfaces(moving.cortex, fixed.cortex, scale, weights.cortex)
        if MatchTerm.VENTRICLES not in without:
            terms += match.surfaces(moving.ventricles, fixed.ventricles, scale, weights.ventricles)
        if MatchTerm.CURVES not in without:
            terms += match.curves(scale)
            terms += match.nearest_points(flow) if number == 1 else []
        if MatchTerm.ATLAS not in without and guess is not None:
            terms.append(match.guidance(guess, scale))
        if landmarks is not None:
            pairs = from_fixed.move_points(landmarks[1]), from_moving.move_points(landmarks[0])
            terms.append(Landmarks(*pairs, weights.landmarks))
        flow = flow.on(extent, scale.spacing)
        if terms:
            terms.append(match.compression(scale))
            energy = Energy(flow, terms, scale.sigma, scale.stiffness)
            flow = energy.flow(minimised(energy, energy.size, scale.evaluations))
            del energy, terms
    return start.then(Transform((_warp_of(flow, grid, voxel_mm),)))


def _warp_of(flow: Flow, grid: Grid, voxel_mm: float) -> Warp:
    nodes = np.diag([flow.spacing / voxel_mm] * 3 + [1.0])
    voxels = Grid(grid.shape, np.eye(4))
    field = np.stack([resample(Image(part, nodes), voxels).data for part in flow.displacements()])
    field *= np.float32(flow.spacing / voxel_mm)
    # A warp is zero beyond its grid, so it must fade before the edge.
    for axis, size in enumerate(grid.shape):
        inwards = np.minimum(np.arange(size), np.arange(size)[::-1]) * voxel_mm
        fade = np.minimum(inwards / (_MARGIN_MM - 2), 1).astype(np.float32)
        field *= fade.reshape(-1, *[1] * (2 - axis))
    fields.unfold(field)
    return fields.as_warp(field, grid)


@dataclass(frozen=True, eq=False)
class _Match:
    """Makes the terms, in mm along the working grid's axes."""

    moving: Shapes
    fixed: Shapes
    from_moving: Transform
    from_fixed: Transform
    extent: Array
    weights: Weights

    def _grid(self, voxel: float) -> Grid:
        return Grid(tuple((self.extent // voxel).astype(int)), np.diag([voxel] * 3 + [1.0]))

    def intensity(self, scale: Scale, squared_difference: bool) -> Intensity:
        grid = self._grid(scale.voxel)
        source, target = (
            resample_averaged(
                scaled_to_unit(side.image, side.brain & side.counted), grid, transform
            ).data
            for side, transform in ((self.moving, self.from_moving), (self.fixed, self.from_fixed))
        )
        brain, counted = (
            resample_averaged(self.fixed.image.with_data(mask), grid, self.from_fixed).data
            for mask in (self.fixed.brain, self.fixed.counted)
        )
        used = dilate(brain > 0.5, 2.1 * scale.voxel, grid.spacing) & (counted > 0.9)
        used &= (
            resample_averaged(
                self.moving.image.with_data(~self.moving.counted), grid, self.from_moving
            ).data
            < 0.1
        )
        used = np.pad(used[1:-1, 1:-1, 1:-1], 1).astype(np.float32)
        radius, weight = (None, 20.0) if squared_difference else (2, 1.0)
        return Intensity(target, source, used, scale.voxel, radius, weight * self.weights.image)

    def compression(self, scale: Scale) -> Compression:
        grid = self._grid(scale.spacing)
        inside = (
            resample_averaged(
                self.fixed.image.with_data(self.fixed.brain), grid, self.from_fixed
            ).data
            > 0.5
        )
        return Compression(
            dilate(inside, 4 + scale.spacing, grid.spacing), scale.spacing, self.weights.compression
        )

    def surfaces(
        self, moving: Mapping[str, Mesh], fixed: Mapping[str, Mesh], scale: Scale, weight: float
    ) -> list[Current]:
        def current(name: str) -> Current:
            size = 1.4 * scale.surface_sigma
            return Current(
                _coarsened(fixed[name], self.from_fixed, size),
                _coarsened(moving[name], self.from_moving, size),
                scale.surface_sigma,
                weight,
            )

        names = [
            n for n in fixed if n in moving and min(len(fixed[n].faces), len(moving[n].faces)) > 100
        ]
        return list(in_threads(current, names))

    def _curve_pairs(self) -> list[tuple[Array, Array]]:
        return [
            (
                self.from_fixed.move_points(curve),
                self.from_moving.move_points(self.moving.curves[name]),
            )
            for name, curve in self.fixed.curves.items()
            if name in self.moving.curves
        ]

    def curves(self, scale: Scale) -> list[Current]:
        def segments(points: Array) -> tuple[Array, Array]:
            return points, (np.arange(len(points) - 1)[:, None] + [0, 1]).astype(np.int32)

        return [
            Current(segments(a), segments(b), scale.curve_sigma, self.weights.curves)
            for a, b in self._curve_pairs()
        ]

    def nearest_points(self, flow: Flow) -> list[Landmarks]:
        """Where the widest scale has laid each curve, its partner's nearest points."""
        pairs = self._curve_pairs()
        if not pairs:
            return []
        points = np.vstack([own for own, _ in pairs])
        laid = np.split(flow.move(points), np.cumsum([len(own) for own, _ in pairs])[:-1])
        targets = np.vstack(
            [
                other[KDTree(other).query(own)[1]]
                for own, (_, other) in zip(laid, pairs, strict=True)
            ]
        )
        near = np.linalg.norm(targets - np.vstack(laid), axis=1) < 6
        return [Landmarks(points[near], targets[near], 0.02 * self.weights.curves)]

    def guidance(self, guess: Transform, scale: Scale) -> Landmarks:
        grid = self._grid(4.0)
        inside = (
            resample_averaged(
                self.fixed.image.with_data(self.fixed.brain), grid, self.from_fixed
            ).data
            > 0.5
        )
        points = grid.to_world(np.argwhere(inside))
        targets = (
            self.from_fixed.inverse()
            .then(guess.inverse())
            .then(self.from_moving)
            .move_points(points)
        )
        return Landmarks(points, targets, scale.guidance * 4.0**3)


def _coarsened(mesh: Mesh, transform: Transform, size_mm: float) -> tuple[Array, Array]:
    """Near vertices that face the same way, merged. A current needs no proper topology."""
    points = transform.move_points(mesh.vertices)
    keys = np.column_stack([(points - points.min(axis=0)) // size_mm, mesh.normals > 0]).astype(
        np.int64
    )
    _, group = np.unique(
        np.ravel_multi_index(tuple(keys.T), keys.max(axis=0) + 1), return_inverse=True
    )
    merged = (
        np.column_stack([np.bincount(group, axis) for axis in points.T])
        / np.bincount(group)[:, None]
    )
    faces = group.astype(np.int32).take(mesh.faces)
    a, b, c = faces.T
    return merged, faces.compress((a != b) & (b != c) & (c != a), axis=0)
