"""The published guided method (Kala 2022): what lies above a threshold, in a box, in tissue."""

from dataclasses import dataclass

import numpy as np

from ictus.core.choices import Contrast
from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.morphology import dilate
from ictus.lesion.scans import Visit

_FLUID_ADC = 2.0  # um^2/ms
_LINING_MM = 2.0


@dataclass(frozen=True)
class Guide:
    """A box between two world corners, and a threshold in each scan's own intensities."""

    corners_mm: Array
    thresholds: dict[Contrast, float]


def guided_tissue(visit: Visit, ventricles: Array) -> Array:
    """The brain, less fluid and the ventricles' lining."""
    brain, (csf, grey, _) = visit.brain, visit.brain.levels
    # Only fluid counts as ventricle, so that a small error of the atlas takes no lesion away.
    tissue, fluid = brain.mask, (brain.corrected.data - (csf + grey) / 2) * (csf - grey) > 0
    if Contrast.ADC in visit.aligned:
        fluid = visit.aligned[Contrast.ADC].data > _FLUID_ADC
        tissue = tissue & ~fluid
    return tissue & ~dilate(ventricles & fluid, _LINING_MM, brain.scan.grid.spacing)


def guided_masks(visit: Visit, guide: Guide, tissue: Array) -> dict[Contrast, Array]:
    grid = visit.brain.scan.grid
    low, high = np.sort(guide.corners_mm, axis=0)[:, :, None, None, None]
    places = grid.coordinates()
    allowed = np.all((places >= low - 1e-3) & (places <= high + 1e-3), axis=0) & visit.brain.mask
    if not allowed.any():
        centre = ", ".join(f"{c:.0f}" for c in grid.to_world(np.argwhere(visit.brain.mask).mean(0)))
        raise InputError(
            "--box", "misses the brain", f"Give world mm (RAS); the brain's centre is at {centre}"
        )
    allowed &= tissue
    return {
        contrast: allowed & (visit.aligned[contrast].data > threshold)
        for contrast, threshold in guide.thresholds.items()
    }
