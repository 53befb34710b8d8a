"""Save a brain's surfaces and curves."""

import numpy as np

from ictus.commands.shared.job import Job
from ictus.core.resample import resample_labels
from ictus.core.runtime import announce
from ictus.io.packaged import human_sulci
from ictus.io.surfaces import (
    write_curves,
    write_surface,
    write_vertex_values,
)
from ictus.surfaces.matching import FoldedBrain, folded_template
from ictus.surfaces.scores import landed_regions, structure_dice
from ictus.surfaces.sulci import SULCAL_REGIONS

CURVE_COLUMNS = ("side", "curve", "x_mm", "y_mm", "z_mm", "mni_x_mm", "mni_y_mm", "mni_z_mm")
_THICKEST_VOXEL_MM = 1.6


def save_folds(job: Job, brain: FoldedBrain) -> None:
    """The surfaces' files and figures."""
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


def save_alignment(job: Job, brain: FoldedBrain) -> None:
    """What the group level needs for its three scores. Lesioned tissue is left out of each."""
    anatomy, to_atlas = brain.anatomy, brain.anatomy.map.to_atlas
    template, intact = folded_template(anatomy.brain.atlas, human_sulci()), ~brain.lesion.data
    labels = anatomy.parcellation.labels
    carried = resample_labels(template.anatomy.parcellation.labels, labels.grid, to_atlas.inverse())
    job.results["atlas_dice"] = structure_dice(labels.data[intact], carried.data[intact])
    for side, own in brain.folds.hemispheres.items():
        theirs = template.folds
        landed = landed_regions(
            own.mid, brain.folds.regions[side], own.lesioned, to_atlas, theirs.hemispheres[side].mid
        )
        for name, regions in (("mni", landed), ("template", theirs.regions[side])):
            path = job.path(f"{side}_sulci_{name}.label.gii")
            write_vertex_values(path, regions, side, list(SULCAL_REGIONS))
