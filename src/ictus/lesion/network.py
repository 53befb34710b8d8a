"""A small 3D U-Net (Ronneberger 2015), run with NumPy's matrix products."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ictus.core.image import Array

_VOXELS = 1024  # per product: few enough to stay in cache


def predict(weights: Mapping[str, Array], features: Array) -> Array:
    """The probability of lesion, from features shaped (channels, x, y, z)."""
    shape = features.shape[1:]
    known = features[: weights["in1_kernel"].shape[3]]
    volume = np.pad(np.moveaxis(known, 0, -1), [*[(0, -n % 8) for n in shape], (0, 0)])

    def run(x: Array, *layers: str) -> Array:
        """Weights of format 1 lack some layers, and those of format 2 lack others."""
        for layer in layers:
            if f"{layer}_kernel" in weights:
                x = _convolve(x, weights[f"{layer}_kernel"])
                x += weights[f"{layer}_bias"]
                np.maximum(x, 0, out=x)
        return x

    fine = run(volume, "in1", "in2")
    middle = run(_halve(fine), "mid1", "mid2")
    low = run(_halve(middle), "low1", "low2")
    if "deep1_kernel" in weights:
        low += _double(run(_halve(low), "deep1", "deep2", "deep3"))
    middle += _double(run(low, "low4", "low3"))
    fine += _double(run(middle, "mid3", "mid4"))
    logit = _convolve(run(fine, "out1", "out2"), weights["logit_kernel"])[..., 0]
    logit += weights["logit_bias"]
    return 1 / (1 + np.exp(-np.clip(logit[: shape[0], : shape[1], : shape[2]], -30, 30)))


def _convolve(volume: Array, kernel: Array) -> Array:
    """One product gives what a plane adds to itself and to the planes on either side."""
    nx, ny, nz, channels = volume.shape
    if kernel.shape[0] == 1:
        return (volume.reshape(-1, channels) @ kernel[0, 0, 0]).reshape(nx, ny, nz, -1)
    padded = np.pad(volume, [(0, 0), (1, 1), (1, 1), (0, 0)]).reshape(nx, ny + 2, -1)
    windows = sliding_window_view(padded, (3, 3 * channels), (1, 2))[:, :, ::channels]  # type: ignore[call-overload]
    taps = np.moveaxis(kernel[::-1], 0, 3).reshape(9 * channels, -1)
    out, rows = np.zeros((nx + 2, ny, nz, kernel.shape[-1]), np.float32), max(_VOXELS // nz, 1)
    for y, x in product(range(0, ny, rows), range(nx)):
        sums = windows[x, y : y + rows].reshape(-1, 9 * channels) @ taps
        out[x : x + 3, y : y + rows] += np.moveaxis(sums.reshape(-1, nz, 3, out.shape[-1]), 2, 0)
    return out[1:-1]


def _halve(volume: Array) -> Array:
    volume = np.maximum(volume[::2], volume[1::2])
    volume = np.maximum(volume[:, ::2], volume[:, 1::2])
    return np.maximum(volume[:, :, ::2], volume[:, :, 1::2])


def _double(volume: Array) -> Array:
    return volume.repeat(2, 2).repeat(2, 1).repeat(2, 0)
