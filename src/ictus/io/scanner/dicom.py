"""DICOM. pydicom sorts the files into series and checks them; dcm2niix converts each."""

import re
import subprocess
import tempfile
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import dcm2niix
import numpy as np
import pydicom

from ictus.core.errors import InputError
from ictus.core.runtime import announce
from ictus.io.images import open_image
from ictus.io.scanner.series import ScannerSeries, Unusable, one_series, slice_step
from ictus.io.text import beside, read_json

_TAGS = [
    "SOPInstanceUID", "SeriesInstanceUID", "SeriesNumber", "SeriesDescription", "ProtocolName", "Modality",
    "PatientID", "PatientName", "InstanceNumber", "ImagePositionPatient", "ImageOrientationPatient",
    "ImageType", "NumberOfFrames", "AcquisitionTime", "AcquisitionDateTime", "TriggerTime",
    "ContrastBolusAgent", "Rows",
]  # fmt: skip
_INCOMPLETE = re.compile(
    r"[^\n]*(images may be missing|not divisible|distance varies|Missing DICOMs|Missing images\.)[^\n]*"
)
_DAY_S = 86_400


def read_dicom(files: Iterable[Path], scratch: Path) -> Iterator[ScannerSeries]:
    """Files that are no DICOM images are passed over."""
    groups: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    for path in files:
        if (header := _header(path)) is not None:
            patient = str(header.get("PatientID") or header.get("PatientName") or "")
            groups[patient, header.SeriesInstanceUID][header.get("SOPInstanceUID") or str(path)] = (
                header
            )
    for (patient, _), group in groups.items():
        headers = list(group.values())
        first = headers[0]
        number = str(first.get("SeriesNumber") or 0)
        name = str(first.get("SeriesDescription") or first.get("ProtocolName") or "")
        announce(f"Converting series {number}")
        try:
            if first.get("Modality", "MR") != "MR":
                raise Unusable(f"it is {first.Modality}, not MRI")
            with one_series():
                notes = _completeness(headers)
            images = _converted(headers, scratch)
        except Unusable as error:
            yield ScannerSeries(number, name, patient, problem=str(error))
            continue
        for image in images:
            fields = read_json(beside(image, ".json"))
            if agent := first.get("ContrastBolusAgent"):
                fields["ContrastBolusAgent"] = str(agent)
            series = ScannerSeries(number, name, patient, image, fields, notes=list(notes))
            with suppress(AttributeError, TypeError, ValueError):
                series.began_s = min(map(_clock_s, headers))
            if problem := _unreadable(image, fields):
                series.image, series.problem = None, problem
            elif times := _volume_times(headers, series.volumes):
                fields["VolumeTiming"] = times
            yield series


def _unreadable(image: Path, fields: dict[str, Any]) -> str:
    try:
        shape = open_image(image).shape
    except InputError as error:
        return (
            "it is a colour or complex image" if "colour" in str(error) else f"it {error.args[1]}"
        )
    if "MOSAIC" in fields.get("ImageType", ()) and shape[2:3] in ((), (1,)):
        return "it is a mosaic that does not say how many slices it holds"
    return ""


def _header(path: Path) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            header = pydicom.dcmread(
                path,
                stop_before_pixels=True,
                specific_tags=_TAGS,
                force=path.suffix.lower() in (".dcm", ".ima"),
            )
            list(header)  # values are parsed on first use
    except Exception:  # pydicom raises many kinds on what is no DICOM
        return None
    return header if "SeriesInstanceUID" in header and "Rows" in header else None


def _completeness(headers: list[Any]) -> list[str]:
    """Raises if slices or volumes are missing, and returns what only hints at it."""
    numbers = sorted(
        {int(h.InstanceNumber) for h in headers if h.get("InstanceNumber") is not None}
    )
    gapped = len(set(np.diff(numbers))) > 1
    first = headers[0]
    if int(first.get("NumberOfFrames") or 1) > 1 or "MOSAIC" in first.get("ImageType", ()):
        if gapped:
            raise Unusable(
                f"volumes are missing: {len(numbers)} files are numbered {numbers[0]} to {numbers[-1]}"
            )
    elif all(h.get("ImagePositionPatient") and h.get("ImageOrientationPatient") for h in headers):
        axes = np.array([h.ImageOrientationPatient for h in headers], float)
        if np.ptp(axes, axis=0).max() > 0.01:
            raise Unusable("its slices are not parallel, as in a localiser")
        depths = np.array([h.ImagePositionPatient for h in headers], float) @ np.cross(
            axes[0, :3], axes[0, 3:]
        )
        ordered = np.sort(depths)
        places = ordered[np.append(True, np.diff(ordered) > 0.01)]
        counts = Counter(np.searchsorted(places, depths, "right")).values()
        if len(set(counts)) > 1:
            raise Unusable(
                f"slices are missing: each position has {min(counts)} to {max(counts)} images"
            )
        if len(places) > 2:
            slice_step(places)
    return ["its files are not numbered 1, 2, 3, ...: check that none is missing"] * (
        gapped or numbers[:1] > [1]
    )


def _converted(headers: list[Any], scratch: Path) -> list[Path]:
    folder = Path(tempfile.mkdtemp(dir=scratch))
    listing = folder / "files.txt"
    listing.write_bytes(b"".join(bytes(Path(h.filename).absolute()) + b"\n" for h in headers))
    # `-g i` ignores the user's own defaults, and `-c ""` keeps comments out of the image's header.
    options = [
        "-g",
        "i",
        "-c",
        "",
        "-ba",
        "y",
        "-z",
        "n",
        "-f",
        "series",
        "-s",
        "y",
        "-o",
        str(folder),
    ]
    run = subprocess.run(
        [dcm2niix.bin, *options, listing], capture_output=True, text=True, errors="replace"
    )
    if complaint := _INCOMPLETE.search(run.stdout + run.stderr):
        raise Unusable(f"slices are missing ({complaint[0].removeprefix('Warning: ').strip(' .')})")
    # dcm2niix adds an _ADC copy, with no sidecar, of a series that ends in a trace.
    images = [path for path in sorted(folder.glob("*.nii")) if beside(path, ".json").exists()]
    if run.returncode or not images:
        raise Unusable("dcm2niix could not convert it; a file may be damaged")
    return images


def _volume_times(headers: list[Any], volumes: int) -> list[float] | None:
    """When each volume began, in seconds from the first."""
    if volumes < 2 or len(headers) % volumes:
        return None
    for clock in (_clock_s, lambda header: float(header.TriggerTime) / 1000):
        try:
            times = np.array([clock(header) for header in headers])
        except (AttributeError, TypeError, ValueError):
            continue
        times += _DAY_S * (times < times.max() - _DAY_S / 2)  # past midnight
        starts = np.sort(times)[:: len(headers) // volumes]
        if np.diff(starts).min() > 0:
            return list(np.round(starts - starts[0], 4))
    return None


def _clock_s(header: Any) -> float:
    text = str(header.get("AcquisitionTime") or re.split("[+-]", header.AcquisitionDateTime)[0][8:])
    return 3600 * int(text[:2]) + 60 * int(text[2:4]) + float(text[4:])
