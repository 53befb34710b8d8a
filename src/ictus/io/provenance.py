"""Fingerprints of input files, so that a result can tell whether it is still current."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ictus.io.sidecars import applying
from ictus.io.text import beside

_DESCRIBING = (".json", ".bval", ".bvec")


def input_files(value: Any) -> Iterator[Path]:
    """Every file that the paths within `value` stand for, with those read from beside them."""
    if isinstance(value, Mapping):
        yield from input_files(list(value.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from input_files(item)
    elif isinstance(value, Path):
        if value.is_dir():
            yield from sorted(
                path for path in value.iterdir() if path.is_file() and path.suffix != ".html"
            )
        elif value.is_file():
            yield value
            if beside(value, "") != value:
                found = [p for s in _DESCRIBING for p in applying(beside(value, s))]
                found += [beside(value, s) for s in (".hdr", ".img")]
                yield from (p for p in found if p != value and p.is_file())


def fingerprint(path: Path) -> dict[str, Any]:
    status = path.stat()
    return {"bytes": status.st_size, "modified_ns": status.st_mtime_ns, "sha256": _digest(path)}


def unchanged(path: Path, recorded: Mapping[str, Any]) -> bool:
    """The content is read only if the file's time has changed."""
    status = path.stat()
    if status.st_size != recorded["bytes"]:
        return False
    return status.st_mtime_ns == recorded["modified_ns"] or _digest(path) == recorded["sha256"]


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
