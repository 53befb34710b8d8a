"""Apply one test to every measure of a long table, and correct over them all."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from ictus.core.choices import StatisticalTest as Test
from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.stats.comparisons import (
    Result,
    along_profile,
    correlation,
    one_way_anova,
    rank_test,
    t_test,
)
from ictus.stats.mixed import mixed_model
from ictus.stats.repeated import repeated_anova

PAIRED = (Test.PAIRED, Test.WILCOXON)
UNPAIRED = (Test.WELCH, Test.STUDENT, Test.MANN_WHITNEY)
CORRELATIONS = (Test.PEARSON, Test.SPEARMAN)


@dataclass(frozen=True)
class Design:
    """Names of columns. Rows alike in all of `per` are one measure; its numbers are in `value`."""

    test: Test
    subject: str
    between: str | None
    within: Sequence[str]
    per: Sequence[str]
    source: str

    @property
    def factors(self) -> list[str]:
        return [*filter(None, [self.between]), *self.within]


def run_tests(frame: pd.DataFrame, design: Design) -> list[Result]:
    """Factors must be ordered categories. For a correlation, the other variable is in `against`."""
    _check(frame, design)
    rows: list[Result] = []
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a measure that cannot be tested gets a note instead
        for key, part in frame.dropna(subset="value").groupby(
            list(design.per), sort=False, dropna=False, observed=True
        ):
            label = dict(zip(design.per, key, strict=True))
            try:
                if np.ptp(part["value"].to_numpy()) == 0:
                    raise ValueError("all values are equal")
                rows += [label | row for row in _test(part, design)]
            except (ValueError, np.linalg.LinAlgError) as reason:
                rows.append(
                    label | {"n": part[design.subject].nunique(), "p": np.nan, "note": str(reason)}
                )
        if "node" in design.per and design.test in (*PAIRED, *UNPAIRED):
            _correct_profiles(rows, frame, design)
    tested = [row for row in rows if np.isfinite(row["p"])]
    if not tested:
        why = rows[0].get("note", "no p-value results") if rows else "all values are missing"
        raise InputError(
            design.source,
            f"no measure could be tested ({why})",
            "Check the columns and their levels",
        )
    for row, corrected in zip(
        tested, stats.false_discovery_control([row["p"] for row in tested]), strict=True
    ):
        row["p_fdr"] = corrected
    return rows


def _check(frame: pd.DataFrame, design: Design) -> None:
    repeated = frame[frame.duplicated([design.subject, *design.per, *design.within])]
    if len(repeated):
        raise InputError(
            design.source,
            f"subject {repeated[design.subject].iloc[0]} occurs twice for {repeated['measure'].iloc[0]}",
            "Remove the duplicate, or name the column that tells the rows apart with --within or --per",
        )
    for factor in design.factors:
        sizes = frame.groupby(factor, observed=True)[design.subject].nunique()
        spellings = sizes.index.astype(str).str.casefold().str.rstrip(".")
        if spellings.has_duplicates:
            raise InputError(
                design.source,
                f"{factor} '{spellings[spellings.duplicated()][0]}' is spelled in two ways",
                "Use one",
            )
        # By the last visit, all animals but one may have dropped out.
        over_visits = design.test is Test.ANOVA and design.within
        if len(sizes) < 2 or (sizes.min() < 2 and not over_visits):
            found = (
                f"{factor} '{sizes.idxmin()}' has only one subject"
                if len(sizes) > 1
                else f"{factor} has fewer than two levels"
            )
            raise InputError(
                design.source, found, "A comparison needs two levels, of two subjects or more"
            )
    if design.between and design.within:
        groups = frame.groupby(design.subject)[design.between].nunique()
        if groups.max() > 1:
            raise InputError(
                design.source,
                f"subject {groups.idxmax()} is in two levels of {design.between}",
                "Give each subject one",
            )


def _test(part: pd.DataFrame, design: Design) -> list[Result]:
    test = design.test
    if test in CORRELATIONS:
        x, y = part[["against", "value"]].dropna().to_numpy(float).T
        return [correlation(x, _enough(y, 4), ranks=test is Test.SPEARMAN)]
    if test is Test.MIXED:
        part = part.sort_values(design.factors)
        return mixed_model(
            part["value"].to_numpy(),
            part[design.subject].to_numpy(),
            {name: part[name].astype(str).to_numpy() for name in design.factors},
        )
    if test is Test.REPEATED_ANOVA:
        cells = pd.MultiIndex.from_product(
            [part[name].cat.categories for name in design.within]
        ).to_flat_index()
        wide = (
            part.assign(cell=list(zip(*(part[name] for name in design.within), strict=True)))
            .pivot(index=design.subject, columns="cell", values="value")
            .reindex(columns=cells)
            .dropna()
        )
        groups = (
            part.groupby(design.subject)[design.between].first()[wide.index].astype(str).to_numpy()
            if design.between
            else np.zeros(len(wide))
        )
        return repeated_anova(
            _enough(wide.to_numpy(), len(set(groups)) + 1),
            {name: len(part[name].cat.categories) for name in design.within},
            groups,
            design.between,
        )
    if test is Test.ANOVA:
        (factor,), between = design.factors, bool(design.between)
        samples = [
            _enough(own.to_numpy(), 2 if between else 1)
            for _, own in part.groupby(factor, observed=not between)["value"]
        ]
        return [{"term": factor} | one_way_anova(samples)]
    pairs = _pairs(part.set_index([design.factors[0], design.subject])[["value"]], test in PAIRED)
    return [
        {"term": term} | _compare(first[:, 0], second[:, 0], test) for term, first, second in pairs
    ]


def _compare(first: Array, second: Array, test: Test) -> Result:
    """Two levels that cannot be compared do not stop the others."""
    try:
        if min(len(first), len(second)) < 2:
            raise ValueError("fewer than two subjects")
        if test in (Test.WILCOXON, Test.MANN_WHITNEY):
            return rank_test(first, second, paired=test in PAIRED)
        return t_test(first, second, paired=test in PAIRED, equal_variance=test is Test.STUDENT)
    except ValueError as reason:
        return {"p": np.nan, "note": str(reason)}


def _pairs(wide: pd.DataFrame, paired: bool) -> list[tuple[str, Array, Array]]:
    """Every two levels of a table indexed by level and subject; for pairs, the subjects in both."""
    levels = {level: own.droplevel(0) for level, own in wide.groupby(level=0, observed=False)}
    found = []
    for (a, first), (b, second) in combinations(levels.items(), 2):
        first, second = first.align(second, "inner", axis=0) if paired else (first, second)
        found.append((f"{b} less {a}", first.to_numpy(float), second.to_numpy(float)))
    return found


def _correct_profiles(rows: list[Result], frame: pd.DataFrame, design: Design) -> None:
    others, paired = [name for name in design.per if name != "node"], design.test in PAIRED
    by_key = {
        (*(row[name] for name in design.per if name != "node"), row["node"], row.get("term")): row
        for row in rows
    }
    for key, part in frame.groupby(others, sort=False, dropna=False, observed=True):
        wide = (
            part.pivot(index=[design.factors[0], design.subject], columns="node", values="value")
            .dropna(how="all")
            .dropna(axis=1)
        )
        for term, first, second in _pairs(wide, paired):
            if min(*first.shape, len(second)) >= 2:
                for node, p in zip(
                    wide.columns, along_profile(first, second, paired=paired), strict=True
                ):
                    by_key.get((*key, node, term), {})["p_permutation"] = p


def _enough(values: Array, least: int) -> Array:
    if len(values) < least:
        raise ValueError(f"fewer than {least} subjects")
    return values
