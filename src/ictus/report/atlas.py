"""The report of `ictus atlas`."""

from ictus.core.atlas import Atlas, Tissue
from ictus.report.model import Listing, Section, number
from ictus.report.slices import AXIAL, CORONAL, Strip, mosaic


def describe_atlas(atlas: Atlas) -> Section:
    parcels = atlas.parcellation
    section = Section("Atlas", f"The atlas has {len(parcels.regions)} regions.")
    section.find("Brain", number(atlas.mask.volume_ml, "ml"))
    section.find("Voxel", number(atlas.template.grid.spacing.min(), "mm"))
    strips = [
        Strip("Template", atlas.template.data),
        Strip("Labels", atlas.template.data, wash=parcels.labels.data),
    ]
    section.evidence += [
        mosaic("From back to front. The cortex must be on top.", atlas.mask, strips, axis=CORONAL),
        mosaic("From below. The nose must be at the top.", atlas.mask, strips, axis=AXIAL),
        Listing(
            "Taken for white matter or fluid; the tissues in labels.tsv can be edited",
            {"name": "Region", "tissue": "Tissue"},
            [
                {"name": r.name, "tissue": r.tissue.name.lower()}
                for r in parcels.regions.values()
                if r.tissue is not Tissue.GREY
            ],
        ),
    ]
    return section
