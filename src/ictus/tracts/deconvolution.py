"""Constrained spherical deconvolution of one tissue or three (Tournier 2007, Jeurissen 2014).

Negative amplitudes are penalised, and the set of them is revised until it settles. Each revision
is a Cholesky solve that runs across voxels in vector lanes. A product of two harmonics is a sum of a
few of twice the order (Gaunt 1929), so its matrix follows from the set's sums of those.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from ictus.core.image import Array
from ictus.core.jit import inner, leaf
from ictus.core.lanes import LANES, filled, greater, load, load_whole, root, store
from ictus.core.runtime import in_chunks
from ictus.core.series import Gradients, spread_directions
from ictus.core.solve import packed_products
from ictus.tracts.harmonics import degrees, harmonics

ORDER = 8
_PENALISED = 200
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
    doubled, of_fibres = _doubled_harmonics()
    products = np.column_stack(
        [packed_products(penalties[_PENALISED:]).T, normal[np.tril_indices(size)]]
    )
    of_fibres = np.pad(weight**2 * of_fibres, [(0, len(products) - len(of_fibres)), (0, 0)])
    terms = sparse.csr_array(np.hstack([of_fibres, products]), dtype=np.float32)
    project, penalties = (design.T / scale).astype(np.float32), penalties.astype(np.float32)

    def solve(rows: Array) -> Array:
        rows = rows[:, used].T
        right, negative = project @ rows, start @ rows < 0
        out, pending = np.zeros_like(right), np.arange(rows.shape[1])
        scratch = np.zeros(((size + 4) * (size + 5) // 2 + terms.shape[1]) * LANES, np.float32)
        for _ in range(_MOST_REVISIONS):
            sums = np.ones((terms.shape[1], len(pending)), np.float32)
            sums[: len(doubled)] = doubled @ negative[:_PENALISED].astype(np.float32)
            sums[len(doubled) : -1] = negative[_PENALISED:]
            solution = right.take(pending, axis=1)
            _solve(terms.indptr, terms.indices, terms.data, sums, solution, scratch)
            out[:, pending] = solution
            revised = penalties @ solution < 0
            changed = np.count_nonzero(revised != negative, axis=0) > 1
            pending, negative = pending[changed], revised.compress(changed, axis=1)
            if not pending.size:
                break
        return out.T

    return in_chunks(solve, signals.astype(np.float32, copy=False), size=512)


@cache
def _doubled_harmonics() -> tuple[Array, Array]:
    """Those of twice the order at the penalised directions; and each packed product in their terms."""
    directions = spread_directions(4 * _PENALISED)
    products = packed_products(harmonics(directions, ORDER))
    shares = np.linalg.lstsq(harmonics(directions, 2 * ORDER), products, rcond=None)[0].T
    doubled = harmonics(spread_directions(_PENALISED), 2 * ORDER).T.astype(np.float32)
    return doubled, shares * (np.abs(shares) > 1e-9)


@leaf
def _solve(
    starts: Array, columns: Array, shares: Array, sums: Array, right: Array, scratch: Array
) -> None:
    """Columns are voxels. A sparse matrix times `sums` gives their packed lower triangles.

    The solutions take the place of `right`.
    """
    size, last = len(right), _row(len(right))
    own_sums = scratch[_row(size + 4) :]
    for first in range(0, right.shape[1], LANES):
        for n in range(len(sums)):
            store(own_sums, n * LANES, load(sums[n], first))
        for entry in range(len(starts) - 1):
            total = filled(0)
            for n in range(np.uint64(starts[entry]), np.uint64(starts[entry + 1])):
                total += shares[n] * load_whole(own_sums, columns[n] * LANES)
            store(scratch, entry * LANES, total)
        # The right side rides along as a last row, so the factoring also does the forward solve.
        for i in range(size):
            store(scratch, last + i * LANES, load(right[i], first))
        _factor(scratch, size)
        for i in range(size - 1, -1, -1):
            row = _row(i)
            value = load_whole(scratch, last + i * LANES) * load_whole(scratch, row + i * LANES)
            for k in range(0, i * LANES, LANES):
                rest = load_whole(scratch, last + k) - value * load_whole(scratch, row + k)
                store(scratch, last + k, rest)
            store(right[i], first, value)


@inner
def _factor(packed: Array, size: int) -> None:
    """In place, with the diagonal's inverses; four rows at a time, so up to three spare ones follow."""
    for i in range(0, size + 1, 4):
        rows = _row(i), _row(i + 1), _row(i + 2), _row(i + 3)
        for j in range(min(i + 4, size)):
            other, end = _row(j), j * LANES
            a = b = c = d = filled(0)
            for k in range(0, end, LANES):
                shared = load_whole(packed, other + k)
                a += shared * load_whole(packed, rows[0] + k)
                b += shared * load_whole(packed, rows[1] + k)
                c += shared * load_whole(packed, rows[2] + k)
                d += shared * load_whole(packed, rows[3] + k)
            for m, done in enumerate((a, b, c, d)):
                rest = load_whole(packed, rows[m] + end) - done
                if i + m == j:
                    store(packed, other + end, 1 / root(greater(rest, 1e-6)))
                elif j < i + m <= size:
                    store(packed, rows[m] + end, rest * load_whole(packed, other + end))


@inner
def _row(number: int) -> int:
    """Where it starts in a packed triangle of lanes."""
    return number * (number + 1) // 2 * LANES
