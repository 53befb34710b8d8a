"""Which of a session's files the lesion, anatomy, leakage and course steps take."""

from typing import Any

from ictus.core.choices import Contrast
from ictus.core.series import B0_LIMIT
from ictus.io.bids import BidsImage
from ictus.io.gradients import read_b_values
from ictus.study.planning import Context, Skip

STRUCTURAL = (Contrast.T1, Contrast.T2, Contrast.FLAIR, Contrast.B0)


def contrast_of(image: BidsImage) -> Contrast | None:
    if image.suffix in ("T1w", "T2w", "FLAIR"):
        plain = {"T1w": Contrast.T1, "T2w": Contrast.T2, "FLAIR": Contrast.FLAIR}[image.suffix]
        return None if plain is Contrast.T1 and image.has_contrast_agent else plain
    if image.suffix.lower() not in ("dwi", "adc", "trace", "b0") or image.mentions(
        "eadc", "expadc", "fa"
    ):
        return None
    if image.entities.get("dir") == "reversed":
        return None
    if image.mentions("adc"):
        return Contrast.ADC
    tables = image.inherited(".bval")
    unweighted = (
        tables and not image.mentions("trace") and read_b_values(tables[-1]).max() <= B0_LIMIT
    )
    return Contrast.B0 if unweighted or image.mentions("b0") else Contrast.DWI


def stroke_scans(context: Context) -> dict[Contrast, BidsImage]:
    found = [(contrast_of(image), image) for image in context.session.images]
    # A scanner's own trace is the clinical scan; a series is the research one.
    found.sort(key=lambda pair: not pair[1].mentions("trace"))
    chosen = {c: context.first([image for kind, image in found if kind is c]) for c in Contrast}
    scans = {contrast: image for contrast, image in chosen.items() if image}
    dwi, b0 = scans.get(Contrast.DWI), scans.get(Contrast.B0)
    if dwi and b0 and dwi.entities.get("dir") != b0.entities.get("dir"):
        del scans[Contrast.B0]  # distorted the other way
    return scans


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
    return arguments | {"mask": context.drawn_lesion()}


def structural_scan(context: Context) -> tuple[Contrast, BidsImage] | None:
    """Animals' templates are T2s."""
    scans = stroke_scans(context)
    order = (Contrast.T2, *STRUCTURAL) if context.animal else STRUCTURAL
    return next(((contrast, scans[contrast]) for contrast in order if contrast in scans), None)


def plan_anatomy(context: Context) -> dict[str, Any]:
    if (found := structural_scan(context)) is None:
        raise Skip("there is no T1, T2, FLAIR or b0")
    context.after("lesion")
    lesion = context.output("lesion", f"damage_in_{found[0]}.nii.gz") or context.drawn_lesion()
    return {"image": found[1].path, "lesion": lesion, "atlas": context.atlas}


def plan_leakage(context: Context) -> dict[str, Any]:
    post = context.first(
        [i for i in context.session.images if i.suffix == "T1w" and i.has_contrast_agent]
    )
    pre = stroke_scans(context).get(Contrast.T1)
    if post is None or pre is None:
        raise Skip(f"there is no T1 {'after' if post is None else 'before'} contrast")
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


def plan_course(context: Context) -> dict[str, Any]:
    if len(context.visits) < 2:
        raise Skip("there is only one visit")
    visits = {}
    for visit in context.visits:
        scans = stroke_scans(visit)
        contrast = next((c for c in (*STRUCTURAL, Contrast.DWI) if c in scans), None)
        if contrast is None or "lesion" not in visit.made:
            context.notes.append(
                f"Visit {visit.session.label} has no lesion result, and is left out."
            )
            continue
        own_scan = (
            scans[contrast].path
            if contrast in STRUCTURAL
            else visit.output("lesion", "aligned_dwi.nii.gz")
        )
        files = {
            "scan": own_scan,
            "damage": visit.output("lesion", f"damage_in_{contrast}.nii.gz"),
            "compartments": visit.output("lesion", "compartments.nii.gz"),
            "parcels": visit.output("lesion", "parcels.nii.gz"),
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
