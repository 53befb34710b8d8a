"""The peaks of orientation distributions: maxima on a mesh, refined by a local parabola."""

from functools import cache

import numpy as np

from ictus.core.image import Array
from ictus.core.jit import serial
from ictus.core.runtime import in_chunks
from ictus.core.series import spread_directions
from ictus.tracts.harmonics import harmonics, order_of

PEAKS = 3
_DIRECTIONS, _NEIGHBOURS = 500, 9
_LANES = 128  # voxels at a time, which stay in cache
_LEAST_SHARE = 0.1
_LEAST_ANGLE = np.cos(np.radians(20))


def find_peaks(coefficients: Array) -> Array:
    """Shaped (voxel, peak, xyz), largest first, as long as their amplitude; zero if absent."""
    directions, neighbours, frames, fitters = _mesh()
    basis = harmonics(directions, order_of(coefficients.shape[1]) or 0).astype(np.float32)

    def search(rows: Array) -> Array:
        amplitudes = basis @ rows.astype(np.float32, copy=False).T
        return _peaks(amplitudes, *_maxima(amplitudes, neighbours), neighbours, frames, fitters)

    def in_lanes(rows: Array) -> Array:
        return np.concatenate(
            [search(part) for part in np.array_split(rows, len(rows) // _LANES + 1)]
        )

    return in_chunks(in_lanes, coefficients)


def frames_of(directions: Array) -> Array:
    """For each direction: itself, and two more that complete the axes."""
    first = np.cross(directions, np.eye(3)[np.abs(directions).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([directions, first, np.cross(directions, first)], axis=1)


@cache
def _mesh() -> tuple[Array, Array, Array, Array]:
    directions = spread_directions(_DIRECTIONS)
    neighbours = np.ascontiguousarray(
        np.argsort(-np.abs(directions @ directions.T), axis=1)[:, :_NEIGHBOURS]
    )
    frames = frames_of(directions)
    along, u, v = np.einsum("dak,dnk->adn", frames, directions[neighbours])
    u, v = u / along, v / along
    return (
        directions,
        neighbours,
        frames,
        np.linalg.pinv(np.stack([np.ones_like(u), u, v, u * u, u * v, v * v], axis=-1)),
    )


@serial
def _maxima(amplitudes: Array, neighbours: Array) -> tuple[Array, Array]:
    """Per voxel (a column): the directions that top their neighbours, highest first, and how many."""
    voxels = amplitudes.shape[1]
    found, counts = np.empty((voxels, _DIRECTIONS // 4), np.int16), np.zeros(voxels, np.int64)
    floor, rival = np.zeros(voxels, np.float32), np.empty(voxels, np.float32)
    for d in range(_DIRECTIONS):
        for v in range(voxels):
            floor[v] = max(floor[v], np.float32(_LEAST_SHARE) * amplitudes[d, v])
    for d in range(_DIRECTIONS):
        for v in range(voxels):
            rival[v] = floor[v]
        for n in range(1, _NEIGHBOURS):
            other = amplitudes[neighbours[d, n]]
            for v in range(voxels):
                rival[v] = max(rival[v], other[v])
        for v in range(voxels):
            if amplitudes[d, v] > rival[v] and counts[v] < found.shape[1]:
                slot = counts[v]
                while slot and amplitudes[found[v, slot - 1], v] < amplitudes[d, v]:
                    found[v, slot] = found[v, slot - 1]
                    slot -= 1
                found[v, slot] = d
                counts[v] += 1
    return found, counts


@serial
def _peaks(
    amplitudes: Array, found: Array, counts: Array, neighbours: Array, frames: Array, fitters: Array
) -> Array:
    out = np.zeros((len(found), PEAKS, 3), np.float32)
    c, peak = np.empty(6), np.empty(3)
    for row in range(len(found)):
        kept, ceiling = 0, 1e30
        for rank in range(counts[row]):
            d = found[row, rank]
            for k in range(6):
                c[k] = 0
                for n in range(_NEIGHBOURS):
                    c[k] += fitters[d, k, n] * amplitudes[neighbours[d, n], row]
            curvature = max(4 * c[3] * c[5] - c[4] ** 2, 1e-30)
            u = min(max((c[4] * c[2] - 2 * c[5] * c[1]) / curvature, -0.1), 0.1)
            v = min(max((c[4] * c[1] - 2 * c[3] * c[2]) / curvature, -0.1), 0.1)
            height = min(
                max(
                    c[0] + u * (c[1] + c[3] * u + c[4] * v) + v * (c[2] + c[5] * v),
                    amplitudes[d, row],
                ),
                ceiling,
            )
            for k in range(3):
                peak[k] = (frames[d, 0, k] + u * frames[d, 1, k] + v * frames[d, 2, k]) / np.sqrt(
                    1 + u * u + v * v
                )
            distinct = True
            for other in range(kept):
                x, y, z = out[row, other, 0], out[row, other, 1], out[row, other, 2]
                cosine = x * peak[0] + y * peak[1] + z * peak[2]
                distinct &= cosine**2 < _LEAST_ANGLE**2 * (x * x + y * y + z * z)
            if distinct:
                for k in range(3):
                    out[row, kept, k] = height * peak[k]
                kept, ceiling = kept + 1, height
                if kept == PEAKS:
                    break
    return out
