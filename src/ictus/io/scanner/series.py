"""One series, as any of the readers gives it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ictus.core.image import Array, Grid
from ictus.core.series import Gradients
from ictus.io.b_values import volume_means
from ictus.io.gradients import write_gradients
from ictus.io.images import load_image, open_image
from ictus.io.recognise import Described
from ictus.io.text import beside
from ictus.io.writing import write_nifti

LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])


class Unusable(Exception):
    """Why a series cannot be converted. The others still are."""


@contextmanager
def one_series() -> Iterator[None]:
    """Parameters that no reader foresaw cost that series alone."""
    try:
        yield
    except (ValueError, LookupError, TypeError, ArithmeticError) as error:
        raise Unusable(f"its parameters cannot be understood ({error})") from error


@dataclass(eq=False)
class ScannerSeries:
    """`image` is a scratch NIfTI with any .bval and .bvec beside it; `fields` are in BIDS's units.

    A series with a `problem` has no image.
    """

    number: str
    name: str
    patient: str
    image: Path | None = None
    fields: dict[str, Any] = field(default_factory=dict)
    problem: str = ""
    notes: list[str] = field(default_factory=list)
    began_s: float | None = None  # since midnight

    @property
    def title(self) -> str:
        return f"series {self.number} ({self.name})" if self.name else f"series {self.number}"

    @property
    def volumes(self) -> int:
        assert self.image is not None
        return int(np.prod(open_image(self.image).shape[3:]))

    @cached_property
    def described(self) -> Described:
        path = self.image
        assert path is not None
        shape = tuple(open_image(path).shape)
        return Described(
            self.name,
            self.fields,
            shape + (1,) * (3 - len(shape)),
            self.table(".bval"),
            self.table(".bvec"),
            lambda: volume_means(load_image(path, series=True)),
        )

    def table(self, suffix: str) -> Array | None:
        assert self.image is not None
        path = beside(self.image, suffix)
        return np.loadtxt(path, ndmin=2) if path.exists() else None


def stage(scratch: Path, data: Array, affine: Array, gradients: Gradients | None) -> Path:
    """Write volumes shaped (x, y, z, n) under a new name."""
    path = scratch / f"{len(list(scratch.iterdir()))}.nii"
    write_nifti(path, (data if data.shape[3] > 1 else data[..., 0]).astype(np.float32), affine)
    if gradients is not None:
        write_gradients(
            beside(path, ".bval"), beside(path, ".bvec"), gradients, Grid(data.shape[:3], affine)
        )
    return path


def unit_gradients(b_values: Array, vectors: Array) -> Gradients:
    """A volume with no direction is a b0, whatever little weighting its imaging gradients add."""
    lengths = np.linalg.norm(vectors, axis=1)
    return Gradients(b_values * (lengths > 1e-6), vectors / np.maximum(lengths, 1e-6)[:, None])


def slice_step(depths: Array) -> float:
    """The distance between slices that lie at these depths, in order."""
    steps = np.diff(depths)
    if np.ptp(steps) > 0.1 * np.abs(steps).min() or not steps.all():
        apart = f"{np.abs(steps).min():.3g} to {np.abs(steps).max():.3g} mm apart"
        raise Unusable(f"slices are missing or unevenly spaced ({apart})")
    return float(steps.mean())
