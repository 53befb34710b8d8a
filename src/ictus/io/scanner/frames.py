"""Dynamic series that the scanner stored as one series a frame."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from ictus.io.images import open_image, read_voxels
from ictus.io.recognise import is_dynamic
from ictus.io.scanner.series import ScannerSeries, stage

_SETTINGS = ("EchoTime", "RepetitionTime", "FlipAngle", "InversionTime")
_DAY_S = 86_400


def join_frames(
    found: list[ScannerSeries], scratch: Path, apart: Collection[ScannerSeries]
) -> list[ScannerSeries]:
    """The same list, with each such set as one series in its first frame's place."""
    sets: dict[tuple, list[ScannerSeries]] = defaultdict(list)
    for series in found:
        if series.image and not series.problem and series.volumes == 1 and series not in apart:
            scan, affine = series.described, open_image(series.image).affine
            name = re.sub(r"\b(tt|t|ph|phase|dyn)? ?\d[\d ]*s?$", "", scan.words)
            settings = tuple(scan.number(key) for key in _SETTINGS)
            sets[
                series.patient, name, scan.types, scan.shape, settings, *affine.round(2).flat
            ].append(series)
    joined = list(found)
    for frames in sets.values():
        if is_dynamic(frames[0].described, len(frames)):
            joined[joined.index(frames[0])] = _as_one(frames, scratch)
            joined = [series for series in joined if series not in frames]
    return joined


def _as_one(frames: list[ScannerSeries], scratch: Path) -> ScannerSeries:
    first, fields = frames[0], dict(frames[0].fields)
    began = np.array([frame.began_s for frame in frames], float)
    began += _DAY_S * (began < began.max() - _DAY_S / 2)  # past midnight
    if np.isfinite(began).all() and len(set(began)) == len(began):
        frames = [frames[n] for n in np.argsort(began)]
        fields["VolumeTiming"] = list(np.round(np.sort(began) - began.min(), 4))
    images = [(open_image(frame.image), frame.image) for frame in frames if frame.image]
    data = np.stack(
        [read_voxels(*image).reshape(first.described.shape[:3]) for image in images], -1
    )
    note = (
        f"series {frames[0].number} to {frames[-1].number} were joined as its {len(frames)} frames"
    )
    return replace(
        first, image=stage(scratch, data, images[0][0].affine, None), fields=fields, notes=[note]
    )
