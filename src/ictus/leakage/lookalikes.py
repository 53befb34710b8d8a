"""What has the bulk of a leak and is none: the tentorium, the sinuses' ghosts, and drift in sound tissue.

Blood pulsates, so a bright sinus repeats along the phase-encoding axis, as bright and dark bands
across the hindbrain. The tentorium is thicker than other dura, and an atlas may miss it by some mm.
"""

from itertools import combinations_with_replacement

import numpy as np

from ictus.core.atlas import Parcellation
from ictus.core.filters import blur, robust_spread
from ictus.core.image import Array, bounding_box
from ictus.core.morphology import components, dilate, opening, without_specks

_SPREADS = 4.0
_SINUS_LEVEL, _SINUS_ML = 0.7, 0.1
_BRIGHTEST_GHOST = 0.6  # of blood
_LEAK_RADIUS_MM = 3.5  # a ghost is no wider than its sinus, nor is dura
_TENTORIUM_REACH_MM = 12.0
_PLANE_SIGMA_MM = 4.0


def stands_out(change: Array, tissue: Array, spacing: Array) -> Array:
    """Where the change exceeds sound tissue's. A dim sinus puts a quarter of blood within that."""
    if not tissue.any():
        return np.ones_like(tissue)
    smooth = blur(change, np.where(spacing < 2, 0.8 / spacing, 0))
    usual = smooth[tissue]
    above = smooth > np.median(usual) + _SPREADS * robust_spread(usual)
    return dilate(above, 1.5 * spacing.min(), spacing)


def tentorium(enhancing: Array, parcels: Parcellation) -> Array:
    """Enhancement near the roof of the hindbrain that is flat, thin, and parallel to that roof."""
    spacing, below = parcels.labels.grid.spacing, _hindbrain(parcels)
    cerebellum = parcels.where(lambda region: region.lobe == "cerebellum")
    above = parcels.where(lambda region: region.lobe in ("temporal", "occipital"))
    near = enhancing & dilate(cerebellum, _TENTORIUM_REACH_MM, spacing)
    near &= dilate(above, _TENTORIUM_REACH_MM, spacing)
    found = np.zeros_like(near)
    if near.any():
        box = bounding_box(near, 2 * _PLANE_SIGMA_MM / spacing)
        spreads, axes = _local_shape(enhancing[box], near[box], spacing)
        height = blur(above[box].astype(np.float32) - below[box], 6 / spacing)
        up = np.column_stack([slope[near[box]] for slope in np.gradient(height, *spacing)])
        parallel = np.abs((axes[:, :, 0] * up).sum(axis=1)) > 0.8 * np.linalg.norm(up, axis=1)
        flat = spreads[:, 0] < 0.65 * spreads[:, 1]
        found[box][near[box]] = flat & parallel
    # A sheet's rim and its junctions are not flat, and go with it.
    found = near & dilate(without_specks(found, 300 / spacing.prod()), 2, spacing)
    return found & ~opening(enhancing & dilate(near, 8, spacing), _LEAK_RADIUS_MM, spacing)


def ghosts(candidates: Array, level: Array, vascular: Array, parcels: Parcellation) -> Array:
    """Narrow, faint foci of the hindbrain, in line with a bright sinus along an axis of the scan."""
    grid, below = parcels.labels.grid, _hindbrain(parcels)
    sinuses = vascular & (level > _SINUS_LEVEL) & dilate(below, 15, grid.spacing)
    sinuses = dilate(without_specks(sinuses, _SINUS_ML / grid.voxel_ml), 2, grid.spacing)
    in_line = np.zeros_like(sinuses)
    for axis in np.flatnonzero(grid.spacing < 2 * grid.spacing.min()):
        in_line |= sinuses.any(axis=axis, keepdims=True)
    labels, sizes = components(candidates & below & ~vascular)

    def count(mask: Array) -> Array:
        return np.bincount(labels[mask], minlength=len(sizes))

    narrow = count(opening(candidates & below, _LEAK_RADIUS_MM, grid.spacing)) < 0.5 * sizes
    faint = count(level > _BRIGHTEST_GHOST) < 0.25 * sizes
    return (labels > 0) & (narrow & faint & (count(in_line) > 0.8 * sizes))[labels]


def _hindbrain(parcels: Parcellation) -> Array:
    return parcels.where(lambda region: region.lobe in ("cerebellum", "brainstem"))


def _local_shape(mask: Array, wanted: Array, spacing: Array) -> tuple[Array, Array]:
    """Round each wanted voxel, the mask's standard deviations in mm, rising, and their axes."""
    places = [
        (steps - steps.mean()).astype(np.float32) * np.float32(size)
        for steps, size in zip(np.indices(mask.shape, sparse=True), spacing, strict=True)
    ]
    sigma = _PLANE_SIGMA_MM / spacing
    weight = blur(mask, sigma)[wanted]
    means = [blur(mask * place, sigma)[wanted] / weight for place in places]
    covariance = np.empty((len(weight), 3, 3))
    for i, j in combinations_with_replacement(range(3), 2):
        moment = blur(mask * places[i] * places[j], sigma)[wanted] / weight
        covariance[:, i, j] = covariance[:, j, i] = moment - means[i] * means[j]
    variances, axes = np.linalg.eigh(covariance)
    return np.sqrt(np.maximum(variances, 0)), axes
