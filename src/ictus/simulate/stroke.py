"""A stroke patient's DWI and ADC, as varied as the clinic's, with the true lesion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ictus.core.filters import blur
from ictus.core.image import Array, Grid, Image
from ictus.core.morphology import components_touching
from ictus.core.resample import resample
from ictus.register.linear import pose
from ictus.simulate import artefacts, disease
from ictus.simulate.hosts import VOXEL_MM, Host, misplaced
from ictus.simulate.shapes import embolic_foci, lacunar_foci, real_outline
from ictus.simulate.texture import log_uniform, noise_at, smooth_noise

# Experts stop at a brightness over normal tissue nearby, whatever the lesion's peak.
_OUTLINED_FROM = (1.2, 1.3)
_NOTICED_FROM = 1.38
_LEAST_ADDED = 0.13  # of normal tissue's signal: cortex that is bright anyway is left out


@dataclass(frozen=True, eq=False)
class SimulatedStroke:
    """`adc` is in um^2/ms. `brain` and `to_atlas` err about as much as the real steps do."""

    dwi: Image
    adc: Image
    lesion: Array
    brain: Array
    to_atlas: Array


def simulate_stroke(
    host: Host, shapes: Sequence[Image], random: Generator, *, strokes: int = 1
) -> SimulatedStroke:
    """`strokes` is the number of independent events, each with its own age and outline."""
    host = _by_chance(
        host, random, (0.6, disease.with_white_matter_disease), (0.3, disease.with_lacunes)
    )
    if random.random() < 0.25:
        host = disease.with_old_infarct(host, real_outline(host, shapes, random), random)
    normal = (host.tissue > 0.7) & (host.lesion < 0.1)
    nearby = (blur(host.dwi * normal, 3.0) + 0.01) / (blur(normal, 3.0) + 0.01)
    for _ in range(strokes):
        host = disease.with_acute_stroke(host, _infarct(host, shapes, random), random)
    host = _by_chance(
        host,
        random,
        (0.5, artefacts.with_bright_plexus),
        (0.55, artefacts.with_bright_rims),
        (0.55, artefacts.with_polar_pile_up),
        (0.4, artefacts.with_medial_frontal_pile_up),
        (0.45, artefacts.with_petrous_pile_up),
        (0.3, artefacts.with_displaced_fat),
    )
    return _acquire(host, nearby, random)


def _by_chance(
    host: Host, random: Generator, *changes: tuple[float, Callable[[Host, Generator], Host]]
) -> Host:
    for chance, change in changes:
        if random.random() < chance:
            host = change(host, random)
    return host


def _infarct(host: Host, shapes: Sequence[Image], random: Generator) -> Array:
    kind = random.random()
    if kind < 0.12:
        return lacunar_foci(host, 1, random, 8)
    outline = real_outline(host, shapes, random) if kind < 0.7 else np.zeros_like(host.dwi)
    if kind < 0.25:
        return outline
    return np.maximum(outline, embolic_foci(host, int(log_uniform(random, 1, 36)), random, outline))


def _acquire(host: Host, nearby: Array, random: Generator) -> SimulatedStroke:
    """`nearby` is the DWI of normal tissue round each place."""
    thickness = VOXEL_MM if random.random() < 0.62 else random.uniform(2.5, 6.5)
    grid = host.grid.with_spacing((VOXEL_MM, VOXEL_MM, thickness))
    if random.random() < 0.2:  # the slab misses the top or the bottom of the brain
        low, high = (int(random.uniform(0, 0.25) * grid.shape[2]) for _ in range(2))
        grid = grid.cropped(
            (*(slice(0, n) for n in grid.shape[:2]), slice(low, grid.shape[2] - high))
        )
    profile = 0.29 * np.sqrt((thickness / VOXEL_MM) ** 2 - 1)
    in_plane = 0.0 if random.random() < 0.6 else random.uniform(0.3, 0.7)
    ringing = np.float32(random.uniform(0, 0.9))

    def sliced(volume: Array, softness: float = 0.0) -> Array:
        return resample(
            Image(blur(volume, (softness, softness, profile)), host.grid.affine), grid
        ).data

    shading = random.uniform(0, 0.12) * noise_at(random, host.places, 90)
    shading += random.uniform(-0.15, 0.5) * (1 - blur(host.brain, 8.0))
    if random.random() < 0.12:  # a surface coil whose fading the scanner left as it was
        shading *= 2.5
    shading = np.exp(shading)
    sigma = log_uniform(random, 0.02, 0.11) * (VOXEL_MM / thickness) ** 0.3
    # Parallel imaging is noisiest in the middle of the head.
    noise_map = sigma * (1 + random.uniform(0, 0.7) * (sliced(blur(host.brain, 8.0)) - 0.6))
    grain = (*[random.uniform(0, 0.6)] * 2, 0)
    stripes = np.exp(random.normal(0, random.uniform(0, 0.03), grid.shape[2]))
    signals, clean = [], []
    for volume, averaging in ((host.b0, random.uniform(1, 2)), (host.dwi, 1.0)):
        signal = sliced(volume * shading, in_plane) * stripes
        signal += ringing * (signal - blur(signal, (0.6, 0.6, 0)))
        clean.append(signal)
        noise = averaging * noise_map
        signal = signal + noise * smooth_noise(random, grid.shape, grain)
        signals.append(np.hypot(signal, random.uniform(0.5, 2) * noise).astype(np.float32))
    b0, dwi = signals
    if random.random() < 0.3:  # eddy currents and motion leave b0 and DWI slightly apart
        b0 = resample(Image(b0, grid.affine), _shifted(grid, random.normal(0, (0.2, 0.5, 0)))).data
    adc = np.clip(np.log(np.maximum(b0, 1e-3) / dwi) / host.b_value, 0, 4).astype(np.float32)

    edge = random.uniform(0.3, 0.8) + 0.06 * noise_at(random, host.places, 25)
    brain = sliced(blur(host.brain, 1.0) > edge) > 0.5
    to_atlas = misplaced(host.to_atlas, random)
    level = np.maximum(sliced(nearby * shading), 1e-3)
    # The eye sees through part of the noise.
    seen = (clean[1] + dwi) / (2 * level)
    added = sliced(host.added * shading, in_plane) / level
    lesion = _outlined(seen, added, sliced(host.lesion) > 0.5, sigma, random) & brain
    return SimulatedStroke(
        Image(dwi, grid.affine), Image(adc, grid.affine), lesion, brain, to_atlas
    )


def _outlined(seen: Array, added: Array, solid: Array, noise: float, random: Generator) -> Array:
    """As an expert would: the foci that stand out, each as far as it is bright."""
    bright = (seen > random.uniform(*_OUTLINED_FROM)) & (added > _LEAST_ADDED)
    noticed = (seen > _NOTICED_FROM) & (added > max(2 * _LEAST_ADDED, 3.5 * noise))
    return components_touching(bright | solid, noticed | solid)


def _shifted(grid: Grid, shift_mm: Array) -> Grid:
    return Grid(grid.shape, pose(np.eye(3), np.zeros(3), shift_mm) @ grid.affine)
