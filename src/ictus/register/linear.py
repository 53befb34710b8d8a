"""Rigid, nine-parameter and affine registration.

Many starting poses are tried on a coarse, sparse sample; the best are refined on finer ones
by L-BFGS with analytic gradients. Every length is a share of the object's own radius.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from ictus.core.cells import (
    CELLS,
    RUN,
    Shape,
    depth,
    locate,
    moved,
    read,
    read_with_slopes,
    readable,
    varies,
)
from ictus.core.choices import Metric, Model
from ictus.core.errors import InputError
from ictus.core.filters import smooth
from ictus.core.image import Array, Image, apply_matrix, bounding_box
from ictus.core.intensity import foreground, scaled_to_unit
from ictus.core.jit import Part, parallel_leaf, portion, serial
from ictus.core.lanes import LANES, greater, lesser, load, on_stack, store
from ictus.core.morphology import dilate
from ictus.core.resample import resample_averaged, sample
from ictus.core.transform import Transform
from ictus.register.cost import similarity

_PARAMETERS = {Model.RIGID: 6, Model.SCALED: 9, Model.AFFINE: 12}
# Voxel size as a share of the radius (about 60 mm in a human brain), and sample count.
_LEVELS = ((1 / 10, 2_500), (1 / 20, 12_000), (1 / 40, 60_000))
_FEW_POINTS = 20_000  # to be worth waking a second thread
_TILT_DEGREES = 28
UNWEIGHTED = np.ones((0, 0, 0), np.float32)


@dataclass(frozen=True)
class LinearFit:
    moving_to_fixed: Transform
    similarity: float
    overlap: float

    @property
    def merit(self) -> float:
        """A sliver of overlap can look very alike."""
        return self.similarity * float(np.sqrt(self.overlap))


def register_linear(
    moving: Image,
    fixed: Image,
    *,
    model: Model = Model.AFFINE,
    metric: Metric = Metric.AUTO,
    moving_mask: Array | None = None,
    fixed_mask: Array | None = None,
    starts: Sequence[Array] | None = None,
    stiffness: float = 0.0,
) -> LinearFit:
    """Align `moving` to `fixed`, using only the voxels inside the masks that are given.

    `starts` are moving-to-fixed matrices that replace the search over poses. `stiffness`
    penalises scale and shear, for scans that show too little to settle them.
    """
    pair = LinearPair(moving, fixed, metric, moving_mask, fixed_mask, stiffness)
    return pair.fit(model, starts)


class LinearPair:
    """Two images, prepared once for any number of fits. The arguments are `register_linear`'s.

    A `rough` fit leaves out the finest level, as where another fit will follow.
    """

    def __init__(
        self,
        moving: Image,
        fixed: Image,
        metric: Metric = Metric.AUTO,
        moving_mask: Array | None = None,
        fixed_mask: Array | None = None,
        stiffness: float = 0.0,
        *,
        rough: bool = False,
    ) -> None:
        metric = Metric.MUTUAL_INFORMATION if metric is Metric.AUTO else metric
        self._sides = _Side.of(moving, moving_mask), _Side.of(fixed, fixed_mask)
        self._levels = [
            _Level(*self._sides, metric, stiffness, *level)
            for level in _LEVELS[: -1 if rough else None]
        ]

    def fit(self, model: Model, starts: Sequence[Array] | None = None) -> LinearFit:
        if starts is None:
            poses = _starting_poses(*self._sides, may_scale=model is not Model.RIGID)
        else:
            poses = [np.linalg.inv(start) for start in starts]

        free = _PARAMETERS[model]
        stages = [(0, 6, 10, 8), (0, free, 25, 3), (1, free, 40, 1), (2, free, 40, 1)]
        if starts is not None and len(starts) <= 8:  # a few starts are good ones: no coarse search
            stages = [(1, 6, 15, 8), *stages[2:]]
        for level, parameters, iterations, survivors in stages:
            if level == len(self._levels):
                break
            fits = [self._levels[level].optimise(pose, parameters, iterations) for pose in poses]
            fits.sort(key=lambda fit: -fit.merit)
            poses = [fit.moving_to_fixed.inverse().matrix for fit in fits[:survivors]]
        return fits[0]


def centre_and_radius(image: Image, inside: Array) -> tuple[Array, float]:
    """The centroid of a mask, and the root mean square distance from it."""
    voxels = 2 * np.array(np.nonzero(inside[::2, ::2, ::2]), float)
    voxels = voxels if voxels.shape[1] > 1000 else np.array(np.nonzero(inside), float)
    centre = image.grid.to_world(voxels.mean(axis=1))
    radius = float(np.sqrt((image.affine[:3, :3] @ voxels).var(axis=1).sum()))
    return centre, max(radius, float(image.grid.spacing.max()))


def tilts() -> list[Array]:
    """Rotations that leave no head tilt of up to 45 degrees far from one of them."""
    diagonals = np.array(list(product((-1, 1), repeat=3))) / np.sqrt(3)
    axes = np.vstack([np.zeros(3), np.eye(3), -np.eye(3), diagonals])
    return list(Rotation.from_rotvec(axes * _TILT_DEGREES, degrees=True).as_matrix())


def pose(linear: Array, source: Array, target: Array) -> Array:
    """The matrix with this linear part that takes the point `source` to `target`."""
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = linear, target - linear @ source
    return matrix


@dataclass(frozen=True)
class _Side:
    image: Image
    mask: Array | None
    centre: Array
    radius: float

    @staticmethod
    def of(image: Image, mask: Array | None) -> "_Side":
        rough = foreground(image)
        inside = rough if mask is None else rough & mask
        if np.count_nonzero(inside) < 30:
            raise InputError(
                image.name, "has almost no signal to align", "Check the scan and its masks"
            )
        centre, radius = centre_and_radius(image, inside)
        box = bounding_box(rough, 0.25 * radius / image.grid.spacing)
        scaled = scaled_to_unit(image.cropped(box), inside[box])
        return _Side(scaled, None if mask is None else mask[box], centre, radius)

    def at(self, share: float) -> tuple[Image, Image]:
        """The image and its weights at one level of detail."""
        voxel_mm, grid = share * self.radius, self.image.grid
        if np.any(grid.spacing < 0.5 * voxel_mm):
            grid = grid.with_spacing(np.maximum(grid.spacing, 0.7 * voxel_mm))
        image = smooth(resample_averaged(self.image, grid), 0.4 * voxel_mm)
        if self.mask is None:
            return image, image.with_data(np.ones(grid.shape, np.float32))
        return image, resample_averaged(self.image.with_data(self.mask), grid)


def _starting_poses(moving: _Side, fixed: _Side, *, may_scale: bool) -> list[Array]:
    """Fixed-to-moving guesses: the headers as they are, then tilts about matched centres."""
    ratio = moving.radius / fixed.radius
    scale = ratio if may_scale and not 0.6 < ratio < 1 / 0.6 else 1.0
    # A neck, or a partial field of view, moves the centroid along the body's axis.
    lifts = [np.array([0, 0, share * moving.radius]) for share in (0, 0.35, -0.35)]
    return [np.eye(4)] + [
        pose(scale * tilt, fixed.centre, moving.centre + lift)
        for tilt, lift in product(tilts(), lifts)
    ]


class _Level:
    """One sample of the fixed image, and the moving image blurred to match."""

    def __init__(
        self,
        moving: _Side,
        fixed: _Side,
        metric: Metric,
        stiffness: float,
        share: float,
        count: int,
    ) -> None:
        self.metric, self.stiffness = metric, stiffness
        self.centre, self.radius = fixed.centre, fixed.radius
        self.moving, weight = moving.at(share)
        self.moving_weight = UNWEIGHTED if moving.mask is None else weight.data
        image, weight = fixed.at(share)
        region = dilate(foreground(image), 0.15 * fixed.radius, image.grid.spacing)
        voxels = np.flatnonzero(region & (weight.data > 0.8))
        if len(voxels) < 30:
            voxels = np.flatnonzero(weight.data > 0)
        # Points off the voxel centres: on them, interpolation blur favours a half-voxel shift.
        random = np.random.default_rng(0)
        chosen = voxels[np.linspace(0, len(voxels) - 1, count).astype(int)]
        chosen = np.column_stack(np.unravel_index(chosen, region.shape))
        points = image.grid.to_world(chosen + random.uniform(-0.49, 0.49, chosen.shape))
        self.values = sample(image, points.T)
        # With a row of ones, which gives the derivative by the shift.
        self.points = np.ones((4, count), np.float32)
        self.points[:3] = ((points - self.centre) / self.radius).T

    def optimise(self, fixed_to_moving: Array, free: int, iterations: int) -> LinearFit:
        """Refine a pose. Parameters are scaled so that one unit moves points about equally."""
        from_unit = pose(self.radius * np.eye(3), np.zeros(3), self.centre)
        start = fixed_to_moving @ from_unit
        to_voxels = np.linalg.inv(self.moving.affine) @ start
        strain = fixed_to_moving[:3, :3].T @ fixed_to_moving[:3, :3]
        probed = np.empty((5, len(self.values)), np.float32)

        def cost(parameters: Array) -> tuple[float, Array]:
            change, derivatives = _matrix_and_derivatives(parameters)
            matrix = (to_voxels @ change).astype(np.float32)
            probe(self.moving.data, self.moving_weight, matrix, self.points[:3], probed)
            value, slope = similarity(self.metric, self.values, probed[0], probed[4])
            by_entry = to_voxels[:3, :3].T @ ((probed[1:4] * slope) @ self.points.T)
            if self.stiffness and free > 6:
                excess = change[:3, :3].T @ strain @ change[:3, :3] - np.eye(3)
                excess -= 0.25 * np.trace(excess) * np.eye(3)  # overall size is freer than shape
                value -= self.stiffness * np.sum(excess**2)
                excess -= 0.25 * np.trace(excess) * np.eye(3)
                by_entry[:, :3] -= 4 * self.stiffness * strain @ change[:3, :3] @ excess
            return -value, -derivatives @ by_entry.ravel()

        options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-6, "maxls": 6}
        best = minimize(cost, np.zeros(free), jac=True, method="L-BFGS-B", options=options)
        value = -cost(best.x)[0]
        found = start @ _matrix_and_derivatives(best.x)[0] @ np.linalg.inv(from_unit)
        points = apply_matrix(found @ from_unit, self.points[:3, ::7].T)
        voxels = self.moving.grid.to_voxels(points)
        seen = np.all((voxels > -0.5) & (voxels < np.array(self.moving.grid.shape) - 0.5), axis=1)
        return LinearFit(Transform.from_matrix(found).inverse(), float(value), float(seen.mean()))


def _matrix_and_derivatives(parameters: Array) -> tuple[Array, Array]:
    """Shift, rotation, log scale and shear as a matrix; and its 3 x 4 part's derivatives."""
    step = 1e-6
    trials = np.zeros((len(parameters) + 1, 12))
    trials[:, : len(parameters)] = parameters
    trials[1:, : len(parameters)] += step * np.eye(len(parameters))
    matrices = _matrices(0.05 * trials)
    return matrices[0], (matrices[1:, :3] - matrices[0, :3]).reshape(-1, 12) / step


