"""Lesion-symptom tests (Bates 2003): a t-test of each voxel, parcel or bundle, beside covariates.

The family-wise error comes from the largest statistic under permutation of the score's residuals
(Freedman and Lane, as in Winkler 2014).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import orth

from ictus.core.image import Array
from ictus.core.jit import serial
from ictus.core.runtime import in_chunks
from ictus.impact.runs import LesionRuns

ALPHA = 0.05
_POWER_Z = 0.8416  # for a power of 80 %
_BLOCK = 128  # permutations that share one pass over the edges


@dataclass(frozen=True, eq=False)
class Design:
    """`nuisance` has a column per covariate. `tail` is -1 or 1 if only that sign counts, else 0."""

    score: Array
    nuisance: Array
    permutations: int
    seed: int = 0
    tail: int = 0

    @cached_property
    def basis(self) -> Array:
        centred = self.nuisance - self.nuisance.mean(axis=0)
        scaled = centred / np.maximum(centred.std(axis=0), 1e-30)
        return orth(np.column_stack([np.ones(len(self.score)), scaled]), 1e-8)

    @property
    def freedom(self) -> int:
        return len(self.score) - self.basis.shape[1] - 1

    def residuals(self, values: Array) -> Array:
        """Of each row."""
        return values - values @ self.basis @ self.basis.T

    @cached_property
    def observed(self) -> Array:
        return _unit(self.residuals(self.score))

    @cached_property
    def shuffled(self) -> Array:
        repeated = np.tile(self.observed, (self.permutations, 1))
        shuffled = np.random.default_rng(self.seed).permuted(repeated, axis=1)
        return _unit(self.residuals(shuffled)).astype(np.float32)

    def t_of(self, correlation: Array) -> Array:
        return correlation * np.sqrt(self.freedom / np.maximum(1 - correlation**2, 1e-12))

    def directed(self, values: Array) -> Array:
        return self.tail * values if self.tail else np.abs(values)


@dataclass(frozen=True, eq=False)
class Tests:
    """`t` is positive where lesion goes with a higher score. What was not `tested` has t = 0 and p = 1.

    `detectable` is the least effect that is found four times in five, in residual SDs of the score.
    """

    tested: Array
    t: Array
    p: Array
    threshold: float
    detectable: Array


def voxel_tests(runs: LesionRuns, design: Design, least_overlap: int) -> Tests:
    """One value per stretch of `runs`. So many must have a lesion there, and so many none."""
    count = runs.overlap
    spread = count - sum(runs.sums(column) ** 2 for column in design.basis.T)
    tested = (np.minimum(count, runs.size - count) >= least_overlap) & (spread > 1e-6)
    weights = tested / np.sqrt(np.maximum(spread, 1e-6))
    after_edge = np.zeros(len(runs.voxels), np.float32)
    after_edge[runs.last] = weights

    def extremes(scores: Array) -> Array:
        return _extremes(runs.patients, runs.signs, after_edge, np.ascontiguousarray(scores.T)).T

    null = in_chunks(extremes, design.shuffled, size=_BLOCK)
    return _judged(design, weights, runs.sums(design.observed) * weights, null)


def load_tests(loads: Array, design: Design, least_overlap: int) -> Tests:
    """`loads` has a row per patient, and a column per parcel or bundle."""
    residuals = design.residuals(loads.T)
    norms = np.linalg.norm(residuals, axis=1)
    tested = (np.count_nonzero(loads, axis=0) >= least_overlap) & (norms > 1e-6)
    weights = tested / np.maximum(norms, 1e-6)
    unit = residuals * weights[:, None]
    shuffled = design.shuffled @ unit.T.astype(np.float32)
    null = np.column_stack([shuffled.min(axis=1), shuffled.max(axis=1)])
    return _judged(design, weights, unit @ design.observed, null)


def _judged(design: Design, weights: Array, correlation: Array, null: Array) -> Tests:
    """`null` has the lowest and the highest correlation of each permutation."""
    largest = np.sort(design.directed(null.astype(float)).max(axis=1))
    # A tie counts against the finding, and single precision must not break it.
    as_large = len(largest) - np.searchsorted(largest, design.directed(correlation) - 1e-5)
    p = np.where(weights > 0, (as_large + 1) / (len(largest) + 1), 1)
    critical = largest[len(largest) - int(ALPHA * (len(largest) + 1))]
    threshold = float(design.t_of(critical))
    return Tests(
        weights > 0, design.t_of(correlation), p, threshold, (threshold + _POWER_Z) * weights
    )


def _unit(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-30)


@serial
def _extremes(patients: Array, signs: Array, weights: Array, scores: Array) -> Array:
    """`scores` has a row per patient, and a column per permutation."""
    count = scores.shape[1]
    sums, found = np.zeros(count, np.float32), np.zeros((2, count), np.float32)
    low, high, present = found[0], found[1], 0
    for edge in range(len(patients)):
        own, sign, weight = scores[patients[edge]], np.float32(signs[edge]), weights[edge]
        present += signs[edge]
        kept = np.float32(present > 0)  # or rounding would pile up from row to row
        for n in range(count):
            sums[n] = kept * (sums[n] + sign * own[n])
        if weight > 0:
            for n in range(count):
                value = sums[n] * weight
                low[n] = value if value < low[n] else low[n]
                high[n] = value if value > high[n] else high[n]
    return found
