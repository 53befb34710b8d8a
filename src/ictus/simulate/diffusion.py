"""Diffusion series from tensors, and the motion and distortion that spoil them."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from ictus.core.image import Array, Grid, Image, apply_matrix
from ictus.core.interpolate import sample_cubic
from ictus.core.resample import sample, spline_coefficients
from ictus.core.series import Gradients, spread_directions
from ictus.register.linear import pose


def shell_scheme(counts: dict[int, int]) -> Gradients:
    """So many volumes at each b-value, on a half sphere, with the shells interleaved."""
    b_values = np.repeat(list(counts), list(counts.values())).astype(float)
    directions = np.vstack(
        [
            spread_directions(n)[:, np.roll(range(3), k)] * (b > 0)
            for k, (b, n) in enumerate(counts.items())
        ]
    )
    order = np.argsort(np.concatenate([np.arange(n) / n for n in counts.values()]), kind="stable")
    return Gradients(b_values, directions).subset(order)


def lattice_scheme(*, half: bool = False) -> Gradients:
    """DSI's 515 points in q-space, or the 258 of one half, up to b = 7500."""
    points = np.indices((11, 11, 11)).reshape(3, -1).T - 5
    points = points[len(points) // 2 * half :]
    points = points[(points**2).sum(axis=1) <= 25]
    radii = np.linalg.norm(points, axis=1)
    return Gradients(300 * radii**2, points / np.maximum(radii, 1)[:, None])


def tensor_signal(
    s0: Array, tensors: Array, kurtosis: Array | float, b_value: float, direction: Array
) -> Array:
    """A gamma distribution of diffusivities: it has this kurtosis, and decays at any b-value."""
    decay = (
        b_value / 1000 * np.maximum(np.einsum("...ij,i,j->...", tensors, direction, direction), 0)
    )
    shape = 3 / np.maximum(kurtosis, 1e-3)
    return (s0 * (1 + decay / shape) ** -shape).astype(np.float32)


def rician(signal: Array, sigma: float, random: Generator) -> Array:
    real, imaginary = np.float32(sigma) * random.standard_normal((2, *signal.shape), np.float32)
    return np.hypot(signal + real, imaginary)


@dataclass(frozen=True, eq=False)
class Spoiling:
    """One volume's head motion, eddy-current gradient (a share of distance), and field along y."""

    motion: Array
    eddy: Array
    centre: Array
    field_mm: Image

    @staticmethod
    def at_random(field_mm: Image, eddy: Array, size: float, random: Generator) -> "Spoiling":
        """`size` is the standard deviation of the motion, in mm and in degrees."""
        centre = field_mm.grid.centre
        turn = Rotation.from_rotvec(random.normal(0, size, 3), degrees=True).as_matrix()
        return Spoiling(
            pose(turn, centre, centre + random.normal(0, size, 3)), eddy, centre, field_mm
        )

    def seen_at(self, points: Array) -> Array:
        """Where head points, shaped (n, 3), appear."""
        moved = apply_matrix(self.motion, points)
        along = sample(self.field_mm, points.T) + (moved - self.centre) @ self.eddy
        grid = self.field_mm.grid
        return moved + along[:, None] * grid.affine[:3, 1] / grid.spacing[1]

    def acquire(self, volume: Array) -> Array:
        grid: Grid = self.field_mm.grid
        target = grid.coordinates().reshape(3, -1).T
        source = target.copy()
        for _ in range(12):
            source += 0.8 * (target - self.seen_at(source)).astype(np.float32)
        out = np.zeros(len(source), np.float32)
        sample_cubic(
            spline_coefficients(volume),
            np.linalg.inv(grid.affine),
            np.ascontiguousarray(source.T),
            out,
        )
        crowding = np.gradient(grid.to_voxels(source)[:, 1].reshape(grid.shape), axis=1)
        return np.maximum(out.reshape(grid.shape) * crowding, 0).astype(np.float32)
