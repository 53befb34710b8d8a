"""Varian and Agilent FDF: a text header and floats in each file, with the scan's `procpar` beside them.

Lengths are in cm. `orientation` has the rows read, phase and slice in the magnet's frame, and
`location` is the centre of the data along those. The subject is taken to lie head first and supine.
"""

import math
import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ictus.core.image import Array
from ictus.core.runtime import announce
from ictus.core.series import Gradients
from ictus.io.images import MAX_VALUES
from ictus.io.scanner.series import (
    ScannerSeries,
    Unusable,
    one_series,
    slice_step,
    stage,
    unit_gradients,
)

_MAGNET_TO_RAS = np.diag([-1.0, 1, -1])
_ENTRY = re.compile(r"^\s*(?:float|int|char)\s+\*?(\w+)(?:\[\])?\s*=\s*(.*?);", re.M)
_REQUIRED = {"matrix": (2, 3), "span": (2, 3), "location": (3,), "orientation": (9,), "roi": (3,)}
Parameters = dict[str, list[Any]]


@dataclass(frozen=True, eq=False)
class _File:
    path: Path
    header: Parameters

    def index(self, key: str) -> int:
        return int(self.header.get(key, [1])[0])

    @property
    def place(self) -> tuple[int, int, int]:
        return self.index("echo_no"), self.index("array_index"), self.index("slice_no")

    def voxels(self) -> Array:
        shape = [int(n) for n in self.header["matrix"]]
        size, content = 4 * math.prod(shape), self.path.read_bytes()
        if not 0 < size <= min(len(content) - content.find(b"\0") - 1, 4 * MAX_VALUES):
            raise Unusable(f"{self.path.name} is truncated")
        # Files from before the Linux consoles do not state their byte order, and are big-endian.
        values = np.frombuffer(content[-size:], ">f4" if self.index("bigendian") else "<f4")
        return values.reshape((*shape, 1)[:3], order="F")


def read_varian(files: Iterable[Path], scratch: Path) -> Iterator[ScannerSeries]:
    folders = defaultdict(list)
    for path in (path for path in files if path.suffix.lower() == ".fdf"):
        folders[path.absolute().parent].append(path)
    for folder, paths in folders.items():
        announce(f"Converting {folder.name}")
        try:
            members, procpar = (
                [_File(path, _header(path)) for path in paths],
                _procpar(folder / "procpar"),
            )
        except Unusable as error:
            yield ScannerSeries(folder.stem, "", "", problem=str(error))
            continue
        # Files that were copied out of their scans' folders stand each for itself.
        loose = folder.suffix != ".img" and len({file.place for file in members}) == 1
        echoes = sorted({file.place[0] for file in members})
        groups = (
            [[f] for f in members]
            if loose
            else [[f for f in members if f.place[0] == e] for e in echoes]
        )
        for group in groups:
            known = procpar | group[0].header
            series = ScannerSeries(
                group[0].path.stem if loose else folder.stem,
                str(known.get("sequence", known.get("seqfil", [""]))[0]),
                str(procpar.get("ident", [""])[0]),
            )
            try:
                with one_series():
                    _convert(
                        series,
                        sorted(group, key=lambda file: file.place),
                        procpar,
                        scratch,
                        loose=loose,
                    )
            except Unusable as error:
                series.problem = str(error)
            if len(echoes) > 1:
                series.fields["EchoNumber"] = group[0].place[0]
            yield series


def _header(path: Path) -> Parameters:
    with path.open("rb") as stream:
        text = stream.read(65_536).partition(b"\0")[0].decode("latin-1")
    try:
        header = {
            key: [_value(part.strip()) for part in re.findall(r'\s*"[^"]*"|[^,{}]+', value)]
            for key, value in _ENTRY.findall(text)
        }
    except ValueError:
        header = {}
    if any(len(header.get(key, ())) not in sizes for key, sizes in _REQUIRED.items()):
        raise Unusable(f"{path.name} has no complete FDF header")
    if header.get("storage", ["float"]) != ["float"] or header.get("bits", [32]) != [32]:
        raise Unusable(f"{path.name} does not hold 32-bit floats")
    return header


def _value(word: str) -> str | float:
    return word.strip('"') if word.startswith('"') else float(word)


