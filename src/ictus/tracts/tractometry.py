"""Maps along a bundle, and its apparent fibre density (Wasserthal 2020, Raffelt 2012)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ictus.core.filters import blur
from ictus.core.image import Array, Grid, Image
from ictus.core.morphology import closing
from ictus.core.resample import sample
from ictus.core.streamlines import Streamlines, flat_voxels
from ictus.tracts.bundles import Bundle, Terrain

NODES = 50
_BIN_MM = 5
_MOST_STREAMLINES = 600
_WHITE_FA, _MASK_SHARE = 0.35, 0.98
_GAP_MM, _GAP_FA = 5.0, 0.2


def centroid(lines: Streamlines) -> Array:
    return thinned(lines).resampled(NODES).mean(axis=0)


def bundle_mask(lines: Streamlines, fa: Image, breadth: float = 1.0) -> Array:
    """The densest voxels of the smoothed streamline density, in which grey matter counts less.

    Round a slender bundle, of a `breadth` under 1, stray streamlines fill more voxels than it does.
    """
    density = blur(lines.visits(fa.grid), 0.5) * np.clip(fa.data / _WHITE_FA, 0.05, 1) ** 2
    ordered = np.sort(density[density > 0])
    summed = np.cumsum(ordered, dtype=float)
    strays = min((1 - _MASK_SHARE) / min(breadth, 1) ** 2, 0.5)
    mask = density >= ordered[np.searchsorted(summed, strays * summed[-1])]
    # A fan is sampled thinly: white matter between its streamlines belongs to it.
    return mask | (closing(mask, _GAP_MM, fa.grid.spacing) & (fa.data > _GAP_FA))


def profile(bundle: Bundle, maps: Mapping[str, Image], lesion: Image) -> list[dict[str, Any]]:
    """One row per node, from the rule's start to its end. Each point counts at its nearest node.

    The lesion's share is of the whole course; the maps are of the streamlines that remain.
    """
    middle = centroid(bundle.course)
    return node_rows(
        along(middle, bundle.course, {"lesion_share": lesion})
        | along(middle, bundle.streamlines, maps)
    )


def along(middle: Array, lines: Streamlines, maps: Mapping[str, Image]) -> dict[str, Array]:
    """Each map's mean at each node of the centroid `middle`; NaN where no point is nearest."""
    points = thinned(lines).points
    to_distances = np.vstack([-2 * middle.T, (middle**2).sum(axis=1)])
    blocks = np.array_split(np.column_stack([points, np.ones(len(points))]), len(points) // 512 + 1)
    nodes = np.concatenate([(block @ to_distances).argmin(axis=1) for block in blocks])
    counts = np.bincount(nodes, minlength=NODES)
    return {
        name: np.bincount(nodes, sample(image, points.T), NODES) / np.where(counts, counts, np.nan)
        for name, image in maps.items()
    }


def node_rows(columns: Mapping[str, Array]) -> list[dict[str, Any]]:
    return [
        {"node": n + 1, **{name: values[n] for name, values in columns.items()}}
        for n in range(NODES)
    ]


def evened(lines: Streamlines, step_mm: float, most: int) -> Streamlines:
    """Up to `most` of another tool's streamlines, in steps of about `step_mm`, and all running one way.

    That is to the right, front or top, whichever their ends lie most along.
    """
    lines = thinned(lines, most)
    first, last = lines.ends
    axis = np.linalg.eigh((last - first).T @ (last - first))[1][:, -1]
    backwards = (last - first) @ axis * axis[np.abs(axis).argmax()] < 0
    counts = np.ceil(lines.lengths_mm / step_mm).astype(int) + 1
    parts = []
    for count in np.unique(counts):
        points = lines.subset(counts == count).resampled(count).astype(np.float32)
        points = np.where(backwards[counts == count, None, None], points[:, ::-1], points)
        parts.append(Streamlines(points.reshape(-1, 3), np.full(len(points), count)))
    return Streamlines.join(parts)


def measures(
    bundle: Bundle, terrain: Terrain, maps: Mapping[str, Image], mask: Array | None
) -> dict[str, Any]:
    """A bundle that is cut or not found has no measures: they are None, not zero.

    `mask` is its `bundle_mask`, or None if it has no streamlines.
    """
    lines, found = bundle.streamlines, len(bundle.course) > 0 and bundle.status != "not found"
    row: dict[str, Any] = {
        "n_streamlines": len(lines),
        "touching_lesion_percent": 100 * bundle.touching.mean() if found else None,
        "bridging_percent": 100 * bundle.bridging.mean() if found else None,
    }
    if mask is None:
        return row | dict.fromkeys(
            ("volume_ml", "length_mm", "length_sd_mm", "afd_ml", "afd_per_length_mm2", *maps)
        )
    grid, length = terrain.fa.grid, lines.lengths_mm.mean()
    amplitudes = followed_amplitudes(thinned(lines, 3 * _MOST_STREAMLINES), terrain.peaks, grid)
    density = amplitudes[mask].sum() * grid.voxel_ml
    points = thinned(lines).points.T
    return row | {
        "volume_ml": terrain.fa.with_data(mask).volume_ml,
        "length_mm": length,
        "length_sd_mm": lines.lengths_mm.std(),
        "afd_ml": density,
        "afd_per_length_mm2": 1000 * density / length,
        **{name: float(sample(image, points).mean()) for name, image in maps.items()},
    }


def length_histogram(lines: Streamlines, voxel_mm: float = 2.0) -> list[dict[str, float]]:
    """In bins of 5 mm; or of 0.5 mm, in an animal's voxels."""
    width = _BIN_MM if voxel_mm >= 0.6 else _BIN_MM / 10
    counts = np.bincount((lines.lengths_mm // width).astype(int))
    return [
        {"from_mm": n * width, "to_mm": (n + 1) * width, "n_streamlines": int(count)}
        for n, count in enumerate(counts)
    ]


def followed_amplitudes(lines: Streamlines, peaks: Array, grid: Grid) -> Array:
    """Per voxel, the mean amplitude of the peaks that the bundle's streamlines follow there."""
    voxels = flat_voxels(lines.points, grid)
    peaks = peaks.reshape(-1, *peaks.shape[3:]).take(voxels, axis=0)
    x, y, z = np.ascontiguousarray(peaks.T)
    amplitudes = np.sqrt(x * x + y * y + z * z)
    steps, last = lines.steps.copy(), (lines.starts + lines.counts - 1)[lines.counts > 1]
    steps[last] = steps[last - 1]  # an end has no step of its own
    agreeing = np.abs(x * steps[:, 0] + y * steps[:, 1] + z * steps[:, 2])
    nearest = (agreeing / np.maximum(amplitudes, 1e-9)).argmax(axis=0)
    followed = amplitudes[nearest, np.arange(len(voxels))] * (voxels >= 0)
    sums, counts = (
        np.bincount(np.maximum(voxels, 0), w, np.prod(grid.shape)) for w in (followed, None)
    )
    return (sums / np.maximum(counts, 1)).reshape(grid.shape)


def thinned(lines: Streamlines, most: int = _MOST_STREAMLINES) -> Streamlines:
    return lines.subset(np.arange(len(lines)) % (len(lines) // most + 1) == 0)
