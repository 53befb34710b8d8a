"""The step of `ictus run` that shows a tumour's Patlak maps of all visits on one scale."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ictus.commands.shared.job import Job, command
from ictus.core.errors import InputError
from ictus.io.images import load_image
from ictus.report.dce import describe_kinetic_course, full_colours


@command("kinetics")
def follow_kinetics(job: Job, *, visits: Mapping[str, Mapping[str, Path]]) -> None:
    """Each visit has `fpv`, `kps` and `valid`."""
    loaded = {
        v: {name: load_image(path) for name, path in files.items()} for v, files in visits.items()
    }
    fitted = {
        visit: (own["valid"].with_data(own["valid"].data > 0), own["fpv"].data, own["kps"].data)
        for visit, own in loaded.items()
        if own["valid"].data.any()
    }
    if not fitted:
        raise InputError(
            "kinetics", "no visit has a physical fit", "Check the T1 and the input function"
        )
    pooled = np.hstack([(fpv[valid.data], kps[valid.data]) for valid, fpv, kps in fitted.values()])
    scale = full_colours(*pooled)
    job.results["colour_scale"] = scale
    job.section = describe_kinetic_course(fitted, scale)
