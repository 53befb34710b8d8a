"""The BIDS files of a recognised series."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip
from nibabel import aff2axcodes

from ictus.core.choices import SeriesKind as Kind
from ictus.io.bids import IMPORTED
from ictus.io.images import open_image, read_voxels
from ictus.io.scanner.series import ScannerSeries, Unusable
from ictus.io.text import beside
from ictus.io.writing import plain, write_json, write_nifti

# Only these leave the scanner's files: no name, date, identifier or place is among them.
_KEPT = """
Modality Manufacturer ManufacturersModelName MagneticFieldStrength ImagingFrequency SoftwareVersions
PatientPosition MRAcquisitionType SeriesDescription ProtocolName SeriesNumber ScanningSequence
SequenceVariant SequenceName ScanOptions PulseSequenceType ImageType ReceiveCoilName SliceThickness
SpacingBetweenSlices EchoTime EchoNumber EchoTrainLength RepetitionTime RepetitionTimeExcitation
RepetitionTimePreparation InversionTime FlipAngle PartialFourier PixelBandwidth DiffusionScheme
MultibandAccelerationFactor ParallelReductionFactorInPlane EffectiveEchoSpacing TotalReadoutTime
EstimatedTotalReadoutTime PhaseEncodingDirection PhaseEncodingAxis SliceEncodingDirection SliceTiming
NonlinearGradientCorrection ContrastBolusAgent ContrastBolusIngredient ConversionSoftware
ConversionSoftwareVersion
"""
_ORDER = ("acq", "ce", "rec", "dir", "run", "echo", "flip", "inv")
_PLACES: dict[Kind, tuple[str, str, dict[str, str]]] = {
    Kind.T1: ("anat", "T1w", {}),
    Kind.CONTRAST_T1: ("anat", "T1w", {"ce": "gadolinium"}),
    Kind.UNIFORM_T1: ("anat", "UNIT1", {}),
    Kind.T2: ("anat", "T2w", {}),
    Kind.PD: ("anat", "PDw", {}),
    Kind.FLAIR: ("anat", "FLAIR", {}),
    Kind.TRACE: ("dwi", "dwi", {"rec": "trace"}),
    Kind.ADC: ("dwi", "ADC", {}),
    Kind.B0: ("dwi", "dwi", {"rec": "b0"}),
    Kind.DIFFUSION: ("dwi", "dwi", {}),
    Kind.REVERSED_B0: ("fmap", "epi", {}),
    Kind.INVERSION: ("anat", "IRT1", {}),
    Kind.LOOK_LOCKER: ("anat", "IRT1", {"acq": "looklocker"}),
    Kind.FLIP_ANGLE: ("anat", "VFA", {}),
    Kind.DYNAMIC: ("perf", "dce", {}),
}
_OPPOSITE = dict(zip("RLAPSI", "LRPAIS", strict=True))


@dataclass(eq=False)
class Placed:
    """One image of the data set: a series, or one `frame` of it."""

    series: ScannerSeries
    folder: str
    suffix: str
    entities: dict[str, str]
    fields: dict[str, Any]
    frame: int | None = None

    def stem(self, parts: list[str]) -> Path:
        named = [f"{key}-{self.entities[key]}" for key in _ORDER if key in self.entities]
        return Path(*parts, self.folder, "_".join([*parts, *named, self.suffix]))

    def write(self, stem: Path) -> None:
        source = self.series.image
        assert source is not None
        stem.parent.mkdir(parents=True, exist_ok=True)
        target = stem.with_name(f"{stem.name}.nii.gz")
        if self.frame is None:
            target.write_bytes(igzip.compress(source.read_bytes(), 1, mtime=0))
        else:
            image = open_image(source)
            write_nifti(target, read_voxels(image, source)[..., self.frame], image.affine)
        write_json(beside(target, ".json"), self.fields)
        for suffix, rows in ((".bval", 1), (".bvec", 3)):
            if (
                beside(source, suffix).exists()
                and self.folder in ("dwi", "")
                and self.suffix not in ("ADC", "trace")
            ):
                beside(target, suffix).write_bytes(beside(source, suffix).read_bytes())
            elif self.suffix == "dwi":
                np.savetxt(beside(target, suffix), np.zeros((rows, self.series.volumes)), "%g")


def public_fields(series: ScannerSeries) -> dict[str, Any]:
    fields = plain(series.fields)
    return {key: fields[key] for key in _KEPT.split() if fields.get(key) not in (None, [], "")}


def place(series: ScannerSeries, kind: Kind) -> Iterator[Placed]:
    """Names that two series share are told apart later, by run or inversion."""
    folder, suffix, entities = _PLACES[kind]
    entities, fields = dict(entities), public_fields(series) | {IMPORTED: str(kind)}
    direction = fields.get("PhaseEncodingDirection")
    if kind is Kind.DIFFUSION and series.table(".bvec") is None:
        raise Unusable("it states no diffusion directions")
    if kind in (Kind.DIFFUSION, Kind.REVERSED_B0) and direction:
        assert series.image is not None
        towards = aff2axcodes(open_image(series.image).affine)["ijk".index(direction[0])]
        entities["dir"] = (_OPPOSITE[towards] + towards)[:: -1 if "-" in direction else 1]
    if kind is Kind.REVERSED_B0 and not (direction and "TotalReadoutTime" in fields):
        folder, suffix = "dwi", "dwi"  # BIDS asks both of a field map
        entities.setdefault("dir", "reversed")
    if kind is Kind.TRACE and series.table(".bval") is None:
        suffix, entities = "trace", {}
    if folder == "anat" and "EchoNumber" in fields and suffix not in ("IRT1", "UNIT1"):
        entities["echo"] = str(fields["EchoNumber"])
    if kind is Kind.DYNAMIC:
        if "VolumeTiming" not in series.fields:
            series.notes.append("its frame times are not stated; give them to `ictus dce` yourself")
        else:
            fields["VolumeTiming"] = series.fields["VolumeTiming"]
        if "RepetitionTime" in fields:
            fields.setdefault("RepetitionTimeExcitation", fields.pop("RepetitionTime"))
    if kind is Kind.FLIP_ANGLE:
        if not {"FlipAngle", "RepetitionTime"} <= fields.keys():
            raise Unusable("it states no flip angle or no repetition time")
        fields = {
            "PulseSequenceType": "SPGR",
            "RepetitionTimeExcitation": fields["RepetitionTime"],
        } | fields
    if suffix == "IRT1":
        times = np.ravel(fields.get("InversionTime", ()))
        if len(times) != series.volumes:
            raise Unusable(f"it states {len(times)} inversion times for {series.volumes} volumes")
        for frame, seconds in enumerate(times):
            own = fields | {"InversionTime": seconds}
            yield Placed(
                series, folder, suffix, dict(entities), own, frame if len(times) > 1 else None
            )
    elif series.volumes > 1 and (folder == "anat" or kind is Kind.ADC):
        raise Unusable(f"it holds {series.volumes} volumes, where {kind} has one")
    else:
        yield Placed(series, folder, suffix, entities, fields)


def tell_apart(images: list[Placed]) -> None:
    """Number the frames of a set by their setting, and then whatever still shares a name by run."""
    for suffix, key, entity in (("IRT1", "InversionTime", "inv"), ("VFA", "FlipAngle", "flip")):
        for group in _sharing_a_name([image for image in images if image.suffix == suffix]):
            settings = sorted({image.fields[key] for image in group})
            for image in group:
                image.entities[entity] = str(settings.index(image.fields[key]) + 1)
    for group in _sharing_a_name(images):
        for run, image in enumerate(group if len(group) > 1 else (), 1):
            image.entities["run"] = str(run)


def link_field_maps(images: list[Placed], parts: list[str]) -> None:
    """Name in each reversed b0's sidecar the series that it corrects: those that it is nearest to in time."""
    maps = [image for image in images if image.suffix == "epi"]
    for image in (i for i in images if i.fields[IMPORTED] == Kind.DIFFUSION):
        own = image.fields.get("PhaseEncodingDirection") or "?"
        opposed = [
            m
            for m in maps
            if m.fields["PhaseEncodingDirection"] == (own[0] if "-" in own else f"{own}-")
        ]
        if opposed:
            nearest = min(opposed, key=lambda m: abs(images.index(m) - images.index(image)))
            name = nearest.fields.setdefault(
                "B0FieldIdentifier", f"pepolar{maps.index(nearest) + 1}"
            )
            image.fields |= {"B0FieldIdentifier": name, "B0FieldSource": name}
            target = f"bids::{image.stem(parts).as_posix()}.nii.gz"
            nearest.fields.setdefault("IntendedFor", []).append(target)


def _sharing_a_name(images: list[Placed]) -> list[list[Placed]]:
    groups: dict[Path, list[Placed]] = {}
    for image in images:
        groups.setdefault(image.stem([]), []).append(image)
    return list(groups.values())
