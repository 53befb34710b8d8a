"""Coil shading, as a polynomial in log intensity fitted together with tissue classes.

After Van Leemput 1999. So that an infarct is not taken for shading, what differs from the other
hemisphere is left out, the mixture has an outlier class, and sideways terms are penalised.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ictus.core.atlas import Atlas
from ictus.core.filters import robust_spread, smooth
from ictus.core.image import Array, Image
from ictus.core.resample import resample, resample_averaged, sample
from ictus.core.transform import Transform

_SAMPLES = 20_000
_OUTLIER_DENSITY = 0.03


@dataclass(frozen=True)
class Shading:
    """`field` has median 1 in the brain; `levels` are CSF, grey and white without it."""

    field: Image
    levels: Array


def estimate_shading(
    image: Image, mask: Array, to_atlas: Transform, atlas: Atlas, *, degree: int = 3
) -> Shading:
    voxels = np.flatnonzero(mask & (image.data > 0))
    voxels = voxels[np.linspace(0, len(voxels) - 1, min(_SAMPLES, len(voxels))).astype(int)]
    points = image.grid.to_world(np.stack(np.unravel_index(voxels, mask.shape), axis=1)).T
    warped = to_atlas.move_coordinates(points)
    priors = np.stack([sample(prior, warped) for prior in atlas.coarse.priors])
    values = image.data.ravel()[voxels]
    # The CSF round the brain is mixed with bone, and would spoil the level of CSF.
    deep = sample(atlas.coarse.interior, warped) > 0.9

    linear = Transform.from_matrix(to_atlas.matrix)
    placed = linear.move_coordinates(points)
    centre = np.array([atlas.midline_mm, *placed[1:].mean(axis=1)], np.float32)[:, None]
    powers = np.array([p for p in product(range(degree + 1), repeat=3) if sum(p) <= degree])

    def basis(positions: Array) -> Array:
        unit = (positions.reshape(3, -1) - centre) / np.float32(75 * atlas.unit_mm)
        x, y, z = (np.vander(row, degree + 1, increasing=True).T.astype(np.float32) for row in unit)
        return x[powers[:, 0]] * y[powers[:, 1]] * z[powers[:, 2]]

    terms = basis(placed)
    mirrored = linear.then(Transform.from_matrix(atlas.reflection)).then(linear.inverse())
    sideways = terms[(powers[:, 0] == 1) & (powers.sum(axis=1) <= 2)]
    deep &= ~_one_sided(image, mask, points, mirrored, sideways, atlas.unit_mm)
    deep |= deep.mean() < 0.1
    coefficients, levels = _fit(values[deep], priors[:, deep], terms[:, deep], powers)
    fitted = coefficients @ terms
    middle = np.median(fitted)
    coarse = image.grid.with_spacing(5 * atlas.unit_mm).padded(1)
    log_field = coefficients @ basis(coarse.coordinates(linear.matrix))
    field = np.exp(np.clip(log_field, fitted.min(), fitted.max()) - middle).reshape(coarse.shape)
    return Shading(resample(Image(field, coarse.affine), image.grid), levels * np.exp(middle))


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
