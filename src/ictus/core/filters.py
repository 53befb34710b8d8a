"""Separable filters, threaded and vectorised: registration spends most of its time here."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ictus.core.image import Array, Image
from ictus.core.jit import Part, leaf, parallel, portion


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
    flat = volume.reshape(nx, ny * nz)
    flat_out = out.reshape(nx, ny * nz)
    reach_y, reach_z = len(taps_y) - 1, len(taps_z) - 1
    width = nz + 2 * reach_z
    size = ny * width
    for i in portion(part, nx):
        plane = np.empty(ny * nz, np.float32)
        _scale(plane, flat[i], taps_x[0])
        for t in range(1, len(taps_x)):
            _add_pair(plane, flat[max(i - t, 0)], flat[min(i + t, nx - 1)], taps_x[t])

        # With its edges repeated, the plane filters along y and z as one long row.
        padded = np.empty((ny + 2 * reach_y) * width, np.float32)
        for j in range(ny + 2 * reach_y):
            row = plane[min(max(j - reach_y, 0), ny - 1) * nz :]
            target = padded[j * width :]
            for k in range(reach_z):
                target[k] = row[0]
                target[reach_z + nz + k] = row[nz - 1]
            _scale(target[reach_z : reach_z + nz], row, np.float32(1))
        along_y = np.empty(size, np.float32)
        _filter_row(along_y, padded, taps_y, width)
        along_z = padded[: size - 2 * reach_z]
        _filter_row(along_z, along_y, taps_z, 1)
        for j in range(ny):
            _scale(flat_out[i, j * nz : (j + 1) * nz], along_z[j * width :], np.float32(1))


@leaf
def _filter_row(out: Array, padded: Array, taps: Array, stride: int) -> None:
    reach = len(taps) - 1
    _scale(out, padded[reach * stride :], taps[0])
    for t in range(1, reach + 1):
        _add_pair(out, padded[(reach - t) * stride :], padded[(reach + t) * stride :], taps[t])


@leaf
def _scale(out: Array, row: Array, factor: float) -> None:
    for n in range(len(out)):
        out[n] = factor * row[n]


@leaf
def _add_pair(out: Array, before: Array, after: Array, factor: float) -> None:
    for n in range(len(out)):
        out[n] += factor * (before[n] + after[n])
