"""A real scan, split into the materials from which it can be painted again."""

from dataclasses import dataclass

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.anatomy.weighting import fluid_level, weighting_of
from ictus.core.choices import Contrast
from ictus.core.filters import blur
from ictus.core.image import Array, Image, bounding_box
from ictus.core.morphology import dilate, erode
from ictus.core.resample import resample
from ictus.core.transform import Transform

_VOXEL_MM = 1.25
_SCAR_ON_FLAIR = 1.8


@dataclass(frozen=True, eq=False)
class Donor:
    """`parts` lie in atlas space, placed by the affine alone.

    `white`, `grey` and `scar` are fractions, and the rest of `skull_cavity` is fluid. `grain` is what
    they leave unexplained. `lesion` and `unsure` are there only if the person has a real infarct.
    """

    weighting: Contrast
    parts: dict[str, Image]


def donor_of(brain: Brain, lesion: Array | None = None, *, trusted: bool = True) -> Donor:
    """Of a mask that is not `trusted`, only what the other hemisphere bears out is relied on."""
    spacing, weighting = brain.scan.grid.spacing, weighting_of(brain.levels)
    signal = brain.corrected.data / np.float32(brain.levels[2])
    csf = fluid_level(signal[erode(brain.mask, 12, spacing)], weighting)
    levels = {"white": 1.0, "grey": brain.levels[1] / brain.levels[2], "fluid": csf}
    if weighting is Contrast.FLAIR:
        levels |= {"grey": max(levels["grey"], 1.2), "scar": _SCAR_ON_FLAIR}
    steps = sorted(levels.values())
    inside = brain.mask if lesion is None else brain.mask | lesion
    parts = {"scar": np.zeros_like(signal)} | {
        name: np.interp(signal, steps, np.equal(steps, level)).astype(np.float32) * inside
        for name, level in levels.items()
    }
    fluid = parts.pop("fluid")
    parts["grain"] = np.clip(signal - np.clip(signal, steps[0], steps[-1]), -0.4, 0.4) * inside
    parts["skull_cavity"] = inside
    parts["ventricles"] = _ventricles(brain, (fluid > 0.5) & (True if lesion is None else ~lesion))
    if lesion is not None:
        scarred = parts["grey"] * np.minimum(1.5 * blur(lesion, 1.5 / spacing), 1)
        parts |= {"grey": parts["grey"] - scarred, "scar": scarred, "lesion": lesion}
        parts["unsure"] = np.zeros_like(lesion)
        if not trusted:
            parts["unsure"] = _disputed(brain, fluid + 0.5 * scarred + 0.5 * parts["grey"], lesion)
    atlas = brain.atlas
    grid = atlas.template.grid.cropped(bounding_box(atlas.mask.data)).with_spacing(_VOXEL_MM)
    placed = Transform.from_matrix(brain.to_atlas.matrix)
    return Donor(
        weighting,
        {n: resample(brain.scan.with_data(v), grid.padded(6), placed) for n, v in parts.items()},
    )


def _ventricles(brain: Brain, fluid: Array) -> Array:
    """The stiff warp falls short of an enlarged ventricle, so its label spreads through fluid."""
    grid = brain.scan.grid
    found = resample(brain.atlas.ventricles, grid, brain.to_atlas.inverse()).data > 0.5
    for _ in range(4):
        found = dilate(found & fluid, max(2.0, grid.spacing.max()), grid.spacing) & fluid
    return found


def _disputed(brain: Brain, damage: Array, lesion: Array) -> Array:
    """Labelled, but no darker than its mirror image; or darker, near the label, but left out."""
    grid = brain.scan.grid
    here = brain.scan.with_data(blur(damage, 3.5 / grid.spacing))
    excess = here.data - resample(here, grid, brain.mirror).data
    return np.where(lesion, excess < 0.13, (excess > 0.22) & dilate(lesion, 10, grid.spacing))
