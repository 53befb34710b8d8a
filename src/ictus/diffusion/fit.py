"""Fit the diffusion and kurtosis tensors to the log signal (Veraart 2013, Chang 2005).

Parameters are ln S0, six of D, and for kurtosis fifteen of V = MD^2 W, in world axes.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from math import factorial, prod

import numpy as np

from ictus.core.choices import Estimator
from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.jit import serial
from ictus.core.runtime import in_chunks
from ictus.core.series import Gradients, spread_directions
from ictus.core.solve import packed_products, solve_symmetric, unpack_lower
from ictus.diffusion.constrained import solve_constrained

_CONSTRAINED_DIRECTIONS = 90
_LEAST_DIFFUSIVITY = 0.02
_FLOOR = 1e-4  # stands in for zero, which has no logarithm; less where the signal is below one


def tensor_indices(order: int) -> list[tuple[int, ...]]:
    return list(combinations_with_replacement(range(3), order))


def multiplicities(order: int) -> Array:
    """How often each distinct element occurs in a full symmetric tensor."""
    return np.array(
        [
            factorial(order) / prod(factorial(i.count(a)) for a in range(3))
            for i in tensor_indices(order)
        ]
    )


def projections(directions: Array, order: int) -> Array:
    """Times a tensor's distinct elements, this gives its value along each direction."""
    return directions[:, tensor_indices(order)].prod(axis=-1) * multiplicities(order)


def design_matrix(gradients: Gradients, *, kurtosis: bool, name: str = "the series") -> Array:
    b, directions = gradients.b_values[:, None] / 1000, gradients.directions
    shells = gradients.shell_values
    if kurtosis and (len(shells) < 2 or shells.max() < 1.3 * shells.min()):
        raise InputError(
            name, f"has one shell (b = {shells.max():g}), and kurtosis needs two", "Use --model dti"
        )
    columns = [np.ones_like(b), -b * projections(directions, 2)]
    design = np.hstack(columns + [b**2 / 6 * projections(directions, 4)] * kurtosis)
    if len(np.unique(gradients.shells)) < 2 + kurtosis:
        raise InputError(name, "has no b = 0 volume to fit against", "Add one to the series")
    if (
        len(design) < design.shape[1]
        or np.linalg.cond(design / np.linalg.norm(design, axis=0).clip(1e-12)) > 1e4
    ):
        needed = "15" if kurtosis else "6"
        raise InputError(
            name,
            "has too few distinct directions",
            f"This model needs {needed} that are well spread",
        )
    return design


def fit_tensors(
    signals: Array, design: Array, estimator: Estimator, noise: Array | None = None
) -> tuple[Array, Array]:
    """Parameters per row of `signals`, and whether its fit failed. RESTORE needs each row's `noise`."""
    return fit_counting_outliers(signals, design, estimator, noise)[:2]


def residual_noise(signals: Array, design: Array) -> Array:
    """Per row, the robust spread about the fitted model: the noise that is left, and any misfit."""
    freedom, spread = max(len(design) - design.shape[1], 1) / len(design), None
    for estimator in (Estimator.WEIGHTED, Estimator.RESTORE):  # outliers drag the first fit along
        logs = fit_tensors(signals, design, estimator, spread)[0] @ design.T
        residuals = np.abs(signals - np.exp(np.minimum(logs, 60)))
        spread = 1.4826 * np.median(residuals, axis=1) / np.sqrt(freedom)
    return np.asarray(spread)


def fit_counting_outliers(
    signals: Array, design: Array, estimator: Estimator, noise: Array | None
) -> tuple[Array, Array, Array]:
    """As `fit_tensors`, and how many of each row's volumes were rejected."""
    products, ordinary = packed_products(design), np.linalg.pinv(design).T
    limits = _constraints(design) if estimator is Estimator.CONSTRAINED else None

    def weighted_step(target: Array, weights: Array) -> tuple[Array, Array]:
        return _solve_each(weights @ products, (weights * target) @ design)

    def fit_chunk(rows: Array, sigma: Array) -> tuple[Array, Array, Array]:
        top = rows.max(axis=1, keepdims=True).astype(float)
        scale = np.where(top > 0, top, 1)
        relative = np.maximum(rows / scale, _FLOOR / np.maximum(scale, 1))
        logs = np.log(relative)
        weights = np.exp(2 * np.minimum(logs @ ordinary @ design.T, 3))
        if limits is not None:
            parameters, failed = solve_constrained(
                weights @ products, (weights * logs) @ design, *limits
            )
        else:
            parameters, failed = weighted_step(logs, weights)
        rejected = np.zeros(len(rows), np.int32)
        if estimator is Estimator.RESTORE:
            parameters, rejected = _restore(
                relative, sigma[:, None] / scale, parameters, design, weighted_step
            )
        parameters[:, :1] += np.log(scale)
        return (
            parameters,
            failed | (top[:, 0] <= 0) | ~np.isfinite(parameters).all(axis=1),
            rejected,
        )

    return in_chunks(
        fit_chunk, signals, np.zeros(len(signals)) if noise is None else noise, size=512
    )


