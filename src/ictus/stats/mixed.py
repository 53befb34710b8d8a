"""A linear model with a random intercept per subject, for visits with gaps.

Restricted maximum likelihood is a search in one variable here: the subjects' variance over the
error's. That takes a millisecond, and a study has thousands of measures.
"""

from collections.abc import Mapping
from functools import reduce
from itertools import product

import numpy as np
from scipy import optimize, stats
from scipy.linalg import helmert

from ictus.core.image import Array
from ictus.stats.comparisons import Result, f_result, require_fair_groups, require_spread, result


def mixed_model(values: Array, subjects: Array, factors: Mapping[str, Array]) -> list[Result]:
    """Each level, and each pair of levels, against the first; then an F test of each whole term.

    Degrees of freedom are counted between or within subjects: a z-test is too bold in small groups.
    """
    levels = {name: list(dict.fromkeys(own)) for name, own in factors.items()}
    cells = np.column_stack(
        [
            np.all([own == level for own, level in zip(factors.values(), cell, strict=True)], 0)
            for cell in product(*levels.values())
        ]
    ).astype(float)
    if not cells.any(axis=0).all() or min(map(len, levels.values())) < 2:
        raise ValueError("a combination of levels has no data")
    _, first, member = np.unique(subjects, return_index=True, return_inverse=True)
    between = [name for name, own in factors.items() if (own == own[first][member]).all()]
    groups = int(np.prod([len(levels[name]) for name in between]))
    dofs = {True: len(first) - groups, False: len(values) - len(first) - cells.shape[1] + groups}
    if dofs[True] < 1 or (dofs[False] < 1 and len(between) < len(factors)):
        raise ValueError("too few subjects were seen twice")
    for name in between:
        require_fair_groups(values, np.unique(factors[name][first], return_counts=True)[1])
    means, covariance, total = _cell_means(values, cells, member)

    singles, wholes = [], []
    for varied in [own[::-1] for own in product((False, True), repeat=len(factors))][1:]:
        names = [name for name, vary in zip(factors, varied, strict=True) if vary]
        dof = dofs[set(names) <= set(between)]
        for chosen in product(*(range(1, len(levels[name])) for name in names)):
            places = dict(zip(names, chosen, strict=True))
            steps = [np.eye(len(own)) for own in levels.values()]
            contrast = reduce(
                np.kron,
                [
                    s[places[n]] - s[0] if n in places else s[0]
                    for n, s in zip(levels, steps, strict=True)
                ],
            )
            error = np.sqrt(contrast @ covariance @ contrast)
            term = " x ".join(f"{name} {levels[name][place]}" for name, place in places.items())
            singles.append(
                {"term": term} | _difference(contrast @ means, error, dof, total, len(first))
            )
        # Of type III: a factor's effect is averaged over the other factors' levels.
        contrasts = reduce(
            np.kron,
            [
                helmert(len(own)) if n in names else np.ones((1, len(own)))
                for n, own in levels.items()
            ],
        )
        effect = contrasts @ means
        f = effect @ np.linalg.solve(contrasts @ covariance @ contrasts.T, effect) / len(effect)
        wholes.append(
            {"term": " x ".join(names)} | f_result(len(first), float(f), len(effect), dof)
        )
    return singles + wholes


def _cell_means(values: Array, cells: Array, member: Array) -> tuple[Array, Array, float]:
    """By generalised least squares; their covariance; and the standard deviation of one value."""
    centre, sizes = values.mean(), np.bincount(member)
    columns = np.column_stack([cells, values - centre])
    sums = np.column_stack([np.bincount(member, column) for column in columns.T])
    within = columns - (sums / sizes[:, None])[member]
    if sizes.max() > 1:
        left = within[:, -1] - within[:, :-1] @ np.linalg.pinv(within[:, :-1], 1e-9) @ within[:, -1]
        require_spread(left.std(), values)
    inner, dof = within.T @ within, len(values) - cells.shape[1]

    def squares(ratio: float) -> Array:
        return inner + sums.T / (sizes * (1 + ratio * sizes)) @ sums

    def deviance(ratio: float) -> float:
        pivots = 2 * np.log(np.diag(np.linalg.cholesky(squares(ratio))))
        return dof * pivots[-1] + pivots[:-1].sum() + np.log1p(ratio * sizes).sum()

    found = optimize.minimize_scalar(
        lambda x: deviance(np.exp(x)), bounds=(-12, 20), method="bounded"
    )
    ratio = min(0.0, np.exp(found.x), key=deviance)
    products = squares(ratio)
    inverse = np.linalg.inv(products[:-1, :-1])
    means = inverse @ products[:-1, -1]
    variance = (products[-1, -1] - means @ products[:-1, -1]) / dof
    return means + centre, variance * inverse, np.sqrt(variance * (1 + ratio))


def _difference(estimate: float, error: float, dof: int, total: float, count: int) -> Result:
    margin, t = error * stats.t.isf(0.025, dof), estimate / error
    low, high = estimate - margin, estimate + margin
    interval, p = (low / total, high / total), 2 * stats.t.sf(abs(t), dof)
    return result(count, "standardised difference", estimate / total, interval, t, p) | {
        "df": dof,
        "difference": estimate,
        "difference_low": low,
        "difference_high": high,
    }
