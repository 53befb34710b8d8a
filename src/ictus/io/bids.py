"""Find what a BIDS data set holds."""

import os
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from ictus.core.errors import InputError
from ictus.io.text import read_json, sidecar_value

_IMAGE = re.compile(r"(sub-[^.]+)\.(nii|nii\.gz|mgz|hdr)$")
_LABEL = re.compile(r"[A-Za-z0-9+]+")
_CLOCK_TICK_NS = 2_000_000_000  # of the coarsest file systems
_NO_AGENT = {"none", "no", "pre", "native", "plain", "false", "0"}


@dataclass(frozen=True)
class BidsImage:
    path: Path
    root: Path
    suffix: str
    entities: dict[str, str]

    def inherited(self, extension: str) -> list[Path]:
        """The files of this kind that apply to the image, from the most general to its own."""
        found = []
        for folder in reversed(self.path.parents):
            if folder.is_relative_to(self.root):
                names = (p for p in _files_in(folder) if p.name.endswith(self.suffix + extension))
                parsed = ((path, *_parse(path.name.removesuffix(extension))) for path in names)
                fitting = [
                    p
                    for p, suffix, own in parsed
                    if suffix == self.suffix and own.items() <= self.entities.items()
                ]
                found += sorted(fitting, key=lambda path: len(path.name))
        return found

    @cached_property
    def sidecar(self) -> dict[str, Any]:
        return {
            key: value for path in self.inherited(".json") for key, value in read_json(path).items()
        }

    def mentions(self, *words: str) -> bool:
        """Whether the suffix, or an entity that describes the scan, is or ends in one of the words."""
        labels = [self.suffix, *(self.entities.get(key, "") for key in ("acq", "rec", "desc"))]
        return any(label.lower().endswith(words) for label in labels)

    @property
    def has_contrast_agent(self) -> bool:
        if "ce" in self.entities:
            return self.entities["ce"].lower() not in _NO_AGENT
        agents = (
            sidecar_value(self.sidecar, key)
            for key in ("ContrastBolusIngredient", "ContrastBolusAgent")
        )
        return any(agent and str(agent).lower() not in _NO_AGENT for agent in agents)


@dataclass
class Session:
    """`label` is None in a study without sessions."""

    subject: str
    label: str | None
    images: list[BidsImage] = field(default_factory=list)
    lesion_masks: list[BidsImage] = field(default_factory=list)

    @property
    def parts(self) -> list[str]:
        return [f"sub-{self.subject}"] + ([f"ses-{self.label}"] if self.label else [])


def checked_label(text: str, entity: str) -> str:
    """A subject's or session's label, with or without its prefix."""
    label = str(text).removeprefix(f"{entity}-")
    if not _LABEL.fullmatch(label):
        raise InputError(f"{entity}-{label}", "is no BIDS label", "Use letters and digits only")
    return label


def list_subjects(root: Path, wanted: Sequence[str] = ()) -> list[str]:
    if not root.is_dir():
        raise InputError(root, "is not a folder", "Give the root of a BIDS data set")
    found = natural_order(
        [p.name[4:] for p in root.glob("sub-*") if p.is_dir() and _LABEL.fullmatch(p.name[4:])]
    )
    if not found:
        raise InputError(root, "holds no sub-* folder", "Give the root of a BIDS data set")
    labels = list(dict.fromkeys(label.removeprefix("sub-") for label in wanted))
    if absent := [label for label in labels if label not in found]:
        raise InputError(root, f"has no sub-{absent[0]}", f"It has {', '.join(found[:8])}")
    return labels or found


def list_sessions(root: Path, subject: str) -> list[Session]:
    """In the natural order of their labels, with masks from the data set or its derivatives."""
    folder = root / f"sub-{subject}"
    labels = natural_order([p.name[4:] for p in folder.glob("ses-*") if p.is_dir()])
    sessions = [Session(subject, label) for label in labels] or [Session(subject, None)]
    sources = [
        root,
        root / "derivatives",
        *(p for p in sorted(root.glob("derivatives/*")) if not is_ours(p)),
    ]
    for session in sessions:
        for source in sources:
            for image in _images(source, source.joinpath(*session.parts)):
                if image.entities.get("label", "").lower() == "lesion" and image.suffix in (
                    "mask",
                    "roi",
                ):
                    if not image.entities.get("space", "").upper().startswith(("MNI", "ICBM")):
                        session.lesion_masks.append(image)
                elif source == root and image.entities.get("part", "mag") == "mag":
                    session.images.append(image)
    return sessions


def is_ours(folder: Path) -> bool:
    """Whether ictus wrote this data set."""
    try:
        return bool(
            read_json(folder / "dataset_description.json")["GeneratedBy"][0]["Name"] == "ictus"
        )
    except (InputError, LookupError, TypeError):
        return False


def natural_order(labels: Sequence[str]) -> list[str]:
    """`ses-2` comes before `ses-10`."""
    return sorted(labels, key=lambda label: re.sub(r"\d+", lambda m: m[0].zfill(12), label))


def _files_in(folder: Path) -> tuple[Path, ...]:
    """The root is asked for every image, and grows with the study. A listing holds while its time does."""
    changed = folder.stat().st_mtime_ns
    settled = time.time_ns() - changed > _CLOCK_TICK_NS
    return (_listing if settled else _listing.__wrapped__)(folder, changed)


@lru_cache(16)
def _listing(folder: Path, changed_ns: int) -> tuple[Path, ...]:
    with os.scandir(folder) as entries:
        return tuple(folder / e.name for e in entries if e.name[0] != "." and not e.is_dir())


def _images(root: Path, folder: Path) -> Iterator[BidsImage]:
    for path in sorted([*folder.glob("*/sub-*"), *folder.glob("sub-*")]):
        if match := _IMAGE.match(path.name):
            yield BidsImage(path, root, *_parse(match[1]))


def _parse(stem: str) -> tuple[str, dict[str, str]]:
    *pairs, suffix = stem.split("_")
    return suffix, {key: value for key, _, value in (pair.partition("-") for pair in pairs)}
