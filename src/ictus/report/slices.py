"""Rows of slices with outlines, in the radiological convention. Images must be canonical."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ictus.core.image import Array, Box, Image, bounding_box
from ictus.report.canvas import RED
from ictus.report.model import Picture
from ictus.report.raster import (
    BAR_PIXELS,
    GREYS,
    WIDTH_PIXELS,
    Scale,
    Sheet,
    data_uri,
    enlarged,
    rgb,
    rim,
    thumbnail_of,
)

COLUMNS = 6
_TALLEST = 1.6  # of a slice's width
SAGITTAL, CORONAL, AXIAL = range(3)
_LABEL_COLOURS = [
    "#1f77b4",
    "#ffbb78",
    "#2ca02c",
    "#ff9896",
    "#9467bd",
    "#c49c94",
    "#e377c2",
    "#dbdb8d",
    "#17becf",
    "#aec7e8",
    "#ff7f0e",
    "#98df8a",
    "#d62728",
    "#c5b0d5",
    "#8c564b",
    "#f7b6d2",
    "#bcbd22",
    "#9edae5",
    "#393b79",
]


@dataclass(frozen=True, eq=False)
class Outline:
    mask: Array
    colour: str
    meaning: str = ""


@dataclass(frozen=True, eq=False)
class Strip:
    """One row. A map has a `unit`, which may be a bare name, and gets a bar for its `window`.

    `wash` is drawn in colour where it is not zero: by its `scale`, or else as labels.
    """

    title: str
    volume: Array
    outlines: Sequence[Outline] = ()
    wash: Array | None = None
    window: tuple[float, float] | None = None
    label_colours: Sequence[str] = ()  # from label 1 up
    unit: str = ""
    scale: Scale | None = None

    def greys(self, brain: Array) -> Scale:
        if self.window:
            return Scale(self.unit, *self.window, GREYS)
        values = self.volume[::2, ::2][brain[::2, ::2]]
        values = values[values > 0]
        usual, bright = np.percentile(values, (60, 99.7)) if values.size else (1, 1)
        # Fat or a vessel within the frame must not darken the brain; a map may be as skewed as it likes.
        return Scale(self.unit, 0, 1.1 * (bright if self.unit else min(bright, 2.8 * usual)), GREYS)

    def tile(self, cut: tuple[Any, ...], size: tuple[int, int], greys: Scale) -> Array:
        """The pixels of one slice."""
        values = enlarged(self.volume[cut], size)
        coloured = values.ndim == 3
        pixels = (255 * values.clip(0, 1)).astype(np.uint8) if coloured else greys.paint(values)
        if self.wash is not None:
            wash = enlarged(self.wash[cut], size, smooth=False)
            marked, share = wash != 0, 0.85 if self.scale else 0.5
            palette = np.array([rgb(colour) for colour in self.label_colours or _LABEL_COLOURS])
            colours = (
                self.scale.paint(wash[marked])
                if self.scale
                else palette[(wash[marked].astype(int) - 1) % len(palette)]
            )
            pixels[marked] = (1 - share) * pixels[marked] + share * colours
        for outline in self.outlines:
            # Red is the lesion's colour, and thin red lines fade on grey.
            pixels[rim(outline.mask[cut], size, bold=outline.colour == RED)] = rgb(outline.colour)
        return pixels


def slices_through(
    interest: Array, brain: Array, axis: int = AXIAL, count: int = COLUMNS
) -> list[int]:
    """Slices that show a mask across its extent, topped up with slices across the brain."""
    others = tuple(a for a in range(3) if a != axis)
    area, chosen = interest.sum(axis=others), []
    for group in np.array_split(np.flatnonzero(area), count):
        chosen += [int(group[area[group].argmax()])] if len(group) else []
    extent = np.flatnonzero(brain.any(axis=others))
    for share in (0.5, 0.65, 0.35, 0.8, 0.2, 0.57, 0.42, 0.72, 0.28):
        index = int(extent[int(share * len(extent))])
        if len(chosen) < count and index not in chosen:
            chosen.append(index)
    return sorted(chosen)


def shown_box(brain: Image) -> Box:
    """The part of the grid that a mosaic framed by this mask shows."""
    return bounding_box(brain.data, 0.04 * brain.grid.extent_mm.max() / brain.grid.spacing)


def mosaic(
    caption: str,
    brain: Image,
    strips: Sequence[Strip],
    *,
    slices: Sequence[int] | None = None,
    axis: int | None = None,
    width: int = WIDTH_PIXELS,
) -> Picture:
    """`brain` is the mask that frames the pictures; the face stays outside that frame.

    With no `axis`, given slices are axial; other slices are too, unless the scan's own are thick.
    """
    grid = brain.grid
    if axis is None:
        thick = slices is None and grid.spacing.max() > 1.8 * grid.spacing[AXIAL]
        axis = int(grid.spacing.argmax()) if thick else AXIAL
    if slices is None:
        slices = slices_through(np.zeros_like(brain.data), brain.data, axis)
    box = shown_box(brain)
    across, down = np.delete(grid.cropped(box).extent_mm, axis)
    pitch = width // max(len(slices), 3)
    per_mm = min((pitch - 2) / across, _TALLEST * pitch / down)
    size = max(round(per_mm * across), 1), max(round(per_mm * down), 1)

    scales = [strip.greys(brain.data) for strip in strips]
    bars = [
        own.scale or (greys if own.unit else None)
        for own, greys in zip(strips, scales, strict=True)
    ]
    # The maps of a single slice stand side by side.
    abreast = 3 if len(slices) == 1 else 1
    heights = [
        size[1] + BAR_PIXELS * any(bars[n : n + abreast]) for n in range(0, len(bars), abreast)
    ]
    sheet = Sheet(min(width, len(strips) * pitch) if abreast > 1 else width, sum(heights))
    for number, (strip, greys, bar) in enumerate(zip(strips, scales, bars, strict=True)):
        start, top = number % abreast * pitch, sum(heights[: number // abreast])
        for column, index in enumerate(slices):
            tile = strip.tile(tuple(index if a == axis else box[a] for a in range(3)), size, greys)
            left, (near, far) = (
                start + column * pitch,
                ("A", "P") if axis == SAGITTAL else ("R", "L"),
            )
            sheet.paste(tile, left + (pitch - size[0]) // 2, top)
            sheet.write(near, left + 5, top + size[1] - 3, "ld", 13)
            sheet.write(far, left + pitch - 12, top + size[1] - 3, "rd", 13)
            if (number, column) == (0, len(slices) // 2):
                thumbnail = thumbnail_of(tile)
        sheet.write(strip.title, start + 5, top + 4)
        if bar:
            sheet.colour_bar(bar, start + width // abreast, top + size[1])
    return Picture(caption, data_uri(sheet.image), legend_of(strips), thumbnail)


def legend_of(strips: Sequence[Strip]) -> list[tuple[str, str]]:
    legend = {
        o.meaning: o.colour
        for strip in strips
        for o in strip.outlines
        if o.meaning and o.mask.any()
    }
    return [(colour, meaning) for meaning, colour in legend.items()]
