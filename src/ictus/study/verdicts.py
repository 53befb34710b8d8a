"""What review has decided about a subject, as the group level needs it."""

from dataclasses import dataclass
from pathlib import Path

from ictus.io.bids import Session
from ictus.io.corrections import Corrections, corrections_folder, read_corrections
from ictus.study.subject import Outcome, read_status


@dataclass(frozen=True)
class Reviewed:
    """`outcomes` leave out excluded sessions. It is `outdated` if it was corrected since it last ran."""

    outcomes: list[Outcome]
    verdict: str
    outdated: bool
    visits: list[str | None]


def reviewed(out: Path, subject: str) -> Reviewed:
    outcomes = read_status(out, subject)
    ran = {o["session"]: o.get("corrections", "") for o in reversed(outcomes)}
    visits = [label for label in reversed(ran) if label] or [None]
    found = {
        label: read_corrections(corrections_folder(out, Session(subject, label)))
        for label in visits
    }
    excluded = {label for label, own in found.items() if own.excluded}
    if any(found[label].digest != ran.get(label) for label in excluded):
        excluded.add(None)  # the steps across visits have yet to leave it out
    words = [_in_words(label, own) for label, own in found.items() if own.digest or own.verdict]
    return Reviewed(
        [o for o in outcomes if o["session"] not in excluded],
        "; ".join(words),
        any(own.digest != ran.get(label, "") for label, own in found.items()),
        list(dict.fromkeys(o["session"] for o in outcomes if o["session"])),
    )


def _in_words(session: str | None, own: Corrections) -> str:
    parts = (session, "corrected" * own.corrected, own.verdict, own.reason and f"({own.reason})")
    return " ".join(filter(None, parts))
