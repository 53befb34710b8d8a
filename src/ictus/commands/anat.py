"""`ictus anat`."""

from pathlib import Path

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.anatomy.headers import at_true_size
from ictus.anatomy.mapping import label_anatomy
from ictus.anatomy.volumes import lobe_volumes, parcel_volumes
from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.folds import save_alignment, save_folds
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.labelling import labelled_brain
from ictus.core.atlas import Atlas, Parcellation, Tissue
from ictus.core.choices import DEFAULT_LESION_HANDLING, LesionHandling, Model, Warping
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.resample import resample_labels
from ictus.core.runtime import announce
from ictus.io.atlas_folder import load_atlas
from ictus.io.freesurfer import freesurfer_regions
from ictus.io.images import load_labels, load_mask, load_scan
from ictus.io.label_tables import region_rows
from ictus.io.packaged import SULCI_CREDIT, human_atlas, human_sulci
from ictus.register.pair import register_pair
from ictus.report.anatomy import describe_anatomy
from ictus.surfaces.matching import FoldedBrain, remap_atlas


@command("anat")
def map_anatomy(
    job: Job,
    image: ImageFile,
    *,
    lesion: ImageFile | None = None,
    atlas: Path | None = None,
    freesurfer: ImageFile | None = None,
    lesion_handling: LesionHandling = DEFAULT_LESION_HANDLING,
    model: Warping = Warping.DIFFEO,
) -> None:
    """Brain mask, bias field, tissues, parcels and their volumes, from a T1, T2, FLAIR or b0.

    With no `lesion` mask, old infarcts are sought and left out. `atlas` is an atlas folder, and
    `freesurfer` this person's aparc+aseg; either takes the place of the packaged parcels.
    The `model` lddmm also finds, matches and saves surfaces and curves.
    """
    if atlas and freesurfer:
        raise InputError("--freesurfer", "cannot go with --atlas", "Give one source of parcels")
    announce("Reading the scan")
    scan = load_scan(image)
    drawn = None if lesion is None else job.note(load_mask(lesion, scan)).data
    own_parcels = (
        None if freesurfer is None else _freesurfer_parcels(job.note(load_labels(freesurfer, scan)))
    )
    chosen = human_atlas() if atlas is None else load_atlas(atlas)
    # A human atlas of the user's gives the parcels alone: the packaged one has tissue priors.
    base = human_atlas() if chosen.is_human else chosen
    scan = job.note(at_true_size(scan, base))
    job.note(chosen.template)

    if model is Warping.LDDMM and not base.paintable:
        raise InputError(
            "--model lddmm", "needs the folds of a human cortex", "Leave it out for this atlas"
        )
    anatomy = labelled_brain(job, scan, base, drawn, lesion_handling)
    brain, damage, folded = anatomy.brain, anatomy.tissues == Tissue.LESION, None
    if model is Warping.LDDMM:
        folded = FoldedBrain.of(anatomy, human_sulci())
        anatomy = label_anatomy(brain, remap_atlas(folded, human_sulci()), damage)
        folded = FoldedBrain(anatomy, folded.folds)
        job.warnings += [f"The registration failed: {p}." for p in anatomy.map.agreement.problems]
    atlas_map = anatomy.map
    parcels = own_parcels or anatomy.parcellation
    if chosen is not base:
        parcels = _parcels_of(chosen, brain, damage, lesion_handling, job)

    counts = np.bincount(anatomy.tissues.ravel(), minlength=len(Tissue) + 1)
    job.results = {
        "brain_volume_ml": scan.with_data(brain.mask | damage).volume_ml,
        **{f"{tissue.name.lower()}_ml": counts[tissue] * scan.grid.voxel_ml for tissue in Tissue},
        "detail_match": atlas_map.agreement.detail_match,
        "registration_failed": bool(atlas_map.agreement.problems or brain.match.problems),
        "atlases": list(dict.fromkeys(base.credits + chosen.credits)),
    }
    volumes = parcel_volumes(parcels, damage)
    job.table("parcel_volumes", volumes)
    job.table("lobe_volumes", lobe_volumes(volumes))
    job.table("parcels", region_rows(parcels.regions))
    job.image("brain_mask", brain.mask | damage, scan)
    job.image("bias_field", anatomy.bias, scan)
    job.image("corrected", scan.data / anatomy.bias, scan)
    job.image("tissues", anatomy.tissues, scan)
    job.image("parcels", parcels.labels.data, scan)
    job.transform(atlas_map.to_atlas, "scan", "mni" if base.paintable else "atlas")
    if folded is not None:
        job.results["atlases"].append(SULCI_CREDIT)
        save_folds(job, folded)
        save_alignment(job, folded)
    announce("Drawing the report")
    job.section = describe_anatomy(anatomy, parcels, job.results, volumes, lesion_handling, folded)


def _freesurfer_parcels(labels: Image) -> Parcellation:
    regions = freesurfer_regions(np.unique(labels.data))
    if not {2, 41} & set(regions):
        raise InputError(labels.name, "has no FreeSurfer white-matter label", "Give aparc+aseg.mgz")
    return Parcellation(labels, regions)


def _parcels_of(
    atlas: Atlas, brain: Brain, damage: Array, handling: LesionHandling, job: Job
) -> Parcellation:
    fit = register_pair(
        [(atlas.template, brain.stripped)], model=Model.DIFFEO, lesion=damage, handling=handling
    )
    job.warnings += [
        f"The registration of {atlas.name} failed: {p}." for p in fit.agreement.problems
    ]
    labels = resample_labels(atlas.parcellation.labels, brain.scan.grid, fit.moving_to_fixed)
    return Parcellation(labels, atlas.parcellation.regions)
