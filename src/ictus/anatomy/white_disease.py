"""Diseased white matter: where it is dark on T1, or bright on T2 and FLAIR."""

from dataclasses import replace

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.core.atlas import Parcellation
from ictus.core.filters import blur
from ictus.core.image import Array, Box, bounding_box
from ictus.core.morphology import dilate, opening, without_specks

_LEAST_ML = 0.02


def healed(brain: Brain, lesion: Array) -> Brain:
    """With its large patches painted as sound, or they would pass for grey matter and draw the warp."""
    if not (brain.atlas.paintable and brain.mask.any()):
        return brain
    box, spacing = bounding_box(brain.mask), _steps(brain)
    changed, white = _changed(brain, box) & ~lesion[box], brain.prior(2, box)
    cores = opening(changed & (white > 0.9), 1.5, spacing)
    if not cores.any():
        return brain
    patches = dilate(cores, 4, spacing) & opening(changed & (white > 0.6), 1, spacing)
    patches = dilate(patches, 1, spacing) & (white > 0.6) & ~lesion[box]
    scan = brain.scan.data.copy()
    scan[box][patches] = brain.levels[2] * brain.bias[box][patches]
    return replace(brain, scan=brain.scan.with_data(scan))


def white_matter_disease(brain: Brain, parcels: Parcellation, lesion: Array) -> Array:
    """Away from the borders of the white matter, where partial volume looks the same."""
    found, grid = parcels.where(lambda r: r.lobe == "white matter") & ~lesion, brain.scan.grid
    if not found.any():
        return found
    box = bounding_box(found, 4)
    # The claustrum, the caudate's tail and the capsules' grey bridges have no label of their own.
    nuclei = parcels.where(
        lambda r: r.name.endswith(
            ("putamen", "pallidum", "diencephalon", "hippocampus", "amygdala")
        )
    )
    doubtful = dilate(~found[box], 1.5, _steps(brain)) | dilate(nuclei[box], 6, grid.spacing)
    changed = _changed(brain, box)
    cores = without_specks(
        changed & ~doubtful & (brain.prior(2, box) > 0.8), _LEAST_ML / grid.voxel_ml
    )
    found[box] &= changed & dilate(cores, 1.5, _steps(brain))
    return np.asarray(found)


def _steps(brain: Brain) -> Array:
    """Partial volume reaches a voxel however large that is, so margins count none as over 1 mm."""
    return np.minimum(brain.scan.grid.spacing, 1)


def _changed(brain: Brain, box: Box) -> Array:
    """What is neither like white matter nor like fluid."""
    values, (csf, grey, white) = (
        blur(brain.corrected.data[box], 0.6 / brain.scan.grid.spacing),
        brain.levels,
    )
    solid = (values > (csf + grey) / 2) == (csf < grey)
    unlike = (
        values < min((grey + white) / 2, 0.9 * white)
        if grey < white
        else values > max(1.1 * grey, 1.25 * white)
    )
    return np.asarray(solid & unlike)
