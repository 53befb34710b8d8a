"""Tests on plain arrays. Each gives n, an effect size with its 95 % interval, a statistic and p.

Differences are the second sample less the first.
"""

from typing import Any

import numpy as np
from scipy import optimize, stats

from ictus.core.image import Array
from ictus.stats import exact

Result = dict[str, Any]
_Z = stats.norm.ppf(0.975)
_PERMUTATIONS = 5000
_WORTH_CHECKING = 0.1  # a check by permutation can only raise p
_FEWEST_FOR_WELCH = 5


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
    require_spread(spread, np.append(first, second))
    g = difference / spread * (1 - 3 / (4 * dof - 1))
    margin, (low, high) = _Z * np.sqrt(variance + g**2 / (2 * count)), test.confidence_interval()
    extra = {
        "df": test.df,
        "difference": difference,
        "difference_low": low,
        "difference_high": high,
    }
    row = (
        result(count, "Hedges' g", g, (g - margin, g + margin), test.statistic, test.pvalue) | extra
    )
    if paired or test.pvalue > _WORTH_CHECKING:
        return row
    # A small group that happens to agree would borrow the large one's degrees of freedom.
    lopsided = not equal_variance and min(m, n) < _FEWEST_FOR_WELCH and max(m, n) > 2 * min(m, n)
    if lopsided or _tied_and_uneven([first, second]):
        if equal_variance:
            return _at_least(row, _shuffled_p([first, second]))
        return _at_least(row, along_profile(first[:, None], second[:, None], paired=False)[0])
    return row


def require_fair_groups(values: Array, sizes: Array) -> None:
    """For tests of repeats, which weigh a few subjects as much as many, and have no exact form."""
    if sizes.min() < 10 and sizes.max() > 2 * sizes.min() and exact.abounds(values.ravel(), 0.5):
        raise ValueError("most values are equal, and one group is small; use a rank test")


def _tied_and_uneven(samples: list[Array]) -> bool:
    """One value abounds, as zero does in a parcel's lesion, and the groups differ in size."""
    sizes, values = [len(own) for own in samples], np.concatenate(samples)
    smallest = np.arange(len(values)) < min(sizes)
    uneven = max(sizes) > 1.5 * min(sizes)
    return uneven and exact.abounds(values) and not exact.is_large(values, 1.0 * smallest)


def _shuffled_p(samples: list[Array]) -> float:
    """Of the sum of squares between groups, with which F and Student's t rise."""
    sizes, values = np.array([len(own) for own in samples]), np.concatenate(samples)
    draws = np.tile(values - values.mean(), (_PERMUTATIONS, 1))
    draws[1:] = np.random.default_rng(0).permuted(draws[1:], axis=1)
    squares = np.add.reduceat(draws, np.cumsum(sizes) - sizes, axis=1) ** 2 @ (1 / sizes)
    return float(np.mean(squares >= squares[0] * (1 - 1e-9)))


def _at_least(row: Result, permuted: float) -> Result:
    if permuted <= row["p"]:
        return row
    note = f"p is by permutation; the formula, too bold for such data, gives {row['p']:.3g}"
    return row | {"p": permuted, "note": note}


def require_spread(spread: float, values: Array) -> None:
    """With no error to measure a difference against, any difference would have p = 0."""
    if not spread > 1e-9 * np.abs(values).max():
        raise ValueError("the values do not vary but with the levels; use a rank test")


def rank_test(first: Array, second: Array, *, paired: bool) -> Result:
    """Wilcoxon's signed ranks, or Mann-Whitney. In small samples p is exact, ties or not."""
    m, n = len(first), len(second)
    if paired:
        changes = (second - first)[second != first]
        if not (k := len(changes)):
            raise ValueError("no subject changed")
        # Changes that differ only by the rounding of a subtraction are ties.
        changes = np.sign(changes) * np.round(np.abs(changes) / np.abs(changes).max(), 10).clip(
            1e-10
        )
        ranks, positive = stats.rankdata(np.abs(changes)), changes > 0
        statistic = min(ranks[positive].sum(), ranks[~positive].sum())
        small = k <= exact.MOST_RANKS
        p = exact.signed_rank_p(ranks, positive) if small else stats.wilcoxon(changes).pvalue
        r = ranks @ np.sign(changes) / ranks.sum()
        error = np.sqrt(2 * (2 * k + 1) / (3 * k * (k + 1)))
    else:
        statistic, p = stats.mannwhitneyu(second, first)
        ranks, member = stats.rankdata(np.append(second, first)), 1.0 * (np.arange(m + n) < n)
        if len(np.unique(ranks)) < m + n and not exact.is_large(ranks, member):
            small = m + n <= exact.MOST_RANKS
            p = exact.rank_sum_p(ranks, n) if small else exact.association_p(ranks, member)
        r, error = 2 * statistic / (m * n) - 1, np.sqrt((m + n + 1) / (3 * m * n))
    # Where the samples do not overlap, the interval is that of one more pair that does.
    edge = 1 - 1 / (n * (n + 1) / 2 if paired else m * n)
    low, high = _fisher(float(np.clip(r, -edge, edge)), error)
    return result(
        n if paired else m + n,
        "rank-biserial r",
        r,
        (min(low, r), max(high, r)),
        statistic,
        p,
    )


def correlation(x: Array, y: Array, *, ranks: bool) -> Result:
    if not (np.ptp(x) and np.ptp(y)):
        raise ValueError("all values are equal")
    x, y = (stats.rankdata(x), stats.rankdata(y)) if ranks else (x, y)
    r, p = stats.pearsonr(x, y)
    perfect = abs(r) > 1 - 1e-12
    error = np.sqrt((1.06 if ranks else 1) / np.float64(len(x) - 3))
    # A perfect correlation in a sample does not show one in the population.
    interval = (np.nan, np.nan) if perfect else _fisher(r, error)
    row = result(len(x), "Spearman's rho" if ranks else "Pearson's r", r, interval, r, p)
    if ranks and (perfect or not exact.is_large(x, y)):
        return row | {"p": exact.association_p(x, y)}
    # Pearson's formula holds if either variable is normal.
    discrete = all(len(np.unique(own)) < len(own) for own in (x, y)) and any(
        map(exact.abounds, (x, y))
    )
    if perfect or (discrete and p <= _WORTH_CHECKING and not exact.is_large(x, y)):
        return _at_least(row, exact.association_p(x, y))
    return row


def one_way_anova(samples: list[Array]) -> Result:
    values = np.concatenate(samples)
    if len(samples) < 2 or len(values) < len(samples) + 2:
        raise ValueError("too few subjects, or levels")
    require_spread(max(own.std() for own in samples), values)
    f = stats.f_oneway(*samples).statistic
    row = f_result(len(values), f, len(samples) - 1, len(values) - len(samples))
    if row["p"] <= _WORTH_CHECKING and _tied_and_uneven(samples):
        return _at_least(row, _shuffled_p(samples))
    return row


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
