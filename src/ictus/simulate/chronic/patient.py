"""A patient with old infarcts, in one scan as varied as the clinic's, with the true lesion."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ictus.core.choices import Contrast
from ictus.core.filters import blur
from ictus.core.image import Array, Image
from ictus.core.resample import resample
from ictus.simulate.chronic import ageing, infarcts
from ictus.simulate.chronic.donors import Donor
from ictus.simulate.chronic.tissues import Tissues, near, tissues_of
from ictus.simulate.hosts import VOXEL_MM, misplaced, posed
from ictus.simulate.texture import blob, folded, log_uniform, noise_at, smooth_noise

# The least and the greatest signal of grey matter, scar and fluid, with white matter at 1.
_LEVELS = {
    Contrast.T1: ((0.55, 0.85), (0.52, 0.8), (0.06, 0.36)),
    Contrast.T2: ((1.12, 1.5), (1.55, 2.2), (2.4, 4.6)),
    Contrast.FLAIR: ((1.05, 1.38), (1.45, 2.1), (0.05, 0.4)),
}


@dataclass(frozen=True, eq=False)
class OldStroke:
    """`lesion` holds fractions, and `unsure` marks where they are not known; both are at 2 mm.

    `brain` and `to_atlas` err about as much as the real steps do.
    """

    scan: Image
    lesion: Image
    unsure: Image
    brain: Array
    to_atlas: Array


def simulate_old_stroke(
    donors: tuple[Donor] | tuple[Donor, Donor],
    shapes: Sequence[Image],
    random: Generator,
    *,
    territories: int = 1,
    small: bool = True,
) -> OldStroke:
    """`territories` counts the large infarcts to add; `small` allows lacunes and slits."""
    grid, to_atlas, places = posed(random)
    outlines = [infarcts.territory(places, shapes, random) for _ in range(territories)]
    every = np.maximum.reduce([np.zeros(grid.shape, np.float32), *outlines])
    head, pull = tissues_of(donors, grid, places, every, random), near(every)
    head = ageing.with_atrophy(ageing.with_wide_horns(head, pull, random), pull, random)
    for chance, change in (
        (0.55, ageing.with_white_matter_disease),
        (0.5, ageing.with_white_spots),
        (0.5, ageing.with_perivascular_spaces),
        (0.7 * small, infarcts.with_lacunes),
        (0.14 * small, infarcts.with_slit),
    ):
        if random.random() < chance:
            head = change(head, random)
    for outline in outlines:
        paint = infarcts.with_withered_gyri if random.random() < 0.22 else infarcts.with_infarct
        head = paint(head, outline, random)
    if head.weighting is Contrast.T1:  # only a T1 parts the tissues well enough to paint the others
        weighting = list(_LEVELS)[random.choice(3, p=(0.58, 0.21, 0.21))]
        head = replace(head, weighting=weighting)
    scan, brain = _acquire(head, _painted(head, random), random)
    lesion, unsure = (Image(volume, grid.affine) for volume in (head.lesion, head.unsure))
    return OldStroke(scan, lesion, unsure, brain, misplaced(to_atlas, random))


def _painted(head: Tissues, random: Generator) -> Array:
    grey, scar, fluid = (random.uniform(*span) for span in _LEVELS[head.weighting])
    both = folded(head.places)
    uneven = np.exp(np.float32(random.uniform(0, 0.04)) * noise_at(random, both, 25))
    signal = head.white + head.grey * grey * uneven
    if head.weighting is Contrast.T1:
        scar = min(scar, grey + 0.06)
    else:
        iron = blob(both, (23, -2, 0), (5, 10, 6)) + blob(both, (14, -56, -34), 5)
        iron += blob(both, (8, -18, -11), 4)
        signal *= 1 - np.minimum(random.uniform(0, 0.7) * iron + head.iron, 0.75)
        limbic = blob(both, (38, 2, -4), (7, 18, 14)) + blob(both, (25, -14, -20), (8, 14, 8))
        signal += random.uniform(0, 0.25) * head.grey * limbic
        # The corticospinal tract is faintly bright, and so is the lining of the ventricles.
        signal += random.uniform(0, 0.25) * head.white * blob(both, (22, -18, 8), (4, 5, 16))
        lining = np.minimum(3 * blur(head.ventricles, 0.7), 1) * head.solid
        signal += random.uniform(0, 0.45) * lining
    signal += head.scar * scar * (1 - head.iron) + head.fluid * fluid
    return np.asarray(signal + random.uniform(0.3, 1) * head.grain * head.solid, np.float32)


def _acquire(head: Tissues, signal: Array, random: Generator) -> tuple[Image, Array]:
    """The scan, and the brain mask that would be found in it."""
    cavity = head.skull_cavity
    edge = random.uniform(0.3, 0.68) + 0.06 * noise_at(random, head.places, 25)
    # Masks shrink back from a cavity at the surface.
    retreat = max(random.uniform(-0.6, 1.2), 0) * blur(head.lesion * head.fluid, 2.0)
    brain = np.clip(
        0.5 + 3 * (blur(cavity, 1.3) - edge - retreat * (1.3 - blur(cavity, 3.0))), 0, 1
    )
    signal = signal + log_uniform(random, 0.02, 0.3) * (1 - cavity)
    if head.weighting is Contrast.T2:
        space = np.minimum(2.5 * blur(cavity, 0.9), 1) * (1 - cavity)
        signal += random.uniform(0, 2) * space * np.clip(head.places[2] / 40 + 0.6, 0, 1)
    marrow = np.clip(12 * blur(cavity, 3.0), 0, 1) * np.clip(1 - 12 * blur(cavity, 1.2), 0, 1)
    signal += random.uniform(0, 1.2) * marrow
    signal *= np.exp(random.uniform(0, 0.1) * noise_at(random, head.places, 90))

    spacing = np.full(3, VOXEL_MM)
    if random.random() < (0.2 if head.weighting is Contrast.T1 else 0.55):
        spacing[random.choice(3, p=(0.1, 0.15, 0.75))] = random.uniform(3, 6.5)
    grid = head.grid.with_spacing(spacing)
    if random.random() < 0.12:  # the slab misses the top or the bottom of the brain
        low, high = (int(random.uniform(0, 0.22) * grid.shape[2]) for _ in range(2))
        grid = grid.cropped(
            (*(slice(0, n) for n in grid.shape[:2]), slice(low, grid.shape[2] - high))
        )
    profile = 0.29 * np.sqrt((spacing / VOXEL_MM) ** 2 - 1)

    def sliced(volume: Array) -> Array:
        return resample(Image(blur(volume, profile), head.grid.affine), grid).data

    signal, brain = sliced(signal), sliced(brain)
    signal += np.float32(random.uniform(-0.7, 0.4)) * (
        signal - blur(signal, 0.6 * VOXEL_MM / spacing)
    )
    noise = log_uniform(random, 0.004, 0.04) * (1.8 if head.weighting is Contrast.T2 else 1)
    signal = np.abs(signal + noise * smooth_noise(random, grid.shape, random.uniform(0, 0.6)))
    if random.random() < 0.5:  # stripped
        signal *= brain
    return Image(signal.astype(np.float32), grid.affine), brain > 0.5
