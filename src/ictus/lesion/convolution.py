"""One layer of a network: a convolution, a bias, and zero for what is negative.

A layer's volumes are shaped (x, y, z, channels), within a margin of zeros. With NumPy's matrix
products a network takes twice as long, and with ONNX Runtime longer still.
"""

import numpy as np

from ictus.core.image import Array
from ictus.core.jit import leaf
from ictus.core.lanes import LANES, add_scaled, load, positive, store

_TILE = 6  # voxels summed at once: their sums fit the registers of AVX2 and of NEON


def in_margin(values: Array) -> Array:
    volume = _zeros(values.shape[:3], values.shape[3])
    interior(volume)[...] = values
    return volume


def interior(volume: Array) -> Array:
    return volume[1:-1, 1:-1, 1:-_TILE]


def _zeros(shape: tuple[int, ...], channels: int) -> Array:
    return np.zeros((shape[0] + 2, shape[1] + 2, shape[2] + 1 + _TILE, channels), np.float32)


def layer(volume: Array, kernel: Array, bias: Array, wanted: Array | None = None) -> Array:
    """`kernel` is shaped (x, y, z, in, out). Voxels that are not `wanted` may see only zeros.

    Channels of zeros fill the result up to a multiple of sixteen.
    """
    shape, size, spare = interior(volume).shape[:3], len(kernel), -len(bias) % LANES
    kernel = np.pad(kernel, [*[(0, 0)] * 3, (0, volume.shape[3] - kernel.shape[3]), (0, spare)])
    groups = np.moveaxis(kernel.reshape(size, size, -1, (len(bias) + spare) // LANES, LANES), 3, 0)
    groups = groups.reshape(*groups.shape[:3], -1)
    wanted = np.ones(shape, bool) if wanted is None else wanted
    starts = wanted.argmax(axis=2)
    ends = (shape[2] - wanted[..., ::-1].argmax(axis=2)) * wanted.any(axis=2)
    out = _zeros(shape, len(bias) + spare)
    weights = (
        np.ascontiguousarray(part, np.float32) for part in (groups, np.pad(bias, (0, spare)))
    )
    _rows(volume, *weights, np.stack([starts, ends], axis=-1), out)
    return out


@leaf
def _rows(volume: Array, groups: Array, bias: Array, spans: Array, out: Array) -> None:
    size, length = groups.shape[1], out.shape[2] - 1 - _TILE
    corner, channels = 1 - size // 2, volume.shape[3]
    for x, group, y in np.ndindex(len(spans), len(groups), spans.shape[1]):
        row, own = out[x + 1, y + 1, 1 : length + 1].reshape(-1), group * LANES
        for z in range(0, length, _TILE):
            a = b = c = d = e = f = load(bias, own)
            taps = size if spans[x, y, 0] - _TILE < z < spans[x, y, 1] else 0
            for i in range(taps):
                for j in range(taps):
                    # Along z, the channels of neighbouring voxels follow one another.
                    near = volume[x + corner + i, y + corner + j, z + corner :]
                    kernel = groups[group, i, j]
                    for n in range(size * channels):
                        weights = load(kernel, n * LANES)
                        a = add_scaled(a, near[0, n], weights)
                        b = add_scaled(b, near[1, n], weights)
                        c = add_scaled(c, near[2, n], weights)
                        d = add_scaled(d, near[3, n], weights)
                        e = add_scaled(e, near[4, n], weights)
                        f = add_scaled(f, near[5, n], weights)
            for n, sums in enumerate((a, b, c, d, e, f)):
                store(row, (z + n) * out.shape[3] + own, positive(sums))
