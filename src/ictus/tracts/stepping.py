"""One step of a streamline, along peaks or through an FOD.

Positions are in voxels and directions in world axes. `index` gives each voxel's row of the
model, and row 0 is empty. Each streamline has a random state of its own.
"""

from functools import cache

import numpy as np

from ictus.core.image import Array
from ictus.core.interpolate import cell
from ictus.core.jit import leaf
from ictus.tracts.harmonics import harmonics

Vector = tuple[float, float, float]
_FACE = 48  # cells along each face of the cube that indexes directions
_CANDIDATES = 14


@leaf
def uniform(state: Array) -> float:
    """SplitMix64."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    z = state[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((z ^ (z >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@leaf
def unit(x: float, y: float, z: float) -> Vector:
    scale = 1 / np.sqrt(x * x + y * y + z * z + 1e-30)
    return x * scale, y * scale, z * scale


@leaf
def moved(p: Vector, d: Vector, share: float, to_step: Array) -> Vector:
    return (
        p[0] + share * (to_step[0, 0] * d[0] + to_step[0, 1] * d[1] + to_step[0, 2] * d[2]),
        p[1] + share * (to_step[1, 0] * d[0] + to_step[1, 1] * d[1] + to_step[1, 2] * d[2]),
        p[2] + share * (to_step[2, 0] * d[0] + to_step[2, 1] * d[1] + to_step[2, 2] * d[2]),
    )


@leaf
def _corners(index: Array, p: Vector) -> tuple[tuple, tuple]:
    i0, i1, u = cell(p[0], index.shape[0])
    j0, j1, v = cell(p[1], index.shape[1])
    k0, k1, w = cell(p[2], index.shape[2])
    d = u * v
    a, b, c = np.float32(1) - u - v + d, v - d, u - d
    rows = (
        index[i0, j0, k0], index[i0, j0, k1], index[i0, j1, k0], index[i0, j1, k1],
        index[i1, j0, k0], index[i1, j0, k1], index[i1, j1, k0], index[i1, j1, k1],
    )  # fmt: skip
    return rows, (a - a * w, a * w, b - b * w, b * w, c - c * w, c * w, d - d * w, d * w)


@leaf
def along_peaks(
    peaks: Array, index: Array, p: Vector, d: Vector, least_cosine: float
) -> tuple[Vector, float]:
    """The blend of the eight neighbours' peaks nearest to `d`, and their blended amplitude.

    A row of `peaks` holds, per peak, a unit vector and its amplitude.
    """
    rows, weights = _corners(index, p)
    x = y = z = amplitude = 0.0
    for corner in range(8):
        row, best, chosen = rows[corner], least_cosine, -1
        sign = 1.0
        for n in range(0, peaks.shape[1], 4):
            cosine = peaks[row, n] * d[0] + peaks[row, n + 1] * d[1] + peaks[row, n + 2] * d[2]
            if abs(cosine) > best:
                best, chosen, sign = abs(cosine), n, 1.0 if cosine > 0 else -1.0
        if chosen >= 0:
            weight = sign * weights[corner] * best**8  # a crossing fibre must not bend this one
            x, y, z = (
                x + weight * peaks[row, chosen],
                y + weight * peaks[row, chosen + 1],
                z + weight * peaks[row, chosen + 2],
            )
            amplitude += weights[corner] * peaks[row, chosen + 3]
    return unit(x, y, z), amplitude


@leaf
def drawn_peak(peaks: Array, row: int, d: Vector, state: Array) -> Vector:
    """One of a voxel's peaks, by amplitude and on the side of `d`; `d` itself if there is none."""
    total, chosen = 0.0, d
    for n in range(0, peaks.shape[1], 4):
        cosine = peaks[row, n] * d[0] + peaks[row, n + 1] * d[1] + peaks[row, n + 2] * d[2]
        if peaks[row, n + 3] > 0:
            total += peaks[row, n + 3]
            if uniform(state) * total <= peaks[row, n + 3]:
                sign = 1.0 if cosine >= 0 else -1.0
                chosen = (sign * peaks[row, n], sign * peaks[row, n + 1], sign * peaks[row, n + 2])
    return chosen


