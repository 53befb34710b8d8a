"""One layer of a network: a convolution, a bias, and zero for what is negative.

A layer's volumes are shaped (x, y, z, channels), within a margin of zeros. With NumPy's matrix
products a network takes several times as long, and with ONNX Runtime longer still.

Across x and y, a kernel of three is applied to blocks of 2 x 2 rows by Winograd's minimal filtering
(Lavin 2016), in 16 products for 36. Larger blocks would need fewer still, but round worse.
"""

import numpy as np

from ictus.core.image import Array
from ictus.core.jit import inner, leaf
from ictus.core.lanes import LANES, Lanes, filled, greater, load, load_whole, store

_TILE = 6  # voxels summed at once: their sums fit the registers of AVX2 and of NEON
_BLOCK = 2
_ALONG_ONE = np.array([[2, 0, 0], [1, 1, 1], [1, -1, 1], [0, 0, 2]], np.float32) / 2
_OF_KERNEL = np.kron(_ALONG_ONE, _ALONG_ONE)
_OF_ROWS = ((0, 2, -1), (1, 2, 1), (2, 1, -1), (1, 3, -1))  # two rows, and the second's sign


def in_margin(values: Array) -> Array:
    volume = zeros_in_margin(values.shape[:3], values.shape[3])
    interior(volume)[...] = values
    return volume


def interior(volume: Array) -> Array:
    return volume[1:-1, 1:-1, 1:-_TILE]


def zeros_in_margin(shape: tuple[int, ...], channels: int) -> Array:
    return np.zeros((shape[0] + 2, shape[1] + 2, shape[2] + 1 + _TILE, channels), np.float32)


