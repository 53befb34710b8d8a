"""WMTI-Watson (Jespersen 2018): sticks and a zeppelin, dispersed alike, from the kurtosis maps.

Given the dispersion, four of the five moment equations reduce to a quadratic in the
extra-axonal fraction; the fifth is a search in one variable. Where no root is valid, the five
are fitted within bounds.
"""

from collections.abc import Mapping
from enum import IntEnum
from functools import cache

import numpy as np

from ictus.core.image import Array
from ictus.core.jit import serial
from ictus.core.runtime import in_chunks
from ictus.core.solve import solve_symmetric

# Bounds on f, Da, De_par, De_perp and p2.
_LOW = np.array([0.01, 1.0, 0.01, 0.01, 0.02])
_HIGH = np.array([0.99, 3.0, 3.0, 3.0, 0.99])
_TABLE = 2048
_SEARCH = 64


class Solution(IntEnum):
    EXACT = 1
    NEAREST = 2  # no exact root: the least-squares solution, inside the bounds
    ON_BOUND = 3
    REGRESSED = 4


def fit_wmti(maps: Mapping[str, Array], *, axon_faster: bool = True) -> dict[str, Array]:
    """The branch with Da > De_par, or the other one. `solution` holds a `Solution` per voxel."""
    p2_grid, p4_table, kappa_table = _watson_table()
    side = 1.0 if axon_faster else -1.0
    x, solution = in_chunks(lambda rows: _solve(rows, p4_table, side), moments_of(maps))
    found = dict(zip(("f", "da", "de_par", "de_perp"), x.T, strict=False))
    return found | {
        "kappa": np.interp(x[:, 4], p2_grid, kappa_table),
        "c2": (2 * x[:, 4] + 1) / 3,
        "solution": solution,
    }


def kappa_of(c2: Array) -> Array:
    p2_grid, _, kappa_table = _watson_table()
    return np.interp((3 * c2 - 1) / 2, p2_grid, kappa_table)


def moments_of(maps: Mapping[str, Array]) -> Array:
    """The left sides of the five moment equations, in columns."""
    ad, rd, w0 = maps["ad"], maps["rd"], maps["mean_w"]
    d0, d2 = (ad + 2 * rd) / 3, 2 * (ad - rd) / 3
    axial, radial = maps["ak"] * (ad / d0) ** 2, maps["rk"] * (rd / d0) ** 2
    w2, w4 = (3 * axial + 5 * w0 - 8 * radial) / 7, 4 * (axial - 3 * w0 + 2 * radial) / 7
    return np.column_stack(
        [
            3 * d0,
            1.5 * d2,
            d2**2 + 5 * d0**2 * (1 + w0 / 3),
            d2 * (d2 + 7 * d0) / 2 + 7 * w2 * d0**2 / 12,
            9 * d2**2 / 4 + 35 * w4 * d0**2 / 24,
        ]
    )


@cache
def _watson_table() -> tuple[Array, Array, Array]:
    """p4 and kappa at even steps of p2."""
    kappa = np.concatenate([[0], np.geomspace(0.01, 2000, 3000)])
    cosines, weights = np.polynomial.legendre.leggauss(400)
    density = np.exp(kappa[:, None] * (cosines**2 - 1)) * weights
    legendre = ((3 * cosines**2 - 1) / 2, (35 * cosines**4 - 30 * cosines**2 + 3) / 8)
    p2, p4 = (density @ polynomial / density.sum(axis=1) for polynomial in legendre)
    grid = np.linspace(0, 1, _TABLE + 1)
    return grid, np.interp(grid, p2, p4), np.interp(grid, p2, kappa)


@serial
def _solve(moments: Array, table: Array, side: float) -> tuple[Array, Array]:
    out, status = np.empty((len(moments), 5)), np.empty(len(moments), np.uint8)
    trial, residual = np.empty(5), np.empty(5)
    steps = np.linspace(_LOW[4], _HIGH[4], _SEARCH)
    for n in range(len(moments)):
        m, best = moments[n], out[n]
        best[0], best[1], best[2], best[3], best[4] = 0.4, 2 + 0.5 * side, 2 - 0.5 * side, 0.8, 0.4
        least = _misfit(m, best, table, residual)
        for root in (-1.0, 1.0):
            previous = 0.0
            for k in range(_SEARCH):
                error = _given_dispersion(m, steps[k], root, table, trial)
                if error * previous < 0:
                    low, high = steps[k - 1], steps[k]
                    for _ in range(24):
                        middle = (low + high) / 2
                        if _given_dispersion(m, middle, root, table, trial) * previous > 0:
                            low = middle
                        else:
                            high = middle
                previous = error
                _confine(trial, side)
                cost = _misfit(m, trial, table, residual)
                if cost < least:
                    least = cost
                    for p in range(5):
                        best[p] = trial[p]
        if least > 1e-12:
            least = _descend(m, best, table, side)
        inside = side * (best[1] - best[2]) > 1e-3
        for p in range(5):
            inside = inside and _LOW[p] + 1e-4 < best[p] < _HIGH[p] - 1e-4
        status[n] = 3 if not inside else 1 if least < 1e-8 else 2
    return out, status


