"""The report of `ictus anat`."""

from typing import Any

from ictus.anatomy.mapping import Anatomy
from ictus.anatomy.volumes import lobe_volumes
from ictus.core.atlas import Parcellation, Tissue
from ictus.core.choices import LesionHandling
from ictus.core.image import Array
from ictus.report.canvas import BLUE, GREEN, RED, YELLOW
from ictus.report.impact import LOAD_COLUMNS
from ictus.report.model import Listing, Section, number
from ictus.report.registration import HANDLING_METHODS, brain_check
from ictus.report.slices import AXIAL, CORONAL, Outline, Strip, mosaic
from ictus.report.surfaces import LDDMM_METHODS, add_surfaces
from ictus.surfaces.matching import FoldedBrain


def describe_anatomy(
    anatomy: Anatomy,
    disease: Array | None,
    parcels: Parcellation,
    results: dict[str, Any],
    volumes: list[dict[str, Any]],
    handling: LesionHandling,
    folded: FoldedBrain | None,
) -> Section:
    brain, tissues = anatomy.brain, anatomy.tissues
    section = Section("Anatomy", f"{len(parcels.regions)} regions were mapped onto the brain.")
    only_grey = not (results["white_ml"] or results["csf_ml"])
    solid = "Grey matter" if results["white_ml"] else "Grey and white matter"
    for label, key in (
        ("Brain" if only_grey else solid, "grey_ml"),
        ("White matter", "white_ml"),
        ("CSF in the mask", "csf_ml"),
        ("White-matter disease, at least", "white_matter_disease_ml"),
        ("Lesion, left out", "lesion_ml"),
        ("Old infarcts, left out", "old_lesion_ml"),
    ):
        if results[key]:
            section.find(label, number(results[key], "ml"))
    damage = tissues == Tissue.LESION
    lesion = [Outline(damage, RED, "lesion")] if damage.any() else []
    frame, scan = brain.scan.with_data(brain.mask), brain.stripped.data
    coloured = parcels.labels.data * ~parcels.where(lambda region: region.lobe == "white matter")
    borders = [
        Outline(tissues == Tissue.WHITE, YELLOW, "white matter"),
        Outline(tissues == Tissue.CSF, BLUE, "CSF"),
        *([] if disease is None else [Outline(disease, GREEN, "white-matter disease")]),
    ]
    strips = [
        Strip("Parcels", scan, lesion, wash=coloured),
        Strip("Tissues", scan, borders + lesion),
    ]
    lobes = lobe_volumes(volumes)
    by_lobe = any(row["lobe"] != "n/a" for row in lobes)
    names = {"lobe": "Lobe", "side": "Side"} if by_lobe else {"name": "Region"}
    section.evidence += [
        mosaic(
            f"Parcels{'' if only_grey else ' and tissues'}. "
            "Within a lesion, parcels show what stood there.",
            frame,
            strips[:1] if only_grey else strips,
            axis=AXIAL,
        ),
        mosaic("Parcels, coronal.", frame, strips[:1], axis=CORONAL),
        Listing(
            "Volumes by lobe" if by_lobe else "The largest regions",
            names | {"intact_ml": "Intact (ml)"} | LOAD_COLUMNS,
            [row for row in lobes if row["lobe"] != "n/a" and row["lesion_percent"] is not None]
            or sorted(volumes, key=lambda row: -row["intact_ml"])[:20],
        ),
    ]
    section.checks.append(brain_check(brain, anatomy.map.to_atlas))
    section.methods = [
        f"The template of {brain.atlas.name} was warped onto the brain by diffeomorphic "
        "registration (Avants 2008).",
        *([HANDLING_METHODS[handling]] if lesion else []),
        "Coil shading was removed (Van Leemput 1999), and tissues were classed by a mixture model "
        "with the warped priors (Ashburner 2005)."
        if brain.atlas.paintable
        else "Coil shading was removed, and tissues are those of the atlas's regions.",
    ]
    if folded is not None:
        add_surfaces(section, folded, results)
        section.methods.append(LDDMM_METHODS)
    return section
