"""The reports of `ictus template` and `ictus dwi template`."""

from collections.abc import Mapping

from ictus.core.image import Array, Image
from ictus.core.streamlines import Streamlines
from ictus.register.average import Average
from ictus.report.model import Listing, Rows, Section
from ictus.report.slices import Strip, mosaic
from ictus.report.tracts import plain_bundles_picture

_FOD_METHODS = (
    "All scans were deconvolved with their mean response (Tournier 2007), and their FODs were "
    "reoriented and averaged (Raffelt 2012). Fibre density is the FOD's mean amplitude along a tract."
)


def describe_average(average: Average, inside: Array, rows: Rows) -> Section:
    template = average.channels[0]
    section = Section("Study template", f"{len(rows)} scans were averaged.")
    strips = [
        Strip("Template", template.data),
        Strip("Scans", average.counts * inside, window=(0, len(rows)), unit="Scans"),
    ]
    section.evidence += [
        mosaic(
            "The template, and how many scans stand behind each voxel.",
            template.with_data(inside),
            strips,
        ),
        Listing("Scans", {"file": "File", "scan": "Number", "detail_match": "Detail match"}, rows),
    ]
    section.methods = [
        "The scans were warped to their mean in turns (Guimond 2000), with lesions left out."
    ]
    return section


def add_fibre_density(
    section: Section, inside: Image, tracts: Mapping[str, Streamlines], rows: Rows
) -> None:
    section.methods.append(_FOD_METHODS)
    if tracts:
        first = dict(list(tracts.items())[:18])
        columns = {"scan": "Scan", "tract": "Tract", "side": "Side", "fibre_density": "Density"}
        columns |= {"own_length_mm": "Its own length (mm)", "fibre_density_per_mm": "Density / mm"}
        section.evidence += [
            plain_bundles_picture("The tracts in the template.", first, inside, 200),
            Listing("Fibre density", columns, rows[:60]),
        ]
