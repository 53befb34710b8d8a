"""Which of a session's files the diffusion steps take."""

import re
from typing import Any

import numpy as np

from ictus.core.choices import Contrast, Estimator
from ictus.core.choices import SeriesKind as Kind
from ictus.core.series import B0_LIMIT
from ictus.diffusion.regions import FLAGS, METRICS
from ictus.io.bids import BidsImage
from ictus.io.text import sidecar_value
from ictus.study.kinds import phase_relation
from ictus.study.planning import Context, Skip
from ictus.study.stroke_plans import labelled_scan, stroke_scans

_FEWEST_DIRECTIONS = 6


def plan_preprocessing(context: Context) -> dict[str, Any]:
    casting = context.casting
    candidates = [
        image
        for image, kind in casting.kinds.items()
        if kind is Kind.DIFFUSION
        and image.inherited(".bvec")
        and _weighted(image) >= _FEWEST_DIRECTIONS
    ]
    if not candidates and "series" not in casting.named:
        raise Skip("there is no diffusion series with six directions or more")
    fullest = max(candidates, key=_weighted, default=None)
    rivals = (
        [
            i
            for i in candidates
            if i is fullest or not (_joins(i, fullest) or phase_relation(i, fullest) == -1)
        ]
        if fullest
        else []
    )
    main = context.choose("series", rivals, lambda image: -_weighted(image))
    if main is None:
        raise Skip("the settings give it no series")
    joined = (
        []
        if "series" in casting.named
        else [i for i in candidates if i is not main and _joins(i, main)]
    )
    if main.b_values is not None and main.b_values.min() > B0_LIMIT:
        joined += [
            image
            for image in casting.of_kind(Kind.B0)
            if _joins(image, main) and image.inherited(".bvec")
        ]
    opposed = _reversed_scan(context, main)
    scans = stroke_scans(context) if context.species.undistorted_by_anatomy else {}
    anatomy = scans.get(Contrast.T2) or scans.get(Contrast.T1)
    return {
        "dwi": main.path,
        **{end: next(reversed(main.inherited(f".{end}")), None) for end in ("bval", "bvec")},
        "join": [image.path for image in joined],
        "reverse": opposed and opposed.path,
        "anatomy": anatomy.path if anatomy and not opposed else None,
        "atlas": context.atlas,
        "average": context.species.held_still,
    }


def _weighted(image: BidsImage) -> int:
    return 0 if image.b_values is None else int((image.b_values > B0_LIMIT).sum())


def _joins(image: BidsImage, main: BidsImage) -> bool:
    """Whether they are shells, runs or repetitions of one protocol, on one grid and distorted alike."""
    if not (image.grid and main.grid and image.grid.matches(main.grid)):
        return False
    settings = [
        (image.described.number(key), main.described.number(key))
        for key in ("EchoTime", "TotalReadoutTime")
    ]
    alike = all(not (ours and theirs) or abs(ours / theirs - 1) < 0.01 for ours, theirs in settings)
    same_echo = image.entities.get("echo") == main.entities.get("echo")
    same_data = all(image.entities.get(key) == main.entities.get(key) for key in ("rec", "desc"))
    return (
        alike
        and same_echo
        and (same_data or not _weighted(image))
        and phase_relation(image, main) in (1, None)
    )


def _reversed_scan(context: Context, main: BidsImage) -> BidsImage | None:
    casting = context.casting
    usable = casting.of_kind(Kind.DIFFUSION, Kind.B0, Kind.REVERSED_B0)
    usable += [image for image in casting.images if image.kind == "epi"]
    opposed = []
    for image in (i for i in usable if i is not main and phase_relation(i, main) == -1):
        if _meant_for(image, main) is False:
            casting.reasons[image.path] = "it is meant for another scan"
        else:
            opposed.append(image)
    return context.choose("reverse", opposed, lambda image: not _meant_for(image, main))


def _meant_for(reverse: BidsImage, main: BidsImage) -> bool | None:
    """None if nothing says which scan it is meant for."""

    def listed(image: BidsImage, key: str) -> set[str]:
        return {str(item) for item in np.ravel(sidecar_value(image.sidecar, key) or ())}

    field, source = listed(reverse, "B0FieldIdentifier"), listed(main, "B0FieldSource")
    if field and source:
        return bool(field & source)
    if targets := listed(reverse, "IntendedFor"):
        names = {re.split(r"[/\\:]", target)[-1].partition(".")[0] for target in targets}
        return main.path.name.partition(".")[0] in names
    return False if re.search("bold|func|fmri|rest|asl", reverse.labels) else None


def plan_fit(context: Context) -> dict[str, Any]:
    context.after("preproc")
    if "preproc" not in context.made:
        raise Skip("there is no preprocessed series")
    return {
        "dwi": context.output("preproc", "dwi.nii.gz"),
        "mask": context.output("preproc", "brain_mask.nii.gz"),
        "noise": context.output("preproc", "noise.nii.gz"),
        "estimator": Estimator.CONSTRAINED,
        "keep_gradients": True,  # preprocessing has settled them
    }


def plan_regions(context: Context) -> dict[str, Any]:
    if not {"fit", "lesion"} <= context.made.keys():
        raise Skip("it needs diffusion maps and a lesion result")
    contrast, _ = labelled_scan(context)
    maps = {name: context.output("fit", f"{name}.nii.gz") for name in ("mask", *METRICS, *FLAGS)}
    return {
        "maps": {name: path for name, path in maps.items() if path},
        "trace": context.output("preproc", "trace.nii.gz"),
        "mask": context.output("preproc", "brain_mask.nii.gz"),
        "parcels": context.output("anat", "parcels.nii.gz"),
        "regions": context.output("anat", "parcels.tsv"),
        "compartments": context.output("lesion", f"compartments_in_{contrast}.nii.gz"),
    }


def plan_bundles(context: Context) -> dict[str, Any]:
    if "regions" not in context.made:
        raise Skip("it needs diffusion maps and a lesion result")
    maps = {name: context.output("fit", f"{name}.nii.gz") for name in METRICS[4:9]}
    return {
        "dwi": context.output("preproc", "dwi.nii.gz"),
        "mask": context.output("preproc", "brain_mask.nii.gz"),
        "lesion": context.output("regions", "damage.nii.gz"),
        "maps": {name: path for name, path in maps.items() if path},
        "keep_gradients": True,
    }


def plan_network(context: Context) -> dict[str, Any]:
    visits = {
        visit.session.label or "": {
            name: visit.output("bundles", f"{name}.nii.gz") for name in ("peaks", "fa", "parcels")
        }
        | {"lesion": visit.output("regions", "damage.nii.gz")}
        | {"dwi": visit.output("preproc", "dwi.nii.gz")}
        for visit in context.visits
        if "bundles" in visit.made
    }
    if not visits:
        raise Skip("no visit has fibre orientations")
    return {"visits": visits}
