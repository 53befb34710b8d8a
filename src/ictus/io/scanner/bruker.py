"""Bruker ParaVision's reconstructed images (2dseq), through brukerapi.

Geometry is the Visu parameters', in DICOM's patient frame for the position entered at the scanner.
"""

import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from brukerapi.dataset import Dataset

from ictus.core.image import Array
from ictus.core.runtime import announce
from ictus.core.series import Gradients
from ictus.io.scanner.series import (
    LPS_TO_RAS,
    ScannerSeries,
    Unusable,
    one_series,
    slice_step,
    stage,
    unit_gradients,
)

Lookup = Callable[[str], Any]
_MAPS = {"FG_ISA", "FG_DTI", "FG_COMPLEX", "FG_COIL"}
_IN_MS = {
    "EchoTime": "VisuAcqEchoTime",
    "RepetitionTime": "VisuAcqRepetitionTime",
    "InversionTime": "VisuAcqInversionTime",
}


def read_bruker(files: Iterable[Path], scratch: Path) -> Iterator[ScannerSeries]:
    for path in (path for path in files if path.name == "2dseq"):
        scan, reconstruction = path.absolute().parents[2].name, path.absolute().parent.name
        number = scan if reconstruction == "1" else f"{scan}.{reconstruction}"
        announce(f"Converting series {number}")
        try:
            with warnings.catch_warnings(action="ignore"):
                dataset = Dataset(path)
                if (path.absolute().parents[2] / "method").is_file():
                    dataset.add_parameter_file("method")
        except Exception as error:  # brukerapi's errors share no base class
            yield ScannerSeries(
                number, "", "", problem=f"it is incomplete or damaged ({type(error).__name__})"
            )
            continue
        lookup = _lookup(dataset)
        name, patient = (_text(lookup(key)) for key in ("VisuAcquisitionProtocol", "VisuSubjectId"))
        try:
            with one_series():
                echoes = list(_echoes(dataset, lookup, scratch))
            for image, fields, notes in echoes:
                yield ScannerSeries(number, name, patient, image, fields, notes=notes)
        except Unusable as error:
            yield ScannerSeries(number, name, patient, problem=str(error))


def _lookup(dataset: Any) -> Lookup:
    return lambda key: dataset[key].value if key in dataset else None


def _text(value: Any) -> str:
    return (
        ""
        if value is None
        else " ".join(map(str, np.ravel(value))).replace("<", "").replace(">", "")
    )


def _echoes(
    dataset: Any, lookup: Lookup, scratch: Path
) -> Iterator[tuple[Path, dict[str, Any], list[str]]]:
    data, groups = np.asarray(dataset.data), [_text(name) for name in dataset.dim_type]
    space = [n for n, name in enumerate(groups) if name in ("spatial", "FG_SLICE")]
    if groups.count("spatial") < 2 or _MAPS & set(groups) or data.dtype.kind == "c":
        raise Unusable("it is a spectrum, a fitted map or complex data")
    if len(dataset.slice_packages_index()) > 1:
        raise Unusable("it has several slice packages, as a localiser has")
    others = {name: data.shape[n] for n, name in enumerate(groups) if n not in space}
    shape = (*(data.shape[n] for n in space), 1)[:3]
    data = np.moveaxis(data, space, range(len(space))).reshape(*shape, -1, order="F")
    # Each volume's place in each frame group; the first group runs fastest.
    places = dict(
        zip(
            others,
            np.unravel_index(np.arange(data.shape[3]), [*others.values(), 1], "F"),
            strict=False,
        )
    )
    affine, notes = _affine(dataset, lookup, shape[2])
    fields, gradients = _fields(lookup), _gradients(lookup, places)
    echo_of = places.get("FG_ECHO", np.zeros(data.shape[3], int))
    for echo in np.unique(echo_of):
        own, own_fields = echo_of == echo, dict(fields)
        for key, parameter in _IN_MS.items():
            if (values := lookup(parameter)) is not None:
                group = ("FG_ECHO",) if key == "EchoTime" else [g for g in places if g != "FG_ECHO"]
                seconds = _per_volume(np.ravel(values) / 1000, places, group)
                seconds = np.ravel(values)[:1] / 1000 if seconds is None else seconds[own]
                own_fields[key] = list(seconds) if np.ptp(seconds) else seconds[0]
        if echo_of.any():
            own_fields["EchoNumber"] = int(echo) + 1
        if others.get("FG_CYCLE", 1) == own.sum() > 1 and lookup("VisuAcqScanTime"):
            own_fields["VolumeTiming"] = list(
                np.arange(own.sum()) * lookup("VisuAcqScanTime") / 1000 / own.sum()
            )
        yield (
            stage(scratch, data[..., own], affine, gradients and gradients.subset(own)),
            own_fields,
            notes,
        )


