"""Whether a registration can be trusted."""

from dataclasses import dataclass

import numpy as np

from ictus.core.choices import Metric
from ictus.core.filters import smooth
from ictus.core.image import Array, Grid, Image
from ictus.core.intensity import foreground, scaled_to_unit
from ictus.core.morphology import erode
from ictus.core.resample import coverage, resample, resample_averaged
from ictus.core.transform import Transform
from ictus.register.cost import similarity
from ictus.register.fields import beyond_linear, determinant
from ictus.register.linear import centre_and_radius

_LEAST_OVERLAP = 0.5
_LEAST_DETAIL_MATCH = 0.25


@dataclass(frozen=True)
class Agreement:
    """`correlation` is of intensities; `detail_match` is of edge directions, in any contrast.

    Both are taken inside the object, as any two heads agree on their outline.
    """

    overlap: float
    correlation: float
    mutual_information: float
    detail_match: float

    @property
    def problems(self) -> list[str]:
        found = []
        if self.overlap < _LEAST_OVERLAP:
            found.append(f"the images overlap by only {self.overlap:.0%}")
        if self.detail_match < _LEAST_DETAIL_MATCH:
            found.append(f"the images match poorly (detail match {self.detail_match:.2f})")
        return found


def agreement(
    moving: Image, fixed: Image, moving_to_fixed: Transform, fixed_mask: Array | None = None
) -> Agreement:
    _, radius = centre_and_radius(fixed, foreground(fixed))
    grid = fixed.grid.with_spacing(radius / 25)
    target = resample_averaged(scaled_to_unit(fixed), grid)
    warped = resample_averaged(scaled_to_unit(moving), grid, moving_to_fixed)
    ours, theirs = (foreground(smooth(image, radius / 15)) for image in (target, warped))
    seen = coverage(moving.grid, grid, moving_to_fixed)
    size = (
        abs(np.linalg.det(moving_to_fixed.matrix)) * moving.with_data(foreground(moving)).volume_ml
    )
    overlap = (ours & theirs).sum() / max(min(ours.sum(), size / grid.voxel_ml), 1)
    inside = erode(ours & seen, radius / 10, grid.spacing)
    if fixed_mask is not None:
        inside &= resample(fixed.with_data(fixed_mask), grid).data > 0.5
    if inside.sum() < 50:
        return Agreement(min(float(overlap), 1.0), 0.0, 0.0, 0.0)

    paired = (target.data[inside], warped.data[inside], np.ones(inside.sum(), np.float32))
    first, second = (
        np.stack([slope[inside] for slope in np.gradient(smooth(image, radius / 40).data)])
        for image in (target, warped)
    )
    strength = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0) + 1e-12
    cosine = (first * second).sum(axis=0) / strength
    # Unrelated directions have a mean squared cosine of one third.
    aligned = np.average(cosine**2, weights=np.minimum(strength, np.percentile(strength, 90)))
    return Agreement(
        min(float(overlap), 1.0),
        float(similarity(Metric.CORRELATION, *paired)[0]),
        float(similarity(Metric.MUTUAL_INFORMATION, *paired)[0]),
        float(1.5 * (aligned - 1 / 3)),
    )


def jacobian(moving_to_fixed: Transform, grid: Grid) -> Image:
    """On the fixed grid: the moving volume that lands in a unit of fixed volume."""
    back = moving_to_fixed.inverse()
    scale = np.float32(np.linalg.det(back.matrix))
    if back.is_linear:
        return Image(np.full(grid.shape, scale), grid.affine)
    field = beyond_linear(moving_to_fixed, grid.padded(1))
    return Image(scale * determinant(field, False)[1:-1, 1:-1, 1:-1], grid.affine)
