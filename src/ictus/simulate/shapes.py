"""Where simulated infarcts lie: real outlines, and small embolic foci."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from ictus.core.filters import blur
from ictus.core.image import Array, Image
from ictus.core.resample import sample
from ictus.simulate.hosts import VOXEL_MM, Host
from ictus.simulate.texture import blob, folded, log_uniform, smooth_noise


def real_outline(host: Host, shapes: Sequence[Image], random: Generator) -> Array:
    """One of `shapes` (masks in atlas space), on either side, resized and made ragged."""
    shape = shapes[int(random.integers(len(shapes)))]
    centre = shape.grid.centre.astype(np.float32)[:, None, None, None]
    places = host.places.copy()
    places[0] *= random.choice([-1, 1])
    shrink = 1.0 if random.random() < 0.6 else random.uniform(1, 2)
    shift = random.normal(0, 2, (3, 1, 1, 1)).astype(np.float32)
    outline = blur(sample(shape, (places - centre + shift) * shrink + centre), 0.5)
    rough = smooth_noise(random, outline.shape, random.uniform(0.7, 1.5))
    edge = np.float32(random.uniform(0, 0.2)) * rough * (outline > 0.05)
    outline = np.clip(0.5 + 1.8 * (outline - 0.5 + edge), 0, 1)
    style = random.random()
    if style < 0.3:  # scattered: only patches of the territory died
        patches = smooth_noise(random, outline.shape, random.uniform(1.0, 2.5))
        outline *= np.clip(0.5 + 2 * (patches + 1.2 * host.grey - random.uniform(-0.3, 1.2)), 0, 1)
    elif style < 0.42:  # a cortical ribbon
        outline *= np.clip(2.2 * host.grey - 0.5 + 0.2 * rough, 0, 1)
    return outline


def embolic_foci(host: Host, count: int, random: Generator, largest_mm: float = 7.0) -> Array:
    """Irregular foci, most of them gathered in one territory."""
    candidates = np.argwhere((host.tissue[::2, ::2, ::2] > 0.7) & (host.brain[::2, ::2, ::2] > 0.9))
    candidates *= 2
    places = host.places[:, *candidates.T]
    spread = log_uniform(random, 12, 60)
    chance = blob(places, places[:, random.integers(len(candidates))], spread) + 0.01
    if random.random() < 0.3:  # small-vessel strokes: deep nuclei, capsule and brainstem
        both = folded(places)
        chance = blob(both, (20, -10, 12), (8, 14, 12)) + 2 * blob(both, (4, -28, -32), (6, 7, 12))
    chosen = random.choice(len(candidates), count, p=chance / chance.sum(dtype=float))
    foci = np.zeros(host.grid.shape, np.float32)
    for centre in candidates[chosen] + random.uniform(-1, 1, (count, 3)):
        radius = log_uniform(random, 1.7, largest_mm) / VOXEL_MM
        reach = 2 * radius + 2
        box = tuple(
            slice(max(int(c - reach), 0), min(int(c + reach) + 1, n))
            for c, n in zip(centre, foci.shape, strict=True)
        )
        offsets = np.moveaxis(np.mgrid[box], 0, -1) - centre
        axes = Rotation.from_quat(random.normal(size=4)).as_matrix() * np.exp(
            random.normal(0, 0.28, 3)
        )
        distance = np.linalg.norm(offsets @ axes, axis=-1)
        distance *= 1 + 0.15 * np.clip(
            smooth_noise(random, distance.shape, 0.5 + radius / 3), -3, 3
        )
        foci[box] = np.maximum(foci[box], np.clip(0.5 + radius - distance, 0, 1))
    return foci
