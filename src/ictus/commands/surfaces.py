"""`ictus surfaces`."""

from pathlib import Path

from ictus.commands.shared.arguments import ImageFile, TableFile
from ictus.commands.shared.folds import save_folds
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.labelling import label_head
from ictus.commands.shared.visit import Labelling
from ictus.core.runtime import announce
from ictus.io.images import load_mask, load_scan
from ictus.io.packaged import SULCI_CREDIT, human_atlas
from ictus.report.surfaces import describe_surfaces


@command("surfaces")
def extract_surfaces(
    job: Job,
    t1: ImageFile,
    *,
    lesion: ImageFile | None = None,
    freesurfer: Path | None = None,
    ends: TableFile | None = None,
) -> None:
    """White, pial, mid and ventricle surfaces, and 26 curves per hemisphere, as GIFTI.

    `freesurfer` is a subject's folder, whose white and pial surfaces are used. `ends` is a table
    of side, curve, x, y and z, with two rows for each curve whose ends the user has chosen.
    """
    announce("Reading the scan")
    scan = job.note(load_scan(t1))
    damage = None if lesion is None else job.note(load_mask(lesion, scan)).data
    labelled = label_head(
        job, job.head(), scan, damage, Labelling(True, surfaces=freesurfer, ends=ends)
    )
    job.doubt(labelled.doubts)
    job.results["atlases"] = [*human_atlas().credits, SULCI_CREDIT]
    brain = labelled.folded
    save_folds(job, brain)
    job.section = describe_surfaces(brain, job.results)
