"""Label a head once: as the run that a step belongs to does, or as far as a command needs."""

from dataclasses import dataclass

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.anatomy.head import Head
from ictus.anatomy.mapping import Anatomy, AtlasMap, carry_parcels, parcels_onto
from ictus.commands.shared.job import Job
from ictus.commands.shared.own_folds import OwnFolds
from ictus.commands.shared.visit import Labelling
from ictus.core.atlas import Parcellation
from ictus.core.choices import Warping
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.lazy import cached_apart
from ictus.core.transform import Transform
from ictus.io.freesurfer import freesurfer_regions
from ictus.io.images import load_labels, load_mask, load_scan
from ictus.io.packaged import human_sulci
from ictus.lesion.chronic import find_old_infarcts
from ictus.register.alignment import HeadScan
from ictus.surfaces.matching import FoldedBrain, remap_atlas


@dataclass(frozen=True, eq=False)
class LabelledHead:
    """Each part is made, or read from the visit's record, only if it is asked for."""

    head: Head
    brain: Brain
    damage: Array
    how: Labelling
    own_parcels: Parcellation | None
    own_folds: OwnFolds

    @cached_apart
    def anatomy(self) -> Anatomy:
        if self.how.model is not Warping.LDDMM:
            return self._warped
        return self.head.remapped(
            self._warped,
            self.damage,
            lambda: remap_atlas(self.folded, human_sulci()),
            self.own_folds.content,
        )

    @cached_apart
    def folded(self) -> FoldedBrain:
        """The surfaces and curves that LDDMM matches."""
        return FoldedBrain.of(
            self._warped, human_sulci(), self.own_folds.surfaces, self.own_folds.ends
        )

    @property
    def map(self) -> AtlasMap:
        return self.anatomy.map if self.how.model is Warping.LDDMM else self._warp

    @cached_apart
    def atlas_parcels(self) -> Parcellation:
        """A quick warp is not worth fitting the parcels to the tissues."""
        if self.how.fine:
            return self.anatomy.parcellation
        return carry_parcels(self.head.atlas.parcellation, self.brain, self.map.to_atlas.inverse())

    @property
    def parcels(self) -> Parcellation:
        """Those that are reported."""
        return self.own_parcels or self.atlas_parcels

    @property
    def doubts(self) -> list[str]:
        problems = self.map.agreement.problems
        return self.brain.warnings + [f"The atlas may be misplaced: {p}." for p in problems]

    def aligned_to(self, job: Job, other: HeadScan) -> Transform:
        """From the labelled scan to another of this head."""
        own = HeadScan(self.brain.scan, self.brain.mask)
        return job.placed("The labels", self.head.align(own, other))

    def onto(self, wanted: Image, to_other: Transform, parcels: Parcellation) -> Parcellation:
        """Parcels on another scan of this head, with a label for each voxel of its mask `wanted`."""
        labels = parcels_onto(parcels, to_other, wanted, self.head.atlas, self.map.to_atlas)
        return Parcellation(labels, parcels.regions)

    @cached_apart
    def _warp(self) -> AtlasMap:
        how = self.how
        return self.head.atlas_map(self.brain, self.damage, fine=how.fine, handling=how.handling)

    @cached_apart
    def _warped(self) -> Anatomy:
        return self.head.anatomy(self.brain, self._warp, self.damage)


def label_head(
    job: Job, head: Head, scan: Image, damage: Array | None, how: Labelling
) -> LabelledHead:
    """With no `damage`, old infarcts are sought, where the atlas's tissues allow that."""
    own = None
    if how.freesurfer is not None:
        own = _freesurfer_parcels(job.note(load_labels(how.freesurfer, scan)))
    folds = OwnFolds.read(how.surfaces, how.ends, scan)
    brain = head.brain(scan)
    if damage is None:
        damage = np.zeros_like(brain.mask)
        if head.atlas.paintable:
            damage = find_old_infarcts(brain).detection.mask
        if damage.any():
            job.warnings.append(
                f"What looks like an old infarct ({scan.with_data(damage).volume_ml:.3g} ml) was "
                "treated as lesion. Check its outline, or give your own with --lesion."
            )
    return LabelledHead(head, brain, damage, how, own, folds)


def visits_head(job: Job, head: Head) -> LabelledHead | None:
    """In a run, the head as all of the visit's steps know it."""
    if (visit := job.visit).scan is None:
        return None
    scan = load_scan(visit.scan)
    damage = None if visit.damage is None else load_mask(visit.damage, scan).data
    return label_head(job, head, scan, damage, visit.labelling)


def _freesurfer_parcels(labels: Image) -> Parcellation:
    regions = freesurfer_regions(np.unique(labels.data))
    if not {2, 41} & set(regions):
        raise InputError(labels.name, "has no FreeSurfer white-matter label", "Give aparc+aseg.mgz")
    return Parcellation(labels, regions)
