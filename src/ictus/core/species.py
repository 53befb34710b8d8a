"""What differs between species, apart from their anatomy. An atlas says which one it is."""

from dataclasses import dataclass

from ictus.core.choices import Contrast


@dataclass(frozen=True)
class Species:
    """Lengths are in the atlas's units, of which a brain has the same number in any species."""

    # The head's outline places the template; else the brain must be cut out of the head first.
    brain_fills_head: bool
    # A folded cortex takes a supple warp, and has surfaces and named bundles.
    folded: bool
    # The finest voxel worth warping in, and the coarsest scan that gains by it.
    finest_units: float
    coarsest_units: float
    # The scans that may stand for the anatomy, the best first.
    anatomical: tuple[Contrast, ...]
    # Which image of a diffusion series shows the brain's edge.
    masked_on: Contrast
    # Held in place for the scan, so that repetitions can be averaged as they are.
    held_still: bool
    # An anatomical scan can stand in for a reversed one, to undo distortion.
    undistorted_by_anatomy: bool


HUMAN = Species(
    brain_fills_head=True,
    folded=True,
    finest_units=1.0,
    coarsest_units=1.9,
    anatomical=(Contrast.T1, Contrast.T2, Contrast.FLAIR, Contrast.B0),
    masked_on=Contrast.DWI,
    held_still=False,
    undistorted_by_anatomy=True,
)
ANIMAL = Species(
    brain_fills_head=False,
    folded=False,
    finest_units=1.5,
    coarsest_units=2.8,
    anatomical=(Contrast.T2, Contrast.T1, Contrast.FLAIR, Contrast.B0),
    masked_on=Contrast.B0,
    held_still=True,
    undistorted_by_anatomy=False,
)


def species_of(unit_mm: float) -> Species:
    return HUMAN if 0.8 < unit_mm < 1.25 else ANIMAL
