"""`ictus template`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ictus.commands.shared.job import Job, command
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.intensity import foreground
from ictus.core.morphology import fill_holes
from ictus.core.runtime import announce
from ictus.io.images import load_mask, load_scan
from ictus.register.average import Average, Member, build_average
from ictus.report.model import Listing, Section
from ictus.report.slices import Strip, mosaic


@command("template")
def build_template(
    job: Job, scans: Sequence[Path], *, lesions: Sequence[Path] = (), rounds: int = 3
) -> None:
    """The mean of a group's scans in their mean shape, with each one's transform to it.

    The scans share one contrast, and are all stripped or all not. `lesions` holds a mask for each
    of the first scans, in their order; lesioned voxels enter neither the warps nor the mean.
    """
    require_group(scans, lesions, rounds)
    announce("Reading the scans")
    images = [job.note(load_scan(path)) for path in scans]
    members = [Member([image], lesion_of(job, lesions, n, image)) for n, image in enumerate(images)]
    save_average(job, build_average(members, rounds), scans)


def require_group(scans: Sequence[Path], lesions: Sequence[Path], rounds: int) -> None:
    if len(scans) < 2 or len(lesions) > len(scans) or not 1 <= rounds <= 10:
        raise InputError(
            "template",
            f"was given {len(scans)} scans, {len(lesions)} lesions and {rounds} rounds",
            "Give two scans or more, at most one lesion each, and 1 to 10 rounds",
        )


def lesion_of(job: Job, lesions: Sequence[Path], number: int, scan: Image) -> Array:
    if number >= len(lesions):
        return np.zeros(scan.grid.shape, bool)
    return job.note(load_mask(lesions[number], scan)).data


def save_average(job: Job, average: Average, scans: Sequence[Path]) -> None:
    template, rows = average.channels[0], []
    for number, (path, transform, match) in enumerate(
        zip(scans, average.transforms, average.agreements, strict=True), 1
    ):
        job.transform(transform, f"scan{number}", "template")
        job.warnings += [f"{path.name} may be misplaced: {p}." for p in match.problems]
        rows.append({"scan": number, "file": str(path), "detail_match": match.detail_match})
    inside = fill_holes(foreground(template))
    job.image("template", template.data, template)
    job.image("counts", average.counts, template)
    job.table("scans", rows)
    job.results |= {"n_scans": len(rows), "fewest_scans_in_a_voxel": average.counts[inside].min()}
    job.section = Section("Study template", f"{len(rows)} scans were averaged.")
    strips = [
        Strip("Template", template.data),
        Strip("Scans", average.counts, window=(0, len(rows))),
    ]
    job.section.evidence += [
        mosaic(
            "The template, and how many scans stand behind each voxel.",
            template.with_data(inside),
            strips,
        ),
        Listing("Scans", {"file": "File", "scan": "Number", "detail_match": "Detail match"}, rows),
    ]
    job.section.methods = [
        "The scans were warped to their mean in turns (Guimond 2000), with lesions left out."
    ]
