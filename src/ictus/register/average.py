"""A group's own template: its mean intensity in its mean shape (Guimond 2000), lesions left out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, logm

from ictus.core.image import Array, Grid, Image, bounding_box
from ictus.core.intensity import foreground, tissue_level
from ictus.core.resample import coverage, resample
from ictus.core.runtime import announce
from ictus.core.transform import Transform
from ictus.register import fields
from ictus.register.diffeo import Schedule, register_diffeo
from ictus.register.linear import register_linear
from ictus.register.pair import outside_lesion
from ictus.register.quality import Agreement, agreement

_SCHEDULE = Schedule(iterations=(30, 40, 20), field_sigma=0.65)


@dataclass(frozen=True, eq=False)
class Member:
    """Channels on one grid, of which the first leads the linear stage."""

    channels: Sequence[Image]
    lesion: Array

    @property
    def intact(self) -> Array | None:
        return outside_lesion(self.channels[0], self.lesion)

    def weight_on(self, grid: Grid, transform: Transform) -> Array:
        """One where this brain shows sound tissue, and zero elsewhere."""
        seen, intact = coverage(self.channels[0].grid, grid, transform), self.intact
        return (
            seen
            if intact is None
            else seen & (resample(self.channels[0].with_data(intact), grid, transform).data > 0.9)
        )


@dataclass(frozen=True, eq=False)
class Average:
    """`counts` are the members behind each voxel."""

    channels: list[Image]
    counts: Array
    transforms: list[Transform]
    agreements: list[Agreement]


def build_average(members: Sequence[Member], rounds: int, voxel_mm: float | None = None) -> Average:
    first = min(members, key=lambda member: member.lesion.sum())
    own = first.channels[0].grid
    grid = own.cropped(bounding_box(foreground(first.channels[0]) | first.lesion))
    grid = grid.with_spacing(voxel_mm or float(np.prod(own.spacing) ** (1 / 3)))
    grid = grid.padded(max(grid.shape) // 12)
    announce("Aligning the group")
    linear = [np.eye(4) if member is first else _placed(member, first) for member in members]
    # The first brain keeps its pose, but the size and shear become the group's.
    stretches = [np.linalg.inv(matrix[:3, :3]) for matrix in linear]
    resize = np.eye(4)
    resize[:3, :3] = expm(np.mean([logm(s.T @ s).real / 2 for s in stretches], axis=0))
    resize[:3, 3] = grid.centre - resize[:3, :3] @ grid.centre
    starts = transforms = [Transform.from_matrix(resize @ matrix) for matrix in linear]
    for number in range(rounds):
        announce(f"Building the template, round {number + 1} of {rounds}")
        channels, counts = _mean(members, transforms, grid)
        transforms = [
            register_diffeo(list(zip(member.channels, channels, strict=True)), start, moving_mask=member.intact,
                            fixed_mask=counts > 0, schedule=_SCHEDULE)
            for member, start in zip(members, starts, strict=True)
        ]  # fmt: skip
        drift = sum(fields.beyond_linear(transform, grid) for transform in transforms) / len(
            members
        )
        centring = Transform((fields.as_warp(np.asarray(drift, np.float32), grid).inverse(),))
        transforms = [transform.then(centring) for transform in transforms]
    channels, counts = _mean(members, transforms, grid)
    agreements = [
        agreement(member.channels[0], channels[0], transform, member.weight_on(grid, transform))
        for member, transform in zip(members, transforms, strict=True)
    ]
    return Average(channels, counts, transforms, agreements)


def _placed(member: Member, first: Member) -> Array:
    fit = register_linear(
        member.channels[0], first.channels[0], moving_mask=member.intact, fixed_mask=first.intact
    )
    return fit.moving_to_fixed.matrix


def _mean(
    members: Sequence[Member], transforms: Sequence[Transform], grid: Grid
) -> tuple[list[Image], Array]:
    sums, counts = (
        np.zeros((len(members[0].channels), *grid.shape), np.float32),
        np.zeros(grid.shape, np.int16),
    )
    for member, transform in zip(members, transforms, strict=True):
        weight = member.weight_on(grid, transform)
        counts += weight
        for total, channel in zip(sums, member.channels, strict=True):
            total += (
                weight
                * resample(channel, grid, transform).data
                / np.float32(tissue_level(channel.data * ~member.lesion))
            )
    return [
        Image(total / np.maximum(counts, 1), grid.affine, "the template") for total in sums
    ], counts
