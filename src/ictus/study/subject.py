"""Run the steps of one subject, doing only what is not current, and write the subject's page."""

import json
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ictus.commands.shared.arguments import bind
from ictus.commands.shared.job import execute, is_current, read_summary
from ictus.commands.shared.visit import VisitFiles
from ictus.core.errors import InputError
from ictus.core.runtime import advance, prefixed, using_threads
from ictus.core.species import HUMAN, Species
from ictus.io.bids import Session
from ictus.io.bids_filters import Filters
from ictus.io.corrections import corrections_folder
from ictus.io.in_memory import Spool
from ictus.io.outputs import exclusively, replacing
from ictus.io.sessions import list_sessions
from ictus.io.text import require_content
from ictus.io.writing import write_json
from ictus.report.page import Part
from ictus.report.stored import SECTION_FILE, THUMBNAIL_FILE, read_section
from ictus.report.study import folder_warnings, subject_page
from ictus.report.wall import glance
from ictus.study.naming import destination, head_record
from ictus.study.pace import Pace
from ictus.study.planning import Context, Skip, Step
from ictus.study.settings import Settings, named_files, visit_labels
from ictus.study.steps import STEPS
from ictus.study.stroke_plans import plan_visit

STATUS_VERSION = 1
Outcome = dict[str, Any]


@dataclass(frozen=True)
class Study:
    bids: Path
    out: Path
    settings: Settings
    sessions: Sequence[str] = ()
    threads: int | None = None
    dry_run: bool = False
    notice: str = ""
    atlas: Path | None = None
    species: Species = HUMAN
    filters: Filters = field(default_factory=dict)


@dataclass(frozen=True)
class SubjectRun:
    """One outcome per step and session; the files that nothing took; and doubts about the folders."""

    outcomes: list[Outcome]
    unused: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def run_subject(study: Study, subject: str) -> SubjectRun:
    """Each outcome is done, current, skipped, failed, or in a dry run, due."""
    if study.dry_run:
        return _run_steps(study, subject)
    with exclusively(study.out, f"sub-{subject}"):
        run, earlier = _run_steps(study, subject), _read_record(study.out, subject)
        visited = {outcome["session"] for outcome in run.outcomes}
        steps = [o | {"state": o["state"].replace("current", "done")} for o in run.outcomes]
        record = {
            key: [row for row in earlier[key] if study.sessions and row["session"] not in visited]
            + rows
            for key, rows in (("steps", steps), ("unused", run.unused))
        }
        if record != earlier or not (study.out / f"sub-{subject}.html").exists():
            results = with_results(study.out, record["steps"])
            page = subject_page(
                subject, results, study.notice, unused=record["unused"], warnings=run.warnings
            )
            with replacing(study.out / f"sub-{subject}.html", f"sub-{subject}") as path:
                path.write_text(page, encoding="utf-8", errors="replace")
            with replacing(_status_path(study.out, subject), f"sub-{subject}") as path:
                write_json(
                    path, {"format": "ictus-status", "format_version": STATUS_VERSION, **record}
                )
        return run


def read_status(out: Path, subject: str) -> list[Outcome]:
    return _read_record(out, subject)["steps"]


def _read_record(out: Path, subject: str) -> dict[str, list[Outcome]]:
    path = _status_path(out, subject)
    status = json.loads(path.read_bytes()) if path.exists() else {}
    if status.get("format_version", 0) > STATUS_VERSION:
        raise InputError(path, "was written by a later ictus", "Upgrade, or choose another folder")
    return {key: list(status.get(key, ())) for key in ("steps", "unused")}


def with_results(out: Path, outcomes: list[Outcome]) -> list[tuple[Outcome, Part | None]]:
    """Each outcome, and what its step stored for a page."""

    def stored(outcome: Outcome) -> Part | None:
        summary = outcome["state"] == "done" and read_summary(out / outcome["summary"])
        if not summary:
            return None
        path = out / outcome["summary"].replace("summary.json", SECTION_FILE)
        section, credits = read_section(path, summary), summary.get("atlases", ())
        return Part(
            section, summary["warnings"], summary["repairs"], outcome["report"], (), credits
        )

    return [(outcome, stored(outcome)) for outcome in outcomes]


def recorded_subjects(out: Path) -> list[str]:
    return [path.stem[4:] for path in out.glob("logs/sub-*.json")]


def _status_path(out: Path, subject: str) -> Path:
    return out / "logs" / f"sub-{subject}.json"


