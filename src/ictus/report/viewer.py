"""Every slice of a visit's scans, for a page to scroll through."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from PIL import Image as Pixels

from ictus.core.image import Array, Image, bounding_box
from ictus.core.morphology import dilate
from ictus.report.model import Viewer
from ictus.report.raster import data_uri, rgb, rim
from ictus.report.slices import Strip, legend_of

_COLUMNS, _MOST_SLICES = 8, 64
_PIXEL_MM, _MARGIN_MM = 0.9, 7.0
_OUTLINE_ZOOM = 2


def viewer(brain: Image, strips: Sequence[Strip], foci: Sequence[tuple[str, Array]]) -> Viewer:
    """`foci` pair a label with a voxel. Nothing far from the brain is kept, so no face can be rebuilt."""
    near = dilate(brain.data, _MARGIN_MM, brain.grid.spacing)
    box = bounding_box(near)
    step = -(-(box[2].stop - box[2].start) // _MOST_SLICES)
    slices = sorted({*range(box[2].start, box[2].stop, step), *(int(at[2]) for _, at in foci)})
    width, height = (int(n) for n in np.ceil(brain.grid.cropped(box).extent_mm[:2] / _PIXEL_MM))
    cuts = [(*box[:2], index) for index in slices]

    scans = {}
    for strip in strips:
        plain, greys = (
            replace(strip, volume=strip.volume * near, outlines=()),
            strip.greys(brain.data),
        )
        tiles = [plain.tile(cut, (width, height), greys)[..., 0] for cut in cuts]
        title = f"{strip.title} (0 to {greys.high:g} {strip.unit})" if strip.unit else strip.title
        scans[title] = data_uri(_tiled(tiles), quality=78)

    outlines = list({o.meaning: o for strip in strips for o in strip.outlines}.values())
    fine = (_OUTLINE_ZOOM * width, _OUTLINE_ZOOM * height)
    drawn = np.zeros((len(cuts), *fine[::-1]), np.uint8)
    for tile, cut in zip(drawn, cuts, strict=True):
        for number, outline in enumerate(outlines, 1):
            tile[rim(outline.mask[cut], fine)] = number
    overlay = _tiled(list(drawn))
    overlay.putpalette([0] * 4 + [int(n) for o in outlines for n in (*rgb(o.colour), 255)], "RGBA")

    places = [
        {"label": label, "slice": slices.index(int(at[2]))}
        | {
            name: round(100 * (own.stop - 0.5 - float(value)) / (own.stop - own.start), 1)
            for name, own, value in zip("xy", box, at, strict=False)
        }
        for label, at in foci
    ]
    picture = data_uri(overlay, "png")
    return Viewer(scans, picture, len(cuts), _COLUMNS, (width, height), places, legend_of(strips))


def _tiled(tiles: list[Array]) -> Pixels.Image:
    tiles = tiles + [np.zeros_like(tiles[0])] * (-len(tiles) % _COLUMNS)
    return Pixels.fromarray(
        np.block([tiles[n : n + _COLUMNS] for n in range(0, len(tiles), _COLUMNS)])
    )
