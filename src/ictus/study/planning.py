"""What a step is, and what it may ask of a session when it plans its work."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ictus.commands.shared.job import Destination, Summary
from ictus.commands.shared.result import Result
from ictus.core.species import ANIMAL, HUMAN, Species
from ictus.io.bids import BidsImage, Session
from ictus.io.corrections import Corrections, read_corrections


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
            return corrected
        mask = self.first(self.session.lesion_masks)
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

    def first(self, images: list[BidsImage]) -> BidsImage | None:
        """One of several candidates; the report names those that were passed over."""
        if len(images) > 1:
            others = ", ".join(image.path.name for image in images[1:])
            self.notes.append(f"Used {images[0].path.name}, and not {others}.")
        return images[0] if images else None

    def after(self, step: str) -> None:
        """Do not go on as if there were nothing to find, when a step could not look."""
        if step in self.failed:
            raise Skip(f"the {step} step failed")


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
