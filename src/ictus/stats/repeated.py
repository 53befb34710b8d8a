"""Repeated-measures ANOVA, on complete subjects."""

from collections.abc import Mapping
from functools import reduce
from itertools import product

import numpy as np
from scipy import stats
from scipy.linalg import helmert

from ictus.core.image import Array
from ictus.stats.comparisons import Result, f_result, require_fair_groups, require_spread


def repeated_anova(
    values: Array, within: Mapping[str, int], groups: Array, between: str | None
) -> list[Result]:
    """`values` has a row per subject, and a column per cell of the `within` factors, the last fastest.

    Sums of squares are of type III. `p` assumes sphericity; Greenhouse and Geisser's does not.
    """
    _, member = np.unique(groups, return_inverse=True)
    sizes, rows = np.bincount(member), []
    require_fair_groups(values, sizes)
    for varied in product((False, True), repeat=len(within)):
        parts = [
            helmert(n) if vary else np.ones((1, n))
            for vary, n in zip(varied, within.values(), strict=True)
        ]
        scores = values @ reduce(np.kron, parts).T
        means = np.array([scores[member == g].mean(axis=0) for g in range(len(sizes))])
        error = (scores - means[member]).T @ (scores - means[member])
        names, k = (
            [name for name, vary in zip(within, varied, strict=True) if vary],
            scores.shape[1],
        )
        hypotheses = [(names, np.ones((1, len(sizes))))] * bool(names) + [
            ([between or "", *names], helmert(len(sizes)))
        ] * (len(sizes) > 1)
        for term, contrast in hypotheses:
            require_spread(np.sqrt(np.trace(error)), values)
            effect = contrast @ means
            squares = np.trace(effect.T @ np.linalg.solve(contrast / sizes @ contrast.T, effect))
            dof, error_dof = k * len(contrast), k * (len(values) - len(sizes))
            f, epsilon = (
                squares / dof / (np.trace(error) / error_dof),
                np.trace(error) ** 2 / (k * np.sum(error**2)),
            )
            corrected = stats.f.sf(f, epsilon * dof, epsilon * error_dof)
            rows.append(
                {"term": " x ".join(term)}
                | f_result(len(values), f, dof, error_dof)
                | {"p_greenhouse_geisser": corrected}
            )
    return rows
