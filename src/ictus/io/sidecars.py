"""The files that describe an image: those beside it, and in a BIDS data set those that it inherits."""

import json
import os
import time
from collections import defaultdict
from functools import lru_cache
from pathlib import Path
from typing import Any

from ictus.io.text import beside, read_json

_CLOCK_TICK_NS = 2_000_000_000  # of the coarsest file systems
_EXTENSIONS = (".json", ".bval", ".bvec")
_Listing = dict[str, list[tuple[str, dict[str, str]]]]


def parse_name(stem: str) -> tuple[str, dict[str, str]]:
    """A BIDS name's suffix and entities."""
    *pairs, suffix = stem.split("_")
    return suffix, {key: value for key, _, value in (pair.partition("-") for pair in pairs)}


def applying(own: Path, *other_extensions: str) -> list[Path]:
    """From the most general to `own`, which is the file beside the image and need not exist.

    Then the same for each other extension.
    """
    suffix, entities = parse_name(own.stem)
    extensions, parent = (own.suffix, *other_extensions), own.parent
    folders = _levels(parent.absolute(), f"sub-{entities.get('sub')}")
    if not folders:
        return list(filter(os.path.lexists, map(own.with_suffix, extensions)))
    listings = [_files_in(folder) for folder in folders]
    return [
        folder / name
        for extension in extensions
        for folder, listing in zip((*folders[:-1], parent), listings, strict=True)
        for name, theirs in listing.get((suffix + extension).lower(), ())
        if theirs.items() <= entities.items()
    ]


@lru_cache(16)
def _levels(folder: Path, subject: str) -> tuple[Path, ...]:
    """From the data set's root down to this folder; none if it is not the subject's."""
    upwards = (folder, *folder.parents[:3])
    depth = next((n for n, own in enumerate(upwards[:3]) if own.name == subject), None)
    return () if depth is None else upwards[depth + 1 :: -1]


def companion(image: Path, extension: str) -> Path:
    """The nearest .bval or .bvec; or where one would lie."""
    own = beside(image, extension)
    return next(reversed(applying(own)), own)


def read_sidecar(own: Path) -> dict[str, Any]:
    """Merged over all levels; empty if there is none. A nearer field overrules, in any letter case."""
    fields = {
        key.strip().lower(): (key, value)
        for path in applying(own)
        for key, value in read_json(path).items()
    }
    return dict(fields.values())


def describing(image: Path) -> dict[str, bytes]:
    """What must lie beside a copy of this image, by extension."""
    tables = {extension: companion(image, extension) for extension in (".bval", ".bvec")}
    found = {extension: path.read_bytes() for extension, path in tables.items() if path.is_file()}
    if applying(own := beside(image, ".json")):
        found[".json"] = json.dumps(read_sidecar(own), indent=2).encode()
    return found


def _files_in(folder: Path) -> _Listing:
    """The root is asked for every image, and grows with the study. A listing holds while its time does."""
    try:
        changed = folder.stat().st_mtime_ns
        settled = time.time_ns() - changed > _CLOCK_TICK_NS
        return (_listing if settled else _listing.__wrapped__)(folder, changed)
    except OSError:
        return {}


@lru_cache(16)
def _listing(folder: Path, changed_ns: int) -> _Listing:
    """Names and their entities, by suffix and extension; the shorter first."""
    listing = defaultdict(list)
    names = os.listdir(folder)  # noqa: PTH208  (no Path is made for thousands of subjects)
    for name in sorted((name for name in names if name.endswith(_EXTENSIONS)), key=len):
        if name[0] != ".":
            suffix, entities = parse_name(name)
            listing[suffix.lower()].append((name, entities))
    return listing
