"""Diffeomorphic registration by composing small smooth steps, coarse to fine.

Each step is a damped Gauss-Newton update with momentum, smoothed like a fluid; the whole field
is smoothed a little like an elastic solid (Vercauteren 2009). All lengths are in voxels of a
working grid that follows the scan's voxel and the object's size.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ictus.core.choices import Metric
from ictus.core.filters import blur, convolve, gaussian_taps
from ictus.core.image import Array, Box, Grid, Image, bounding_box
from ictus.core.intensity import foreground, scaled_to_unit
from ictus.core.resample import coverage, resample_averaged
from ictus.core.transform import Transform, Warp
from ictus.register import fields, forces
from ictus.register.linear import centre_and_radius

_MOST_VOXELS = 9e6
_MARGIN_VOXELS = 6
_CORE_REACH = 0.85  # of the radius: in a brain, to just beyond the deep nuclei


@dataclass(frozen=True)
class Schedule:
    """Iterations per level, coarse first; each level halves the voxel. Sigmas are in voxels."""

    iterations: tuple[int, ...] = (40, 60, 60, 25)
    step_sigma: float = 1.7
    field_sigma: float = 0.55
    window_radius: int = 3
    rate: float = 2.0
    damping: float = 0.1
    momentum: float = 0.6
    longest: float = 0.6
    stiffening: tuple[float, ...] = ()  # per level, factors on `field_sigma`
    core_sigma: float = 0.0  # more smoothing of the field, in the middle of the object
    only_axis: int | None = None  # of the fixed grid, if voxels may move along no other


# For folded brains. In an old one, dark white matter would draw the deep nuclei after it.
FOLDED = Schedule(stiffening=(2, 2, 1, 1), core_sigma=1.0)
# For brains that have no folds, and differ little.
GENTLE = Schedule((15, 20, 30), step_sigma=2.5, field_sigma=0.6, window_radius=6, rate=0.4)


def register_diffeo(
    channels: Sequence[tuple[Image, Image]],
    start: Transform,
    *,
    metrics: Sequence[Metric] | None = None,
    fixed_mask: Array | None = None,
    moving_mask: Array | None = None,
    voxel_mm: float | None = None,
    schedule: Schedule = Schedule(),
) -> Transform:
    """Refine `start`, linear or not, into a moving-to-fixed diffeomorphism.

    `channels` are (moving, fixed) pairs, compared by local correlation unless `metrics` names
    another for each. The masks, on the grids of the first pair, hold the
    voxels that count.
    """
    first_moving, first_fixed = channels[0]
    metrics = metrics or [Metric.CORRELATION] * len(channels)
    warps = [step for step in start.steps if isinstance(step, Warp)]
    finest = warps[-1].grid if warps else _working_grid(first_fixed, fixed_mask, voxel_mm)
    scaled = [
        (_unit(m, moving_mask, first_moving), _unit(f, fixed_mask, first_fixed))
        for m, f in channels
    ]
    moving_weight, fixed_weight = (
        None if mask is None or mask.all() else image.with_data(mask)
        for image, mask in ((first_moving, moving_mask), (first_fixed, fixed_mask))
    )

    middle = centre_and_radius(first_fixed, foreground(first_fixed)) if schedule.core_sigma else ()
    field, previous = None, finest
    bent, start = start, Transform.from_matrix(start.matrix)
    for level, iterations in enumerate(schedule.iterations):
        shrink = 2 ** (len(schedule.iterations) - 1 - level)
        grid = finest if shrink == 1 else finest.with_spacing(finest.spacing * shrink).padded(2)
        field = (
            fields.beyond_linear(bent, grid)
            if field is None
            else fields.refined(field, previous, grid)
        )
        pairs = [
            _Channel(m, f, start, grid, fixed_weight, metric, schedule)
            for (m, f), metric in zip(scaled, metrics, strict=True)
        ]
        weights = None if moving_weight is None else _Puller.of(moving_weight, start, grid)
        factor = schedule.stiffening[level] if schedule.stiffening else 1
        own = replace(schedule, field_sigma=factor * schedule.field_sigma)
        core = _core(grid, *middle) if schedule.core_sigma else None
        _descend(field, pairs, weights, core, iterations, own)
        del pairs
        fields.unfold(field)
        previous = grid
    assert field is not None
    return start.then(Transform((fields.as_warp(field, finest),)))


def _unit(image: Image, mask: Array | None, mask_owner: Image) -> Image:
    applies = mask is not None and image.grid.matches(mask_owner.grid)
    return scaled_to_unit(image, foreground(image) & mask if applies else None)


def _working_grid(fixed: Image, mask: Array | None, voxel_mm: float | None) -> Grid:
    inside = foreground(fixed) if mask is None else foreground(fixed) & mask
    grid = fixed.grid.cropped(bounding_box(inside))
    if voxel_mm is None:
        own = np.prod(grid.spacing) ** (1 / 3)
        voxel_mm = float(max(own, (np.prod(grid.extent_mm) / _MOST_VOXELS) ** (1 / 3)))
    return grid.with_spacing(voxel_mm).padded(_MARGIN_VOXELS)


def _core(grid: Grid, centre: Array, radius: float) -> tuple[Box, Array] | None:
    """A box round the middle of the object, and a weight that fades to its edge."""
    middle, indices = grid.to_voxels(centre), np.indices(grid.shape, sparse=True)
    x, y, z = (  # the working grid's axes are perpendicular
        np.square((own - at) * step / radius, dtype=np.float32)
        for own, at, step in zip(indices, middle, grid.spacing, strict=True)
    )
    distance = np.sqrt(x + y + z)
    if not (inside := distance < _CORE_REACH).any():
        return None
    box = bounding_box(inside)
    return box, np.clip((_CORE_REACH - distance[box]) / 0.2, 0, 1)


@dataclass(frozen=True)
class _Puller:
    """A moving-side volume, blurred for one level, and the way to it from that level's grid."""

    volume: Array
    to_voxels: Array

    @staticmethod
    def of(image: Image, start: Transform, grid: Grid) -> "_Puller":
        own = image.grid
        voxel_mm = grid.spacing[0] / abs(np.linalg.det(start.matrix)) ** (1 / 3)
        if own.spacing.min() < 0.7 * voxel_mm:
            image = resample_averaged(image, own.with_spacing(np.maximum(own.spacing, voxel_mm)))
        to_voxels = np.linalg.inv(start.matrix @ image.affine) @ grid.affine
        return _Puller(np.ascontiguousarray(image.data, np.float32), to_voxels.astype(np.float32))


