"""One layer of a network: a convolution, a bias, and zero for what is negative.

A layer's volumes are shaped (x, y, z, channels), within a margin of zeros. With NumPy's matrix
products a network takes several times as long, and with ONNX Runtime longer still.

Across x and y, a kernel of three is applied to blocks of 4 x 4 rows by Winograd's minimal filtering
(Lavin 2016), which needs a quarter of the products.
"""

import numpy as np

from ictus.core.image import Array
from ictus.core.jit import inner, leaf
from ictus.core.lanes import LANES, Lanes, filled, greater, load, load_whole, store

_TILE = 6  # voxels summed at once: their sums fit the registers of AVX2 and of NEON
_BLOCK = 4
# A kernel's polynomial at 0, 1, -1, 2, -2 and infinity, over the divisors of its interpolation.
_AT_POINTS = (
    np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
)
_OF_KERNEL = np.kron(_AT_POINTS, _AT_POINTS).astype(np.float32)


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
    groups = kernel.reshape(size**2, -1, len(bias) // LANES, LANES).transpose(0, 2, 1, 3)
    groups = np.ascontiguousarray(groups, np.float32).reshape(size**2, -1)
    wanted = np.ones(shape, bool) if wanted is None else wanted
    out = zeros_in_margin(shape, len(bias))
    rows, out_rows = (own.reshape(*own.shape[:2], -1) for own in (volume, out))
    if size == 1:
        _by_rows(rows, groups[0], bias, _spans(wanted, 1), out_rows)
    else:
        near, sums = (
            np.zeros((6, 6, own.shape[2] + LANES), np.float32) for own in (rows, out_rows)
        )
        groups = (_OF_KERNEL @ groups).reshape(6, 6, -1)
        _by_blocks(rows, groups, bias, _spans(wanted, _BLOCK), near, sums, out_rows)
    return out


def _spans(wanted: Array, block: int) -> Array:
    """Where along z the wanted voxels of each block of rows begin and end."""
    wanted = np.pad(wanted, [(0, -n % block) for n in wanted.shape[:2]] + [(0, 0)])
    nx, ny, nz = wanted.shape
    wanted = wanted.reshape(nx // block, block, ny // block, block, nz).any(axis=(1, 3))
    ends = (nz - wanted[..., ::-1].argmax(axis=2)) * wanted.any(axis=2)
    return np.stack([wanted.argmax(axis=2), ends], axis=-1)


@leaf
def _by_rows(volume: Array, groups: Array, bias: Array, spans: Array, out: Array) -> None:
    made = len(bias)
    channels = len(groups) // made
    for x in range(len(spans)):
        for y in range(spans.shape[1]):
            start, end = spans[x, y, 0], spans[x, y, 1]
            row = out[x + 1, y + 1, made : -_TILE * made]
            source = volume[x + 1, y + 1, (start + 1) * channels :]
            _along_z(source, channels, groups, made, end - start, row[start * made :])
            _finish(row, bias)


@leaf
def _by_blocks(
    volume: Array, groups: Array, bias: Array, spans: Array, near: Array, sums: Array, out: Array
) -> None:
    made, nx, ny = len(bias), len(volume) - 2, volume.shape[1] - 2
    channels = groups.shape[2] // (3 * made)
    for across in range(len(spans)):
        for along in range(spans.shape[1]):
            x, y, start = _BLOCK * across, _BLOCK * along, spans[across, along, 0]
            count = spans[across, along, 1] - start
            _transform(volume, x, y, start * channels, (count + 2) * channels, near)
            for i in range(6):
                for j in range(6):
                    _along_z(near[i, j], channels, groups[i, j], made, count, sums[i, j])
            _transform_back(sums, count * made)
            for i in range(min(_BLOCK, nx - x)):
                for j in range(min(_BLOCK, ny - y)):
                    row = out[x + i + 1, y + j + 1, made : -_TILE * made]
                    for n in range(0, count * made, LANES):
                        store(row, start * made + n, load_whole(sums[i, j], n))
                    _finish(row, bias)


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
                store(out[: count * made], min(z + n, count) * made + group, own)


@inner
def _finish(row: Array, bias: Array) -> None:
    for z in range(0, len(row), len(bias)):
        for n in range(0, len(bias), LANES):
            store(row, z + n, greater(load_whole(row, z + n) + load_whole(bias, n), 0.0))


@inner
def _transform(volume: Array, x: int, y: int, start: int, count: int, near: Array) -> None:
    """Of the 6 x 6 rows that a block sees. The margin's zeros stand for those beyond it."""
    for j in range(6):
        for i in range(6):
            row = volume[min(x + i, len(volume) - 1), min(y + j, volume.shape[1] - 1)]
            for n in range(0, count, LANES):
                store(near[i, j], n, load(row, start + n))
    flat, size = near.reshape(-1), near.shape[2]
    for line in range(12):
        first, step = _line(line, size)
        for n in range(first, first + count, LANES):
            a, b, c, d, e, f = _six(flat, n, step)
            even, odd, wide_even, wide_odd = e - 4 * c, d - 4 * b, e - c, 2 * (d - b)
            store(flat, n, 4 * a - 5 * c + e)
            store(flat, n + step, even + odd)
            store(flat, n + 2 * step, even - odd)
            store(flat, n + 3 * step, wide_even + wide_odd)
            store(flat, n + 4 * step, wide_even - wide_odd)
            store(flat, n + 5 * step, 4 * b - 5 * d + f)


@inner
def _transform_back(sums: Array, count: int) -> None:
    """Leaves the block in the first 4 x 4 rows."""
    flat, size = sums.reshape(-1), sums.shape[2]
    for line in range(6 + _BLOCK):
        first, step = _line(line, size)
        for n in range(first, first + count, LANES):
            a, b, c, d, e, f = _six(flat, n, step)
            even, odd, wide_even, wide_odd = b + c, b - c, d + e, d - e
            store(flat, n, a + even + wide_even)
            store(flat, n + step, odd + 2 * wide_odd)
            store(flat, n + 2 * step, even + 4 * wide_even)
            store(flat, n + 3 * step, odd + 8 * wide_odd + f)


@inner
def _line(number: int, size: int) -> tuple[int, int]:
    """The start and step of a line through 6 x 6 rows of this size: six along x, then six along y."""
    return (number * size, 6 * size) if number < 6 else ((number - 6) * 6 * size, size)


@inner
def _six(flat: Array, n: int, step: int) -> tuple[Lanes, ...]:
    a, b, c = load_whole(flat, n), load_whole(flat, n + step), load_whole(flat, n + 2 * step)
    n += 3 * step
    return a, b, c, load_whole(flat, n), load_whole(flat, n + step), load_whole(flat, n + 2 * step)
