"""The report of `ictus infarct`."""

from collections.abc import Mapping, Sequence

from ictus.anatomy.brain import Brain
from ictus.core.image import Array, Image
from ictus.report.canvas import RED
from ictus.report.model import Listing, Picture, Row, Rows, Section
from ictus.report.slices import Outline, Strip, mosaic, slices_through


def infarct_picture(brain: Brain, planted: Image, lesion: Array) -> Picture:
    strips = [
        Strip("Healthy", brain.scan.data),
        Strip("Infarcted", planted.data, [Outline(lesion, RED, "simulated infarct")]),
    ]
    frame = planted.with_data(brain.mask)
    return mosaic("The first scan.", frame, strips, slices=slices_through(lesion, brain.mask))


def describe_infarct(
    means: Mapping[str, Row], rows: Rows, scans: Rows, pictures: Sequence[Picture]
) -> Section:
    dice = means["dice"]
    section = Section(
        "Mapping with a simulated infarct",
        f"Outside the infarct, Dice is {dice['infarcted']:.3f} with it and {dice['healthy']:.3f} without.",
    )
    for score, own in means.items():
        title = score.replace("_", " ").replace("mm2", "(mm²)").capitalize()
        section.find(
            f"{title}: healthy / infarcted", f"{own['healthy']:.3f} / {own['infarcted']:.3f}"
        )
    shifts = {"shift_mean_mm": "Mean shift (mm)", "shift_p99_mm": "99th percentile (mm)"}
    columns = {"score": "Score", "region": "Region", "n": "Scans"}
    section.evidence += [
        *pictures,
        Listing(
            "How far the infarct moves the rest of the brain in the atlas",
            {"scan": "Scan", "lesion_ml": "Infarct (ml)"} | shifts,
            scans,
        ),
        Listing("Scores", columns | {"healthy": "Healthy", "infarcted": "Infarcted"}, rows),
    ]
    section.methods = [
        "The lesion's shape was carried into each brain by the affine, and filled like CSF. Both mappings "
        "were scored on the healthy scan's labels and folds, without those in the infarct."
    ]
    return section
