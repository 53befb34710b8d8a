"""The reports of `ictus dwi fod` and `ictus track`."""

import numpy as np

from ictus.core.choices import Algorithm, FibreModel
from ictus.core.image import Array, Image
from ictus.core.streamlines import Streamlines
from ictus.report.model import Section, number
from ictus.report.slices import Strip, mosaic
from ictus.report.tracts import plain_bundles_picture

FIBRE_METHODS = {
    FibreModel.CSD: "Fibre orientations came from constrained spherical deconvolution (Tournier 2007).",
    FibreModel.DSI: "Orientations came from diffusion spectrum imaging (Wedeen 2005).",
    FibreModel.QBALL: "Orientations came from constant-solid-angle Q-ball imaging (Aganj 2010).",
}


def describe_orientations(inside: Image, peaks: Array, model: FibreModel) -> Section:
    main = np.abs(peaks[..., 0, :])
    colours = np.clip(main / (np.percentile(main[inside.data], 99) or 1), 0, 1)
    caption = "The main peak. Red runs left to right, green front to back, blue up and down."
    return Section(
        "Fibre orientations",
        f"Orientations were estimated in {inside.data.sum():,} voxels.",
        evidence=[mosaic(caption, inside, [Strip("Peak", colours)])],
        methods=[FIBRE_METHODS[model]],
    )


def describe_streamlines(
    first: Streamlines, count: int, algorithm: Algorithm, frame: Image
) -> Section:
    section = Section("Streamlines", f"{count:,} streamlines were tracked ({algorithm}).")
    section.find("Mean length of the first ones", number(first.lengths_mm.mean(), "mm"))
    section.evidence.append(
        plain_bundles_picture("The first streamlines.", {"": first}, frame, 600)
    )
    return section
