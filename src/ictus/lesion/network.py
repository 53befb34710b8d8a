"""A small 3D U-Net (Ronneberger 2015)."""

from collections.abc import Mapping

import numpy as np

from ictus.core.image import Array
from ictus.core.morphology import dilate
from ictus.lesion.convolution import in_margin, interior, layer, whole_blocks, zeros_in_margin


def predict(weights: Mapping[str, Array], features: Array) -> Array:
    """The probability of lesion, from features shaped (channels, x, y, z); zero where all are zero."""
    shape, known = features.shape[1:], features[: weights["in1_kernel"].shape[3]]
    padding = [(0, -n % 8) for n in shape]
    brain = np.pad(known.any(axis=0), padding)
    # Beyond this, the first layer sees only zeros, and the last ones do not reach the brain.
    near = _grown(whole_blocks(brain))

    def run(x: Array, *names: str, wanted: Array | None = None) -> Array:
        """Weights of format 1 lack some layers, and those of format 2 lack others."""
        for name in names:
            if f"{name}_kernel" in weights:
                x = layer(x, weights[f"{name}_kernel"], weights[f"{name}_bias"], wanted)
        return x

    def pooled(x: Array) -> Array:
        return in_margin(_halve(interior(x)))

    volume = zeros_in_margin(brain.shape, len(known))
    for x in range(shape[0]):  # a plane is turned within the cache
        interior(volume)[x, : shape[1], : shape[2]] = np.moveaxis(known[:, x], 0, -1)
    fine = run(run(volume, "in1", wanted=near), "in2")
    middle = run(pooled(fine), "mid1", "mid2")
    low = run(pooled(middle), "low1", "low2")
    if "deep1_kernel" in weights:
        _add_doubled(low, run(pooled(low), "deep1", "deep2", "deep3"))
    _add_doubled(middle, run(low, "low4", "low3"))
    _add_doubled(fine, run(middle, "mid3", "mid4", wanted=_halve(near)))
    last = run(fine, "out1", "out2", wanted=brain)
    kernel, bias = (weights[f"logit_{part}"].astype(np.float32) for part in ("kernel", "bias"))
    if len(kernel) == 1:
        logit = interior(last)[..., : kernel.size] @ kernel.ravel() + bias
    else:  # A layer keeps only what is positive, so the logit is made of two parts.
        parts = interior(layer(last, kernel * [1, -1], bias * [1, -1], brain))
        logit = parts[..., 0] - parts[..., 1]
    probability = brain / (1 + np.exp(-np.clip(logit, -30, 30)))
    return probability[: shape[0], : shape[1], : shape[2]]


def _grown(mask: Array) -> Array:
    return dilate(mask, 1.8, np.ones(3))


def _halve(volume: Array) -> Array:
    volume = np.maximum(volume[::2], volume[1::2])
    volume = np.maximum(volume[:, ::2], volume[:, 1::2])
    return np.maximum(volume[:, :, ::2], volume[:, :, 1::2])


def _add_doubled(fine: Array, coarse: Array) -> None:
    rows = interior(coarse).repeat(2, 2)
    for x, y in np.ndindex(2, 2):
        interior(fine)[x::2, y::2] += rows
