"""`ictus lesion`."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ictus.anatomy.volumes import LabelledLesion, lobe_volumes, parcel_volumes
from ictus.commands.shared.arguments import ImageFile, NumbersFile
from ictus.commands.shared.impact import Norms, save_impact
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.labelling import LabelledHead, label_head
from ictus.core.choices import Contrast
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.resample import resample_averaged, resample_labels, resample_near
from ictus.core.runtime import announce
from ictus.core.transform import Transform
from ictus.impact.territories import PlacedLesion, name_white_places
from ictus.io.corrections import is_correction
from ictus.io.images import load_image, load_mask
from ictus.io.packaged import human_atlas
from ictus.io.stroke_scans import load_stroke_scans
from ictus.lesion.certainty import judge
from ictus.lesion.guided import Guide
from ictus.lesion.measures import FOCUS_COLUMNS, adc_in, list_foci, score_against, sides
from ictus.lesion.scans import DIFFUSION, Visit, prepare_visit
from ictus.lesion.segment import Compartment, Lesion, segment
from ictus.report.lesion import describe_lesion


@command("lesion")
def segment_lesion(
    job: Job,
    *,
    dwi: ImageFile | None = None,
    adc: ImageFile | None = None,
    b0: ImageFile | None = None,
    flair: ImageFile | None = None,
    t2: ImageFile | None = None,
    t1: ImageFile | None = None,
    b_value: float | None = None,
    bval: NumbersFile | None = None,
    mask: ImageFile | None = None,
    box_mm: Sequence[float] | None = None,
    threshold: float | None = None,
    flair_threshold: float | None = None,
    reference: ImageFile | None = None,
    trust_headers: Sequence[Contrast] = (),
    tracts: Path | None = None,
    regions: ImageFile | None = None,
) -> None:
    """Outline and measure a stroke lesion, on the grid of the first scan that is given.

    It is automatic, unless `mask` is the user's own outline, or `box_mm` (two world corners,
    x y z x y z) and a `threshold` ask for the guided method. `threshold` is for the DWI, or for
    the first scan if there is none. `reference` is a mask to score against. The b-value comes
    from `b_value` (s/mm^2), the file `bval`, or the .bval beside the DWI. The scans named in
    `trust_headers` are left where their headers put them. `tracts` and `regions` are those of
    `measure_impact`.
    """
    given = zip(Contrast, (dwi, adc, b0, flair, t2, t1), strict=True)
    paths = {contrast: path for contrast, path in given if path is not None}
    if not paths:
        raise InputError(
            "lesion", "no scan was given", "Give --dwi, --adc, --b0, --flair, --t2 or --t1"
        )
    if b_value is not None and not 100 <= b_value <= 20_000:
        raise InputError("--b-value", f"{b_value:g} is implausible", "Give it in s/mm^2, as 1000")
    guide = _guide(list(paths), box_mm, threshold, flair_threshold, has_mask=mask is not None)
    announce("Reading the scans")
    scans, b_value = load_stroke_scans(paths, b_value, bval)
    for scan in scans.values():
        job.note(scan)
    drawn = [None if path is None else _load_drawn(job, path, scans) for path in (mask, reference)]

    atlas, norms = human_atlas(), Norms.load(job, tracts, regions)
    job.background.start(norms.prepare)
    visit = prepare_visit(scans, b_value, atlas, job.visit.record, trust_headers)
    own_mask, truth = (None if pair is None else _on_reference_grid(*pair, visit) for pair in drawn)
    lesion = segment(visit, guide=guide, own_mask=own_mask)
    brain, first = visit.brain, visit.brain.scan
    damage = lesion.mask if lesion.old is None else lesion.mask | lesion.old
    labelled, to_reference = _label(job, visit, damage)
    to_atlas = labelled.map.to_atlas.after_rigid(to_reference.inverse())
    parcels = labelled.onto(first.with_data(damage), to_reference, labelled.parcels)

    announce("Measuring the lesion")
    outlined = LabelledLesion(parcels.labels, lesion.mask, lesion.old)
    load = parcel_volumes(labelled.parcels, labelled.damage, outlined)
    found, adc_map = lesion.detection, visit.aligned.get(Contrast.ADC)
    left_out = np.zeros_like(lesion.mask) if found is None else found.left_out & ~lesion.mask
    foci, others = (
        list_foci(m, found, parcels, to_atlas, adc_map) for m in (lesion.mask, left_out)
    )
    verdict = judge(lesion.mask, found, brain, to_atlas)
    tables = {
        "foci": foci,
        "foci_left_out": others,
        "parcel_load": load,
        "lobe_load": lobe_volumes(load),
    }
    if lesion.old is not None and lesion.old_found is not None and lesion.old_is_apart:
        old_found = lesion.old_found.detection
        tables["foci_old"] = list_foci(lesion.old, old_found, parcels, to_atlas, adc_map)
    job.doubt(lesion.doubts + visit.warnings + verdict.doubts + labelled.doubts)
    job.results = {
        "volume_ml": first.with_data(lesion.mask).volume_ml,
        "volume_low_ml": verdict.low_ml,
        "volume_high_ml": verdict.high_ml,
        **sides(lesion.mask, brain, to_atlas),
        "side": verdict.side,
        "n_foci": len(foci),
        "n_foci_left_out": len(others),
        **adc_in(lesion.mask, adc_map),
        "compartments_ml": _compartment_volumes(lesion, visit),
        **_old_volumes(lesion, first),
        "brain_volume_ml": first.with_data(brain.mask).volume_ml,
        "method": lesion.method,
        "corrected": mask is not None and is_correction(mask),
        "grid": visit.reference,
        "alignments": {contrast: own.figures for contrast, own in visit.alignments.items()},
        "atlases": brain.atlas.credits,
    }
    if truth is not None:
        job.results["score"] = score_against(lesion.mask, truth, first.grid.voxel_ml)

    name_white_places(foci + others + tables.get("foci_old", []))
    template, outline = brain.atlas.template, first.with_data(lesion.mask)
    in_mni = template.with_data(resample_near(outline, template.grid, to_atlas) >= 0.5)
    placed = PlacedLesion.of(outline, parcels, to_atlas)
    impact = save_impact(job, placed, in_mni, norms, map_name="disconnection_mni", like=template)
    for name, rows in tables.items():
        job.table(name, rows, FOCUS_COLUMNS if name.startswith("foci") else None)
    _save_images(job, visit, lesion, damage)
    job.image("parcels", parcels.labels.data, first)
    job.image("lesion_mask_mni", in_mni.data, template)
    job.transform(to_atlas, "scan", "mni")
    announce("Drawing the report")
    job.section = describe_lesion(visit, lesion, job.results, tables, to_atlas, truth, impact)


def _label(job: Job, visit: Visit, damage: Array) -> tuple[LabelledHead, Transform]:
    """The head, labelled on its best anatomical scan; and the way from that scan to the lesion's."""
    scans = visit.originals
    if job.visit.scan is None:
        apart = {*visit.alignments, *(c for c in scans if c not in (*DIFFUSION, visit.reference))}
        candidates = [c for c in visit.head.atlas.species.anatomical if c in apart]
    else:
        candidates = [c for c, scan in scans.items() if scan.name == str(job.visit.scan)]
    for contrast in (*candidates, visit.reference):
        scan, to_reference = scans[contrast], visit.to_reference[contrast]
        with suppress(InputError):  # no brain was found in it
            visit.head.brain(scan)
            break
    own = resample_labels(visit.brain.scan.with_data(damage), scan.grid, to_reference.inverse())
    return label_head(job, visit.head, scan, own.data, job.visit.labelling), to_reference


