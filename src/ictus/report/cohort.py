"""Pictures of a cohort: boxes, scatter plots, and profiles with confidence bands."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import stats

from ictus.core.image import Array
from ictus.io.bids import natural_order
from ictus.report.canvas import SERIES, WIDTH_INCHES, literal, picture
from ictus.report.model import Picture

_COLUMNS = 3


def boxes_picture(panels: Mapping[str, Mapping[tuple[str, str], Sequence[float]]]) -> Picture:
    """Each panel maps (visit, group) to values, in the order in which they are drawn."""
    figure, places = _panels(list(panels))
    colours = _colours(sorted(group for cells in panels.values() for _, group in cells))
    for axes, cells in zip(places, panels.values(), strict=True):
        for position, ((_, group), values) in enumerate(cells.items()):
            axes.boxplot(
                values,
                positions=[position],
                widths=0.6,
                showfliers=False,
                medianprops={"color": "black"},
            )
            axes.plot(
                position + np.random.default_rng(0).uniform(-0.2, 0.2, len(values)),
                values,
                ".",
                color=colours[group],
                alpha=0.7,
            )
        axes.set_xticks(
            range(len(cells)),
            [literal(visit or group) for visit, group in cells],
            size=8,
            rotation=45 * (len(cells) > 4),
        )
    return picture(figure, "Medians and quartiles, with every subject.", _legend(colours))


def scatter_picture(
    x_label: str, panels: Mapping[str, tuple[Array, Array, Sequence[str]]]
) -> Picture:
    """Each panel has x, y and each point's group."""
    figure, places = _panels(list(panels))
    colours = _colours(sorted(group for *_, groups in panels.values() for group in groups))
    for axes, (x, y, groups) in zip(places, panels.values(), strict=True):
        axes.scatter(x, y, s=14, c=[colours[group] for group in groups])
        axes.set_xlabel(literal(x_label))
    return picture(figure, "One point per subject and visit.", _legend(colours))


def trajectories_picture(panels: Mapping[str, Mapping[tuple[str, str, str], float]]) -> Picture:
    """Each panel maps (subject, visit, group) to a value."""
    figure, places = _panels(list(panels))
    keys = [key for values in panels.values() for key in values]
    # Each subject's visits come in the run's own order, which their labels may not tell.
    seen: dict[str, dict[str, int]] = defaultdict(dict)
    for subject, visit, _ in keys:
        seen[subject].setdefault(visit, len(seen[subject]))
    labels = natural_order(list({key[1] for key in keys}))
    labels.sort(key=lambda visit: max(own.get(visit, 0) for own in seen.values()))
    visits = {visit: n for n, visit in enumerate(labels)}
    colours = _colours(sorted(key[2] for key in keys))
    for axes, values in zip(places, panels.values(), strict=True):
        paths, groups = defaultdict(list), {}
        for (subject, visit, group), value in values.items():
            paths[subject].append((visits[visit], value))
            groups[subject] = colours[group]
        lines = [sorted(path) for path in paths.values()]
        axes.add_collection(LineCollection(lines, colors=list(groups.values()), alpha=0.6, lw=1))
        x, y = [visits[key[1]] for key in values], list(values.values())
        axes.scatter(x, y, s=10, c=[colours[key[2]] for key in values])
        axes.set_xticks(range(len(visits)), [literal(visit) for visit in visits], size=8)
        axes.set(xlim=(-0.3, len(visits) - 0.7), ylim=(0, None))
    return picture(figure, "Each patient's course, in ml.", _legend(colours))


def bands_picture(caption: str, panels: Mapping[str, Mapping[str, Array]]) -> Picture:
    """Each panel maps a group to its profiles, shaped (subject, node)."""
    figure, places = _panels(list(panels))
    colours = _colours([group for groups in panels.values() for group in groups])
    for axes, groups in zip(places, panels.values(), strict=True):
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
    return picture(figure, f"{caption}: means, with 95 % confidence bands.", _legend(colours))


def _panels(titles: Sequence[str]) -> tuple[Figure, list[Axes]]:
    rows = -(-len(titles) // _COLUMNS)
    figure = Figure((WIDTH_INCHES, 2.7 * rows), layout="constrained")
    places = [figure.add_subplot(rows, _COLUMNS, n + 1) for n in range(len(titles))]
    for axes, title in zip(places, titles, strict=True):
        axes.set_title(literal(title[:60]), size=9)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, places


def _colours(groups: Sequence[str]) -> dict[str, str]:
    return {group: SERIES[n % len(SERIES)] for n, group in enumerate(dict.fromkeys(groups))}


def _legend(colours: Mapping[str, str]) -> list[tuple[str, str]]:
    return [(colour, group) for group, colour in colours.items() if group]
