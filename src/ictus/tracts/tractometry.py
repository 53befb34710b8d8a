"""Maps along a bundle, and its apparent fibre density (Wasserthal 2020, Raffelt 2012)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ictus.core.filters import blur
from ictus.core.image import Array, Image
from ictus.core.morphology import closing
from ictus.core.resample import sample
from ictus.core.streamlines import Streamlines, flat_voxels, values_at
from ictus.tracts.bundles import Bundle, Terrain

NODES = 50
_BIN_MM = 5
_MOST_STREAMLINES = 600
_WHITE_FA, _MASK_SHARE = 0.35, 0.98
_GAP_MM, _GAP_FA = 5.0, 0.2


def centroid(lines: Streamlines) -> Array:
    return _thinned(lines).resampled(NODES).mean(axis=0)


def bundle_mask(lines: Streamlines, fa: Image) -> Array:
    """The densest voxels of the smoothed streamline density, in which grey matter counts less."""
    density = blur(lines.visits(fa.grid), 0.5) * np.clip(fa.data / _WHITE_FA, 0.05, 1) ** 2
    ordered = np.sort(density[density > 0])
    summed = np.cumsum(ordered, dtype=float)
    mask = density >= ordered[np.searchsorted(summed, (1 - _MASK_SHARE) * summed[-1])]
    # A fan is sampled thinly: white matter between its streamlines belongs to it.
    return mask | (closing(mask, _GAP_MM, fa.grid.spacing) & (fa.data > _GAP_FA))


def profile(bundle: Bundle, maps: Mapping[str, Image], lesion: Image) -> list[dict[str, Any]]:
    """One row per node, from the rule's start to its end. Each point counts at its nearest node.

    The lesion's share is of the whole course; the maps are of the streamlines that remain.
    """
    tree = KDTree(centroid(bundle.course))

    def by_node(lines: Streamlines, images: Mapping[str, Image]) -> dict[str, Array]:
        points = _thinned(lines).points
        nodes = tree.query(points)[1].astype(int)
        counts = np.bincount(nodes, minlength=NODES)
        sums = {
            name: np.bincount(nodes, sample(image, points.T), NODES)
            for name, image in images.items()
        }
        return {
            name: np.where(counts > 0, total / np.maximum(counts, 1), np.nan)
            for name, total in sums.items()
        }

    columns = by_node(bundle.course, {"lesion_share": lesion}) | by_node(bundle.streamlines, maps)
    return [
        {"node": n + 1, **{name: values[n] for name, values in columns.items()}}
        for n in range(NODES)
    ]


def measures(bundle: Bundle, terrain: Terrain, maps: Mapping[str, Image]) -> dict[str, Any]:
    """A bundle that is cut or not found has no measures: they are None, not zero."""
    lines, found = bundle.streamlines, len(bundle.course) > 0 and bundle.status != "not found"
    row: dict[str, Any] = {
        "n_streamlines": len(lines),
        "touching_lesion_percent": 100 * bundle.touching.mean() if found else None,
        "bridging_percent": 100 * bundle.bridging.mean() if found else None,
    }
    if not len(lines):
        return row | dict.fromkeys(
            ("volume_ml", "length_mm", "length_sd_mm", "afd_ml", "afd_per_length_mm2", *maps)
        )
    mask, length = bundle_mask(lines, terrain.fa), lines.lengths_mm.mean()
    density = _fibre_density(lines, terrain)[mask].sum() * terrain.fa.grid.voxel_ml
    points = _thinned(lines).points.T
    return row | {
        "volume_ml": terrain.fa.with_data(mask).volume_ml,
        "length_mm": length,
        "length_sd_mm": lines.lengths_mm.std(),
        "afd_ml": density,
        "afd_per_length_mm2": 1000 * density / length,
        **{name: float(sample(image, points).mean()) for name, image in maps.items()},
    }


def length_histogram(lines: Streamlines) -> list[dict[str, int]]:
    counts = np.bincount((lines.lengths_mm // _BIN_MM).astype(int))
    return [
        {"from_mm": n * _BIN_MM, "to_mm": (n + 1) * _BIN_MM, "n_streamlines": int(count)}
        for n, count in enumerate(counts)
    ]


def _fibre_density(lines: Streamlines, terrain: Terrain) -> Array:
    """Per voxel, the mean amplitude of the peaks that the bundle's streamlines follow there."""
    grid, lines = terrain.fa.grid, _thinned(lines, 3 * _MOST_STREAMLINES)
    voxels = flat_voxels(lines.points, grid)
    peaks = terrain.peaks.reshape(-1, *terrain.peaks.shape[3:])[voxels]
    amplitudes = np.linalg.norm(peaks, axis=2)
    nearest = (
        np.abs(np.einsum("npk,nk->np", peaks, lines.steps)) / np.maximum(amplitudes, 1e-9)
    ).argmax(axis=1)
    followed = amplitudes[np.arange(len(voxels)), nearest] * values_at(np.ones(grid.shape), voxels)
    sums, counts = (
        np.bincount(np.maximum(voxels, 0), w, np.prod(grid.shape)) for w in (followed, None)
    )
    return (sums / np.maximum(counts, 1)).reshape(grid.shape)


def _thinned(lines: Streamlines, most: int = _MOST_STREAMLINES) -> Streamlines:
    return lines.subset(np.arange(len(lines)) % (len(lines) // most + 1) == 0)
