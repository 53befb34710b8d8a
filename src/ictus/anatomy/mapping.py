"""Carry an atlas into a brain that may be damaged, and label its tissues and parcels."""

from dataclasses import dataclass, replace

import numpy as np

from ictus.anatomy.bias import Shading, estimate_shading
from ictus.anatomy.brain import Brain, repaint, template_metric
from ictus.anatomy.nuclei import place_nuclei, with_nuclei
from ictus.anatomy.tissues import soften, tissue_fractions
from ictus.anatomy.white_disease import healed
from ictus.core.atlas import Atlas, Parcellation, Tissue
from ictus.core.choices import DEFAULT_LESION_HANDLING, LesionHandling
from ictus.core.image import Array, Image, bounding_box
from ictus.core.morphology import fill_holes, nearest_labels
from ictus.core.resample import coverage, resample, resample_into_slices, resample_labels
from ictus.core.runtime import announce
from ictus.core.transform import Transform
from ictus.io.packaged import NUCLEI
from ictus.register.diffeo import FOLDED, GENTLE, Schedule, register_diffeo
from ictus.register.filling import fill_from_mirror
from ictus.register.pair import outside_lesion
from ictus.register.quality import Agreement, agreement

_FINE = replace(FOLDED, iterations=(40, 60, 50, 12), field_sigma=0.6)
_QUICK = Schedule(iterations=(30, 40, 25), field_sigma=0.65, window_radius=2)
_NUCLEI = (*NUCLEI, "diencephalon")


@dataclass(frozen=True, eq=False)
class AtlasMap:
    to_atlas: Transform
    agreement: Agreement


@dataclass(frozen=True, eq=False)
class Anatomy:
    """`parcellation` also labels the lesion, with the regions that stood there before."""

    brain: Brain
    map: AtlasMap
    shading: Shading
    fractions: Array
    tissues: Array
    parcellation: Parcellation

    @property
    def bias(self) -> Array:
        return self.shading.field.data


def map_atlas(
    brain: Brain,
    lesion: Array,
    *,
    fine: bool,
    handling: LesionHandling = DEFAULT_LESION_HANDLING,
) -> AtlasMap:
    """Warp the template onto the brain, at one atlas unit if `fine` and else at two."""
    announce("Mapping the atlas")
    scan, atlas = (healed(brain, lesion) if fine else brain).stripped, brain.atlas
    species, own_mm = atlas.species, float(np.prod(scan.grid.spacing)) ** (1 / 3)
    fine = fine and own_mm < species.coarsest_units * atlas.unit_mm
    finest = species.finest_units * atlas.unit_mm
    voxel_mm = max(finest, scan.grid.spacing.min()) if fine else 2 * atlas.unit_mm
    template = repaint(atlas if fine else atlas.coarse, brain.levels)
    masked = lesion
    if lesion.any() and handling is LesionHandling.MIRROR:
        scan, masked = fill_from_mirror(scan, lesion, brain.mirror)
    from_atlas = register_diffeo(
        [(template, scan)],
        Transform.from_matrix(brain.to_atlas.matrix).inverse(),
        metrics=[template_metric(atlas, scan, brain.to_atlas)],
        fixed_mask=outside_lesion(scan, masked),
        voxel_mm=voxel_mm,
        schedule=(_FINE if fine else _QUICK) if species.folded else GENTLE,
    )
    return AtlasMap(from_atlas.inverse(), agreement(template, scan, from_atlas, ~lesion))


def carry_parcels(source: Parcellation, brain: Brain, to_scan: Transform) -> Parcellation:
    """Labels as the warp lays them, with brain voxels between them given to the nearest."""
    grid = brain.scan.grid
    labels = resample_labels(source.labels, grid, to_scan).data * brain.mask
    gaps = brain.mask & (labels == 0)
    labels[gaps] = nearest_labels(labels, gaps, 5 * brain.atlas.unit_mm, grid.spacing)
    return Parcellation(brain.scan.with_data(labels), source.regions)


def parcels_onto(
    parcels: Parcellation, to_other: Transform, wanted: Image, atlas: Atlas, to_atlas: Transform
) -> Image:
    """The labels on another scan of that head, with one for each voxel of its mask `wanted`.

    Distortion, or a smaller field of view, leaves some unlabelled. The atlas's own parcels reach
    them through `to_atlas`; others, only from their neighbours.
    """
    grid = wanted.grid
    labels = resample_labels(parcels.labels, grid, to_other).data
    unseen = wanted.data & ~coverage(parcels.labels.grid, grid, to_other)
    if unseen.any() and parcels.regions is atlas.parcellation.regions:
        placed = to_atlas.inverse().then(to_other)
        labels[unseen] = resample_labels(atlas.parcellation.labels, grid, placed).data[unseen]
    gaps = wanted.data & (labels == 0)
    labels[gaps] = nearest_labels(labels, gaps, 5 * atlas.unit_mm, grid.spacing)
    return wanted.with_data(labels)


