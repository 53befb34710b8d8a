"""Tell leaks from what enhances in everyone: vessels, sinuses, dura and choroid plexus."""

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.core.atlas import Parcellation
from ictus.core.filters import blur
from ictus.core.image import Array
from ictus.core.morphology import components, components_touching, dilate, erode, without_specks
from ictus.core.resample import resample
from ictus.core.transform import Transform

# The share of its surroundings that enhances, above which a voxel is no mere vessel or membrane.
_BULK_SHARE = 0.4
_BULK_SIGMA_MM = 2.2
_SMALLEST_CORE_ML = 0.03
_REGROWTH_MM = 6.0
_RING_MM = 20.0


def vascular_places(brain: Brain, to_atlas: Transform, parcels: Parcellation) -> Array:
    """The brain's surface, the falx and tentorium, the cisterns, and the ventricles."""
    grid = brain.scan.grid
    margin = max(3.0, 0.7 * grid.spacing.max())

    def near(mask: Array, radius_mm: float = margin) -> Array:
        return dilate(mask, radius_mm, grid.spacing)

    lobes = ("frontal", "parietal", "temporal", "occipital", "cingulate")
    left = parcels.where(lambda region: region.lobe in lobes and region.side == "left")
    right = parcels.where(lambda region: region.lobe in lobes and region.side == "right")
    below = parcels.where(lambda region: region.lobe in ("cerebellum", "brainstem"))
    folds = (near(left, 4) & near(right, 4)) | (
        near(left | right, margin + 2) & near(below, margin + 2)
    )
    atlas = brain.atlas.coarse
    fluid = resample(atlas.priors[0], grid, to_atlas.inverse()).data > 0.5
    inner = resample(atlas.interior, grid, to_atlas.inverse()).data > 0.85
    ventricles = near(parcels.where(lambda region: region.lobe == "ventricles"), 3)
    return ~(erode(brain.mask, margin, grid.spacing) & inner) | folds | fluid | ventricles


def without_vessels(enhancing: Array, vascular: Array, brain: Brain) -> Array:
    """Keep what has some bulk inside the tissue, and what continues from it for a few mm."""
    grid = brain.scan.grid
    in_tissue = enhancing & ~vascular
    cores = in_tissue & (blur(in_tissue, _BULK_SIGMA_MM / grid.spacing) > _BULK_SHARE)
    cores = without_specks(cores, _SMALLEST_CORE_ML / grid.voxel_ml)
    # The fringe of a sinus or a plexus reaches into the tissue, but lies mostly outside it.
    reached = enhancing & dilate(cores, _REGROWTH_MM, grid.spacing)
    labels, sizes = components(reached)
    inside, seeded = (
        np.bincount(labels[m & reached], minlength=len(sizes)) for m in (in_tissue, cores)
    )
    leak = reached & ((inside > 0.5 * sizes) & (seeded > 0))[labels]
    # A ring of enhancement may be thin for most of its way round.
    thin = components_touching(in_tissue & dilate(leak, _RING_MM, grid.spacing), leak)
    return components_touching(leak | (enhancing & dilate(thin, 2, grid.spacing)), leak)
