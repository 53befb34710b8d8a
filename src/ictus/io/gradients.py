"""Diffusion series and their FSL gradient tables.

FSL gives directions along the stored voxel axes, with the first reversed if those are right-handed.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.orientations import io_orientation

from ictus.core.errors import InputError
from ictus.core.image import Array, Grid, Image
from ictus.core.series import B0_LIMIT, Gradients, PhaseEncoding, Series
from ictus.io.b_values import settled_b_values
from ictus.io.images import load_scan
from ictus.io.sidecars import companion, read_sidecar
from ictus.io.text import beside, read_numbers, require_content, sidecar_value


def load_series(
    path: Path,
    bval: Path | None = None,
    bvec: Path | None = None,
    sidecar: Path | None = None,
    *,
    needs_directions: bool = True,
) -> Series:
    """Tables and sidecar are found beside the image unless given. Trace volumes are dropped."""
    image = load_scan(path, series=True, fewest_slices=1)
    image = image.with_data(image.data.reshape(*image.grid.shape, -1))
    stored = image.stored or image.grid
    tables = [bval or companion(path, ".bval"), bvec or companion(path, ".bvec")]
    for table in tables:
        require_content(table)
        if not table.is_file():
            raise InputError(
                path, f"has no {table.name}", "Put it beside the image, or give --bval and --bvec"
            )
    b_values, vectors, repairs = read_tables(tables[0], tables[1], image.data.shape[3])
    lengths = np.linalg.norm(vectors, axis=1)
    stated, (b_values, mended) = b_values, settled_b_values(image, b_values, lengths)
    repairs += mended
    weighted = b_values > B0_LIMIT
    trace = weighted & (lengths < 1e-3)
    if not (weighted & ~trace).any() and (needs_directions or trace.any()):
        found = (
            "only trace images, which have no direction"
            if trace.any()
            else "no diffusion weighting"
        )
        raise InputError(
            path,
            f"holds {found}",
            "Give the series with its directions; `ictus lesion` takes a trace",
        )
    if np.abs(lengths[weighted & ~trace & (b_values == stated)] - 1).max(initial=0) > 0.02:
        repairs.append("scaled the gradient vectors to unit length, and left the b-values as given")
    unit = vectors / np.maximum(lengths, 1e-12)[:, None] * (weighted & ~trace)[:, None]
    gradients = Gradients(b_values * weighted, unit @ fsl_to_world(stored).T)
    if trace.any():
        repairs.append(f"dropped {trace.sum()} trace volume(s) from among the directions")
    image = replace(image, repairs=(*image.repairs, *repairs))
    series = Series(image, gradients, *readout_of(sidecar or beside(path, ".json"), stored))
    return series.subset(~trace) if trace.any() else series


def load_reversed_b0(path: Path, main: Series) -> tuple[Image, float]:
    """The first b0 of a scan with the opposite phase encoding, and its readout over the main one's."""
    image = load_scan(path, series=True, fewest_slices=1)
    assert image.stored is not None and main.phase is not None
    volumes = image.data.reshape(*image.grid.shape, -1)
    means = volumes.mean(axis=(0, 1, 2))
    b0 = image.with_data(volumes[..., int(np.argmax(means > 0.85 * means.max()))].copy())
    ours, theirs = main.phase, readout_of(beside(path, ".json"), image.stored)[1]
    repeated = b0.grid.matches(main.image.grid) and np.array_equal(
        b0.data, main.image.data[..., main.gradients.shells.argmin()]
    )
    if repeated or (theirs and (theirs.axis != ours.axis or theirs.sign * ours.sign > 0)):
        raise InputError(
            path,
            "is not phase-encoded opposite to the series",
            "Give the reversed scan, or leave it out",
        )
    return (
        b0,
        theirs.readout_s / ours.readout_s
        if theirs and theirs.readout_s and ours.readout_s
        else 1.0,
    )


def partial_fourier_warnings(sidecar: Path) -> list[str]:
    share = sidecar_value(read_sidecar(sidecar), "PartialFourier")
    partial = isinstance(share, float) and share < 1
    return ["The scan is partial Fourier, so some of its ringing remains."] * partial


