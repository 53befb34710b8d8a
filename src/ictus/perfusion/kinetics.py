"""Tracer-kinetic models (Patlak 1983, Tofts 1999, Sourbron 2011).

Each is a sum of two curves with non-negative weights, drawn from the plasma curve, its integral,
and its convolutions with exponentials. Those are tabulated once, so a fit is a search over rates
with the weights solved exactly: it needs no starting values.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ictus.core.choices import KineticModel
from ictus.core.image import Array
from ictus.core.jit import serial
from ictus.core.runtime import in_chunks

_RATES = np.geomspace(1e-3, 300, 1025)  # per minute
_PLASMA, _INTEGRAL, _NOTHING = len(_RATES), len(_RATES) + 1, len(_RATES) + 2
_ANY = (0, len(_RATES) - 1)
# The first and last rows of the table that each of a model's two curves may be.
_ROWS = {
    KineticModel.PATLAK: ((_INTEGRAL,) * 2, (_PLASMA,) * 2),
    KineticModel.TOFTS: (_ANY, (_NOTHING,) * 2),
    KineticModel.EXTENDED_TOFTS: (_ANY, (_PLASMA,) * 2),
    KineticModel.UPTAKE: (_ANY, (_INTEGRAL,) * 2),
    KineticModel.EXCHANGE: (_ANY, _ANY),
}
UNITS = dict.fromkeys(("kps", "ktrans", "kep", "ps"), "per_min") | {
    "fp": "ml_per_100ml_per_min",
    "delay": "s",
}
_STRIDE = 16


@dataclass(frozen=True, eq=False)
class Plasma:
    """The plasma concentration: straight between its samples, and constant beyond them."""

    times_s: Array
    values: Array


def curve_table(plasma: Plasma, times_s: Array) -> Array:
    """All the curves that models are made of, in rows, at the frame times."""
    knots = np.union1d(times_s, plasma.times_s[plasma.times_s < times_s.max()])
    values = np.interp(knots, plasma.times_s, plasma.values)
    spans = np.diff(knots) / 60
    table = np.zeros((len(knots), _NOTHING + 1))
    for n, span in enumerate(spans):
        x = _RATES * span
        lost = -np.expm1(-x)
        gained = values[n] * lost + (values[n + 1] - values[n]) * (1 - lost / x)
        table[n + 1, :_PLASMA] = table[n, :_PLASMA] * (1 - lost) + gained / _RATES
    table[:, _PLASMA] = values
    table[1:, _INTEGRAL] = np.cumsum(spans * (values[1:] + values[:-1]) / 2)
    return np.ascontiguousarray(table[np.searchsorted(knots, times_s)].T)


def fit_kinetics(
    curves: Array,
    times_s: Array,
    plasma: Plasma,
    model: KineticModel,
    delays_s: Sequence[float] | Array = (0.0,),
) -> dict[str, Array]:
    """Parameters per row of `curves`, with `r_squared`, and the best of the `delays_s` of the tissue."""
    best = np.full((len(curves), 6), np.inf)
    for delay in delays_s:
        table = curve_table(plasma, times_s - delay)
        gram = table @ table.T

        def search(rows: Array, table: Array = table, gram: Array = gram) -> Array:
            rows = rows.astype(float)
            return _search(rows @ table.T, (rows**2).sum(axis=1), gram, *_ROWS[model])

        found = in_chunks(search, curves, size=256)
        better = found[:, 4] < best[:, 4]
        best[better] = np.column_stack([found, np.full(len(found), delay)])[better]
    first, second, a, b, residual, delay_s = best.T
    rates = np.append(_RATES, [0, 0, 0])
    with np.errstate(all="ignore"):
        maps = _parameters(model, rates[first.astype(int)], rates[second.astype(int)], a, b)
        maps["r_squared"] = 1 - residual / in_chunks(
            lambda rows: rows.var(axis=1, dtype=float) * rows.shape[1], curves
        )
    return maps | {"delay": delay_s, "terms": best[:, :4]}


def fitted_curve(fit: dict[str, Array], row: int, times_s: Array, plasma: Plasma) -> Array:
    first, second, a, b = fit["terms"][row]
    table = curve_table(plasma, times_s - fit["delay"][row])
    return a * table[int(first)] + b * table[int(second)]


def _parameters(
    model: KineticModel, alpha: Array, beta: Array, a: Array, b: Array
) -> dict[str, Array]:
    """From the impulse response a exp(-alpha t) + b exp(-beta t)."""
    if model is KineticModel.PATLAK:
        return {"kps": a, "fpv": b}
    if model in (KineticModel.TOFTS, KineticModel.EXTENDED_TOFTS):
        tofts = {"ktrans": a, "ve": a / alpha, "kep": np.where(a > 0, alpha, np.nan)}
        return tofts if model is KineticModel.TOFTS else tofts | {"vp": b}
    flow = a + b
    vp = flow**2 / (a * alpha + b * beta)
    if model is KineticModel.UPTAKE:
        return {"fp": 100 * flow, "vp": vp, "ps": flow * b / a}
    ve = np.maximum(a / alpha + b / beta - vp, 0)
    return {"fp": 100 * flow, "vp": vp, "ve": ve, "ps": alpha * beta * vp * ve / flow}


@serial
def _search(
    projections: Array,
    powers: Array,
    gram: Array,
    firsts: tuple[int, int],
    seconds: tuple[int, int],
) -> Array:
    """Per voxel: the two rows, their weights, and the residual sum of squares."""
    out = np.empty((len(powers), 5))
    for n in range(len(powers)):
        p = projections[n]
        best, partner, top = firsts[0], seconds[0], -1.0
        for i in range(firsts[0], firsts[1] + 1, _STRIDE):
            j, score = _best_partner(p, gram, i, seconds)
            if score > top:
                best, partner, top = i, j, score
        stride = _STRIDE // 2
        while stride:
            for i in (max(best - stride, firsts[0]), min(best + stride, firsts[1])):
                j, score = _best_partner(p, gram, i, seconds)
                if score > top:
                    best, partner, top = i, j, score
            stride //= 2
        a, b, _ = _weights(p, gram, best, partner)
        out[n, 0], out[n, 1], out[n, 2], out[n, 3], out[n, 4] = (
            best,
            partner,
            a,
            b,
            max(powers[n] - top, 0.0),
        )
    return out


@serial
def _best_partner(p: Array, gram: Array, i: int, seconds: tuple[int, int]) -> tuple[int, float]:
    best, top = seconds[0], -1.0
    for j in range(seconds[0], seconds[1] + 1, _STRIDE):
        score = _weights(p, gram, i, j)[2]
        if score > top:
            best, top = j, score
    stride = _STRIDE // 2 if seconds[1] > seconds[0] else 0
    while stride:
        for j in (max(best - stride, seconds[0]), min(best + stride, seconds[1])):
            score = _weights(p, gram, i, j)[2]
            if score > top:
                best, top = j, score
        stride //= 2
    return best, top


@serial
def _weights(p: Array, gram: Array, i: int, j: int) -> tuple[float, float, float]:
    """Non-negative least squares on two rows, and the sum of squares that it explains."""
    determinant = gram[i, i] * gram[j, j] - gram[i, j] ** 2
    if determinant > 1e-10 * gram[i, i] * gram[j, j]:
        a, b = (
            (gram[j, j] * p[i] - gram[i, j] * p[j]) / determinant,
            (gram[i, i] * p[j] - gram[i, j] * p[i]) / determinant,
        )
        if a >= 0 and b >= 0:
            return a, b, a * p[i] + b * p[j]
    a, b = max(p[i], 0.0) / max(gram[i, i], 1e-300), max(p[j], 0.0) / max(gram[j, j], 1e-300)
    return (a, 0.0, a * p[i]) if a * p[i] >= b * p[j] else (0.0, b, b * p[j])
