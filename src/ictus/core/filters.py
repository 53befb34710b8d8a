"""Separable filters, threaded and vectorised: registration spends most of its time here."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ictus.core.image import Array, Image
from ictus.core.jit import Part, inner, parallel, portion
from ictus.core.lanes import LANES, add, add_scaled, load, store, zeros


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
    """Symmetric filter along each axis, one plane at a time so that it stays in cache."""
    nx, ny, nz = volume.shape
    flat, flat_out = volume.reshape(-1), out.reshape(-1)
    reach = len(taps_z) - 1
    width = nz + 2 * reach
    plane = np.empty(ny * nz, np.float32)
    rows = np.empty(ny * width, np.float32)
    for i in portion(part, nx):
        _filter(plane, flat, i * ny * nz, ny * nz, taps_x, i, nx - 1 - i)
        for j in range(ny):
            row = rows[j * width : (j + 1) * width]
            _filter(row[reach : reach + nz], plane, j * nz, nz, taps_y, j, ny - 1 - j)
        for j in range(ny):
            row = rows[j * width : (j + 1) * width]
            for k in range(reach):
                row[k], row[reach + nz + k] = row[reach], row[reach + nz - 1]
        for j in range(ny):
            target = flat_out[(i * ny + j) * nz : (i * ny + j + 1) * nz]
            _filter(target, rows, j * width + reach, np.intp(1), taps_z, reach, reach)


@inner
def _filter(
    out: Array, source: Array, start: int, stride: int, taps: Array, before: int, after: int
) -> None:
    """`source` holds so many neighbours `before` and `after`; the last of them stand for the rest."""
    for n in range(0, len(out), 2 * LANES):
        here, on = start + n, start + n + LANES
        first = add_scaled(zeros(), taps[0], load(source, here))
        second = add_scaled(zeros(), taps[0], load(source, on))
        for t in range(1, len(taps)):
            down, up = min(t, before) * stride, min(t, after) * stride
            pair = add(load(source, here - down), load(source, here + up))
            first = add_scaled(first, taps[t], pair)
            pair = add(load(source, on - down), load(source, on + up))
            second = add_scaled(second, taps[t], pair)
        store(out, n, first)
        store(out, n + LANES, second)
