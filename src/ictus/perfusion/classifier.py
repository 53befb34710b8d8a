"""A one-against-all support vector machine on enhancement curves, held as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from ictus.core.choices import Features
from ictus.core.image import Array
from ictus.core.runtime import in_chunks, in_threads
from ictus.perfusion.features import FEATURES, curve_features, feature_range, scaled

_PENALTIES, _GAMMAS = (1.0, 10.0, 100.0), (1.0, 4.0, 16.0, 64.0)
_MOST_SAMPLES = 3000
COLUMNS = {Features.TWO: FEATURES[:2], Features.FIVE: FEATURES, Features.CURVE: ()}


@dataclass(frozen=True, eq=False)
class Classifier:
    """`times_s` count from the bolus. `weights` is (support vector, class).

    `columns` name the features that it learnt from; with none, it learnt from the curve.
    """

    features: Features
    columns: Sequence[str]
    times_s: Array
    limits: Array
    classes: Array
    gamma: float
    vectors: Array
    weights: Array
    offsets: Array

    def classify(self, curves: Array, times_s: Array) -> Array:
        if not np.array_equal(times_s, self.times_s):
            curves = retimed(curves, times_s, self.times_s)
        return self.decide(scaled(describe(curves, self.times_s, self.columns), self.limits))

    def decide(self, points: Array) -> Array:
        def scores(rows: Array) -> Array:
            return (
                np.exp(-self.gamma * cdist(rows, self.vectors, "sqeuclidean")) @ self.weights
                + self.offsets
            )

        return self.classes[in_chunks(scores, points).argmax(axis=1)]


def retimed(curves: Array, times_s: Array, wanted_s: Array) -> Array:
    """The curves at other frame times, by linear interpolation."""
    onto = [np.interp(wanted_s, times_s, row) for row in np.eye(len(times_s))]
    return curves @ np.array(onto, np.float32)


def describe(curves: Array, times_s: Array, columns: Sequence[str]) -> Array:
    if not columns:
        return curves[:, times_s > 0]
    return curve_features(curves, times_s)[:, [FEATURES.index(name) for name in columns]]


def train(
    animals: Sequence[tuple[Array, Array]], times_s: Array, features: Features
) -> tuple[Classifier, dict[str, float | None]]:
    """From each animal's curves and labels. C and gamma are chosen by leaving out whole animals."""
    random = np.random.default_rng(0)
    chosen = [
        random.permutation(len(labels))[: _MOST_SAMPLES // len(animals)] for _, labels in animals
    ]
    described = np.vstack(
        [
            describe(curves[rows], times_s, COLUMNS[features])
            for (curves, _), rows in zip(animals, chosen, strict=True)
        ]
    )
    labels = np.concatenate([own[rows] for (_, own), rows in zip(animals, chosen, strict=True)])
    animal = np.repeat(np.arange(len(animals)), [len(rows) for rows in chosen])

    def fit(used: Array, penalty: float, gamma: float) -> Classifier:
        from sklearn.svm import SVC

        limits, classes = feature_range(described[used]), np.unique(labels[used])
        points, gamma = scaled(described[used], limits), gamma / described.shape[1]
        weights, offsets = np.zeros((len(points), len(classes))), np.zeros(len(classes))
        for column, own in enumerate(classes if len(classes) > 1 else ()):
            machine = SVC(C=penalty, gamma=gamma).fit(points, labels[used] == own)
            weights[machine.support_, column], offsets[column] = (
                machine.dual_coef_[0],
                machine.intercept_[0],
            )
        support = weights.any(axis=1)
        return Classifier(
            features, COLUMNS[features], times_s, limits, classes,
            gamma, points[support], weights[support], offsets,
        )  # fmt: skip

    def accuracy(setting: tuple[float, float]) -> float:
        folds = [(fit(animal != n, *setting), animal == n) for n in range(len(animals))]
        return float(
            np.mean(
                [
                    np.mean(c.decide(scaled(described[out], c.limits)) == labels[out])
                    for c, out in folds
                ]
            )
        )

    grid = list(product(_PENALTIES, _GAMMAS))
    scores = list(in_threads(accuracy, grid)) if len(animals) > 1 else []
    penalty, gamma = grid[int(np.argmax(scores))] if scores else (10.0, 4.0)
    classifier = fit(animal >= 0, penalty, gamma)
    return classifier, {
        "c": penalty,
        "gamma": classifier.gamma,
        "cross_validated_accuracy_percent": 100 * max(scores) if scores else None,
    }
