"""What the detector's doubtful foci mean for a lesion's side and volume."""

from dataclasses import dataclass

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.core.image import Array
from ictus.core.morphology import components_touching
from ictus.core.transform import Transform
from ictus.lesion.detection import Detection
from ictus.lesion.measures import sides

_SHARE_THAT_MATTERS = 0.2
_LEAST_CONSENSUS = 0.7
_LOOSEST_OUTLINE = 3.0  # the widest volume over the tightest


@dataclass(frozen=True)
class Verdict:
    """Each doubt calls for review. Only the detector gives the volume a range."""

    side: str
    doubts: list[str]
    low_ml: float | None = None
    high_ml: float | None = None


def judge(lesion: Array, found: Detection | None, brain: Brain, to_atlas: Transform) -> Verdict:
    """The side rests on the confident foci, if there are any. FLAIR+DWI- has no range of its own."""
    if found is None:
        return Verdict(sides(lesion, brain, to_atlas)["side"], _outside(lesion, brain))
    on_flair = lesion & ~found.mask
    # Oedema is as sure as the focus that it spreads from, or stands by itself.
    unsure = components_touching(lesion, found.mask) & ~components_touching(lesion, found.confident)
    sure, possible = found.confident | (on_flair & ~unsure), lesion | found.left_out
    volume, least, most, tightest, widest = (
        np.count_nonzero(mask) * brain.scan.grid.voxel_ml
        for mask in (
            lesion,
            sure,
            possible,
            found.tightest | (on_flair & sure),
            found.widest | on_flair,
        )
    )
    side, *others = (
        sides(mask, brain, to_atlas)["side"]
        for mask in (sure if least else lesion, lesion, possible)
    )
    doubts = []
    if other := next((other for other in reversed(others) if other != side), None):
        doubts.append(f"With its doubtful foci, the lesion would be {other}.")
    if max(volume - least, most - volume) > _SHARE_THAT_MATTERS * volume:
        doubts.append(f"Doubtful foci could make the volume {least:.3g} to {most:.3g} ml.")
    elif widest > _LOOSEST_OUTLINE * tightest:
        doubts.append(f"The outline is uncertain: {tightest:.3g} to {widest:.3g} ml.")
    if found.mask.any() and found.consensus < _LEAST_CONSENSUS:
        doubts.append(f"The detector's networks disagree (Dice {found.consensus:.2f}).")
    return Verdict(side, doubts, tightest, widest)


def _outside(lesion: Array, brain: Brain) -> list[str]:
    share = np.count_nonzero(lesion & ~brain.mask) / max(int(lesion.sum()), 1)
    return [f"{share:.0%} of the mask lies outside the brain."] if share > 0.1 else []
