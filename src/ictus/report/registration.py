"""Pictures that check an alignment, and the report of `ictus register`."""

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.core.choices import LesionHandling, Metric, Model
from ictus.core.image import Array, Image
from ictus.core.intensity import foreground
from ictus.core.resample import sample
from ictus.core.transform import Transform
from ictus.report.canvas import BLUE, GREEN, RED, YELLOW
from ictus.report.model import Picture, Row, Section, number
from ictus.report.slices import AXIAL, Outline, Strip, mosaic, shown_box
from ictus.report.surfaces import LDDMM_METHODS, METHODS

HANDLING_METHODS = {
    LesionHandling.MASK: "The lesion was left out of the similarity (Brett 2001).",
    LesionHandling.MIRROR: "The lesion was filled from the other hemisphere (Nachev 2008), and "
    "left out where that is damaged too.",
}
_CITATIONS = {
    Metric.CORRELATION: "correlation",
    Metric.CORRELATION_RATIO: "the correlation ratio (Roche 1998)",
    Metric.MUTUAL_INFORMATION: "mutual information (Mattes 2003)",
    Metric.SQUARED_DIFFERENCE: "squared differences",
}


def describe_registration(
    fixed: Image,
    warped: Image,
    lesion: Array | None,
    results: Row,
    model: Model,
    handling: LesionHandling,
) -> Section:
    verdict = (
        "The registration failed."
        if results["failed"]
        else f"The {model} registration passed its checks."
    )
    section = Section("Registration", verdict, evidence=[_pair_check(fixed, warped, lesion)])
    section.find("Overlap", f"{results['overlap']:.0%}")
    section.find("Detail match", number(results["detail_match"]))
    section.find("Folded voxels", str(results["folded_voxels"]))
    section.methods = [f"The images were registered ({model}) by {_CITATIONS[results['metric']]}."]
    section.methods += [METHODS, LDDMM_METHODS] * (model is Model.LDDMM)
    if lesion is not None:
        section.methods.append(
            HANDLING_METHODS[handling if model is Model.DIFFEO else LesionHandling.MASK]
        )
    return section


def brain_check(brain: Brain, to_atlas: Transform) -> Picture:
    coarse, grid = brain.atlas.coarse, brain.scan.grid
    box = shown_box(brain.scan.with_data(brain.mask))
    places = to_atlas.move_coordinates(grid.cropped(box).coordinates())
    csf, white, interior = np.zeros((3, *grid.shape), np.float32)
    csf[box], white[box], interior[box] = (
        sample(image, places) for image in (*coarse.priors[::2], coarse.interior)
    )
    atlas = [
        Outline(white > 0.5, YELLOW, "atlas white matter"),
        Outline((csf > 0.5) & (interior > 0.99), BLUE, "atlas CSF"),
    ]
    if not (white > 0.5).any():
        template = np.zeros_like(white)
        template[box] = sample(brain.atlas.template, places)
        atlas = [Outline(_brighter_half(template, brain.mask), YELLOW, "the template's edges")]
    return mosaic(
        "The mask should hold the whole brain, and the atlas should follow the anatomy.",
        brain.scan.with_data(brain.mask),
        [
            Strip("Brain mask", brain.scan.data, [Outline(brain.mask, GREEN, "brain mask")]),
            Strip("Atlas", brain.stripped.data, atlas),
        ],
    )


def _brighter_half(values: Array, inside: Array) -> Array:
    return values > np.median(values[inside])


def _pair_check(fixed: Image, warped: Image, lesion: Array | None, axis: int = AXIAL) -> Picture:
    inside = foreground(fixed)
    edges = [Outline(_brighter_half(fixed.data, inside), YELLOW, "the fixed image's edges")]
    marks = [] if lesion is None else [Outline(lesion, RED, "lesion")]
    return mosaic(
        "The fixed image's edges should fit the warped one.",
        fixed.with_data(inside),
        [
            Strip("Fixed", fixed.data, marks),
            Strip("Warped", warped.data),
            Strip("Warped", warped.data, edges),
        ],
        axis=axis,
    )
