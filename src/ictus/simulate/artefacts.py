"""What is bright on DWI, even with a low ADC, and is no infarct. None of it follows an artery."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ictus.core.filters import blur
from ictus.core.image import Array
from ictus.simulate.hosts import VOXEL_MM, Host
from ictus.simulate.texture import blob, folded, log_uniform, noise_at, smooth_noise

_FAT_B0 = 1.1  # over its DWI: fat hardly diffuses
# The inner and outer end of the right bone's back face, and of its upper face, in the atlas.
_PETROUS_FACES = np.array([[(20, -32, -44), (50, -46, -42)], [(32, -16, -36), (60, -34, -28)]])


def with_bright_rims(host: Host, random: Generator) -> Host:
    """Thin bright lines where the brain lies on the skull base, from folded signal."""
    rim = np.clip(4 * host.tissue * (1 - blur(host.brain, 1.5)) - 0.2, 0, 1)
    low = np.clip((5 + 0.2 * np.maximum(host.places[1], 0) - host.places[2]) / 25, 0, 1)
    spots = noise_at(random, folded(host.places), 16) + 0.7 * noise_at(random, host.places, 16)
    gain = 1 + np.float32(random.uniform(0.5, 2.6)) * rim * low * np.clip(spots - 0.5, 0, 1)
    return _piled(host, gain, random.uniform(0.1, 1))


def with_polar_pile_up(host: Host, random: Generator) -> Host:
    """Patches and bands at the frontal or occipital poles, flat across the phase direction."""
    gain = np.ones_like(host.dwi)
    for end in _ends(random):
        depth = _depth_mm(host, end)
        for _ in range(random.integers(1, 4)):
            below = random.uniform(1, 7) if random.random() < 0.55 else random.uniform(6, 16)
            band = np.exp(-0.5 * np.minimum(((depth - below) / random.uniform(1.1, 3.5)) ** 2, 60))
            strength = np.float32(log_uniform(random, 0.35, 1.7 if below < 7 else 0.8))
            gain = np.maximum(gain, 1 + strength * band * _polar_patches(host, end, random))
    # Eddy currents pile the weighted images where the b0 is not piled: then the ADC is low.
    return _piled(host, gain, random.uniform(-0.4, 0.9))


def with_medial_frontal_pile_up(host: Host, random: Generator) -> Host:
    """Above the sinuses: a crest, and a glow on both sides of the midline that fades upwards."""
    foot = np.array([random.normal(0, 2), random.uniform(18, 52), random.uniform(-24, -10)])
    glow = np.minimum(1.4 * blob(host.places, foot, random.uniform((5, 5, 7), (12, 14, 24))), 1)
    glow *= 1 + np.float32(random.uniform(-0.3, 0.3)) * np.tanh(host.places[0] / 4)
    glow *= 1 + np.float32(random.uniform(0, 0.8)) * (host.grey - 0.7)
    glow *= 1 + np.float32(random.uniform(0.05, 0.25)) * noise_at(random, host.places, 9)
    crest = blob(
        host.places, random.normal(foot, (5, 4, 3)), random.uniform((4, 1.5, 2), (14, 4, 6))
    )
    gain = 1 + np.float32(log_uniform(random, 0.25, 1)) * np.maximum(glow, 0)
    gain += np.float32(max(random.uniform(-1, 2.2), 0)) * crest
    return _piled(host, gain, random.uniform(-0.3, 1))


def with_petrous_pile_up(host: Host, random: Generator) -> Host:
    """Along the petrous bones: the front of the cerebellum, and the floor of the temporal lobe."""
    near_surface = np.clip(5 * (1 - blur(host.brain, random.uniform(1.2, 3))), 0, 1)
    gain = np.ones_like(host.dwi)
    for _ in range(random.integers(1, 4)):
        inner, outer = _PETROUS_FACES[int(random.random() < 0.35)]
        middle = inner + random.random() * (outer - inner)
        width, strength = random.uniform(3, 8, 3), log_uniform(random, 0.3, 1.3)
        for side, share in _unequal_sides(random).items():
            patch = blob(host.places, random.normal(middle, 2.5) * (side, 1, 1), width)
            gain = np.maximum(gain, 1 + np.float32(share * strength) * patch * near_surface)
    return _piled(host, gain, random.uniform(-0.2, 1))


def with_displaced_fat(host: Host, random: Generator) -> Host:
    """Scalp fat that escaped suppression: an arc, moved along the phase axis, over any tissue."""
    fat = np.zeros_like(host.dwi)
    for end in _ends(random):
        offset = (_depth_mm(host, end) - random.uniform(2, 18)) / random.uniform(1, 2.4)
        arc = np.exp(-0.5 * np.minimum(offset**2, 60))
        patches = _polar_patches(host, end, random, widest_mm=26)
        fat += np.float32(random.uniform(0.3, 0.9)) * arc * patches
    return replace(host, b0=host.b0 + np.float32(_FAT_B0) * fat, dwi=host.dwi + fat)


def with_bright_plexus(host: Host, random: Generator) -> Host:
    """Cysts of the choroid plexus in the atria: common in the old, and bright on DWI."""
    b0, dwi = host.b0, host.dwi
    room = blur(host.ventricles, 1.0) + 0.02
    size_mm, level, adc = random.uniform(2, 5), random.uniform(1.2, 2.3), random.uniform(0.8, 1.45)
    for side in (-1, 1):
        if random.random() < 0.15:
            continue
        atrium = blob(host.places, random.normal((side * 26, -40, 11), (2, 3, 4)), 7)
        centre = host.places.reshape(3, -1)[:, np.argmax(room * atrium)]
        lump = blob(host.places, centre, 0.85 * size_mm * np.exp(random.normal(0, 0.25, 3)))
        lump *= 1 + 0.2 * smooth_noise(random, lump.shape, 1.0)
        share = np.clip(2.5 * lump - 0.6, 0, 1) * np.clip(1.15 - host.tissue, 0.35, 1)
        share = blur(share, host.blur_voxels)
        own = np.float32(level * random.uniform(0.8, 1.2))
        dwi = dwi + share * (own - dwi)
        b0 = b0 + share * (own * np.float32(np.exp(host.b_value * adc)) - b0)
    return replace(host, b0=b0, dwi=dwi)


def _ends(random: Generator) -> tuple[int, ...]:
    """1 is the front of the head, and -1 the back."""
    return ((1,), (-1,), (1, -1))[random.choice(3, p=(0.4, 0.2, 0.4))]


def _depth_mm(host: Host, end: int) -> Array:
    """How much brain lies between each voxel and that end of the head."""
    brain = blur(host.brain, 1.0)[:, ::-end]
    return (np.cumsum(brain, axis=1) - brain / 2)[:, ::-end] * np.float32(VOXEL_MM)


def _polar_patches(host: Host, end: int, random: Generator, widest_mm: float = 14) -> Array:
    """From 0 to 1, round one pole: on both sides, though seldom equally, or on one."""
    middle = (random.uniform(4, 32), 62 if end > 0 else -98, random.uniform(-18, 36))
    width = (log_uniform(random, 4, widest_mm), 30, log_uniform(random, 3.5, widest_mm))
    patches = sum(
        np.float32(share)
        * np.minimum(1.4 * blob(host.places, random.normal(middle, 3) * (side, 1, 1), width), 1)
        for side, share in _unequal_sides(random).items()
    )
    uneven = 1 + np.float32(random.uniform(0.1, 0.4)) * noise_at(random, host.places, 9)
    return np.clip(patches * uneven, 0, 1.1)


def _unequal_sides(random: Generator) -> dict[int, float]:
    strong = int(random.choice([-1, 1]))
    return {strong: 1.0, -strong: float(np.clip(random.uniform(-0.2, 1.2), 0, 1))}


def _piled(host: Host, gain: Array, power_in_b0: float) -> Host:
    return replace(host, b0=host.b0 * gain ** np.float32(power_in_b0), dwi=host.dwi * gain)