def label_anatomy(brain: Brain, atlas_map: AtlasMap, lesion: Array) -> Anatomy:
    announce("Labelling tissues and parcels")
    atlas, scan, from_atlas = brain.atlas, healed(brain, lesion).scan, atlas_map.to_atlas.inverse()
    healthy = brain.mask & ~lesion
    if not atlas.paintable:
        return _as_the_atlas_says(brain, atlas_map, lesion)
    shading = estimate_shading(scan, healthy, atlas_map.to_atlas, atlas, degree=4)
    box = bounding_box(brain.mask | lesion)
    grid = scan.grid.cropped(box)
    units = grid.spacing / atlas.unit_mm
    grey, white = (resample(prior, grid, from_atlas).data for prior in atlas.priors[1:])
    priors = soften(np.stack([np.maximum(1 - grey - white, 0), grey, white]), units)
    corrected = scan.data[box] / shading.field.data[box]
    fractions = np.zeros((3, *scan.grid.shape), np.float32)
    fractions[:, *box] = tissue_fractions(
        corrected, healthy[box], priors, shading.levels, voxel_units=units
    )
    tissues = np.where(healthy, fractions.argmax(axis=0) + 1, 0).astype(np.uint8)
    tissues[lesion] = Tissue.LESION
    nuclei = place_nuclei(brain, scan.with_data(scan.data / shading.field.data), from_atlas, lesion)
    carried = with_nuclei(carry_parcels(atlas.parcellation, brain, from_atlas), nuclei)
    tissues, labels = _reconcile(tissues, carried, atlas.unit_mm)
    parcellation = Parcellation(scan.with_data(labels), carried.regions)
    return Anatomy(brain, atlas_map, shading, fractions, tissues, parcellation)


def _as_the_atlas_says(brain: Brain, atlas_map: AtlasMap, lesion: Array) -> Anatomy:
    """An animal's tissues differ too little to move a label, and its atlas may label only a few regions."""
    scan, source = brain.scan, brain.atlas.parcellation
    labels = (
        resample_into_slices(source.labels, scan.grid, atlas_map.to_atlas.inverse()).data
        * brain.mask
    )
    kinds = np.full(max(source.regions) + 1, Tissue.GREY, np.uint8)
    kinds[list(source.regions)] = [region.tissue for region in source.regions.values()]
    tissues = np.where(lesion, np.uint8(Tissue.LESION), kinds[labels] * brain.mask)
    fractions = np.stack(
        [tissues == tissue for tissue in (Tissue.CSF, Tissue.GREY, Tissue.WHITE)]
    ).astype(np.float32)
    return Anatomy(
        brain,
        atlas_map,
        brain.shading,
        fractions,
        tissues,
        Parcellation(scan.with_data(labels), source.regions),
    )


def _reconcile(tissues: Array, carried: Parcellation, unit_mm: float) -> tuple[Array, Array]:
    """Give each voxel the nearest parcel of its own tissue, so that parcels follow the folds."""
    labels, spacing = carried.labels.data, carried.labels.grid.spacing
    # Where grey and white matter are interwoven, intensity says less than the atlas.
    deep = carried.where(lambda region: region.name.endswith(_NUCLEI))
    solid = deep & fill_holes(deep & (tissues != Tissue.CSF)) & (tissues != Tissue.LESION)
    tissues = np.where(solid, np.uint8(Tissue.GREY), tissues)
    stem = carried.where(lambda region: region.lobe == "brainstem")
    tissues[stem & (tissues == Tissue.GREY)] = Tissue.WHITE
    out = labels.copy()
    for tissue in (Tissue.CSF, Tissue.GREY, Tissue.WHITE):
        own = np.isin(labels, [n for n, r in carried.regions.items() if r.tissue is tissue])
        astray = (tissues == tissue) & ~own
        reach = (2 if tissue is Tissue.CSF else 4) * unit_mm
        nearest = nearest_labels(labels * own, astray, reach, spacing)
        out[astray] = np.where((nearest > 0) | (tissue is Tissue.CSF), nearest, labels[astray])
    # Nuclei do not grow: the line between a ventricle and white matter looks grey too.
    nuclei = [n for n, r in carried.regions.items() if r.name.endswith(_NUCLEI)]
    grown = np.isin(out, nuclei) & (out != labels)
    out[grown] = labels[grown]
    for tissue in (Tissue.CSF, Tissue.WHITE):
        own = np.isin(out, [n for n, r in carried.regions.items() if r.tissue is tissue])
        tissues[own & (tissues == Tissue.GREY)] = tissue
    return tissues, out
