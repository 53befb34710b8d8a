"""Frame times, inversion times and flip angles, from the caller or from sidecars."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.io.sidecars import read_sidecar
from ictus.io.text import beside, sidecar_value


def sidecar_numbers(images: Sequence[Path], *keys: str) -> Array | None:
    """The first of these fields in each image's sidecar, joined; None unless all have one."""
    found = []
    for path in (beside(image, ".json") for image in images):
        fields = read_sidecar(path)
        key = next((key for key in keys if sidecar_value(fields, key) is not None), None)
        if key is None:
            return None
        try:
            found += [
                float(str(item).replace(",", ".")) for item in np.ravel(sidecar_value(fields, key))
            ]
        except ValueError:
            raise InputError(
                path, f"{key} is not numeric", "Give a number, or a list of them"
            ) from None
    return np.array(found)


def one_number(
    given: float | None, images: Sequence[Path], keys: Sequence[str], option: str
) -> float:
    values = sidecar_numbers(images, *keys) if given is None else np.array([given])
    if values is None or np.ptp(values) > 0 or not values[0] > 0:
        raise InputError(images[0], f"has no single positive {keys[0]}", f"Give {option}")
    return float(values[0])


def excitation_tr_s(tr_ms: float | None, images: Sequence[Path]) -> float:
    tr_s = one_number(
        tr_ms and tr_ms / 1000, images, ("RepetitionTimeExcitation", "RepetitionTime"), "--tr-ms"
    )
    if not 5e-4 <= tr_s <= 1:
        raise InputError(
            images[0],
            f"a TR of {1000 * tr_s:g} ms is implausible",
            "Give --tr-ms in milliseconds; sidecars hold seconds",
        )
    return tr_s


def require_one_each(
    values: Array | None, frames: int, what: str, image: Path, option: str
) -> Array:
    if values is None:
        raise InputError(image, f"has no {what} in a sidecar", f"Give {option}")
    if len(values) != frames or not np.isfinite(values).all():
        raise InputError(
            image,
            f"has {frames} frames, but {len(values)} {what} were given",
            f"Give one number per frame with {option}",
        )
    return values


def frame_times_s(
    image: Path, frames: int, times_s: Sequence[float] | None, frame_s: float | None
) -> Array:
    if times_s is not None:
        times: Array | None = np.array(times_s, float)
    else:
        times = (
            sidecar_numbers([image], "FrameTimesStart", "VolumeTiming")
            if frame_s is None
            else frame_s * np.arange(frames)
        )
    times = require_one_each(times, frames, "frame times", image, "--times-s or --frame-s")
    if np.diff(times).min() <= 0 or not 20 <= np.ptp(times) <= 4 * 3600:
        raise InputError(
            image,
            f"its frame times run from {times[0]:g} to {times[-1]:g}",
            "Give rising times in seconds, not minutes or milliseconds",
        )
    return times
