"""Parcels in diffusion space, with or without a T1."""

import numpy as np

from ictus.anatomy.brain import find_brain
from ictus.anatomy.mapping import carry_parcels, map_atlas
from ictus.core.atlas import Atlas, Parcellation
from ictus.core.choices import Model
from ictus.core.image import Array, Image
from ictus.core.resample import resample, resample_labels
from ictus.core.transform import IDENTITY, Transform
from ictus.register.linear import register_linear


def parcels_on(
    fa: Image, lesion: Array, t1: Image | None, atlas: Atlas
) -> tuple[Parcellation, Transform, list[str]]:
    """The parcels on the FA's grid, the transform from there to the atlas, and any warnings."""
    # The root evens out FA within white matter, which the template shows as one tissue.
    target = fa.with_data(np.sqrt(np.clip(fa.data, 0, 0.6)))
    brain, placed = find_brain(target if t1 is None else t1, atlas), IDENTITY
    if t1 is not None:
        placed = register_linear(brain.stripped, target, model=Model.RIGID).moving_to_fixed
    damage = resample(fa.with_data(lesion), brain.scan.grid, placed.inverse()).data > 0.5
    mapped = map_atlas(brain, damage, fine=False)
    parcels = carry_parcels(atlas.parcellation, brain, mapped.to_atlas.inverse())
    warnings = brain.warnings + [
        f"The atlas may be misplaced: {p}." for p in mapped.agreement.problems
    ]
    labels = resample_labels(parcels.labels, fa.grid, placed)
    return Parcellation(labels, parcels.regions), placed.inverse().then(mapped.to_atlas), warnings
