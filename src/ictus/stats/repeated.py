"""Repeated measures: ANOVA on complete subjects, and a mixed model for visits with gaps."""

from collections.abc import Mapping
from functools import reduce
from itertools import product

import numpy as np
from scipy import stats
from scipy.linalg import helmert

from ictus.core.image import Array
from ictus.stats.comparisons import Result, f_result, result


def repeated_anova(
    values: Array, within: Mapping[str, int], groups: Array, between: str | None
) -> list[Result]:
    """`values` has a row per subject, and a column per cell of the `within` factors, the last fastest.

    Sums of squares are of type III. `p` assumes sphericity; Greenhouse and Geisser's does not.
    """
    _, member = np.unique(groups, return_inverse=True)
    sizes, rows = np.bincount(member), []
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


def mixed_model(values: Array, subjects: Array, factors: Mapping[str, Array]) -> list[Result]:
    """A random intercept per subject; each level, and each pair of levels, against the first.

    Degrees of freedom are counted between or within subjects: a z-test is too bold in small groups.
    """
    from statsmodels.regression.mixed_linear_model import MixedLM

    columns = {"": np.ones(len(values))}
    for name, levels in factors.items():
        columns |= {
            f"{term} x " * bool(term) + f"{name} {level}": column * (levels == level)
            for term, column in columns.items()
            for level in list(dict.fromkeys(levels))[1:]
        }
    design, (_, first, member) = (
        np.column_stack(list(columns.values())),
        np.unique(subjects, return_index=True, return_inverse=True),
    )
    if np.linalg.matrix_rank(design) < design.shape[1]:
        raise ValueError("a combination of levels has no data")
    scale = values.std()
    fit = MixedLM((values - values.mean()) / scale, design, member).fit(method="powell")
    # By generalised least squares, which also holds where the subjects' variance is zero.
    ratio, sums = np.asarray(fit.cov_re)[0, 0] / fit.scale, np.eye(len(first))[member].T @ design
    information = design.T @ design - sums.T * (ratio / (1 + ratio * np.bincount(member))) @ sums
    errors = np.sqrt(fit.scale * np.diag(np.linalg.inv(information)))
    constant = (design == design[first][member]).all(axis=0)
    dofs = np.where(
        constant, len(first) - constant.sum(), len(values) - len(first) - (~constant).sum()
    )
    total, rows = np.sqrt(fit.scale + np.asarray(fit.cov_re)[0, 0]), []
    for term, estimate, error, dof in list(zip(columns, fit.fe_params, errors, dofs, strict=True))[
        1:
    ]:
        low, high = stats.t.interval(0.95, dof, estimate, error)
        row = result(
            len(first),
            "standardised difference",
            estimate / total,
            (low / total, high / total),
            estimate / error,
            2 * stats.t.sf(abs(estimate / error), dof),
        )
        rows.append(
            {"term": term}
            | row
            | {
                "df": dof,
                "difference": estimate * scale,
                "difference_low": low * scale,
                "difference_high": high * scale,
            }
        )
    return rows
