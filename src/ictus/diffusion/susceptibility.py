"""The susceptibility field from reversed phase encoding.

Distortion only moves signal along each phase-encoding line. The unknown is the displacement of
every voxel face, so that a corrected voxel is the signal between its two displaced faces: Jacobian
modulation is then exact (Ruthotto 2012). It is solved by Gauss-Newton, from coarse to fine.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ictus.core.choices import Model
from ictus.core.filters import blur
from ictus.core.image import Array, Grid, Image
from ictus.core.intensity import foreground, tissue_level
from ictus.core.interpolate import sample_cubic
from ictus.core.resample import (
    coverage,
    resample,
    resample_averaged,
    resample_cubic,
    spline_coefficients,
)
from ictus.core.runtime import announce
from ictus.core.transform import IDENTITY
from ictus.register.linear import register_linear

# Voxel size and blur, in units of the scan's own voxel, and Gauss-Newton steps.
_LEVELS = ((4, 3.0, 5), (2, 1.5, 5), (2, 0.7, 4), (1, 0.6, 3), (1, 0.0, 4))
_STEEPEST = 0.9
_STIFFNESS = 0.05


@dataclass(frozen=True, eq=False)
class Field:
    """`shift_mm` says how far along +`axis` each true position appears in the main series."""

    shift_mm: Image
    axis: int

    def unwarp(self, image: Image, scale: float = 1.0) -> Image:
        """Correct an image on the field's grid; a reversed one takes a negative `scale`."""
        grid, shift = image.grid, scale * self.shift_mm.data / image.grid.spacing[self.axis]
        voxels = np.indices(grid.shape, np.float32)
        voxels[self.axis] += shift
        out = np.zeros(shift.size, np.float32)
        sample_cubic(spline_coefficients(image.data), np.eye(4), voxels.reshape(3, -1), out)
        jacobian = 1 + np.gradient(shift, axis=self.axis)
        return image.with_data(np.maximum(out.reshape(grid.shape) * jacobian, 0, dtype=np.float32))


def field_from_reversed(
    b0: Image, reverse: Image, axis: int, readout_ratio: float = 1.0
) -> tuple[Field, Image]:
    """The field, and the reversed b0 aligned to the main one. The ratio is its readout over the main's."""
    announce("Estimating the susceptibility field")
    motion, field = IDENTITY, None
    near = foreground(b0) & coverage(reverse.grid, b0.grid)
    for levels in (_LEVELS[:3], _LEVELS[2:]):
        other = resample_cubic(reverse, b0.grid, motion)
        other = other.with_data(
            np.maximum(other.data, 0) * np.float32(b0.data[near].sum() / other.data[near].sum())
        )
        weight = coverage(reverse.grid, b0.grid, motion)
        field = _estimate(b0, other, -readout_ratio, weight, axis, levels, field)
        if motion is IDENTITY and min(b0.grid.shape) >= 8:
            # With most of the distortion gone, what still differs is the head's motion.
            pair = (field.unwarp(other, -readout_ratio), field.unwarp(b0))
            motion = register_linear(*pair, model=Model.RIGID, starts=[np.eye(4)]).moving_to_fixed
    assert field is not None
    return field, other


class _Lines:
    """Running sums along the last axis, from which the signal between any two points follows."""

    def __init__(self, volume: Array) -> None:
        self.values: Array = np.pad(volume, [(0, 0), (0, 0), (1, 1)], "edge").astype(np.float32)
        self.sums: Array = np.cumsum(self.values, axis=-1) - self.values / 2

    def between(self, faces: Array) -> tuple[Array, Array]:
        """The signal between displaced faces, and the intensity on each face."""
        size = self.values.shape[-1]
        position = np.arange(size - 1, dtype=np.float32) + np.float32(0.5) + faces
        low = np.clip(position, 0, size - 2).astype(np.intp)
        offset = position - low.astype(np.float32)
        inner: Array = np.clip(offset, 0, 1)
        left: Array = np.take_along_axis(self.values, low, -1)
        right: Array = np.take_along_axis(self.values, low + 1, -1)
        start: Array = np.take_along_axis(self.sums, low, -1)
        intensity = left + inner * (right - left)
        return np.diff(
            start + inner * (left + intensity) / 2 + (offset - inner) * intensity
        ), intensity


def _to_faces(centres: Array) -> Array:
    padded = np.pad(centres, [(0, 0), (0, 0), (1, 1)], "edge")
    return (padded[..., 1:] + padded[..., :-1]) / 2


