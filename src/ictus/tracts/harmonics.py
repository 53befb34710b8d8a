"""Real, even, orthonormal spherical harmonics, in MRtrix's order and signs."""

import numpy as np
from scipy.special import gammaln, lpmv

from ictus.core.image import Array


def degrees(order: int) -> Array:
    """The degree l of each coefficient."""
    even = np.arange(0, order + 1, 2)
    return np.repeat(even, 2 * even + 1)


def order_of(coefficients: int) -> int | None:
    return next((order for order in range(2, 18, 2) if len(degrees(order)) == coefficients), None)


def harmonics(directions: Array, order: int) -> Array:
    """One row per unit direction."""
    degree = degrees(order)
    m = np.arange(len(degree)) - degree * (degree + 1) // 2
    size = np.abs(m)
    norm = np.sqrt(
        (2 * degree + 1)
        / (4 * np.pi)
        * np.exp(gammaln(degree - size + 1) - gammaln(degree + size + 1))
    )
    azimuth = np.arctan2(directions[:, 1], directions[:, 0])[:, None] * size
    angular = np.where(m < 0, np.sin(azimuth), np.cos(azimuth)) * np.where(m == 0, 1, np.sqrt(2))
    return norm * lpmv(size, degree, np.clip(directions[:, 2:], -1, 1)) * angular


def zonal(cosines: Array, order: int) -> Array:
    """The m = 0 harmonics, in a last axis."""
    even = np.arange(0, order + 1, 2)
    return np.polynomial.legendre.legvander(cosines, order)[..., ::2] * np.sqrt(
        (2 * even + 1) / (4 * np.pi)
    )
