"""Which of a session's files the steps of an animal study take."""

from typing import Any

from ictus.commands.shared.routes import MAPS
from ictus.core.choices import Contrast
from ictus.study.contrast_plans import t1_series
from ictus.study.planning import Context, Skip
from ictus.study.stroke_plans import structural_scan


def plan_routes(context: Context) -> dict[str, Any]:
    if "fit" not in context.made:
        raise Skip("there are no diffusion maps")
    context.after("anat")
    maps = {name: context.output("fit", f"{name}.nii.gz") for name in MAPS}
    arguments = {
        "maps": {name: path for name, path in maps.items() if path},
        "atlas": context.atlas,
    }
    arguments["lesion"] = context.drawn_lesion()
    found = structural_scan(context)
    if found is None or found[0] is Contrast.B0 or "anat" not in context.made:
        return arguments
    return arguments | {
        "t2": found[1].path,
        "t2_mask": context.output("anat", "brain_mask.nii.gz"),
        "t2_to_atlas": context.output("anat", "scan_to_atlas.json"),
    }


def plan_manganese(context: Context) -> dict[str, Any]:
    """A map is enhanced if its series says so; where none does, every one after the first is."""
    enhanced = t1_series(context, enhanced=True)
    if "t1map" not in context.made:
        raise Skip("there is no T1 map")
    if not {"relaxivity", "calibration"} & context.options.keys():
        raise Skip("the settings give [manganese] no relaxivity or calibration")
    if any(image.entities.get("ce", "").lower().startswith(("gad", "gd")) for image in enhanced):
        raise Skip("the contrast agent is gadolinium")
    context.after("t1post")
    context.after("anat")
    arguments: dict[str, Any] = {
        "t1map": context.output("t1post", "T1map.nii.gz") or context.output("t1map", "T1map.nii.gz")
    }
    if not {"baselines", "baseline_table"} & context.options.keys():
        native = [
            visit for visit in (*context.earlier, context) if t1_series(visit, enhanced=False)
        ]
        if not enhanced and (
            native[0] is context or any(t1_series(v, enhanced=True) for v in context.earlier)
        ):
            raise Skip("this map is a baseline")
        baseline = native[-1 if enhanced else 0].output("t1map", "T1map.nii.gz") if native else None
        if baseline is None:
            raise Skip("the animal's baseline map is not in this run, and the settings give none")
        arguments["baselines"] = [baseline]
    if "anat" not in context.made:
        return arguments | {"atlas": context.atlas}
    return arguments | {
        "labels": context.output("anat", "parcels.nii.gz"),
        "regions": context.output("anat", "parcels.tsv"),
    }
