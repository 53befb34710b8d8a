"""Healthy diffusion scans, real or painted, posed at random and ready to receive a stroke."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from ictus.anatomy.brain import Brain
from ictus.core.filters import blur
from ictus.core.image import Array, Grid, Image
from ictus.core.resample import sample
from ictus.register.linear import pose
from ictus.simulate.heads import Head
from ictus.simulate.texture import blob, folded, log_uniform, noise_at, smooth_noise

VOXEL_MM = 2.0
FREE_WATER_ADC = 3.0
_CENTRE = np.array([0.0, -18, 8])
# Where air meets bone, in atlas mm: above the petrous bones, and the frontal and sphenoid sinuses.
_AIR = ((52, -22, -36), (38, -42, -44), (6, 38, -28), (8, 62, -14), (26, 12, -44), (0, -8, -34))


@dataclass(frozen=True, eq=False)
class Host:
    """Normal tissue has a DWI near 1. `b_value` is in ms/um^2; `places` are atlas positions.

    `lesion` is outlined however bright it is: a real mask, or the solid middle of a large infarct.
    `added` is the DWI signal that simulated infarcts have brought.
    """

    grid: Grid
    b0: Array
    dwi: Array
    b_value: float
    tissue: Array
    grey: Array
    ventricles: Array
    brain: Array
    places: Array
    to_atlas: Array
    lesion: Array
    blur_voxels: float
    added: Array | float = 0.0


@dataclass(frozen=True, eq=False)
class RealScan:
    """A real DWI's `Brain`, its b0 on the same grid, and any lesion that it already has."""

    brain: Brain
    b0: Image
    b_value: float
    lesion: Array


def paint_host(head: Head, random: Generator) -> Host:
    grid, to_atlas, places = posed(random)
    old = random.random() < 0.7
    thinned = head.ventricles.data[::3, ::3, ::3]
    swelling = Image(blur(thinned, 2.2), head.ventricles.affine @ np.diag([3, 3, 3, 1]))
    # Sampling nearer to the ventricles makes them larger.
    slopes = np.gradient(swelling.data / swelling.data.max())
    growth = random.uniform(0, 36) if old else 0
    source = places + growth * np.stack([sample(swelling.with_data(s), places) for s in slopes])
    grey, white, cavity, ventricles, nuclei, iron, cerebellum = (
        sample(image, source) for image in vars(head).values()
    )
    if old:
        loss = np.exp(0.4 * noise_at(random, places, 50)) * random.uniform(0, 2)
        open_space = np.clip(cavity - grey - white, 0, 1) * (1 - ventricles)
        kept = np.clip(1 - loss * blur(open_space, 0.7), 0, 1)
        grey, white = grey * kept, white * kept
    tissue = np.minimum(grey + white, 1)
    csf = np.clip(cavity - tissue, 0, 1)

    both = folded(places)

    def variation(amount: float, scale_mm: float) -> Array:
        shared = noise_at(random, both, scale_mm) + 0.5 * noise_at(random, places, scale_mm)
        return np.exp(np.float32(random.uniform(0.2, 1) * amount) * shared)

    limbic = blob(both, (38, 2, -2), (7, 18, 14)) + blob(both, (4, 25, 22), (7, 25, 22))
    limbic += blob(both, (25, -14, -20), (8, 14, 8))
    grey_t2 = random.uniform(1.15, 1.7) * variation(0.09, 22)
    grey_t2 *= np.exp(np.float32(random.uniform(0, 0.08)) * smooth_noise(random, grey.shape, 1.1))
    grey_t2 *= 1 + random.uniform(0, 0.3) * limbic + random.uniform(-0.1, 0.25) * cerebellum
    grey_t2 *= (1 - random.uniform(0.1, 0.25) * nuclei) * (1 - random.uniform(0, 0.5) * iron)
    grey_adc = random.uniform(0.76, 0.9) - 0.1 * np.maximum(nuclei, cerebellum)
    # Tight bundles stay bright in a trace of few directions, and have a low ADC.
    bundles = blob(both, (22, -18, 10), (4, 7, 22)) + blob(both, (4, -38, 14), (14, 5, 5))
    bundles += blob(both, (0, -24, -16), (4, 4, 4)) + blob(both, (30, -22, 32), (6, 18, 6))
    white_t2 = variation(0.06, 12) * (1 + random.uniform(0, 0.2) * bundles)
    white_adc = (
        random.uniform(0.68, 0.8) * variation(0.07, 8) * (1 - random.uniform(0, 0.2) * bundles)
    )

    b_value = 1.0 if random.random() < 0.7 else log_uniform(random, 0.7, 3.0)
    scalp = np.clip(4 * blur(cavity, 3.0), 0, 1) * np.clip(1 - 8 * blur(cavity, 1.2), 0, 1)
    parts = (
        (grey * grey_t2, grey_adc),
        (white * white_t2, white_adc),
        (csf * random.uniform(2.2, 4.8), FREE_WATER_ADC * random.uniform(0.85, 1.1)),
        (scalp * random.uniform(0, 0.7), 0.6),
    )
    gain = np.float32(np.exp(0.75 * b_value) / 1.15)
    b0 = np.asarray(gain * sum(signal for signal, _ in parts))
    decayed = (signal * np.exp(np.float32(-b_value) * np.float32(adc)) for signal, adc in parts)
    dwi = np.asarray(gain * sum(decayed))
    host = Host(
        grid, b0, dwi, b_value, tissue, grey, ventricles, cavity, places, to_atlas,
        np.zeros(grid.shape, np.float32), 0.0,
    )  # fmt: skip
    return _distorted(host, random, 1.0)


