"""Motion and eddy currents, against each volume's prediction from all the others.

The prediction is a Gaussian process over directions, shell by shell (Andersson 2016), so a
volume is compared with its own contrast however high its b-value. Eddy currents are linear in
space, and in the gradient that causes them.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from ictus.core.choices import Model
from ictus.core.filters import blur, robust_spread
from ictus.core.image import Array, Image, apply_matrix
from ictus.core.morphology import dilate
from ictus.core.polynomial import spread_sample
from ictus.core.runtime import announce
from ictus.core.series import Gradients, Series, each_volume
from ictus.core.transform import IDENTITY, Transform
from ictus.diffusion.geometry import EDDY, PARAMETERS, Geometry
from ictus.register.detail import refine_by_detail
from ictus.register.linear import UNWEIGHTED, probe, register_linear

_SAMPLES = 20_000
# Blur in voxels, and how much noise the prediction assumes: at first so much that it is near the mean.
_PASSES = ((1.5, 100.0), (1.5, 3.0), *[(0.8, 0.3)] * 6)
_FEWEST_FOR_EDDY = 10
_PLANE_SLICES = 6
_ERROR_VOXELS = 0.1  # of aligning two shells; twice that between b = 0 and the first


def prediction_weights(gradients: Gradients, noise: float = 0.3) -> Array:
    """Row i predicts volume i from the others of its shell; it is zero for a volume with none."""
    weights = np.zeros((len(gradients.b_values),) * 2)
    for members in _groups(gradients):
        if len(members) > 1:
            cosines = gradients.directions[members] @ gradients.directions[members].T
            precision = np.linalg.inv(
                1e3 + np.exp(3 * (cosines**2 - 1)) + noise * np.eye(len(members))
            )
            weights[np.ix_(members, members)] = (
                np.eye(len(members)) - precision / np.diag(precision)[:, None]
            )
    return weights.astype(np.float32)


def estimate_motion(series: Series, geometry: Geometry, brain: Array) -> Array:
    """Parameters per volume. The head's position is that of the first b = 0 volume."""
    announce("Estimating motion and eddy currents")
    grid, gradients = series.image.grid, series.gradients
    region = dilate(brain, 2 * grid.spacing.min(), grid.spacing)
    points = spread_sample(region, grid, _SAMPLES)[1]
    points = (
        points + grid.affine[:3, :3] @ np.random.default_rng(0).uniform(-0.5, 0.5, points.shape)
    ).astype(np.float32)
    shift, jacobian = geometry.field_at(points)
    offsets = ((points.T - geometry.centre) / geometry.radius).astype(np.float32)
    basis = _free_motions(series)
    parameters = np.zeros((len(gradients.b_values), PARAMETERS))
    probed, identity = np.empty((5, points.shape[1]), np.float32), np.eye(4, dtype=np.float32)
    from_voxels = np.linalg.inv(grid.affine)[:3, :3].astype(np.float32)

    def look(volume: Array, own: Array) -> Array:
        voxels = np.ascontiguousarray(geometry.acquired(own, points, shift), np.float32)
        probe(volume, UNWEIGHTED, identity, voxels, probed)
        return probed[0] * jacobian

    volumes: list[Array] = []
    blurred_by = None
    for sigma, noise in _PASSES:
        if sigma != blurred_by:
            volumes.clear()
            volumes += [
                blur(v, sigma * grid.spacing.min() / grid.spacing)
                for v in each_volume(series.image.data)
            ]
            blurred_by = sigma
        weights = prediction_weights(gradients, noise)
        seen = np.stack(
            [look(volume, own) for volume, own in zip(volumes, parameters, strict=True)]
        )
        for index in np.flatnonzero(weights.any(axis=1)):
            predicted, own = weights[index] @ seen, parameters[index]
            for _ in range(3 if sigma > 1 else 2):
                values = look(volumes[index], own)
                slopes = probed[1:4].T @ from_voxels * jacobian[:, None]
                columns = np.hstack(
                    [
                        slopes,
                        np.cross(offsets, slopes),
                        (slopes @ geometry.phase.astype(np.float32))[:, None] * offsets,
                    ]
                )
                own += _step(columns, basis[index], values, predicted, probed[4])
            seen[index] = look(volumes[index], own)
        _settle(parameters, gradients)
    _align_shells(series, geometry, parameters, brain)
    return parameters


def _groups(gradients: Gradients) -> list[Array]:
    return [np.flatnonzero(gradients.shells == shell) for shell in np.unique(gradients.shells)]


def _free_motions(series: Series) -> list[Array]:
    """Per volume, the parameter changes that the data can settle, in columns."""
    rigid, eddy = np.eye(PARAMETERS)[:, :6], np.eye(PARAMETERS)[:, 6:]
    grid = series.image.grid
    if grid.shape[series.slice_axis] < _PLANE_SLICES:
        axes = grid.affine[:3, :3] / grid.spacing
        plane = np.delete(axes, series.slice_axis, axis=1)
        rigid = np.hstack([rigid[:, :3] @ plane, rigid[:, 3:] @ axes[:, [series.slice_axis]]])
        eddy = eddy @ plane
    enough = series.gradients.weighted.sum() >= _FEWEST_FOR_EDDY
    return [
        np.hstack([rigid, eddy]) if weighted and enough else rigid
        for weighted in series.gradients.weighted
    ]


