"""CSF, grey and white matter, from intensities and the warped atlas.

A Gaussian mixture with spatial priors (Ashburner 2005), with classes for the two kinds of
partial volume, so that a boundary falls halfway between the pure tissues' intensities.
"""

import numpy as np

from ictus.core.filters import blur, blur_within
from ictus.core.image import Array

_SAMPLES = 100_000
_PRIOR_FLOOR = 0.02
# Tissue fractions (CSF, grey, white) of each class: three pure, then the mixtures.
_STEPS = np.linspace(0.1, 0.9, 5)
_CLASSES = np.array(
    [*np.eye(3), *[(1 - t, t, 0) for t in _STEPS], *[(0, 1 - t, t) for t in _STEPS]], np.float32
)
_SHARES = np.where(_CLASSES.max(axis=1) == 1, 1, 0.2).astype(np.float32)[:, None]


def tissue_fractions(
    volume: Array, inside: Array, priors: Array, levels: Array, *, voxel_units: Array
) -> Array:
    """Each tissue's share of each voxel, shaped (3, *volume.shape); zero outside `inside`.

    `levels` are first guesses of the tissues' intensities; `voxel_units` is the voxel size in
    the atlas's units.
    """
    scale = np.float32(levels[1:].max())
    values = blur_within(volume, inside, 0.4 / voxel_units)[inside] / scale
    prior = priors[:, inside] + np.float32(_PRIOR_FLOOR)
    prior /= prior.sum(axis=0)
    stride = max(len(values) // _SAMPLES, 1)
    means, spreads = _fit_mixture(values[::stride], prior[:, ::stride], levels / scale)

    fractions = np.zeros((3, *volume.shape), np.float32)
    for start in range(0, len(values), _SAMPLES):
        part = slice(start, start + _SAMPLES)
        prior[:, part] = _CLASSES.T @ _posterior(values[part], prior[:, part], means, spreads)
    fractions[:, inside] = prior
    return fractions


def soften(priors: Array, voxel_units: Array) -> Array:
    """Priors that allow for the error of the warp."""
    return np.stack([blur(prior, 1.0 / voxel_units) for prior in priors])


def _fit_mixture(values: Array, prior: Array, levels: Array) -> tuple[Array, Array]:
    means, spreads = levels.astype(float), np.full(3, 0.08)
    # Most CSF is mixed with tissue, and would draw its mean away from that of pure fluid.
    fluid = values[prior[0] >= np.quantile(prior[0], 0.98)]
    means[0] = np.quantile(fluid, 0.25 if levels[0] < levels[1] else 0.75)
    for _ in range(12):
        posterior = _posterior(values, prior, means, spreads)[:3]
        weight = posterior.sum(axis=1) + 1e-6
        means[1:] = (posterior @ values / weight)[1:]
        spreads = np.sqrt((posterior * (values - means[:, None]) ** 2).sum(axis=1) / weight)
        spreads = np.maximum(spreads, 0.02)
    return means, spreads


def _posterior(values: Array, prior: Array, means: Array, spreads: Array) -> Array:
    mean = (_CLASSES @ means).astype(np.float32)[:, None]
    spread = (_CLASSES @ spreads).astype(np.float32)[:, None]
    # A mixture needs both of its tissues to be plausible there.
    plausible = np.exp(_CLASSES @ np.log(prior)) * _SHARES
    distance = ((values - mean) / spread) ** 2
    density = plausible / spread * (1 + distance / 12) ** -6.5  # Student's t: tails for outliers
    return density / (density.sum(axis=0) + np.float32(1e-30))
