"""What a public function returns."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping
from os import PathLike, getpid
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ictus.core.errors import InputError
from ictus.io.in_memory import as_frame, as_nibabel
from ictus.report.page import Part, render_card
from ictus.report.stored import SECTION_FILE, read_section

if TYPE_CHECKING:
    import nibabel as nib
    import pandas as pd

Item = TypeVar("Item")


class OutputFolder:
    """The caller's folder; or a temporary one, which lasts as long as this object."""

    def __init__(self, given: str | PathLike[str] | None) -> None:
        self.temporary = given is None
        self.path = Path(tempfile.mkdtemp(prefix="ictus-") if given is None else given)
        if self.temporary:
            weakref.finalize(self, _remove, self.path, getpid())


class Result(dict[str, Any]):
    """The summary, as in summary.json, with the images and tables that belong to it.

    With no `output`, `folder` is a temporary one that goes with this object. Images and tables
    that were taken from it are in memory, and outlast it.
    """

    def __init__(self, summary: Mapping[str, Any], output: OutputFolder) -> None:
        super().__init__(summary)
        self.folder: Path = output.path.absolute()
        self._output, self._written = output, self._stamp()

    @property
    def images(self) -> Mapping[str, "nib.Nifti1Image"]:
        """nibabel images, named as their files are: `images["lesion_mask"]`."""
        return _Files(self, ".nii.gz", as_nibabel)

    @property
    def tables(self) -> Mapping[str, "pd.DataFrame"]:
        """Data frames, named as their files are: `tables["foci"]`."""
        return _Files(self, ".tsv", as_frame)

    def _repr_html_(self) -> str | None:
        """For Jupyter."""
        if not self.get("headline") or self._stamp() != self._written:
            return None
        return render_card(Part(read_section(self.folder / SECTION_FILE, self), self["warnings"]))

    def __reduce__(self) -> tuple[Any, ...]:
        """A temporary folder cannot go to another process: the summary then goes alone."""
        if self._output.temporary:
            return dict, (dict(self),)
        return Result, (dict(self), self._output), vars(self)

    def _stamp(self) -> int | None:
        path = self.folder / "summary.json"
        return path.stat().st_mtime_ns if path.is_file() else None


class _Files(Mapping[str, Item]):
    """Each is read when it is asked for."""

    def __init__(self, result: Result, suffix: str, read: Callable[[Path], Item]) -> None:
        self._result, self._read, folder = result, read, result.folder
        names = result.get("files")
        if names is None:  # a study's summary lists none
            names = sorted(p.relative_to(folder).as_posix() for p in folder.rglob(f"*{suffix}"))
        self._paths = {n.removesuffix(suffix): folder / n for n in names if n.endswith(suffix)}

    def __getitem__(self, name: str) -> Item:
        path, result = self._paths[name], self._result
        if "files" in result and result._stamp() != result._written:
            raise InputError(
                result.folder, "no longer holds this result", "Give each call its own output"
            )
        return self._read(path)

    def __contains__(self, name: object) -> bool:
        return name in self._paths

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def __repr__(self) -> str:
        return repr(list(self))


def _remove(folder: Path, owner: int) -> None:
    if getpid() == owner:  # not a forked child's to remove
        shutil.rmtree(folder, ignore_errors=True)
