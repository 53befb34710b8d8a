"""The pages of a run: each subject's, from the stored results of its steps, and the study's."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ictus.report.model import Listing, Row, Rows, Section
from ictus.report.page import Part, render_page


def subject_page(
    subject: str,
    steps: Sequence[tuple[Row, Part | None]],
    notice: str,
    listings: Sequence[Listing] = (),
) -> str:
    """`steps` pairs each outcome with its stored result, if it has one."""
    parts, absent, noted = [], [], set()
    # The course comes first: it is the finding that the visits add up to.
    for outcome, part in sorted(steps, key=lambda step: step[0]["step"] != "course"):
        visit = f"Visit {outcome['session']}: " if outcome["session"] else ""
        if part is not None:
            notes = [note for note in outcome["notes"] if note not in noted]
            noted.update(notes)
            section = replace(part.section, title=visit + part.section.title)
            parts.append(replace(part, section=section, warnings=[*part.warnings, *notes]))
        elif outcome["state"] == "failed":
            section = Section(visit + outcome["step"], f"The {outcome['step']} step failed.")
            parts.append(Part(section, [outcome["reason"]]))
        else:
            absent.append({**outcome, "session": outcome["session"] or "all"})
    skipped = Listing("Skipped", {"step": "Step", "session": "Visit", "reason": "Because"}, absent)
    return render_page(f"sub-{subject}", parts, notice=notice, listings=[*listings, skipped])


def study_page(subjects: Rows, summary: Row, notice: str) -> str:
    columns = {
        "subject": "Subject",
        "lesion": "First visit",
        "failed": "Failed",
        "warnings": "Warnings",
    }
    listing = Listing(
        "Subjects, the doubtful ones first", columns, doubtful_first(subjects), "page"
    )
    part = Part(Section("Study", summary["headline"]), summary["warnings"])
    return render_page("Study", [part], notice=notice, listings=[listing])


def run_headline(outcomes: Rows) -> str:
    counts = Counter(outcome["state"] for outcome in outcomes)
    states = ("done", "current", "due", "skipped", "failed")
    return f"Steps: {', '.join(f'{counts[state]} {state}' for state in states if counts[state])}."


def doubtful_first(subjects: Rows) -> Rows:
    return sorted(subjects, key=lambda row: (not row["failed"], -row["warnings"]))
