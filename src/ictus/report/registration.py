"""Pictures that check an alignment, and the report of `ictus register`."""

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.core.image import Array, Image
from ictus.core.intensity import foreground
from ictus.core.resample import resample
from ictus.core.transform import Transform
from ictus.report.canvas import BLUE, GREEN, RED, YELLOW
from ictus.report.model import Picture
from ictus.report.slices import AXIAL, Outline, Strip, mosaic


def brain_check(brain: Brain, to_atlas: Transform) -> Picture:
    csf, _, white = (
        resample(prior, brain.scan.grid, to_atlas.inverse()).data
        for prior in brain.atlas.coarse.priors
    )
    deep = resample(brain.atlas.coarse.interior, brain.scan.grid, to_atlas.inverse()).data > 0.99
    atlas = [
        Outline(white > 0.5, YELLOW, "atlas white matter"),
        Outline((csf > 0.5) & deep, BLUE, "atlas CSF"),
    ]
    return mosaic(
        "The mask should hold the whole brain, and the atlas should follow the anatomy.",
        brain.scan.with_data(brain.mask),
        [
            Strip("Brain mask", brain.scan.data, [Outline(brain.mask, GREEN, "brain mask")]),
            Strip("Atlas", brain.stripped.data, atlas),
        ],
    )


def pair_check(fixed: Image, warped: Image, lesion: Array | None, axis: int = AXIAL) -> Picture:
    inside = foreground(fixed)
    edges = [Outline(fixed.data > np.median(fixed.data[inside]), YELLOW, "the fixed image's edges")]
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
