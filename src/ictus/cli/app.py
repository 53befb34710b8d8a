"""The `ictus` command."""

import io
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from ictus.cli import (
    anat,
    bbb,
    dce,
    dwi,
    impact,
    lesion,
    prepare,
    register,
    run,
    stats,
    surfaces,
    t1map,
    tracts,
)
from ictus.cli.process import compiling_ahead, tuned
from ictus.cli.shared import plain_errors
from ictus.core.version import __version__

_TASKS: dict[str, tuple[Callable[..., None] | str, ...]] = {
    "A whole study": (run.demo, prepare.import_, run.run, run.review, stats.stats),
    "The lesion": (lesion.lesion, impact.impact, impact.symptoms, bbb.bbb),
    "Anatomy and registration": (
        anat.anat,
        register.register,
        register.transform,
        surfaces.surfaces,
        surfaces.template,
        surfaces.infarct,
        prepare.atlas,
    ),
    "Diffusion and tracts": (
        "dwi",
        tracts.track,
        tracts.bundles,
        tracts.tractometry,
        tracts.obstacles,
        tracts.connectome,
        tracts.repeatability,
    ),
    "T1 and dynamic contrast": (t1map.t1map, t1map.manganese, "dce"),
}


def _name(command: Callable[..., None] | str) -> str:
    return command if isinstance(command, str) else command.__name__.rstrip("_")


class _ByTask(TyperGroup):
    """Lists commands by task, each with the whole of its first paragraph."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        tasks = {task: list(map(_name, members)) for task, members in _TASKS.items()}
        for task, names in ({"Commands": list(self.commands)} if ctx.parent else tasks).items():
            with formatter.section(task):
                helps = ((self.commands[name].help or "").partition("\n\n")[0] for name in names)
                formatter.write_dl(
                    [(f"{name:13}", text) for name, text in zip(names, helps, strict=True)]
                )


app = typer.Typer(
    cls=_ByTask,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for function in (member for members in _TASKS.values() for member in members):
    if not isinstance(function, str):
        app.command(_name(function), cls=run.BidsApp if function is run.run else None)(function)
app.add_typer(dwi.app, name="dwi", cls=_ByTask)
app.add_typer(dce.app, name="dce", cls=_ByTask)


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
    if "import" not in sys.argv:
        # nibabel would load it for nothing, which is a twentieth of a short command's time.
        sys.modules.setdefault("pydicom", None)  # type: ignore[arg-type]
    with tuned(), compiling_ahead(), plain_errors():
        app(prog_name="ictus")
