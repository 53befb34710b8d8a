"""The `ictus` command."""

import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from ictus.cli import (
    anat,
    bbb,
    dce,
    dwi,
    lesion,
    prepare,
    register,
    run,
    stats,
    surfaces,
    t1map,
    tracts,
)
from ictus.cli.shared import plain_errors
from ictus.core.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command(cls=run.BidsApp)(run.run)
app.command("import")(prepare.import_)
_COMMANDS: tuple[Callable[..., None], ...] = (
    run.demo,
    run.review,
    prepare.atlas,
    lesion.lesion,
    anat.anat,
    bbb.bbb,
    register.register,
    register.transform,
    surfaces.surfaces,
    surfaces.template,
    tracts.track,
    tracts.bundles,
    tracts.connectome,
    tracts.repeatability,
    t1map.t1map,
    t1map.manganese,
    stats.stats,
)
for function in _COMMANDS:
    app.command()(function)
app.add_typer(dwi.app, name="dwi")
app.add_typer(dce.app, name="dce")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ictus {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """MRI of the injured brain. For research, not for diagnosis."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # a path may not fit the terminal's encoding
    with plain_errors():
        app(prog_name="ictus")
