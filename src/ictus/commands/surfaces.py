"""`ictus surfaces`."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ictus.commands.shared.job import Job, command
from ictus.commands.shared.labelling import labelled_brain
from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.mesh import SIDES
from ictus.core.resample import resample_labels
from ictus.core.runtime import announce
from ictus.io.images import load_mask, load_scan
from ictus.io.packaged import SULCI_CREDIT, human_atlas, human_sulci
from ictus.io.surfaces import (
    load_freesurfer_surfaces,
    write_curves,
    write_surface,
    write_vertex_values,
)
from ictus.io.tables import column_key, read_table
from ictus.report.model import Listing, Section, number
from ictus.report.surfaces import METHODS, curves_picture, surfaces_picture
from ictus.surfaces.cortex import find_surfaces
from ictus.surfaces.curves import CurveName, trace_folds
from ictus.surfaces.matching import FoldedBrain, folded_template
from ictus.surfaces.scores import structure_dice
from ictus.surfaces.sulci import COURSES, SULCAL_REGIONS

CURVE_COLUMNS = ("side", "curve", "x_mm", "y_mm", "z_mm", "mni_x_mm", "mni_y_mm", "mni_z_mm")
_THICKEST_VOXEL_MM = 1.6


@command("surfaces")
def extract_surfaces(
    job: Job,
    t1: Path,
    *,
    lesion: Path | None = None,
    freesurfer: Path | None = None,
    ends: Path | None = None,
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
    anatomy = labelled_brain(job, scan, human_atlas(), damage)
    folds = trace_folds(find_surfaces(anatomy, given), anatomy.map.to_atlas, human_sulci(), chosen)
    job.results["atlases"] = [*human_atlas().credits, SULCI_CREDIT]
    job.section = Section(
        "Surfaces", f"{len(folds.curves)} of {2 * len(COURSES)} curves were traced."
    )
    save_folds(job, FoldedBrain(anatomy, folds))


def save_folds(job: Job, brain: FoldedBrain) -> None:
    """The surfaces' files and figures, and their part of the job's report."""
    announce("Writing the surfaces")
    folds, scan, to_atlas = brain.folds, brain.anatomy.brain.scan, brain.anatomy.map.to_atlas
    if scan.grid.spacing.max() > _THICKEST_VOXEL_MM:
        job.warnings.append(
            f"Voxels of {scan.grid.spacing.max():.1f} mm are too coarse for reliable surfaces."
        )
    for side, own in folds.hemispheres.items():
        for kind, mesh in (
            ("white", own.white),
            ("pial", own.pial),
            ("mid", own.mid),
            ("ventricle", own.ventricle),
        ):
            if mesh is not None:
                write_surface(job.path(f"{side}_{kind}.surf.gii"), mesh, side, kind)
        for name, values in (
            ("curvature", own.mid.curvature),
            ("depth", own.depth_mm),
            ("lesion", own.lesioned),
        ):
            write_vertex_values(job.path(f"{side}_{name}.shape.gii"), values, side)
        write_vertex_values(
            job.path(f"{side}_sulci.label.gii"),
            folds.regions[side] * ~own.lesioned,
            side,
            list(SULCAL_REGIONS),
        )
        write_curves(
            job.path(f"{side}_curves.gii"),
            {name: points for (s, name), points in folds.curves.items() if s == side},
        )
        areas = np.linalg.norm(own.white.face_vectors, axis=1)
        hurt = own.lesioned[own.white.faces].any(axis=1)
        job.results[f"{side}_white_area_mm2"] = areas[~hurt].sum(dtype=float)
        job.results[f"{side}_lesioned_area_mm2"] = areas[hurt].sum(dtype=float)
    rows = [
        dict(zip(CURVE_COLUMNS, (*name, *point), strict=True))
        for name, points in folds.curves.items()
        for point in np.hstack([points, to_atlas.move_points(points)])
    ]
    job.table("curves", rows, CURVE_COLUMNS)
    dropped = [
        {"side": side, "curve": name, "reason": why} for (side, name), why in folds.dropped.items()
    ]
    job.results |= {"n_curves": len(folds.curves), "dropped_curves": dropped}

    assert job.section is not None
    for side in SIDES:
        job.section.find(
            f"Intact white surface, {side}",
            number(job.results[f"{side}_white_area_mm2"] / 100, "cm²"),
        )
    left, _, right = np.linalg.svd(to_atlas.matrix[:3, :3])
    job.section.evidence += [
        curves_picture(folds, left @ right),
        surfaces_picture(folds, brain.image, brain.anatomy.brain.mask),
        Listing(
            "Curves that were dropped",
            {"side": "Side", "curve": "Curve", "reason": "Because"},
            dropped,
        ),
    ]
    job.section.methods.append(METHODS)


def save_alignment(job: Job, brain: FoldedBrain) -> None:
    """What the group level needs for its three scores. Lesioned tissue is left out of each."""
    anatomy, to_atlas = brain.anatomy, brain.anatomy.map.to_atlas
    template, intact = folded_template(anatomy.brain.atlas, human_sulci()), ~brain.lesion.data
    labels = anatomy.parcellation.labels
    carried = resample_labels(template.anatomy.parcellation.labels, labels.grid, to_atlas.inverse())
    job.results["atlas_dice"] = structure_dice(labels.data[intact], carried.data[intact])
    for side, own in brain.folds.hemispheres.items():
        regions = brain.folds.regions[side]
        hurt = np.bincount(regions, own.lesioned) > 0.1 * np.bincount(regions)
        landed = KDTree(to_atlas.move_points(own.mid.vertices)).query(
            template.folds.hemispheres[side].mid.vertices
        )[1]
        write_vertex_values(
            job.path(f"{side}_sulci_mni.label.gii"),
            (regions * ~hurt[regions])[landed],
            side,
            list(SULCAL_REGIONS),
        )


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
