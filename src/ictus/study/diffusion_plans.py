"""Which of a session's files the diffusion steps take."""

from typing import Any

from ictus.core.choices import Contrast, Estimator
from ictus.core.series import B0_LIMIT
from ictus.diffusion.regions import FLAGS, METRICS
from ictus.io.bids import BidsImage
from ictus.io.gradients import read_b_values
from ictus.io.text import sidecar_value
from ictus.study.planning import Context, Skip
from ictus.study.stroke_plans import labelled_scan, stroke_scans

_FEWEST_DIRECTIONS = 6


def plan_preprocessing(context: Context) -> dict[str, Any]:
    images = context.session.images
    candidates = [
        i
        for i in images
        if i.suffix == "dwi" and i.inherited(".bvec") and _weighted(i) >= _FEWEST_DIRECTIONS
    ]
    if not candidates:
        raise Skip("there is no diffusion series with six directions or more")
    candidates.sort(key=lambda image: -_weighted(image))
    opposed = [
        i
        for i in images
        if i.suffix in ("dwi", "epi")
        and not i.mentions("adc", "trace")
        and _opposed(i, candidates[0])
    ]
    main = context.first([image for image in candidates if image not in opposed])
    assert main is not None
    scans = stroke_scans(context) if context.species.undistorted_by_anatomy else {}
    anatomy = scans.get(Contrast.T2) or scans.get(Contrast.T1)
    return {
        "dwi": main.path,
        **{
            key: next(reversed(main.inherited(end)), None)
            for key, end in (("bval", ".bval"), ("bvec", ".bvec"), ("sidecar", ".json"))
        },
        "phase_direction": sidecar_value(main.sidecar, "PhaseEncodingDirection"),
        "reverse": opposed[0].path if opposed else None,
        "anatomy": anatomy.path if anatomy and not opposed else None,
        "atlas": context.atlas,
        "average": context.species.held_still,
    }


def plan_fit(context: Context) -> dict[str, Any]:
    context.after("preproc")
    if "preproc" not in context.made:
        raise Skip("there is no preprocessed series")
    return {
        "dwi": context.output("preproc", "dwi.nii.gz"),
        "mask": context.output("preproc", "brain_mask.nii.gz"),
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


def _weighted(image: BidsImage) -> int:
    tables = image.inherited(".bval")
    return int((read_b_values(tables[-1]) > B0_LIMIT).sum()) if tables else 0


def _opposed(image: BidsImage, main: BidsImage) -> bool:
    ours, theirs = (sidecar_value(i.sidecar, "PhaseEncodingDirection") for i in (main, image))
    if ours and theirs:
        return bool(ours != theirs and ours.strip("-") == theirs.strip("-"))
    label = main.entities.get("dir", "")
    if image is not main and image.entities.get("dir") == "reversed":  # of unknown polarity
        return True
    return len(label) == 2 and image.entities.get("dir") == label[::-1]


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
        for visit in context.visits
        if "bundles" in visit.made
    }
    if not visits:
        raise Skip("no visit has fibre orientations")
    return {"visits": visits}
