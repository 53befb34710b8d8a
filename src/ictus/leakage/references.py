"""The two references: the vitreous, which takes up no contrast, and blood in a dural sinus."""

from dataclasses import dataclass

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.core.filters import blur, robust_spread
from ictus.core.image import Array, Grid, Image
from ictus.core.morphology import dilate, erode, opening
from ictus.core.resample import resample, resample_averaged
from ictus.leakage.enhancement import Enhancement

EYE_QUANTILE, BLOOD_QUANTILE = 0.25, 0.05
_EYE_MNI = np.array([33.0, 58, -36])
_PATCH_PIXELS, _PATCH_MM, _PATCHES = 9, 9.0, 3


@dataclass(frozen=True, eq=False)
class Reference:
    """`source` says where the voxels came from; `level` is their quantile of the change."""

    source: str
    voxels: Array
    level: float


def slice_axis(grid: Grid) -> int:
    """The thickest axis of a canonical grid; the axial one if the voxels are near cubes."""
    return int(grid.spacing.argmax()) if grid.spacing.max() > 1.3 * grid.spacing[2] else 2


def patches(grid: Grid, centres_mm: Array) -> list[Array]:
    """9 x 9 pixels round each point, or fewer where those would span more than 9 mm."""
    reach = np.minimum(_PATCH_PIXELS // 2, np.maximum(_PATCH_MM / 2 // grid.spacing, 1)).astype(int)
    reach[slice_axis(grid)] = 0
    masks = []
    for centre in np.rint(grid.to_voxels(centres_mm)).astype(int):
        masks.append(np.zeros(grid.shape, bool))
        box = (slice(max(c - r, 0), max(c + r + 1, 0)) for c, r in zip(centre, reach, strict=True))
        masks[-1][tuple(box)] = True
    return masks


def eye_reference(change: Array, regions: list[Array], source: str) -> Reference:
    voxels = np.any(regions, axis=0)
    values = change[voxels]
    voxels[voxels] = np.abs(values - np.median(values)) <= 3 * robust_spread(values) + 1e-6
    return Reference(source, voxels, float(np.quantile(change[voxels], EYE_QUANTILE)))


def blood_reference(change: Array, regions: list[Array], source: str) -> Reference:
    """A patch is wider than a sinus; its outliers are the voxels that are not filled with blood."""
    voxels = np.zeros(change.shape, bool)
    for region in regions:
        top = np.quantile(change[region], 0.85)
        voxels |= region & (change >= top - 0.2 * abs(top))
    return Reference(source, voxels, float(np.quantile(change[voxels], BLOOD_QUANTILE)))


def find_eyes(brain: Brain, scans: Enhancement) -> list[Array]:
    """Each eye is a dark, even ball in a brighter socket, near where the atlas expects it."""
    pre, to_scan = brain.scan, np.linalg.inv(brain.to_atlas.matrix)
    fluid = brain.levels[0] / brain.levels[2]
    found = []
    for side in (-1, 1):
        grid = Grid((41, 41, 41), np.diag([2.0, 2, 2, 1]))
        grid.affine[:3, 3] = (to_scan @ [*(_EYE_MNI * (side, 1, 1)), 1])[:3] - grid.centre
        before = resample_averaged(pre.with_data(scans.before), grid).data
        valid = resample(pre.with_data(scans.seen & (pre.data > 0) & ~brain.mask), grid).data
        centre, socket = blur(before, 1.6), blur(before, 4.5)
        spread = np.sqrt(np.maximum(blur(before**2, 1.6) - centre**2, 0))
        distance = np.linalg.norm(grid.coordinates() - grid.centre[:, None, None, None], axis=0)
        # Air is darker than the vitreous, and as even.
        plausible = (distance < 22) & (blur(valid, 1.6) > 0.93) & (centre > 0.4 * fluid)
        plausible &= (centre < 0.75) & (spread < 0.3 * centre) & (socket > 1.15 * centre)
        if plausible.any():
            score = np.where(plausible, (socket - centre) / (spread + 0.02), -np.inf)
            best = grid.to_world([np.unravel_index(score.argmax(), grid.shape)])
            found += [patch & scans.seen for patch in patches(pre.grid, best)]
    return [patch for patch in found if patch.any()]


def sinus_zone(brain: Brain, scans: Enhancement) -> Array:
    """Round the brain's edge at the back of the midline: the sagittal sinus and its confluence."""
    grid = brain.scan.grid
    x, y, z = grid.coordinates(brain.to_atlas.matrix)
    zone = (np.abs(x) < 14) & (y < -55) & (z > -35) & scans.seen & (scans.before < 1.5)
    return zone & dilate(brain.mask, 6, grid.spacing) & ~erode(brain.mask, 10, grid.spacing)


def brightest_patches(change: Image, zone: Array) -> list[Array]:
    """Patches, well apart, where a few mm of the zone enhance most."""
    grid = change.grid
    score = blur(change.data * zone, np.where(grid.spacing < 3, 1.8 / grid.spacing, 0))[zone]
    points = grid.to_world(np.argwhere(zone))
    centres: list[Array] = []
    least = 0.6 * score.max(initial=0)
    while len(centres) < _PATCHES and score.max(initial=0) > least:
        centres.append(points[score.argmax()])
        score[np.linalg.norm(points - centres[-1], axis=1) < 12] = -np.inf
    return patches(grid, np.array(centres)) if centres else []


def ventricle_fluid(brain: Brain, scans: Enhancement, ventricles: Array) -> list[Array]:
    """Stands in for the vitreous: CSF takes up no contrast within minutes either."""
    fluid = ventricles & scans.seen & brain.mask
    core = opening(fluid, 2, brain.scan.grid.spacing)
    fluid = core if core.any() else fluid
    return [fluid & (scans.before <= np.median(scans.before[fluid]))] if fluid.any() else []
