"""`ictus t1map`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.series import filled, frame_of
from ictus.core.choices import T1Model
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.intensity import tissue_level
from ictus.core.resample import resample
from ictus.core.runtime import announce
from ictus.diffusion.denoise import denoise as mppca
from ictus.io.images import load_image, load_mask
from ictus.io.timing import excitation_tr_s, require_one_each, sidecar_numbers
from ictus.relaxometry.t1 import fit_flip_angles, fit_recovery, recovery_curve, spoiled_signal
from ictus.report.relaxometry import describe_t1

_WORST_ERROR = 0.15


@command("t1map")
def map_t1(
    job: Job,
    series: Sequence[ImageFile],
    *,
    model: T1Model = T1Model.INVERSION_RECOVERY,
    times_ms: Sequence[float] | None = None,
    angles_degrees: Sequence[float] | None = None,
    tr_ms: float | None = None,
    segment_lines: int | None = None,
    b1: ImageFile | None = None,
    mask: ImageFile | None = None,
    denoise: bool = False,
    shortest_ms: float = 100.0,
    longest_ms: float = 3000.0,
) -> None:
    """A T1 map in seconds, zero where the fit is not valid, from one series or a file per frame.

    With `segment_lines` and `tr_ms`, Look-Locker times are those of each segment's first line, and
    one time alone starts segments that follow without a gap.
    """
    image = _stacked(job, series)
    frames = image.data.shape[3]
    if frames < (2 if model is T1Model.VARIABLE_FLIP else 3):
        raise InputError(
            series[0], f"has {frames} frame(s), too few for this model", "Give the whole series"
        )
    magnitude = bool(image.data.min() >= -0.02 * image.data.max())
    strongest = image.with_data(np.abs(image.data).max(axis=-1))
    inside = (
        strongest.data > 0.15 * tissue_level(strongest.data)
        if mask is None
        else job.note(load_mask(mask, strongest)).data
    )
    if not inside.any():
        raise InputError(mask or series[0], "is empty", "Check it")
    if denoise:
        lift = min(float(image.data.min()), 0) * 2
        image = image.with_data(mppca(image.with_data(image.data - lift)).data + lift)
    signals = image.data[inside]

    announce("Fitting T1")
    if model is T1Model.VARIABLE_FLIP:
        given = (
            sidecar_numbers(series, "FlipAngle")
            if angles_degrees is None
            else np.array(angles_degrees, float)
        )
        x, tr_s = (
            require_one_each(given, frames, "flip angles", series[0], "--angles"),
            excitation_tr_s(tr_ms, series),
        )
        if not (x.min() > 0 and 2 <= x.max() <= 90 and np.ptp(x) > 0):
            raise InputError(
                series[0],
                f"flip angles of {x.min():g} to {x.max():g} are implausible",
                "Give different angles, in degrees",
            )
        scale = np.ones(len(signals)) if b1 is None else _b1(b1, strongest, inside)
        fit = fit_flip_angles(signals, x, tr_s, scale)
    else:
        x = _inversion_times_s(series, frames, times_ms, tr_ms, segment_lines)
        fit = fit_recovery(
            signals, x, look_locker=model is T1Model.LOOK_LOCKER, magnitude=magnitude
        )
    valid = (
        (fit.t1_s >= shortest_ms / 1000)
        & (fit.t1_s <= longest_ms / 1000)
        & (fit.error < _WORST_ERROR)
    )
    if not valid.any():
        raise InputError(
            series[0],
            f"no voxel has a T1 from {shortest_ms:g} to {longest_ms:g} ms",
            "Check the model, and the times and their unit",
        )
    if valid.mean() < 0.7:
        job.warnings.append(f"Only {valid.mean():.0%} of the voxels have a valid T1.")
    maps = {
        "T1map": np.where(valid, fit.t1_s, 0),
        "M0map": np.where(valid, fit.amplitude, 0),
        "fit_error": 100 * fit.error,
        "valid": valid,
    }
    volumes = {name: filled(values, inside) for name, values in maps.items()}
    for name, volume in volumes.items():
        job.image(name, volume, image)
    job.results = {
        "t1_median_s": np.median(fit.t1_s[valid]),
        "valid_percent": 100 * valid.mean(),
        "magnitude": magnitude,
    }

    ranked, shown = (
        np.flatnonzero(valid)[np.argsort(fit.t1_s[valid])],
        np.linspace(x.min(), x.max(), 200),
    )
    examples = [
        (
            float(fit.t1_s[n]),
            (x, signals[n]),
            (
                shown,
                fit.amplitude[n]
                * spoiled_signal(1 / fit.t1_s[n], np.radians(shown) * scale[n], tr_s)
                if model is T1Model.VARIABLE_FLIP
                else recovery_curve(signals[n], x, shown, magnitude=magnitude),
            ),
        )
        for n in ranked[(np.array([0.1, 0.5, 0.9]) * len(ranked)).astype(int)]
    ]
    job.section = describe_t1(
        frame_of(image, inside), volumes, examples, job.results, model, longest_ms / 1000
    )


def _stacked(job: Job, paths: Sequence[Path]) -> Image:
    images = [job.note(load_image(path, series=True)) for path in paths]
    for image in images:
        if not image.grid.matches(images[0].grid):
            raise InputError(
                image.name,
                f"is not on the grid of {paths[0].name}",
                "Give frames of one acquisition",
            )
    return images[0].with_data(
        np.concatenate([i.data.reshape(*i.grid.shape, -1) for i in images], axis=-1)
    )


def _inversion_times_s(
    paths: Sequence[Path],
    frames: int,
    times_ms: Sequence[float] | None,
    tr_ms: float | None,
    lines: int | None,
) -> Array:
    times = (
        sidecar_numbers(paths, "InversionTime")
        if times_ms is None
        else np.array(times_ms, float) / 1000
    )
    if lines and times is not None:
        tr_s = excitation_tr_s(tr_ms, paths)
        times = (
            times + lines * tr_s * np.arange(frames) if len(times) == 1 else times
        ) + lines // 2 * tr_s
    times = require_one_each(times, frames, "inversion times", paths[0], "--times")
    if not 0.05 <= times.max() <= 45 or times.min() < 0 or len(np.unique(times)) < 3:
        raise InputError(
            paths[0],
            f"inversion times of {1000 * times.min():g} to {1000 * times.max():g} ms are implausible",
            "Give --times in milliseconds, not seconds; sidecars hold seconds",
        )
    return times


def _b1(path: Path, like: Image, inside: Array) -> Array:
    """As a ratio, whether it was stored as one, in per cent or per mille."""
    values = resample(load_image(path), like.grid).data[inside]
    if np.mean(values > 0) < 0.5:
        raise InputError(path, "does not cover the series", "Give its B1 map")
    return np.where(
        values > 0, values / 10 ** np.round(np.log10(np.median(values[values > 0]))), np.nan
    )
