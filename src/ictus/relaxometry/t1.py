"""T1 from inversion recovery (Barral 2010), Look-Locker (Deichmann 1992) or flip angles."""

from dataclasses import dataclass

import numpy as np

from ictus.core.image import Array
from ictus.core.jit import serial
from ictus.core.runtime import in_chunks

_SEARCHED_S = np.geomspace(0.01, 20, 769)
_STRIDE = 32


@dataclass(frozen=True, eq=False)
class T1Fit:
    """One value per voxel; `error` is the residual's root mean square over the largest signal."""

    t1_s: Array
    amplitude: Array
    error: Array


def fit_recovery(signals: Array, times_s: Array, *, look_locker: bool, magnitude: bool) -> T1Fit:
    """Fit A - B exp(-t / T)."""
    order = np.argsort(times_s)
    decays = np.exp(-(times_s[order] - times_s.min()) / _SEARCHED_S[:, None])
    centred = decays - decays.mean(axis=1, keepdims=True)
    basis = centred / np.linalg.norm(centred, axis=1, keepdims=True)
    elapsed = times_s[order] - times_s.min()
    t, a, b, error = in_chunks(
        lambda rows: _recover(
            np.ascontiguousarray(rows[:, order], float), elapsed, basis, magnitude
        ),
        signals,
    ).T
    if look_locker:
        with np.errstate(all="ignore"):
            t = t * (b * np.exp(times_s.min() / t) / a - 1)
    return T1Fit(t, np.abs(a), error)


def recovery_curve(signal: Array, times_s: Array, shown_s: Array, *, magnitude: bool) -> Array:
    """One voxel's fitted curve at other times."""
    apparent = fit_recovery(signal[None], times_s, look_locker=False, magnitude=magnitude).t1_s[0]
    design = np.column_stack([np.ones(len(times_s)), np.exp(-(times_s - times_s.min()) / apparent)])
    trials = [
        np.where(times_s < null, -signal, signal) for null in (times_s if magnitude else [-np.inf])
    ]
    a, b = min(
        (np.linalg.lstsq(design, trial, rcond=None) for trial in trials),
        key=lambda fit: fit[1].sum(),
    )[0]
    curve = a + b * np.exp(-(shown_s - times_s.min()) / apparent)
    return np.abs(curve) if magnitude else curve


def spoiled_signal(r1: Array, angles: Array, tr_s: float) -> Array:
    """The spoiled gradient echo at unit amplitude; angles in radians."""
    e = np.exp(-tr_s * r1)
    return np.sin(angles) * (1 - e) / (1 - e * np.cos(angles))


def fit_flip_angles(signals: Array, degrees: Array, tr_s: float, b1: Array | None = None) -> T1Fit:
    """Least squares on the signal itself, by Gauss-Newton in log R1. `b1` scales the angles."""

    def fit(rows: Array, scale: Array) -> Array:
        angles, rows = np.radians(degrees) * scale[:, None], rows.astype(float)
        log_r1 = np.zeros((len(rows), 1))
        for _ in range(12):
            shape, faster = (spoiled_signal(np.exp(log_r1 + h), angles, tr_s) for h in (0, 1e-5))
            power = (shape**2).sum(axis=1, keepdims=True)
            amplitude = (rows * shape).sum(axis=1, keepdims=True) / power
            slope = amplitude * (faster - shape) / 1e-5
            slope -= shape * (slope * shape).sum(axis=1, keepdims=True) / power
            residual = rows - amplitude * shape
            step = (slope * residual).sum(axis=1, keepdims=True) / (
                (slope**2).sum(axis=1, keepdims=True) + 1e-300
            )
            log_r1 = np.clip(log_r1 + np.clip(step, -1, 1), -5, 6)
        error = np.sqrt((residual**2).mean(axis=1)) / np.maximum(rows.max(axis=1), 1e-300)
        return np.column_stack([np.exp(-log_r1), amplitude, error])

    return T1Fit(*in_chunks(fit, signals, np.ones(len(signals)) if b1 is None else b1).T)


@serial
def _recover(signals: Array, times: Array, basis: Array, magnitude: bool) -> Array:
    """A and B are linear, so only T is searched; for magnitudes, with the null near the lowest frame."""
    count, frames = signals.shape
    out, y = np.zeros((count, 4)), np.empty(frames)
    step = np.log(_SEARCHED_S[1] / _SEARCHED_S[0])
    for n in range(count):
        lowest = np.argmin(signals[n]) if magnitude else 0
        least = 1e300
        for negated in range(max(lowest - 1, 0), min(lowest + 3, frames + 1) if magnitude else 1):
            mean = power = 0.0
            for f in range(frames):
                y[f] = -signals[n, f] if f < negated else signals[n, f]
                mean, power = mean + y[f] / frames, power + y[f] ** 2
            best, top = 0, -1.0
            for k in range(0, len(basis), _STRIDE):
                score = _explained(basis, k, y)
                if score > top:
                    best, top = k, score
            stride = _STRIDE // 2
            while stride:
                for k in (max(best - stride, 0), min(best + stride, len(basis) - 1)):
                    score = _explained(basis, k, y)
                    if score > top:
                        best, top = k, score
                stride //= 2
            residual = power - frames * mean**2 - top
            if residual < least:
                least = residual
                below, above = (
                    _explained(basis, max(best - 1, 0), y),
                    _explained(basis, min(best + 1, len(basis) - 1), y),
                )
                t = _SEARCHED_S[best] * np.exp(
                    step * 0.5 * (above - below) / max(2 * top - above - below, 1e-300)
                )
                total = squares = mixed = 0.0
                for f in range(frames):
                    decay = np.exp(-times[f] / t)
                    total, squares, mixed = (
                        total + decay,
                        squares + decay**2,
                        mixed + decay * (y[f] - mean),
                    )
                b = -mixed / max(squares - total**2 / frames, 1e-300)
                out[n, 0], out[n, 1], out[n, 2] = t, mean + b * total / frames, b
        out[n, 3] = np.sqrt(max(least, 0) / frames) / max(
            signals[n].max(), -signals[n].min(), 1e-300
        )
    return out


@serial
def _explained(basis: Array, row: int, y: Array) -> float:
    total = 0.0
    for f in range(len(y)):
        total += basis[row, f] * y[f]
    return total * total


def in_seconds(t1: Array) -> Array:
    """No tissue or gel has a T1 between 20 s and 20 ms, so the size tells the unit."""
    return t1 / 1000 if np.median(t1[t1 > 0]) > 20 else t1
