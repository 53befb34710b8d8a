"""Pictures of bundles, profiles and connectivity matrices."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from ictus.core.image import Array, Image
from ictus.core.streamlines import Streamlines
from ictus.report.canvas import GREY, RED, SERIES, WIDTH_INCHES, literal, new_figure, picture
from ictus.report.model import Picture, Rows
from ictus.report.names import axis_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = 6


def bundles_picture(
    caption: str, drawings: Mapping[str, tuple[Array, Array]], brain: Image, lesion: Array
) -> Picture:
    """Each drawing is streamlines shaped (n, points, 3), and which of them bridge dead tissue."""
    columns = min(max(len(drawings), 3), _COLUMNS)
    rows = -(-len(drawings) // columns)
    figure = new_figure((WIDTH_INCHES, WIDTH_INCHES / columns * 0.95 * rows), facecolor="black")
    from matplotlib.collections import LineCollection  # as late as the figure

    shadows = [brain.grid.to_world(np.argwhere(mask)) for mask in (brain.data, lesion)]
    margin = 0.05 * np.ptp(shadows[0], axis=0).max()
    low, high = shadows[0].min(axis=0) - margin, shadows[0].max(axis=0) + margin

    @cache
    def silhouettes(*plane: int) -> tuple[list[tuple[float, float]], list[tuple[Array, str]]]:
        """With the span that they cover."""
        span = [(low[axis], high[axis]) for axis in plane]
        bins = [int((b - a) / (1.5 * brain.grid.spacing.max())) + 1 for a, b in span]
        return span, [
            (np.histogramdd(points[:, plane], bins, span)[0].T > 0, colours)
            for points, colours in zip(shadows, ("gray", "autumn"), strict=True)
            if len(points)
        ]

    for number, (name, (lines, bridging)) in enumerate(drawings.items()):
        axes = figure.add_axes(
            (number % columns / columns, 1 - (number // columns + 1) / rows, 1 / columns, 1 / rows)
        )
        # Left and right of a bundle are seen from one side, so that they compare.
        pair = [own for other, (own, _) in drawings.items() if _family(other) == _family(name)]
        hidden = int(np.argmin(sum(np.ptp(own, axis=1).mean(axis=0) for own in pair)))
        plane = [axis for axis in range(3) if axis != hidden]
        span, shapes = silhouettes(*plane)
        for seen, colours in shapes:
            axes.imshow(
                np.ma.masked_where(~seen, seen * 0.2),
                colours,
                vmin=0,
                vmax=1,
                alpha=0.7,
                extent=(*span[0], *span[1]),
                origin="lower",
            )
        steps = np.abs(np.diff(lines, axis=1))
        tints = np.where(
            bridging[:, None, None], 0.8, steps / (steps.max(axis=2, keepdims=True) + 1e-9)
        )
        segments = np.stack([lines[:, :-1], lines[:, 1:]], axis=2)[..., plane]
        axes.add_collection(
            LineCollection(
                list(segments.reshape(-1, 2, 2)), colors=tints.reshape(-1, 3), linewidths=0.4
            )
        )
        axes.set(xlim=span[0][::-1], ylim=span[1])
        axes.set_axis_off()
        marks = {
            (0.03, 0.93): literal(name),
            (0.03, 0.03): "R" if hidden else "A",
            (0.9, 0.03): "L" if hidden else "P",
        }
        for position, text in marks.items():
            axes.text(*position, text, color="white", size=8, transform=axes.transAxes)
    return picture(
        figure,
        caption,
        [(RED, "lesion"), (GREY, "streamlines that bridge dead tissue")] * bool(lesion.any()),
        photo=True,
    )


def plain_bundles_picture(
    caption: str, bundles: Mapping[str, Streamlines], brain: Image, most: int
) -> Picture:
    """With no lesion, and only the first streamlines of each."""
    drawn = {name: lines.resampled(12)[:most] for name, lines in bundles.items()}
    drawings = {name: (lines, np.zeros(len(lines), bool)) for name, lines in drawn.items()}
    return bundles_picture(caption, drawings, brain, np.zeros_like(brain.data))


def profiles_picture(profiles: Mapping[str, Rows], metric: str) -> Picture:
    def draw(axes: "Axes", nodes: Rows, colour: str) -> None:
        x, y, share = (
            [row.get(key, 0) for row in nodes] for key in ("node", metric, "lesion_share")
        )
        axes.plot(x, y, color=colour)
        if any(share):
            axes.fill_between(
                x, share, color=colour, alpha=0.2, lw=0, transform=axes.get_xaxis_transform()
            )

    values = np.nan_to_num([row[metric] for nodes in profiles.values() for row in nodes])
    low, high = (
        (0, 1) if metric == "fa" else (min(values.min(), 0), 1.1 * max(values.max(), 0) or 1)
    )
    shaded = any("lesion_share" in nodes[0] for nodes in profiles.values())
    caption = f"{axis_label(metric)} from start to end" + (
        "; shaded, the lesion's share." if shaded else "."
    )
    return _by_family(caption, profiles, draw, (low, high))


def lengths_picture(histograms: Mapping[str, Rows]) -> Picture:
    def draw(axes: "Axes", bins: Rows, colour: str) -> None:
        counts = np.array([row["n_streamlines"] for row in bins])
        axes.stairs(100 * counts / counts.sum(), [0, *(row["to_mm"] for row in bins)], color=colour)

    return _by_family("Per cent of streamlines, by length in mm.", histograms, draw)


def _family(name: str) -> str:
    return name.removesuffix("_left").removesuffix("_right")


def _by_family(
    caption: str,
    bundles: Mapping[str, Rows],
    draw: Callable[["Axes", Rows, str], None],
    y_limits: tuple[float, float] | None = None,
) -> Picture:
    """Left and right of a bundle share a panel."""
    families = list(dict.fromkeys(map(_family, bundles)))
    rows = -(-len(families) // 4)
    # Fixed margins and few ticks: laying out many panels is slower than tracking their bundles.
    height = 1.7 * rows + 0.3
    margins = {"left": 0.06, "right": 0.99, "bottom": 0.3 / height, "top": 1 - 0.3 / height}
    figure = new_figure((WIDTH_INCHES, height))
    grid = margins | {"wspace": 0.08, "hspace": 0.3}
    panels = figure.subplots(
        rows, 4, sharex=True, sharey=True, squeeze=False, gridspec_kw=grid
    ).ravel()
    panels[0].locator_params(nbins=3)
    if y_limits:
        panels[0].set_ylim(y_limits)
    for place, (axes, family) in enumerate(zip(panels, families, strict=False)):
        axes.xaxis.set_visible(place // 4 == rows - 1)
        axes.yaxis.set_visible(place % 4 == 0)
        for suffix, colour in zip(("_left", "_right", ""), SERIES, strict=False):
            if own := bundles.get(family + suffix):
                draw(axes, own, colour)
        axes.set_title(literal(family), y=1)
    for axes in panels[len(families) :]:
        axes.set_visible(False)
    return picture(figure, caption, list(zip(SERIES, ("left", "right", "crossing"), strict=False)))


def matrix_picture(counts: Array, groups: Sequence[str]) -> Picture:
    """`groups` names each node's side and lobe, by which they are ordered."""
    order = np.argsort(groups, kind="stable")
    figure = new_figure((WIDTH_INCHES * 0.7, 6), layout="compressed")
    axes = figure.subplots()
    figure.colorbar(
        axes.imshow(np.log10(1 + counts[np.ix_(order, order)]), "magma"),
        label="log10 (1 + streamlines)",
    )
    names, first, sizes = np.unique(np.array(groups)[order], return_index=True, return_counts=True)
    roomy = sizes >= len(groups) / 40
    axes.set_yticks(
        (first + sizes / 2 - 0.5)[roomy], [literal(name) for name in names[roomy]], size=7
    )
    axes.set_xticks([])
    return picture(figure, "Streamlines between parcels.")
