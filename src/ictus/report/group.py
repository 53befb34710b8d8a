"""The report of a study's group level."""

from collections.abc import Mapping, Sequence

import numpy as np

from ictus.core.atlas import Atlas
from ictus.core.image import Array
from ictus.io.packaged import human_atlas
from ictus.report.cohort import bands_picture, boxes_picture, scatter_picture
from ictus.report.model import Listing, Picture, Rows, Section, number
from ictus.report.raster import Scale
from ictus.report.slices import Strip, mosaic, slices_through
from ictus.report.study import doubtful_first

_CAVEAT = (
    "The curves, the sulcal regions' surfaces and the tissue maps all drove the flow, so these scores "
    "show whether it converged. They are no independent test of its accuracy."
)


def describe_group(
    quality: Rows,
    *,
    frequency: Array | None,
    boxes: Mapping[str, Mapping[tuple[str, str], Sequence[float]]],
    profiles: Mapping[str, Mapping[str, Sequence[Sequence[float]]]],
    scatter: tuple[str, str, Array, Array],
    scores: Rows,
    mean_scores: Mapping[str, float],
    routes: Rows,
) -> Section:
    """`frequency` is the share of subjects with lesion in each voxel of the template.

    `scatter` names two measures, and gives their values.
    """
    failed = sum(bool(row["failed"]) for row in quality)
    section = Section("Group", f"Subjects gathered: {len(quality)}. With a failed step: {failed}.")
    columns = {
        "subject": "Subject",
        "failed": "Failed",
        "review": "Review",
        "warnings": "Warnings",
        "first_warning": "The first",
    }
    caption = "Quality: the most doubtful first (all are in quality.tsv)"
    section.evidence.append(Listing(caption, columns, doubtful_first(quality)[:30], "page"))
    if frequency is not None:
        section.evidence.append(_frequency_picture(frequency, human_atlas()))
    if boxes:
        section.evidence.append(boxes_picture(boxes))
    if profiles:
        bands = {b: {g: np.array(p) for g, p in groups.items()} for b, groups in profiles.items()}
        section.evidence.append(bands_picture("FA along the bundles", bands))
    x, y, first, second = scatter
    if len(first):
        section.evidence.append(scatter_picture(x, {y: (first, second)}))
    for score, mean in mean_scores.items():
        section.find(f"Mean {score.replace('_', ' ').replace('mm2', '(mm²)')}", number(mean))
    if scores:
        columns = {"score": "Score", "region": "Region", "n": "Subjects", "value": "Value"}
        section.checks.append(Listing(f"Alignment. {_CAVEAT}", columns, scores))
    if white := [row for row in routes if row["tissue"] == "white"]:
        columns = {
            "region": "Region",
            "route": "Chosen",
            "r_t2": "R, T2",
            "r_fa": "R, FA",
            "r_colour_fa": "R, colour FA",
        }
        section.checks.append(
            Listing("The route of each region, for all animals alike", columns, white)
        )
    return section


def _frequency_picture(share: Array, atlas: Atlas) -> Picture:
    return mosaic(
        "The overlap of the lesions at the first visit.",
        atlas.mask,
        [
            Strip(
                "",
                atlas.template.data,
                wash=100 * share,
                scale=Scale("Subjects (%)", 0, 100 * share.max()),
            )
        ],
        slices=slices_through(share > 0.3 * share.max(), atlas.mask.data),
    )
