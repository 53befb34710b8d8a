"""Least squares under linear inequalities, by the dual active-set method (Goldfarb 1983)."""

import numpy as np

from ictus.core.image import Array
from ictus.core.jit import serial
from ictus.core.solve import solve_lower, solve_symmetric, solve_upper, unpack_lower

_TOLERANCE = 1e-6


@serial
def solve_constrained(
    normal: Array, right: Array, rows: Array, bounds: Array
) -> tuple[Array, Array]:
    """For each packed normal matrix and right side, the best x with rows @ x >= bounds."""
    count, size = right.shape
    factor, failed = np.empty((size, size)), np.zeros(count, np.bool_)
    columns = np.ascontiguousarray(rows.T)
    for n in range(count):
        unpack_lower(normal[n], factor)
        failed[n] = not (
            solve_symmetric(factor, right[n], size) and _enforce(factor, right[n], columns, bounds)
        )
    return right, failed


@serial
def _enforce(factor: Array, x: Array, columns: Array, bounds: Array) -> bool:
    """From the free optimum, add the most violated constraint and drop those it makes slack."""
    size = len(x)
    active, gram, work = (
        np.empty((size + 1, size)),
        np.empty((size + 1, size + 1)),
        np.empty((size, size)),
    )
    multipliers, shares, direction = np.empty(size + 1), np.empty(size), np.empty(size)
    slack, used = np.empty(len(bounds)), 0
    for _ in range(150):
        for c in range(len(bounds)):
            slack[c] = -bounds[c]
        for k in range(size):
            column, value = columns[k], x[k]
            for c in range(len(bounds)):
                slack[c] += column[c] * value
        worst = np.argmin(slack)
        deficit = -slack[worst]
        if deficit < _TOLERANCE:
            return True
        # In whitened coordinates the objective is a plain distance.
        added = columns[:, worst].copy()
        solve_lower(factor, added, size)
        multiplier = 0.0
        while deficit > 0:
            for a in range(used):
                shares[a] = _dot(active[a], added)
                for b in range(a + 1):
                    work[a, b] = gram[a, b]
            if not solve_symmetric(work, shares, used):
                return False
            step, leaving = 1e300, -1
            for k in range(size):
                direction[k] = added[k]
            for a in range(used):
                for k in range(size):
                    direction[k] -= shares[a] * active[a, k]
                if shares[a] > 1e-12 and multipliers[a] / shares[a] < step:
                    step, leaving = multipliers[a] / shares[a], a
            progress = _dot(direction, added)
            if used < size and progress > 1e-10 * _dot(added, added) and deficit / progress <= step:
                step, leaving = deficit / progress, -1
            elif leaving < 0:
                return False
            solve_upper(factor, direction, size)
            for k in range(size):
                x[k] += step * direction[k]
            for a in range(used):
                multipliers[a] -= step * shares[a]
            multiplier += step
            deficit = max(deficit - step * progress, 1e-300) if leaving >= 0 else 0.0
            slot = used if leaving < 0 else leaving
            used += 1 if leaving < 0 else -1
            for k in range(size):
                active[slot, k] = added[k] if leaving < 0 else active[used, k]
            multipliers[slot] = multiplier if leaving < 0 else multipliers[used]
            for a in range(used):
                gram[slot, a] = gram[a, slot] = _dot(active[slot], active[a])
    return False


@serial
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total
