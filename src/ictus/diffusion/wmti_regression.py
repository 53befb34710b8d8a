"""WMTI-Watson by regression, learnt from the model itself under the scan's own protocol and noise.

Noise in the kurtosis moments often leaves the exact equations no valid root. Here simulated voxels
go through the very fit that the real ones did, and a polynomial learns the way back. That is the
posterior mean, so where the data say little, the answer leans towards the middle of the prior.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.random import Generator
from scipy.special import eval_legendre

from ictus.core.choices import Estimator
from ictus.core.image import Array
from ictus.core.runtime import in_chunks
from ictus.core.series import Gradients, spread_directions
from ictus.diffusion.fit import design_matrix, fit_tensors, projections
from ictus.diffusion.wmti import Solution, kappa_of

# Uniform within these, where Da > De_par > De_perp.
PRIOR = {
    "f": (0.1, 0.9),
    "da": (1.0, 3.0),
    "de_par": (0.5, 2.5),
    "de_perp": (0.1, 1.2),
    "c2": (0.45, 0.98),
}
_VALID = np.array([(0, 1, 0, 0, 1 / 3), (1, 3, 3, 3, 1)])
_SNRS = 5 * np.sqrt(2) ** np.arange(11)
_SAMPLES = 15_000
_DIRECTIONS = spread_directions(60)


@dataclass(frozen=True, eq=False)
class _Regression:
    """At one SNR. `reach` is the furthest that the model's own voxels lie, once whitened."""

    centre: Array
    whitening: Array
    weights: Array
    reach: float
    unexplained: Array

    def predict(self, features: Array) -> tuple[Array, Array]:
        """Parameters, and whether the model could have given such a voxel."""
        points = (features - self.centre) @ self.whitening
        values = in_chunks(lambda rows: _cubic(rows) @ self.weights, points)
        return values, np.linalg.norm(points, axis=1) <= self.reach


def regress_wmti(
    parameters: Array, snr: Array, gradients: Gradients, estimator: Estimator, *, floored: bool
) -> dict[str, Array]:
    """From the tensors that `estimator` fitted. `floored` says whether the signal had a Rician bias.

    Each `prior_share_*` is the share of that parameter's prior variance that the data leave
    unexplained at the voxel's SNR: 0 if they fix it, and 1 if the answer is all prior.
    """
    random = np.random.default_rng(0)
    truth = draw_prior(_SAMPLES, random)
    clean = watson_signals(truth, gradients, random)
    noise = random.standard_normal((2, *clean.shape))
    design, features = design_matrix(gradients, kurtosis=True), _features(parameters, gradients)
    place = np.interp(np.log(np.maximum(snr, 1)), np.log(_SNRS), np.arange(len(_SNRS)))
    values, shares = np.zeros((2, len(snr), len(PRIOR)))
    familiar = np.zeros(len(snr))
    for index, level in enumerate(_SNRS):
        weight = np.maximum(1 - np.abs(place - index), 0)
        if not (near := weight > 0).any():
            continue
        real, imaginary = noise / level
        signals = np.hypot(clean + real, imaginary) if floored else np.maximum(clean + real, 0)
        fitted, failed = fit_tensors(
            500 * signals, design, estimator, np.full(len(clean), 500 / level)
        )
        regression = _learn(_features(fitted[~failed], gradients), truth[~failed])
        found, known = regression.predict(features[near])
        values[near] += weight[near, None] * found
        shares[near] += weight[near, None] * regression.unexplained
        familiar[near] += weight[near] * known
    valid = (familiar >= 0.5) & ((values > _VALID[0]) & (values < _VALID[1])).all(axis=1)
    maps = dict(zip(PRIOR, np.clip(values, *_VALID).T, strict=True))
    return maps | {
        "kappa": kappa_of(maps["c2"]),
        "solution": np.where(valid, Solution.REGRESSED, Solution.ON_BOUND).astype(np.uint8),
        **{f"prior_share_{name}": own for name, own in zip(PRIOR, shares.T, strict=True)},
    }


