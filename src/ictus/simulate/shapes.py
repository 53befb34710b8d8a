"""Where simulated infarcts lie: real outlines, and small embolic foci."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from ictus.core.filters import blur
from ictus.core.image import Array, Grid, Image
from ictus.core.resample import sample
from ictus.simulate.hosts import VOXEL_MM, Host
from ictus.simulate.texture import blob, folded, log_uniform, smooth_noise


def drawn_shape(places: Array, shapes: Sequence[Image], random: Generator) -> Array:
    """One of `shapes` (masks in atlas space), on either side, moved a little and perhaps shrunk."""
    shape = shapes[int(random.integers(len(shapes)))]
    centre = shape.grid.centre.astype(np.float32)[:, None, None, None]
    places = places.copy()
    places[0] *= random.choice([-1, 1])
    shrink = 1.0 if random.random() < 0.6 else random.uniform(1, 2)
    shift = random.normal(0, 2, (3, 1, 1, 1)).astype(np.float32)
    return sample(shape, (places - centre + shift) * shrink + centre)


def real_outline(host: Host, shapes: Sequence[Image], random: Generator) -> Array:
    """One of `shapes`, made ragged."""
    outline = blur(drawn_shape(host.places, shapes, random), 0.5)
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


def embolic_foci(host: Host, count: int, random: Generator, parent: Array) -> Array:
    """Foci and specks from one artery: that of `parent`, or of a new focus if it is empty."""
    voxels, places = _tissue_voxels(host)
    within = parent[*voxels.T] > 0.5
    first = np.zeros_like(parent)
    if within.any():
        sources = places[:, random.choice(np.flatnonzero(within), 4)]
    else:
        chosen = random.integers(len(voxels), size=1)
        sources, first = places[:, chosen], lumps(host.grid, voxels[chosen], random, (2, 9))
    spread = log_uniform(random, 10, 40)
    near = sum(blob(places, source, spread) for source in sources.T) / sources.shape[1]
    # The heart sends its emboli into every artery.
    astray = 0.15 if random.random() < 0.15 else 0.001
    chance = (near + 0.02) * (_artery(places) == _artery(sources)[0]) + astray
    chance *= 0.6 + host.grey[*voxels.T]
    centres = voxels[random.choice(len(voxels), count, p=chance / chance.sum(dtype=float))]
    specks = random.random(count) < 0.65
    foci = lumps(host.grid, centres[specks], random, (1.2, 2.3))
    return np.maximum.reduce([first, foci, lumps(host.grid, centres[~specks], random, (2, 6))])


def lacunar_foci(host: Host, count: int, random: Generator, largest_mm: float) -> Array:
    """Small-vessel strokes: deep nuclei, capsule, corona radiata and brainstem."""
    voxels, places = _tissue_voxels(host)
    both = folded(places)
    chance = blob(both, (20, -12, 14), (8, 15, 14)) + 2 * blob(both, (4, -28, -32), (6, 7, 14))
    chosen = random.choice(len(voxels), count, p=chance / chance.sum(dtype=float))
    return lumps(host.grid, voxels[chosen], random, (2, largest_mm))


def _tissue_voxels(host: Host) -> tuple[Array, Array]:
    voxels = 2 * np.argwhere(((host.tissue > 0.7) & (host.brain > 0.9))[::2, ::2, ::2])
    return voxels, host.places[:, *voxels.T]


def _artery(places: Array) -> Array:
    """Roughly, what feeds each place: the left carotid (-1), the basilar (0) or the right (1)."""
    x, y, z = places
    medial = np.abs(x) < 32
    behind = ((y < -12) & (z < -22)) | (medial & (y < -12) & (z < 10)) | (y + 0.8 * np.abs(x) < -58)
    return np.where(behind & (z < 38), 0, np.sign(x))


def lumps(grid: Grid, centres: Array, random: Generator, radii_mm: tuple[float, float]) -> Array:
    """Irregular lumps round these voxels, not all equally severe."""
    foci = np.zeros(grid.shape, np.float32)
    for centre in centres + random.uniform(-1, 1, centres.shape):
        radius = log_uniform(random, *radii_mm) / VOXEL_MM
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
        severity = min(random.uniform(0.4, 1.1) + 0.1 * radius, 1)
        foci[box] = np.maximum(foci[box], severity * np.clip(0.5 + radius - distance, 0, 1))
    return foci
