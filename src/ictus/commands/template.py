"""`ictus template`."""

from collections.abc import Sequence

from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.averages import lesion_of, require_group, save_average
from ictus.commands.shared.job import Job, command
from ictus.core.runtime import announce
from ictus.io.images import load_scan
from ictus.register.average import Member, build_average


@command("template")
def build_template(
    job: Job, scans: Sequence[ImageFile], *, lesions: Sequence[ImageFile] = (), rounds: int = 3
) -> None:
    """The mean of a group's scans in their mean shape, with each one's transform to it.

    The scans share one contrast, and are all stripped or all not. `lesions` holds a mask for each
    of the first scans, in their order; lesioned voxels enter neither the warps nor the mean.
    """
    require_group(scans, lesions, rounds)
    announce("Reading the scans")
    images = [job.note(load_scan(path)) for path in scans]
    members = [Member([image], lesion_of(job, lesions, n, image)) for n, image in enumerate(images)]
    job.section = save_average(job, build_average(members, rounds), scans)
