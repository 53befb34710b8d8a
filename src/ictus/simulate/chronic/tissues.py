"""A donor's materials on a scanner's grid, bent as age and an old infarct bend a brain."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ictus.core.choices import Contrast
from ictus.core.filters import blur
from ictus.core.image import Array, Grid
from ictus.core.resample import sample
from ictus.simulate.chronic.donors import Donor


@dataclass(frozen=True, eq=False)
class Tissues:
    """The parts of a `Donor`, and `iron`, which darkens T2. `places` are atlas positions."""

    weighting: Contrast
    grid: Grid
    places: Array
    white: Array
    grey: Array
    scar: Array
    grain: Array
    skull_cavity: Array
    ventricles: Array
    lesion: Array
    unsure: Array
    iron: Array

    @property
    def solid(self) -> Array:
        return np.minimum(self.white + self.grey + self.scar, 1)

    @property
    def fluid(self) -> Array:
        return np.maximum(self.skull_cavity - self.solid, 0)


def tissues_of(
    donors: tuple[Donor] | tuple[Donor, Donor],
    grid: Grid,
    places: Array,
    shrinking: Array,
    random: Generator,
) -> Tissues:
    """One whole head, or two right halves joined. Ventricles and sulci are drawn towards `shrinking`."""
    flip = np.array([-1, 1, 1], np.float32)[:, None, None, None]
    side = flip ** np.float32(random.integers(2))

    def part(name: str, at: Array) -> Array:
        if len(donors) == 1:
            found = donors[0].parts.get(name)
            return np.zeros(grid.shape, np.float32) if found is None else sample(found, at * side)
        if name in ("lesion", "unsure"):
            return np.zeros(grid.shape, np.float32)
        right = np.clip(0.5 + at[0] / 6, 0, 1)
        own, other = (donor.parts[name] for donor in donors)
        return right * sample(own, at) + (1 - right) * sample(other, at * flip)

    # Sampling nearer to a thing makes it larger.
    ventricles = blur(part("ventricles", places), random.uniform(3, 4.5))
    growth = max(random.uniform(-25, 55), 0) + random.uniform(0, 65) * near(shrinking)
    source = places + np.float32(growth) * _slopes(ventricles / (ventricles.max() + 1e-3))
    cavity = part("skull_cavity", places)
    source -= random.uniform(-5, 60) * _slopes(blur(shrinking * cavity, 4.5))
    moved = ("white", "grey", "scar", "grain", "ventricles", "lesion", "unsure")
    parts = {name: part(name, source) for name in moved}
    cavity = np.maximum(cavity, parts["white"] + parts["grey"])
    nothing = np.zeros_like(cavity)
    return Tissues(donors[0].weighting, grid, places, **parts, skull_cavity=cavity, iron=nothing)


def near(outline: Array) -> Array:
    """From 0 to 1: how much of an infarct's pull is felt."""
    return np.minimum(6 * blur(outline, 9.0), 1)


def _slopes(volume: Array) -> Array:
    return np.stack(np.gradient(volume))
