"""Find acute and subacute infarcts on trace DWI, with the ADC if there is one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ictus.core.atlas import Atlas
from ictus.core.image import Array, Image
from ictus.core.intensity import dice
from ictus.core.morphology import components_touching, without_specks
from ictus.core.resample import resample
from ictus.core.runtime import in_threads
from ictus.io.packaged import DATA
from ictus.io.weights import load_weights
from ictus.lesion.features import CHANNELS, detector_features
from ictus.lesion.network import predict

NETWORKS = ("a", "b")
_OUTLINE_FROM = 0.4
_FOCUS_FROM = 0.75
_SMALLEST_ML = 0.015


@dataclass(frozen=True, eq=False)
class Detection:
    """`consensus` is the least Dice between one network's own mask and the joint one."""

    probability: Array
    mask: Array
    consensus: float


def detect_acute(
    dwi: Image,
    adc: Image | None,
    brain: Array,
    to_atlas: Array,
    atlas: Atlas,
    networks: Sequence[str] = NETWORKS,
) -> Detection:
    """Each network sees the scan and its mirror image, and their probabilities are averaged."""
    features, grid = detector_features(dwi, adc, brain, to_atlas, atlas)

    def opinion(task: tuple[str, int]) -> Array:
        name, direction = task
        weights = load_weights(DATA / f"detector_{name}.npz")
        return predict(weights, features[:, ::direction])[::direction]

    opinions = np.stack(list(in_threads(opinion, [(n, d) for n in networks for d in (1, -1)])))
    opinions *= features[CHANNELS.index("brain")]
    mean = opinions.mean(axis=0)
    each = opinions.reshape(len(networks), 2, *grid.shape).mean(axis=1)
    consensus = min(dice(own > _OUTLINE_FROM, mean > _OUTLINE_FROM) for own in each)

    # A focus needs a confident core, judged before interpolation can blunt it.
    kept = components_touching(mean > _OUTLINE_FROM, mean > _FOCUS_FROM)
    seeds = resample(Image(kept, grid.affine), dwi.grid).data > 0.3
    probability = resample(Image(mean, grid.affine), dwi.grid).data * brain
    mask = components_touching(probability > _OUTLINE_FROM, seeds)
    return Detection(probability, without_specks(mask, _SMALLEST_ML / dwi.grid.voxel_ml), consensus)