def _step(columns: Array, basis: Array, values: Array, predicted: Array, valid: Array) -> Array:
    """A robust Gauss-Newton step, with a free gain."""
    residual = predicted * (values @ predicted) / (predicted @ predicted + 1e-12) - values
    weight = valid / (1 + (residual / (4 * robust_spread(residual[::8]) + 1e-9)) ** 2)
    design = np.column_stack([columns @ basis.astype(np.float32), predicted])
    weighted = design.T * weight
    normal = (weighted @ design).astype(float)
    normal += np.diag(1e-3 * np.diag(normal) + 1e-12)
    return basis @ np.linalg.solve(normal, weighted @ residual)[:-1]


def head_motion(parameters: Array, gradients: Gradients, phase: Array) -> Array:
    """Shift and turn per volume, less a shift along `phase` that follows the gradient: an eddy current's."""
    motion = parameters[:, :6].copy()
    if gradients.weighted.sum() >= _FEWEST_FOR_EDDY:
        along = motion[:, :3] @ phase
        driven = _driven_by_gradient(along, gradients)
        if np.var((along - driven)[gradients.weighted]) < 0.5 * np.var(along[gradients.weighted]):
            motion[:, :3] -= np.outer(driven, phase)
    return motion


def _driven_by_gradient(values: Array, gradients: Gradients) -> Array:
    """The part that is linear in the gradient, fitted with a free offset per shell."""
    drive = gradients.directions * np.sqrt(gradients.b_values / 1000)[:, None]
    membership = gradients.shells[:, None] == np.unique(gradients.shells)
    return drive @ np.linalg.lstsq(np.hstack([drive, membership]), values, rcond=1e-3)[0][:3]


def _settle(parameters: Array, gradients: Gradients) -> None:
    """Tie eddy currents to the gradient. What a shell's volumes share cannot be seen among them:
    the model's zero intercept gives it for eddy currents, and `_align_shells` for motion.
    """
    groups = _groups(gradients)
    if parameters[:, EDDY].any():
        parameters[:, EDDY] = _driven_by_gradient(parameters[:, EDDY], gradients)
    for members in groups:
        anchor = members[:1] if members is groups[0] else members
        parameters[members, :6] -= parameters[anchor, :6].mean(axis=0)


def _align_shells(series: Series, geometry: Geometry, parameters: Array, brain: Array) -> None:
    """Bring each shell's mean onto that of the shell below, whose contrast is the nearest."""
    grid = series.image.grid
    if grid.shape[series.slice_axis] < _PLANE_SLICES:
        return
    points = grid.coordinates().reshape(3, -1)
    groups = _groups(series.gradients)

    def mean_of(members: Array) -> Image:
        chosen = members[:: max(len(members) // 16, 1)]
        total = sum(geometry.corrected(series.image.data[..., chosen], parameters[chosen], points))
        return Image(np.reshape(total, grid.shape), grid.affine, series.image.name)

    def offset(fit: Transform) -> Array:
        matrix = fit.inverse().matrix
        turn = Rotation.from_matrix(matrix[:3, :3]).as_rotvec() * geometry.radius
        return np.concatenate([apply_matrix(matrix, geometry.centre) - geometry.centre, turn])

    for rank, members in enumerate(groups[1:]):
        upper, lower = mean_of(members), mean_of(groups[rank])
        seen = offset(refine_by_detail(upper, lower, brain, IDENTITY))
        # In large voxels the detail can mislead: it is trusted only as far as the whole image agrees.
        whole = register_linear(upper, lower, model=Model.RIGID, starts=[np.eye(4)])
        doubt = np.abs(seen - offset(whole.moving_to_fixed)).max()
        error = max((_ERROR_VOXELS if rank else 2 * _ERROR_VOXELS) * grid.spacing.mean(), doubt)
        placed = np.concatenate(groups[: rank + 1])
        motion = head_motion(parameters, series.gradients, geometry.phase)
        parameters[members, :6] += _with_continuity(seen, error, motion, members, placed)


def _with_continuity(
    seen: Array, error: float, motion: Array, members: Array, placed: Array
) -> Array:
    """Weigh a shell's apparent offset against the one that makes the head's path the smoothest.

    Across contrasts the images are a biased witness; a head that lies still is a better one.
    """
    links = [(n, m) for n in members for m in (n - 1, n + 1) if m in placed]
    if not links or len(members) < 4:
        return seen
    smoothest = np.mean([motion[m] - motion[n] for n, m in links], axis=0)
    variance = (
        np.mean(np.diff(motion[members], axis=0) ** 2, axis=0) / len({m for _, m in links}) + 1e-6
    )
    # Beyond what either could be wrong by, the head jumped between the two.
    jumped = np.abs(seen - smoothest).max() > 3 * np.sqrt(variance.max() + error**2)
    return seen if jumped else (seen * variance + smoothest * error**2) / (variance + error**2)
