"""Which files the steps take that cluster a tumour's curves, and follow its kinetics across visits."""

from typing import Any

from ictus.perfusion.kinetics import UNITS
from ictus.study.contrast_plans import dynamic_series
from ictus.study.planning import Context, Skip

_READING = ("mask", "times_s", "frame_s", "baseline_frames")
_PARAMETERS = ("kps", "fpv", "ktrans", "ve", "vp", "fp", "ps")


def plan_clusters(context: Context) -> dict[str, Any]:
    """The series is read as the dce step read it."""
    context.after("dce")
    arguments = dynamic_series(context)
    _, summary = context.made.get("dce", (None, None))
    fitted = summary["parameters"] if summary else {}
    arguments |= {key: fitted[key] for key in _READING if fitted.get(key) is not None}
    if arguments["mask"] is None and "mask" not in context.options:
        raise Skip("there is no tumour mask")
    if fitted.get("is_concentration"):
        raise Skip("the series holds concentrations, which have no enhancement")
    maps = {
        f"{name}_{UNITS.get(name, '')}".rstrip("_"): path
        for name in _PARAMETERS
        if (path := context.output("dce", f"{name}.nii.gz"))
    }
    valid = context.output("dce", "valid.nii.gz")
    return arguments | {"maps": maps, "valid": valid}


def plan_kinetic_course(context: Context) -> dict[str, Any]:
    visits = {
        visit.session.label: {
            name: visit.output("dce", f"{name}.nii.gz") for name in ("fpv", "kps", "valid")
        }
        for visit in context.visits
        if visit.output("dce", "kps.nii.gz")
    }
    if len(visits) < 2:
        raise Skip("fewer than two visits have Patlak maps")
    return {"visits": visits}