def pose_real_host(scan: RealScan, random: Generator) -> Host:
    grid, to_atlas, places = posed(random)
    brain = scan.brain
    linear = np.linalg.inv(brain.to_atlas.matrix).astype(np.float32)
    if random.random() < 0.5:
        linear = linear @ brain.atlas.reflection.astype(np.float32)
    source = np.tensordot(linear[:3, :3], places, 1) + linear[:3, 3, None, None, None]
    level = brain.bias * np.median(brain.corrected.data[brain.mask])
    b0, dwi, mask, lesion, grey = (
        sample(brain.scan.with_data(volume), source)
        for volume in (
            scan.b0.data / level, brain.scan.data / level, brain.mask, scan.lesion, brain.prior(1)
        )
    )  # fmt: skip
    # Split the signal into tissue and free water, so that it can be shown at another b-value.
    adc = np.log(np.maximum(b0, 1e-3) / np.maximum(dwi, 1e-3)) / scan.b_value
    typical = float(np.median(adc[mask > 0.9]))
    tissue = np.clip((2.2 * typical - adc) / typical, 0, 1) * np.clip(2.5 * dwi - 0.6, 0, 1) * mask
    b_value = scan.b_value
    if b_value > 1.1 and random.random() < 0.7:
        b_value = 1.0
        fluid = np.maximum(adc - 1.2 * typical, 0)
        adc = adc * 0.8 / typical + 0.8 * fluid
        dwi = b0 * np.exp(-np.maximum(adc, 0.3))
        gain = 1 / np.median(dwi[mask > 0.9])
        b0, dwi = b0 * gain, dwi * gain
    sharpening = np.float32(random.uniform(0, 1.2))
    b0, dwi = (np.maximum(v + sharpening * (v - blur(v, 0.8)), 0) for v in (b0, dwi))
    ventricles = (1 - tissue) * (blob(places, (0, -15, 15), (22, 38, 14)) > 0.5)
    softness = 0.5 if brain.scan.grid.spacing.min() > 2.5 else 0.0
    host = Host(
        grid, b0, dwi, b_value, tissue, grey * tissue, ventricles, mask, places, to_atlas, lesion,
        softness,
    )  # fmt: skip
    return _distorted(host, random, 0.5) if random.random() < 0.4 else host


def posed(random: Generator) -> tuple[Grid, Array, Array]:
    """A scanner grid, the affine from it to the atlas, and each voxel's warped atlas position."""
    grid = Grid((80, 96, 80), np.diag([VOXEL_MM] * 3 + [1]))
    grid.affine[:3, 3] = -grid.centre
    turn = Rotation.from_rotvec(random.normal(0, (11, 4, 5)), degrees=True).as_matrix()
    size = random.uniform(1.02, 1.2) * np.exp(random.normal(0, 0.03, 3))
    to_atlas = pose(size[:, None] * turn, random.uniform(-1, 1, 3), _CENTRE)
    places = grid.coordinates(to_atlas)
    places += np.stack([random.uniform(0.7, 2) * noise_at(random, places, 32) for _ in range(3)])
    return grid, to_atlas, places


def misplaced(to_atlas: Array, random: Generator) -> Array:
    """With as much error as the real fit of the template has."""
    error = pose(
        Rotation.from_rotvec(random.normal(0, (2.5, 1, 1)), degrees=True).as_matrix()
        * np.exp(random.normal(0, 0.02, 3)),
        np.zeros(3),
        random.normal(0, (0.6, 1.5, 1.5)),
    )
    return error @ to_atlas


def _distorted(host: Host, random: Generator, strength: float) -> Host:
    """Echo-planar distortion, mostly along y: signal piles up on one side of air, and thins on the other."""
    small = host.places[:, ::2, ::2, ::2]
    amount = strength * random.choice([-1, 1]) * log_uniform(random, 1.2, 7)
    coarse = sum(
        blob(
            small, np.multiply(air, (side, 1, 1)) + random.normal(0, 3, 3), random.uniform(6, 12, 3)
        )
        * np.float32(amount * random.uniform(0.3, 1.2))
        for air in _AIR
        for side in (-1, 1)
    )
    voxels = np.indices(host.grid.shape, np.float32)
    shift = blur(sample(Image(np.asarray(coarse), np.diag([2.0, 2, 2, 1])), voxels), 0.8)
    # Each source voxel lands at its shift: where that crowds, signal adds up.
    axis = int(random.random() < 0.85)
    crowding = 1 / np.clip(1 + np.gradient(shift, axis=axis), 0.3, 3)
    voxels[axis] -= shift

    def moved(volume: Array) -> Array:
        return sample(Image(volume, np.eye(4)), voxels)

    masks: dict[str, Any] = {
        name: moved(getattr(host, name)) for name in ("tissue", "grey", "brain", "lesion")
    }
    return replace(host, b0=moved(host.b0 * crowding), dwi=moved(host.dwi * crowding), **masks)
