"""The pages of a run: each subject's, from the stored results of its steps, and the study's."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ictus.io.bids import Session
from ictus.io.sessions import LESION_MASK
from ictus.report.model import Listing, Row, Rows, Section
from ictus.report.page import Part, render_page

# Findings, in the order in which they matter; the steps that only prepare come after them.
_FIRST = ("lesion", "course", "bbb", "bundles", "regions", "routes", "manganese", "dce", "classes")
# A skipped step is worth a line where half of its input is there, or where someone decided it.
_NOTHING_FOR_IT = re.compile(
    r"there (is|are) (no|only) (?!T1 before)|fewer than|it needs|no (visit|training)"
    r"|the settings give it no series"
)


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
    parts: list[Part] = []
    absent, noted, shown = [], set(), set[str]()
    ranks = {step: rank for rank, step in enumerate(_FIRST)}
    for outcome, part in sorted(steps, key=lambda step: ranks.get(step[0]["step"], len(ranks))):
        visit = f", {outcome['session']}" if outcome["session"] else ""
        if part is not None:
            notes = [note for note in outcome["notes"] if note not in noted]
            noted.update(notes)
            section = replace(part.section, title=part.section.title + visit)
            told = outcome["step"] in ("course", "bbb")
            leads = outcome["step"] in _FIRST[:3] and outcome["step"] not in shown
            folded = ("lesion" in shown or len(parts) > 1) and not (leads or part.warnings)
            parts.append(
                replace(part, section=section, notes=notes, in_summary=told, folded=folded)
            )
            shown.add(outcome["step"])
        elif outcome["state"] == "failed":
            section = Section(outcome["step"] + visit, f"The {outcome['step']} step failed.")
            parts.append(Part(section, [outcome["reason"]]))
        else:
            absent.append(outcome)
    if warnings:
        parts.append(Part(Section("Folders", "Check this subject's folders."), warnings))
    why = {"step": "Step", "session": "Visit", "reason": "Because"}
    expected = [row for row in absent if not _NOTHING_FOR_IT.match(row.get("reason", ""))]
    columns = {"file": "File", "session": "Visit", "parts": "Plays the part of"}
    records = [
        Listing("Files that were used", columns, parts_played([outcome for outcome, _ in steps])),
        Listing("Files that nothing used", {"file": "File", "reason": "Because"}, unused),
        Listing("Steps that were skipped", why, expected),
    ]
    rest = Listing(
        "Steps that need other scans", why, [row for row in absent if row not in expected]
    )
    return render_page(
        f"sub-{subject}", parts, notice=notice, listings=listings, records=records, folded=[rest]
    )


def parts_played(outcomes: Rows) -> Rows:
    """One row per file."""
    parts = defaultdict(list)
    for outcome in outcomes:
        for argument, names in outcome.get("files", {}).items():
            for name in names:
                parts[outcome["session"], name].append(f"{argument} in {outcome['step']}")
    return [
        {"file": name, "session": session, "parts": ", ".join(own)}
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


def run_headline(outcomes: Rows) -> str:
    counts = Counter(outcome["state"] for outcome in outcomes)
    states = ("done", "current", "due", "skipped", "failed")
    return f"Steps: {', '.join(f'{counts[state]} {state}' for state in states if counts[state])}."


def doubtful_first(subjects: Rows) -> Rows:
    return sorted(subjects, key=lambda row: (not row["failed"], -row["warnings"]))
