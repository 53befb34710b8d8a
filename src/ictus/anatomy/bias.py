"""Coil shading, as a polynomial in log intensity fitted together with tissue classes.

After Van Leemput 1999. So that an infarct is not taken for shading, what differs from the other
hemisphere is left out, the mixture has an outlier class, and sideways terms are penalised.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ictus.core.atlas import Atlas
from ictus.core.filters import robust_spread, smooth
from ictus.core.image import Array, Grid, Image, apply_matrix
from ictus.core.polynomial import Polynomials, spread_sample
from ictus.core.resample import resample, resample_averaged, sample
from ictus.core.transform import Transform

_SAMPLES = 20_000
_OUTLIER_DENSITY = 0.03


@dataclass(frozen=True)
class Shading:
    """`coarse` has median 1 in the brain; `levels` are CSF, grey and white without it."""

    coarse: Image
    levels: Array
    grid: Grid

    @cached_property
    def field(self) -> Image:
        """On the scan's own grid."""
        return resample(self.coarse, self.grid)


def estimate_shading(
    image: Image, mask: Array, to_atlas: Transform, atlas: Atlas, *, degree: int = 3
) -> Shading:
    voxels, points = spread_sample(mask & (image.data > 0), image.grid, _SAMPLES)
    warped = to_atlas.move_coordinates(points)
    priors = np.stack([sample(prior, warped) for prior in atlas.coarse.priors])
    values = image.data.ravel()[voxels]
    # The CSF round the brain is mixed with bone, and would spoil the level of CSF.
    deep = sample(atlas.coarse.interior, warped) > 0.9

    linear = Transform.from_matrix(to_atlas.matrix)
    basis = brain_polynomials(points, to_atlas, atlas, degree)
    powers, terms = basis.powers, basis.at(points)
    if not atlas.paintable:
        coefficients, levels = _fit_steep(values, priors, terms, powers)
        return _shading(basis, coefficients, terms, levels, image)
    mirrored = linear.then(Transform.from_matrix(atlas.reflection)).then(linear.inverse())
    sideways = terms[(powers[:, 0] == 1) & (powers.sum(axis=1) <= 2)]
    deep &= ~_one_sided(image, mask, points, mirrored, sideways, atlas.unit_mm)
    deep |= deep.mean() < 0.1
    coefficients, levels = _fit(values[deep], priors[:, deep], terms[:, deep], powers)
    return _shading(basis, coefficients, terms, levels, image)


def _shading(
    basis: Polynomials, coefficients: Array, terms: Array, levels: Array, image: Image
) -> Shading:
    fitted = coefficients @ terms
    middle = np.median(fitted)
    coefficients[0] -= middle
    return Shading(
        basis.exponential(coefficients, fitted - middle, image.grid),
        levels * np.exp(middle),
        image.grid,
    )


def brain_polynomials(points: Array, to_atlas: Transform, atlas: Atlas, degree: int) -> Polynomials:
    """Polynomials centred on these points, whose x is zero on the brain's midline."""
    to_unit = to_atlas.matrix
    centre = apply_matrix(to_unit, points.mean(axis=1))
    to_unit[:3, 3] -= (atlas.midline_mm, *centre[1:])
    to_unit[:3] /= 75 * atlas.unit_mm
    return Polynomials(degree, to_unit)


def _one_sided(
    image: Image, mask: Array, points: Array, mirror: Transform, sideways: Array, unit_mm: float
) -> Array:
    """Points that differ from their mirror image by more than a gentle gradient explains.

    Of two such points, the one further from the brain's usual intensity is the lesioned one.
    """
    grid = image.grid.with_spacing(4 * unit_mm)
    signal, weight = (
        smooth(resample_averaged(image.with_data(volume), grid), 3 * unit_mm)
        for volume in (image.data * mask, mask)
    )
    local = signal.with_data(np.log(np.maximum(signal.data, 1e-30) / (weight.data + 1e-6)))
    opposite = mirror.move_coordinates(points)
    paired = sample(weight, opposite) > 0.3
    here, there = sample(local, points), sample(local, opposite)
    excess = difference = np.where(paired, here - there, 0)
    for _ in range(8):
        weighted = sideways * (paired * np.maximum(1 - (excess / 0.2) ** 2, 0) ** 2)
        slopes = np.linalg.solve(
            weighted @ sideways.T + np.eye(len(sideways)), weighted @ difference
        )
        excess = difference - slopes @ sideways
    usual = np.median(here)
    return paired & (np.abs(excess) > 0.15) & (np.abs(here - usual) > np.abs(there - usual))


def _fit_steep(values: Array, priors: Array, terms: Array, powers: Array) -> tuple[Array, Array]:
    """A surface coil's fading hides the classes, so the priors are regressors, with robust weights."""
    design, logs = np.vstack([terms, priors[[0, 2]]]).astype(float), np.log(values)
    penalty, weights = np.diag([*3e-5 * powers.sum(axis=1), 1e-5, 1e-5]), np.ones(len(values))
    for _ in range(6):
        weighted = design * (weights / weights.sum())
        solution = np.linalg.solve(weighted @ design.T + penalty, weighted @ logs)
        residual = logs - solution @ design
        weights = 1 / (1 + (residual / (2 * robust_spread(residual) + 1e-3)) ** 2) ** 2
    return solution[:-2].astype(np.float32), np.exp([solution[-2], 0, solution[-1]])


def _fit(values: Array, priors: Array, terms: Array, powers: Array) -> tuple[Array, Array]:
    typical = np.median(values)
    values = values / typical
    order = powers.sum(axis=1)
    penalty = np.where(powers[:, 0] % 2, 3e-3 * order, 3e-4 * order)
    cores = [prior >= np.quantile(prior, 0.93) for prior in priors]
    levels = np.array([np.median(values[core]) for core in cores])[:, None]
    spreads = np.array([robust_spread(values[core]) + 0.03 for core in cores])[:, None]
    priors = priors + 0.03
    coefficients, flat = np.zeros(len(terms)), values
    for turn, degree in enumerate((2, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 5)):
        # Sideways terms wait until the classes are narrow enough to leave a lesion out.
        used = (order <= degree) & ((powers[:, 0] % 2 == 0) | (turn >= 4))
        spreads[1:] = np.minimum(spreads[1:], (0.3 if turn < 3 else 0.14) * levels[1:].max())
        density = priors * np.exp(-0.5 * ((flat - levels) / spreads) ** 2) / (2.5 * spreads)
        share = density / (density.sum(axis=0) + _OUTLIER_DENSITY)
        total = share.sum(axis=1, keepdims=True) + 1e-6
        levels = np.maximum((share * flat).sum(axis=1, keepdims=True) / total, 1e-3)
        spreads = np.sqrt((share * (flat - levels) ** 2).sum(axis=1, keepdims=True) / total + 1e-4)
        # CSF is mostly partial volume, and says little about the coil.
        precision = share[1:] * (levels[1:] / spreads[1:]) ** 2
        weight = precision.sum(axis=0) + 1e-9
        residual = np.log(values) - (precision * np.log(levels[1:])).sum(axis=0) / weight
        weighted = terms[used] * (weight / weight.sum()).astype(np.float32)
        normal = weighted @ terms[used].T + np.diag(penalty[used] + 1e-7)
        coefficients[used] = np.linalg.solve(normal, weighted @ residual.astype(np.float32))
        flat = values / np.exp(coefficients.astype(np.float32) @ terms)
    return coefficients.astype(np.float32), levels[:, 0] * typical
