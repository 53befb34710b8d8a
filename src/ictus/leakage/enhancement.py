"""What the contrast agent added: the aligned post scan, less what the pre scan predicts."""

from dataclasses import dataclass

import numpy as np

from ictus.anatomy.bias import brain_polynomials
from ictus.anatomy.brain import Brain
from ictus.core.choices import LeakageMethod
from ictus.core.filters import robust_spread
from ictus.core.image import Array, Image
from ictus.core.morphology import erode
from ictus.core.polynomial import spread_sample
from ictus.core.resample import coverage, resample, resample_cubic
from ictus.core.transform import IDENTITY, Transform

_SAMPLES = 40_000
_KNOTS = (0.55, 0.7, 0.85)  # of white matter's intensity
_STILL_VOXELS = 0.05


@dataclass(frozen=True, eq=False)
class Enhancement:
    """`before` and `after` are on one scale, on which white matter is 1 before contrast."""

    before: Array
    after: Array
    seen: Array
    gain: float
    motion_mm: float
    post_to_pre: Transform

    @property
    def change(self) -> Array:
        return (self.after - self.before) * self.seen


def measure_enhancement(
    brain: Brain, post: Image, moved: Transform, method: LeakageMethod
) -> Enhancement:
    """`moved` carries `post` to the scan before contrast, in which `brain` was found."""
    pre, grid = brain.scan, brain.scan.grid
    points = spread_sample(brain.mask, grid, 2000)[1].T
    motion = np.linalg.norm(moved.move_points(points) - points, axis=1)
    moved = IDENTITY if motion.max() < _STILL_VOXELS * grid.spacing.min() else moved
    after = resample_cubic(post, grid, moved).data
    seen = coverage(post.grid, grid, moved)
    usable = erode(brain.mask, 3, grid.spacing) & seen & (pre.data > 0) & (after > 0)
    white = usable & (brain.prior(2) > 0.7)
    white = white if white.any() else usable
    gain = float(np.median(after[white] / pre.data[white])) if white.any() else 1.0
    if method is LeakageMethod.PUBLISHED or not usable.any():
        level = np.float32(brain.levels[2])
        before, after = pre.data / level, after / (level * np.float32(gain))
    else:
        before, after = _matched(brain, after / np.float32(gain * brain.levels[2]), usable)
    return Enhancement(before, after, seen, gain, float(motion.mean()), moved)


def _matched(brain: Brain, after: Array, usable: Array) -> tuple[Array, Array]:
    """Fit after = shading x curve(before), by turns, with enhancing voxels as outliers."""
    before = brain.corrected.data / np.float32(brain.levels[2])
    after = after / brain.bias
    voxels, points = spread_sample(usable, brain.scan.grid, _SAMPLES)
    x, y = before.ravel()[voxels].astype(float), after.ravel()[voxels].astype(float)
    basis = brain_polynomials(points, brain.to_atlas, brain.atlas, 5)
    terms, order = basis.at(points), basis.powers.sum(axis=1)
    knots = np.array([0, *_KNOTS, 1.0, 1.15])
    hats = np.stack([np.interp(x, knots, row) for row in np.eye(len(knots))])
    coefficients, offsets = np.zeros(len(terms)), np.zeros(len(knots))
    for degree in (1, 2, 2, 2, 3, 3, 4, 4, 5, 5):
        predicted = np.maximum(x + offsets @ hats, 0.05)
        residual = y / np.exp(coefficients @ terms) - predicted
        spread = 3.5 * robust_spread(residual) + 1e-3
        weight = np.maximum(1 - ((residual - np.median(residual)) / spread) ** 2, 0) ** 2
        weight /= weight.sum()
        # One Gauss-Newton step for both; the curve stays pinned at white matter.
        used, free = order <= degree, knots != 1
        design = np.vstack([terms[used] * predicted, hats[free]])
        current = np.concatenate([coefficients[used], offsets[free]])
        ridge = np.concatenate([1e-5 * order[used], np.full(free.sum(), 1e-4)]) + 1e-9
        step = np.linalg.solve(
            (design * weight) @ design.T + np.diag(ridge),
            design @ (weight * residual) - ridge * current,
        )
        coefficients[used] += step[: used.sum()]
        offsets[free] += step[used.sum() :]
    grid = brain.scan.grid
    shading = resample(basis.exponential(coefficients, coefficients @ terms, grid), grid).data
    curve = np.interp(before, knots, offsets).astype(np.float32) * (before > 0)
    return before + curve, after / shading
