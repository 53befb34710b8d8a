"""Place an animal's template, whatever the coil, the header's axes and the share of brain in view.

A rodent's brain is a small part of its head, so the template cannot be placed by the head's outline.
But it is the thickest even blob in there, and dark bone lies all round it. That blob is cut out
first, and the template is tried on it in every orientation and at every depth of a slab.
"""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ictus.core.atlas import Atlas
from ictus.core.choices import Model
from ictus.core.errors import InputError
from ictus.core.filters import blur, blur_within
from ictus.core.image import Array, Image
from ictus.core.intensity import faint_foreground, tissue_level
from ictus.core.morphology import closing, dilate, distance_to, erode
from ictus.core.resample import resample_averaged
from ictus.core.transform import Transform
from ictus.register.linear import LinearPair, pose

_DEEPEST = 100  # units: more than half of any head
_LEVELS = np.linspace(0.4, 1.05, 14)  # of the local mean
_NECKS = (8, 13)  # atlas units: the radii of the bridges that are cut
_STIFFNESS = 0.3


def cut_out_brain(scan: Image, atlas: Atlas) -> Image:
    """The scan without the coil's fading, in voxels of two units or more, and zero outside the blob."""
    unit_mm, largest_ml = atlas.unit_mm, 1.5 * atlas.mask.volume_ml
    small = resample_averaged(
        scan, scan.grid.with_spacing(np.maximum(scan.grid.spacing, 2 * unit_mm))
    )
    spacing = small.grid.spacing
    values = blur(small.data, 0.7 * unit_mm / spacing)
    level, tissue = tissue_level(values), faint_foreground(values)
    flat = (
        values
        / np.maximum(blur_within(values, tissue, 20 * unit_mm / spacing), 1e-6 * level)
        * tissue
    )
    best, found = -np.inf, None
    for cut in _LEVELS:
        bright = _without_holes(flat > cut)
        depth = distance_to(~bright, _DEEPEST * unit_mm, spacing)
        for neck in unit_mm * np.array(_NECKS):
            if depth.max() > 1.5 * neck:
                cores = ndimage.label(depth > neck)[0]
                blob = (
                    dilate(cores == cores.ravel()[depth.argmax()], neck + spacing.min(), spacing)
                    & bright
                )
                volume = blob.sum() * small.grid.voxel_ml
                if volume > largest_ml:
                    continue
                score = (
                    _outline_score(flat, blob, spacing) * _solidity(blob) ** 12 * volume ** (1 / 3)
                )
                if score > best:
                    best, found = score, blob
    if found is None:
        raise InputError(
            scan.name, "no brain stands out in it", "Check that the atlas is of this species"
        )
    return flattened(small, _without_holes(closing(found, 4 * unit_mm, spacing)), unit_mm)


def flattened(scan: Image, brain: Array, unit_mm: float) -> Image:
    """Over its local mean, and zero outside the brain."""
    shading = blur_within(scan.data, brain, 25 * unit_mm / scan.grid.spacing)
    return scan.with_data(np.minimum(scan.data / np.maximum(shading, np.float32(1e-30)), 3) * brain)


def place_template(blob: Image, atlas: Atlas) -> Transform:
    """Scan to atlas. The header's orientation stands unless another fits clearly better."""
    own, theirs = (image.grid.to_world(np.argwhere(image.data)) for image in (blob, atlas.mask))
    centre, middle = own.mean(axis=0), theirs.mean(axis=0)
    variances, usual = own.var(axis=0), theirs.var(axis=0)
    along = np.eye(3)[usual.argmax()]
    starts: dict[bool, list[Array]] = {True: [], False: []}
    for turn in Rotation.create_group("O").as_matrix():
        spread = np.sqrt(turn**2 @ variances / usual)
        across = spread[along == 0]
        as_stated = np.trace(turn) > 2.5
        if across.max() < 1.3 * across.min() or as_stated:
            scale = float(np.clip(across.mean(), 0.5, 1.8))
            room = np.sqrt(3 * usual.max()) * max(1 - spread @ along / scale, 0.1)
            starts[as_stated] += [
                pose(scale * turn.T, middle + share * room * along, centre)
                for share in np.linspace(-0.8, 0.8, 9 if as_stated else 5)
            ]
    # Sampled on the scan's side, as a slab shows too little of the template.
    pair = LinearPair(atlas.template, blob, stiffness=_STIFFNESS)
    fits = {key: pair.fit(Model.AFFINE, poses) for key, poses in starts.items() if poses}
    best = max(fits, key=lambda as_stated: fits[as_stated].similarity * (1.05 if as_stated else 1))
    return fits[best].moving_to_fixed.inverse()


def _without_holes(mask: Array) -> Array:
    """Also those that run out through the first or last slice, as ventricles do in a slab."""
    axis = int(np.argmin(mask.shape))
    padded = np.pad(mask, [(int(a == axis),) * 2 for a in range(3)], constant_values=True)
    holes, _ = ndimage.label(~padded)
    small = np.bincount(holes.ravel()) < 0.02 * mask.size
    return np.take(padded | small[holes], range(1, mask.shape[axis] + 1), axis)


def _solidity(blob: Array) -> float:
    """Its volume over that of the ellipsoid with its moments: low once it leaks into muscle."""
    voxels = np.argwhere(blob)
    moments = np.cov(voxels.T) + np.eye(3) / 12
    return min(len(voxels) / float(4 / 3 * np.pi * np.sqrt(np.linalg.det(5 * moments))), 0.93)


def _outline_score(flat: Array, blob: Array, spacing: Array) -> float:
    """How much darker the blob's surroundings are than its rim, all the way round."""
    reach = 2.1 * spacing.min()
    inner, outer = blob & ~erode(blob, reach, spacing), dilate(blob, reach, spacing) & ~blob
    if not (inner.any() and outer.any()):
        return -np.inf
    return float(1 - np.percentile(flat[outer], 70) / np.median(flat[inner]))
