"""The pages of a run: each subject's, from the stored results of its steps, and the study's."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ictus.io.bids import Session
from ictus.io.sessions import LESION_MASK
from ictus.report.model import Listing, Row, Rows, Section
from ictus.report.page import Part, render_page


def subject_page(
    subject: str,
    steps: Sequence[tuple[Row, Part | None]],
    notice: str,
    listings: Sequence[Listing] = (),
    *,
    unused: Rows = (),
    warnings: Sequence[str] = (),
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
    if warnings:
        parts.insert(0, Part(Section("Files", "Check this subject's folders."), warnings))
    columns = {"file": "File", "session": "Visit", "parts": "Plays the part of"}
    listings = [
        *listings,
        Listing("Files that were used", columns, parts_played([outcome for outcome, _ in steps])),
        Listing("Files that nothing used", {"file": "File", "reason": "Because"}, unused),
        skipped,
    ]
    return render_page(f"sub-{subject}", parts, notice=notice, listings=listings)


def parts_played(outcomes: Rows) -> Rows:
    """One row per file."""
    parts = defaultdict(list)
    for outcome in outcomes:
        for argument, names in outcome.get("files", {}).items():
            for name in names:
                parts[outcome["session"], name].append(f"{argument} in {outcome['step']}")
    return [
        {"file": name, "session": session or "all", "parts": ", ".join(own)}
        for (session, name), own in parts.items()
    ]


def folder_warnings(sessions: Sequence[Session], unused: Rows) -> list[str]:
    """A lesion mask that was left out, unless for another, and an order that is a guess."""
    found = [
        f"{row['file']} was not used: {row['reason']}."
        for row in unused
        if row["reason"].startswith(LESION_MASK) and " is the lesion: " not in row["reason"]
    ]
    if sessions[0].order_guessed:
        found.append(
            f"The order of the visits of sub-{sessions[0].subject} is a guess: "
            f"{', '.join(str(session.label) for session in sessions)}. Give acq_time in its table of "
            "sessions, or `visits` under [study] in the settings."
        )
    return found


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
