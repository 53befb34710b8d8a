"""Whether a series' signal bears out its b-values. Signal falls with b, whatever the tissue."""

import numpy as np

from ictus.core.errors import InputError
from ictus.core.image import Array, Doubt, Image
from ictus.core.intensity import tissue_level
from ictus.core.series import B0_LIMIT

_BRIGHTER = 1.3  # no drift or direction changes a volume's mean so much
_UNEQUAL_LENGTHS = 0.05


def volume_means(series: Image, within: Array | None = None) -> Array:
    """Inside the object."""
    data = series.data[::2, ::2]
    if within is None:
        brightest = data.max(axis=-1)
        return data[brightest >= 0.25 * tissue_level(brightest)].mean(axis=0, dtype=float)
    inside = within[::2, ::2]
    return (data[inside] if inside.any() else series.data[within]).mean(axis=0, dtype=float)


def settled_b_values(series: Image, b_values: Array, lengths: Array) -> tuple[Array, list[str]]:
    """The true b-values, where the table codes them in its vectors' `lengths`; and what was mended."""
    weighted = b_values > B0_LIMIT
    repairs: list[str] = []
    aimless, aimed = weighted & (lengths < 1e-3), weighted & (lengths >= 1e-3)
    unequal = aimed.any() and np.ptp(lengths[aimed]) > _UNEQUAL_LENGTHS * lengths[aimed].max()
    if not aimed.any() or not (aimless.any() or unequal):
        return b_values, []
    means = np.maximum(volume_means(series), 1e-30)
    # A trace is no brighter than the directions that it is the mean of.
    unweighted = [
        n
        for n in np.flatnonzero(aimless)
        if (peers := aimed & (b_values < 1.1 * b_values[n])).any()
        and means[n]
        > _BRIGHTER * np.median(means[peers & (b_values > 0.9 * b_values[peers].max())])
    ]
    if unweighted:
        b_values = np.where(np.isin(np.arange(len(means)), unweighted), 0, b_values)
        numbers = ", ".join(str(n + 1) for n in unweighted)
        found = (
            f"took volume {numbers} as b = 0: it has no direction, and is too bright for a trace"
        )
        repairs.append(Doubt(found))
    if unequal:
        scaled, used = np.where(aimed, b_values * lengths**2, b_values), ~aimless | (b_values == 0)
        stated, coded = (_misfit(own[used], np.log(means[used])) for own in (b_values, scaled))
        if coded < 0.5 * stated:
            b_values = scaled
            found = "multiplied each b-value by its vector's squared length, as the signal shows is meant"
            repairs.append(Doubt(found))
    return b_values, repairs


def require_falling_signal(series: Image, b_values: Array, within: Array | None = None) -> None:
    """No volume may be much brighter than one that is less weighted."""
    means = volume_means(series, within)
    levels = np.where(b_values > B0_LIMIT, b_values, 0)
    # Every b0 must be bright; but of weighted volumes, some lie along fibres or have lost slices.
    brightest = [
        means[(levels > 0) & (levels <= 1.1 * b)].max() if b else means[n]
        for n, b in enumerate(levels)
    ]
    wrong = (levels[:, None] > 1.3 * levels + B0_LIMIT) & (
        means[:, None] > _BRIGHTER * np.array(brightest)
    )
    if wrong.any():
        bright, dark = np.argwhere(wrong)[0]
        raise InputError(
            series.name,
            f"the .bval's order does not fit the volumes: volume {bright + 1} (b = {levels[bright]:g}) "
            f"is brighter than volume {dark + 1} (b = {levels[dark]:g})",
            "Put the b-values in the volumes' order, and check that all volumes share one scale",
        )


def _misfit(b_values: Array, logs: Array) -> float:
    """Of the best straight line."""
    design = np.column_stack([np.ones(len(b_values)), b_values])
    return float(np.sum((design @ np.linalg.lstsq(design, logs)[0] - logs) ** 2))
