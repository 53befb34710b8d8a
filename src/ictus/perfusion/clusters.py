"""Cluster curves by L1 k-means, and features by mean shift (Comaniciu 2002). Both are seeded."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ictus.core.image import Array
from ictus.core.runtime import in_chunks

_SAMPLE = 10_000
_SEEDS = 400
_SMALLEST_SHARE = 0.01


def k_medians(curves: Array, k: int) -> Array:
    """A label from 0 per curve: the best of several starts, with medians as centres."""
    random = np.random.default_rng(0)
    sample = _sample(curves, random)
    fits = []
    for _ in range(6):
        centres = sample[random.integers(len(sample), size=1)]
        while len(centres) < k:
            distance = cdist(sample, centres, "cityblock").min(axis=1) + 1e-12
            centres = np.vstack(
                [centres, sample[random.choice(len(sample), p=distance / distance.sum())]]
            )
        fits.append(_settled(sample, centres, 50))
    return _settled(curves, min(fits, key=lambda fit: fit[2])[0], 10)[1]


def mean_shift(points: Array, bandwidth: float | None = None) -> tuple[Array, float]:
    """Labels from 0, and the bandwidth: by default the mean distance to the nearest tenth of the points."""
    random = np.random.default_rng(0)
    sample = _sample(points, random).astype(np.float32)
    seeds = sample[:_SEEDS]
    if bandwidth is None:
        bandwidth = max(float(np.quantile(cdist(seeds, sample[:2000]), 0.1, axis=1).mean()), 0.05)
    modes, squares = seeds.copy(), (sample**2).sum(axis=1)
    for _ in range(100):
        # Under Epanechnikov's kernel, the step is to the plain mean of the ball.
        near = (
            squares - 2 * modes @ sample.T < bandwidth**2 - (modes**2).sum(axis=1, keepdims=True)
        ).astype(np.float32)
        support = np.maximum(near.sum(axis=1), 1)
        modes, before = near @ sample / support[:, None], modes
        if np.abs(modes - before).max() < 1e-3 * bandwidth:
            break
    kept: list[int] = []
    for index in np.argsort(-support, kind="stable"):
        if not kept or (
            cdist(modes[[index]], modes[kept]).min() > bandwidth
            and support[index] >= _SMALLEST_SHARE * len(sample)
        ):
            kept.append(int(index))
    basin = cdist(modes, modes[kept]).argmin(axis=1)
    return basin[KDTree(seeds).query(points)[1]], bandwidth


def by_enhancement(labels: Array, areas: Array) -> Array:
    """Renumbered from 1, the least enhancing first, so that numbers compare across animals."""
    _, labels = np.unique(labels, return_inverse=True)
    return np.argsort(np.argsort(np.bincount(labels, areas) / np.bincount(labels)))[labels] + 1


def _sample(rows: Array, random: np.random.Generator) -> Array:
    return rows[random.permutation(len(rows))[:_SAMPLE]]


def _settled(curves: Array, centres: Array, rounds: int) -> tuple[Array, Array, float]:
    for _ in range(rounds):
        distance = in_chunks(lambda rows, c=centres: cdist(rows, c, "cityblock"), curves)
        labels = distance.argmin(axis=1)
        before, centres = (
            centres,
            np.array(
                [
                    np.median(curves[labels == n], axis=0) if (labels == n).any() else c
                    for n, c in enumerate(centres)
                ]
            ),
        )
        if np.array_equal(before, centres):
            break
    return centres, labels, float(distance.min(axis=1).sum())
