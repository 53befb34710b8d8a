"""`ictus impact`."""

from pathlib import Path

import numpy as np

from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.impact import Norms, save_impact
from ictus.commands.shared.job import Job, command
from ictus.core.runtime import announce
from ictus.impact.territories import PlacedLesion, region_load
from ictus.io.mni import load_mni_mask
from ictus.io.packaged import human_atlas
from ictus.lesion.measures import side_of
from ictus.report.impact import describe_impact


@command("impact")
def measure_impact(
    job: Job, mask: ImageFile, *, tracts: Path | None = None, regions: ImageFile | None = None
) -> None:
    """Arterial territory, ASPECTS and disconnection, from a lesion mask in MNI space.

    `tracts` is a file of streamlines in MNI space, or a folder with one file per bundle. `regions`
    is a label atlas in MNI space, with its names in a table of the same stem.
    """
    announce("Reading the mask")
    drawn, atlas, norms = load_mni_mask(mask), human_atlas(), Norms.load(job, tracts, regions)
    parcels = atlas.parcellation
    lesion = PlacedLesion.of(job.note(drawn.part), parcels)
    x = lesion.points[:, 0]
    left, right = (float(np.sum(own) + np.sum(x == 0) / 2) for own in (x < 0, x > 0))
    job.results = {
        "volume_ml": drawn.part.volume_ml,
        "side": side_of(left, right),
        "n_foci": int(lesion.foci.max(initial=0)),
        "atlases": atlas.credits,
    }
    announce("Measuring the lesion")
    load = [
        row | {"lobe": parcels.regions[row["label"]].lobe} for row in region_load(lesion, parcels)
    ]
    job.table("parcel_load", load)
    in_mni, own = drawn.on(atlas.template.grid), drawn.on(drawn.grid)
    impact = save_impact(job, lesion, in_mni, norms, map_name="disconnection", like=own)
    announce("Drawing the report")
    job.section = describe_impact(impact, job.results, load)
