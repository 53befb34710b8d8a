"""The report of a study's group level."""

from collections.abc import Mapping, Sequence

import numpy as np

from ictus.core.atlas import Atlas
from ictus.core.image import Array
from ictus.diffusion.regions import METRICS
from ictus.io.packaged import human_atlas
from ictus.report.cohort import Values, bands_picture, scatter_picture, values_picture
from ictus.report.model import Listing, Picture, Rows, Section, number
from ictus.report.names import in_words, title_and_axis
from ictus.report.raster import Scale
from ictus.report.slices import Strip, mosaic, slices_through
from ictus.report.study import doubtful_first

PROFILED_MAPS = METRICS[:9]
_CAVEAT = (
    "The curves, the sulcal regions' surfaces and the tissue maps all drove the flow, so these scores "
    "show whether it converged. They are no independent test of its accuracy."
)


def describe_group(
    quality: Rows,
    *,
    frequency: Array | None,
    flip_to: str | None,
    measures: Mapping[str, Values],
    courses: Mapping[str, Values],
    profiles: Mapping[str, Mapping[str, Sequence[Array]]],
    scatter: tuple[str, str, Array, Array, Sequence[str]],
    scores: Rows,
    mean_scores: Mapping[str, float],
    routes: Rows,
) -> Section:
    """`frequency` is the share of subjects with lesion in each voxel of the template.

    `profiles` are by bundle and group, each shaped (node, map) as in PROFILED_MAPS. `scatter` names
    two measures, and gives their values and groups.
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
        section.evidence.append(_frequency_picture(frequency, human_atlas(), flip_to))
    if courses:
        volumes = {(title, "Volume (ml)"): own for title, own in courses.items()}
        section.evidence.append(values_picture(volumes, "courses"))
    if measures:
        worded = {title_and_axis(name): own for name, own in measures.items()}
        section.evidence.append(values_picture(worded, "measures"))
    for column, name in enumerate(PROFILED_MAPS):
        bands = {
            bundle: {group: np.array([p[:, column] for p in own]) for group, own in groups.items()}
            for bundle, groups in profiles.items()
        }
        if any(np.isfinite(own).any() for groups in bands.values() for own in groups.values()):
            section.evidence.append(bands_picture(name, bands))
    x, y, first, second, members = scatter
    if len(first):
        section.evidence.append(
            scatter_picture(in_words(x), {title_and_axis(y): (first, second, members)})
        )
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
        } | {
            key: f"R, {key.rpartition('_')[2]}"
            for key in white[0]
            if key.startswith("r_colour_fa_")
        }
        section.checks.append(
            Listing("The route of each region, for all animals alike", columns, white)
        )
    return section


def _frequency_picture(share: Array, atlas: Atlas, flip_to: str | None) -> Picture:
    return mosaic(
        "The overlap of the lesions at the first visit."
        + f" All are shown on the {flip_to}." * bool(flip_to),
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
