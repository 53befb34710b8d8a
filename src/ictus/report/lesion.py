"""The report of `ictus lesion`."""

from dataclasses import replace
from typing import Any

import numpy as np

from ictus.core.choices import Contrast
from ictus.core.image import Array
from ictus.core.transform import Transform
from ictus.lesion.scans import Visit
from ictus.lesion.segment import COMPARTMENT_NAMES, Compartment, Lesion
from ictus.report.canvas import BLUE, GREEN, GREY, ORANGE, PINK, RED, YELLOW
from ictus.report.foci import close_ups, locate_foci
from ictus.report.impact import (
    LEAD_PIXELS,
    LOAD_COLUMNS,
    Impact,
    find_impact,
    headline,
    load_listing,
    show_impact,
)
from ictus.report.model import Listing, Section, largest_first, number
from ictus.report.registration import brain_check
from ictus.report.slices import Outline, Strip, mosaic, slices_through
from ictus.report.viewer import viewer

COMPARTMENT_COLOURS = dict(zip(Compartment, (RED, BLUE, YELLOW, ORANGE, PINK, GREY), strict=True))
_NUMBERED = 12
_KEY_FINDINGS = ("Volume", "Range of the volume", "Territory", "DWI-ASPECTS", "Foci", "Median ADC")
_METHODS = {
    "detector": "The lesion was outlined on DWI by two 3D U-Nets (Ronneberger 2015) that were "
    "trained on simulated strokes, and that also see the mirrored hemisphere and the atlas. "
    "Each focus's confidence was calibrated on simulated strokes.",
    "flair": "The lesion is the FLAIR hyperintensity that the other hemisphere lacks, together "
    "with the old infarcts.",
    "cavity": "The lesion is the old infarcts. With no DWI, a fresh one is likely to be missed.",
    "guided": "The lesion is the grey and white matter above the user's threshold inside the "
    "user's box (Kala 2022).",
    "user": "The lesion is the mask that the user gave.",
}
_OLD_METHOD = (
    "Old infarcts were outlined by two 3D U-Nets (Ronneberger 2015) that were trained on simulated "
    "infarcts in real heads, and on eight real ones. Their cavity is what lies at least 70 % of the "
    "way from white matter's intensity to that of CSF; the rest is scar."
)


def describe_lesion(
    visit: Visit,
    lesion: Lesion,
    results: dict[str, Any],
    tables: dict[str, list[dict[str, Any]]],
    to_atlas: Transform,
    reference: Array | None,
    impact: Impact,
) -> Section:
    score = None if visit.dwi is None else "DWI-ASPECTS"
    section = Section("Lesion", _nothing_found(visit, lesion))
    if lesion.mask.any():
        kind = {"cavity": "old infarct", "detector": "infarct"}.get(lesion.method, "lesion")
        section.headline = headline(kind, impact, results, tables["parcel_load"], score)
    if results["corrected"]:
        section.headline += " The mask was corrected in review."
    _add_findings(section, results, lesion)
    find_impact(section, results, score)
    section.findings.sort(key=lambda finding: finding.label not in _KEY_FINDINGS)
    brain = visit.brain.scan.with_data(visit.brain.mask)
    outlines = [Outline(lesion.mask, RED, "lesion")]
    if (parts := lesion.old_parts) is not None and parts.any():
        if lesion.old_is_apart:
            outlines.append(Outline(parts > 0, PINK, "old infarct"))
        else:
            outlines.insert(0, Outline(parts == 1, BLUE, "cavity"))
    if lesion.detection is not None and tables["foci_left_out"]:
        outlines.append(Outline(lesion.detection.left_out & ~lesion.mask, YELLOW, "left out"))
    if reference is not None:
        outlines.append(Outline(reference, GREEN, "reference"))
    shown = _show_lesion(section, visit, lesion, outlines)
    if visit.dwi is not None and Contrast.FLAIR in visit.aligned and lesion.mask.any():
        strip = Strip(
            "FLAIR", visit.aligned[Contrast.FLAIR].data, compartment_outlines(lesion.compartments)
        )
        section.evidence.append(mosaic("Compartments.", brain, [strip], slices=shown))

    foci = {"focus": "Focus", "volume_ml": "Volume (ml)", "side": "Side", "place": "Mostly in"}
    foci |= {"confidence": "Confidence", "adc_median_um2_per_ms": "ADC (µm²/ms)"}
    section.evidence.append(Listing("Foci", foci, tables["foci"]))
    if left_out := tables["foci_left_out"]:
        section.evidence.append(Listing("Candidates too doubtful to count", foci, left_out))
    if old := tables.get("foci_old"):
        section.evidence.append(Listing("Old infarcts", foci, old))
    section.methods = _methods(visit, lesion)
    numbered = [row for row in tables["foci"] if len(tables["foci"]) > 1][:_NUMBERED]
    centres = [np.array([row[f"mni_{axis}_mm"] for axis in "xyz"]) for row in numbered]
    show_impact(section, impact, results, score, centres)
    lobes = largest_first(tables["lobe_load"], "lesion_ml")
    section.evidence += [
        Listing("Lesion load by lobe", {"lobe": "Lobe", "side": "Side"} | LOAD_COLUMNS, lobes),
        load_listing("Lesion load by parcel", tables["parcel_load"]),
    ]
    section.checks.append(brain_check(visit.brain, to_atlas))
    if visit.alignments:
        edge = [Outline(brain.data, GREEN, f"brain mask of the {visit.reference.upper()}")]
        aligned = [Strip(c.upper(), visit.aligned[c].data, edge) for c in visit.alignments]
        section.checks.append(mosaic("Each aligned scan should fill the mask.", brain, aligned))
    return section


