"""Streamlines that wander along peaks, from one region to another.

Few attempts arrive, so speed is everything: hundreds advance together, one in each lane of a flat
array. Its rows lie at fixed offsets, which lets the compiler turn each loop into vector code.
"""

from typing import NamedTuple

import numpy as np

from ictus.core.image import Array
from ictus.core.jit import leaf, serial
from ictus.tracts.walking import BLIND, END, EXCLUDE, INSIDE, START

_LANES = 512
_ROW = _LANES + 16  # rows a power of two apart would fight for the same cache lines
# Rows of floats: position, direction, place within the cell, and the blend of its peaks.
_X, _Y, _Z, _DX, _DY, _DZ, _U, _V, _W, _SX, _SY, _SZ, _AMPLITUDE = range(0, 13 * _ROW, _ROW)
# Rows of integers: the attempt in this lane, its random bits, its cell, its voxel, its blind steps.
_ATTEMPT, _BITS, _CELL, _VOXEL, _SIGHT = range(0, 5 * _ROW, _ROW)
_PEAKS = 3
_AMPLITUDE_STEPS = 127
_BLIND_STEPS = 20
_FORK_COSINE, _FORKS_IN_256 = 0.55, 26
f32, i32, u32 = np.float32, np.int32, np.uint32


class Wander(NamedTuple):
    """`peaks` are from `pack_peaks`; `flags` are those of `walking`; `spread` is in radians a step.

    A streamline is cut to run from START to END; `overshoot` is the most points that may be cut
    off at each. It must touch all flags in `required`.
    """

    peaks: Array
    flags: Array
    to_step: tuple
    least_cosine: np.float32
    cutoff: np.float32
    spread: np.float32
    fewest: int
    most: int
    required: int
    overshoot: tuple[int, int]


def pack_peaks(peaks: Array) -> Array:
    """(x, y, z, peak, xyz) as a word per peak: a byte for each axis, and one for an amplitude to 2."""
    packed = np.zeros((*peaks.shape[:3], _PEAKS, 4), np.uint8)
    packed[..., :3] = 128
    some = peaks.any(axis=(3, 4))
    own = peaks[some][:, :_PEAKS]
    lengths = np.linalg.norm(own, axis=-1, keepdims=True)
    parts = [128 + 127 * own / np.maximum(lengths, 1e-20), lengths * _AMPLITUDE_STEPS]
    packed[some, : own.shape[1]] = np.minimum(np.rint(np.concatenate(parts, axis=-1)), 255)
    return np.pad(packed.view("<u4")[..., 0].astype(u32), [(0, 1)] * 3 + [(0, 0)], "edge")


@serial
def wander(way: Wander, seeds: Array, wanted: int, attempts: int, key: int) -> tuple[Array, Array]:
    """The first `wanted` streamlines from these voxels: their points in voxels, and their counts."""
    middle = way.most
    lines, marks = (
        np.empty((_LANES, 2 * middle + 1, 3), f32),
        np.empty((_LANES, 2 * middle + 1), i32),
    )
    floats, integers = np.zeros(13 * _ROW, f32), np.zeros(5 * _ROW, i32)
    corners, outset = np.zeros(8 * _PEAKS * _ROW, u32), np.empty((_LANES, 3), f32)
    reach = np.empty((2, _LANES), np.int64)
    points, counts = np.empty((wanted * way.most, 3), f32), np.empty(wanted, np.int64)
    used = kept = 0
    for first in range(0, attempts, _LANES):
        _sow(way, seeds, key, first, lines, marks, outset, reach)
        for half in range(2):
            count = _set_out(way, half, key, first, floats, integers, lines, marks, outset, reach)
            for step in range(1, way.most + 1):
                if count == 0:
                    break
                _look_ahead(way, floats, integers, count)
                _gather(way.peaks, integers, corners, count)
                for corner in range(8):
                    _blend(
                        floats, corners[corner * _PEAKS * _ROW :], corner, way.least_cosine, count
                    )
                _advance(way, floats, integers, count)
                slot = middle + step * (1 - 2 * half)
                count = _record(
                    way, floats, integers, count, step, lines[:, slot], marks[:, slot], reach[half]
                )
        for lane in range(_LANES):
            if reach[1, lane] >= 0 and kept < wanted:
                low, high = middle - reach[1, lane], middle + reach[0, lane]
                counts[kept] = _keep(way, lines[lane], marks[lane], low, high, points[used:])
                used += counts[kept]
                kept += counts[kept] > 0
        if kept == wanted:
            break
    return points[:used], counts[:kept]


