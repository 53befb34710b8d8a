"""Write NIfTI, JSON and tables. Atomicity is the job of `outputs`."""

import csv
import io
import json
import math
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import isal_zlib

from ictus.core.image import Array, Image, contiguous
from ictus.core.runtime import in_threads

Row = Mapping[str, Any]
_BLOCK = 2**22
_GZIP_HEADER = bytes.fromhex("1f8b 0800 00000000 04ff")  # deflated, with no name and no time


def write_image(path: Path, image: Image, like: Image | None = None) -> None:
    """Save an image; with `like`, on the very grid that `like` was stored on."""
    image_writer(path, image, like)()


def image_writer(path: Path, image: Image, like: Image | None = None) -> Callable[[], None]:
    """Does what `write_image` does when it is called, with the voxels as they are now."""
    if like is not None and like.stored is not None:
        image = Image(image.oriented_like(like.stored.affine).data, like.stored.affine)
    return partial(_store, path, *_as_nifti(image.data, image.affine, "none"))


def write_nifti(path: Path, data: Array, affine: Array, intent: str = "none") -> None:
    _store(path, *_as_nifti(data, affine, intent))


def _as_nifti(data: Array, affine: Array, intent: str) -> tuple[bytes, Array]:
    """The header, and a copy of the voxels in the file's order."""
    voxels = contiguous(data.T, _storage_type(data))
    voxels = voxels.copy() if np.may_share_memory(voxels, data) else voxels
    nifti = nib.Nifti1Image(voxels.T, affine)
    nifti.set_sform(affine, 1)
    nifti.set_qform(affine, 1)
    if not np.allclose(nifti.get_qform(), affine, atol=1e-3):
        nifti.set_qform(None, 0)  # a qform cannot hold shear
    nifti.header.set_xyzt_units("mm", "sec")
    nifti.header.set_intent(intent)
    nifti.header.set_slope_inter(1, 0)
    header = io.BytesIO()
    nifti.header.write_to(header)
    return header.getvalue(), voxels


def _store(path: Path, header: bytes, voxels: Array) -> None:
    content = voxels.reshape(-1).view(np.uint8).data
    blocks: list[Any] = [header, *(content[n : n + _BLOCK] for n in range(0, len(content), _BLOCK))]
    with path.open("wb") as stream:
        stream.writelines(_gzipped(blocks) if path.suffix == ".gz" else blocks)


def _gzipped(blocks: Sequence[Any]) -> Iterator[bytes]:
    """One gzip stream, whose blocks are packed side by side.

    ISA-L packs about one block in 8,000 differently from run to run: compare files unpacked.
    """

    def packed(number: int) -> bytes:
        packer = isal_zlib.compressobj(1, wbits=-15)
        end = isal_zlib.Z_FINISH if number == len(blocks) - 1 else isal_zlib.Z_SYNC_FLUSH
        return packer.compress(blocks[number]) + packer.flush(end)

    yield _GZIP_HEADER
    yield from (in_threads if len(blocks) > 4 else map)(packed, range(len(blocks)))
    checksum = reduce(lambda so_far, block: isal_zlib.crc32(block, so_far), blocks, 0)
    yield struct.pack("<II", checksum, sum(map(len, blocks)) % 2**32)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    text = json.dumps(plain(content), indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def write_table(path: Path, rows: Sequence[Row], columns: Sequence[str] | None = None) -> None:
    columns = list(columns or dict.fromkeys(key for row in rows for key in row))
    with table_writer(path, columns) as add:
        for row in rows:
            add(map(row.get, columns))


@contextmanager
def table_writer(path: Path, columns: Sequence[str]) -> Iterator[Callable[[Iterable[Any]], None]]:
    """A function that adds a row. Tab-separated, with `n/a` for what is missing, as BIDS asks."""
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, delimiter="\t", lineterminator="\n")
        writer.writerow(map(_cell, columns))
        yield lambda cells: writer.writerow(map(_cell, cells))


def own_rows(path: Path) -> Iterator[dict[str, str]]:
    """A table that `write_table` wrote, as text."""
    with path.open(encoding="utf-8", newline="") as stream:
        yield from csv.DictReader(stream, delimiter="\t")


def plain(value: Any) -> Any:
    """The same content in JSON's types; NaN becomes None."""
    if value is None or type(value) in (str, int, bool):  # most are
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return str(value) if isinstance(value, Path | str) else value


def _cell(value: Any) -> str:
    if type(value) not in (str, float, type(None)):
        value = plain(value)
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "n/a"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        # A spreadsheet would run these as formulas.
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def _storage_type(data: Array) -> type:
    if data.dtype.kind == "f":
        return np.float32
    if data.min() >= 0 and data.max() <= 255:
        return np.uint8
    return np.int16 if np.abs(data).max() < 2**15 else np.int32
