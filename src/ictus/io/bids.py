"""The images, sessions and subjects of a BIDS data set."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ictus.core.errors import InputError
from ictus.core.image import Array, Grid
from ictus.io.geometry import world_affine
from ictus.io.gradients import read_b_values
from ictus.io.images import open_image
from ictus.io.recognise import Described
from ictus.io.sidecars import applying, read_sidecar
from ictus.io.text import beside, read_json, sidecar_value
from ictus.io.visits import natural_order

IMPORTED = "ImportedAs"  # the sidecar field in which `ictus import` records a series' kind
_LABEL = re.compile(r"[A-Za-z0-9+]+")
_NO_AGENT = {"none", "no", "pre", "native", "plain", "false", "0"}


@dataclass(frozen=True, eq=False)
class BidsImage:
    path: Path
    suffix: str
    entities: dict[str, str]

    @property
    def kind(self) -> str:
        """Its suffix, in lower case."""
        return self.suffix.lower()

    def inherited(self, extension: str) -> list[Path]:
        """The files of this kind that apply to the image, from the most general to its own."""
        return applying(beside(self.path, extension))

    @cached_property
    def sidecar(self) -> dict[str, Any]:
        return read_sidecar(beside(self.path, ".json"))

    @cached_property
    def b_values(self) -> Array | None:
        tables = self.inherited(".bval")
        return read_b_values(tables[-1]) if tables else None

    @cached_property
    def grid(self) -> Grid | None:
        """As stored; None if the file cannot be read, which the step that takes it will explain."""
        try:
            source = open_image(self.path)
            return Grid((*source.shape, 1)[:3], world_affine(source, self.path)[0])
        except InputError:
            return None

    @cached_property
    def described(self) -> Described:
        names = (sidecar_value(self.sidecar, key) for key in ("SeriesDescription", "ProtocolName"))
        return Described(str(next(filter(None, names), "")), self.sidecar)

    @property
    def imported(self) -> bool:
        """Then its name is the last word on what it is, as the user may have overruled its sidecar."""
        return IMPORTED in self.sidecar

    @property
    def labels(self) -> str:
        """The suffix and the entities that describe the scan, as words."""
        labels = [self.suffix, *(self.entities.get(key, "") for key in ("acq", "rec", "desc"))]
        return " ".join(labels).lower()

    def mentions(self, *words: str) -> bool:
        """Whether the suffix, or an entity that describes the scan, is or ends in one of the words."""
        return any(label.endswith(words) for label in self.labels.split())

    @property
    def has_contrast_agent(self) -> bool:
        if "ce" in self.entities:
            return self.entities["ce"].lower() not in _NO_AGENT
        return not self.imported and self.described.has_agent


@dataclass
class Session:
    """`label` is None in a study without sessions. `left_out` says why files and folders cannot be used."""

    subject: str
    label: str | None
    images: list[BidsImage] = field(default_factory=list)
    lesion_masks: list[BidsImage] = field(default_factory=list)
    left_out: dict[Path, str] = field(default_factory=dict)
    order_guessed: bool = False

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


def stray_folders(root: Path) -> list[Path]:
    """Those at the root that are no subject's, and none that BIDS knows."""
    known = ("code", "derivatives", "docs", "logs", "phenotype", "sourcedata", "stimuli")
    with os.scandir(root) as entries:
        names = [e.name for e in entries if e.is_dir() and e.name[0] != "." and e.name not in known]
    return [
        root / n for n in sorted(names) if not (n.startswith("sub-") and _LABEL.fullmatch(n[4:]))
    ]


def is_ours(folder: Path) -> bool:
    """Whether ictus wrote this data set."""
    try:
        return bool(
            read_json(folder / "dataset_description.json")["GeneratedBy"][0]["Name"] == "ictus"
        )
    except (InputError, LookupError, TypeError):
        return False
