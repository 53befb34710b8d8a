"""How well brains align: Dice, curve variation and surface alignment consistency (Soon 2013)."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ictus.core.errors import InputError
from ictus.core.intensity import dice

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


def alignment_consistency(inside: ArrayLike) -> float:
    """From 0 to 1. `inside` says, per subject (row), which template vertices its region lands on."""
    landed = np.asarray(inside, bool)
    if landed.ndim != 2 or len(landed) < 2:
        raise InputError(
            "alignment_consistency", "needs two subjects or more", "Give a row for each"
        )
    counts = landed.sum(axis=0)
    return (
        float(np.mean(counts[counts > 0] - 1) / (len(landed) - 1)) if counts.any() else float("nan")
    )
