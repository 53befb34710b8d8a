"""A stroke patient's DWI and ADC, as varied as the clinic's, with the true lesion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from ictus.core.filters import blur
from ictus.core.image import Array, Grid, Image
from ictus.core.resample import resample
from ictus.register.linear import pose
from ictus.simulate import disease
from ictus.simulate.hosts import VOXEL_MM, Host
from ictus.simulate.shapes import embolic_foci, real_outline
from ictus.simulate.texture import log_uniform, noise_at, smooth_noise

# People outline a little beyond half of the lesion's brightness.
_OUTLINED_FROM = 0.42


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
    mimics = (
        (0.55, disease.with_white_matter_disease),
        (0.3, disease.with_lacunes),
        (0.35, disease.with_plexus_cysts),
        (0.5, disease.with_bright_rims),
    )
    for chance, add in mimics:
        if random.random() < chance:
            host = add(host, random)
    if random.random() < 0.25:
        host = disease.with_old_infarct(host, real_outline(host, shapes, random), random)
    for _ in range(strokes):
        kind = random.random()
        outline = real_outline(host, shapes, random) if kind < 0.7 else np.zeros_like(host.dwi)
        if kind > 0.35:
            foci = embolic_foci(host, int(log_uniform(random, 1, 14)), random)
            outline = np.maximum(outline, foci)
        host = disease.with_acute_stroke(host, outline, random)
    return _acquire(host, random)


def _acquire(host: Host, random: Generator) -> SimulatedStroke:
    thickness = VOXEL_MM if random.random() < 0.55 else random.uniform(2.5, 6.5)
    grid = host.grid.with_spacing((VOXEL_MM, VOXEL_MM, thickness))
    if random.random() < 0.2:  # the slab misses the top or the bottom of the brain
        low, high = (int(random.uniform(0, 0.25) * grid.shape[2]) for _ in range(2))
        grid = grid.cropped(
            (*(slice(0, n) for n in grid.shape[:2]), slice(low, grid.shape[2] - high))
        )
    profile = 0.29 * np.sqrt((thickness / VOXEL_MM) ** 2 - 1)
    in_plane = 0.0 if random.random() < 0.6 else random.uniform(0.3, 0.7)
    ringing = np.float32(random.uniform(0, 0.6))

    def sliced(volume: Array, softness: float = 0.0) -> Array:
        return resample(
            Image(blur(volume, (softness, softness, profile)), host.grid.affine), grid
        ).data

    shading = random.uniform(0, 0.12) * noise_at(random, host.places, 90)
    shading += random.uniform(-0.15, 0.5) * (1 - blur(host.brain, 8.0))
    shading = np.exp(shading)
    sigma = log_uniform(random, 0.015, 0.11) * (VOXEL_MM / thickness) ** 0.3
    # Parallel imaging is noisiest in the middle of the head.
    noise_map = sigma * (1 + random.uniform(0, 0.7) * (sliced(blur(host.brain, 8.0)) - 0.6))
    grain = (*[random.uniform(0, 0.6)] * 2, 0)
    stripes = np.exp(random.normal(0, random.uniform(0, 0.03), grid.shape[2]))
    signals = []
    for volume, averaging in ((host.b0, random.uniform(1, 2)), (host.dwi, 1.0)):
        signal = sliced(volume * shading, in_plane) * stripes
        signal += ringing * (signal - blur(signal, (0.6, 0.6, 0)))
        noise = averaging * noise_map
        signal = signal + noise * smooth_noise(random, grid.shape, grain)
        signals.append(np.hypot(signal, random.uniform(0.5, 2) * noise).astype(np.float32))
    b0, dwi = signals
    if random.random() < 0.3:  # eddy currents and motion leave b0 and DWI slightly apart
        b0 = resample(Image(b0, grid.affine), _shifted(grid, random.normal(0, (0.2, 0.5, 0)))).data
    adc = np.clip(np.log(np.maximum(b0, 1e-3) / dwi) / host.b_value, 0, 4).astype(np.float32)

    edge = random.uniform(0.3, 0.8) + 0.06 * noise_at(random, host.places, 25)
    brain = sliced(blur(host.brain, 1.0) > edge) > 0.5
    error = pose(
        Rotation.from_rotvec(random.normal(0, (2.5, 1, 1)), degrees=True).as_matrix()
        * np.exp(random.normal(0, 0.02, 3)),
        np.zeros(3),
        random.normal(0, (0.6, 1.5, 1.5)),
    )
    lesion = (sliced(host.lesion) > _OUTLINED_FROM) & brain
    return SimulatedStroke(
        Image(dwi, grid.affine), Image(adc, grid.affine), lesion, brain, error @ host.to_atlas
    )


def _shifted(grid: Grid, shift_mm: Array) -> Grid:
    return Grid(grid.shape, pose(np.eye(3), np.zeros(3), shift_mm) @ grid.affine)
