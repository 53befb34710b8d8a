"""Options that all commands take, and how a command is run and its outcome shown."""

import errno
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, overload

import typer

from ictus.cli.progress import showing_progress
from ictus.core.errors import InputError

if TYPE_CHECKING:
    from ictus import Result

Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the results.")
]
Threads = Annotated[
    int | None, typer.Option(metavar="N", help="Threads to use; all cores by default.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
AtlasFolder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="A folder from `ictus atlas`.")
]
LesionFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Lesion mask.")]
MniTracts = Annotated[
    Path | None,
    typer.Option(metavar="PATH", help="Your own streamlines in MNI space: a file, or a folder."),
]
MniRegions = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Your own label atlas in MNI space.")
]


def file_option(text: str, *names: str) -> Any:
    return typer.Option(*names, metavar="FILE", help=text)


def flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


@overload
def numbers(text: str, option: str) -> list[float]: ...
@overload
def numbers(text: str | None, option: str) -> list[float] | None: ...
def numbers(text: str | None, option: str) -> list[float] | None:
    """Numbers parted by commas."""
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            option, f"'{text}' is not a list of numbers", "Part them with commas"
        ) from None


@contextmanager
def running(quiet: bool, *, wrote: bool = True) -> Iterator[Callable[["Result"], None]]:
    """Show progress within. The result that is handed to the function given is printed at the end."""
    results: list[Result] = []
    with showing_progress(quiet=quiet):
        yield results.append
    for result in results:
        for warning in result["warnings"]:
            print(f"warning: {warning}", file=sys.stderr)
        print(result["headline"] or "Done.")
        if wrote:
            page = result.folder / "report.html"
            print(f"Results: {page if page.exists() else result.folder}")


@contextmanager
def plain_errors() -> Iterator[None]:
    """Bad input, and trouble with the disk, end in one line and no traceback."""
    try:
        yield
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        advice = "Free some space" if error.errno == errno.ENOSPC else "Check it"
        print(f"error: {error}. {advice}, and run again.", file=sys.stderr)
        sys.exit(1)
