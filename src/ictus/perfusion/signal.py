"""From signal to enhancement and to concentration, and when the bolus arrives."""

import numpy as np

from ictus.core.filters import robust_spread
from ictus.core.image import Array


def frames_before_bolus(mean_curve: Array) -> int:
    """How many frames precede the rise of a mean curve; zero if it never stands still."""
    rise = mean_curve - mean_curve[:2].min() if len(mean_curve) > 1 else mean_curve
    top, noise = rise[1:].max(), robust_spread(np.diff(rise, 2)) / np.sqrt(6)
    if top <= 6 * noise:
        return 0
    frame = 1 + int(np.argmax(rise[1:] > 0.3 * top))
    while frame > 1 and rise[frame - 1] - np.median(rise[: frame - 1]) > max(0.02 * top, 3 * noise):
        frame -= 1
    return frame


def baseline(signals: Array, frames: int) -> Array:
    """The first frame is left out where there are more: it is seldom in the steady state."""
    return signals[:, min(frames - 1, 1) : frames].mean(axis=1, keepdims=True)


def enhancement(signals: Array, frames: int) -> Array:
    before = baseline(signals, frames)
    return np.divide(signals - before, before, out=np.zeros_like(signals), where=before > 0)


def to_concentration(
    signals: Array, frames: int, t1_s: Array, degrees: float, tr_s: float, relaxivity: float
) -> Array:
    """Invert the spoiled gradient echo. NaN where a signal is higher than any T1 could give."""
    cosine, r1 = np.cos(np.radians(degrees)), 1 / t1_s[:, None]
    rest = np.exp(-tr_s * r1)
    with np.errstate(all="ignore"):
        level = signals / baseline(signals, frames) * (1 - rest) / (1 - rest * cosine)
        return np.where(
            level < 1,
            (-np.log((1 - level) / (1 - level * cosine)) / tr_s - r1) / relaxivity,
            np.nan,
        )
