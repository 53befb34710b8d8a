"""A plasma curve from samples that may start after the injection, as those drawn ex vivo do."""

import numpy as np
from scipy.optimize import nnls

from ictus.core.image import Array
from ictus.perfusion.kinetics import Plasma

_PRESENT = 0.2  # of the peak


def onset_s(samples: Plasma) -> float:
    """The time of the first sample that clearly holds contrast."""
    return float(samples.times_s[np.argmax(samples.values > _PRESENT * samples.values.max())])


def starts_late(samples: Plasma) -> bool:
    return onset_s(samples) == samples.times_s[0]


def from_injection(samples: Plasma, last_clear_s: float, first_enhanced_s: float) -> Plasma:
    """Zero before the injection, which fell between these two frames.

    A late table is carried back to the injection as a sum of decays; one that still rises is
    joined to it by a straight line.
    """
    times, values = samples.times_s, samples.values
    if not starts_late(samples):
        return Plasma(np.append(2 * times[0] - times[1], times), np.append(0, values))
    bridge = carried = np.empty(0)
    if times[0] > first_enhanced_s and values.max() < 1.1 * values[0]:
        bridge = np.linspace(first_enhanced_s, times[0], 20, endpoint=False)
        # A much faster decay would be over by the first sample, and would only fit its noise.
        rates = np.append(0, np.geomspace(0.01, 2, 40)) / (times[0] - last_clear_s)
        sizes = nnls(np.exp(-np.outer(times - times[0], rates)), values, maxiter=10_000)[0]
        carried = np.exp(-np.outer(bridge - times[0], rates)) @ sizes
    return Plasma(
        np.concatenate([[min(last_clear_s, times[0] - 1e-3)], bridge, times]),
        np.concatenate([[0], carried, values]),
    )


def covered(samples: Plasma, times_s: Array, last_clear_s: float) -> Array:
    """The frames at which the plasma concentration is known: sampled, or before the injection."""
    first, last = samples.times_s[[0, -1]]
    known = times_s <= last + np.median(np.diff(times_s))
    if starts_late(samples):
        clear = times_s <= last_clear_s + 1e-6
        known &= clear == (times_s < first - 1e-6)
    return known
