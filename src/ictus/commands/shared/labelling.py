"""What the commands that label a whole brain share."""

import numpy as np

from ictus.anatomy.brain import find_brain
from ictus.anatomy.mapping import Anatomy, label_anatomy, map_atlas
from ictus.commands.shared.job import Job
from ictus.core.atlas import Atlas
from ictus.core.choices import DEFAULT_LESION_HANDLING, LesionHandling
from ictus.core.image import Array, Image
from ictus.lesion.chronic import find_old_infarcts


def labelled_brain(
    job: Job,
    scan: Image,
    atlas: Atlas,
    lesion: Array | None,
    handling: LesionHandling = DEFAULT_LESION_HANDLING,
) -> Anatomy:
    """With no `lesion`, old infarcts are sought in a human brain."""
    brain = find_brain(scan, atlas)
    if lesion is None:
        lesion = find_old_infarcts(brain)[0] if atlas.paintable else np.zeros_like(brain.mask)
        if lesion.any():
            job.warnings.append(
                f"What looks like an old infarct ({scan.with_data(lesion).volume_ml:.0f} ml) was "
                "treated as lesion. Check its outline, or give your own with --lesion."
            )
    atlas_map = map_atlas(brain, lesion, fine=True, handling=handling)
    job.warnings += brain.warnings
    job.warnings += [f"The registration failed: {p}." for p in atlas_map.agreement.problems]
    return label_anatomy(brain, atlas_map, lesion)
