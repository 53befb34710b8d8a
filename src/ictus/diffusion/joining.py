"""Shells, runs and repetitions that were saved apart, as one series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ictus.core.errors import InputError
from ictus.core.intensity import foreground
from ictus.core.series import Gradients, Series

_SAME_GAIN = 0.02


def joined(main: Series, others: Sequence[Series]) -> Series:
    """Each is brought to the first one's gain by its b0, as a scanner may tune itself again."""
    image, parts = main.image, [main.image.data]
    for other in others:
        if not other.image.grid.matches(image.grid):
            raise InputError(
                other.image.name, f"is not on the grid of {image.name}", "Leave it out"
            )
        if not _distorted_alike(main, other):
            found = f"is phase-encoded otherwise than {image.name}"
            raise InputError(other.image.name, found, "Give it as --reverse, or leave it out")
        gain = _gain(other, main)
        scaled = f", divided by its gain of {gain:.3g}" if gain != 1 else ""
        parts.append(other.image.data / np.float32(gain))
        image = image.repaired(image.data, f"joined with {parts[-1].shape[3]} more volumes{scaled}")
    every = [series.gradients for series in (main, *others)]
    gradients = Gradients(
        np.concatenate([g.b_values for g in every]), np.vstack([g.directions for g in every])
    )
    return replace(main, image=image.with_data(np.concatenate(parts, axis=-1)), gradients=gradients)


def _distorted_alike(first: Series, second: Series) -> bool:
    if first.phase is None or second.phase is None:
        return True
    return first.phase.axis == second.phase.axis and first.phase.sign * second.phase.sign >= 0


def _gain(series: Series, main: Series) -> float:
    if series.gradients.weighted.all() or main.gradients.weighted.all():
        return 1.0
    inside = foreground(main.b0)
    gain = float(np.median(series.b0.data[inside] / main.b0.data[inside]))
    return gain if gain > 0 and abs(gain - 1) > _SAME_GAIN else 1.0
