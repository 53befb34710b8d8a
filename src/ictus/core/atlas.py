"""What an atlas holds. Species and anatomy come from here, never from the code."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from ictus.core.filters import blur, smooth
from ictus.core.image import Array, Image
from ictus.core.resample import resample_averaged
from ictus.core.species import Species, species_of

T2_LEVELS = (1.9, 1.0, 0.7)  # of CSF, grey and white matter in a rodent


class Tissue(IntEnum):
    CSF = 1
    GREY = 2
    WHITE = 3
    LESION = 4


@dataclass(frozen=True)
class Region:
    name: str
    side: str = "n/a"
    lobe: str = "n/a"
    tissue: Tissue = Tissue.GREY


def among(labels: Array, numbers: Sequence[int]) -> Array:
    """As `np.isin`, and several times quicker for numbers that are not negative."""
    if labels.dtype.kind not in "iu" or 0 in numbers:
        return np.isin(labels, numbers)
    table = np.zeros(max(numbers, default=0) + 2, bool)
    table[list(numbers)] = True
    return table.take(labels, mode="clip")


@dataclass(frozen=True, eq=False)
class Parcellation:
    labels: Image
    regions: dict[int, Region]

    def where(self, wanted: Callable[[Region], bool]) -> Array:
        """The voxels of all regions that pass a test."""
        return among(self.labels.data, [n for n, r in self.regions.items() if wanted(r)])

    def on_side(self, side: str) -> Array:
        return self.where(lambda region: region.side == side)


@dataclass(frozen=True, eq=False)
class Atlas:
    """A skull-stripped template. `priors` are its CSF, grey and white matter, summing to one.

    Its midline is the plane x = `midline_mm`. It is `paintable` if the priors hold all of the
    template's detail, so that it can be drawn in any contrast. `maps` may hold `fa` and `colour_fa`.
    `space` names it in transforms. A brain mask ends where `interior` falls to `mask_edge`.
    """

    name: str
    template: Image
    priors: tuple[Image, ...]
    load_parcellation: Callable[[], Parcellation]
    credits: tuple[str, ...]
    midline_mm: float = 0.0
    paintable: bool = True
    maps: Mapping[str, Image] = field(default_factory=dict)
    space: str = "atlas"
    mask_edge: float = 0.5
    made_coarse: tuple[Image, ...] = ()  # the template and priors of `coarse`, if they are at hand

    @staticmethod
    def of_labels(name: str, template: Image, brain: Array, parcels: Parcellation) -> "Atlas":
        """With the priors that its regions' tissues imply."""
        csf = blur(parcels.where(lambda region: region.tissue is Tissue.CSF), 0.7)
        white = blur(parcels.where(lambda region: region.tissue is Tissue.WHITE), 0.7)
        priors = (csf, np.maximum(1 - csf - white, 0), white)
        return Atlas(
            name,
            template.with_data(template.data * brain),
            tuple(template.with_data(prior * brain) for prior in priors),
            lambda: parcels,
            (),
            midline_mm=float(template.grid.to_world(np.argwhere(brain).mean(axis=0))[0]),
            paintable=False,
        )

    @staticmethod
    def unit_of(brain: Image) -> float:
        """The length that is to this brain as 1 mm is to the human template's 1,890 ml."""
        return float(f"{(brain.volume_ml / 1890) ** (1 / 3):.2g}")

    @cached_property
    def parcellation(self) -> Parcellation:
        return self.load_parcellation()

    @cached_property
    def ventricles(self) -> Image:
        parcels = self.parcellation
        return parcels.labels.with_data(parcels.where(lambda region: region.lobe == "ventricles"))

    @cached_property
    def mask(self) -> Image:
        return self.template.with_data(
            self.priors[0].data + self.priors[1].data + self.priors[2].data > 0.5
        )

    @cached_property
    def interior(self) -> Image:
        """The mask, blurred: a half at its edge, and 0.9 three units inside."""
        return smooth(self.mask, 2.3 * self.unit_mm)

    @cached_property
    def unit_mm(self) -> float:
        return Atlas.unit_of(self.mask)

    def as_t2(self) -> "Atlas":
        """If the template is an anisotropy map, it becomes `fa`, and a T2 is painted from it."""
        values, (csf, grey, white) = self.template.data, (prior.data for prior in self.priors)
        if not ((white > 0.7).any() and (grey > 0.7).any()):
            return self
        high, low = np.median(values[white > 0.7]), np.median(values[grey > 0.7])
        if high < 1.4 * low:
            return self
        fibres = np.maximum(blur(np.clip((values - low) / (high - low), 0, 1), 0.7), white)
        painted = self.template.repaired(
            T2_LEVELS[0] * csf + (grey + white) * (1 - (1 - T2_LEVELS[2]) * fibres),
            "it shows anisotropy, so a T2 was painted from it",
        )
        return replace(self, template=painted, maps={"fa": self.template, **self.maps})

    @property
    def species(self) -> Species:
        return species_of(self.unit_mm)

    @cached_property
    def coarse(self) -> "Atlas":
        """The same atlas in voxels of two units, for the steps that need no more."""
        if self.made_coarse:
            template, *priors = self.made_coarse
        else:
            grid = self.template.grid.with_spacing(2 * self.unit_mm).padded(4)
            template, *priors = (resample_averaged(i, grid) for i in (self.template, *self.priors))
        return replace(
            self,
            template=template,
            priors=tuple(priors),
            load_parcellation=lambda: self.parcellation,
            made_coarse=(),
        )

    @property
    def reflection(self) -> Array:
        matrix = np.diag([-1.0, 1, 1, 1])
        matrix[0, 3] = 2 * self.midline_mm
        return matrix
