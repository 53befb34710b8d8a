"""The lesion and the parcels in diffusion space: from a run's anatomy, from a T1, or from the FA."""

from functools import cached_property
from pathlib import Path

import numpy as np

from ictus.commands.shared.job import Job
from ictus.commands.shared.labelling import label_head, visits_head
from ictus.commands.shared.visit import Labelling
from ictus.core.atlas import Parcellation
from ictus.core.image import Array, Image
from ictus.core.resample import resample, resample_averaged, resample_labels
from ictus.core.transform import IDENTITY, Transform
from ictus.io.images import load_image, load_mask
from ictus.register.alignment import HeadScan


def as_anatomy(fa: Image) -> Image:
    """The root evens out FA within white matter, which the template shows as one tissue."""
    return fa.with_data(np.sqrt(np.clip(fa.data, 0, 0.6)))


class LabelledSeries:
    """`scan` stands for the series. The `lesion` lies on it, or on the grid of the `t1`."""

    def __init__(self, job: Job, scan: HeadScan, t1: Image | None, lesion: Path | None) -> None:
        self._job, self._scan, self._lesion, self._head = job, scan, lesion, job.head()
        self._known = visits_head(job, self._head) if t1 is None else None
        self._anatomical = t1 if self._known is None else self._known.brain.scan

    @cached_property
    def damage(self) -> Array:
        scan, t1, path = self._scan.image, self._anatomical, self._lesion
        if path is None:
            return np.zeros(scan.grid.shape, bool)
        grid = load_image(path).grid
        if t1 is None or not grid.matches(t1.grid) or grid.matches(scan.grid):
            return self._job.note(load_mask(path, scan)).data
        drawn = self._job.note(load_mask(path, t1))
        return resample_averaged(drawn, scan.grid, self._placed).data >= 0.5

    def parcels(self, fa: Image) -> tuple[Parcellation, Transform]:
        """The parcels on the FA's grid, and the transform from there to the atlas."""
        labelled, placed = self._known, self._placed
        if labelled is None:
            source = self._anatomical or as_anatomy(fa)
            damage = resample(fa.with_data(self.damage), source.grid, placed.inverse()).data > 0.5
            labelled = label_head(self._job, self._head, source, damage, Labelling())
        self._job.doubt(labelled.doubts)
        # Streamlines end in voxels that are partly fluid, which must name their cortex too.
        brain = resample_labels(labelled.brain.scan.with_data(labelled.brain.mask), fa.grid, placed)
        unfilled = fa.with_data(brain.data & labelled.how.fine)  # a quick labelling leaves none
        parcels = labelled.onto(unfilled, placed, labelled.atlas_parcels)
        return parcels, placed.inverse().then(labelled.map.to_atlas)

    @cached_property
    def _placed(self) -> Transform:
        if self._anatomical is None:
            return IDENTITY
        own = HeadScan(self._anatomical, self._head.brain(self._anatomical).mask)
        return self._job.placed("The labels", self._head.align(own, self._scan))
