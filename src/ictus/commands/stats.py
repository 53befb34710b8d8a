"""`ictus stats`."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import pandas as pd

from ictus.commands.shared.arguments import TableFile
from ictus.commands.shared.job import Job, command
from ictus.core.choices import StatisticalTest as Test
from ictus.core.errors import InputError
from ictus.core.mesh import SIDES
from ictus.core.runtime import announce
from ictus.io.participants import SUBJECT_COLUMNS
from ictus.io.tables import Table, column_key, read_table
from ictus.io.visits import VISIT_NUMBER, natural_order, time_order
from ictus.report.statistics import describe_statistics
from ictus.stats.design import CORRELATIONS, PAIRED, Design, run_tests

# Columns of ictus's own tables that tell measures apart, unless the test compares across them.
_SPLITS = ("step", "region", "bundle", "side", "node", "session")


@command("stats")
def compute_statistics(
    job: Job,
    table: TableFile,
    *,
    test: Test = Test.WELCH,
    measures: Sequence[str] = (),
    between: str | None = None,
    within: Sequence[str] = (),
    against: str | None = None,
    subject: str | None = None,
    per: Sequence[str] = (),
    where: Sequence[str] = (),
    lesion_side: bool = False,
) -> None:
    """One test on each measure of a table, with the false discovery rate held over them all.

    The table has a column per measure, or the columns `measure` and `value`. `between` names the
    groups' column, and `within` those that vary in a subject. `against` is the column or measure to
    correlate with. `where` keeps rows, as "region=thalamus"; it and `measures` take * as a wildcard.
    `lesion_side` renames left and right to "lesion side" and "other side", in links too.
    """
    between, within = _factors(test, between, within, against)
    named = [
        between,
        *within,
        *map(column_key, per),
        *(column_key(w.partition("=")[0]) for w in where),
    ]
    required = dict.fromkeys(
        [*filter(None, named), *(("side", "lesion_side") if lesion_side else ())], ()
    )
    announce("Reading the table")
    source = read_table(
        table, required | ({column_key(subject): ()} if subject else {"subject": SUBJECT_COLUMNS})
    )
    who = column_key(subject) if subject else "subject"
    frame = _long(source, who, list(required), measures, against)
    if against is not None:
        frame = _with_other(frame, source, who, against)
    if measures and "measure" in source.columns:
        frame = frame[
            frame["measure"].isin(
                [m for m in frame["measure"].unique() if any(fnmatchcase(m, p) for p in measures)]
            )
        ]
    if lesion_side:
        frame = _by_lesion_side(frame, crossing="side" not in (between, *within))
    for condition in where:
        column, _, pattern = condition.partition("=")
        cells = frame[column_key(column)]
        frame = frame[
            cells.isin(
                [
                    cell
                    for cell in cells.dropna().unique()
                    if fnmatchcase(cell.casefold(), pattern.casefold())
                ]
            )
        ]
    if frame.empty:
        raise InputError(
            table, "no row is left to test", "Check --measure, --where and --lesion-side"
        )

    factors = [name for name in (between, *within) if name]
    unplaced = frame[frame[factors].isna().any(axis=1)][who].unique()
    if len(unplaced):
        job.warnings.append(
            f"Rows with no {' or '.join(factors)} were left out, of: {', '.join(unplaced[:10])}."
        )
    frame = frame.dropna(subset=factors)
    splits = [
        c
        for c in dict.fromkeys((*_SPLITS, *map(column_key, per)))
        if c in frame and c not in factors and frame[c].notna().any()
    ]
    frame = frame.assign(
        **{
            c: pd.Categorical(
                frame[c], _levels(frame, c, in_time=c in (*within, "session")), ordered=True
            )
            for c in factors
        },
        **{c: frame[c].fillna("n/a") for c in splits},
    )
    design = Design(test, who, between, within, [*splits, "measure"], str(table))
    announce("Testing")
    rows = run_tests(frame, design)

    job.table("statistics", rows)
    ranked = sorted((row for row in rows if "p_fdr" in row), key=lambda row: row["p"])
    job.results = {
        "n_tests": len(ranked),
        "n_significant": sum(row["p_fdr"] <= 0.05 for row in ranked),
        "lowest_p": ranked[:50],
    }
    if len(ranked) < len(rows):
        job.warnings.append(
            f"{len(rows) - len(ranked)} comparison(s) could not be made; see the note column."
        )
    job.section = describe_statistics(
        frame, design, ranked, against or "", job.results["n_significant"]
    )


def _factors(
    test: Test, between: str | None, within: Sequence[str], against: str | None
) -> tuple[str | None, list[str]]:
    """With nothing named, groups are in `group` and visits in `session`."""
    if test in CORRELATIONS:
        allowed = against is not None and not between and not within
    elif test in (*PAIRED, Test.REPEATED_ANOVA, Test.MIXED):
        within = within or ["session"]
        allowed = against is None and (
            len(within) == 1 and not between if test in PAIRED else len(within) <= 2
        )
    elif test is Test.ANOVA and (within or column_key(between or "") == "session"):
        between, within = (between, within) if within else (None, ["session"])
        allowed = len(within) == 1 and not between and against is None
    else:
        between, allowed = between or "group", not within and against is None
    if not allowed:
        raise InputError(
            f"--test {test}",
            "does not go with these columns",
            "Correlations take --against, paired tests one --within, group tests --between; "
            "ANOVA on repeats and mixed models take both. For a one-way ANOVA over visits in each "
            "group, give --within session --per group",
        )
    return between and column_key(between), [column_key(name) for name in within]


def _levels(frame: pd.DataFrame, column: str, *, in_time: bool) -> list[str]:
    """Visits come as the run ordered them, or else by the times that their labels mean."""
    labels = list(frame[column].unique())
    if column == "session" and VISIT_NUMBER in frame:
        places = pd.to_numeric(frame[VISIT_NUMBER], errors="coerce").groupby(frame[column]).max()
        return sorted(time_order(labels)[0], key=lambda label: places[label])
    return time_order(labels)[0] if in_time else natural_order(labels)


def _by_lesion_side(frame: pd.DataFrame, *, crossing: bool) -> pd.DataFrame:
    """Rows of no side are left out. A link within a hemisphere has that side; others are `crossing`."""
    frame = frame[frame["lesion_side"].isin(SIDES)].reset_index(drop=True)

    def renamed(sides: pd.Series) -> pd.Series:
        names = (sides == frame["lesion_side"]).map({True: "lesion side", False: "other side"})
        return names.where(sides.isin(SIDES))

    frame["side"] = renamed(frame["side"]).astype(object)
    if "region" in frame:
        link = frame["region"].fillna("").str.extract(r"^(left|right) (.+) to (left|right) (.+)$")
        start, a, end, b = (link[n] for n in range(4))
        inner, across = start.notna() & (start == end), start.notna() & (start != end) & crossing
        # Named from the lesion's side, a crossing link is the same one in every patient.
        first = start == frame["lesion_side"]
        a, b = a.fillna(""), b.fillna("")
        near, far = a.where(first, b), b.where(first, a)
        frame.loc[inner, "region"] = a.where(a < b, b) + " to " + b.where(a < b, a)
        frame.loc[inner, "side"] = renamed(start)
        frame.loc[across, "region"] = "lesion side " + near + " to other side " + far
        frame.loc[across, "side"] = "crossing"
    return frame.dropna(subset="side")


def _long(
    source: Table, who: str, factors: list[str], measures: Sequence[str], against: str | None
) -> pd.DataFrame:
    levels = {name: source.levels(name) for name in factors if name != "measure"}
    frame = pd.DataFrame(source.columns | levels, dtype=object).assign(
        **{who: [text.removeprefix("sub-") for text in source.texts(who)]}
    )
    if {"measure", "value"} <= set(frame):
        return frame.assign(
            measure=source.texts("measure"), value=source.numbers("value", gaps=True)
        )
    free = [
        c
        for c in frame
        if c
        not in (who, *factors, *_SPLITS, "lesion_side", VISIT_NUMBER, column_key(against or ""))
    ]
    chosen = [c for c in free if source.is_numeric(c)] if not measures else []
    for pattern in measures:
        matching = [c for c in free if c == column_key(pattern) or fnmatchcase(c, pattern.lower())]
        if not matching:
            raise InputError(
                source.path, f"has no column named {pattern}", f"It has {', '.join(free[:12])}"
            )
        chosen += matching
    if not chosen:
        raise InputError(source.path, "has no column of numbers", "Name one with --measure")
    return pd.concat(
        [frame.assign(measure=c, value=source.numbers(c, gaps=True)) for c in dict.fromkeys(chosen)]
    )


def _with_other(frame: pd.DataFrame, source: Table, who: str, against: str) -> pd.DataFrame:
    """`against` is a column, or one measure: step:measure, or step:region:side:measure."""
    if column_key(against) in source.columns:
        return frame.assign(
            against=pd.Series(source.numbers(column_key(against), gaps=True))[
                frame.index
            ].to_numpy()
        )
    keys, parts = [c for c in (who, "session") if c in frame], against.split(":")
    chosen = frame["measure"] == parts[-1]
    for column, part in zip(("step", "region", "side"), parts[:-1], strict=False):
        chosen &= frame[column] == part
    if "region" in frame and len(parts) < 3:
        chosen &= frame["region"].isna()
    other = frame[chosen]
    if other.empty or other.duplicated(keys).any():
        raise InputError(
            source.path,
            f"has no single column or measure named {against}",
            "Name it as step:measure, such as lesion:volume_ml",
        )
    return frame[~chosen].merge(other[keys].assign(against=other["value"]), on=keys, how="left")
