from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import ictus
from ictus.cli.shared import AtlasFolder, Output, Quiet, Threads, file_option, flag, running
from ictus.core.choices import Side, Warping
from ictus.core.errors import InputError

_LISTS = ("--participant-label", "--participant_label", "--session-label", "--session_label")


class Level(StrEnum):
    PARTICIPANT = "participant"
    GROUP = "group"


class BidsApp(TyperCommand):
    """BIDS Apps take `--participant-label 01 02`, where Typer wants the option repeated."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        expanded: list[str] = []
        option = None
        for word in args:
            if word.startswith("-") or word in set(Level):
                option = word if word in _LISTS else None
            elif option and expanded[-1] != option:
                expanded.append(option)
            expanded.append(word)
        return super().parse_args(ctx, expanded)


def run(
    bids: Annotated[Path, typer.Argument(help="The root of a BIDS data set.")],
    out: Annotated[Path | None, typer.Argument(help="Folder for the derivatives.")] = None,
    level: Annotated[
        Level, typer.Argument(help="group gathers a finished run.")
    ] = Level.PARTICIPANT,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="The same as OUT.")
    ] = None,
    participants: Annotated[
        list[str] | None, typer.Option(*_LISTS[:2], metavar="ID...", help="Only these subjects.")
    ] = None,
    sessions: Annotated[
        list[str] | None, typer.Option(*_LISTS[2:], metavar="ID...", help="Only these sessions.")
    ] = None,
    settings: Annotated[Path | None, file_option("Options of the steps, in TOML.")] = None,
    bids_filter_file: Annotated[
        Path | None, file_option("Which files to take, as in other BIDS Apps.")
    ] = None,
    model: Annotated[
        Warping | None, typer.Option(help="Of the atlas mapping; lddmm matches sulci too.")
    ] = None,
    atlas: AtlasFolder = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the plan, and write nothing.")
    ] = False,
    jobs: Annotated[
        int, typer.Option(metavar="N", help="Subjects at a time; they share the threads.")
    ] = 1,
    group_by: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Group level: the groups; 'group' by default."),
    ] = None,
    scatter: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="X Y", help="Group level: two measures, as lesion:volume_ml."),
    ] = None,
    flip_to: Annotated[
        Side | None,
        typer.Option(help="Group level: mirror lesions to this side in the overlap map."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    threads: Annotated[
        int | None,
        typer.Option(
            "--threads", "--n_cpus", metavar="N", help="Threads to use; all cores by default."
        ),
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Analyse a BIDS data set: all that each session's scans allow.

    A step runs again only if its inputs or settings changed, or a new version changes its results.
    """
    folder = out or output
    if folder is None or (out and output):
        raise InputError("run", "needs one output folder", "Give it after the BIDS folder")
    if level is Level.GROUP:
        if dry_run or participants or sessions:
            raise InputError(
                "group", "gathers every subject at once", "Leave out the labels and --dry-run"
            )
        with running(quiet) as show:
            show(
                ictus.summarise_study(
                    bids,
                    folder,
                    group_by=group_by,
                    scatter=scatter or (),
                    flip_to=flip_to,
                    output=folder / "group",
                    threads=threads,
                )
            )
        return
    with running(quiet, wrote=not dry_run) as show:
        summary = ictus.run_study(
            bids,
            folder,
            participants=participants or (),
            sessions=sessions or (),
            settings=settings,
            bids_filter_file=bids_filter_file,
            model=model,
            atlas=atlas,
            dry_run=dry_run,
            jobs=jobs,
            scheduler=scheduler,
            threads=threads,
        )
        show(summary)
    if dry_run:
        for step in summary["steps"]:
            visit, reason = step["session"] and f" ses-{step['session']}", step.get("reason", "")
            print(
                f"sub-{step['subject']}{visit or ''} {step['step']}: {step['state']} {reason and f'({reason})'}"
            )
            for argument, names in step.get("files", {}).items():
                print(f"    {argument}: {', '.join(names)}")
        for row in summary["unused"]:
            print(f"not used: {row['file']} ({row['reason']})")
    _exit_on_failure(summary)


def demo(
    output: Output,
    rodent: Annotated[bool, flag("--rodent", "A study of rats instead.")] = False,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Simulate a stroke patient or a study of rats, analyse the scans, and score the result."""
    with running(quiet) as show:
        summary = ictus.run_demo(output=output, rodent=rodent, threads=threads)
        show(summary)
    _exit_on_failure(summary)


def _exit_on_failure(summary: dict[str, Any]) -> None:
    if summary["failed"]:
        raise typer.Exit(2 if all(step["bad_input"] for step in summary["failed"]) else 1)


def review(
    out: Annotated[Path, typer.Argument(help="The output of `ictus run` or `ictus lesion`.")],
    port: Annotated[
        int, typer.Option(metavar="N", help="On this machine; any free one by default.")
    ] = 0,
    no_browser: Annotated[bool, flag("--no-browser", "Only print the address.")] = False,
) -> None:
    """Check and correct lesions, references and training regions in the browser.

    Corrections go to OUT/corrections, and the next `ictus run` redoes what depends on them.
    """
    ictus.review_results(out, port=port, browser=not no_browser)
