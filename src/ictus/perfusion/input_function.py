"""Arterial input functions: whole-blood concentration from population formulas."""

import numpy as np
from scipy.special import expit, gammaln, xlogy  # scipy.stats would slow every start of a run

from ictus.core.choices import Population
from ictus.core.image import Array


def population_blood(population: Population, times_s: Array) -> Array:
    """At times since the bolus arrived; zero before."""
    t = np.maximum(times_s, 0)
    formula = {
        Population.PARKER: _parker,
        Population.GEORGIOU: _georgiou,
        Population.MCGRATH: _mcgrath,
    }[population]
    return formula(t) * (times_s > -1e-9)


def _parker(times_s: Array) -> Array:
    """Parker 2006: people, 0.1 mmol/kg."""
    t = times_s / 60
    passes = 0.809 * _normal(t, 0.17046, 0.0563) + 0.330 * _normal(t, 0.365, 0.132)
    return passes + 1.050 * np.exp(-0.1685 * t) * expit(38.078 * (t - 0.483))


def _georgiou(times_s: Array) -> Array:
    """Georgiou 2019: people, 0.1 mmol/kg.

    The paper's rounded constants miss its own tabulated curve by 3 %; the further digits are fitted to that.
    """
    t = times_s / 60
    decay = (
        0.3743 * np.exp(-0.1126 * t) + 0.3311 * np.exp(-1.174 * t) + 10.055 * np.exp(-16.015 * t)
    )
    circuits = np.arange(int(t.max() / 0.12857) + 1)[:, None]
    return decay * _gamma(t - 0.12857 * circuits, (circuits + 1) * 6.265, 0.032092).sum(axis=0)


def _mcgrath(times_s: Array) -> Array:
    """McGrath 2009, model B: rats."""
    after = times_s - 7
    return np.where(
        after < 0, 5.21 * times_s / 7, 3.4 * np.exp(-0.045 * after) + 1.81 * np.exp(-0.0015 * after)
    )


def _normal(t: Array, mean: float, deviation: float) -> Array:
    return np.exp(-0.5 * ((t - mean) / deviation) ** 2) / (deviation * np.sqrt(2 * np.pi))


def _gamma(t: Array, shape: Array, scale: float) -> Array:
    """The density, for shapes over one."""
    x = np.maximum(t, 0) / scale
    return np.exp(xlogy(shape - 1, x) - x - gammaln(shape)) / scale
