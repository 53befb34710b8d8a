"""Tests on plain arrays. Each gives n, an effect size with its 95 % interval, a statistic and p.

Differences are the second sample less the first.
"""

from typing import Any

import numpy as np
from scipy import optimize, stats

from ictus.core.image import Array

Result = dict[str, Any]
_Z = stats.norm.ppf(0.975)
_PERMUTATIONS = 5000


def t_test(
    first: Array, second: Array, *, paired: bool = False, equal_variance: bool = False
) -> Result:
    m, n = len(first), len(second)
    if paired:
        test, dof = stats.ttest_rel(second, first), n - 1
        spread, variance = np.std(second - first, ddof=1), 1 / n
    else:
        test, dof = stats.ttest_ind(second, first, equal_var=equal_variance), m + n - 2
        spread = np.sqrt(((m - 1) * first.var(ddof=1) + (n - 1) * second.var(ddof=1)) / dof)
        variance = 1 / m + 1 / n
    difference, count = second.mean() - first.mean(), n if paired else m + n
    g = difference / spread * (1 - 3 / (4 * dof - 1))
    margin, (low, high) = _Z * np.sqrt(variance + g**2 / (2 * count)), test.confidence_interval()
    extra = {
        "df": test.df,
        "difference": difference,
        "difference_low": low,
        "difference_high": high,
    }
    return (
        result(count, "Hedges' g", g, (g - margin, g + margin), test.statistic, test.pvalue) | extra
    )


def rank_test(first: Array, second: Array, *, paired: bool) -> Result:
    """Wilcoxon's signed ranks, or Mann-Whitney."""
    m, n = len(first), len(second)
    if paired:
        changes = (second - first)[second != first]
        test, ranks, k = (
            stats.wilcoxon(second, first),
            stats.rankdata(np.abs(changes)),
            len(changes),
        )
        r, error = (
            ranks @ np.sign(changes) / ranks.sum(),
            np.sqrt(2 * (2 * k + 1) / np.float64(3 * k * (k + 1))),
        )
    else:
        test = stats.mannwhitneyu(second, first)
        r, error = 2 * test.statistic / (m * n) - 1, np.sqrt((m + n + 1) / (3 * m * n))
    # Where the samples do not overlap, the interval is that of one more pair that does.
    edge = 1 - 1 / (n * (n + 1) / 2 if paired else m * n)
    low, high = _fisher(float(np.clip(r, -edge, edge)), error)
    return result(
        n if paired else m + n,
        "rank-biserial r",
        r,
        (min(low, r), max(high, r)),
        test.statistic,
        test.pvalue,
    )


def correlation(x: Array, y: Array, *, ranks: bool) -> Result:
    test = stats.spearmanr(x, y) if ranks else stats.pearsonr(x, y)
    error = np.sqrt((1.06 if ranks else 1) / np.float64(len(x) - 3))
    return result(
        len(x),
        "Spearman's rho" if ranks else "Pearson's r",
        test.statistic,
        _fisher(test.statistic, error),
        test.statistic,
        test.pvalue,
    )


def f_result(count: int, f: float, dof: int, error_dof: int) -> Result:
    """Partial eta squared, with its interval from the non-central F distribution."""

    def bound(probability: float) -> float:
        if not np.isfinite(f) or f > 1e6:
            return np.nan
        if stats.f.cdf(f, dof, error_dof) <= probability:
            return 0.0
        shift = optimize.brentq(
            lambda c: stats.ncf.cdf(f, dof, error_dof, c) - probability, 1e-9, 30 * dof * f + 100
        )
        return shift / (shift + dof + error_dof + 1)

    effect = f * dof / (f * dof + error_dof)
    return result(
        count,
        "partial eta squared",
        effect,
        (bound(0.975), bound(0.025)),
        f,
        stats.f.sf(f, dof, error_dof),
    ) | {"df": dof, "error_df": error_dof}


def along_profile(first: Array, second: Array, *, paired: bool) -> Array:
    """p per node, corrected over the nodes by permuting the largest |t| (Nichols 2002). Rows are subjects."""
    random, m = np.random.default_rng(0), len(first)
    if paired:
        changes, signs = second - first, random.choice([-1.0, 1], (_PERMUTATIONS, m))
        signs[0] = 1
        mean = signs @ changes / m
        t = mean / np.sqrt(((changes**2).mean(axis=0) - mean**2) / (m - 1))
    else:
        both, n = np.vstack([first, second]), len(second)
        both = both - both.mean(axis=0)
        members = np.tile(np.arange(m + n) < m, (_PERMUTATIONS, 1))
        members[1:] = random.permuted(members[1:], axis=1)
        means = [chosen @ both / k for chosen, k in ((members, m), (~members, n))]
        errors = [
            (chosen @ both**2 / k - mean**2) / (k - 1)
            for chosen, k, mean in zip((members, ~members), (m, n), means, strict=True)
        ]
        t = (means[1] - means[0]) / np.sqrt(sum(errors))
    t = np.abs(np.nan_to_num(t))
    return (t.max(axis=1)[:, None] >= t[0] * (1 - 1e-9)).mean(axis=0)


def result(
    count: int, name: str, effect: float, interval: tuple[float, float], statistic: float, p: float
) -> Result:
    return {
        "n": count,
        "effect_size": name,
        "effect": effect,
        "effect_low": interval[0],
        "effect_high": interval[1],
        "statistic": statistic,
        "p": p,
    }


def _fisher(r: float, error: float) -> tuple[float, float]:
    return np.tanh(np.arctanh(r) - _Z * error), np.tanh(np.arctanh(r) + _Z * error)