@serial
def _p4(p2: float, table: Array) -> float:
    position = p2 * _TABLE
    index = min(int(position), _TABLE - 1)
    return table[index] + (position - index) * (table[index + 1] - table[index])


@serial
def _given_dispersion(m: Array, p2: float, root: float, table: Array, x: Array) -> float:
    """Solve the first four equations into `x`; the fifth's error, or 0 if they have no solution."""
    along, spread = m[1] / p2, m[3] / p2
    a = max((m[0] - along) / 3, 1e-6)
    c, q = (m[2] - spread) / a, along + 5 * a
    square, constant = c * c - 2 * q * c + 23 / 3 * a * c + spread, 40 / 3 * a * a
    linear = q * q - 23 / 3 * a * c - constant - spread
    discriminant = linear * linear - 4 * square * constant
    g = 2 * constant / max(root * np.sqrt(max(discriminant, 0.0)) - linear, 1e-12)
    solved = discriminant >= 0 and g < 1
    g = min(max(g, 1e-3), 1 - 1e-3)
    d = c - 5 * a / g
    x[0], x[1], x[2], x[3], x[4] = 1 - g, (q - g * c) / (1 - g), d + a / g, a / g, p2
    return _p4(p2, table) * (x[0] * x[1] ** 2 + g * d * d) - m[4] if solved else 0.0


@serial
def _confine(x: Array, side: float) -> None:
    if side * (x[1] - x[2]) < 0:
        x[1] = x[2] = max((x[1] + x[2]) / 2, _LOW[1])
    for p in range(5):
        x[p] = min(max(x[p], _LOW[p]), _HIGH[p])


@serial
def _misfit(m: Array, x: Array, table: Array, residual: Array) -> float:
    """The diffusion tensor's two moments count most: they are known far better than the others."""
    f, g, perp, d = x[0], 1 - x[0], x[3], x[2] - x[3]
    stick = f * x[1] ** 2 + g * d * d
    residual[0] = 5 * (f * x[1] + g * (3 * perp + d) - m[0])
    residual[1] = 5 * (x[4] * (f * x[1] + g * d) - m[1])
    residual[2] = stick + g * (5 * perp * perp + 10 / 3 * perp * d) - m[2]
    residual[3] = 2 * (x[4] * (stick + g * 7 / 3 * perp * d) - m[3])
    residual[4] = _p4(x[4], table) * stick - m[4]
    return (
        residual[0] ** 2 + residual[1] ** 2 + residual[2] ** 2 + residual[3] ** 2 + residual[4] ** 2
    )


@serial
def _descend(m: Array, x: Array, table: Array, side: float) -> float:
    """Levenberg-Marquardt, holding any parameter that pushes against its bound."""
    residual, moved, trial, step = np.empty(5), np.empty(5), np.empty(5), np.empty(5)
    slopes, normal = np.empty((5, 5)), np.empty((5, 5))
    cost, damping = _misfit(m, x, table, residual), 1e-2
    for _ in range(60):
        for p in range(5):
            x[p] += 1e-6
            _misfit(m, x, table, moved)
            x[p] -= 1e-6
            step[p] = 0
            for e in range(5):
                slopes[p, e] = (moved[e] - residual[e]) * 1e6
                step[p] -= slopes[p, e] * residual[e]
            if (x[p] < _LOW[p] + 1e-9 and step[p] < 0) or (x[p] > _HIGH[p] - 1e-9 and step[p] > 0):
                step[p], slopes[p, :] = 0, 0
            for q in range(p + 1):
                normal[p, q] = damping * (p == q)
                for e in range(5):
                    normal[p, q] += slopes[p, e] * slopes[q, e]
        if not solve_symmetric(normal, step, 5):
            break
        for p in range(5):
            trial[p] = x[p] + step[p]
        _confine(trial, side)
        new = _misfit(m, trial, table, moved)
        if new >= cost:
            damping *= 6
            if damping > 1e5:
                break
            continue
        settled = new < 1e-14 or cost - new < 1e-6 * cost
        cost, damping = new, damping / 4
        for p in range(5):
            x[p], residual[p] = trial[p], moved[p]
        if settled:
            break
    return cost
