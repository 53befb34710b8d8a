"""Grow streamlines from seeds, and keep those that obey the regions."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ictus.core.image import Array
from ictus.core.jit import leaf, serial
from ictus.tracts.stepping import (
    Vector,
    along_peaks,
    amplitude_at,
    drawn_arc,
    drawn_peak,
    moved,
    uniform,
)

# Bits of a voxel's flags. Those from FIRST_INCLUDE up are regions that must all be visited.
INSIDE, EXCLUDE, START, END, WHITE, BLIND = (1 << bit for bit in range(6))
FIRST_INCLUDE, MOST_INCLUDES = 6, 24
PEAKS, ARCS = 0, 1
_SECOND_COSINE = 0.5  # the plain ODF's peaks may lie 60 degrees off


class Walk(NamedTuple):
    """`model` has peaks or FOD coefficients in rows; `second` the plain ODF's peaks, or the table."""

    kind: int
    model: Array
    second: Array
    rows: Array
    flags: Array
    seeds: Array
    to_step: Array
    least_cosine: float
    cutoff: float
    fewest: int
    most: int
    required: int
    seed: int


def flags_of(
    inside: Array, include: Sequence[Array], others: Mapping[int, Array | None]
) -> tuple[Array, int]:
    """Each voxel's flags, and those of the regions that must all be visited."""
    included = {1 << (FIRST_INCLUDE + n): mask for n, mask in enumerate(include)}
    flags = np.ascontiguousarray(inside * np.int32(INSIDE))
    for bit, mask in {**others, **included}.items():
        if mask is not None:
            flags |= mask * np.int32(bit)
    return flags, sum(included)


@serial
def walk_batch(walk: Walk, first: int, count: int) -> tuple[Array, Array, Array]:
    """Attempts `first` onwards: the kept points in voxels, their counts, and their attempt numbers."""
    line, marks = (
        np.empty((2 * walk.most + 1, 3), np.float32),
        np.empty(2 * walk.most + 1, np.int32),
    )
    points, counts, attempts = (
        np.empty((count * walk.most, 3), np.float32),
        np.empty(count, np.int64),
        np.empty(count, np.int64),
    )
    state, used, kept = np.empty(1, np.uint64), 0, 0
    for attempt in range(first, first + count):
        state[0] = np.uint64(walk.seed) * np.uint64(0xD1342543DE82EF95) + np.uint64(attempt)
        state[0] = np.uint64(uniform(state) * 2.0**53)
        voxel = walk.seeds[int(uniform(state) * len(walk.seeds))]
        p = (
            voxel[0] + 0.98 * (uniform(state) - 0.5),
            voxel[1] + 0.98 * (uniform(state) - 0.5),
            voxel[2] + 0.98 * (uniform(state) - 0.5),
        )
        d, found = _first_direction(walk, p, walk.rows[voxel[0], voxel[1], voxel[2]], state)
        if not found:
            continue
        line[walk.most, 0], line[walk.most, 1], line[walk.most, 2] = p
        marks[walk.most] = _flags_at(walk.flags, p)
        high = walk.most + _grow(walk, p, d, 1, line, marks, state)
        low = walk.most - _grow(walk, p, (-d[0], -d[1], -d[2]), -1, line, marks, state)
        size = high - low + 1
        if walk.fewest <= size <= walk.most:
            seen = 0
            for n in range(size):
                seen |= marks[low + n]
                for axis in range(3):
                    points[used + n, axis] = line[low + n, axis]
            if seen & walk.required == walk.required and not seen & EXCLUDE:
                counts[kept], attempts[kept] = size, attempt
                used, kept = used + size, kept + 1
    return points[:used].copy(), counts[:kept], attempts[:kept]


@leaf
def _flags_at(flags: Array, p: Vector) -> int:
    if min(p[0], p[1], p[2]) < -0.5:
        return 0
    i, j, k = int(p[0] + 0.5), int(p[1] + 0.5), int(p[2] + 0.5)
    return flags[i, j, k] if i < flags.shape[0] and j < flags.shape[1] and k < flags.shape[2] else 0


@leaf
def _first_direction(walk: Walk, p: Vector, row: int, state: Array) -> tuple[Vector, bool]:
    d = (1.0, 0.0, 0.0)
    if walk.kind == PEAKS:
        return drawn_peak(walk.model, row, d, state), walk.model[row, 3] >= walk.cutoff
    total = 0.0
    for _ in range(40):
        z, turn = 2 * uniform(state) - 1, 2 * np.pi * uniform(state)
        trial = (np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z)
        amplitude = amplitude_at(walk.model, walk.rows, walk.second, p, trial)
        if amplitude >= walk.cutoff:
            total += amplitude
            d = trial if uniform(state) * total <= amplitude else d
    return d, total > 0


@leaf
def _grow(
    walk: Walk, p: Vector, d: Vector, stride: int, line: Array, marks: Array, state: Array
) -> int:
    """One half of a streamline, outwards from the middle of `line`; the points added."""
    model, second, index, flags, to_step = (
        walk.model,
        walk.second,
        walk.rows,
        walk.flags,
        walk.to_step,
    )
    here = marks[walk.most]
    for count in range(walk.most):
        if walk.kind == ARCS:
            chord, d, going = drawn_arc(
                model, index, second, p, d, to_step, walk.least_cosine, walk.cutoff, state
            )
        else:
            ahead = moved(p, d, 0.5, to_step)
            chord, amplitude = along_peaks(model, index, ahead, d, walk.least_cosine)
            if amplitude < walk.cutoff and len(second) > 0 and here & WHITE:
                chord, amplitude = along_peaks(second, index, ahead, d, _SECOND_COSINE)
                amplitude = walk.cutoff if amplitude > 0.5 * walk.cutoff else 0.0
            d, going = chord, amplitude >= walk.cutoff
        p = moved(p, chord, 1.0, to_step)
        here = _flags_at(flags, p)
        if not (going and here & INSIDE):
            return count
        slot = walk.most + stride * (count + 1)
        line[slot, 0], line[slot, 1], line[slot, 2] = p
        marks[slot] = here
        if here & EXCLUDE:
            return count + 1
    return walk.most
