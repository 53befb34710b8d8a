"""Brains as material fractions in atlas space, from which any contrast can be painted."""

from dataclasses import dataclass

import numpy as np

from ictus.anatomy.mapping import Anatomy
from ictus.core.atlas import Atlas, Parcellation
from ictus.core.filters import blur
from ictus.core.image import Array, Image, bounding_box
from ictus.core.morphology import closing, dilate
from ictus.core.resample import resample, resample_averaged
from ictus.core.transform import IDENTITY, Transform

_VOXEL_MM = 1.25


@dataclass(frozen=True, eq=False)
class Head:
    """`grey`, `white` and `skull_cavity` are fractions; the rest mark places."""

    grey: Image
    white: Image
    skull_cavity: Image
    ventricles: Image
    nuclei: Image
    iron: Image
    cerebellum: Image


def head_from_anatomy(anatomy: Anatomy) -> Head:
    """A real person's folds and ventricles, placed in atlas space by the affine alone."""
    brain = anatomy.brain
    spacing = brain.scan.grid.spacing
    cavity = dilate(closing(brain.mask, 5, spacing), 1, spacing)
    placed = Transform.from_matrix(anatomy.map.to_atlas.matrix)
    _, grey, white = anatomy.fractions
    return _head(grey, white, cavity, anatomy.parcellation, brain.atlas, placed)


def template_head(atlas: Atlas) -> Head:
    """The template, with its averaged boundaries made as sharp as one person's."""
    csf, grey, white = (prior.data**3 for prior in atlas.priors)
    total = np.maximum(csf + grey + white, 1e-6)
    cavity = dilate(atlas.mask.data, 1, atlas.template.grid.spacing)
    return _head(grey / total, white / total, cavity, atlas.parcellation, atlas, IDENTITY)


def join_right_halves(right: Head, left: Head) -> Head:
    """Two people's right hemispheres as one head, so that its sides differ as real ones do."""
    grid = right.grey.grid
    share = np.clip(0.5 + grid.coordinates()[0] / 6, 0, 1)
    flip = Transform.from_matrix(np.diag([-1.0, 1, 1, 1]))
    return Head(
        *(
            own.with_data(share * own.data + (1 - share) * resample(other, grid, flip).data)
            for own, other in zip(vars(right).values(), vars(left).values(), strict=True)
        )
    )


def _head(
    grey: Array, white: Array, cavity: Array, parcels: Parcellation, atlas: Atlas, placed: Transform
) -> Head:
    template = atlas.template.grid
    grid = template.cropped(bounding_box(atlas.mask.data)).with_spacing(_VOXEL_MM).padded(8)
    places = (
        parcels.where(lambda region: region.name.endswith("lateral ventricle")),
        parcels.where(lambda region: region.lobe == "deep grey"),
        parcels.where(lambda region: region.name.endswith(("putamen", "pallidum"))),
        parcels.where(lambda region: region.lobe == "cerebellum"),
    )
    volumes = (grey, white, cavity, *(blur(place, 1.0) for place in places))
    return Head(*(resample_averaged(parcels.labels.with_data(v), grid, placed) for v in volumes))
