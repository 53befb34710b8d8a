"""A dynamic series as the `ictus dce` commands read it: curves in a mask, timed from the bolus."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ictus.commands.shared.job import Job
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.intensity import foreground
from ictus.io.images import load_frames, load_mask
from ictus.io.timing import frame_times_s
from ictus.perfusion.signal import enhancement, frames_before_bolus


@dataclass(frozen=True, eq=False)
class Dynamic:
    """`image` is the mean frame; `signals` has a row per voxel of `mask`."""

    image: Image
    mask: Array
    signals: Array
    times_s: Array
    baseline_frames: int
    artery: Array | None

    @property
    def arrival_s(self) -> float:
        """The time of the last frame without contrast."""
        return float(self.times_s[self.baseline_frames - 1])

    @property
    def since_bolus_s(self) -> Array:
        return self.times_s - self.arrival_s

    def enhancement(self) -> Array:
        return enhancement(self.signals, self.baseline_frames)


def load_dynamic(
    job: Job,
    path: Path,
    mask: Path | None,
    times_s: Sequence[float] | None,
    frame_s: float | None,
    baseline_frames: int | None,
    artery: Path | None = None,
) -> Dynamic:
    frames, total = 0, np.zeros(1, np.float32)
    for frame in load_frames(path):
        frames, total = frames + 1, total + frame.data
    if frames < 5 or not total.any():
        raise InputError(
            path,
            f"has {frames} frame(s), or is blank",
            "Give a dynamic series of five frames or more",
        )
    times = frame_times_s(path, frames, times_s, frame_s)
    mean = job.note(frame).with_data(np.abs(total) / frames)
    inside, vessel = (
        None if p is None else job.note(load_mask(p, mean)).data for p in (mask, artery)
    )
    for source, region in ((mask, inside), (artery, vessel)):
        if region is not None and not region.any():
            raise InputError(source, "is empty", "Draw the region")
    inside = foreground(mean) if inside is None else inside
    signals = np.empty((inside.sum(), frames), np.float32, order="F")
    blood = None if vessel is None else np.empty((1, frames), np.float32)
    for index, frame in enumerate(load_frames(path)):
        signals[:, index] = frame.data[inside]
        if blood is not None:
            blood[0, index] = frame.data[vessel].mean()
    if baseline_frames is None:
        curve = signals.mean(axis=0, dtype=float) if blood is None else blood[0]
        baseline_frames = frames_before_bolus(curve)
        # One frame before a rise may as well lie on the rise.
        if baseline_frames < 2:
            raise InputError(
                path,
                "shows no steady baseline before the contrast arrives",
                "If its first frames are free of contrast, say how many with --baseline-frames",
            )
    if not 1 <= baseline_frames <= frames - 3:
        raise InputError(
            path, f"cannot have {baseline_frames} baseline frames", f"Give 1 to {frames - 3}"
        )
    return Dynamic(mean, inside, signals, times, baseline_frames, blood)
