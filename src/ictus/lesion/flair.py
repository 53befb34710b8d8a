"""The FLAIR hyperintensity that belongs to a stroke.

Ventricle caps and small-vessel disease are bright too, but about equally so on both sides,
and they do not spread from a DWI lesion.
"""

from dataclasses import dataclass

import numpy as np

from ictus.anatomy.bias import estimate_shading
from ictus.anatomy.brain import Brain
from ictus.core.filters import blur_within, robust_spread
from ictus.core.image import Array, Image
from ictus.core.morphology import components_touching, dilate, erode, opening, without_specks
from ictus.core.resample import resample

_LEAST_RATIO = 1.15  # the usual criterion for a FLAIR-positive infarct
_REACH_MM = 12.0


@dataclass(frozen=True, eq=False)
class Brightness:
    """Intensity over that of normal tissue, here and at the mirrored place."""

    ratio: Array
    mirrored: Array
    threshold: float

    @property
    def raised(self) -> Array:
        """Bright enough to count, where a lesion is known to be."""
        return self.ratio > np.clip(_LEAST_RATIO * self.mirrored, _LEAST_RATIO, self.threshold)


def brightness(scan: Image, seen: Array, brain: Brain) -> Brightness:
    spacing = scan.grid.spacing
    flat = scan.data / estimate_shading(scan, seen, brain.to_atlas, brain.atlas).field.data
    tissue = seen & (brain.prior(0) < 0.2)
    ratio = blur_within(flat, seen, 0.7 / spacing) * seen / np.median(flat[tissue])
    solid = seen & (ratio > 0.7)
    other = resample(
        scan.with_data(blur_within(ratio, solid, 2 / spacing)), scan.grid, brain.mirror
    )
    threshold = max(1 + 2.2 * robust_spread(ratio[tissue & solid]), 1.25)
    return Brightness(ratio, other.data, threshold)


def flair_positive(
    flair: Brightness, brain: Brain, ventricles: Array, dwi_lesion: Array | None
) -> Array:
    """With no DWI, pass None: then any large one-sided hyperintensity counts."""
    grid = brain.scan.grid
    spacing = grid.spacing
    bright = (flair.ratio > flair.threshold) & erode(brain.mask, 3, spacing)
    opposite = resample(brain.scan.with_data(bright), grid, brain.mirror).data > 0.3
    one_sided = bright & ~dilate(opening(opposite, 1.5, spacing), 4, spacing)
    # Opening drops cortex, and the rims that EPI distortion leaves between FLAIR and DWI.
    solid = opening(one_sided & ~dilate(ventricles, 4, spacing), 2.5, spacing)
    if dwi_lesion is None:
        cores = without_specks(solid & (flair.ratio > 1.2 * flair.mirrored), 0.5 / grid.voxel_ml)
        return components_touching(bright & dilate(solid, 3, spacing), cores)
    beyond = opening(solid & ~dwi_lesion & dilate(dwi_lesion, _REACH_MM, spacing), 2.5, spacing)
    touching = dilate(dwi_lesion, 1.01 * max(spacing.min(), 2), spacing)
    beyond = components_touching(beyond, touching)
    return (dwi_lesion & flair.raised) | (dilate(beyond, 2, spacing) & solid)
