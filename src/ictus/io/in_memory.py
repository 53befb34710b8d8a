"""Between files and a notebook's objects: nibabel images, data frames and arrays of numbers."""

import tempfile
from contextlib import AbstractContextManager
from os import PathLike, sep
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any

import nibabel as nib
import numpy as np
from nibabel.spatialimages import SpatialImage

from ictus.core.errors import InputError
from ictus.io.images import DAMAGE, open_image, require_readable
from ictus.io.sidecars import describing

if TYPE_CHECKING:
    import pandas as pd

_BESIDE = "ictus_beside"  # in an image's `extra`: the contents of its companions
_LABELS = ("subject", "participant_id", "session", "from_session", "to_session")


class Spool(AbstractContextManager["Spool"]):
    """Temporary files for a call's arguments. Messages name them `memory:` and their argument."""

    def __init__(self) -> None:
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._names: list[str] = []

    def __exit__(self, kind: Any, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._folder is not None:
            self._folder.cleanup()
            if isinstance(error, InputError):
                error.args = tuple(self.shown(str(part)) for part in error.args)

    def path_of(self, value: Any, name: str) -> Path:
        if isinstance(value, str | PathLike):
            return Path(value)
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="ictus-")
        self._names.append(name)
        count = self._names.count(name)
        stem = Path(self._folder.name, name if count == 1 else f"{name}_{count}")
        if isinstance(value, SpatialImage):
            return _write_image(value, stem)
        if hasattr(value, "columns"):
            return _write_frame(value, stem)
        if name in ("bval", "bvec"):
            return _write_numbers(value, stem)
        raise InputError(
            name,
            f"cannot be of type {type(value).__name__}",
            "Give a path, a nibabel image (an array has no geometry), or for a table a DataFrame",
        )

    def shown(self, content: Any) -> Any:
        """Text, or JSON's types, with no temporary folder in it."""
        if self._folder is None:
            return content
        if isinstance(content, dict):
            return {self.shown(key): self.shown(item) for key, item in content.items()}
        if isinstance(content, list):
            return [self.shown(item) for item in content]
        if isinstance(content, str):
            return content.replace(self._folder.name + sep, "memory:")
        return content


def as_nibabel(path: Path) -> nib.Nifti1Image:
    """A result, wholly in memory. It takes its gradients and sidecar along to the next command."""
    source = open_image(path)
    return nib.Nifti1Image(
        np.asarray(source.dataobj), source.affine, source.header, {_BESIDE: describing(path)}
    )


def as_frame(path: Path) -> "pd.DataFrame":
    """One of our tables. Labels keep their leading zeros, and text loses its guard for spreadsheets."""
    import pandas as pd

    frame = pd.read_csv(
        path, sep="\t", na_values=["n/a"], keep_default_na=False, dtype=dict.fromkeys(_LABELS, str)
    )
    return frame.replace(r"^'(?=\s*[=+@-])", "", regex=True)


def _write_image(image: Any, stem: Path) -> Path:
    """A copy is saved, as saving changes an image. Its values are kept exactly, never rescaled."""
    require_readable(image.shape, np.dtype(image.dataobj.dtype), stem)
    try:
        data = np.asanyarray(image.dataobj)
    except DAMAGE as error:
        raise InputError(stem, "is truncated or damaged", "Copy or export it again") from error
    if data.dtype not in (np.uint8, np.int16, np.int32, np.float32):
        data = data.astype(np.float32)
    if image.affine is None:
        raise InputError(stem, "has no affine", "Give one, or left and right would be a guess")
    if isinstance(image, nib.AnalyzeImage):  # NIfTI too: the gate judges what the header states
        copy = type(image)(data, image.affine, image.header)
    else:
        copy = nib.Nifti1Image(data, image.affine)
    copy.set_data_dtype(data.dtype)
    path = stem.with_suffix(".nii" if ".nii" in copy.valid_exts else ".hdr")
    copy.to_filename(path)
    companions = dict(image.extra.get(_BESIDE, {}))
    if source := image.get_filename():
        companions |= describing(Path(source))
    for suffix, content in companions.items():
        stem.with_suffix(suffix).write_bytes(content)
    return path


def _write_frame(frame: Any, stem: Path) -> Path:
    """An index counts as a column if it has a name."""
    path = stem.with_suffix(".tsv")
    named = [name for name in frame.index.names if name and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    frame.to_csv(path, sep="\t", na_rep="n/a", index=False, encoding="utf-8")
    return path


def _write_numbers(values: Any, stem: Path) -> Path:
    path = stem.with_suffix(".txt")
    try:
        np.savetxt(path, np.asarray(values, float))
    except (TypeError, ValueError) as error:
        raise InputError(stem, "is no block of numbers", "Give a path, or an array") from error
    return path