def layer(volume: Array, kernel: Array, bias: Array, wanted: Array | None = None) -> Array:
    """`kernel` is shaped (x, y, z, in, out), of size 1 or 3. Voxels not `wanted` may see only zeros.

    Channels of zeros fill the result up to a multiple of sixteen.
    """
    shape, size, spare = interior(volume).shape[:3], len(kernel), -len(bias) % LANES
    kernel = np.pad(kernel, [*[(0, 0)] * 3, (0, volume.shape[3] - kernel.shape[3]), (0, spare)])
    bias = np.pad(bias, (0, spare)).astype(np.float32)
    kernel = kernel.reshape(size**2, -1, len(bias) // LANES, LANES).transpose(0, 2, 1, 3)
    groups: Array = np.ascontiguousarray(kernel, np.float32).reshape(size**2, -1)
    wanted = np.ones(shape, bool) if wanted is None else wanted
    out = zeros_in_margin(shape, len(bias))
    rows, out_rows = (own.reshape(*own.shape[:2], -1) for own in (volume, out))
    near, sums = (np.zeros((4, 4, own.shape[2]), np.float32) for own in (rows, out_rows))
    if size == 1:
        _by_rows(rows, groups[0], bias, _spans(wanted, 1), sums[0, 0], out_rows)
    else:
        groups = (_OF_KERNEL @ groups).reshape(4, 4, -1)
        _by_blocks(rows, groups, bias, _spans(wanted, _BLOCK), near, sums, out_rows)
    return out


def whole_blocks(mask: Array) -> Array:
    """With all voxels that are worked out, and so rounded, together with the mask's."""
    blocks = _any_in_blocks(mask, _BLOCK).repeat(_BLOCK, 0).repeat(_BLOCK, 1)
    return blocks[: mask.shape[0], : mask.shape[1]]


def _any_in_blocks(mask: Array, block: int) -> Array:
    mask = np.pad(mask, [(0, -n % block) for n in mask.shape[:2]] + [(0, 0)])
    nx, ny, nz = mask.shape
    return np.asarray(mask.reshape(nx // block, block, ny // block, block, nz).any(axis=(1, 3)))


def _spans(wanted: Array, block: int) -> Array:
    """Where along z the wanted voxels of each block of rows begin and end."""
    wanted = _any_in_blocks(wanted, block)
    ends = (wanted.shape[2] - wanted[..., ::-1].argmax(axis=2)) * wanted.any(axis=2)
    return np.stack([wanted.argmax(axis=2), ends], axis=-1)


@leaf
def _by_rows(
    volume: Array, groups: Array, bias: Array, spans: Array, sums: Array, out: Array
) -> None:
    made = len(bias)
    channels = len(groups) // made
    for x in range(len(spans)):
        for y in range(spans.shape[1]):
            start, end = spans[x, y, 0], spans[x, y, 1]
            source = volume[x + 1, y + 1, (start + 1) * channels :]
            _along_z(source, channels, groups, made, end - start, sums)
            _finish(sums, start, end, bias, out[x + 1, y + 1])


@leaf
def _by_blocks(
    volume: Array, groups: Array, bias: Array, spans: Array, near: Array, sums: Array, out: Array
) -> None:
    made, nx, ny = len(bias), len(volume) - 2, volume.shape[1] - 2
    channels = groups.shape[2] // (3 * made)
    for across in range(len(spans)):
        for along in range(spans.shape[1]):
            x, y = _BLOCK * across, _BLOCK * along
            start, end = spans[across, along, 0], spans[across, along, 1]
            if start < end:
                _transform(volume, x, y, start * channels, (end - start + 2) * channels, near)
            for i in range(4):
                for j in range(4):
                    _along_z(near[i, j], channels, groups[i, j], made, end - start, sums[i, j])
            _transform_back(sums, (end - start) * made)
            for i in range(min(_BLOCK, nx - x)):
                for j in range(min(_BLOCK, ny - y)):
                    _finish(sums[i, j], start, end, bias, out[x + i + 1, y + j + 1])


@inner
def _along_z(row: Array, channels: int, groups: Array, made: int, count: int, out: Array) -> None:
    """The channels of neighbouring voxels follow one another, so a kernel is one run of weights."""
    length = len(groups) // made
    for group in range(0, made, LANES):
        for z in range(0, count, _TILE):
            a = b = c = d = e = f = filled(0)
            for n in range(length):
                weights, here = load_whole(groups, group * length + n * LANES), z * channels + n
                a += row[np.uint64(here)] * weights
                b += row[np.uint64(here + channels)] * weights
                c += row[np.uint64(here + 2 * channels)] * weights
                d += row[np.uint64(here + 3 * channels)] * weights
                e += row[np.uint64(here + 4 * channels)] * weights
                f += row[np.uint64(here + 5 * channels)] * weights
            for n, own in enumerate((a, b, c, d, e, f)):
                store(out, (z + n) * made + group, own)


@inner
def _finish(sums: Array, start: int, end: int, bias: Array, row: Array) -> None:
    made = len(bias)
    for z in range(len(row) // made - 1 - _TILE):
        for n in range(0, made, LANES):
            value = load_whole(bias, n)
            if start <= z < end:
                value += load_whole(sums, (z - start) * made + n)
            store(row, (z + 1) * made + n, greater(value, 0.0))


@inner
def _transform(volume: Array, x: int, y: int, start: int, count: int, near: Array) -> None:
    """Of the 4 x 4 rows that a block sees. The margin's zeros stand for those beyond it."""
    last = min(y + 3, volume.shape[1] - 1)
    for i in range(4):
        first, second, sign = _OF_ROWS[i]
        one, other = volume[x + first], volume[min(x + second, len(volume) - 1)]
        for n in range(start, start + count, LANES):
            a = load(one[y], n) + sign * load(other[y], n)
            b = load(one[y + 1], n) + sign * load(other[y + 1], n)
            c = load(one[y + 2], n) + sign * load(other[y + 2], n)
            d = load(one[last], n) + sign * load(other[last], n)
            for j, value in enumerate((a - c, b + c, c - b, b - d)):
                store(near[i, j], n - start, value)


@inner
def _transform_back(sums: Array, count: int) -> None:
    """Leaves the block in the first 2 x 2 rows."""
    for n in range(0, count, LANES):
        (a, e), (b, f) = _two_of_four(sums[0], n), _two_of_four(sums[1], n)
        (c, g), (d, h) = _two_of_four(sums[2], n), _two_of_four(sums[3], n)
        for k, value in enumerate((a + b + c, e + f + g, b - c - d, f - g - h)):
            store(sums[k // 2, k % 2], n, value)


@inner
def _two_of_four(rows: Array, n: int) -> tuple[Lanes, Lanes]:
    b, c = load_whole(rows[1], n), load_whole(rows[2], n)
    return load_whole(rows[0], n) + b + c, b - c - load_whole(rows[3], n)
