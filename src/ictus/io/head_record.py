"""The stored record of one visit's head: an index, and the images and transforms that it lists.

Each entry has a key, a checksum of all that it was made from. So it is found again by whoever
needs the same thing, and never by anyone else.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ictus.core.errors import InputError
from ictus.core.image import Image, contiguous
from ictus.core.transform import Transform
from ictus.io.geometry import world_affine
from ictus.io.images import open_image, read_voxels
from ictus.io.outputs import publish, staged_files, staging
from ictus.io.transforms import load_transform, save_transform
from ictus.io.writing import write_image, write_json

FORMAT_VERSION = 1
_INDEX = "record.json"


@dataclass(frozen=True, eq=False)
class Entry:
    facts: dict[str, Any]
    images: Mapping[str, Image] = field(default_factory=dict)
    to_atlas: Transform | None = None


@dataclass(frozen=True)
class HeadRecord:
    """Its files lie under `folder`, and their paths begin with `prefix`. `owner` holds the lock."""

    folder: Path
    prefix: str
    owner: str = ""

    def read(self, key: str) -> Entry | None:
        """None also if its files are gone or damaged: it is then made again."""
        found = [(name, own) for name, own in self._entries().items() if own["key"] == key]
        if not found:
            return None
        name, listed = found[0]
        stem = f"{self.prefix}{name}_"
        try:
            images = {n: _image(self.folder / f"{stem}{n}.nii.gz") for n in listed["images"]}
            mapped = listed["to_atlas"] and load_transform(self.folder / f"{stem}to_atlas.json")
        except InputError:
            return None
        return Entry(listed["facts"], images, mapped or None)

    def write(self, name: str, key: str, entry: Entry) -> None:
        """It takes the place of any entry of that name."""
        name, entries = re.sub(r"\W+", "", name, flags=re.ASCII), self._entries()
        with staging(self.folder, self.owner) as scratch:
            stem = scratch / f"{self.prefix}{name}_"
            stem.parent.mkdir(parents=True, exist_ok=True)
            for own, image in entry.images.items():
                write_image(stem.with_name(f"{stem.name}{own}.nii.gz"), image)
            if entry.to_atlas is not None:
                ways = (f"{stem.name}{way}_atlas" for way in ("to", "from"))
                save_transform(entry.to_atlas, stem.parent, *ways)
            outdated = entries.get(name, {}).get("files", ())
            entries[name] = {
                "key": key,
                "facts": entry.facts,
                "images": list(entry.images),
                "to_atlas": entry.to_atlas is not None,
                "files": staged_files(scratch),
            }
            index = {"format": "ictus-head", "format_version": FORMAT_VERSION, "entries": entries}
            write_json(scratch / (self.prefix + _INDEX), index)
            publish(scratch, self.folder, last=self.prefix + _INDEX, outdated=outdated, inputs=())

    def _entries(self) -> dict[str, Any]:
        path = self.folder / (self.prefix + _INDEX)
        try:
            index = json.loads(path.read_bytes())
            version, entries = index["format_version"], dict(index["entries"])
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return {}
        if version > FORMAT_VERSION:
            raise InputError(
                path, "was written by a later ictus", "Upgrade, or choose another folder"
            )
        return entries


def _image(path: Path) -> Image:
    """As it was written: not turned, and not repaired."""
    source = open_image(path)
    return Image(contiguous(read_voxels(source, path)), world_affine(source, path)[0])
