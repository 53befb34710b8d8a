"""Separable filters, threaded and vectorised: registration spends most of its time here."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ictus.core.image import Array, Image
from ictus.core.jit import Part, inner, parallel, portion
from ictus.core.lanes import LANES, Lanes, filled, load, load_whole, store


@lru_cache(256)
def gaussian_taps(sigma: float) -> Array:
    """One side of a Gaussian that sums to one, centre first. `sigma` is in voxels."""
    offsets = np.arange(int(2.5 * sigma + 0.5) + 1)
    taps = np.exp(-0.5 * (offsets / max(sigma, 1e-3)) ** 2)
    return (taps / (2 * taps.sum() - taps[0])).astype(np.float32)


def blur(volume: Array, sigma: ArrayLike) -> Array:
    """Gaussian blur with `sigma` in voxels; the edge voxels continue outwards."""
    volume = np.ascontiguousarray(volume, np.float32)
    taps = [gaussian_taps(s) for s in (np.asarray(sigma, float) * np.ones(3)).tolist()]
    out = np.empty_like(volume)
    convolve(volume, *taps, out)
    return out


def smooth(image: Image, sigma_mm: ArrayLike) -> Image:
    return image.with_data(blur(image.data, np.asarray(sigma_mm) / image.grid.spacing))


def blur_within(volume: Array, weight: Array, sigma: ArrayLike) -> Array:
    """The local weighted mean: what has no weight does not leak in."""
    return blur(volume * weight, sigma) / np.maximum(blur(weight, sigma), 1e-6)


def robust_spread(values: Array) -> float:
    """The standard deviation that the median absolute deviation implies."""
    return float(1.4826 * np.median(np.abs(values - np.median(values))))


@parallel
def convolve(
    part: Part, volume: Array, taps_x: Array, taps_y: Array, taps_z: Array, out: Array
) -> None:
    """Symmetric filter along each axis, four planes at a time so that they stay in cache."""
    nx, ny, nz = volume.shape
    planes = np.empty((4, ny * nz), np.float32)
    rows = np.zeros((ny + 3, nz + 2 * len(taps_z) + 2 * LANES), np.float32)
    flat = volume.reshape(-1)
    for four in portion(part, -(-nx // 4)):
        _along_x(flat, 4 * four, nx, taps_x, planes)
        for i in range(4 * four, min(4 * four + 4, nx)):
            _along_y(planes[i % 4], ny, nz, taps_y, len(taps_z) - 1, rows)
            _along_z(rows, taps_z, out[i])


@inner
def _along_x(flat: Array, first: int, nx: int, taps: Array, planes: Array) -> None:
    for n in range(0, planes.shape[1], LANES):
        sums = _four_across(flat, n, planes.shape[1], first, nx - 1, taps)
        for m in range(4):
            store(planes[m], n, sums[m])


@inner
def _along_y(plane: Array, ny: int, nz: int, taps: Array, margin: int, rows: Array) -> None:
    """Each row's ends are repeated through the margin."""
    for j in range(0, ny, 4):
        for k in range(0, nz, LANES):
            sums = _four_across(plane, k, nz, j, ny - 1, taps)
            for m in range(4):
                store(rows[j + m], margin + k, sums[m])
    for j in range(ny):
        row = rows[j]
        first, last = filled(row[margin]), filled(row[margin + nz - 1])
        for k in range(0, margin, LANES):
            store(row[:margin], k, first)
            store(row, margin + nz + k, last)


@inner
def _along_z(rows: Array, taps: Array, out: Array) -> None:
    ny, nz = out.shape
    reach = len(taps) - 1
    for j in range(0, ny, 2):
        one, other = rows[j], rows[j + 1]
        for k in range(reach, reach + nz, LANES):
            a, b = taps[0] * load_whole(one, k), taps[0] * load_whole(other, k)
            for t in range(1, len(taps)):
                a += taps[t] * (load_whole(one, k - t) + load_whole(one, k + t))
                b += taps[t] * (load_whole(other, k - t) + load_whole(other, k + t))
            store(out[j], k - reach, a)
            if j + 1 < ny:
                store(out[j + 1], k - reach, b)


@inner
def _four_across(
    flat: Array, start: int, stride: int, first: int, last: int, taps: Array
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Four neighbouring rows from the `first`, filtered across rows. They share what is loaded."""
    d0 = u0 = load(flat, start + first * stride)
    d1 = u1 = load(flat, start + min(first + 1, last) * stride)
    d2 = u2 = load(flat, start + min(first + 2, last) * stride)
    d3 = u3 = load(flat, start + min(first + 3, last) * stride)
    a, b, c, d = taps[0] * d0, taps[0] * d1, taps[0] * d2, taps[0] * d3
    for t in range(1, len(taps)):
        d0, d1, d2, d3 = load(flat, start + max(first - t, 0) * stride), d0, d1, d2
        u0, u1, u2, u3 = u1, u2, u3, load(flat, start + min(first + 3 + t, last) * stride)
        a, b = a + taps[t] * (d0 + u0), b + taps[t] * (d1 + u1)
        c, d = c + taps[t] * (d2 + u2), d + taps[t] * (d3 + u3)
    return a, b, c, d
