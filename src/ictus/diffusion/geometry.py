"""Where each point of the corrected head lies in each acquired volume."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ictus.core.image import Array, Grid, Image
from ictus.core.interpolate import sample_cubic
from ictus.core.resample import sample, spline_coefficients
from ictus.core.runtime import in_threads
from ictus.core.series import each_volume
from ictus.diffusion.susceptibility import Field
from ictus.register.linear import pose

# The columns of a volume's parameters. All are in mm, at one radius from the head's centre.
SHIFT, TURN, EDDY = slice(0, 3), slice(3, 6), slice(6, 9)
PARAMETERS = 9


@dataclass(frozen=True, eq=False)
class Geometry:
    """The head moves rigidly, taking its field along; eddy currents then stretch and shear it.

    `phase` is the unit vector of the phase-encoding axis in the world.
    """

    grid: Grid
    centre: Array
    radius: float
    phase: Array
    field: Field | None

    def rotation(self, parameters: Array) -> Array:
        return Rotation.from_rotvec(parameters[TURN] / self.radius).as_matrix()

    def motion(self, parameters: Array) -> Array:
        return pose(self.rotation(parameters), self.centre, self.centre + parameters[SHIFT])

    def field_at(self, points: Array) -> tuple[Array, Array]:
        """The field's shift in mm and its Jacobian, at head points shaped (3, n)."""
        if self.field is None:
            return np.zeros(points.shape[1], np.float32), np.ones(points.shape[1], np.float32)
        shift, axis = self.field.shift_mm, self.field.axis
        slope = shift.with_data(np.gradient(shift.data, shift.grid.spacing[axis], axis=axis))
        return sample(shift, points), 1 + sample(slope, points)

    def acquired(self, parameters: Array, points: Array, shift: Array) -> Array:
        """Voxel coordinates in one volume, shaped (3, n), of head points with their field `shift`."""
        eddy = pose(
            np.eye(3) + np.outer(self.phase, parameters[EDDY] / self.radius),
            self.centre,
            self.centre,
        )
        to_voxels = np.linalg.inv(self.grid.affine) @ eddy
        matrix, along = (
            (to_voxels @ self.motion(parameters)).astype(np.float32),
            to_voxels[:3, :3] @ self.phase,
        )
        return matrix[:3, :3] @ points + matrix[:3, 3:] + along.astype(np.float32)[:, None] * shift

    def stretch(self, parameters: Array) -> float:
        return float(1 + self.phase @ parameters[EDDY] / self.radius)

    def correct(
        self, volume: Array, parameters: Array, points: Array, shift: Array, jacobian: Array
    ) -> Array:
        """One volume at the head points: a single cubic interpolation, with Jacobian modulation."""
        voxels = self.acquired(parameters, points, shift)
        # A slab that moved by a slice would lose its outer one: repeat that, rather than zeros.
        limits = np.array(volume.shape, np.float32)[:, None] - 1
        near = np.all((voxels > -1.5) & (voxels < limits + 1.5), axis=0)
        out = np.zeros(points.shape[1], np.float32)
        sample_cubic(spline_coefficients(volume), np.eye(4), np.clip(voxels, 0, limits), out)
        return np.maximum(out, 0) * (near * jacobian * np.float32(self.stretch(parameters)))

    def corrected(self, data: Array, parameters: Array, points: Array) -> Iterator[Array]:
        """Each volume of a series at these head points, worked out side by side."""
        field = self.field_at(points)
        pairs = zip(each_volume(data), parameters, strict=True)
        return in_threads(lambda pair: self.correct(*pair, points, *field), pairs)

    def distort(self, corrected: Array, parameters: Array, voxels: Array) -> Array:
        """What a corrected volume looks like at the (3, n) voxels of an acquired one."""
        to_world = self.grid.affine[:3, :3].astype(np.float32)
        points = to_world @ voxels + self.grid.affine[:3, 3:].astype(np.float32)
        for _ in range(15):
            shift, jacobian = self.field_at(points)
            points += np.float32(0.7) * (
                to_world @ (voxels - self.acquired(parameters, points, shift))
            )
        return sample(Image(corrected, self.grid.affine), points) / np.maximum(
            jacobian * self.stretch(parameters), 0.2
        )
