"""`ictus surfaces`."""

from pathlib import Path

import numpy as np

from ictus.commands.shared.arguments import ImageFile, TableFile
from ictus.commands.shared.folds import save_folds
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.labelling import label_head
from ictus.commands.shared.visit import Labelling
from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.mesh import SIDES
from ictus.core.runtime import announce
from ictus.io.images import load_mask, load_scan
from ictus.io.packaged import SULCI_CREDIT, human_atlas, human_sulci
from ictus.io.surfaces import (
    load_freesurfer_surfaces,
)
from ictus.io.tables import column_key, read_table
from ictus.report.surfaces import describe_surfaces
from ictus.surfaces.cortex import find_surfaces
from ictus.surfaces.curves import CurveName, trace_folds
from ictus.surfaces.matching import FoldedBrain
from ictus.surfaces.sulci import COURSES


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
    given = None if freesurfer is None else load_freesurfer_surfaces(freesurfer, scan)
    chosen = None if ends is None else _read_ends(ends)
    labelled = label_head(job, job.head(), scan, damage, Labelling(fine=True))
    anatomy = labelled.anatomy
    job.doubt(labelled.doubts)
    folds = trace_folds(find_surfaces(anatomy, given), anatomy.map.to_atlas, human_sulci(), chosen)
    job.results["atlases"] = [*human_atlas().credits, SULCI_CREDIT]
    brain = FoldedBrain(anatomy, folds)
    save_folds(job, brain)
    job.section = describe_surfaces(brain, job.results)


def _read_ends(path: Path) -> dict[CurveName, Array]:
    table = read_table(
        path, {"side": ("hemisphere",), "curve": ("name",)} | {a: (f"{a} mm",) for a in "xyz"}
    )
    names, points = (
        {column_key(name): name for name in COURSES},
        np.column_stack([table.numbers(a) for a in "xyz"]),
    )
    ends: dict[CurveName, list[Array]] = {}
    for line, side, name, point in zip(
        table.lines, table.texts("side"), table.texts("curve"), points, strict=True
    ):
        if side.lower() not in SIDES or column_key(name) not in names:
            raise InputError(
                path,
                f"line {line}: there is no curve '{side} {name}'",
                "Write left or right, and a name as in curves.tsv",
            )
        ends.setdefault((side.lower(), names[column_key(name)]), []).append(point)
    if odd := [" ".join(name) for name, pair in ends.items() if len(pair) != 2]:
        raise InputError(path, f"the {odd[0]} has not two rows", "Give its two ends")
    return {name: np.array(pair) for name, pair in ends.items()}
