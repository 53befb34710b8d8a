"""What a step is, and what it may ask of a session when it plans its work."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ictus.commands.shared.job import Destination, Summary
from ictus.commands.shared.result import Result
from ictus.core.species import ANIMAL, HUMAN, Species
from ictus.io.bids import BidsImage, Session
from ictus.io.bids_filters import Filters
from ictus.io.corrections import Corrections, read_corrections
from ictus.study.casting import Casting


class Skip(Exception):
    """Raised by a plan, with the reason why the data do not allow its step."""


@dataclass
class Context:
    """One session, or for a step across visits one subject, and what has been made for it."""

    session: Session
    visits: list["Context"] = field(default_factory=list)
    made: dict[str, tuple[Destination, Summary | None]] = field(default_factory=dict)
    failed: set[str] = field(default_factory=set)
    options: dict[str, Any] = field(default_factory=dict)  # the user's, for the step being planned
    notes: list[str] = field(default_factory=list)
    earlier: list["Context"] = field(default_factory=list)  # also those that this run passes over
    atlas: Path | None = None
    species: Species = HUMAN
    corrections_folder: Path | None = None
    named: dict[str, str] = field(default_factory=dict)  # by the settings, for each part
    filters: Filters = field(default_factory=dict)

    @cached_property
    def casting(self) -> Casting:
        return Casting(self.session, self.named, self.filters)

    @cached_property
    def corrections(self) -> Corrections:
        return (
            read_corrections(self.corrections_folder) if self.corrections_folder else Corrections()
        )

    def corrected(self, name: str) -> Path | None:
        """The file of a `lesion` or `training` drawn in review."""
        drawn = getattr(self.corrections, name)
        return self.corrections_folder / drawn if drawn and self.corrections_folder else None

    def drawn_lesion(self, *, noted: bool = True) -> Path | None:
        """A correction comes before the data set's own mask. The lesion step says so by itself."""
        if corrected := self.corrected("lesion"):
            self.notes += ["The lesion mask was corrected in review."] * noted
            for own in self.session.lesion_masks:
                self.casting.reasons[own.path] = (
                    "the correction is the lesion: it was made in review"
                )
            return corrected
        mask = self.choose("lesion", self.casting.lesion_masks, _stage_of)
        self.notes += [f"The lesion is the data set's own mask, {mask.path.name}."] if mask else []
        return mask.path if mask else None

    def output(self, step: str, name: str) -> Path | None:
        """A file of an earlier step, if that step made it (or, in a dry run, would run)."""
        if step not in self.made:
            return None
        destination, summary = self.made[step]
        return (
            destination.path(name)
            if summary is None or destination.rename(name) in summary["files"]
            else None
        )

    def choose(
        self,
        part: str,
        candidates: Sequence[BidsImage],
        prefer: Callable[[BidsImage], object] = lambda image: 0,
    ) -> BidsImage | None:
        """As `Casting.choose`; the report names those that were passed over."""
        chosen, notes = self.casting.choose(part, candidates, prefer)
        self.notes += notes
        return chosen

    def after(self, step: str) -> None:
        """Do not go on as if there were nothing to find, when a step could not look."""
        if step in self.failed:
            raise Skip(f"the {step} step failed")


def _stage_of(mask: BidsImage) -> int:
    """Where a study outlines acute and old infarcts apart, the acute one is the lesion."""
    name = (
        mask.path.name.lower()
        .partition("_")[2]
        .replace(f"ses-{mask.entities.get('ses', '').lower()}", "")
    )
    return 2 if re.search("chronic|old", name) else 0 if "acute" in name else 1


@dataclass(frozen=True)
class Step:
    """`plan` gives the arguments for `command`, or raises `Skip`.

    A step that `labels_head` is told which scan stands for the anatomy, and how it is labelled.
    """

    name: str
    command: Callable[..., Result]
    plan: Callable[[Context], dict[str, Any]]
    datatype: str = "anat"
    across_visits: bool = False
    species: tuple[Species, ...] = (HUMAN, ANIMAL)
    labels_head: bool = False
