"""Old infarcts on T1 or T2: fluid and scar where the atlas and the other side have tissue."""

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.core.filters import blur, blur_within
from ictus.core.image import Array, Image, bounding_box
from ictus.core.morphology import (
    closing,
    components_touching,
    dilate,
    erode,
    opening,
    without_specks,
)
from ictus.core.resample import coverage, resample, resample_averaged

_CORE_EXCESS = 0.4
_EDGE_EXCESS = 0.17
_SMALLEST_CORE_ML = 0.6


def atlas_ventricles(brain: Brain) -> Image:
    parcellation = brain.atlas.parcellation
    return parcellation.labels.with_data(parcellation.where(lambda r: r.lobe == "ventricles"))


def find_old_infarcts(brain: Brain) -> tuple[Array, Array]:
    """The mask, and a score from 0 to 1, on the scan's grid."""
    own = brain.scan.grid
    grid = own.cropped(bounding_box(brain.mask)).with_spacing(1.5).padded(3)
    spacing, from_atlas = grid.spacing, brain.to_atlas.inverse()
    scan = resample_averaged(brain.corrected, grid).data
    inside = resample(brain.scan.with_data(brain.mask), grid).data > 0.5
    expected = resample(brain.atlas.coarse.priors[0], grid, from_atlas).data
    in_ventricle = resample(atlas_ventricles(brain), grid, from_atlas).data > 0.5

    csf, grey, _ = brain.levels
    if (in_ventricle & inside).any():
        csf = np.percentile(scan[in_ventricle & inside], 25 if csf < grey else 75)
    fluid = np.clip((scan - grey) / (csf - grey + 1e-6 * grey), 0, 1)
    ventricles = in_ventricle
    for _ in range(3):  # the stiff warp falls short of an enlarged ventricle
        ventricles = ventricles | (dilate(ventricles & (fluid > 0.7), 2.2, spacing) & (fluid > 0.7))
    counted = erode(inside, 1.5, spacing) & ~dilate(ventricles, 2.2, spacing)

    here = blur_within(fluid, counted, 3.5 / spacing)
    mirrored = resample(
        Image(blur_within(fluid, counted, 5 / spacing), grid.affine), grid, brain.mirror
    ).data
    mirrored = np.where(coverage(own, grid, brain.mirror), mirrored, here)
    excess = (here - np.maximum(mirrored, blur_within(expected, counted, 3.5 / spacing))) * counted

    cores = (excess > _CORE_EXCESS) & (blur(counted, 3.5 / spacing) > 0.6)
    cores = without_specks(cores, _SMALLEST_CORE_ML / grid.voxel_ml)
    damaged = opening((excess > _EDGE_EXCESS) & (blur(fluid, 1 / spacing) > 0.25), 2.2, spacing)
    found = closing(components_touching(damaged, cores), 4, spacing)
    # Scar lines every cavity, however little it differs from tissue.
    rim = dilate(found, 1.6, spacing) | (dilate(found, 2.2, spacing) & (fluid > 0.3))
    found = rim & inside & ~ventricles
    mask = (resample(Image(found, grid.affine), own).data > 0.5) & brain.mask
    score = resample(Image(np.clip(excess / (2 * _CORE_EXCESS), 0, 1), grid.affine), own).data
    return mask, np.where(mask, np.maximum(score, 0.5), np.minimum(score, 0.49)).astype(np.float32)
