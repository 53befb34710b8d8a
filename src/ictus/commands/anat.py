"""`ictus anat`."""

from pathlib import Path

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.anatomy.headers import at_true_size
from ictus.anatomy.volumes import LabelledLesion, lobe_volumes, parcel_volumes
from ictus.anatomy.white_disease import white_matter_disease
from ictus.commands.shared.arguments import ImageFile, TableFile
from ictus.commands.shared.folds import save_alignment, save_folds
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.labelling import LabelledHead, label_head
from ictus.commands.shared.visit import Labelling
from ictus.core.atlas import Atlas, Parcellation, Tissue
from ictus.core.choices import DEFAULT_LESION_HANDLING, LesionHandling, Model, Warping
from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.resample import resample_labels
from ictus.core.runtime import announce
from ictus.core.transform import IDENTITY
from ictus.io.atlas_folder import load_atlas, reference_atlas
from ictus.io.images import load_image, load_mask, load_scan
from ictus.io.label_tables import region_rows
from ictus.io.packaged import SULCI_CREDIT
from ictus.io.transforms import load_transform
from ictus.register.pair import register_pair
from ictus.report.anatomy import describe_anatomy
from ictus.surfaces.matching import FoldedBrain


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
    surfaces: Path | None = None,
    ends: TableFile | None = None,
) -> None:
    """Brain mask, bias field, tissues, parcels and their volumes, from a T1, T2, FLAIR or b0.

    With no `lesion` mask, old infarcts are sought and left out. `atlas` is an atlas folder, and
    `freesurfer` this person's aparc+aseg; either takes the place of the packaged parcels.
    The `model` lddmm also finds, matches and saves surfaces and curves. It takes FreeSurfer's
    `surfaces` (a subject's folder) and the curves' `ends`, as `extract_surfaces` does.
    """
    if (surfaces or ends) and model is not Warping.LDDMM:
        raise InputError("--surfaces and --ends", "belong to LDDMM", "Give --model lddmm")
    if atlas and freesurfer:
        raise InputError("--freesurfer", "cannot go with --atlas", "Give one source of parcels")
    announce("Reading the scan")
    scan = load_scan(image)
    drawn = None if lesion is None else job.note(load_mask(lesion, scan)).data
    own_atlas = None if atlas is None else load_atlas(atlas)
    base = reference_atlas(own_atlas)
    chosen = own_atlas or base
    scan = job.note(at_true_size(scan, base))
    job.note(chosen.template)

    if model is Warping.LDDMM and not base.species.folded:
        raise InputError(
            "--model lddmm", "needs the folds of a human cortex", "Leave it out for this atlas"
        )
    how = Labelling(True, model, lesion_handling, freesurfer, surfaces, ends)
    labelled = label_head(job, job.head(base), scan, drawn, how)
    anatomy, brain, damage = labelled.anatomy, labelled.brain, labelled.damage
    atlas_map, parcels = anatomy.map, labelled.parcels
    job.doubt(labelled.doubts)
    folded = FoldedBrain(anatomy, labelled.folded.folds) if model is Warping.LDDMM else None
    if chosen is not base:
        parcels = _parcels_of(chosen, brain, damage, lesion_handling, job)

    volumes = parcel_volumes(parcels, damage, _outlined(job, labelled, parcels))
    counts = np.bincount(anatomy.tissues.ravel(), minlength=len(Tissue) + 1)
    if not base.paintable and not counts[Tissue.WHITE]:
        job.warnings.append(
            "The atlas names no white matter here, so it is counted as grey matter. "
            "Give the regions' tissues in the atlas's labels.tsv."
        )
    disease = white_matter_disease(brain, anatomy.parcellation, damage) if base.paintable else None
    job.results = {
        "brain_volume_ml": scan.with_data(brain.mask | damage).volume_ml,
        **{f"{tissue.name.lower()}_ml": counts[tissue] * scan.grid.voxel_ml for tissue in Tissue},
        **{key: sum(row[key] for row in volumes) for key in ("lesion_ml", "old_lesion_ml")},
        "white_matter_disease_ml": None if disease is None else scan.with_data(disease).volume_ml,
        "detail_match": atlas_map.agreement.detail_match,
        "registration_failed": bool(atlas_map.agreement.problems or brain.match.problems),
        "atlases": list(dict.fromkeys(base.credits + chosen.credits)),
    }
    job.table("parcel_volumes", volumes)
    job.table("lobe_volumes", lobe_volumes(volumes))
    job.table("parcels", region_rows(parcels.regions))
    job.image("brain_mask", brain.mask | damage, scan)
    job.image("bias_field", anatomy.bias, scan)
    job.image("corrected", scan.data / anatomy.bias, scan)
    job.image("tissues", anatomy.tissues, scan)
    job.image("parcels", parcels.labels.data, scan)
    if disease is not None:
        job.image("white_matter_disease", disease, scan)
    job.transform(atlas_map.to_atlas, "scan", base.space)
    if folded is not None:
        job.results["atlases"].append(SULCI_CREDIT)
        job.results["curves_with_own_ends"] = len(labelled.own_folds.ends or ())
        save_folds(job, folded)
        save_alignment(job, folded)
    announce("Drawing the report")
    job.section = describe_anatomy(
        anatomy, disease, parcels, job.results, volumes, lesion_handling, folded
    )


def _outlined(job: Job, labelled: LabelledHead, parcels: Parcellation) -> LabelledLesion | None:
    """In a run, the lesion on its own grid, so that each region's load is the lesion step's."""
    visit = job.visit
    if visit.lesion is None:
        return None
    lesion = load_image(visit.lesion)
    mask, old = lesion.data > 0, None if visit.old is None else load_image(visit.old).data > 0
    placed = IDENTITY if visit.to_scan is None else load_transform(visit.to_scan).inverse()
    damage = lesion.with_data(mask if old is None else mask | old)
    return LabelledLesion(labelled.onto(damage, placed, parcels).labels, mask, old)


def _parcels_of(
    atlas: Atlas, brain: Brain, damage: Array, handling: LesionHandling, job: Job
) -> Parcellation:
    fit = register_pair(
        [(atlas.template, brain.stripped)], model=Model.DIFFEO, lesion=damage, handling=handling
    )
    job.doubt([f"The registration of {atlas.name} failed: {p}." for p in fit.agreement.problems])
    labels = resample_labels(atlas.parcellation.labels, brain.scan.grid, fit.moving_to_fixed)
    return Parcellation(labels, atlas.parcellation.regions)
