"""The FLAIR hyperintensity that belongs to a stroke.

Ventricle caps and small-vessel disease are bright too, but about equally so on both sides,
and they do not spread from a DWI lesion. Oedema is followed for as far as it is one-sided.
"""

from dataclasses import dataclass

import numpy as np

from ictus.anatomy.bias import estimate_shading
from ictus.anatomy.brain import Brain
from ictus.core.filters import blur_within, robust_spread
from ictus.core.image import Array, Image
from ictus.core.morphology import (
    closing,
    components,
    components_touching,
    dilate,
    erode,
    opening,
    without_specks,
)
from ictus.core.resample import resample

_LEAST_RATIO = 1.15  # the usual criterion for a FLAIR-positive infarct
_THINNEST_MM = 2.5  # a radius
_TOUCHING_MM = 2.5
_FLUID = 0.6
_LEAST_FADED_ML = 3.0


@dataclass(frozen=True, eq=False)
class Brightness:
    """Intensity over that of normal tissue, here and at the mirrored place.

    `fat` is what is bright round the brain.
    """

    ratio: Array
    mirrored: Array
    threshold: float
    fat: Array

    @property
    def raised(self) -> Array:
        """Bright enough to count, where a lesion is known to be."""
        return self.ratio > np.clip(_LEAST_RATIO * self.mirrored, _LEAST_RATIO, self.threshold)


def brightness(scan: Image, seen: Array, brain: Brain) -> Brightness:
    """A large, faint lesion is partly taken for shading, which is then fitted again without it."""
    first, spacing = _brightness(scan, seen, seen, brain), scan.grid.spacing
    suspect = opening(
        first.ratio > _LEAST_RATIO * np.maximum(first.mirrored, 1), _THINNEST_MM, spacing
    )
    if scan.with_data(suspect).volume_ml < _LEAST_FADED_ML:
        return first
    sound = seen & ~dilate(suspect, 10, spacing)
    return _brightness(scan, seen, sound, brain) if sound.sum() > 0.5 * seen.sum() else first


def _brightness(scan: Image, seen: Array, sound: Array, brain: Brain) -> Brightness:
    spacing = scan.grid.spacing
    flat = scan.data / estimate_shading(scan, sound, brain.to_atlas, brain.atlas).field.data
    tissue = sound & (brain.prior(0) < 0.2)
    ratio = blur_within(flat, seen, 0.7 / spacing) * seen / np.median(flat[tissue])
    solid = seen & (ratio > 0.7)
    other = resample(
        scan.with_data(blur_within(ratio, solid, 2 / spacing)), scan.grid, brain.mirror
    )
    threshold = max(1 + 2.2 * robust_spread(ratio[tissue & solid]), 1.25)
    fat = ~brain.mask & (flat > np.median(flat[tissue]))
    return Brightness(ratio, other.data, threshold, fat)


def flair_positive(
    flair: Brightness, brain: Brain, ventricles: Array, dwi_lesion: Array | None
) -> Array:
    """With no DWI, pass None: then any one-sided hyperintensity of some size counts."""
    grid = brain.scan.grid
    spacing = grid.spacing
    inside = erode(brain.mask, 2, spacing)
    bright = (flair.ratio > flair.threshold) & inside
    one_sided = bright & ~_explained_by_other_side(flair, bright, brain)
    lining = dilate(ventricles & (flair.ratio < _FLUID), 3, spacing)
    # Opening drops cortex, and the rims that EPI distortion leaves between FLAIR and DWI.
    solid = opening(one_sided & ~lining, _THINNEST_MM, spacing)
    if dwi_lesion is None:
        cores = without_specks(solid & (flair.ratio > 1.2 * flair.mirrored), 0.5 / grid.voxel_ml)
        found = _to_its_edge(components_touching(solid, cores), flair, inside, spacing)
        return _without_scalp(found, flair, brain)
    body = components_touching(solid, dilate(dwi_lesion, _TOUCHING_MM, spacing))
    # Beside a DWI lesion of any size, a patch that lies apart is more likely old.
    least = max(_LEAST_FADED_ML / grid.voxel_ml, 30 * int(dwi_lesion.sum()))
    body |= _faded(solid, flair, brain, least)
    beyond = _to_its_edge(body, flair, inside, spacing) & ~dwi_lesion
    thick = opening(beyond, _THINNEST_MM, spacing)
    return (dwi_lesion & flair.raised) | components_touching(beyond, thick)


def _without_scalp(found: Array, flair: Brightness, brain: Brain) -> Array:
    """At the vertex, thick slices blur fat into the mask. Dark bone covers a lesion, but not that."""
    labels, sizes = components(found)
    for number in range(1, len(sizes)):
        cover = dilate(labels == number, 5, brain.scan.grid.spacing) & ~brain.mask
        if np.count_nonzero(cover & flair.fat) > max(0.4 * cover.sum(), 0.2 * sizes[number]):
            found = found & (labels != number)
    return found


def _explained_by_other_side(flair: Brightness, bright: Array, brain: Brain) -> Array:
    """Where the other side has patches nearby that are about as bright and as bulky."""
    grid = brain.scan.grid
    patches = opening(bright, 1.5, grid.spacing)
    level = blur_within(flair.ratio, patches, 3 / grid.spacing)
    bulk = blur_within(patches, flair.ratio > _FLUID, 6 / grid.spacing)
    opposite, its_level, its_bulk = (
        resample(brain.scan.with_data(volume), grid, brain.mirror).data
        for volume in (patches, level, bulk)
    )
    alike = (flair.ratio < 1.12 * its_level) & (bulk < its_bulk + 0.25)
    return dilate(opposite > 0.3, 4, grid.spacing) & alike


def _faded(solid: Array, flair: Brightness, brain: Brain, least_voxels: float) -> Array:
    """An infarct that the DWI no longer shows: a patch that dwarfs those of the other side."""
    grid = brain.scan.grid
    labels, sizes = components(solid)
    patch = solid & (labels == sizes.argmax())
    if sizes.max() < least_voxels:
        return np.zeros_like(solid)
    left = grid.coordinates(brain.to_atlas.matrix)[0] < brain.atlas.midline_mm
    across = ~left if left[patch].mean() > 0.5 else left
    rival = sizes[labels[solid & across & ~patch]].max(initial=0)
    opposite = resample(brain.scan.with_data(patch), grid, brain.mirror).data > 0.5
    # The scar of an old infarct lines fluid, where the other side has tissue.
    here, there = (
        np.count_nonzero(dilate(m, 6, grid.spacing) & brain.mask & (flair.ratio < _FLUID))
        for m in (patch, opposite)
    )
    return patch & (sizes.max() > 3 * max(rival, here - there))


def _to_its_edge(body: Array, flair: Brightness, inside: Array, spacing: Array) -> Array:
    """The edge lies where half of the body's own excess over the tissue there is left."""
    if not body.any():
        return body
    usual = np.clip(flair.mirrored, 1, flair.threshold)
    edge = np.maximum((np.median(flair.ratio[body]) + usual) / 2, _LEAST_RATIO)
    near = dilate(closing(body, 6, spacing), 3.5, spacing) & inside
    found = components_touching(body | (near & (flair.ratio > edge)), body)
    # Along a sulcus within it, half of the way is from fluid, not from normal tissue.
    banks = closing(found, 4, spacing) & dilate(flair.ratio < _FLUID + 0.2, 2.1, spacing) & inside
    return found | (banks & (flair.ratio > edge - 0.25))
