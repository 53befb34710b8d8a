"""The report of `ictus stats`."""

import pandas as pd

from ictus.report.cohort import scatter_picture, values_picture
from ictus.report.model import Listing, Section
from ictus.report.names import in_words, title_and_axis
from ictus.stats.design import CORRELATIONS, Design

_SHOWN = 6


def describe_statistics(
    frame: pd.DataFrame, design: Design, ranked: list[dict], against: str, significant: int
) -> Section:
    section = Section(
        "Statistics",
        f"{significant} of {len(ranked)} comparisons ({design.test}) pass a false discovery rate of 0.05.",
    )
    boxes, points = {}, {}
    for key in list(dict.fromkeys(tuple(row[c] for c in design.per) for row in ranked))[:_SHOWN]:
        part = frame[(frame[list(design.per)] == list(key)).all(axis=1)].dropna(subset="value")
        title = title_and_axis(":".join(k for k in key if k != "n/a"))
        if design.test in CORRELATIONS:
            groups = part["group"].fillna("") if "group" in part else [""] * len(part)
            points[title] = part["against"].to_numpy(), part["value"].to_numpy(), list(groups)
        else:
            # A second factor within subjects is told by colour, as the groups are.
            coloured = [*design.within[1:], *filter(None, [design.between])]
            boxes[title] = {
                (
                    row[design.subject],
                    "".join(row[c] for c in design.within[:1]),
                    " ".join(row[c] for c in coloured),
                ): row["value"]
                for row in part.sort_values([*design.within, *coloured]).to_dict("records")
            }
    section.evidence.append(
        scatter_picture(in_words(against), points) if points else values_picture(boxes, "values")
    )
    columns = {c: c for c in (*design.per, "term", "n", "effect") if c in ranked[0]} | {
        "effect_low": "from",
        "effect_high": "to",
        "p": "p",
        "p_fdr": "p (FDR)",
    }
    effects = " or ".join(dict.fromkeys(row["effect_size"] for row in ranked))
    section.evidence.append(
        Listing(
            f"The lowest p-values; the effect is {effects}",
            columns,
            ranked[:50],
        )
    )
    section.methods = [
        "Tests are two-sided, intervals are 95 %, "
        "and p-values were corrected over all comparisons (Benjamini 1995)."
    ]
    return section
