"""Constrained spherical deconvolution of one tissue or three (Tournier 2007, Jeurissen 2014).

Negative amplitudes are penalised, and the set of them is revised until it settles. Each revision
is one matrix product and a Cholesky solve that runs across voxels in vector lanes.
"""

from dataclasses import dataclass

import numpy as np

from ictus.core.image import Array
from ictus.core.jit import serial
from ictus.core.runtime import in_chunks
from ictus.core.series import Gradients, spread_directions
from ictus.core.solve import packed_products
from ictus.tracts.harmonics import degrees, harmonics

ORDER = 8
_PENALISED = 200
_LANES = 32
_MOST_REVISIONS = 12


@dataclass(frozen=True, eq=False)
class Response:
    """Per shell: white matter's zonal coefficients, and the signal of each isotropic tissue."""

    shells: Array
    white: Array
    isotropic: dict[str, Array]


def deconvolve(signals: Array, gradients: Gradients, response: Response) -> Array:
    """Per voxel, the FOD's coefficients and then each isotropic tissue's share."""
    used = np.isin(gradients.shells, response.shells)
    shell, degree = np.searchsorted(response.shells, gradients.shells[used]), degrees(ORDER)
    fibres = (
        harmonics(gradients.directions[used], ORDER)
        * response.white[shell][:, degree // 2]
        * np.sqrt(4 * np.pi / (2 * degree + 1))
    )
    scale = response.white[-1, 0]
    design = (
        np.column_stack([fibres, *(tissue[shell] for tissue in response.isotropic.values())])
        / scale
    )
    extra, size = len(response.isotropic), design.shape[1]
    penalties = np.zeros((_PENALISED + extra, size))
    # Tournier's weight for one tissue; with several, negative lobes would trade against the others.
    weight = 50 / np.sqrt(300 * _PENALISED) * (5 if extra else 1)
    penalties[:_PENALISED, : len(degree)] = weight * harmonics(spread_directions(_PENALISED), ORDER)
    penalties[_PENALISED:, len(degree) :] = 10 * np.diag(
        np.linalg.norm(design[:, len(degree) :], axis=0)
    )
    normal = design.T @ design
    normal[range(len(degree)), range(len(degree))] += 2e-4 * np.sum(
        design[shell == shell.max(), 0] ** 2
    )
    smooth = np.append(degree <= 4, np.ones(extra, bool))
    start = (penalties[:, smooth] @ np.linalg.pinv(design[:, smooth]) / scale).astype(np.float32)
    products = np.column_stack(
        [packed_products(penalties).T, normal[np.tril_indices(size)]]
    ).astype(np.float32)
    project, penalties = (design.T / scale).astype(np.float32), penalties.astype(np.float32)

    def solve(rows: Array) -> Array:
        rows = rows[:, used].T
        right, negative = project @ rows, start @ rows < 0
        out, pending = np.zeros_like(right), np.arange(rows.shape[1])
        for _ in range(_MOST_REVISIONS):
            chosen = np.ones((len(negative) + 1, len(pending)), np.float32)
            chosen[:-1] = negative
            out[:, pending] = solution = _solve_lanes(
                products @ chosen, np.ascontiguousarray(right[:, pending])
            )
            revised = penalties @ solution < 0
            changed = np.count_nonzero(revised != negative, axis=0) > 1
            pending, negative = pending[changed], revised[:, changed]
            if not pending.size:
                break
        return out.T

    return in_chunks(solve, signals.astype(np.float32, copy=False), size=512)


@serial
def _solve_lanes(packed: Array, right: Array) -> Array:
    """Columns are voxels: packed lower triangles, and right sides."""
    size, count = right.shape
    out = np.empty((size, count), np.float32)
    # The right side rides along as a last row, so the factoring also does the forward solve.
    a = np.ones((len(packed) + size, _LANES), np.float32)
    total, inverse = np.empty(_LANES, np.float32), np.empty((size, _LANES), np.float32)
    last = len(packed)
    for first in range(0, count, _LANES):
        width = min(_LANES, count - first)
        for e in range(last + size):
            source, target = packed[e, first:] if e < last else right[e - last, first:], a[e]
            for v in range(width):
                target[v] = source[v]
        for i in range(size + 1):
            row = i * (i + 1) // 2
            for j in range(min(i + 1, size)):
                _dot_lanes(a[row : row + j], a[j * (j + 1) // 2 :], a[row + j], total)
                for v in range(_LANES):
                    if j < i:
                        a[row + j, v] = total[v] * inverse[j, v]
                    else:
                        inverse[j, v] = np.float32(1) / np.sqrt(max(total[v], np.float32(1e-6)))
        for i in range(size - 1, -1, -1):
            for v in range(_LANES):
                total[v] = a[last + i, v] * inverse[i, v]
            for k in range(i):
                for v in range(_LANES):
                    a[last + k, v] -= a[i * (i + 1) // 2 + k, v] * total[v]
            out[i, first : first + width] = total[:width]
    return out


@serial
def _dot_lanes(first: Array, second: Array, start: Array, total: Array) -> None:
    for v in range(len(total)):
        total[v] = start[v]
    pairs = len(first) // 4 * 4
    for k in range(0, pairs, 4):
        for v in range(len(total)):
            total[v] -= (
                first[k, v] * second[k, v]
                + first[k + 1, v] * second[k + 1, v]
                + first[k + 2, v] * second[k + 2, v]
                + first[k + 3, v] * second[k + 3, v]
            )
    for k in range(pairs, len(first)):
        for v in range(len(total)):
            total[v] -= first[k, v] * second[k, v]
