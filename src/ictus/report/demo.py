"""What the demos say of their results."""

from collections.abc import Sequence
from dataclasses import replace
from posixpath import normpath

from ictus.report.model import Item, Listing, Row, Rows, Section
from ictus.report.page import Part, render_page
from ictus.report.study import subject_page

SIMULATED = "This patient is simulated. No real person was scanned."
SIMULATED_ANIMALS = "These rats are simulated. No real animal was scanned."


def stroke_lines(scores: Rows) -> list[str]:
    return [
        f"{r['result']} at {r['session']}: {r['volume_ml']:.1f} ml "
        f"(true {r['true_volume_ml']:.1f}), Dice {r['dice']:.2f}"
        for r in scores
    ]


def stroke_page(subject: str, steps: Sequence[tuple[Row, Part | None]], scores: Rows) -> str:
    columns = {
        "result": "Result",
        "session": "Visit",
        "volume_ml": "Found (ml)",
        "true_volume_ml": "True (ml)",
        "dice": "Dice",
    }
    listing = Listing("Against the simulation's truth", columns, scores)
    beside = [
        (o, part and replace(part, own_page=f"derivatives/{part.own_page}")) for o, part in steps
    ]
    return subject_page(subject, beside, SIMULATED, [listing])


def rodent_lines(comparisons: Rows) -> list[str]:
    return [
        f"{r['region']} at {r['session']}: FA {r['fa_difference']:+.3f} in the treated, "
        f"corrected p {r['p_fdr']:.2g}" + " (planted)" * r["planted"]
        for r in _notable(comparisons)
    ]


def rodent_page(group: Section, comparisons: Rows, affected: str) -> str:
    """The group's report, on a page that lies beside the derivatives."""
    columns = {
        "region": "Region",
        "session": "Visit",
        "fa_difference": "FA, treated less control",
        "p_fdr": "Corrected p",
        "planted": "Planted",
    }
    caption = f"Of {len(comparisons)} comparisons, those planted or significant"
    section = replace(
        group,
        title="Rats",
        headline=f"The treated rats lose axons in the {affected}; all rats' ventricles double.",
        evidence=[_linked_from("derivatives/group/", item) for item in group.evidence],
    )
    listing = Listing(caption, columns, _notable(comparisons))
    return render_page("Rats", [Part(section)], notice=SIMULATED_ANIMALS, listings=[listing])


def rodent_failure_page(warnings: Sequence[str]) -> str:
    return render_page("Rats", [Part(Section("Rats", "The analysis failed."), warnings)])


def _notable(comparisons: Rows) -> Rows:
    return [row for row in comparisons if row["planted"] or row["p_fdr"] < 0.05]


def _linked_from(folder: str, item: Item) -> Item:
    if not isinstance(item, Listing) or (key := item.link_key) is None:
        return item
    return replace(item, rows=[{**row, key: normpath(folder + row[key])} for row in item.rows])
