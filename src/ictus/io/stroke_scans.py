"""The scans of a stroke protocol, with diffusion series reduced to a trace and a b0."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ictus.core.choices import Contrast
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.series import B0_LIMIT, arithmetic_mean, geometric_mean, usual_shell
from ictus.io.b_values import require_falling_signal, settled_b_values, volume_means
from ictus.io.gradients import read_b_values, read_tables
from ictus.io.images import load_scan
from ictus.io.sidecars import companion
from ictus.io.text import require_content


def load_stroke_scans(
    paths: Mapping[Contrast, Path], b_value: float | None, bval: Path | None = None
) -> tuple[dict[Contrast, Image], float | None]:
    """The scans in the order of `Contrast`, and the DWI's b-value in s/mm^2 if it is known."""
    scans = {
        contrast: load_scan(paths[contrast], series=contrast in (Contrast.DWI, Contrast.B0))
        for contrast in Contrast
        if contrast in paths
    }
    if Contrast.B0 in scans and scans[Contrast.B0].data.ndim == 4:
        scans[Contrast.B0] = _mean_b0(scans[Contrast.B0])
    if Contrast.DWI in scans:
        series, table = scans[Contrast.DWI], bval or companion(paths[Contrast.DWI], ".bval")
        require_content(table)
        b_values = read_b_values(table) if bval or table.is_file() else None
        if series.data.ndim == 4:
            series, b_values = _with_vectors(
                series, b_values, table, companion(paths[Contrast.DWI], ".bvec")
            )
            scans[Contrast.DWI], b0, shell = _trace_and_b0(series, b_values)
            b_value = b_value or shell
            if b0 is not None:
                scans.setdefault(Contrast.B0, b0)
        elif b_values is not None and b_values.max() > B0_LIMIT:
            b_value = b_value or float(b_values.max())
    return {contrast: scans[contrast] for contrast in Contrast if contrast in scans}, b_value


def _mean_b0(series: Image) -> Image:
    means = volume_means(series)
    if means.max() > 1.3 * means.min():
        found = f"holds {len(means)} volumes of different weighting"
        raise InputError(series.name, found, "Give a series as --dwi, with its .bval")
    mean = arithmetic_mean(series, np.ones(len(means), bool))
    return mean.repaired(mean.data, f"averaged its {len(means)} volumes")


def _with_vectors(
    series: Image, b_values: Array | None, bval: Path, bvec: Path
) -> tuple[Image, Array | None]:
    """No directions are needed, but their lengths may change the b-values."""
    if b_values is None or not bvec.is_file():
        return series, b_values
    try:
        vectors = read_tables(bval, bvec, series.data.shape[3])[1]
    except InputError:
        return series, b_values
    b_values, mended = settled_b_values(series, b_values, np.linalg.norm(vectors, axis=1))
    return replace(series, repairs=(*series.repairs, *mended)), b_values


def _trace_and_b0(
    series: Image, b_values: Array | None
) -> tuple[Image, Image | None, float | None]:
    volumes = series.data.shape[3]
    known = b_values is not None
    if b_values is None:
        means = series.data.mean(axis=(0, 1, 2))
        if volumes != 2 or means.max() < 1.3 * means.min():
            raise InputError(
                series.name, f"holds {volumes} volumes, and has no .bval", "Put the .bval beside it"
            )
        b_values = np.where(means == means.max(), 0.0, 1000.0)
    if len(b_values) != volumes:
        raise InputError(
            series.name,
            f"holds {volumes} volumes, but its .bval lists {len(b_values)}",
            "Give the .bval that was made with it",
        )
    if b_values.max() <= B0_LIMIT:
        raise InputError(series.name, "has only b = 0 volumes", "Give a diffusion-weighted scan")
    require_falling_signal(series, b_values)
    shell = usual_shell(b_values)
    trace = geometric_mean(series, shell).data
    which = (
        f"the {shell.sum()} volumes near b = {b_values[shell].mean():.0f}"
        if known
        else "the darker volume"
    )
    b0 = None
    if (b_values <= B0_LIMIT).any():
        b0 = replace(arithmetic_mean(series, b_values <= B0_LIMIT), repairs=())
    b_value = float(b_values[shell].mean()) if known else None
    return series.repaired(trace, f"took the trace from {which}"), b0, b_value