@leaf
def _mixed(bits: int) -> np.uint32:
    """The next random word: Wellons's hash, after a Weyl step."""
    x = u32(u32(bits) + u32(0x9E3779B9))
    x = u32(u32(x ^ (x >> u32(16))) * u32(0x7FEB352D))
    x = u32(u32(x ^ (x >> u32(15))) * u32(0x846CA68B))
    return u32(x ^ (x >> u32(16)))


@leaf
def _byte(word: int, place: int) -> np.float32:
    return f32(i32(u32(u32(word) >> u32(8 * place)) & u32(255)))


@leaf
def _unpacked(word: int) -> tuple[np.float32, np.float32, np.float32]:
    """127 times the unit vector."""
    return _byte(word, 0) - f32(128), _byte(word, 1) - f32(128), _byte(word, 2) - f32(128)


@leaf
def _drawn(peaks: Array, direction: tuple, least_cosine: float, bits: int) -> tuple:
    """One of a voxel's peaks within the angle of a direction, by amplitude; else that direction."""
    total, chosen, (x, y, z) = f32(0), direction, direction
    for n in range(_PEAKS):
        px, py, pz = _unpacked(peaks[n])
        cosine, amplitude = (px * x + py * y + pz * z) / 127, _byte(peaks[n], 3)
        if abs(cosine) >= least_cosine and amplitude > 0:
            total += amplitude
            if _byte(bits, n) * total <= 255 * amplitude:
                scale = f32(1 / 127 if cosine >= 0 else -1 / 127)
                chosen = (px * scale, py * scale, pz * scale)
    return chosen


@leaf
def _sow(
    way: Wander, seeds: Array, key: int, first: int, lines: Array, marks: Array, outset: Array, reach: Array
) -> None:  # fmt: skip
    """A `reach` below zero ends an attempt."""
    for lane in range(_LANES):
        choice = _mixed(_mixed(key) + first + lane)
        offset = _mixed(choice)
        voxel = seeds[(np.int64(choice) * len(seeds)) >> 32]
        for axis in range(3):
            lines[lane, way.most, axis] = voxel[axis] + 0.98 * (_byte(offset, axis) / 255 - 0.5)
        marks[lane, way.most] = way.flags[voxel[0], voxel[1], voxel[2]]
        peaks = way.peaks[voxel[0], voxel[1], voxel[2]]
        x, y, z = _drawn(peaks, (f32(1), f32(0), f32(0)), f32(0), _mixed(offset))
        outset[lane, 0], outset[lane, 1], outset[lane, 2] = x, y, z
        reach[0, lane] = 0 if _byte(peaks[0], 3) >= way.cutoff * _AMPLITUDE_STEPS else -1
        reach[1, lane] = -1


@leaf
def _set_out(
    way: Wander, half: int, key: int, first: int, floats: Array, integers: Array,
    lines: Array, marks: Array, outset: Array, reach: Array,
) -> int:  # fmt: skip
    """Fill the lanes. The second half is grown only where the first has come to an end region."""
    count = 0
    for attempt in range(_LANES):
        going = reach[0, attempt] >= 0
        if half and going:
            going, last = False, way.most + reach[0, attempt]
            for back in range(min(reach[0, attempt], max(way.overshoot)) + 1):
                mark = marks[attempt, last - back]
                going |= (mark & START != 0) & (back <= way.overshoot[0])
                going |= (mark & END != 0) & (back <= way.overshoot[1])
        if going:
            for axis in range(3):
                floats[_X + axis * _ROW + count] = lines[attempt, way.most, axis]
                floats[_DX + axis * _ROW + count] = (1 - 2 * half) * outset[attempt, axis]
            integers[_ATTEMPT + count], integers[_SIGHT + count] = attempt, 0
            integers[_BITS + count] = _mixed(_mixed(key + 1 + half) - first - attempt)
            reach[half, attempt] = 0
            count += 1
    return count


