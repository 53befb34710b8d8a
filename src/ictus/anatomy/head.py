"""One visit's head: where the brain is in each scan, how the scans lie, and what each voxel is.

Each fact is worked out when it is first asked for. With a record it is stored, and every later step
of a run reads it; without one it lasts as long as the command.
"""

import hashlib
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ictus.anatomy import entries
from ictus.anatomy.brain import Brain, find_brain
from ictus.anatomy.mapping import Anatomy, AtlasMap, label_anatomy, map_atlas
from ictus.core.atlas import Atlas
from ictus.core.choices import DEFAULT_LESION_HANDLING, LesionHandling
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.runtime import announce
from ictus.core.transform import Transform, Warp
from ictus.core.version import CHANGED_IN
from ictus.io.head_record import Entry, HeadRecord
from ictus.register.alignment import Alignment, HeadScan, align_scans

Fact = TypeVar("Fact")


class Head:
    def __init__(self, atlas: Atlas, record: HeadRecord | None = None) -> None:
        self.atlas, self._record = atlas, record
        self._brains: dict[str, Brain | InputError] = {}

    def brain(self, scan: Image) -> Brain:
        key = self._key("brain", scan)
        if key not in self._brains:
            try:
                self._brains[key] = self._recalled(
                    f"brain_{_short(scan)}",
                    key,
                    lambda: find_brain(scan, self.atlas),
                    entries.brain_entry,
                    lambda entry: entries.stored_brain(entry, scan, self.atlas),
                )
            except InputError as error:
                self._brains[key] = error
        if isinstance(found := self._brains[key], InputError):
            raise found
        return found

    def sound_brain(self, scan: Image) -> Brain | None:
        """None where no brain was found, or the template may be misplaced."""
        try:
            brain = self.brain(scan)
        except InputError:
            return None
        return None if brain.match.problems else brain

    def with_brain(self, scan: Image) -> HeadScan:
        brain = self.sound_brain(scan)
        return HeadScan(scan, None if brain is None else brain.mask)

    def align(self, moving: HeadScan, fixed: HeadScan) -> Alignment:
        def aligned() -> Alignment:
            announce(f"Aligning {Path(moving.image.name).name}")
            return align_scans(moving, fixed)

        return self._recalled(
            f"pose_{_short(moving.image)}_to_{_short(fixed.image)}",
            self._key("pose", *vars(moving).values(), *vars(fixed).values()),
            aligned,
            lambda alignment: entries.pose_entry(alignment, moving.image, fixed.image),
            entries.stored_pose,
        )

    def atlas_map(
        self,
        brain: Brain,
        lesion: Array,
        *,
        fine: bool,
        handling: LesionHandling = DEFAULT_LESION_HANDLING,
    ) -> AtlasMap:
        return self._recalled(
            "map",
            self._key("map", brain.scan, lesion, fine, str(handling)),
            lambda: map_atlas(brain, lesion, fine=fine, handling=handling),
            entries.map_entry,
            entries.stored_map,
        )

    def remapped(
        self,
        anatomy: Anatomy,
        lesion: Array,
        remap: Callable[[], AtlasMap],
        given: Sequence[Any] = (),
    ) -> Anatomy:
        """The anatomy again, after `remap` has improved on its atlas map, with what was `given` it."""
        key = self._key("remap", anatomy.brain.scan, lesion, anatomy.map.to_atlas, *given)
        better = self._recalled("remap", key, remap, entries.map_entry, entries.stored_map)
        return self.anatomy(anatomy.brain, better, lesion, "remap_labels")

    def anatomy(
        self, brain: Brain, atlas_map: AtlasMap, lesion: Array, name: str = "labels"
    ) -> Anatomy:
        return self._recalled(
            name,
            self._key("labels", brain.scan, lesion, atlas_map.to_atlas),
            lambda: label_anatomy(brain, atlas_map, lesion),
            entries.anatomy_entry,
            lambda entry: entries.stored_anatomy(entry, brain, atlas_map),
        )

    def _recalled(
        self,
        name: str,
        key: str,
        make: Callable[[], Fact],
        pack: Callable[[Fact], Entry],
        unpack: Callable[[Entry], Fact],
    ) -> Fact:
        if self._record is None:
            return make()
        if (entry := self._record.read(key)) is not None:
            return unpack(entry)
        fact = make()
        self._record.write(name, key, pack(fact))
        return fact

    def _key(self, *parts: Any) -> str:
        return _checksum(CHANGED_IN["head"], self._atlas_key, *parts)

    @cached_property
    def _atlas_key(self) -> str:
        """The packaged atlas changes only with the version; a user's may be edited."""
        atlas = self.atlas
        if atlas.paintable:
            return atlas.name
        return _checksum(atlas.template, atlas.parcellation.labels, atlas.parcellation.regions)


def _checksum(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, Transform):  # its matrices are not stored to the last bit
            part = _checksum(*(step.forward for step in part.steps if isinstance(step, Warp)))
        elif isinstance(part, Image):
            part = _checksum(part.data, part.affine.round(4) + 0.0)
        if isinstance(part, np.ndarray):
            content = np.packbits(part) if part.dtype == bool else np.ascontiguousarray(part)
            digest.update(content.data)
            part = part.shape
        digest.update(repr(part).encode())
    return digest.hexdigest()[:24]


def _short(scan: Image) -> str:
    """Its file's name, without the subject and session that the record's own name gives."""
    words = Path(scan.name).name.partition(".")[0].split("_")
    return "".join(word for word in words if not word.startswith(("sub-", "ses-")))[:60]
