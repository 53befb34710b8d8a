"""Pictures of a cohort: boxes, scatter plots, and profiles with confidence bands."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from scipy import stats

from ictus.core.image import Array
from ictus.io.visits import natural_order, time_order
from ictus.report.canvas import SERIES, WIDTH_INCHES, literal, picture
from ictus.report.model import Picture
from ictus.report.names import axis_label

_COLUMNS = 3
_FEWEST_FOR_A_BOX = 6
_MOST_VECTOR_POINTS = 2000  # beyond that, points and lines are drawn as pixels within the drawing
Values = Mapping[tuple[str, str, str], float]


def values_picture(panels: Mapping[tuple[str, str], Values], name: str) -> Picture:
    """Each panel has a title and an axis label, and maps (subject, visit, group) to a value.

    A subject's visits must come in their order.
    """
    figure, places = _panels([title for title, _ in panels])
    keys = [key for values in panels.values() for key in values]
    colours, visits = _colours(natural_order([key[2] for key in keys])), _visits_in_order(keys)
    for axes, ((_, label), values) in zip(places, panels.items(), strict=True):
        _draw_values(axes, values, visits, colours)
        axes.set_ylabel(literal(label))
    caption = (
        f"Each subject; bars are medians, and boxes the quartiles of {_FEWEST_FOR_A_BOX} or more."
    )
    _key(figure, colours)
    return picture(figure, caption, vector=name)


def scatter_picture(
    x_label: str, panels: Mapping[tuple[str, str], tuple[Array, Array, Sequence[str]]]
) -> Picture:
    """Each panel has a title and an axis label; and x, y and each point's group."""
    figure, places = _panels([title for title, _ in panels])
    colours = _colours(natural_order([group for *_, groups in panels.values() for group in groups]))
    for axes, ((_, label), (x, y, groups)) in zip(places, panels.items(), strict=True):
        axes.scatter(
            x,
            y,
            s=14,
            c=[colours[group] for group in groups],
            rasterized=len(x) > _MOST_VECTOR_POINTS,
        )
        axes.set(xlabel=literal(x_label), ylabel=literal(label))
    _key(figure, colours)
    return picture(figure, "One point per subject and visit.", vector="scatter")


def _visits_in_order(keys: Sequence[tuple[str, str, str]]) -> list[str]:
    seen: dict[str, dict[str, int]] = defaultdict(dict)
    for subject, visit, _ in keys:
        seen[subject].setdefault(visit, len(seen[subject]))
    labels = time_order(list({key[1] for key in keys}))[0]
    return sorted(labels, key=lambda visit: max(own.get(visit, 0) for own in seen.values()))


def _draw_values(axes: Axes, values: Values, visits: list[str], colours: Mapping[str, str]) -> None:
    """One tick per visit, with the groups side by side; with a single visit, one per group."""
    groups, random = list(colours), np.random.default_rng(0)
    width = 0.7 / len(groups) if len(visits) > 1 else 1.0
    first = -width * (len(groups) - 1) / 2 if len(visits) > 1 else 0
    cells, paths = defaultdict(list), defaultdict(list)
    jitter: dict[str, float] = defaultdict(lambda: random.uniform(-0.2, 0.2) * width)
    for (subject, visit, group), value in values.items():
        x = visits.index(visit) + first + width * groups.index(group)
        cells[x].append(value)
        paths[subject, group].append((x + jitter[subject], value))
    many, tints = len(values) > _MOST_VECTOR_POINTS, [colours[group] for _, group in paths]
    lines = [sorted(path) for path in paths.values()]
    axes.add_collection(LineCollection(lines, colors=tints, alpha=0.4, lw=0.8, rasterized=many))
    dots = [tint for tint, line in zip(tints, lines, strict=True) for _ in line]
    xs, ys = np.concatenate(lines).T
    axes.scatter(xs, ys, s=12, c=dots, alpha=0.8, lw=0, rasterized=many)
    for x, own in cells.items():
        (low, middle, high), left, right = (
            np.percentile(own, (25, 50, 75)),
            x - 0.32 * width,
            x + 0.32 * width,
        )
        if len(own) > 1:
            axes.plot([left, right], [middle] * 2, color="black", lw=1.3)
        if len(own) >= _FEWEST_FOR_A_BOX:
            axes.add_patch(Rectangle((left, low), right - left, high - low, fill=False, lw=0.7))
    ticks = visits if len(visits) > 1 else groups
    axes.set_xticks(
        range(len(ticks)),
        [literal(tick) for tick in ticks],
        rotation=45 * (sum(map(len, ticks)) > 30),
    )
    axes.set(xlim=(-0.6, len(ticks) - 0.4), xlabel="Visit" * (len(visits) > 1))


def bands_picture(measure: str, panels: Mapping[str, Mapping[str, Array]]) -> Picture:
    """Each panel maps a group to its profiles, shaped (subject, node)."""
    figure, places = _panels(list(panels))
    colours = _colours([group for groups in panels.values() for group in groups])
    for axes, groups in zip(places, panels.values(), strict=True):
        axes.set(xlabel="Node, from start to end", ylabel=axis_label(measure))
        for group, profiles in groups.items():
            known, nodes = np.ma.masked_invalid(profiles), 1 + np.arange(profiles.shape[1])
            mean, counts = known.mean(axis=0), known.count(axis=0)
            axes.plot(nodes, mean, color=colours[group])
            if len(profiles) > 1:
                margin = (
                    stats.t.ppf(0.975, counts - 1)
                    * known.std(axis=0, ddof=1)
                    / np.sqrt(np.maximum(counts, 1))
                )
                axes.fill_between(
                    nodes, mean - margin, mean + margin, color=colours[group], alpha=0.25, lw=0
                )
    _key(figure, colours)
    caption = f"{axis_label(measure)} along the bundles: means, with 95 % confidence bands."
    return picture(figure, caption, vector=f"profiles_{measure}")


def _panels(titles: Sequence[str]) -> tuple[Figure, list[Axes]]:
    rows = -(-len(titles) // _COLUMNS)
    figure = Figure((WIDTH_INCHES, 2.7 * rows), layout="constrained")
    places = [figure.add_subplot(rows, _COLUMNS, n + 1) for n in range(len(titles))]
    for axes, title in zip(places, titles, strict=True):
        axes.set_title(literal(fill(title[:120], 42)), size=10)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, places


def _colours(groups: Sequence[str]) -> dict[str, str]:
    return {group: SERIES[n % len(SERIES)] for n, group in enumerate(dict.fromkeys(groups))}


def _key(figure: Figure, colours: Mapping[str, str]) -> None:
    """Within the figure, which may be used without the page."""
    if marks := [
        Patch(color=colour, label=f" {literal(group)}")
        for group, colour in colours.items()
        if group
    ]:
        figure.legend(
            handles=marks, loc="outside upper left", ncols=min(len(marks), 6), frameon=False
        )
