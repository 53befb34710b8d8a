"""Align two scans of one head, of any two contrasts, and say whether to believe it.

Mutual information would sooner match a coil's shading than anatomy, so that is removed first. The
result is then judged by what the search did not see: edge directions, inner detail, and brain masks.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ictus.core.choices import Metric, Model
from ictus.core.image import Array, Image
from ictus.core.intensity import dice, foreground
from ictus.core.morphology import dilate, fill_holes
from ictus.core.polynomial import spread_sample
from ictus.core.resample import coverage, resample, resample_averaged
from ictus.core.transform import IDENTITY, Transform
from ictus.register.detail import refine_by_detail
from ictus.register.linear import LinearFit, LinearPair, centre_and_radius, pose, tilts
from ictus.register.quality import Agreement, agreement
from ictus.register.shading import without_shading

_CLEARLY_BETTER = 1.1
_LEAST_BRAIN_DICE = 0.85
# Lengths are shares of the brain's radius, which is about 60 mm in a person.
_RIM, _CHECKED_VOXEL, _MOST_DISSENT = 1 / 20, 1 / 30, 1 / 25


@dataclass(frozen=True, eq=False)
class HeadScan:
    """A scan, its brain if that is known, and the voxels that may count: all but a lesion, say."""

    image: Image
    brain: Array | None = None
    counted: Array | None = None

    def flattened(self) -> "HeadScan":
        within = self.brain
        if within is not None and self.counted is not None:
            within = within & self.counted
        return replace(self, image=without_shading(self.image, within))


@dataclass(frozen=True)
class Alignment:
    """`dissent_mm` is how far the inner detail alone would move it; `brain_dice` needs both masks."""

    moving_to_fixed: Transform
    agreement: Agreement
    dissent_mm: float
    brain_dice: float | None
    radius_mm: float

    @property
    def turn_degrees(self) -> float:
        """From the pose that the headers state."""
        turn = Rotation.from_matrix(self.moving_to_fixed.matrix[:3, :3])
        return float(np.degrees(turn.magnitude()))

    @property
    def figures(self) -> dict[str, float | None]:
        return {
            "turn_degrees": self.turn_degrees,
            "brain_dice": self.brain_dice,
            "detail_match": self.agreement.detail_match,
            "dissent_mm": self.dissent_mm,
        }

    @property
    def problems(self) -> list[str]:
        found = self.agreement.problems
        if self.brain_dice is not None and self.brain_dice < _LEAST_BRAIN_DICE:
            found.append(f"the two brains meet with a Dice of only {self.brain_dice:.2f}")
        if self.dissent_mm > _MOST_DISSENT * self.radius_mm:
            found.append(f"their inner detail lies {self.dissent_mm:.2g} mm apart")
        return found


def align_scans(
    moving: HeadScan, fixed: HeadScan, *, settled_by: Metric | None = None
) -> Alignment:
    """Rigidly. The headers' pose is refined, and stands unless a search finds one clearly better."""
    moving, fixed = moving.flattened(), fixed.flattened()
    counted = fixed.counted
    if fixed.brain is not None:
        radius = centre_and_radius(fixed.image, fixed.brain)[1]
        near = dilate(fixed.brain, _RIM * radius, fixed.image.grid.spacing)
        counted = near if counted is None else near & counted
    pair = LinearPair(moving.image, fixed.image, moving_mask=moving.counted, fixed_mask=counted)
    stated, found = pair.fit(Model.RIGID, [np.eye(4)]), []
    if moving.brain is not None and fixed.brain is not None:
        # Blurred for a search, unlike contrasts have little in common; the brains' outlines have.
        outlines = moving.image.with_data(moving.brain), fixed.image.with_data(fixed.brain)
        found.append(pair.fit(Model.RIGID, [_by_outlines(*outlines)]))
    # Two starts that end in one place need no third opinion.
    if not any(_same_fit(stated, other, fixed.image) for other in found):
        found.append(pair.fit(Model.RIGID))
    searched = max(found, key=lambda fit: fit.merit)
    best = searched if searched.merit > _CLEARLY_BETTER * stated.merit else stated
    if settled_by is not None:
        pair = LinearPair(moving.image, fixed.image, settled_by, moving.counted, counted)
        best = pair.fit(Model.RIGID, [best.moving_to_fixed.matrix])
    return _judged(moving, fixed, best.moving_to_fixed)


def _by_outlines(moving: Image, fixed: Image) -> Array:
    """Of two brain masks. A head's centre lies far from its brain's, where the neck is in view."""
    centres, shapes = [], []
    for mask in (moving, fixed):
        centre, radius = centre_and_radius(mask, mask.data)
        centres.append(centre)
        shapes.append(resample_averaged(mask, mask.grid.with_spacing(radius / 15)))
    pair = LinearPair(shapes[0], shapes[1], Metric.CORRELATION, rough=True)
    return pair.fit(Model.RIGID, [pose(tilt, *centres) for tilt in tilts()]).moving_to_fixed.matrix


def _same_fit(first: LinearFit, second: LinearFit, fixed: Image) -> bool:
    there, back = first.moving_to_fixed, second.moving_to_fixed.inverse()
    corners = fixed.grid.corners
    apart = np.linalg.norm(back.then(there).move_points(corners) - corners, axis=1).max()
    return bool(apart < 0.01 * fixed.grid.extent_mm.max())


def _judged(moving: HeadScan, fixed: HeadScan, placed: Transform) -> Alignment:
    inside = fill_holes(foreground(fixed.image)) if fixed.brain is None else fixed.brain
    radius = centre_and_radius(fixed.image, inside)[1]
    source, target = (
        resample_averaged(
            i, i.grid.with_spacing(np.maximum(i.grid.spacing, _CHECKED_VOXEL * radius))
        )
        for i in (moving.image, fixed.image)
    )
    grid = target.grid

    def carried(mask: Array, owner: HeadScan) -> Array:
        way = placed if owner is moving else IDENTITY
        return resample(owner.image.with_data(mask), grid, way).data > 0.5

    brain = counted = carried(inside, fixed) & coverage(source.grid, grid, placed)
    for side in (moving, fixed):
        counted = counted if side.counted is None else counted & carried(side.counted, side)
    overlap = None
    if moving.brain is not None and fixed.brain is not None:
        overlap = dice(brain, carried(moving.brain, moving))
    dissent = 0.0
    if counted.any():
        points = spread_sample(counted, grid, 2000)[1].T
        second = placed.inverse().then(refine_by_detail(source, target, counted, placed))
        dissent = float(np.linalg.norm(second.move_points(points) - points, axis=1).mean())
    return Alignment(placed, agreement(source, target, placed, counted), dissent, overlap, radius)
