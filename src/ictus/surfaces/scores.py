"""How well brains align: Dice, curve variation and surface alignment consistency (Soon 2013)."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.intensity import dice
from ictus.core.mesh import Mesh
from ictus.core.transform import Transform
from ictus.surfaces.sulci import SULCAL_REGIONS

# In FreeSurfer's numbers, with the sides merged.
NINE_STRUCTURES: Mapping[str, Sequence[int]] = {
    "white matter": (2, 41, 77, 251, 252, 253, 254, 255),
    "cortex": (3, 42, *range(1000, 1037), *range(2000, 2037)),
    "lateral ventricle": (4, 43),
    "thalamus": (10, 49),
    "caudate": (11, 50),
    "putamen": (12, 51),
    "pallidum": (13, 52),
    "hippocampus": (17, 53),
    "amygdala": (18, 54),
}


def structure_dice(
    first: ArrayLike, second: ArrayLike, structures: Mapping[str, Sequence[int]] = NINE_STRUCTURES
) -> dict[str, float]:
    """The Dice of each structure in two label arrays; one that neither holds is left out."""
    if np.shape(first) != np.shape(second):
        raise InputError("structure_dice", "the arrays differ in shape", "Give labels on one grid")
    masks = (
        (name, np.isin(first, list(members)), np.isin(second, list(members)))
        for name, members in structures.items()
    )
    return {name: dice(a, b) for name, a, b in masks if a.any() or b.any()}


def curve_variation(curves: Sequence[ArrayLike]) -> float:
    """The variance, in mm^2, of one curve over subjects. Each is points shaped (n, 3)."""
    if len(curves) < 2:
        raise InputError("curve_variation", "needs two curves or more", "Give one per subject")
    trees = [KDTree(np.asarray(curve, float)) for curve in curves]
    distances = [
        (a.query(b.data)[0].mean() + b.query(a.data)[0].mean()) / 2
        for a, b in combinations(trees, 2)
    ]
    return float(np.sum(np.square(distances)) / (len(curves) * (len(curves) - 1)))


def alignment_consistency(inside: ArrayLike, region: ArrayLike | None = None) -> float:
    """From 0 to 1. `inside` says, per subject (row), which template vertices its region lands on.

    `region` marks the template's own vertices of that region: the published score is the mean over
    them. Without it the mean is over those that any subject lands on, which is another score.
    """
    landed = np.asarray(inside, bool)
    if landed.ndim != 2 or len(landed) < 2:
        raise InputError(
            "alignment_consistency", "needs two subjects or more", "Give a row for each"
        )
    counts = landed.sum(axis=0)
    if region is None:
        warnings.warn(
            "Without the template's `region`, this is not the published score", stacklevel=2
        )
    own = counts > 0 if region is None else np.asarray(region, bool)
    if own.shape != counts.shape:
        raise InputError("alignment_consistency", "`region` differs in length", "Mark each vertex")
    return float(np.maximum(counts[own] - 1, 0).mean() / (len(landed) - 1)) if own.any() else np.nan


def landed_regions(
    mesh: Mesh, regions: Array, lesioned: Array, to_atlas: Transform, template: Mesh
) -> Array:
    """A brain's sulcal regions on the template's vertices, without those of which a tenth is lesioned."""
    hurt = np.bincount(regions, lesioned) > 0.1 * np.bincount(regions)
    nearest = KDTree(to_atlas.move_points(mesh.vertices)).query(template.vertices)[1]
    return (regions * ~hurt[regions])[nearest]


@dataclass
class AlignmentScores:
    """The three scores of a group of brains, gathered one at a time.

    `sulci` has each brain's sulcal regions on the template's vertices, by side; `template` has its own.
    """

    dice: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    curves: dict[str, list[ArrayLike]] = field(default_factory=lambda: defaultdict(list))
    sulci: dict[str, list[Array]] = field(default_factory=lambda: defaultdict(list))
    template: dict[str, Array] = field(default_factory=dict)

    def rows(self) -> list[dict[str, Any]]:
        scores = [("dice", name, len(own), float(np.mean(own))) for name, own in self.dice.items()]
        scores += [
            ("curve_variation_mm2", name, len(curves), curve_variation(curves))
            for name, curves in self.curves.items()
            if len(curves) > 1
        ]
        for side, labels in self.sulci.items():
            for number, name in enumerate(SULCAL_REGIONS, 1):
                inside = [own == number for own in labels if (own == number).any()]
                region = self.template[side] == number
                if len(inside) > 1 and region.any():
                    value = alignment_consistency(inside, region)
                    scores.append(("alignment_consistency", f"{side} {name}", len(inside), value))
        return [dict(zip(("score", "region", "n", "value"), own, strict=True)) for own in scores]
