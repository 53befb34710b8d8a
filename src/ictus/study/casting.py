"""Which of a session's files plays which part, and why the others play none."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatch
from functools import cached_property
from pathlib import Path

import numpy as np

from ictus.anatomy.fluid import fluid_skew
from ictus.core.choices import SeriesKind as Kind
from ictus.core.errors import InputError
from ictus.io.bids import BidsImage, Session
from ictus.io.bids_filters import Filters, passes
from ictus.io.images import load_scan, open_image
from ictus.io.recognise import NotUsed
from ictus.io.sessions import LESION_MASK
from ictus.study.kinds import kind_of

# The parts, and whether CSF is bright in a scan that fits it; None where that does not tell.
PARTS = {
    "dwi": False, "adc": True, "b0": True, "flair": False, "t2": True, "t1": False, "post": False,
    "lesion": None, "series": None, "reverse": None, "t1map": None, "t1post": None, "b1": None,
    "dce": None, "tumour": None, "artery": None,
}  # fmt: skip
_FULL_COVERAGE = 0.7  # of the candidates' greatest depth, or of a brain's
_BRAIN_DEPTH_MM = 150


@dataclass
class Casting:
    """`named` maps parts to the user's patterns; an empty one leaves its part without a file."""

    session: Session
    named: Mapping[str, str] = field(default_factory=dict)
    filters: Filters = field(default_factory=dict)
    reasons: dict[Path, str] = field(default_factory=dict)
    _chosen: dict[str, tuple[BidsImage | None, list[str]]] = field(default_factory=dict)

    @cached_property
    def images(self) -> list[BidsImage]:
        return self._filtered(self.session.images, is_mask=False)

    @cached_property
    def lesion_masks(self) -> list[BidsImage]:
        return self._filtered(self.session.lesion_masks, is_mask=True)

    @cached_property
    def kinds(self) -> dict[BidsImage, Kind]:
        kinds = {}
        for image in self.images:
            try:
                if kind := kind_of(image):
                    kinds[image] = kind
            except NotUsed as error:
                self.reasons[image.path] = (
                    f"it seems to be {error}; the settings' [files] can overrule that"
                )
        return kinds

    def of_kind(self, *kinds: Kind) -> list[BidsImage]:
        """But for those that the user has named for a part."""
        taken = {
            image
            for part in self.named
            for image in self._matching(part)[:1]
            if part in PARTS and PARTS[part] is not None
        }
        return [image for image, kind in self.kinds.items() if kind in kinds and image not in taken]

    def choose(
        self,
        part: str,
        candidates: Sequence[BidsImage],
        prefer: Callable[[BidsImage], object] = lambda image: 0,
    ) -> tuple[BidsImage | None, list[str]]:
        """The file that the user named, or else the best; and notes on the choice.

        The best is by content, then coverage, then what `prefer` ranks lowest, then resolution.
        """
        if part not in self._chosen:
            chosen, why = self._choice(part, candidates, prefer)
            passed = [image for image in candidates if image is not chosen]
            for image in passed:
                self.reasons.setdefault(image.path, why)
            others = ", ".join(image.path.name for image in passed)
            notes = [f"Used {chosen.path.name}, and not {others}."] if chosen and passed else []
            self._chosen[part] = chosen, notes
        return self._chosen[part]

    def unused(self, used: set[Path]) -> dict[Path, str]:
        scans = {i.path: self.reasons.get(i.path, "no step took it") for i in self.session.images}
        masks = {
            mask.path: f"{LESION_MASK}, but {self.reasons.get(mask.path, 'no step took it')}"
            for mask in self.session.lesion_masks
        }
        found = scans | masks | self.session.left_out
        return {path: reason for path, reason in found.items() if path not in used}

    def _choice(
        self, part: str, candidates: Sequence[BidsImage], prefer: Callable[[BidsImage], object]
    ) -> tuple[BidsImage | None, str]:
        if part in self.named:
            matching = self._matching(part)
            if self.named[part] and not matching:
                advice = (
                    f"Mend it, or give this visit its own [files.{'_'.join(self.session.parts)}]"
                )
                raise InputError(f"[files] {part}", f"no file matches '{self.named[part]}'", advice)
            candidates = matching
        if len(candidates) > 1:
            depth = min(max(map(_depth_mm, candidates)), _BRAIN_DEPTH_MM)
            # The sort is stable, and the files come as people count: run-2 before run-10.
            candidates = sorted(
                candidates,
                key=lambda image: (
                    image.grid is None,
                    _misfits(image, PARTS[part]),
                    PARTS[part] is not None and _depth_mm(image) < _FULL_COVERAGE * depth,
                    prefer(image),
                    _coarseness(image) if PARTS[part] is not None else 0,
                ),
            )
        if not candidates:
            return None, f"the settings give the {part} no file"
        how = "named in the settings" if part in self.named else "better, or as good and earlier"
        return candidates[0], f"{candidates[0].path.name} is the {part}: it is {how}"

    def _matching(self, part: str) -> list[BidsImage]:
        pattern = self.named[part]
        every = [*self.session.images, *self.session.lesion_masks] if pattern else []
        return [image for image in every if fnmatch(image.path.as_posix(), f"*/{pattern}")]

    def _filtered(self, images: list[BidsImage], *, is_mask: bool) -> list[BidsImage]:
        kept = [image for image in images if passes(image, self.filters, is_mask=is_mask)]
        self.reasons |= {i.path: "the filter file leaves it out" for i in images if i not in kept}
        return kept


def _depth_mm(image: BidsImage) -> float:
    return 0.0 if image.grid is None else float(image.grid.extent_mm.min())


def _coarseness(image: BidsImage) -> tuple[bool, int]:
    """A reformat is no finer than its source. Sizes within a fifth or so are alike."""
    if image.grid is None:
        return True, 0
    spacing = image.grid.spacing
    size = np.sqrt(spacing.max() * np.prod(spacing) ** (1 / 3))  # thick slices count for more
    return "mpr" in image.described.types.split(), round(float(np.log(size) / np.log(1.2)))


def _misfits(image: BidsImage, bright_fluid: bool | None) -> bool:
    """Whether its CSF is clearly not what the part needs. A series has volumes of both kinds."""
    if bright_fluid is None or image.grid is None:
        return False
    try:
        if math.prod(open_image(image.path).shape[3:]) > 1:
            return False
        skew = fluid_skew(load_scan(image.path, fewest_slices=1))
    except InputError:
        return True
    return skew is None or (skew < 0.05 if bright_fluid else skew > 0.25)
