"""Manganese concentration from the change in 1 / T1 (Daducci 2010)."""

from dataclasses import dataclass

import numpy as np

from ictus.core.image import Array


@dataclass(frozen=True)
class Relaxivity:
    """Per mM per second; `error` is the standard error, or None if it is not known."""

    value: float
    error: float | None = None


def calibrate(concentrations_mm: Array, t1_s: Array) -> Relaxivity:
    from scipy.stats import linregress  # slow to import

    line = linregress(concentrations_mm, 1 / t1_s)
    return Relaxivity(float(line.slope), float(line.stderr) if len(t1_s) > 2 else None)


def rates(t1_s: Array) -> Array:
    """1 / T1, and NaN where the map has no valid T1."""
    return 1 / np.where(t1_s > 0, t1_s, np.nan)


def concentration(t1_s: Array, baseline_rates: Array, relaxivity: Relaxivity) -> Array:
    return (rates(t1_s) - baseline_rates) / relaxivity.value
