from pathlib import Path
from typing import Annotated, Any

import typer

import ictus
from ictus.cli.shared import Output, Quiet, Threads, flag, running
from ictus.core.choices import StatisticalTest


def _column(text: str, *names: str) -> Any:
    return typer.Option(*names, metavar="COLUMN", help=text)


def stats(
    table: Annotated[
        Path, typer.Argument(help="The group level's table, or your own: CSV, TSV or .xlsx.")
    ],
    output: Output,
    test: Annotated[
        StatisticalTest, typer.Option(help="Run on each measure.")
    ] = StatisticalTest.WELCH,
    measures: Annotated[
        list[str] | None,
        _column("What to test; all by default. May be repeated, and hold *.", "--measure"),
    ] = None,
    between: Annotated[str | None, _column("The groups; 'group' by default.")] = None,
    within: Annotated[
        list[str] | None, _column("What varies within a subject; 'session' by default.")
    ] = None,
    against: Annotated[str | None, _column("What to correlate with.")] = None,
    subject: Annotated[str | None, _column("The subjects, if not plainly named.")] = None,
    per: Annotated[list[str] | None, _column("Test each of its values apart.")] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep only these rows.")
    ] = None,
    lesion_side: Annotated[
        bool, flag("--lesion-side", "Rename left and right by the lesion's side.")
    ] = False,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Test each measure of a table, with effect sizes and FDR (Benjamini 1995)."""
    with running(quiet) as show:
        show(
            ictus.compute_statistics(
                table,
                test=test,
                measures=measures or (),
                between=between,
                within=within or (),
                against=against,
                subject=subject,
                per=per or (),
                where=where or (),
                lesion_side=lesion_side,
                output=output,
                threads=threads,
            )
        )
