"""What an old brain has that is no infarct."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ictus.core.filters import blur
from ictus.core.image import Array
from ictus.simulate.chronic.tissues import Tissues
from ictus.simulate.shapes import lumps
from ictus.simulate.texture import blob, folded, log_uniform, noise_at

# From the atrium to the tips of the occipital and the temporal horn, in atlas mm.
_HORNS = np.array([[(30, -46, 8), (22, -82, 3)], [(33, -42, 3), (34, -8, -22)]])


def with_atrophy(head: Tissues, extra: Array, random: Generator) -> Tissues:
    """Sulci widen, unevenly, and more so where `extra` is 1. They keep their ribbon of cortex."""
    uneven = noise_at(random, folded(head.places), 45) + 0.7 * noise_at(random, head.places, 28)
    loss = np.exp(0.35 * uneven) * max(random.uniform(-0.6, 1.9), 0)
    loss = (loss + random.uniform(0, 2) * extra) * (1 - head.lesion)
    sulci = head.fluid * np.clip(1 - 4 * blur(head.ventricles, 1.0), 0, 1)
    kept = np.clip(1 - loss * blur(sulci, 0.7), 0, 1)
    exposed = head.white * np.minimum(0.8 * loss * blur(sulci, 1.1), 0.7)
    white, grey = (head.white - exposed) * kept, (head.grey + exposed) * kept
    return replace(head, white=white, grey=grey, scar=head.scar * kept)


def with_wide_horns(head: Tissues, extra: Array, random: Generator) -> Tissues:
    """The lateral ventricles balloon where `extra` is 1, and their slender horns open."""
    both = folded(head.places[:, ::2, ::2, ::2])
    course = np.zeros(both.shape[1:], np.float32)
    for path in _HORNS:
        root, tip = path + random.normal(0, 2, (2, 3))
        points = np.linspace(root, tip, 6)[: random.integers(2, 7)]
        course = np.maximum.reduce([course, *(blob(both, point, 5.5) for point in points)])
    course = blur(course.repeat(2, 0).repeat(2, 1).repeat(2, 2), 0.8)
    width = max(random.uniform(-0.3, 0.3), 0) + random.uniform(0.1, 0.6) * extra
    width = width * np.clip(1 + 0.35 * noise_at(random, head.places, 35), 0, 1.4)
    swollen = 1.6 * blur(head.ventricles, 2.2) * (np.abs(head.places[0]) > 8)
    opened = np.clip(5 * (np.maximum(course, np.minimum(swollen, 0.95)) + width - 1), 0, 1)
    opened *= np.clip(5 * blur(head.skull_cavity, 3.0) - 4, 0, 1) * (1 - head.lesion)
    kept = 1 - opened
    return replace(
        head,
        white=head.white * kept,
        grey=head.grey * kept,
        scar=head.scar * kept,
        ventricles=np.maximum(head.ventricles, opened),
    )


def with_white_matter_disease(head: Tissues, random: Generator) -> Tissues:
    """Caps and confluent patches, much alike on the two sides."""
    near = blur(head.ventricles, random.uniform(1.5, 4.5))
    deep = blur(head.white, 1.8) ** 2 * np.clip(head.places[2] / 10 + 0.7, 0, 1)
    horns = folded(head.places)
    horns = blob(horns, (20, 30, 8), 11) + blob(horns, (30, -54, 20), 14)
    load = random.uniform(0.5, 1.6) * near / (near.max() + 1e-3) + deep + 0.4 * horns
    load += 0.2 * noise_at(random, folded(head.places), 14) + 0.16 * noise_at(
        random, head.places, 8
    )
    patches = np.clip(random.uniform(2, 5) * (load - random.uniform(0.75, 1.5)), 0, 1)
    patches *= np.clip(np.abs(head.places[0]) / 6 - 1, 0, 1) * (head.places[2] > -15)
    return _scarred(head, patches * random.uniform(0.4, 1), random.uniform(0, 0.08))


def with_white_spots(head: Tissues, random: Generator) -> Tissues:
    """Of small-vessel disease or multiple sclerosis: unpaired, and never hollow."""
    chance = (head.white > 0.8) * (0.02 + blur(head.ventricles, 4.0))
    centres = chosen_voxels(chance, int(log_uniform(random, 2, 50)), random)
    spots = lumps(head.grid, centres, random, (1.3, random.uniform(2.5, 9)))
    return _scarred(head, blur(spots, 0.5), max(random.uniform(-0.15, 0.3), 0))


def with_perivascular_spaces(head: Tissues, random: Generator) -> Tissues:
    """Dots of fluid: largest below the putamen, and fine ones in the nuclei and under the cortex."""
    both = folded(head.places)
    low = chosen_voxels(blob(both, (24, 0, -11), (4, 4, 2)), int(random.integers(1, 5)), random)
    chance = blob(both, (25, -2, 2), (5, 11, 8)) + 0.1 * blob(both, (25, -25, 45), (12, 30, 10))
    fine = chosen_voxels(chance * (head.solid > 0.9), int(log_uniform(random, 3, 70)), random)
    # The tip of an occipital horn is often cut off from its ventricle.
    tips = chosen_voxels(blob(both, (24, -76, 4), (3, 6, 3)), int(random.integers(3)), random)
    dots = lumps(head.grid, np.vstack([low, tips]), random, (1.2, 3.2)) + lumps(
        head.grid, fine, random, (0.5, 1.4)
    )
    kept = 1 - np.minimum(dots, 1)
    return replace(head, white=head.white * kept, grey=head.grey * kept)


def chosen_voxels(chance: Array, count: int, random: Generator) -> Array:
    voxels = np.argwhere(chance > 1e-3 * chance.max())
    weights = chance[*voxels.T].astype(float)
    return voxels[random.choice(len(voxels), count, p=weights / weights.sum())]


def _scarred(head: Tissues, share: Array, hollow: float) -> Tissues:
    changed = np.float32(share) * head.white * (1 - head.lesion)
    return replace(head, white=head.white - changed, scar=head.scar + (1 - hollow) * changed)
