"""How often each test of `ictus stats` finds p <= 0.05 in noise: python benchmarks/false_positives.py [TEST...]

The noise is normal; rounded to whole standard deviations (ties); or zero in seven of ten (sparse).
A fifth of the values are missing. A trial that cannot be tested counts as no finding. Each case runs
until its rate is two standard errors under 6 %, or for 5,000 trials.
"""

import sys
import warnings
from collections import Counter, defaultdict

import numpy as np
from common import print_row

from ictus.stats import comparisons, mixed, repeated

ALIKE = ((3, 3), (5, 5), (10, 10), (30, 30))
UNEVEN = (*ALIKE, (3, 30), (6, 15))
KINDS = {"normal": lambda v: v, "ties": np.rint, "sparse": lambda v: np.maximum(v - 0.52, 0)}


def enough(least, *samples):
    if min(map(len, samples)) < least:
        raise ValueError
    return samples


def groups(visits, group):
    return enough(2, *(visits[np.isfinite(visits[:, 0]) & (group == n), 0] for n in (0, 1)))


def pairs(visits, group, columns=(0, 1), least=2):
    own = visits[group == 0][:, columns]
    return enough(least, *own[np.isfinite(own).all(axis=1)].T)


def over_visits(visits, group):
    columns = (own[np.isfinite(own)] for own in visits[group == 0, :3].T)
    return comparisons.one_way_anova([own for own in columns if len(own)])


def with_gaps(visits, group):
    subject, visit = np.nonzero(np.isfinite(visits[:, :3]))
    factors = {"group": group[subject], "visit": visit}
    return mixed.mixed_model(visits[subject, visit], subject, factors)


def complete(visits, group):
    whole = np.isfinite(visits[:, :3]).all(axis=1)
    enough(len(set(group[whole])) + 1, group[whole])
    return repeated.repeated_anova(visits[whole, :3], {"visit": 3}, group[whole], "group")


TESTS = {
    "welch": (lambda *d: comparisons.t_test(*groups(*d)), UNEVEN),
    "student": (lambda *d: comparisons.t_test(*groups(*d), equal_variance=True), UNEVEN),
    "mann-whitney": (lambda *d: comparisons.rank_test(*groups(*d), paired=False), UNEVEN),
    "anova": (lambda *d: comparisons.one_way_anova(list(groups(*d))), UNEVEN),
    "paired": (lambda *d: comparisons.t_test(*pairs(*d), paired=True), ALIKE),
    "wilcoxon": (lambda *d: comparisons.rank_test(*pairs(*d), paired=True), ALIKE),
    "pearson": (lambda *d: comparisons.correlation(*pairs(*d, (0, 3), 4), ranks=False), ALIKE[1:]),
    "spearman": (lambda *d: comparisons.correlation(*pairs(*d, (0, 3), 4), ranks=True), ALIKE[1:]),
    "visits-anova": (over_visits, ALIKE),
    "repeated-anova": (complete, UNEVEN),
    "mixed": (with_gaps, UNEVEN),
}


def rates(test, sizes, shaped, random):
    """By term. Three visits share a subject's own level; the fourth column is unrelated."""
    group, found = np.repeat((0, 1), sizes), Counter()
    for trial in range(1, 5001):
        noise = random.normal(size=(len(group), 5))
        visits = shaped(np.c_[0.8 * noise[:, :3] + 0.6 * noise[:, 4:], noise[:, 3]])
        visits[:, :3][random.random((len(group), 3)) < 0.2] = np.nan
        try:
            rows = test(visits, group)
        except ValueError:
            rows = []
        for row in rows if isinstance(rows, list) else [rows]:
            term = row.get("term", "")
            single = term[-1:].isdigit()
            found["one level" if single else term] += (row["p"] <= 0.05) / (5 if single else 1)
        distance = 0.06 - max(found.values(), default=0) / trial
        if trial % 250 == 0 and distance > 2 * np.sqrt(0.06 * 0.94 / trial):
            break
    return {term: 100 * count / trial for term, count in found.items()}


def main(names):
    # The intervals of eta squared take most of the time, and play no part here.
    comparisons.optimize.brentq = lambda *_: 0.0
    print_row("test", *(f"{kind}: mean, worst (%), at" for kind in KINDS))
    for name in names:
        (test, cases), random = TESTS[name], np.random.default_rng(0)
        table = defaultdict(lambda: defaultdict(dict))
        for kind, shaped in KINDS.items():
            for sizes in cases:
                for term, rate in rates(test, sizes, shaped, random).items():
                    table[term][kind][sizes] = rate
        for term, kinds in table.items():
            cells = (
                f"{np.mean([*own.values()]):.1f}, {max(own.values()):.1f}, {max(own, key=own.get)}"
                for own in kinds.values()
            )
            print_row(f"{name} {term}".strip(), *cells)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main(sys.argv[1:] or TESTS)