@leaf
def _stepped(to_step: tuple, floats: Array, lane: int, share: np.float32) -> tuple:
    x, y, z = floats[_DX + lane], floats[_DY + lane], floats[_DZ + lane]
    a, b, c = to_step
    return (
        floats[_X + lane] + share * (a[0] * x + a[1] * y + a[2] * z),
        floats[_Y + lane] + share * (b[0] * x + b[1] * y + b[2] * z),
        floats[_Z + lane] + share * (c[0] * x + c[1] * y + c[2] * z),
    )


@leaf
def _look_ahead(way: Wander, floats: Array, integers: Array, count: int) -> None:
    """The cell half a step ahead."""
    nx, ny, nz = way.flags.shape
    for lane in range(count):
        x, y, z = _stepped(way.to_step, floats, lane, f32(0.5))
        x = min(max(x, f32(0)), f32(nx - 1))
        y = min(max(y, f32(0)), f32(ny - 1))
        z = min(max(z, f32(0)), f32(nz - 1))
        i, j, k = i32(x), i32(y), i32(z)
        floats[_U + lane], floats[_V + lane], floats[_W + lane] = x - f32(i), y - f32(j), z - f32(k)
        floats[_SX + lane] = floats[_SY + lane] = floats[_SZ + lane] = 0
        floats[_AMPLITUDE + lane] = 0
        integers[_CELL + lane] = ((i * (ny + 1) + j) * (nz + 1) + k) * _PEAKS


