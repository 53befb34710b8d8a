"""Which of a session's files the T1-mapping and dynamic-contrast steps take."""

from pathlib import Path
from typing import Any

from ictus.core.choices import T1Model
from ictus.core.species import ANIMAL
from ictus.io.bids import BidsImage
from ictus.study.planning import Context, Skip


def t1_series(context: Context, *, enhanced: bool) -> list[BidsImage]:
    return [
        i
        for i in context.casting.images
        if i.kind in ("irt1", "vfa") and i.has_contrast_agent == enhanced
    ]


def plan_t1_map(context: Context) -> dict[str, Any]:
    native, enhanced = (t1_series(context, enhanced=state) for state in (False, True))
    if not (native or enhanced):
        raise Skip("there is no IRT1 or VFA series")
    apart = native and context.species is ANIMAL  # the enhanced series has a step of its own
    return _t1_arguments(context, "t1map", native if apart else native + enhanced)


def plan_enhanced_t1_map(context: Context) -> dict[str, Any]:
    native, enhanced = (t1_series(context, enhanced=state) for state in (False, True))
    if not (native and enhanced):
        raise Skip("there is no T1 series both with and without contrast")
    return _t1_arguments(context, "t1post", enhanced)


def _t1_arguments(context: Context, part: str, found: list[BidsImage]) -> dict[str, Any]:
    # The frames of one series differ only in these two entities.
    groups: dict[tuple, list[BidsImage]] = {}
    for image in found:
        groups.setdefault(
            (
                image.kind,
                *(item for item in image.entities.items() if item[0] not in ("inv", "flip")),
            ),
            [],
        ).append(image)
    first = context.choose(part, [group[0] for group in groups.values()])
    if first is None:
        raise Skip("the settings give it no series")
    frames = next((group for group in groups.values() if first in group), [first])
    paths = [image.path for image in frames]
    if frames[0].kind == "vfa":
        b1 = context.choose(
            "b1", [image for image in context.casting.images if image.kind == "tb1map"]
        )
        return {"series": paths, "model": T1Model.VARIABLE_FLIP, "b1": b1 and b1.path}
    return {
        "series": paths,
        "model": T1Model.LOOK_LOCKER
        if frames[0].mentions("looklocker")
        else T1Model.INVERSION_RECOVERY,
    }


def plan_kinetics(context: Context) -> dict[str, Any]:
    arguments, artery, t1map = (
        dynamic_series(context),
        _mask(context, "artery"),
        context.output("t1map", "T1map.nii.gz"),
    )
    context.after("t1map")
    source: dict[str, Any] = {"input_mask": artery} if artery else {}
    measurable = t1map and (artery or {"population", "input_table"} & context.options.keys())
    return arguments | (source | {"t1map": t1map} if measurable else {})


def plan_training(context: Context) -> dict[str, Any]:
    series, drawn = dynamic_series(context)["series"], context.corrected("training")
    if drawn is None:
        raise Skip("no training regions were drawn in review")
    return {"series": [series], "labels": [drawn]}


def plan_classes(context: Context) -> dict[str, Any]:
    context.after("training")
    classifier = context.output("training", "classifier.json")
    if classifier and "classifier" not in context.options:
        context.notes.append("The classes were learnt from regions drawn in review.")
    return dynamic_series(context) | {"classifier": classifier}


def dynamic_series(context: Context) -> dict[str, Any]:
    series = context.choose(
        "dce", [image for image in context.casting.images if image.kind == "dce"]
    )
    if series is None:
        raise Skip("there is no dce series")
    return {"series": series.path, "mask": _mask(context, "tumour", "tumor")}


def _mask(context: Context, *labels: str) -> Path | None:
    mask = context.choose(
        labels[0],
        [
            i
            for i in context.casting.images
            if i.kind in ("mask", "roi") and i.entities.get("label", "").lower() in labels
        ],
    )
    return mask.path if mask else None