def _guide(
    contrasts: list[Contrast],
    box_mm: Sequence[float] | None,
    threshold: float | None,
    flair_threshold: float | None,
    *,
    has_mask: bool,
) -> Guide | None:
    wanted = ((contrasts[0], threshold), (Contrast.FLAIR, flair_threshold))
    thresholds = {contrast: value for contrast, value in wanted if value is not None}
    if box_mm is None and not thresholds:
        return None
    if has_mask:
        raise InputError("--mask", "cannot go with the guided method", "Give a mask or a box")
    if box_mm is None or len(box_mm) != 6 or not thresholds:
        raise InputError(
            "the guided method",
            "needs a box and a threshold",
            "Give --box X,Y,Z,X,Y,Z and --threshold",
        )
    if not np.isfinite([*box_mm, *thresholds.values()]).all():
        raise InputError(
            "the guided method", "was given a value that is not finite", "Give numbers"
        )
    if not set(thresholds) <= set(contrasts):
        raise InputError("--flair-threshold", "there is no FLAIR", "Give --flair")
    if Contrast.ADC in thresholds:
        raise InputError("--threshold", "an infarct is not bright on ADC", "Give --dwi or --flair")
    return Guide(np.reshape(box_mm, (2, 3)).astype(float), thresholds)


def _load_drawn(job: Job, path: Path, scans: dict[Contrast, Image]) -> tuple[Image, Contrast]:
    """A mask, and the scan that it was drawn on: the first whose grid it shares."""
    grid = load_image(path).grid
    owner = next((c for c, scan in scans.items() if scan.grid.matches(grid)), next(iter(scans)))
    return job.note(load_mask(path, scans[owner])), owner