def write_gradients(bval: Path, bvec: Path, gradients: Gradients, stored: Grid) -> None:
    np.savetxt(bval, gradients.b_values[None], "%g")
    np.savetxt(bvec, (gradients.directions @ fsl_to_world(stored)).T + 0.0, "%.6f")


def fsl_to_world(stored: Grid) -> Array:
    left, _, right = np.linalg.svd(stored.affine[:3, :3] / stored.spacing)
    axes = left @ right
    return axes * (-1, 1, 1) if np.linalg.det(axes) > 0 else axes


def read_b_values(path: Path) -> Array:
    """In s/mm^2, from a row or a column in s/mm^2, s/m^2 or ms/um^2."""
    table = read_numbers(path)
    if min(table.shape) != 1 or not np.isfinite(table).all() or table.min() < 0:
        raise InputError(path, "is not one list of b-values", "Check that it is not the .bvec")
    values = table.ravel()
    if values.max() > 1e6:
        return values / 1e6
    # Scanners store b = 0 as 5 or 10, and no study has only those.
    in_ms = 0 < values.max() < 20 and not set(values) <= {0, 5, 10}
    return values * 1000 if in_ms else values


def readout_of(
    sidecar: Path, stored: Grid, slice_axis: int | None = None
) -> tuple[int, PhaseEncoding | None]:
    """The slice axis and the phase encoding, on the canonical grid."""
    fields = read_sidecar(sidecar)
    stated = sidecar_value(fields, "SliceEncodingDirection") or "k"
    slices = phase_encoding(stated if slice_axis is None else "ijk"[slice_axis], stored, sidecar)
    direction, axis = (
        sidecar_value(fields, f"PhaseEncoding{key}") for key in ("Direction", "Axis")
    )
    if not (direction or axis):
        return slices.axis, None
    phase = phase_encoding(direction or axis, stored, sidecar)
    seconds = sidecar_value(fields, "TotalReadoutTime") or sidecar_value(
        fields, "EstimatedTotalReadoutTime"
    )
    return slices.axis, PhaseEncoding(
        phase.axis, phase.sign if direction else 0, _seconds(seconds, sidecar)
    )


def phase_encoding(text: Any, stored: Grid, source: object) -> PhaseEncoding:
    """BIDS's i, j or k, with a minus for the reverse, as a canonical axis and sign."""
    letter = str(text).lower().strip("-").translate(str.maketrans("xyz", "ijk"))
    if letter not in ("i", "j", "k"):
        raise InputError(
            source, f"'{text}' is no encoding direction", "Write i, j, k, i-, j- or k-"
        )
    axis, flip = io_orientation(stored.affine)["ijk".index(letter)]
    return PhaseEncoding(int(axis), int(flip) * (-1 if "-" in text else 1))


def _seconds(value: Any, source: Path) -> float | None:
    try:
        seconds = None if value is None else float(str(value).replace(",", "."))
    except ValueError:
        seconds = -1.0
    if seconds is not None and not 0 < seconds < 1:
        raise InputError(source, f"TotalReadoutTime is {value}", "Give it in seconds, as 0.05")
    return seconds


def read_tables(bval: Path, bvec: Path, volumes: int) -> tuple[Array, Array, list[str]]:
    repairs = []
    if volumes > 1 and min(read_numbers(bvec).shape) == 1 and 3 in read_numbers(bval).shape:
        bval, bvec = bvec, bval
        repairs.append("the .bval and the .bvec were swapped")
    b_values, vectors = read_b_values(bval), np.nan_to_num(read_numbers(bvec), posinf=0, neginf=0)
    if 3 not in vectors.shape:
        raise InputError(
            bvec, f"is {len(vectors)} by {vectors.shape[1]}", "Give three rows, or three columns"
        )
    vectors = vectors.T if len(vectors) == 3 else vectors
    for table, count in ((bval, len(b_values)), (bvec, len(vectors))):
        if count != volumes:
            raise InputError(
                table,
                f"lists {count} volumes, but the image has {volumes}",
                "Give the table that was made with it",
            )
    return b_values, vectors, repairs
