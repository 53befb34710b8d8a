"""From the networks' probabilities to candidate foci, each with a calibrated confidence.

The confidence is a logistic regression on what is known of a focus and of its company (Platt
1999): a stroke's foci share an artery, and artefacts do not.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ictus.core.image import Array, Grid, apply_matrix
from ictus.core.morphology import components

OUTLINE_FROM = 0.45
CANDIDATE_FROM = 0.12
_NEIGHBOURHOOD_MM = 25.0
ACUTE_ONLY = slice(4, 8)  # the columns of the evidence that old infarcts do without


@dataclass(frozen=True, eq=False)
class Candidates:
    """`labels` numbers them from 1; row n - 1 of `evidence` describes number n."""

    labels: Array
    evidence: Array

    def confidence(self, calibration: Mapping[str, Array]) -> Array:
        """For each, the chance that it is an infarct."""
        return expit(self.evidence @ calibration["slopes"] + calibration["intercept"])


def find_candidates(
    probability: Array, lowest: Array, grid: Grid, to_atlas: Array, *, smallest_ml: float = 0.005
) -> Candidates:
    """`probability` is the mean of several opinions, and `lowest` the least of them."""
    possible = probability > CANDIDATE_FROM
    regions, values = components(possible)[0][possible], probability[possible]
    # A faint candidate has an outline too, round its own peak.
    outline = np.zeros_like(possible)
    outline[possible] = (
        values > np.minimum(0.7 * _peaks(values, regions), OUTLINE_FROM)[regions - 1]
    )
    labels, sizes = components(outline)
    large = sizes * grid.voxel_ml >= smallest_ml
    labels = (np.cumsum(large) * large).astype(np.int32)[labels]

    within = labels > 0
    numbers, volumes = labels[within], sizes[large] * grid.voxel_ml
    points = apply_matrix(to_atlas @ grid.affine, np.argwhere(within))
    peak, least = (_peaks(volume[within], numbers) for volume in (probability, lowest))
    mean = np.bincount(numbers - 1, probability[within]) / sizes[large]
    odds = [logit(np.clip(chance, 2e-3, 1 - 2e-3)) for chance in (peak, least, mean)]
    company = _company(points, numbers, volumes**0.5 * peak**4)
    # What is both large and clear needs no company.
    bulk = odds[0] * np.log1p(volumes)
    return Candidates(labels, np.column_stack([*odds, np.log(volumes), *company, bulk]))


def _peaks(values: Array, numbers: Array) -> Array:
    peaks = np.zeros(numbers.max(initial=0))
    np.maximum.at(peaks, numbers - 1, values)
    return peaks


def _company(points: Array, numbers: Array, weights: Array) -> tuple[Array, ...]:
    """How much other likely infarct there is: nearby, on the same side, and on the other."""
    counts = np.bincount(numbers - 1)
    centres = np.column_stack([np.bincount(numbers - 1, axis) / counts for axis in points.T])
    gaps = np.linalg.norm(centres[:, None] - centres, axis=-1)
    spreads = np.bincount(numbers - 1, ((points - centres[numbers - 1]) ** 2).sum(axis=1)) / counts
    near = np.exp(-0.5 * gaps**2 / (_NEIGHBOURHOOD_MM**2 + spreads))
    same_side = (centres[:, None, 0] < 0) == (centres[:, 0] < 0)
    others = 1 - np.eye(len(centres))
    return tuple(np.log(0.05 + (others * k) @ weights) for k in (near, same_side, ~same_side))