class _Channel:
    def __init__(
        self,
        moving: Image,
        fixed: Image,
        start: Transform,
        grid: Grid,
        mask: Image | None,
        metric: Metric,
        schedule: Schedule,
    ) -> None:
        self.moving = _Puller.of(moving, start, grid)
        target = resample_averaged(fixed, grid).data
        weight = coverage(fixed.grid, grid).astype(np.float32)
        if mask is not None:
            weight *= np.clip(4 * resample_averaged(mask, grid).data - 3, 0, 1)
        self.force = (
            forces.LocalCorrelation(target, weight, schedule.window_radius)
            if metric is Metric.CORRELATION
            else forces.JointHistogram(target, weight, metric)
        )


def _descend(
    field: Array,
    channels: list[_Channel],
    moving_weight: _Puller | None,
    core: tuple[Box, Array] | None,
    iterations: int,
    schedule: Schedule,
) -> None:
    shape = field.shape[1:]
    step = np.zeros_like(field)
    scratch, pull = np.empty((2, 4, *shape), np.float32)
    warped, seen = np.empty((2, *shape), np.float32)
    step_taps = [gaussian_taps(schedule.step_sigma)] * 3
    field_taps = [gaussian_taps(schedule.field_sigma)] * 3
    tuning = (schedule.rate, schedule.damping, schedule.momentum, schedule.longest)
    for _ in range(iterations):
        if moving_weight is not None:
            fields.pull(moving_weight.volume, moving_weight.to_voxels, field, *scratch[:2])
            counted = scratch[0] > 0.9
        for index, channel in enumerate(channels):
            fields.pull(channel.moving.volume, channel.moving.to_voxels, field, warped, seen)
            if moving_weight is not None:
                seen *= counted
            forces.accumulate(warped, *channel.force(warped, seen, scratch), index == 0, pull)
        if schedule.only_axis is not None:
            pull[[axis for axis in range(3) if axis != schedule.only_axis]] = 0
        for part in range(4):
            convolve(pull[part], *step_taps, scratch[part])
        forces.update_step(
            scratch.reshape(4, -1), *step.reshape(3, -1), *np.array(tuning, np.float32)
        )
        fields.advance(field, step, scratch[:3])
        for part in range(3):
            convolve(scratch[part], *field_taps, field[part])
        if core is not None:
            box, weight = core
            for inner in field[:, *box]:
                inner += weight * (blur(inner, schedule.core_sigma) - inner)
