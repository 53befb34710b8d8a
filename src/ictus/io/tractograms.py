"""Streamline files, written and read a batch at a time: .tck, .trk and .trx."""

import json
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import nibabel as nib
import numpy as np

from ictus.core.errors import InputError
from ictus.core.image import Grid
from ictus.core.streamlines import Streamlines

SUFFIXES = (".tck", ".trk", ".trx")
_BATCH = 20_000
_TCK_HEADER = "mrtrix tracks\ndatatype: Float32LE\ncount: {:012d}\nfile: . 128\nEND\n"


def write_streamlines(path: Path, batches: Iterable[Streamlines], grid: Grid) -> None:
    {".tck": _write_tck, ".trk": _write_trk, ".trx": _write_trx}[path.suffix](path, batches, grid)


def read_streamlines(path: Path) -> Iterator[Streamlines]:
    if not path.is_file() or path.suffix not in SUFFIXES:
        raise InputError(path, "is no streamline file", "Give a .tck, .trk or .trx")
    try:
        if path.suffix == ".trx":
            yield from _read_trx(path)
            return
        lines = iter(nib.streamlines.load(str(path), lazy_load=True).streamlines)
        while batch := list(islice(lines, _BATCH)):
            yield Streamlines(
                np.concatenate(batch, dtype=np.float32), np.array([len(line) for line in batch])
            )
    except Exception as error:  # each format has its own ways to be damaged
        raise InputError(path, "is truncated or damaged", "Copy it again") from error


def _write_tck(path: Path, batches: Iterable[Streamlines], grid: Grid) -> None:
    count = 0
    with path.open("wb") as stream:
        stream.write(bytes(128))
        for batch in batches:
            stream.write(
                np.insert(
                    batch.points.astype("<f4"), batch.starts + batch.counts, np.nan, axis=0
                ).tobytes()
            )
            count += len(batch)
        stream.write(np.full(3, np.inf, "<f4").tobytes())
        stream.seek(0)
        stream.write(_TCK_HEADER.format(count).encode())


def _write_trk(path: Path, batches: Iterable[Streamlines], grid: Grid) -> None:
    # nibabel peeks at the first streamline and starts again, so it needs a source that can.
    spool = path.with_suffix(".spool.tck")
    _write_tck(spool, batches, grid)
    header = {
        "voxel_to_rasmm": grid.affine,
        "voxel_sizes": grid.spacing,
        "dimensions": grid.shape,
        "voxel_order": "".join(nib.aff2axcodes(grid.affine)),
    }
    lines = nib.streamlines.LazyTractogram(
        lambda: iter(nib.streamlines.load(str(spool), lazy_load=True).streamlines),
        affine_to_rasmm=np.eye(4),
    )
    nib.streamlines.save(lines, str(path), header=header)
    spool.unlink()


def _write_trx(path: Path, batches: Iterable[Streamlines], grid: Grid) -> None:
    counts = [np.zeros(1, np.int64)]
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open("positions.3.float32", "w", force_zip64=True) as stream:
            for batch in batches:
                stream.write(batch.points.astype("<f4").tobytes())
                counts.append(batch.counts)
        offsets = np.cumsum(np.concatenate(counts)).astype("<u8")
        archive.writestr("offsets.uint64", offsets.tobytes())
        header = {
            "VOXEL_TO_RASMM": grid.affine.tolist(),
            "DIMENSIONS": list(grid.shape),
            "NB_VERTICES": int(offsets[-1]),
            "NB_STREAMLINES": len(offsets) - 1,
        }
        archive.writestr("header.json", json.dumps(header))


def _read_trx(path: Path) -> Iterator[Streamlines]:
    with zipfile.ZipFile(path) as archive:
        header = json.loads(archive.read("header.json"))
        positions, listed = (
            next(n for n in archive.namelist() if n.startswith(kind))
            for kind in ("positions.", "offsets.")
        )
        offsets = np.frombuffer(archive.read(listed), listed.rpartition(".")[2])[
            : header["NB_STREAMLINES"]
        ]
        counts = np.diff(offsets.astype(np.int64), append=header["NB_VERTICES"])
        kind = np.dtype(positions.rpartition(".")[2])
        with archive.open(positions) as stream:
            for start in range(0, len(counts), _BATCH):
                own = counts[start : start + _BATCH]
                points = np.frombuffer(stream.read(int(own.sum()) * 3 * kind.itemsize), kind)
                yield Streamlines(points.reshape(own.sum(), 3).astype(np.float32), own)
