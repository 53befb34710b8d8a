"""A small 3D U-Net (Ronneberger 2015), run with NumPy's matrix products."""

from collections.abc import Mapping

import numpy as np

from ictus.core.image import Array

_ROWS = 4096  # voxels per product: few enough to stay in cache


def predict(weights: Mapping[str, Array], features: Array) -> Array:
    """The probability of lesion, from features shaped (channels, x, y, z)."""
    shape = features.shape[1:]
    volume = np.pad(np.moveaxis(features, 0, -1), [*[(0, -n % 4) for n in shape], (0, 0)])

    def run(x: Array, *layers: str) -> Array:
        for layer in layers:
            x = _convolve(x, weights[f"{layer}_kernel"])
            x += weights[f"{layer}_bias"]
            np.maximum(x, 0, out=x)
        return x

    fine = run(volume, "in1", "in2")
    middle = run(_halve(fine), "mid1", "mid2")
    middle += _double(run(_halve(middle), "low1", "low2", "low3"))
    fine += _double(run(middle, "mid3", "mid4"))
    logit = _convolve(run(fine, "out1"), weights["logit_kernel"])[..., 0] + weights["logit_bias"]
    return 1 / (1 + np.exp(-np.clip(logit[: shape[0], : shape[1], : shape[2]], -30, 30)))


def _convolve(volume: Array, kernel: Array) -> Array:
    """In the padded, flattened volume each tap is a fixed offset, so it is one matrix product."""
    if kernel.shape[0] == 1:
        return volume @ kernel[0, 0, 0]
    nx, ny, nz, channels = volume.shape
    flat = np.pad(volume, [(1, 2), (1, 1), (1, 1), (0, 0)]).reshape(-1, channels)
    row, plane = nz + 2, (ny + 2) * (nz + 2)
    taps = kernel.reshape(3, 3, 3 * channels, -1)
    out = np.zeros((nx * plane, kernel.shape[-1]), np.float32)
    for start in range(0, len(out), _ROWS):
        part = out[start : start + _ROWS]
        count = len(part) + 2 * row
        for i in range(3):
            first = start + i * plane
            along_z = np.hstack([flat[first + k : first + k + count] for k in range(3)])
            for j in range(3):
                part += along_z[j * row : j * row + len(part)] @ taps[i, j]
    return out.reshape(nx, ny + 2, nz + 2, -1)[:, :ny, :nz]


def _halve(volume: Array) -> Array:
    volume = np.maximum(volume[::2], volume[1::2])
    volume = np.maximum(volume[:, ::2], volume[:, 1::2])
    return np.maximum(volume[:, :, ::2], volume[:, :, 1::2])


def _double(volume: Array) -> Array:
    return volume.repeat(2, 2).repeat(2, 1).repeat(2, 0)
