"""The report of `ictus lesion`."""

from typing import Any

from ictus.core.choices import Contrast
from ictus.core.image import Array
from ictus.core.transform import Transform
from ictus.lesion.scans import Visit
from ictus.lesion.segment import COMPARTMENT_NAMES, Compartment, Lesion
from ictus.report.canvas import BLUE, GREEN, GREY, ORANGE, PINK, RED, YELLOW
from ictus.report.model import Listing, Section, number
from ictus.report.registration import brain_check
from ictus.report.slices import Outline, Strip, mosaic, slices_through

COMPARTMENT_COLOURS = dict(zip(Compartment, (RED, BLUE, YELLOW, ORANGE, PINK, GREY), strict=True))
_LISTED = 12
_METHODS = {
    "detector": "The lesion was outlined on DWI by two 3D U-Nets (Ronneberger 2015) that were "
    "trained on simulated strokes, and that also see the mirrored hemisphere and the atlas.",
    "flair": "The lesion is the FLAIR hyperintensity that the other hemisphere lacks.",
    "cavity": "The lesion is fluid or scar where the atlas and the other hemisphere have tissue.",
    "guided": "The lesion is the grey and white matter above the user's threshold inside the "
    "user's box (Kala 2022).",
    "user": "The lesion is the mask that the user gave.",
}
LOAD_COLUMNS = {"lesion_ml": "Lesion (ml)", "lesion_percent": "Share of region (%)"}


def describe_lesion(
    visit: Visit,
    lesion: Lesion,
    results: dict[str, Any],
    tables: dict[str, list[dict[str, Any]]],
    to_atlas: Transform,
    reference: Array | None,
) -> Section:
    section = Section("Lesion", _headline(lesion, results, tables["parcel_load"]))
    if results["corrected"]:
        section.headline += " The mask was corrected in review."
    _add_findings(section, results)
    brain = visit.brain.scan.with_data(visit.brain.mask)
    outlines = [Outline(lesion.mask, RED, "lesion")]
    if lesion.old is not None and lesion.method != "cavity" and lesion.old.any():
        outlines.append(Outline(lesion.old, PINK, "old infarct"))
    if reference is not None:
        outlines.append(Outline(reference, GREEN, "reference"))
    strips = [Strip(visit.reference.upper(), visit.brain.scan.data)] + [
        Strip(c.upper(), scan.data, outlines, window=(0, 2.5) if c is Contrast.ADC else None)
        for c, scan in visit.aligned.items()
        if c is not Contrast.B0 or c is visit.reference
    ]
    shown = slices_through(lesion.mask, brain.data)
    section.evidence.append(mosaic("The lesion on each scan.", brain, strips, slices=shown))
    if visit.dwi is not None and Contrast.FLAIR in visit.aligned and lesion.mask.any():
        strip = Strip(
            "FLAIR", visit.aligned[Contrast.FLAIR].data, compartment_outlines(lesion.compartments)
        )
        section.evidence.append(mosaic("Compartments.", brain, [strip], slices=shown))

    foci = {"focus": "Focus", "volume_ml": "Volume (ml)", "side": "Side", "place": "Mostly in"}
    foci |= {"confidence": "Confidence", "adc_median_um2_per_ms": "ADC (µm²/ms)"}
    section.evidence += [
        Listing(_top("Foci", tables["foci"]), foci, tables["foci"][:_LISTED]),
        _load("Lesion load by lobe", {"lobe": "Lobe", "side": "Side"}, tables["lobe_load"]),
        _load("Lesion load by parcel", {"name": "Parcel"}, tables["parcel_load"]),
    ]
    section.checks.append(brain_check(visit.brain, to_atlas))
    if visit.alignments:
        edge = [Outline(brain.data, GREEN, f"brain mask of the {visit.reference.upper()}")]
        aligned = [Strip(c.upper(), visit.aligned[c].data, edge) for c in visit.alignments]
        section.checks.append(mosaic("Each aligned scan should fill the mask.", brain, aligned))
    section.methods = _methods(visit, lesion)
    return section


def compartment_outlines(compartments: Array) -> list[Outline]:
    return [
        Outline(compartments == part, colour, COMPARTMENT_NAMES[part])
        for part, colour in COMPARTMENT_COLOURS.items()
        if (compartments == part).any()
    ]


def _headline(lesion: Lesion, results: dict[str, Any], parcels: list[dict[str, Any]]) -> str:
    if not lesion.mask.any():
        return "No lesion was found." if lesion.method != "user" else "The lesion mask is empty."
    kind = "old infarct" if lesion.method == "cavity" else "lesion"
    count = results["n_foci"]
    places = [
        row["name"] for row in _by_load(parcels) if row["label"] and row["lobe"] != "ventricles"
    ]
    where = f" Most of it lies in: {', '.join(places[:3])}." if places else ""
    return (
        f"A {results['side']} {kind} of {number(results['volume_ml'], 'ml')}, "
        f"in {count} {'focus' if count == 1 else 'foci'}.{where}"
    )


def _add_findings(section: Section, results: dict[str, Any]) -> None:
    section.find("Volume", number(results["volume_ml"], "ml"))
    section.find("Side", results["side"])
    section.find("Foci", str(results["n_foci"]))
    if results["adc_median_um2_per_ms"] is not None:
        section.find("Median ADC", number(results["adc_median_um2_per_ms"], "µm²/ms"))
    for part in list(Compartment)[:3]:
        if (volume := results["compartments_ml"][part.name.lower()]) is not None:
            section.find(COMPARTMENT_NAMES[part], number(volume, "ml"))
    if results["old_volume_ml"] and results["method"] != "cavity":
        section.find("Old infarcts, apart", number(results["old_volume_ml"], "ml"))
    if "score" in results:
        section.find("Dice with the reference", number(results["score"]["dice"]))
        section.find("Lesion-wise F1", number(results["score"]["lesion_f1"]))


def _by_load(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return sorted((row for row in rows if row["lesioned"]), key=lambda row: -row["lesion_ml"])


def _load(caption: str, names: dict[str, str], rows: list[dict[str, Any]]) -> Listing:
    hit = _by_load(rows)
    return Listing(_top(caption, hit), names | LOAD_COLUMNS, hit[:_LISTED])


def _top(caption: str, rows: list[dict[str, Any]]) -> str:
    return caption if len(rows) <= _LISTED else f"{caption}: the largest {_LISTED} of {len(rows)}"


def _methods(visit: Visit, lesion: Lesion) -> list[str]:
    text = [
        "The brain was found by fitting the ICBM 2009a symmetric template (Fonov 2011), and coil "
        "shading was removed (Van Leemput 1999)."
    ]
    if visit.alignments:
        text.append(
            f"Scans were aligned rigidly to the {visit.reference.upper()} by mutual information "
            "(Mattes 2003), with their shading removed."
        )
    text.append(_METHODS[lesion.method])
    if lesion.method == "detector" and Contrast.FLAIR in visit.aligned:
        text.append(
            "FLAIR+ is tissue at least 15 % brighter than normal within that outline, and "
            "one-sided hyperintensity that continues from it; the lesion is FLAIR+ or DWI+."
        )
    text.append(
        "Desikan-Killiany parcels (Desikan 2006), with the supplementary motor area of AAL2 "
        "(Rolls 2015), were carried over by a lesion-aware diffeomorphic warp (Avants 2008)."
    )
    return text
