"""`ictus run`."""

import json
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from ictus.commands.shared.job import STAMP, Summary
from ictus.commands.shared.result import OutputFolder, Result
from ictus.core.choices import Warping, choose
from ictus.core.errors import InputError
from ictus.core.runtime import advance, announce
from ictus.core.species import ANIMAL, HUMAN
from ictus.core.version import __version__
from ictus.io.atlas_folder import load_atlas
from ictus.io.bids import is_ours, list_subjects, stray_folders
from ictus.io.bids_filters import read_filters
from ictus.io.outputs import exclusively, replacing
from ictus.io.sessions import list_sessions
from ictus.io.text import read_json
from ictus.io.visits import natural_order
from ictus.io.writing import plain, write_json
from ictus.report.demo import SIMULATED, SIMULATED_ANIMALS
from ictus.report.study import run_headline
from ictus.report.wall import study_page, visit_tiles
from ictus.study.settings import read_settings
from ictus.study.steps import STEPS
from ictus.study.subject import Outcome, Study, SubjectRun, read_status, recorded_subjects
from ictus.study.workers import run_subjects


def run_study(
    bids: str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    participants: Sequence[str] = (),
    sessions: Sequence[str] = (),
    settings: str | PathLike[str] | None = None,
    bids_filter_file: str | PathLike[str] | None = None,
    model: str | None = None,
    atlas: str | PathLike[str] | None = None,
    dry_run: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    threads: int | None = None,
) -> Result:
    """Do all that a BIDS data set allows, and write BIDS derivatives and reports.

    A step runs only if its inputs or `settings` (a TOML file) changed, or a new version changes its
    results. A failed step is listed under `failed`, and stops no other subject. `jobs` processes
    share the `threads`; on the Dask cluster at `scheduler`, each subject gets that many. `model` is
    that of `map_anatomy`. With an animal's `atlas` folder, a whole study also gets its group
    tables.
    Each step lists the `files` that it took, and `unused` lists the others with the reason.
    """
    results = OutputFolder(output)
    root, out = Path(bids).resolve(), results.path.resolve()
    subjects = list_subjects(
        root, [participants] if isinstance(participants, str) else participants
    )
    labels = [
        label.removeprefix("ses-")
        for label in ([sessions] if isinstance(sessions, str) else sessions)
    ]
    _check_request(root, out, subjects, labels, min(jobs, 1 if threads is None else threads))
    options = read_settings(None if settings is None else Path(settings))
    if model is not None:
        options.setdefault("anat", {})["model"] = choose(Warping, model, "--model")
    folder = None if atlas is None else Path(atlas).resolve()
    species = HUMAN if folder is None else load_atlas(folder).species
    filters = read_filters(None if bids_filter_file is None else Path(bids_filter_file))
    study = Study(
        root,
        out,
        options,
        labels,
        threads,
        dry_run,
        simulation_notice(root),
        folder,
        species,
        filters,
    )
    if not dry_run:
        _describe_dataset(out)

    runs: list[SubjectRun] = []
    for finished in run_subjects(study, subjects, jobs, scheduler):
        runs.append(finished)
        announce(f"Finished {len(runs)} of {len(subjects)} subjects")
        advance(lambda: len(runs) / len(subjects))
    places = {subject: number for number, subject in enumerate(subjects)}
    runs.sort(key=lambda run: places[run.outcomes[0]["subject"]] if run.outcomes else 0)
    outcomes = [outcome for run in runs for outcome in run.outcomes]
    strays = [
        {"subject": None, "session": None, "file": path.name, "reason": "it is no sub-* folder"}
        for path in stray_folders(root)
    ]
    failed = [outcome for outcome in outcomes if outcome["state"] == "failed"]
    summary = plain(
        {
            "headline": run_headline(outcomes),
            "steps": outcomes,
            "failed": failed,
            "unused": strays + [row for run in runs for row in run.unused],
            "warnings": [f"{place_of(o)} failed: {o['reason']}" for o in failed]
            + [f"The folder {row['file']} was not used: {row['reason']}." for row in strays]
            + [warning for run in runs for warning in run.warnings],
            "command": "run",
            "parameters": {
                "bids": root,
                "participants": subjects,
                "sessions": labels,
                "settings": options,
                "atlas": folder,
                "filters": filters,
            },
            **STAMP,
        }
    )
    if not dry_run:
        _write_overview(study, summary)
        if species is ANIMAL and not (participants or labels) and recorded_subjects(out):
            from ictus.study.group import summarise_study  # its plots are slow to import

            with exclusively(out, "group"):
                summarise_study(root, out, output=out / "group", threads=threads)
    return Result(summary, results)


def place_of(outcome: Outcome) -> str:
    visit = f" ses-{outcome['session']}" if outcome["session"] else ""
    return f"sub-{outcome['subject']}{visit} {outcome['step']}"


def _check_request(
    root: Path, out: Path, subjects: list[str], sessions: list[str], least: int
) -> None:
    if least < 1:
        raise InputError("--jobs or --threads", f"{least} is too few", "Give 1 or more")
    inside = out.is_relative_to(root) and not out.parent.is_relative_to(root / "derivatives")
    foreign = (out / "dataset_description.json").exists() and not is_ours(out)
    if inside or foreign or root.is_relative_to(out) or out.is_file():
        raise InputError(
            out, "belongs to other data", "Give a new folder, such as BIDS/derivatives/ictus"
        )
    if sessions:
        present = {
            session.label for subject in subjects for session in list_sessions(root, subject)
        }
        if absent := set(sessions) - present:
            raise InputError(root, f"has no ses-{min(absent)}", "Check --session-label")


def simulation_notice(root: Path) -> str:
    """Empty, unless a demo made this data set."""
    try:
        name = read_json(root / "dataset_description.json").get("Name")
    except InputError:
        return ""
    return name if name in (SIMULATED, SIMULATED_ANIMALS) else ""


def _describe_dataset(out: Path) -> None:
    description = {
        "Name": "ictus",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "ictus", "Version": __version__}],
    }
    drafts = [
        "*.html",
        "summary.json",
        "logs",
        "group",
        "corrections",
        "*_desc-head_*",
        *(f"*_desc-{step.name}_*" for step in STEPS),
    ]
    texts = {
        "dataset_description.json": json.dumps(description, indent=2),
        ".bidsignore": "\n".join(drafts),
    }
    with exclusively(out, "study"):
        for name, text in texts.items():
            # A folder that has just changed is listed again for every sidecar that is sought.
            content = f"{text}\n".encode()
            if not (out / name).is_file() or (out / name).read_bytes() != content:
                with replacing(out / name, "study") as path:
                    path.write_bytes(content)


def _write_overview(study: Study, summary: Summary) -> None:
    """Of every subject in the folder, as job arrays fill it a few at a time."""
    with exclusively(study.out, "study"):
        tiles = [
            tile
            for subject in natural_order(recorded_subjects(study.out))
            for tile in visit_tiles(subject, read_status(study.out, subject))
        ]
        with replacing(study.out / "report.html", "study") as path:
            page = study_page(tiles, summary, study.notice)
            path.write_text(page, encoding="utf-8", errors="replace")
        with replacing(study.out / "summary.json", "study") as path:
            write_json(path, summary)
