"""What the commands that average a group share."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ictus.commands.shared.job import Job
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.intensity import foreground
from ictus.core.morphology import fill_holes
from ictus.io.images import load_mask
from ictus.register.average import Average
from ictus.report.average import describe_average
from ictus.report.model import Section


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


def save_average(job: Job, average: Average, scans: Sequence[Path]) -> Section:
    template, rows = average.channels[0], []
    for number, (path, transform, match) in enumerate(
        zip(scans, average.transforms, average.agreements, strict=True), 1
    ):
        job.transform(transform, f"scan{number}", "template")
        job.warnings += [f"{path.name} may be misplaced: {p}." for p in match.problems]
        rows.append(
            {"scan": number, "file": job.spool.shown(str(path)), "detail_match": match.detail_match}
        )
    inside = fill_holes(foreground(template))
    job.image("template", template.data, template)
    job.image("counts", average.counts, template)
    job.table("scans", rows)
    job.results |= {"n_scans": len(rows), "fewest_scans_in_a_voxel": average.counts[inside].min()}
    return describe_average(average, inside, rows)