def _procpar(path: Path) -> Parameters:
    """Each parameter is its name and ten attributes, then its counted values, then its counted choices."""
    if not path.is_file():
        return {}
    found: Parameters = {}
    try:
        words = iter(shlex.split(path.read_text("latin-1").replace("'", "")))
        for name in words:
            numeric = [next(words) for _ in range(10)][1] == "1"
            values, _ = ([next(words) for _ in range(int(next(words)))] for _ in range(2))
            found[name] = [float(value) if numeric else value for value in values] or [""]
    except (RuntimeError, StopIteration, ValueError) as error:
        raise Unusable("its procpar is damaged") from error
    return found


def _convert(
    series: ScannerSeries, files: list[_File], procpar: Parameters, scratch: Path, *, loose: bool
) -> None:
    first = files[0]
    volumes = [
        [f for f in files if f.place[1] == index] for index in sorted({f.place[1] for f in files})
    ]
    slices = first.index("slices") if len(first.header["matrix"]) == 2 else 1
    # `array_dim` counts the echoes too, in some versions.
    arrays = {first.index("array_dim"), first.index("array_dim") // first.index("echoes")}
    if loose and slices > 1:
        series.notes.append(
            f"it is slice {first.place[2]} of {slices}, and the others are not there"
        )
    elif not loose and (
        any(len({f.place[2] for f in v}) != slices or len(v) != slices for v in volumes)
        or len(volumes) not in arrays
    ):
        raise Unusable(
            f"slices are missing or repeated: {len(files)} files for {slices} slices of {max(arrays)} volumes"
        )
    if any(
        f.header[key] != first.header[key]
        for f in files
        for key in ("matrix", "span", "orientation")
    ):
        raise Unusable("its slices are not parallel or alike, as in a localiser")
    volumes = [sorted(volume, key=lambda file: file.header["location"][2]) for volume in volumes]
    data = np.stack(
        [np.concatenate([file.voxels() for file in volume], axis=2) for volume in volumes], axis=3
    )

    left, _, right = np.linalg.svd(np.reshape(first.header["orientation"], (3, 3)))
    axes = _MAGNET_TO_RAS @ (left @ right).T
    spans = 10 * np.array([*first.header["span"], first.header["roi"][2]][:3])
    steps = spans / np.array([*first.header["matrix"], 1][:3])
    corner = 10 * np.array(volumes[0][0].header["location"]) - (spans - steps) / 2
    if len(volumes[0]) > 1:
        steps[2] = slice_step(10 * np.array([file.header["location"][2] for file in volumes[0]]))
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = axes * steps, axes @ corner

    def per_volume(key: str) -> Array | None:
        if all(key in volume[0].header for volume in volumes):
            return np.array([volume[0].header[key][0] for volume in volumes], float)
        values = procpar.get(key, [])
        return (
            np.resize(values, len(volumes)).astype(float)
            if len(values) in (1, len(volumes))
            else None
        )

    series.image = stage(
        scratch,
        data,
        affine,
        _gradients([per_volume(k) for k in ("bvalue", "dro", "dpe", "dsl")], axes),
    )
    kinds = {"SE": r"^f?se|^me|rare", "EP": "epi", "GR": r"^m?ge|flash|mprage"}
    series.fields = {
        "Manufacturer": "Varian",
        "PulseSequenceType": series.name,
        "ScanningSequence": [
            kind for kind, names in kinds.items() if re.search(names, series.name)
        ],
        "MRAcquisitionType": f"{len(first.header['matrix'])}D",
        "PhaseEncodingAxis": "j",
    }
    inverted = procpar.get("ir", [""])[0] == "y" or "mprage" in series.name
    for key, name in (
        ("EchoTime", "te"),
        ("RepetitionTime", "tr"),
        ("InversionTime", "ti"),
        ("FlipAngle", "flip1"),
    ):
        in_ms = per_volume(name.upper())
        values = per_volume(name) if in_ms is None else in_ms / 1000
        if values is not None and (key != "InversionTime" or inverted or np.ptp(values)):
            series.fields[key] = list(values) if np.ptp(values) else values[0]


def _gradients(columns: list[Array | None], axes: Array) -> Gradients | None:
    known = [column for column in columns if column is not None]
    return (
        unit_gradients(known[0], np.column_stack(known[1:]) @ axes.T) if len(known) == 4 else None
    )
