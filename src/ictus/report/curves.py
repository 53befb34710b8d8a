"""Pictures of curves, measured and fitted."""

from collections.abc import Mapping

from ictus.core.image import Array
from ictus.report.canvas import SERIES, WIDTH_INCHES, new_figure, picture
from ictus.report.model import Picture

Curve = tuple[Array, Array]


def curves_picture(
    caption: str, labels: tuple[str, str], points: Mapping[str, Curve], lines: Mapping[str, Curve]
) -> Picture:
    """Points and a line of one name share a colour."""
    figure = new_figure((WIDTH_INCHES, 3.4), layout="constrained")
    axes = figure.subplots()
    colours = {name: SERIES[n % len(SERIES)] for n, name in enumerate({**points, **lines})}
    for curves, style in ((points, "."), (lines, "-")):
        for name, curve in curves.items():
            axes.plot(*curve, style, color=colours[name])
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.spines[["top", "right"]].set_visible(False)
    return picture(figure, caption, [(colour, name) for name, colour in colours.items()])