def _constraints(design: Array) -> tuple[Array, Array]:
    """Tabesh 2011, as rows @ x >= bounds: D > 0, and 0 <= K <= 3 / (b D), in every direction."""
    directions = spread_directions(_CONSTRAINED_DIRECTIONS)
    second, fourth = projections(directions, 2), projections(directions, 4)
    zeros = np.zeros((len(directions), 1))
    rows = np.hstack([zeros, second, 0 * fourth])[:, : design.shape[1]]
    bounds = np.full(len(rows), _LEAST_DIFFUSIVITY)
    if design.shape[1] > 7:
        highest_b = -design[:, [1, 4, 6]].sum(axis=1).min()
        rows = np.vstack(
            [
                rows,
                np.hstack([zeros, 0 * second, fourth]),
                np.hstack([zeros, 3 / highest_b * second, -fourth]),
            ]
        )
        # A small margin keeps kurtosis from dipping below zero between the directions.
        bounds = np.concatenate([bounds, np.full(len(directions), 2e-3), zeros[:, 0]])
    return np.ascontiguousarray(rows), bounds


def _restore(
    signals: Array,
    sigma: Array,
    parameters: Array,
    design: Array,
    solve: Callable[[Array, Array], tuple[Array, Array]],
) -> tuple[Array, Array]:
    """Non-linear least squares; where that leaves outliers, find them robustly and fit without."""

    def residuals(rows: Array, current: Array) -> tuple[Array, Array]:
        predicted = np.exp(np.clip(current @ design.T, -12, 3))
        return rows - predicted, predicted

    def improve(rows: Array, current: Array, trust: Array | float) -> Array:
        residual, predicted = residuals(rows, current)
        step, failed = solve(np.clip(residual / predicted, -1, 2), trust * predicted**2)
        return current + step * ~failed[:, None]

    for _ in range(3):
        parameters = improve(signals, parameters, 1.0)
    doubtful = (np.abs(residuals(signals, parameters)[0]) > 3 * sigma).any(axis=1)
    rows, robust, sigma = signals[doubtful], parameters[doubtful], sigma[doubtful]
    unweighted = ~design[:, 1:7].any(axis=1)
    for _ in range(8):
        residual = residuals(rows, robust)[0]
        scale = (
            np.maximum(1.4826 * np.median(np.abs(residual), axis=1, keepdims=True), sigma) + 1e-9
        )
        robust = improve(
            rows, robust, np.where(unweighted, 1, 1 / (1 + (residual / scale) ** 2 / 2) ** 2)
        )
    kept = np.abs(residuals(rows, robust)[0]) <= 3 * sigma
    kept[:, unweighted] |= ~kept[:, unweighted].any(axis=1, keepdims=True)
    kept[kept.sum(axis=1) < max(len(design) / 2, design.shape[1] + 1)] = True
    for _ in range(3):
        robust = improve(rows, robust, kept)
    rejected = np.zeros(len(signals), np.int32)
    parameters[doubtful], rejected[doubtful] = robust, (~kept).sum(axis=1)
    return parameters, rejected


@serial
def _solve_each(normal: Array, right: Array) -> tuple[Array, Array]:
    count, size = right.shape
    matrix, failed = np.empty((size, size)), np.zeros(count, np.bool_)
    for n in range(count):
        unpack_lower(normal[n], matrix)
        if not solve_symmetric(matrix, right[n], size):
            failed[n] = True
            right[n, :] = 0
    return right, failed
