"""Orientation distributions without a fibre model: DSI (Wedeen 2005) and Q-ball (Aganj 2010)."""

import numpy as np
from scipy.special import eval_legendre

from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.runtime import in_chunks
from ictus.core.series import Gradients, spread_directions
from ictus.tracts.harmonics import degrees, harmonics, order_of

DSI_ORDER = 12
# Radii of the projection, in fields of view of the propagator; and the Hann window's period in q.
_RADII = np.arange(2.1, 6.0, 0.2) / 17
_WINDOW = 32


def lattice_points(gradients: Gradients, table_axes: Array, name: str = "the series") -> Array:
    """Each volume's whole-number position in q-space, along the gradient table's axes."""
    weighted = gradients.weighted
    q = (
        gradients.directions
        @ table_axes
        * np.sqrt(gradients.b_values / gradients.b_values[weighted].min())[:, None]
    )
    for _ in range(2):
        q *= np.sum(np.rint(q) * q) / np.sum(q * q)
    points = np.rint(q)
    radii = np.unique((points**2).sum(axis=1))
    if weighted.all() or len(radii) < 6 or np.percentile(np.abs(q - points).max(axis=1), 90) > 0.25:
        raise InputError(
            name, "is no q-space lattice with a b = 0 volume", "Use --model csd or qball for shells"
        )
    return points


def dsi(signals: Array, gradients: Gradients, table_axes: Array, name: str = "the series") -> Array:
    """The radial projection of the windowed signal's Fourier transform: a linear map, made once.

    A point and its opposite hold the same value, so a half lattice gives the same as a whole one.
    """
    points = lattice_points(gradients, table_axes, name)
    twins = (points[:, None] == points).all(axis=2) | (points[:, None] == -points).all(axis=2)
    radius = np.linalg.norm(points, axis=1)
    weight = (
        np.where(radius > 0, 2, 1)
        / twins.sum(axis=1)
        * (1 + np.cos(2 * np.pi * radius / _WINDOW))
        / 2
    )
    directions = spread_directions(600)
    phases = 2 * np.pi * points @ table_axes.T @ directions.T
    kernel = sum(r**2 * np.cos(r * phases) for r in _RADII) * weight[:, None]
    matrix = (kernel @ np.linalg.pinv(harmonics(directions, DSI_ORDER)).T).astype(np.float32)
    coefficients = in_chunks(lambda rows: rows @ matrix, signals)
    # A voxel with no b0 signal, at the rim of a preprocessed series, has no distribution.
    total = coefficients[:, :1] * np.float32(np.sqrt(4 * np.pi))
    return np.divide(coefficients, total, out=np.zeros_like(coefficients), where=total > 0)


def qball(signals: Array, gradients: Gradients, name: str = "the series") -> Array:
    """The constant-solid-angle ODF of the highest shell."""
    shell = gradients.shells == gradients.shells.max()
    if gradients.weighted.all() or shell.sum() < 15:
        raise InputError(
            name,
            f"has {shell.sum()} directions in its highest shell",
            "Q-ball needs 15, and a b = 0",
        )
    order = 8 if shell.sum() >= 45 else 6 if shell.sum() >= 28 else 4
    basis, degree = harmonics(gradients.directions[shell], order), degrees(order)
    laplace = degree * (degree + 1.0)
    fit = np.linalg.solve(basis.T @ basis + 0.006 * np.diag(laplace**2), basis.T)
    s0 = np.maximum(signals[:, ~gradients.weighted].mean(axis=1, keepdims=True), 1e-20)
    decay = np.log(-np.log(np.clip(signals[:, shell] / s0, 1e-3, 0.999)))
    coefficients = decay @ (fit.T * -laplace * eval_legendre(degree, 0) / (8 * np.pi)).astype(
        np.float32
    )
    coefficients[:, 0] = 1 / np.sqrt(4 * np.pi)
    return coefficients


def sharpened(coefficients: Array, level: float) -> Array:
    """The ODF plus `level` / 24 of its Laplacian on the sphere; levels are 0 or negative."""
    degree = degrees(order_of(coefficients.shape[1]) or 0)
    return coefficients * (1 - level * degree * (degree + 1) / 24).astype(np.float32)


def above_floor(coefficients: Array) -> Array:
    """Less its least value: a diffusion ODF is mostly isotropic, and only the rest points anywhere."""
    basis = harmonics(spread_directions(150), order_of(coefficients.shape[1]) or 0).T.astype(
        np.float32
    )
    lifted = coefficients.copy()
    lifted[:, 0] -= in_chunks(
        lambda rows: np.maximum((rows @ basis).min(axis=1), 0), coefficients
    ) * np.sqrt(4 * np.pi)
    return lifted
