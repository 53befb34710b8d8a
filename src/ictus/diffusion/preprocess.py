"""From the raw series to one that is aligned and undistorted, with a single resampling."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ictus.core.image import Array, Grid, Image
from ictus.core.resample import sample
from ictus.core.runtime import announce
from ictus.core.series import VOLUMES_AT_ONCE, Gradients, Series
from ictus.core.transform import Transform
from ictus.diffusion.dropout import find_dropped, replace_dropped
from ictus.diffusion.geometry import EDDY, PARAMETERS, SHIFT, TURN, Geometry
from ictus.diffusion.motion import estimate_motion, head_motion
from ictus.diffusion.susceptibility import Field
from ictus.register.linear import centre_and_radius


@dataclass(frozen=True, eq=False)
class Alignment:
    """`series` is as acquired, with its dropped slices filled."""

    series: Series
    geometry: Geometry
    parameters: Array
    dropped: Array

    def apply(self, grid: Grid, head_to_output: Transform) -> Series:
        """The corrected series, with gradients that turn as the head does. The transform is rigid."""
        announce("Resampling the series")
        points = head_to_output.inverse().move_coordinates(grid.coordinates()).reshape(3, -1)
        source = self.series
        data = np.empty((*grid.shape, len(self.parameters)), np.float32)
        volumes = self.geometry.corrected(source.image.data, self.parameters, points)
        for first in range(0, len(self.parameters), VOLUMES_AT_ONCE):
            group = np.stack(list(islice(volumes, VOLUMES_AT_ONCE)))
            data[..., first : first + VOLUMES_AT_ONCE] = group.T.reshape(*grid.shape, -1)
        directions = np.empty((len(self.parameters), 3))
        for n, own in enumerate(self.parameters):
            directions[n] = (
                head_to_output.matrix[:3, :3]
                @ self.geometry.rotation(own).T
                @ source.gradients.directions[n]
            )
        image = (
            source.image.with_data(data)
            if grid.matches(source.image.grid)
            else Image(data, grid.affine, stored=grid)
        )
        return replace(
            source, image=image, gradients=Gradients(source.gradients.b_values, directions)
        )

    @property
    def usual_parameters(self) -> Array:
        """Those of the mean weighted image."""
        return self.parameters[self.series.gradients.weighted].mean(axis=0)

    def carry(self, mask: Array) -> Array:
        """A mask of the mean weighted image as it was acquired, on the corrected series."""
        grid = self.geometry.grid
        points = grid.coordinates().reshape(3, -1)
        shift, _ = self.geometry.field_at(points)
        voxels = self.geometry.acquired(self.usual_parameters, points, shift)
        voxels = np.clip(voxels, 0, np.array(grid.shape)[:, None] - 1)
        return sample(Image(mask, np.eye(4)), voxels).reshape(grid.shape) > 0.5

    def table(self) -> list[dict[str, float]]:
        """Per volume. `displacement_mm` is the root mean square over a ball of the head's radius."""
        radius, rows = self.geometry.radius, []
        motion = head_motion(self.parameters, self.series.gradients, self.geometry.phase)
        for n, own in enumerate(np.hstack([motion, self.parameters[:, EDDY]])):
            rows.append(
                {
                    "volume": n,
                    "b_value": self.series.gradients.b_values[n],
                    **{f"shift_{a}_mm": v for a, v in zip("xyz", own[SHIFT], strict=True)},
                    **{
                        f"turn_{a}_degrees": np.degrees(v / radius)
                        for a, v in zip("xyz", own[TURN], strict=True)
                    },
                    **{
                        f"eddy_{a}_percent": 100 * v / radius
                        for a, v in zip("xyz", own[EDDY], strict=True)
                    },
                    "displacement_mm": np.sqrt(
                        own[SHIFT] @ own[SHIFT] + 2 / 3 * own[TURN] @ own[TURN]
                    ),
                    "dropped_slices": int(self.dropped[n].sum()),
                }
            )
        return rows


def align_series(
    series: Series, brain: Array, phase_axis: int, field: Field | None, *, still: bool = False
) -> Alignment:
    grid = series.image.grid
    centre, radius = centre_and_radius(series.image, brain)
    geometry = Geometry(
        grid, centre, radius, grid.affine[:3, phase_axis] / grid.spacing[phase_axis], field
    )
    at_rest = np.zeros((series.image.data.shape[3], PARAMETERS))
    parameters = at_rest if still else estimate_motion(series, geometry, brain)
    announce("Looking for dropped slices")
    dropped = find_dropped(series, geometry, parameters, brain)
    if dropped.any():
        series = replace_dropped(series, geometry, parameters, dropped)
        parameters = at_rest if still else estimate_motion(series, geometry, brain)
    return Alignment(series, geometry, parameters, dropped)


def average_repetitions(series: Series) -> Series:
    """Average volumes of one shell and direction, as for an animal that is fixed in place."""
    gradients = series.gradients
    alike = np.abs(gradients.directions @ gradients.directions.T) > np.cos(np.radians(2))
    same = (gradients.shells[:, None] == gradients.shells) & (alike | ~gradients.weighted)
    first, group = np.unique(same.argmax(axis=1), return_inverse=True)
    shares = (np.eye(len(first))[group] / np.bincount(group)).astype(np.float32)
    return replace(series.with_data(series.image.data @ shares), gradients=gradients.subset(first))
