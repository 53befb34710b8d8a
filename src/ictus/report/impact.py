"""What a lesion means, in words and pictures: for `ictus lesion` and `ictus impact` alike."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ictus.core.image import Array, Image
from ictus.core.resample import resample
from ictus.impact.aspects import INVOLVED_FROM_PERCENT
from ictus.impact.territories import is_cerebral_white
from ictus.io.label_tables import split_side
from ictus.io.packaged import human_atlas
from ictus.io.tract_atlas import PACKAGED_PEOPLE
from ictus.report.canvas import BLUE, RED
from ictus.report.foci import glass_brain
from ictus.report.model import Listing, Row, Rows, Section, largest_first, number
from ictus.report.raster import Scale
from ictus.report.slices import Outline, Strip, mosaic, slices_through

LEAD_PIXELS = 840
LOAD_COLUMNS = {"lesion_ml": "Lesion (ml)", "lesion_percent": "Share of region (%)"}
_SHARE_COLUMNS = {"lesion_ml": "Lesion (ml)", "share_of_lesion_percent": "Share of lesion (%)"}
_LOBES = ("frontal", "parietal", "temporal", "occipital")
_NAMED_SHARE, _MOST_PLACES = 0.08, 4


@dataclass(frozen=True, eq=False)
class Impact:
    """`territories` are named, the main one first. Both images lie in MNI space."""

    territories: list[str]
    tables: Mapping[str, Rows]
    lesion: Image
    cut_percent: Image
    own_tracts: bool


def describe_impact(impact: Impact, results: Row, parcels: Rows) -> Section:
    said = headline("lesion", impact, results, parcels, "ASPECTS")
    section = Section("Impact", said if results["n_foci"] else "The lesion mask is empty.")
    section.find("Volume", number(results["volume_ml"], "ml"))
    atlas, lesion = human_atlas(), impact.lesion.data
    strip = Strip("Template", atlas.template.data, [Outline(lesion, RED, "lesion")])
    shown = slices_through(lesion, atlas.mask.data, count=3)
    section.lead = mosaic("", atlas.mask, [strip], slices=shown, width=LEAD_PIXELS)
    find_impact(section, results, "ASPECTS")
    show_impact(section, impact, results, "ASPECTS")
    section.evidence.append(load_listing("Lesion load by parcel", parcels))
    return section


def headline(kind: str, impact: Impact, results: Row, parcels: Rows, score: str | None) -> str:
    """`kind` is "infarct", "old infarct" or "lesion". `score` names ASPECTS, if it applies."""
    *age, noun = kind.split()
    territories, side, count = impact.territories, results["side"], results["n_foci"]
    where, listed = side, f" ({', '.join(territories)})" * bool(territories)
    if len(territories) == 1 and (side in territories[0] or territories[0] == "vertebrobasilar"):
        where, listed = f"{side} {territories[0].split()[-1]}", ""
    what = " ".join([*age, where, noun])
    text = f"{'An' if what[0] in 'aeiou' else 'A'} {what} of {number(results['volume_ml'], 'ml')}"
    text += listed + f", in {count} foci" * (count > 1)
    if places := _places(parcels, impact.tables["white_matter_load"]):
        text += f": {', '.join(places)}"
    scores = {side: n for side, n in results["aspects"].items() if f"{side} MCA" in territories}
    if score and scores:
        both = " and ".join(f"{n} on the {side}" for side, n in scores.items())
        text += f"; {score} {both if len(scores) > 1 else next(iter(scores.values()))}"
    return f"{text}."


def find_impact(section: Section, results: Row, score: str | None) -> None:
    if not results["n_foci"]:
        return
    section.find("Territory", results["territory"])
    if score:
        section.find(score, ", ".join(f"{side} {n}" for side, n in results["aspects"].items()))
    if loads := {side: load for side, load in results["cst_load_ml"].items() if load}:
        listed = ", ".join(f"{side} {number(load, 'ml')}" for side, load in loads.items())
        section.find("Corticospinal load", listed)


def show_impact(
    section: Section, impact: Impact, results: Row, score: str | None, foci: Sequence[Array] = ()
) -> None:
    if not results["n_foci"]:
        return
    tables, atlas, lesion = impact.tables, human_atlas(), impact.lesion.data
    hit = largest_first(tables["aspects"], "lesion_percent") if score else []
    rule = f"a point off for each region of which {INVOLVED_FROM_PERCENT} % or more is lesion"
    regions = {
        "region": "Region",
        "side": "Side",
        "lesion_percent": "Lesion (%)",
        "involved": "Point off",
    }
    cut = resample(impact.cut_percent, atlas.template.grid).data
    scale = Scale("Streamlines cut (%)", 0, 100)
    strip = Strip(
        "", atlas.template.data, [Outline(lesion, BLUE, "lesion")], cut * (cut >= 5), scale=scale
    )
    source = tract_source(own=impact.own_tracts)
    section.evidence += [
        glass_brain("All of the lesion, seen through the template.", impact.lesion, foci),
        Listing(
            "Arterial territories; the border zones lie across them",
            {"territory": "Territory"} | _SHARE_COLUMNS,
            largest_first(tables["territory_load"], "lesion_ml"),
        ),
        Listing(f"{score}: {rule}", regions, hit),
        Listing(
            "White matter",
            {"name": "Part"} | _SHARE_COLUMNS,
            largest_first(tables["white_matter_load"], "lesion_ml"),
        ),
        load_listing("Lesion load by your regions", tables.get("region_load", [])),
        mosaic(
            f"Disconnection, judged by {source}, and not by this patient's.",
            atlas.mask,
            [strip],
            slices=slices_through(lesion | (cut > 50), atlas.mask.data),
        ),
        Listing(
            "Bundles that the lesion would cut",
            {"bundle": "Bundle", "cut_percent": "Streamlines cut (%)"},
            largest_first(tables["disconnection"], "cut_percent"),
        ),
    ]
    section.methods += [
        "Arterial territories and white matter were named by maps drawn on the template from its "
        "anatomy (Tatu 1998).",
        *[f"{score} (Barber 2000) is ten, with {rule}."] * bool(score),
        f"Disconnection is the share of {source} that runs through the lesion (Griffis 2021); the "
        "corticospinal load is weighted by the tract's narrowing (Zhu 2010).",
    ]


def tract_source(*, own: bool) -> str:
    return (
        "the user's streamlines"
        if own
        else f"the streamlines of only {PACKAGED_PEOPLE} healthy people"
    )


def load_listing(caption: str, rows: Rows) -> Listing:
    return Listing(caption, {"name": "Region"} | LOAD_COLUMNS, largest_first(rows, "lesion_ml"))


def _places(parcels: Rows, white: Rows) -> list[str]:
    """The structures that hold most of the lesion. A lobe includes its white matter."""
    volumes: dict[str, float] = defaultdict(float)
    for row in parcels:
        name, lobe = split_side(row["name"])[0], row["lobe"]
        if row["label"] and lobe != "ventricles" and not is_cerebral_white(name):
            whole = {"white matter": "corpus callosum" if "callosum" in name else "white matter"}
            whole |= {"deep grey": name, "n/a": name, "cingulate": "cingulate gyrus"}
            volumes[f"{lobe} lobe" if lobe in _LOBES else whole.get(lobe, str(lobe))] += row[
                "lesion_ml"
            ]
    for row in (row for row in white if row["part"] != "n/a"):
        volumes[f"{row['part']} white matter" if row["part"] in _LOBES else row["part"]] += row[
            "lesion_ml"
        ]
    for lobe in _LOBES:
        if volumes[f"{lobe} lobe"] > 0.25 * volumes[f"{lobe} white matter"]:
            volumes[f"{lobe} lobe"] += volumes.pop(f"{lobe} white matter", 0)
    least = _NAMED_SHARE * np.sum(list(volumes.values()))
    ranked = sorted(volumes, key=lambda name: -volumes[name])
    return [name for name in ranked[:_MOST_PLACES] if volumes[name] > least]