@leaf
def _gather(peaks: Array, integers: Array, corners: Array, count: int) -> None:
    along_y = peaks.shape[2] * _PEAKS
    along_x, words = peaks.shape[1] * along_y, peaks.flat
    for lane in range(count):
        for column in range(4):
            first = np.uint64(integers[_CELL + lane] + column // 2 * along_x + column % 2 * along_y)
            for n in range(2 * _PEAKS):
                corners[(column * 2 * _PEAKS + n) * _ROW + lane] = words[first + np.uint64(n)]


@leaf
def _blend(floats: Array, words: Array, corner: int, least_cosine: np.float32, count: int) -> None:
    """Add one corner's peak that lies nearest to each lane's direction."""
    high_x, high_y, high_z = f32(corner >> 2), f32(corner >> 1 & 1), f32(corner & 1)
    for lane in range(count):
        x, y, z = floats[_DX + lane], floats[_DY + lane], floats[_DZ + lane]
        best, chosen = f32(0), u32(0)
        for n in range(_PEAKS):
            word = words[n * _ROW + lane]
            px, py, pz = _unpacked(word)
            cosine = (px * x + py * y + pz * z) * f32(1 / 127)
            nearer = abs(cosine) > abs(best)
            best, chosen = cosine if nearer else best, word if nearer else chosen
        share = abs(f32(1) - high_x - floats[_U + lane]) * abs(f32(1) - high_y - floats[_V + lane])
        share *= abs(f32(1) - high_z - floats[_W + lane]) * f32(abs(best) > least_cosine)
        fourth = (best * best) * (best * best)
        weight = np.copysign(
            share * fourth * fourth, best
        )  # a crossing fibre must not bend this one
        px, py, pz = _unpacked(chosen)
        floats[_SX + lane] += weight * px
        floats[_SY + lane] += weight * py
        floats[_SZ + lane] += weight * pz
        floats[_AMPLITUDE + lane] += share * _byte(chosen, 3)


@leaf
def _unit(x: np.float32, y: np.float32, z: np.float32) -> tuple:
    scale = f32(1) / np.sqrt(x * x + y * y + z * z + f32(1e-20))
    return x * scale, y * scale, z * scale


@leaf
def _advance(way: Wander, floats: Array, integers: Array, count: int) -> None:
    """Turn towards the blend, and a little at random. With no peak, go straight on."""
    nx, ny, nz = way.flags.shape
    width, cutoff = way.spread * f32(3.46 / 255), way.cutoff * f32(_AMPLITUDE_STEPS)
    for lane in range(count):
        x, y, z = _unit(floats[_SX + lane], floats[_SY + lane], floats[_SZ + lane])
        led = f32(floats[_AMPLITUDE + lane] >= cutoff)
        x, y, z = _unit(
            led * x + f32(0.6) * floats[_DX + lane],
            led * y + f32(0.6) * floats[_DY + lane],
            led * z + f32(0.6) * floats[_DZ + lane],
        )
        bits = _mixed(integers[_BITS + lane])
        integers[_BITS + lane] = bits
        floats[_DX + lane], floats[_DY + lane], floats[_DZ + lane] = _unit(
            x + width * (_byte(bits, 0) - f32(127.5)),
            y + width * (_byte(bits, 1) - f32(127.5)),
            z + width * (_byte(bits, 2) - f32(127.5)),
        )
        x, y, z = _stepped(way.to_step, floats, lane, f32(1))
        floats[_X + lane], floats[_Y + lane], floats[_Z + lane] = x, y, z
        x, y, z = x + f32(0.5), y + f32(0.5), z + f32(0.5)
        within = (min(x, y, z) >= 0) & (x < f32(nx)) & (y < f32(ny)) & (z < f32(nz))
        integers[_VOXEL + lane] = (i32(x) * ny + i32(y)) * nz + i32(z) if within else -1


@leaf
def _record(
    way: Wander, floats: Array, integers: Array, count: int, step: int,
    points: Array, marks: Array, reach: Array,
) -> int:  # fmt: skip
    """Store the new points, and close up the lanes that go on; returns how many do."""
    flags, cutoff, going = way.flags.flat, way.cutoff * f32(_AMPLITUDE_STEPS), 0
    for lane in range(count):
        voxel, attempt, blind = (
            integers[_VOXEL + lane],
            integers[_ATTEMPT + lane],
            integers[_SIGHT + lane],
        )
        mark = flags[voxel] if voxel >= 0 else 0
        if floats[_AMPLITUDE + lane] < cutoff:
            blind += 1
            mark *= (mark & BLIND != 0) & (blind <= _BLIND_STEPS)
        if not mark & INSIDE:
            continue
        x, y, z = floats[_X + lane], floats[_Y + lane], floats[_Z + lane]
        points[attempt, 0], points[attempt, 1], points[attempt, 2] = x, y, z
        marks[attempt], reach[attempt] = mark, step
        if mark & EXCLUDE:
            continue
        direction, bits = (
            (floats[_DX + lane], floats[_DY + lane], floats[_DZ + lane]),
            integers[_BITS + lane],
        )
        if _byte(bits, 3) < _FORKS_IN_256:  # now and then, take the other road at a fork
            here = way.peaks[int(x + 0.5), int(y + 0.5), int(z + 0.5)]
            direction = _drawn(here, direction, f32(_FORK_COSINE), _mixed(~bits))
        floats[_X + going], floats[_Y + going], floats[_Z + going] = x, y, z
        floats[_DX + going], floats[_DY + going], floats[_DZ + going] = direction
        integers[_ATTEMPT + going], integers[_BITS + going] = attempt, bits
        integers[_SIGHT + going] = blind
        going += 1
    return going


@leaf
def _keep(way: Wander, line: Array, marks: Array, low: int, high: int, out: Array) -> int:
    """Copy the part between the outermost points in START and in END, if it obeys the rule."""
    for stride in (1, -1):
        begin, end = (low, high) if stride == 1 else (high, low)
        first, last = begin, end
        while first != last and not marks[first] & START and abs(first - begin) <= way.overshoot[0]:
            first += stride
        if abs(first - begin) > way.overshoot[0]:
            continue
        while first != last and not marks[last] & END and abs(last - end) <= way.overshoot[1]:
            last -= stride
        if first == last or abs(last - end) > way.overshoot[1]:
            continue
        size, seen = abs(last - first) + 1, 0
        for n in range(size):
            seen |= marks[first + stride * n]
        if not way.fewest <= size <= way.most or seen & (way.required | EXCLUDE) != way.required:
            return 0
        for n in range(size):
            for axis in range(3):
                out[n, axis] = line[first + stride * n, axis]
        return size
    return 0
