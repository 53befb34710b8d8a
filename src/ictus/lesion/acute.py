"""Find acute and subacute infarcts on trace DWI, with the ADC if there is one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ictus.core.atlas import Atlas
from ictus.core.image import Array, Image
from ictus.core.intensity import dice
from ictus.core.morphology import components_touching
from ictus.core.resample import resample
from ictus.core.runtime import in_threads
from ictus.io.packaged import DATA
from ictus.io.weights import load_weights
from ictus.lesion.features import CHANNELS, detector_features
from ictus.lesion.foci import OUTLINE_FROM, Candidates, find_candidates
from ictus.lesion.network import predict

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


def detect_acute(
    dwi: Image,
    adc: Image | None,
    brain: Array,
    to_atlas: Array,
    atlas: Atlas,
    networks: Sequence[str] = NETWORKS,
) -> Detection:
    weights = [load_weights(DATA / f"detector_{name}.npz") for name in networks]
    probability, candidates, consensus = propose(dwi, adc, brain, to_atlas, atlas, weights)
    chances = candidates.confidence(load_weights(DATA / "detector_confidence.npz"))
    confidence = np.array([0, *chances * (chances >= LISTED_FROM)], np.float32)[candidates.labels]
    return Detection(probability, confidence >= COUNTED_FROM, consensus, confidence)


def propose(
    dwi: Image,
    adc: Image | None,
    brain: Array,
    to_atlas: Array,
    atlas: Atlas,
    networks: Sequence[Mapping[str, Array]],
) -> tuple[Array, Candidates, float]:
    """The probability, the candidates in it, and the networks' consensus.

    Each network sees the scan and its mirror image, and their probabilities are averaged.
    """
    features, grid = detector_features(dwi, adc, brain, to_atlas, atlas)

    def opinion(task: tuple[Mapping[str, Array], int]) -> Array:
        weights, direction = task
        return predict(weights, features[:, ::direction])[::direction]

    opinions = np.stack(list(in_threads(opinion, [(n, d) for n in networks for d in (1, -1)])))
    opinions *= features[CHANNELS.index("brain")]
    mean = opinions.mean(axis=0)
    each = opinions.reshape(len(networks), 2, *grid.shape).mean(axis=1)
    consensus = min(dice(own > OUTLINE_FROM, mean > OUTLINE_FROM) for own in each)
    probability, lowest = (
        resample(Image(volume, grid.affine), dwi.grid).data * brain
        for volume in (mean, opinions.min(axis=0))
    )
    return probability, find_candidates(probability, lowest, dwi.grid, to_atlas), consensus
