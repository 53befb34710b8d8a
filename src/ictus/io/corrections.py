"""What a person decided about one session, kept apart from all that a run writes.

A folder holds `corrections.json`, which names the current images. Those are named by their content
and never changed, so one rename saves everything, and every earlier outline remains.
"""

import hashlib
import json
import math
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path

from ictus.core.choices import Contrast
from ictus.core.errors import InputError
from ictus.core.image import Image
from ictus.io.bids import Session
from ictus.io.outputs import replacing, staging
from ictus.io.text import read_json
from ictus.io.writing import write_image, write_json

CORRECTIONS_VERSION = 2  # 1 lacks header_poses, and reads as it is
VERDICTS = ("", "accepted", "excluded")
_FORMAT, _INDEX = "ictus-corrections", "corrections.json"


@dataclass(frozen=True)
class Corrections:
    """`lesion` and `training` are file names in the folder. Points are world mm in the T1 before contrast.

    `header_poses` names the scans that the lesion step must leave where their headers put them.
    """

    revision: int = 0
    verdict: str = ""
    reason: str = ""
    lesion: str = ""
    training: str = ""
    eye_points_mm: list[list[float]] = field(default_factory=list)
    sinus_points_mm: list[list[float]] = field(default_factory=list)
    header_poses: list[str] = field(default_factory=list)

    @property
    def excluded(self) -> bool:
        return self.verdict == "excluded"

    @property
    def corrected(self) -> bool:
        points = self.eye_points_mm + self.sinus_points_mm
        return bool(self.lesion or self.training or points or self.header_poses)

    @property
    def digest(self) -> str:
        """Of all that changes results; empty if nothing does."""
        parts = [
            self.excluded,
            self.lesion,
            self.training,
            self.eye_points_mm,
            self.sinus_points_mm,
            *self.header_poses,
        ]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:12] if any(parts) else ""


def corrections_folder(out: Path, session: Session | None) -> Path:
    return out.joinpath("corrections", *(session.parts if session else ()))


def read_corrections(folder: Path) -> Corrections:
    path = folder / _INDEX
    if not path.exists():
        return Corrections()
    content, blank = read_json(path), Corrections()
    if content.get("format") != _FORMAT or not isinstance(content.get("format_version"), int):
        raise InputError(path, "holds no corrections", "Restore it, or remove it")
    if content["format_version"] > CORRECTIONS_VERSION:
        raise InputError(path, "was written by a later ictus", "Upgrade")
    found = Corrections(**{f.name: content[f.name] for f in fields(blank) if f.name in content})
    alike = all(type(value) is type(getattr(blank, key)) for key, value in vars(found).items())
    if not (
        alike
        and found.verdict in VERDICTS
        and all(name in list(Contrast) for name in found.header_poses)
        and all(map(_is_point, found.eye_points_mm + found.sinus_points_mm))
    ):
        raise InputError(path, "holds a value of the wrong kind", "Restore it, or remove it")
    for name in filter(None, (found.lesion, found.training)):
        if Path(name).name != name or not (folder / name).is_file():
            raise InputError(path, f"names {name}, which is not beside it", "Restore that file")
    return found


def write_corrections(folder: Path, corrections: Corrections) -> None:
    with replacing(folder / _INDEX) as path:
        write_json(
            path, {"format": _FORMAT, "format_version": CORRECTIONS_VERSION, **asdict(corrections)}
        )


def keep_image(folder: Path, stem: str, image: Image) -> str:
    """Store it on the grid that it was read from, and return its name."""
    with staging(folder) as scratch:
        write_image(scratch / "image.nii.gz", image, image)
        content = (scratch / "image.nii.gz").read_bytes()
    name = f"{stem}-{hashlib.sha256(content).hexdigest()[:12]}.nii.gz"
    if not (folder / name).exists():
        with replacing(folder / name) as path:
            path.write_bytes(content)
    return name


def is_correction(image: Path) -> bool:
    return (image.parent / _INDEX).is_file() and image.name.startswith("lesion_mask-")


def _is_point(value: object) -> bool:
    return (
        isinstance(value, list)
        and len(value) == 3
        and all(isinstance(x, int | float) and math.isfinite(x) for x in value)
    )