def _estimate(
    b0: Image,
    other: Image,
    other_scale: float,
    weight: Array,
    axis: int,
    levels: tuple,
    start: Field | None,
) -> Field:
    """`other` is displaced by `other_scale` times the field."""
    level, own = tissue_level(b0.data), b0.grid.spacing
    shift = None if start is None else start.shift_mm
    for shrink, sigma, steps in levels:
        grid: Grid = (
            b0.grid if shrink == 1 else b0.grid.with_spacing(np.maximum(own, shrink * own[axis]))
        )
        first, second, trust = (
            np.moveaxis(
                resample_averaged(b0.with_data(blur(volume, sigma * own[axis] / own)), grid).data,
                axis,
                -1,
            )
            for volume in (b0.data / level, other.data / level, weight)
        )
        faces = _to_faces(
            np.zeros_like(first)
            if shift is None
            else np.moveaxis(resample(shift, grid).data, axis, -1)
        )
        # Bright fluid pulsates between scans, and would otherwise outweigh all tissue.
        trust = trust / np.maximum(blur(first + second, 1.0) / 2, 1) ** 2
        coupling = (
            _STIFFNESS
            * (grid.spacing[axis] / np.append(np.delete(grid.spacing, axis), grid.spacing[axis]))
            ** 2
        )
        faces = _gauss_newton(
            _Lines(first),
            _Lines(second),
            other_scale,
            trust,
            faces / np.float32(grid.spacing[axis]),
            coupling.astype(np.float32),
            steps,
        )
        centres = (faces[..., 1:] + faces[..., :-1]) * np.float32(grid.spacing[axis] / 2)
        shift = Image(np.pad(np.moveaxis(centres, -1, axis), 1, "edge"), grid.padded(1).affine)
    assert shift is not None
    return Field(resample(shift, b0.grid), axis)


def _gauss_newton(
    first: _Lines,
    second: _Lines,
    scale: float,
    trust: Array,
    faces: Array,
    coupling: Array,
    steps: int,
) -> Array:
    steepest = _STEEPEST / max(abs(scale), 1)

    def evaluate(u: Array) -> tuple[float, Array, Array]:
        (a, slope_a), (b, slope_b) = first.between(u), second.between(np.float32(scale) * u)
        energy = np.sum(trust * (a - b) ** 2, dtype=float) + sum(
            c * np.sum(np.diff(u, axis=n) ** 2, dtype=float) for n, c in enumerate(coupling)
        )
        return float(energy), a - b, slope_a - np.float32(scale) * slope_b

    faces = _unfolded(faces, steepest)
    energy, residual, slope = evaluate(faces)
    for _ in range(steps):

        def hessian(flat: Array, slope: Array = slope) -> Array:
            v = flat.reshape(slope.shape)
            return (slope * _undiff(trust * np.diff(slope * v)) + _roughness(v, coupling)).ravel()

        diagonal = (2 * slope**2 * _to_faces(trust) + 2 * coupling.sum()).ravel()
        gradient = (slope * _undiff(trust * residual) + _roughness(faces, coupling)).ravel()
        operators = [
            LinearOperator((faces.size,) * 2, f, dtype=np.float32)
            for f in (hessian, lambda v, d=diagonal: v / d)
        ]
        step = cg(operators[0], -gradient, rtol=0.05, maxiter=25, M=operators[1])[0].reshape(
            faces.shape
        )
        for length in (1, 0.5, 0.2):
            trial = _unfolded(faces + np.float32(length) * step, steepest)
            if (outcome := evaluate(trial))[0] < energy:
                faces, (energy, residual, slope) = trial, outcome
                break
        else:
            break
    return faces


def _undiff(values: Array) -> Array:
    """The transpose of np.diff along the last axis."""
    out = np.zeros((*values.shape[:-1], values.shape[-1] + 1), np.float32)
    out[..., 1:] = values
    out[..., :-1] -= values
    return out


def _roughness(v: Array, coupling: Array) -> Array:
    """The gradient of the penalty on differences between neighbours."""
    out = np.zeros_like(v)
    for axis, strength in enumerate(coupling):
        view, flow = (
            np.moveaxis(out, axis, 0),
            strength * np.moveaxis(np.diff(v, axis=axis), axis, 0),
        )
        view[1:] += flow
        view[:-1] -= flow
    return out


def _unfolded(faces: Array, steepest: float) -> Array:
    """Midway between the nearest fields above and below that are nowhere too steep."""
    ramp = steepest * np.arange(faces.shape[-1], dtype=np.float32)

    def below(u: Array) -> Array:
        forward = np.minimum.accumulate(u - ramp, axis=-1) + ramp
        return np.minimum(
            forward, np.minimum.accumulate((u + ramp)[..., ::-1], axis=-1)[..., ::-1] - ramp
        )

    return (below(faces) - below(-faces)) / 2
