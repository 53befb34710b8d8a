"""What a run tells a step about its visit. A command given bare files is told nothing."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ictus.core.choices import DEFAULT_LESION_HANDLING, LesionHandling, Warping
from ictus.io.head_record import HeadRecord


@dataclass(frozen=True)
class Labelling:
    """How the atlas is carried into a head. `freesurfer` holds parcels to report in its place."""

    fine: bool = False
    model: Warping = Warping.DIFFEO
    handling: LesionHandling = DEFAULT_LESION_HANDLING
    freesurfer: Path | None = None
    surfaces: Path | None = None  # FreeSurfer's, for LDDMM
    ends: Path | None = None


@dataclass(frozen=True)
class VisitFiles:
    """`scan` stands for the anatomy, and `damage` lies on it.

    `lesion` and `old` lie where they were outlined, and `to_scan` carries them over.
    """

    record: HeadRecord | None = None
    scan: Path | None = None
    labelling: Labelling = field(default_factory=Labelling)
    damage: Path | None = None
    lesion: Path | None = None
    old: Path | None = None
    to_scan: Path | None = None

    @property
    def parameters(self) -> dict[str, Any]:
        """All that a result depends on. The record is not among it: it only saves work."""
        told = {name: value for name, value in vars(self).items() if name != "record"}
        return (
            {} if self.scan is None else {"visit": told | {"labelling": {**vars(self.labelling)}}}
        )
