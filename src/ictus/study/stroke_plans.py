"""Which of a session's files the lesion, anatomy, leakage and course steps take."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ictus.commands.shared.visit import Labelling, VisitFiles
from ictus.core.choices import Contrast, LesionHandling, Warping
from ictus.core.choices import SeriesKind as Kind
from ictus.core.series import B0_LIMIT
from ictus.io.bids import BidsImage
from ictus.study.fold_plans import own_folds
from ictus.study.kinds import phase_relation
from ictus.study.planning import Context, Skip


def stroke_scans(context: Context) -> dict[Contrast, BidsImage]:
    kinds, of_kind = context.casting.kinds, context.casting.of_kind
    # A scanner's own trace is the clinical scan; a series is the research one.
    dwi = context.choose(
        "dwi",
        of_kind(Kind.TRACE, Kind.DIFFUSION),
        lambda i: (kinds.get(i) is not Kind.TRACE, _from_usual_b(i)),
    )
    # A T1 of the usual kind comes first, and one with contrast only if there is no other.
    t1s = of_kind(Kind.T1) or of_kind(Kind.UNIFORM_T1) or of_kind(Kind.CONTRAST_T1)
    chosen = {
        Contrast.DWI: dwi,
        Contrast.ADC: _partner(context, "adc", of_kind(Kind.ADC), dwi),
        Contrast.B0: _partner(context, "b0", of_kind(Kind.B0), dwi),
        Contrast.FLAIR: context.choose("flair", of_kind(Kind.FLAIR)),
        Contrast.T2: context.choose("t2", of_kind(Kind.T2)),
        Contrast.T1: context.choose("t1", t1s),
    }
    return {contrast: image for contrast, image in chosen.items() if image}


def _from_usual_b(image: BidsImage) -> int:
    """Roughly, how far its best shell lies from b = 1000."""
    weighted = [1000.0] if image.b_values is None else image.b_values[image.b_values > B0_LIMIT]
    return round(min((abs(math.log2(b / 1000)) for b in weighted), default=0) * 2)


def _partner(
    context: Context, part: str, candidates: list[BidsImage], dwi: BidsImage | None
) -> BidsImage | None:
    """The ADC or b0 that belongs to this DWI: distorted alike, and best from the same run."""
    if dwi is None:
        return context.choose(part, candidates)
    alike = [image for image in candidates if phase_relation(image, dwi) in (1, None)]
    for image in set(candidates) - set(alike):
        context.casting.reasons[image.path] = f"its phase encoding differs from {dwi.path.name}'s"

    def strangeness(image: BidsImage) -> tuple[bool, ...]:
        same_grid = bool(image.grid and dwi.grid and image.grid.matches(dwi.grid))
        return not same_grid, *(
            image.entities.get(k) != dwi.entities.get(k) for k in ("run", "acq")
        )

    return context.choose(part, alike, strangeness)


def plan_lesion(context: Context) -> dict[str, Any]:
    scans = stroke_scans(context)
    if not scans:
        raise Skip("there is no DWI, ADC, b0, FLAIR, T2 or T1")
    arguments: dict[str, Any] = {str(contrast): image.path for contrast, image in scans.items()}
    if Contrast.DWI in scans and (tables := scans[Contrast.DWI].inherited(".bval")):
        arguments["bval"] = tables[-1]
    if context.corrected("lesion"):  # it overrules the settings' own outline too
        for option in ("mask", "box_mm", "threshold", "flair_threshold"):
            context.options.pop(option, None)
    if trusted := context.corrections.header_poses:
        context.options["trust_headers"] = sorted(
            {*trusted, *context.options.get("trust_headers", ())}
        )
        context.notes += [
            f"In review, the {name.upper()} was put back as its header says." for name in trusted
        ]
    return arguments | {"mask": context.drawn_lesion(noted=False)}


def structural_scan(context: Context) -> tuple[Contrast, BidsImage] | None:
    scans = stroke_scans(context)
    order = context.species.anatomical
    return next(((contrast, scans[contrast]) for contrast in order if contrast in scans), None)


def labelled_scan(context: Context) -> tuple[Contrast, Path | None]:
    """The scan that stands for the visit's anatomy; failing a structural one, the lesion step's trace."""
    found = structural_scan(context)
    return (found[0], found[1].path) if found and "anat" not in context.failed else _trace(context)


def _trace(context: Context) -> tuple[Contrast, Path | None]:
    return Contrast.DWI, context.output("lesion", "aligned_dwi.nii.gz")


def plan_visit(context: Context, step: str, anat: Mapping[str, Any]) -> VisitFiles:
    """One labelling serves all steps: the one that the settings `anat` ask for."""
    context = replace(context, notes=[])  # the steps' own plans name what they pass over
    contrast, scan = labelled_scan(context)
    labelling = Labelling()
    if contrast is not Contrast.DWI and not anat.get("skip"):
        labelling = Labelling(
            fine=True,
            model=Warping(anat.get("model", labelling.model)),
            handling=LesionHandling(anat.get("lesion_handling", labelling.handling)),
            freesurfer=anat.get("freesurfer"),
            **own_folds(context.session, anat),
        )
    if step == "lesion":  # it is yet to find the damage
        return VisitFiles(scan=scan, labelling=labelling)
    damage = context.output("lesion", f"damage_in_{contrast}.nii.gz")
    if damage is None or "lesion" in anat:
        damage = anat.get("lesion") or context.drawn_lesion()
        return VisitFiles(scan=scan, labelling=labelling, damage=damage)
    return VisitFiles(
        scan=scan,
        labelling=labelling,
        damage=damage,
        lesion=context.output("lesion", "lesion_mask.nii.gz"),
        old=context.output("lesion", "old_lesion_mask.nii.gz"),
        to_scan=context.output("lesion", f"scan_to_{contrast}.json"),
    )


def plan_anatomy(context: Context) -> dict[str, Any]:
    if (found := structural_scan(context)) is None:
        raise Skip("there is no T1, T2, FLAIR or b0")
    context.after("lesion")
    context.options.update(own_folds(context.session, context.options))
    lesion = context.output("lesion", f"damage_in_{found[0]}.nii.gz") or context.drawn_lesion()
    return {"image": found[1].path, "lesion": lesion, "atlas": context.atlas}


def plan_leakage(context: Context) -> dict[str, Any]:
    pre, enhanced = (
        stroke_scans(context).get(Contrast.T1),
        context.casting.of_kind(Kind.CONTRAST_T1),
    )
    if pre in enhanced and "post" not in context.casting.named:
        raise Skip("there is no T1 before contrast")
    # Of several, the one that was scanned as the T1 before contrast was.
    post = context.choose("post", enhanced, lambda i: not (pre and _same_protocol(i, pre)))
    if post is None or pre is None:
        raise Skip(f"there is no T1 {'after' if post is None else 'before'} contrast")
    if pre.kind != post.kind:
        raise Skip("the T1s before and after contrast are of different kinds")
    context.after("lesion")
    clicked = {
        key: points
        for key in ("eye_points_mm", "sinus_points_mm")
        if (points := getattr(context.corrections, key))
    }
    context.notes += [
        f"The {key.partition('_')[0]} reference was set in review." for key in clicked
    ]
    for key in clicked:
        context.options.pop(key, None)
    return clicked | {
        "pre": pre.path,
        "post": post.path,
        "compartments": context.output("lesion", "compartments_in_t1.nii.gz"),
    }


def _same_protocol(first: BidsImage, second: BidsImage) -> bool:
    return bool(
        first.grid and second.grid and np.allclose(first.grid.spacing, second.grid.spacing, 0.05)
    )


def plan_course(context: Context) -> dict[str, Any]:
    if len(context.visits) < 2:
        raise Skip("there is only one visit")
    visits = {}
    for visit in context.visits:
        found = structural_scan(visit)
        contrast, own_scan = (found[0], found[1].path) if found else _trace(visit)
        if own_scan is None or "lesion" not in visit.made:
            context.notes.append(
                f"Visit {visit.session.label} has no lesion result, and is left out."
            )
            continue
        files = {
            "scan": own_scan,
            "damage": visit.output("lesion", f"damage_in_{contrast}.nii.gz"),
            "compartments": visit.output("lesion", "compartments.nii.gz"),
            "parcels": visit.output("lesion", "parcels.nii.gz"),
            "brain": visit.output("lesion", "brain_mask.nii.gz"),
            "scan_brain": visit.output("anat", "brain_mask.nii.gz"),
            "load": visit.output("anat", "parcel_volumes.tsv")
            or visit.output("lesion", "parcel_load.tsv"),
            "to_scan": visit.output("lesion", f"scan_to_{contrast}.json"),
            "anatomy": visit.output("anat", "parcels.nii.gz"),
            "regions": visit.output("anat", "parcels.tsv"),
            "leakage_mask": visit.output("bbb", "leakage_mask.nii.gz"),
            "enhancement": visit.output("bbb", "enhancement.nii.gz"),
        }
        visits[visit.session.label] = {name: path for name, path in files.items() if path}
    if len(visits) < 2:
        raise Skip("fewer than two visits have a lesion result")
    return {"visits": visits}
