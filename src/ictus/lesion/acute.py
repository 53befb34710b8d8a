"""Find acute and subacute infarcts on trace DWI, with the ADC if there is one."""

from collections.abc import Sequence

from ictus.core.atlas import Atlas
from ictus.core.image import Array, Image
from ictus.core.resample import resample
from ictus.lesion.detection import (
    NETWORKS,
    Detection,
    Proposal,
    Weights,
    consult,
    packaged_weights,
)
from ictus.lesion.features import CHANNELS, detector_features
from ictus.lesion.foci import find_candidates


def detect_acute(
    dwi: Image,
    adc: Image | None,
    brain: Array,
    to_atlas: Array,
    atlas: Atlas,
    networks: Sequence[str] = NETWORKS,
) -> Detection:
    weights = [packaged_weights(name) for name in networks]
    return propose(dwi, adc, brain, to_atlas, atlas, weights).judged(packaged_weights("confidence"))


def propose(
    dwi: Image,
    adc: Image | None,
    brain: Array,
    to_atlas: Array,
    atlas: Atlas,
    networks: Sequence[Weights],
) -> Proposal:
    features, grid = detector_features(dwi, adc, brain, to_atlas, atlas)
    said = consult(networks, features, features[CHANNELS.index("brain")], grid)
    mean, lowest = (resample(image, dwi.grid).data * brain for image in (said.mean, said.lowest))
    return Proposal(mean, find_candidates(mean, lowest, dwi.grid, to_atlas), said.consensus)
