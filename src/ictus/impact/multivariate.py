"""One model of the score from the whole lesion: ridge regression on its principal components."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold
from sklearn.utils.extmath import randomized_svd

from ictus.core.image import Array, Grid, Image
from ictus.impact.symptoms import Design

FOLDS = 10
_BLOCK_MM = 4.0
_MOST_COMPONENTS = 150


@dataclass(frozen=True, eq=False)
class Prediction:
    """Each patient's score, from a model that never saw it; `baseline` is from the covariates alone.

    `weights` give the change in score per ml of lesion.
    """

    predicted: Array
    baseline: Array
    weights: Image


def block_grid(grid: Grid) -> Grid:
    return grid.with_spacing(np.maximum(grid.spacing, _BLOCK_MM))


def predict_scores(
    blocks: sparse.csr_array, grid: Grid, design: Design, least_overlap: int
) -> Prediction:
    """`blocks` has each patient's ml of lesion in each flat voxel of `grid`."""
    used = np.flatnonzero(np.bincount(blocks.indices, minlength=blocks.shape[1]) >= least_overlap)
    # The components know no score, so all folds may share them.
    count = min(_MOST_COMPONENTS, blocks.shape[0], len(used))
    left, values, components = randomized_svd(blocks[:, used], count, n_iter=2, random_state=0)
    features, basis = left * values, design.basis

    def fit(rows: Array | slice) -> tuple[Array, Array, Array]:
        """Covariates are not shrunk: they are taken out first."""
        both = np.column_stack([design.score, features])[rows]
        explained = np.linalg.lstsq(basis[rows], both, rcond=None)[0]
        rest = both - basis[rows] @ explained
        penalties = values[0] ** 2 * np.logspace(-5, 1, 25)
        ridge = RidgeCV(penalties, fit_intercept=False).fit(rest[:, 1:], rest[:, 0])
        return explained[:, 0], explained[:, 1:], ridge.coef_

    predicted, baseline = np.zeros((2, len(features)))
    for train, test in KFold(FOLDS, shuffle=True, random_state=design.seed).split(features):
        of_score, of_features, slopes = fit(train)
        baseline[test] = basis[test] @ of_score
        predicted[test] = baseline[test] + (features[test] - basis[test] @ of_features) @ slopes
    weights = np.zeros(grid.shape, np.float32)
    weights.ravel()[used] = fit(slice(None))[2] @ components
    return Prediction(predicted, baseline, Image(weights, grid.affine))


def explained_share(score: Array, predicted: Array) -> float:
    """R squared; below zero if the mean would have done better."""
    return float(1 - np.mean((score - predicted) ** 2) / np.var(score))
