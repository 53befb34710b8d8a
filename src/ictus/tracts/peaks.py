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
_LEAST_SHARE = 0.1
_LEAST_ANGLE = np.cos(np.radians(20))


def find_peaks(coefficients: Array) -> Array:
    """Shaped (voxel, peak, xyz), largest first, as long as their amplitude; zero if absent."""
    directions, neighbours, frames, fitters = _mesh()
    basis = harmonics(directions, order_of(coefficients.shape[1]) or 0).T.astype(np.float32)
    return in_chunks(
        lambda rows: _peaks(rows.astype(np.float32) @ basis, neighbours, frames, fitters),
        coefficients,
        size=512,
    )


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
def _peaks(amplitudes: Array, neighbours: Array, frames: Array, fitters: Array) -> Array:
    out = np.zeros((len(amplitudes), PEAKS, 3), np.float32)
    found, c, peak = np.empty(_DIRECTIONS, np.int64), np.empty(6), np.empty(3)
    for row in range(len(amplitudes)):
        values, count = amplitudes[row], 0
        floor = max(_LEAST_SHARE * values.max(), 0.0)
        for d in range(_DIRECTIONS):
            if values[d] > floor:
                n = 1
                while n < _NEIGHBOURS and values[d] > values[neighbours[d, n]]:
                    n += 1
                if n == _NEIGHBOURS:
                    slot = count
                    while slot and values[found[slot - 1]] < values[d]:
                        found[slot] = found[slot - 1]
                        slot -= 1
                    found[slot] = d
                    count += 1
        kept, ceiling = 0, 1e30
        for d in found[:count]:
            for k in range(6):
                c[k] = 0
                for n in range(_NEIGHBOURS):
                    c[k] += fitters[d, k, n] * values[neighbours[d, n]]
            curvature = max(4 * c[3] * c[5] - c[4] ** 2, 1e-30)
            u = min(max((c[4] * c[2] - 2 * c[5] * c[1]) / curvature, -0.1), 0.1)
            v = min(max((c[4] * c[1] - 2 * c[3] * c[2]) / curvature, -0.1), 0.1)
            height = min(
                max(c[0] + u * (c[1] + c[3] * u + c[4] * v) + v * (c[2] + c[5] * v), values[d]),
                ceiling,
            )
            for k in range(3):
                peak[k] = (frames[d, 0, k] + u * frames[d, 1, k] + v * frames[d, 2, k]) / np.sqrt(
                    1 + u * u + v * v
                )
            distinct = kept < PEAKS
            for other in out[row, :kept]:
                cosine = other[0] * peak[0] + other[1] * peak[1] + other[2] * peak[2]
                distinct &= cosine**2 < _LEAST_ANGLE**2 * (
                    other[0] ** 2 + other[1] ** 2 + other[2] ** 2
                )
            if distinct:
                for k in range(3):
                    out[row, kept, k] = height * peak[k]
                kept, ceiling = kept + 1, height
    return out