def compartment_outlines(compartments: Array) -> list[Outline]:
    return [
        Outline(compartments == part, colour, COMPARTMENT_NAMES[part])
        for part, colour in COMPARTMENT_COLOURS.items()
        if (compartments == part).any()
    ]


def _show_lesion(
    section: Section, visit: Visit, lesion: Lesion, outlines: list[Outline]
) -> list[int]:
    """Returns the slices of the still picture."""
    brain = visit.brain.scan.with_data(visit.brain.mask)
    strips = [
        Strip("ADC", scan.data, outlines, window=(0, 2.5), unit="µm²/ms")
        if contrast is Contrast.ADC
        else Strip(contrast.upper(), scan.data, outlines)
        for contrast in Contrast
        if (scan := visit.aligned.get(contrast)) is not None
        and (contrast is not Contrast.B0 or contrast is visit.reference)
    ]
    three, six = (slices_through(lesion.mask, brain.data, count=n) for n in (3, 6))
    section.lead = mosaic("", brain, strips[:1], slices=three, width=LEAD_PIXELS)
    foci = locate_foci(brain.with_data(lesion.mask))
    section.evidence.append(viewer(brain, strips, [(own.label, own.voxel) for own in foci]))
    if foci:
        section.evidence.append(close_ups(brain, strips[:3], foci))
    bare = replace(strips[0], outlines=())
    section.evidence.append(mosaic("The lesion on each scan.", brain, [bare, *strips], slices=six))
    return six


def _nothing_found(visit: Visit, lesion: Lesion) -> str:
    """With what these scans could have shown."""
    if lesion.method in ("user", "guided"):
        return "The lesion mask is empty."
    sought = ["acute infarcts from about 0.1 ml"] * (visit.dwi is not None)
    sought += ["one-sided bright areas on FLAIR"] * (Contrast.FLAIR in visit.aligned)
    sought += ["old infarcts from about 0.2 ml"] * (lesion.old is not None)
    missed = ["acute infarcts"] * (visit.dwi is None) + ["old infarcts"] * (lesion.old is None)
    but = f", but not {' or '.join(missed)}" if missed else ""
    apart = lesion.old is not None and lesion.old.any()
    return f"No {'fresh ' * bool(apart)}lesion was found; these scans can show {' and '.join(sought)}{but}."


def _add_findings(section: Section, results: dict[str, Any], lesion: Lesion) -> None:
    section.find("Volume", number(results["volume_ml"], "ml"))
    if results["volume_high_ml"]:
        low, high = number(results["volume_low_ml"]), number(results["volume_high_ml"], "ml")
        section.find("Range of the volume", f"{low} to {high}")
    section.find("Side", results["side"])
    section.find("Foci", str(results["n_foci"]))
    if results["adc_median_um2_per_ms"] is not None:
        section.find("Median ADC", number(results["adc_median_um2_per_ms"], "µm²/ms"))
    for part in list(Compartment)[:3]:
        if (volume := results["compartments_ml"][part.name.lower()]) is not None:
            section.find(COMPARTMENT_NAMES[part], number(volume, "ml"))
    if results["old_volume_ml"]:
        if lesion.old_is_apart:
            section.find("Old infarcts, apart", number(results["old_volume_ml"], "ml"))
        section.find("Old cavity", number(results["old_cavity_ml"], "ml"))
        section.find("Old scar", number(results["old_scar_ml"], "ml"))
    if "score" in results:
        section.find("Dice with the reference", number(results["score"]["dice"]))
        section.find("Lesion-wise F1", number(results["score"]["lesion_f1"]))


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
    if lesion.old is not None:
        text.append(_OLD_METHOD)
    if lesion.method == "detector" and Contrast.FLAIR in visit.aligned:
        text.append(
            "FLAIR+ is tissue at least 15 % brighter than normal within that outline, and "
            "one-sided hyperintensity that continues from it or outlasts it; the lesion is FLAIR+ "
            "or DWI+."
        )
    text.append(
        "Desikan-Killiany parcels (Desikan 2006), with the supplementary motor area of AAL2 "
        "(Rolls 2015), were carried over by a lesion-aware diffeomorphic warp (Avants 2008)."
    )
    return text
