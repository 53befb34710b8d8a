"""What both detectors share: a pair of networks' opinions, and the foci that these amount to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ictus.core.image import Array, Grid, Image
from ictus.core.intensity import dice
from ictus.core.morphology import components_touching
from ictus.core.runtime import in_threads
from ictus.io.packaged import DATA
from ictus.io.weights import load_weights
from ictus.lesion.foci import OUTLINE_FROM, Candidates
from ictus.lesion.network import predict

Weights = Mapping[str, Array]
NETWORKS = ("a", "b")
# Of a focus's confidence: from where it is listed, counted, and relied on.
LISTED_FROM, COUNTED_FROM, CONFIDENT_FROM = 0.2, 0.5, 0.85
# Of a voxel's probability: the widest and the tightest outline.
_WIDEST, _TIGHTEST = 0.15, 0.85


@dataclass(frozen=True, eq=False)
class Detection:
    """`consensus` is the least Dice between one network's own mask and the joint one.

    `confidence` gives each voxel of a listed candidate, in `mask` or left out of it, the chance
    that the candidate is an infarct.
    """

    probability: Array
    mask: Array
    consensus: float
    confidence: Array

    @property
    def left_out(self) -> Array:
        return (self.confidence > 0) & ~self.mask

    @property
    def confident(self) -> Array:
        return self.confidence >= CONFIDENT_FROM

    @property
    def tightest(self) -> Array:
        """The confident foci, drawn tightly."""
        return self.confident & (self.probability > _TIGHTEST)

    @property
    def widest(self) -> Array:
        """Every listed candidate, drawn widely."""
        listed = self.confidence > 0
        return listed | components_touching(self.probability > _WIDEST, listed)


@dataclass(frozen=True, eq=False)
class Opinions:
    """The `mean` and the `lowest` probability; `consensus` is as in a `Detection`."""

    mean: Image
    lowest: Image
    consensus: float


@dataclass(frozen=True, eq=False)
class Proposal:
    """Candidates that are yet to be given a confidence."""

    probability: Array
    candidates: Candidates
    consensus: float

    def judged(self, calibration: Weights) -> Detection:
        chances = self.candidates.confidence(calibration)
        listed = np.array([0, *chances * (chances >= LISTED_FROM)], np.float32)
        confidence = listed[self.candidates.labels]
        return Detection(self.probability, confidence >= COUNTED_FROM, self.consensus, confidence)


def packaged_weights(name: str) -> Weights:
    return load_weights(DATA / f"detector_{name}.npz")


def consult(networks: Sequence[Weights], features: Array, inside: Array, grid: Grid) -> Opinions:
    """Each network sees the scan and its mirror image."""

    def opinion(task: tuple[Weights, int]) -> Array:
        weights, direction = task
        return predict(weights, features[:, ::direction])[::direction]

    opinions = np.stack(list(in_threads(opinion, [(n, d) for n in networks for d in (1, -1)])))
    opinions *= inside
    mean = opinions.mean(axis=0)
    each = opinions.reshape(len(networks), 2, *grid.shape).mean(axis=1)
    consensus = min(dice(own > OUTLINE_FROM, mean > OUTLINE_FROM) for own in each)
    return Opinions(Image(mean, grid.affine), Image(opinions.min(axis=0), grid.affine), consensus)
