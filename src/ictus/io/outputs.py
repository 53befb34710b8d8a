"""Results reach their folder whole, or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from ictus.core.errors import InputError

_PARTIAL = ".ictus-partial-"


@contextmanager
def staging(folder: Path, owner: str = "") -> Iterator[Path]:
    """A scratch folder on the disk that will hold `folder`, which is not made yet."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        scratch = Path(tempfile.mkdtemp(prefix=f"{_PARTIAL}{owner}.", dir=nearest))
    except OSError as error:
        raise InputError(
            folder, f"cannot be written to ({error.strerror})", "Choose another output folder"
        ) from error
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def publish(
    scratch: Path, folder: Path, *, last: str, outdated: Iterable[str], inputs: Iterable[Path]
) -> None:
    """Move staged files into `folder`. The file `last` exists only while the rest belong to it."""
    names = sorted(staged_files(scratch), key=lambda name: name == last)
    protected = {path.resolve() for path in inputs}
    for name in names:
        if (folder / name).resolve() in protected:
            raise InputError(
                folder / name,
                "is an input, and would be overwritten",
                "Choose another output folder",
            )
    for name in names:
        _flush(scratch / name)
    for name in (last, *outdated):
        target = (folder / name).resolve()
        if target not in protected and target.is_relative_to(folder.resolve()) and target.is_file():
            (folder / name).unlink()
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / name).replace(folder / name)


def staged_files(scratch: Path) -> list[str]:
    return sorted(p.relative_to(scratch).as_posix() for p in scratch.rglob("*") if p.is_file())


@contextmanager
def replacing(path: Path, owner: str = "") -> Iterator[Path]:
    """A temporary path to write; it becomes `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with staging(path.parent, owner) as scratch:
        yield scratch / path.name
        _flush(scratch / path.name)
        (scratch / path.name).replace(path)


@contextmanager
def exclusively(folder: Path, owner: str) -> Iterator[None]:
    """Wait until no other process works for `owner` here, and clear what a killed one left."""
    (folder / "logs").mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "logs" / f".{owner}.lock"):
        # Searching a large study's folder is slow, so it is done only after a holder that never left.
        busy = folder / "logs" / f".{owner}.busy"
        for parent in (folder, folder / "logs") if busy.exists() else ():
            for leftover in parent.glob(f"{_PARTIAL}{owner}.*"):
                shutil.rmtree(leftover, ignore_errors=True)
        busy.touch()
        yield
        busy.unlink()


def _flush(path: Path) -> None:
    with path.open("rb+") as stream:
        os.fsync(stream.fileno())
