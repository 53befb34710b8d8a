"""Fingerprints of input files, so that a result can tell whether it is still current."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ictus.io.sidecars import applying
from ictus.io.text import beside


def input_files(value: Any) -> Iterator[Path]:
    """Every file that the paths within `value` stand for, with those read from beside them."""
    for named in dict.fromkeys(_paths_within(value)):
        if named.is_file():
            yield named
            if beside(named, "").name != named.name:
                sidecar = beside(named, ".json")
                found = applying(sidecar, ".bval", ".bvec")
                if not named.name.endswith((".nii", ".nii.gz")):
                    found += [sidecar.with_suffix(s) for s in (".hdr", ".img")]
                yield from (path for path in found if path.is_file() and path != named)
        elif named.is_dir():
            yield from sorted(
                path for path in named.iterdir() if path.is_file() and path.suffix != ".html"
            )


def _paths_within(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _paths_within(item)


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
