"""Marchenko-Pastur PCA denoising (Veraart 2016, Cordero-Grande 2019), and the Rician bias.

Patches overlap and are averaged, which needs far fewer of them than one per voxel, and errs less.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import i0e, i1e

from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.runtime import announce, in_threads

FEWEST_VOLUMES = 7


@dataclass(frozen=True, eq=False)
class Denoised:
    """`noise` is the standard deviation per voxel; `rank` the number of components kept."""

    data: Array
    noise: Array
    rank: Array


def denoise(image: Image) -> Denoised:
    announce("Denoising")
    data, shape = image.data, image.grid.shape
    volumes = data.shape[3] if data.ndim == 4 else 1
    if min(volumes, np.prod(shape)) < FEWEST_VOLUMES:
        raise InputError(
            image.name, f"holds {volumes} volume(s)", f"Denoising needs {FEWEST_VOLUMES} or more"
        )
    patch = _patch_shape(shape, image.grid.spacing, volumes)
    xs, ys, zs = (
        np.unique(np.append(np.arange(0, n - p, max(round(0.65 * p), 1)), n - p))
        for n, p in zip(shape, patch, strict=True)
    )
    windows = np.moveaxis(sliding_window_view(data, patch, (0, 1, 2)), 3, -1)  # type: ignore[call-overload]
    taper = np.einsum("i,j,k->ijk", *(np.hanning(p + 4)[2:-2] for p in patch)).astype(np.float32)

    def row_of_patches(corner: tuple[int, int]) -> Array:
        blocks = windows[*corner, zs].reshape(len(zs), -1, volumes)
        cleaned, variance, rank = _denoise_patches(blocks)
        weight = taper / (1 + rank[:, None, None, None]).astype(np.float32)
        weighted = np.empty((len(zs), *patch, volumes + 3), np.float32)
        weighted[..., :volumes] = cleaned.reshape(len(zs), *patch, volumes)
        weighted[..., volumes:] = np.column_stack([variance, rank, np.ones(len(zs))])[
            :, None, None, None
        ]
        weighted *= weight[..., None]
        column = np.zeros((*patch[:2], shape[2], volumes + 3), np.float32)
        for z, block in zip(zs, weighted, strict=True):
            column[:, :, z : z + patch[2]] += block
        return column

    corners = [(x, y) for x in xs for y in ys]
    sums = np.zeros((*shape, volumes + 3), np.float32)
    for (x, y), column in zip(corners, in_threads(row_of_patches, corners), strict=True):
        sums[x : x + patch[0], y : y + patch[1]] += column
    found = Denoised(np.empty(data.shape, np.float32), *np.empty((2, *shape), np.float32))

    def average(x: int) -> None:
        means = sums[x] / sums[x, ..., -1:] * data[x].any(axis=-1, keepdims=True)
        np.maximum(means[..., :volumes], 0, out=found.data[x])
        found.noise[x], found.rank[x] = np.sqrt(means[..., -3]), means[..., -2]

    list(in_threads(average, range(shape[0])))
    return found


def without_rician_bias(data: Array, noise: Array) -> Array:
    """The true amplitudes whose Rician means are the denoised values."""
    means, amplitudes = _rician_means()
    out = np.empty_like(data)

    def one_plane(x: int) -> None:
        sigma = np.maximum(noise[x], 1e-20)[..., None]
        bias = sigma * np.interp(data[x] / sigma, means, means - amplitudes, right=0)
        out[x] = np.maximum(data[x] - bias, 0)

    list(in_threads(one_plane, range(len(data))))
    return out


@cache
def _rician_means() -> tuple[Array, Array]:
    amplitudes = np.concatenate([np.linspace(0, 5, 60), np.geomspace(5.5, 200, 20)])
    half = amplitudes**2 / 4
    return np.sqrt(np.pi / 2) * ((1 + 2 * half) * i0e(half) + 2 * half * i1e(half)), amplitudes


def _patch_shape(shape: tuple[int, ...], spacing: Array, volumes: int) -> tuple[int, ...]:
    """Near a cube in mm, with at least 125 voxels, and more voxels than volumes."""
    patch = np.ones(3, int)
    while patch.prod() < max(125, 1.2 * volumes) and (patch < shape).any():
        patch[np.where(patch < shape, (patch + 2) * spacing, np.inf).argmin()] += 1
    return tuple(patch.tolist())


def _denoise_patches(blocks: Array) -> tuple[Array, Array, Array]:
    """Blocks are (patch, voxel, volume). Voxels that were masked to zero are not samples."""
    filled = blocks.any(axis=2, keepdims=True)
    count = np.maximum(filled.sum(axis=1), 2)
    mean = blocks.sum(axis=1, keepdims=True) / count[..., None].astype(np.float32)
    centred = (blocks - mean) * filled
    values, vectors = np.linalg.eigh(centred.transpose(0, 2, 1) @ centred)
    volumes = blocks.shape[2]
    short, long = np.minimum(count - 1, volumes), np.maximum(count - 1, volumes)
    values = np.maximum(values[:, ::-1], 0) * (np.arange(volumes) < short)
    # For each possible rank: the mean of what is left, and the variance that its spread implies.
    rank = np.arange(volumes)
    left = np.maximum(short - rank, 1)
    by_mean = np.cumsum(values[:, ::-1], axis=1, dtype=float)[:, ::-1] / (
        left * np.maximum(long - rank, 1)
    )
    smallest = np.take_along_axis(values, short - 1, axis=1)
    by_spread = (values - smallest) / (4 * np.sqrt(left * np.maximum(long - rank, 1)))
    chosen = (by_spread <= by_mean).argmax(axis=1)
    most = max(int(chosen.max()), 1)
    kept = vectors[:, :, ::-1][:, :, :most] * (np.arange(most) < chosen[:, None])[:, None, :]
    cleaned = (centred @ kept) @ np.ascontiguousarray(kept.transpose(0, 2, 1)) + mean
    return cleaned, by_mean[np.arange(len(blocks)), chosen], chosen