@cache
def direction_table(order: int) -> Array:
    """The harmonics at the centre of each cell of three faces of a cube: one degree apart or so."""
    u, v = np.meshgrid(*[(np.arange(_FACE) + 0.5) / _FACE * 2 - 1] * 2, indexing="ij")
    face = np.stack([np.ones_like(u), u, v], axis=-1).reshape(-1, 3)
    directions = np.vstack([np.roll(face, axis, axis=1) for axis in range(3)])
    return np.ascontiguousarray(
        harmonics(directions / np.linalg.norm(directions, axis=1, keepdims=True), order), np.float32
    )


@leaf
def _table_row(d: Vector) -> int:
    x, y, z = d
    if abs(x) >= abs(y) and abs(x) >= abs(z):
        face, u, v = 0, y / x, z / x
    elif abs(y) >= abs(z):
        face, u, v = 1, z / y, x / y
    else:
        face, u, v = 2, x / z, y / z
    half = 0.4999 * _FACE
    return (face * _FACE + int((u + 1) * half)) * _FACE + int((v + 1) * half)


@leaf
def amplitude_at(fod: Array, index: Array, table: Array, p: Vector, d: Vector) -> float:
    (r0, r1, r2, r3, r4, r5, r6, r7), (w0, w1, w2, w3, w4, w5, w6, w7) = _corners(index, p)
    row, total = _table_row(d), np.float32(0)
    for k in range(fod.shape[1]):
        low = w0 * fod[r0, k] + w1 * fod[r1, k] + w2 * fod[r2, k] + w3 * fod[r3, k]
        total += table[row, k] * (
            low + w4 * fod[r4, k] + w5 * fod[r5, k] + w6 * fod[r6, k] + w7 * fod[r7, k]
        )
    return total  # type: ignore[return-value]


@leaf
def drawn_arc(
    fod: Array,
    index: Array,
    table: Array,
    p: Vector,
    d: Vector,
    to_step: Array,
    least_cosine: float,
    cutoff: float,
    state: Array,
) -> tuple[Vector, Vector, bool]:
    """A second-order step (Tournier 2010): an arc, drawn by the FOD's amplitudes along it.

    Arcs cover the cone evenly, and one is chosen by weight. Returns its chord and end direction.
    """
    a = unit(d[1], -d[0], 0.0) if abs(d[2]) < 0.9 else unit(0.0, d[2], -d[1])
    b = (d[1] * a[2] - d[2] * a[1], d[2] * a[0] - d[0] * a[2], d[0] * a[1] - d[1] * a[0])
    total, chord, end = 0.0, d, d
    for _ in range(3):
        turn, offset = 2 * np.pi * uniform(state), uniform(state)
        c, s = np.cos(turn), np.sin(turn)
        for n in range(_CANDIDATES):
            c, s = -0.737369 * c - 0.675490 * s, 0.675490 * c - 0.737369 * s  # the golden angle
            along = 1 - (1 - least_cosine) * (n + offset) / _CANDIDATES
            across = np.sqrt(1 - along * along)
            e = (
                along * d[0] + across * (c * a[0] + s * b[0]),
                along * d[1] + across * (c * a[1] + s * b[1]),
                along * d[2] + across * (c * a[2] + s * b[2]),
            )
            m = unit(d[0] + e[0], d[1] + e[1], d[2] + e[2])
            last = amplitude_at(fod, index, table, moved(p, m, 1.0, to_step), e)
            if last < cutoff:
                continue
            middle = amplitude_at(
                fod,
                index,
                table,
                moved(p, (d[0] + m[0], d[1] + m[1], d[2] + m[2]), 0.25, to_step),
                m,
            )
            if middle >= cutoff:
                # Sharper than the FOD, which its low order has blurred; and fibres seldom bend.
                weight = (middle * last) ** 2 * along**24
                total += weight
                if uniform(state) * total <= weight:
                    chord, end = m, e
        if total > 0:
            break
    return chord, end, total > 0