def _on_reference_grid(mask: Image, owner: Contrast, visit: Visit) -> Array:
    return resample_averaged(mask, visit.brain.scan.grid, visit.to_reference[owner]).data >= 0.5


def _compartment_volumes(lesion: Lesion, visit: Visit) -> dict[str, float | None]:
    """The three published compartments are unknown, not zero, unless both scans are there."""
    counts = np.bincount(lesion.compartments.ravel(), minlength=len(Compartment) + 1)
    both = visit.dwi is not None and Contrast.FLAIR in visit.aligned
    return {
        part.name.lower(): counts[part] * visit.brain.scan.grid.voxel_ml
        if both or part > 3
        else None
        for part in Compartment
    }


def _old_volumes(lesion: Lesion, like: Image) -> dict[str, float | None]:
    keys = ("old_volume_ml", "old_cavity_ml", "old_scar_ml")
    if (parts := lesion.old_parts) is None:
        return dict.fromkeys(keys)
    volumes = (like.with_data(mask).volume_ml for mask in (parts, parts == 1, parts == 2))
    return dict(zip(keys, volumes, strict=True))


def _save_images(job: Job, visit: Visit, lesion: Lesion, damage: Array) -> None:
    first = visit.brain.scan
    job.image("lesion_mask", lesion.mask, first)
    job.image("lesion_prob", lesion.probability, first)
    if lesion.detection is not None:
        job.image("focus_confidence", lesion.detection.confidence, first)
    job.image("compartments", lesion.compartments, first)
    job.image("brain_mask", visit.brain.mask, first)
    job.image("tissue_mask", lesion.tissue, first)
    if lesion.old is not None:
        job.image("old_lesion_mask", lesion.old, first)
    if (parts := lesion.old_parts) is not None:
        job.image("old_lesion_parts", parts, first)
    for contrast, scan in visit.aligned.items():
        job.image(f"aligned_{contrast}", scan.data, first)
    for contrast, scan in visit.originals.items():
        if contrast is Contrast.ADC:
            continue
        back = visit.to_reference[contrast].inverse()
        for name, labels in (("compartments", lesion.compartments), ("damage", damage)):
            moved = resample_labels(first.with_data(labels), scan.grid, back)
            job.image(f"{name}_in_{contrast}", moved.data, scan)
        if back.steps:
            job.transform(back, "scan", contrast)