def _per_volume(values: Array, places: dict[str, Array], groups: Iterable[str]) -> Array | None:
    """Values that belong to the first of these frame groups that has as many frames."""
    fitting = [places[g] for g in groups if g in places and places[g].max() + 1 == len(values)]
    return values[fitting[0]] if fitting else None


def _affine(dataset: Any, lookup: Lookup, slices: int) -> tuple[Array, list[str]]:
    if lookup("VisuCorePosition") is None or lookup("VisuCoreOrientation") is None:
        raise Unusable("it states no position or orientation")
    affine, notes = np.array(dataset.affine), []
    normal = np.reshape(lookup("VisuCoreOrientation"), (-1, 3))[2]
    positions = np.reshape(lookup("VisuCorePosition"), (-1, 3))
    if len(positions) == slices > 2:
        slice_step(np.linalg.norm(positions - positions[0], axis=1))
    distance = np.linalg.norm(affine[:3, 2])
    if abs(affine[:3, 2] @ normal) < 0.9 * distance:
        affine[:3, 2] = distance * normal
        notes.append(
            "its slices' positions contradict their orientation; they were stacked along their normal"
        )
    return LPS_TO_RAS @ affine, notes


def _fields(lookup: Lookup) -> dict[str, Any]:
    method = _text(lookup("VisuAcqSequenceName") or lookup("Method"))
    kinds = {"SE": "RARE|MSME|DtiStandard", "EP": "EPI", "GR": "FLASH|FISP|MGE|MDEFT|UTE"}
    fields: dict[str, Any] = {
        "Manufacturer": "Bruker",
        "PulseSequenceType": method,
        "ScanningSequence": [
            kind for kind, names in kinds.items() if re.search(names, method, re.I)
        ],
        "MRAcquisitionType": f"{lookup('VisuCoreDim')}D",
    }
    frames = _text(lookup("VisuCoreFrameType")).upper()
    fields["ImageType"] = [
        part for part in ("MAGNITUDE", "PHASE", "REAL", "IMAGINARY") if part in frames
    ]
    signal = (lookup(key) for key in ("PVM_SignalType", "SignalType", "VisuAcqEchoSequenceType"))
    if "spin" in " ".join(map(_text, signal)).lower():
        fields["ScanningSequence"] = sorted({*fields["ScanningSequence"], "SE"})
    for key, parameter in (
        ("FlipAngle", "VisuAcqFlipAngle"),
        ("ImagingFrequency", "VisuAcqImagingFrequency"),
    ):
        if lookup(parameter) is not None:
            fields[key] = float(np.ravel(lookup(parameter))[0])
    if lookup("VisuCoreDim") == 2 and lookup("VisuCoreFrameThickness") is not None:
        fields["SliceThickness"] = float(np.ravel(lookup("VisuCoreFrameThickness"))[0])
    encodings = _text(lookup("VisuAcqGradEncoding")).split()[:2]
    direction = _text(lookup("VisuAcqImagePhaseEncDir")).split()[:1]
    if "phase_enc" in encodings:
        fields["PhaseEncodingAxis"] = "ij"[encodings.index("phase_enc")]
    elif direction in (["row_dir"], ["col_dir"]):
        fields["PhaseEncodingAxis"] = "ij"[direction == ["col_dir"]]
    return fields


def _gradients(lookup: Lookup, places: dict[str, Array]) -> Gradients | None:
    if (matrices := lookup("VisuAcqDiffusionBMatrix")) is not None:
        matrices = np.reshape(matrices, (-1, 3, 3))
        b_values, vectors = (
            np.trace(matrices, axis1=1, axis2=2),
            np.linalg.eigh(matrices)[1][..., -1],
        )
        vectors = vectors @ LPS_TO_RAS[:3, :3]
        vectors[: int(lookup("PVM_DwAoImages") or 0)] = 0
    elif lookup("PVM_DwEffBval") is not None:
        if any(lookup(key) is None for key in ("PVM_DwGradVec", "PVM_SPackArrGradOrient")):
            raise Unusable("its method file lacks the diffusion directions")
        b_values, vectors = (
            np.ravel(lookup("PVM_DwEffBval")),
            np.reshape(lookup("PVM_DwGradVec"), (-1, 3)),
        )
        # These rows are read, phase and slice in ParaVision's subject frame, which is RAS.
        if _text(lookup("PVM_DwDirectScale")) != "Yes":
            vectors = vectors @ np.reshape(lookup("PVM_SPackArrGradOrient"), (-1, 3))[:3]
    else:
        return None
    rows = _per_volume(np.arange(len(b_values)), places, ("FG_DIFFUSION", "FG_MOVIE"))
    if rows is None or len(vectors) != len(b_values):
        if math.prod(index.max() + 1 for index in places.values()) > 1 or len(b_values) > 1:
            raise Unusable(f"its {len(b_values)} b-values do not match its volumes")
        rows = np.zeros(1, int)
    return unit_gradients(b_values.astype(float), vectors).subset(rows)