@serial
def _matrices(trials: Array) -> Array:
    out = np.zeros((len(trials), 4, 4))
    for n in range(len(trials)):
        p, m = trials[n], out[n]
        for axis in range(3):
            m[axis, axis] = np.exp(min(max(1.5 * p[6 + axis], -1.0), 1.0))
            m[axis, 3] = p[axis]
        m[0, 1], m[0, 2], m[1, 2], m[3, 3] = 2 * p[9], 2 * p[10], 2 * p[11], 1.0
        for axis in range(3):
            a, b = (axis + 1) % 3, (axis + 2) % 3
            cos, sin = np.cos(1.5 * p[3 + axis]), np.sin(1.5 * p[3 + axis])
            for column in range(3):
                u, v = m[a, column], m[b, column]
                m[a, column], m[b, column] = cos * u - sin * v, sin * u + cos * v
    return out


def probe(volume: Array, weight: Array, to_voxels: Array, points: Array, out: Array) -> None:
    """Rows of `out`: the value, its three derivatives, and the weight, which is 1 if `UNWEIGHTED`."""
    shared = points.shape[1] > _FEW_POINTS
    _probe(readable(volume), readable(weight), volume.shape, to_voxels, points, out, shared=shared)


@parallel_leaf
def _probe(
    part: Part,
    volume: Array,
    weight: Array,
    shape: Shape,
    to_voxels: Array,
    points: Array,
    out: Array,
) -> None:
    cells = on_stack(CELLS)
    for run in portion(part, -(-points.shape[1] // RUN)):
        start = run * RUN
        x, y, z = points[0, start:], points[1, start:], points[2, start:]
        for n in range(0, min(RUN, len(x)), LANES):
            at = moved(to_voxels, load(x, n), load(y, n), load(z, n))
            locate(cells, n, shape, at)
            for axis in range(3):
                store(out[axis + 1], start + n, varies(at[axis], shape[axis]))
        for n in range(0, min(RUN, len(x)), LANES):
            found = read_with_slopes(cells, n, shape, volume, 0)
            store(out[0], start + n, found[0])
            for row in range(1, 4):
                store(out[row], start + n, found[row] * load(out[row], start + n))
            # Weights fade at the edge of the field of view, which keeps the cost continuous.
            weights = lesser(greater(depth(cells, n), 0.0), 1.0)
            if weight.size:
                weights *= read(cells, n, shape, weight, 0)
            store(out[4], start + n, weights)