def draw_prior(count: int, random: Generator) -> Array:
    """Columns as in PRIOR."""
    low, high = np.array(list(PRIOR.values())).T
    draws = random.uniform(low, high, (3 * count + 100, len(PRIOR)))
    return draws[(draws[:, 1] > draws[:, 2]) & (draws[:, 2] > draws[:, 3])][:count]


def watson_signals(truth: Array, gradients: Gradients, random: Generator) -> Array:
    """Of voxels whose fibres point anywhere: one fibre's signal, convolved on the sphere."""
    f, da, along, across, c2 = truth.T[..., None]
    cosines, weights = (own[12:] for own in np.polynomial.legendre.leggauss(24))
    orders = np.arange(0, 9, 2)
    legendre = eval_legendre(orders, cosines[:, None]) * weights[:, None]
    spread = np.exp(kappa_of(c2) * (cosines**2 - 1)) @ legendre
    spread *= (2 * orders + 1) / spread[:, :1]
    axes = random.standard_normal((len(truth), 3))
    angles = axes / np.linalg.norm(axes, axis=1, keepdims=True) @ gradients.directions.T
    signals = np.empty(angles.shape)
    for shell in np.unique(gradients.shells):
        own, b = gradients.shells == shell, shell / 1000
        between = np.exp(-b * (across + (along - across) * cosines**2))
        series = np.zeros((9, len(truth), 1))
        series[::2, :, 0] = (
            spread * ((f * np.exp(-b * da * cosines**2) + (1 - f) * between) @ legendre)
        ).T
        signals[:, own] = np.polynomial.legendre.legval(angles[:, own], series, tensor=False)
    return signals


def _features(parameters: Array, gradients: Gradients) -> Array:
    """The fitted signal's first three Legendre moments round the fibre, at two b-values.

    Unlike kurtosis, they are bounded, and their noise is nearly normal.
    """
    second, fourth = projections(_DIRECTIONS, 2), projections(_DIRECTIONS, 4)
    highest = gradients.shells.max() / 1000

    def moments(rows: Array) -> Array:
        axis = np.linalg.eigh(rows[:, [[1, 2, 3], [2, 4, 5], [3, 5, 6]]])[1][..., -1]
        squares = (axis @ _DIRECTIONS.T) ** 2
        basis = np.stack(
            [squares**0, 1.5 * squares - 0.5, (35 * squares**2 - 30 * squares + 3) / 8], 1
        )
        decay, bend = rows[:, 1:7] @ second.T, rows[:, 7:] @ fourth.T
        logs = np.stack([b * b * bend / 6 - b * decay for b in (highest / 2, highest)], axis=-1)
        found = np.linalg.solve(basis @ basis.swapaxes(1, 2), basis @ np.exp(np.minimum(logs, 0)))
        return found.reshape(len(rows), -1)

    return in_chunks(moments, parameters)


def _learn(features: Array, truth: Array) -> _Regression:
    centre = features.mean(axis=0)
    whitening = np.linalg.inv(np.linalg.cholesky(np.cov(features.T))).T
    points = (features - centre) @ whitening
    terms = _cubic(points)
    weights = np.linalg.solve(terms.T @ terms + np.eye(terms.shape[1]), terms.T @ truth)
    unexplained = (terms @ weights - truth).var(axis=0) / truth.var(axis=0)
    reach = float(np.quantile(np.linalg.norm(points, axis=1), 0.999))
    return _Regression(centre, whitening, weights, reach, unexplained)


def _cubic(points: Array) -> Array:
    padded = np.column_stack([np.ones(len(points)), points])
    first, second, third = np.array(
        list(combinations_with_replacement(range(padded.shape[1]), 3))
    ).T
    return padded[:, first] * padded[:, second] * padded[:, third]
