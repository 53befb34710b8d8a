"""Rows of slices with outlines, in the radiological convention. Images must be canonical."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ictus.core.image import Array, Image, bounding_box
from ictus.report.canvas import WIDTH_INCHES, literal, picture
from ictus.report.model import Picture

COLUMNS = 6
_TALLEST = 1.6  # of a slice's width
AXIAL, CORONAL = 2, 1
_GOLDEN = 0.618034  # its multiples fall far apart, whatever the steps between the labels


@dataclass(frozen=True, eq=False)
class Outline:
    mask: Array
    colour: str
    meaning: str = ""


@dataclass(frozen=True, eq=False)
class Strip:
    """One row. `wash` is drawn in colour where it is above zero: from 0 to 1, or as labels."""

    title: str
    volume: Array
    outlines: Sequence[Outline] = ()
    wash: Array | None = None
    window: tuple[float, float] | None = None
    label_colours: Sequence[str] = ()  # from label 1 up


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


def mosaic(
    caption: str,
    brain: Image,
    strips: Sequence[Strip],
    *,
    slices: Sequence[int] | None = None,
    axis: int | None = None,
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
    box = bounding_box(brain.data, 0.04 * grid.extent_mm.max() / grid.spacing)
    plane = [a for a in range(3) if a != axis]
    width, height = (grid.cropped(box).extent_mm[a] for a in plane)
    margin = 1 + int(max(height / _TALLEST - width, 0) / 2 / grid.spacing[plane[0]])
    columns, tall = max(len(slices), 3), height / (width + 2 * margin * grid.spacing[plane[0]])

    def side_by_side(volume: Array) -> Array:
        tiles = [volume[tuple(n if a == axis else box[a] for a in range(3))][::-1] for n in slices]
        padding = [(margin, margin)] + [(0, 0)] * (volume.ndim - 2)
        return np.concatenate([np.pad(tile, padding) for tile in tiles]).swapaxes(0, 1)

    # One set of axes, a unit per slice, and one image per row: each of them is slow to make.
    figure = Figure((WIDTH_INCHES, WIDTH_INCHES / columns * tall * len(strips)), facecolor="black")
    axes = figure.add_axes((0, 0, 1, 1))
    for row, strip in enumerate(strips):
        window = strip.window or (
            0.0,
            float(np.percentile(strip.volume[brain.data], 99.7)) * 1.1 or 1.0,
        )
        _draw(axes, strip, side_by_side, window, (0, len(slices), -row - 1, -row))
        _label(axes, 0.02, -row - 0.07 / min(tall, 1), literal(strip.title), "left")
        for column in range(len(slices)):
            _label(axes, column + 0.02, -row - 1 + 0.06 / tall, "R", "left")
            _label(axes, column + 0.94, -row - 1 + 0.06 / tall, "L", "right")
    axes.set(xlim=(0, columns), ylim=(-len(strips), 0))
    axes.set_axis_off()
    legend = {o.meaning: o.colour for strip in strips for o in strip.outlines if o.meaning}
    return picture(figure, caption, [(c, meaning) for meaning, c in legend.items()], photo=True)


def _draw(
    axes: Axes,
    strip: Strip,
    view: Callable[[Array], Array],
    window: tuple[float, float],
    extent: tuple[int, int, int, int],
) -> None:
    placing: dict[str, Any] = {"origin": "lower", "aspect": "auto", "extent": extent}
    axes.imshow(
        view(strip.volume),
        cmap="gray",
        vmin=window[0],
        vmax=window[1],
        interpolation="bilinear",
        **placing,
    )
    if strip.wash is not None:
        wash = view(strip.wash)
        is_labels = wash.dtype.kind != "f"
        shown = np.ma.masked_where(wash <= 0, wash * _GOLDEN % 1 if is_labels else wash)
        colours: Any = "tab20" if is_labels else "autumn"
        alpha = 0.5 if is_labels else 0.9
        if count := len(strip.label_colours):
            shown = np.ma.masked_where(wash <= 0, (wash - 0.5) / count)
            colours = ListedColormap(list(strip.label_colours))
        axes.imshow(
            shown, cmap=colours, vmin=0, vmax=1, alpha=alpha, interpolation="nearest", **placing
        )
    for outline in strip.outlines:
        shape = view(outline.mask)
        if shape.any() and not shape.all() and min(shape.shape) > 1:
            axes.contour(
                shape, [0.5], colors=[outline.colour], linewidths=0.8, origin="lower", extent=extent
            )


def _label(axes: Axes, x: float, y: float, text: str, side: str) -> None:
    backing = {"facecolor": "black", "alpha": 0.6, "pad": 1, "linewidth": 0}
    axes.text(x, y, text, color="white", size=9, bbox=backing, ha=side, va="center")
