"""Connectivity between parcels (Daducci 2010), gathered a batch of streamlines at a time."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from ictus.core.atlas import Parcellation, Tissue
from ictus.core.image import Array, Image
from ictus.core.morphology import nearest_labels
from ictus.core.resample import sample
from ictus.core.streamlines import Streamlines, flat_voxels, values_at

MEASURES = ("count", "density", "percentage")
_REACH_MM = 3.0


def node_labels(parcels: Parcellation) -> Parcellation:
    """The grey parcels, each with the 3 mm round it in which its streamlines end."""
    regions = {n: region for n, region in parcels.regions.items() if region.tissue is Tissue.GREY}
    labels = parcels.labels.data * np.isin(parcels.labels.data, list(regions))
    spacing, rest = parcels.labels.grid.spacing, labels == 0
    labels[rest] = nearest_labels(
        labels, rest, max(_REACH_MM * min(spacing.min(), 1), 1.01 * spacing.min()), spacing
    )
    return Parcellation(parcels.labels.with_data(labels), regions)


def connect(
    batches: Iterable[Streamlines], nodes: Parcellation, maps: Mapping[str, Image]
) -> dict[str, Array]:
    """Symmetric matrices in the order of the nodes' labels. A mean of no streamlines is NaN."""
    grid, size = nodes.labels.grid, len(nodes.regions)
    rank = np.zeros(max(max(nodes.regions), nodes.labels.data.max()) + 1, np.intp)
    rank[sorted(nodes.regions)] = np.arange(1, size + 1)
    node = rank[nodes.labels.data]
    sums = {
        name: np.zeros(size * size)
        for name in ("streamlines", "mean_length_mm", *(f"mean_{m}" for m in maps))
    }
    total, touched = 0, [np.empty(0, np.int64)]
    for lines in batches:
        total += len(lines)
        ends = np.stack([flat_voxels(points, grid) for points in lines.ends])
        low, high = np.sort(values_at(node, ends), axis=0) - 1
        linked = (low >= 0) & (low != high)
        pair = (low * size + high)[linked]
        means = (
            lines.sums(sample(image, lines.points.T)) / lines.counts for image in maps.values()
        )
        for name, values in zip(sums, (np.ones(len(lines)), lines.lengths_mm, *means), strict=True):
            sums[name] += np.bincount(pair, values[linked], size * size)
        touched.append(np.unique(pair * node.size + ends[:, linked]))

    def symmetric(flat: Array) -> Array:
        return flat.reshape(size, size) + flat.reshape(size, size).T

    voxels = np.bincount(node.ravel(), minlength=size + 1)[1:]
    both = np.where(np.outer(voxels, voxels) > 0, np.add.outer(voxels, voxels), np.nan)
    counts = symmetric(sums.pop("streamlines"))
    return {
        "streamlines": counts,
        "count": counts / max(total, 1) + 0 * both,
        "density": counts / both,
        "percentage": 100
        * symmetric(
            np.bincount(np.unique(np.concatenate(touched)) // node.size, minlength=size * size)
        )
        / both,
        **{
            name: symmetric(flat) / np.where(counts > 0, counts, np.nan)
            for name, flat in sums.items()
        },
    }


def motor_network(matrices: Mapping[str, Array], nodes: Parcellation) -> list[dict[str, Any]]:
    """The links between M1 and SMA, within each hemisphere and across."""
    names = [nodes.regions[n].name for n in sorted(nodes.regions)]
    motor = {
        i: f"{name.split()[0]} {name.rpartition('(')[2][:-1]}"
        for i, name in enumerate(names)
        if name.endswith(("(M1)", "(SMA)"))
    }
    return [
        {
            "link": f"{motor[a]} to {motor[b]}",
            **{name: matrix[a, b] for name, matrix in matrices.items()},
        }
        for a, b in combinations(motor, 2)
    ]


def coefficient_of_variation(repeats: Array) -> Array:
    """In per cent, over the first axis; NaN where the mean is zero."""
    mean = repeats.mean(axis=0)
    return 100 * repeats.std(axis=0, ddof=1) / np.where(mean > 0, mean, np.nan)


def mean_variation(repeats: Array) -> dict[str, float]:
    """Over the links that any repeat has. `repeats` is shaped (scan, link, measure), as in MEASURES."""
    variation = np.ma.masked_invalid(coefficient_of_variation(repeats))
    means = variation.mean(axis=0).filled(np.nan)
    return {"links": int(variation[:, 0].count())} | {
        f"{name}_cv_percent": float(value) for name, value in zip(MEASURES, means, strict=True)
    }