def _run_steps(study: Study, subject: str) -> SubjectRun:
    sessions = list_sessions(study.bids, subject, visit_labels(study.settings))
    every: list[Context] = []
    for session in sessions:
        every.append(
            Context(
                session,
                earlier=list(every),
                atlas=study.atlas,
                species=study.species,
                corrections_folder=corrections_folder(study.out, session),
                named=named_files(study.settings, session),
                filters=study.filters,
            )
        )
    visits = [c for c in every if not study.sessions or c.session.label in study.sessions]
    steps = [step for step in STEPS if study.species in step.species]
    pace = Pace(lambda: _run_steps(replace(study, dry_run=True), subject).outcomes)
    outcomes = [
        _run_step(study, step, visit, pace)
        for visit in visits
        for step in steps
        if not step.across_visits
    ]
    if len(visits) == len(sessions):
        whole = Context(Session(subject, None), visits)
        outcomes += [_run_step(study, step, whole, pace) for step in steps if step.across_visits]
    used = {
        study.bids / name
        for o in outcomes
        for names in o.get("files", {}).values()
        for name in names
    }
    unused = [
        {
            "subject": subject,
            "session": visit.session.label,
            "file": _relative(path, study),
            "reason": reason,
        }
        for visit in visits
        for path, reason in visit.casting.unused(used).items()
    ]
    return SubjectRun(outcomes, unused, folder_warnings(sessions, unused))


def _relative(path: Path, study: Study) -> str:
    return path.relative_to(study.bids).as_posix()


def _parts_played(
    study: Study, context: Context, arguments: dict[str, Any]
) -> dict[str, list[str]]:
    """The data set's own images among a step's arguments, by argument."""
    own = {image.path for image in (*context.session.images, *context.session.lesion_masks)}
    listed = {
        key: value if isinstance(value, list) else [value] for key, value in arguments.items()
    }
    played = {
        key: [_relative(path, study) for path in paths if isinstance(path, Path) and path in own]
        for key, paths in listed.items()
    }
    return {key: names for key, names in played.items() if names}


def _run_step(study: Study, step: Step, context: Context, pace: Pace) -> Outcome:
    session, target = (
        context.session,
        destination(study.out, context.session, step.name, step.datatype),
    )
    outcome: Outcome = {"subject": session.subject, "session": session.label, "step": step.name}
    options = dict(study.settings.get(step.name, {}))
    context.notes, context.options = [], options
    try:
        if digest := context.corrections.digest:
            outcome["corrections"] = digest
        if options.pop("skip", False):
            raise Skip("the settings turn it off")
        if context.corrections.excluded:
            raise Skip(f"the session was excluded in review: {context.corrections.reason}")
        arguments = bind(step.command, (), step.plan(context) | options, Spool())
        if played := _parts_played(study, context, arguments):
            outcome["files"] = played
        for name in (name for names in played.values() for name in names):
            require_content(study.bids / name)
        visit = _visit_files(study, step, context)
        summary, state = read_summary(target.path("summary.json")), "current"
        waiting = any(
            made is None for c in (context, *context.visits) for _, made in c.made.values()
        )
        if (
            waiting
            or summary is None
            or not is_current(step.name, summary, arguments | visit.parameters, study.out)
        ):
            summary, state = None, "due"
        if summary is None and not study.dry_run:
            advance(lambda: pace.share_before(session.label, step.name))
            # The page would go on showing results that are about to change.
            (study.out / f"sub-{session.subject}.html").unlink(missing_ok=True)
            with prefixed(f"{' '.join(session.parts)} {step.name}: "), using_threads(study.threads):
                summary, state = execute(step.command, arguments, target, Spool(), visit), "done"
    except Skip as skip:
        return outcome | {"state": "skipped", "reason": str(skip)}
    except Exception as error:  # one subject's fault must not stop the study
        context.failed.add(step.name)
        known = isinstance(error, InputError | OSError)
        reason = (
            str(error)
            if known
            else f"a fault in ictus ({error!r}); see logs/sub-{session.subject}.json"
        )
        detail = {} if known else {"traceback": traceback.format_exc()}
        return outcome | {
            "state": "failed",
            "reason": reason,
            "bad_input": isinstance(error, InputError),
            **detail,
        }
    context.made[step.name] = (target, summary)
    if summary is not None:
        outcome |= {"needs_review": bool(summary.get("needs_review")), "figures": glance(summary)}
        if target.rename(THUMBNAIL_FILE) in summary["files"]:
            outcome["thumbnail"] = target.rename(THUMBNAIL_FILE)
    return outcome | {
        "state": state,
        "headline": summary and summary["headline"],
        "warnings": summary["warnings"] if summary else [],
        "notes": list(dict.fromkeys(context.notes)),
        "summary": target.rename("summary.json"),
        "report": target.rename("report.html"),
    }


def _visit_files(study: Study, step: Step, context: Context) -> VisitFiles:
    told = VisitFiles()
    if step.labels_head:
        told = plan_visit(context, step.name, study.settings.get("anat", {}))
    return replace(
        told, record=None if step.across_visits else head_record(study.out, context.session)
    )
