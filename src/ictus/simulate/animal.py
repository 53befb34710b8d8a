"""One animal's session under a surface coil, from any atlas, after the protocol of Pereira 2019."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from ictus.core.atlas import T2_LEVELS, Atlas
from ictus.core.image import Array, Grid, Image, apply_matrix
from ictus.core.resample import majority, sample
from ictus.core.series import Gradients, Series, spread_directions
from ictus.core.streamlines import flat_voxels, values_at
from ictus.register.linear import pose
from ictus.simulate.diffusion import rician, shell_scheme
from ictus.simulate.rat import fibre_directions
from ictus.simulate.texture import blob, folded, smooth_noise

AXON_SHARE = 0.45
_DA, _DE_PAR, _DE_PERP, _KAPPA = 2.4, 1.5, 0.6, 9.0
_SUBSLICES = 5
_FADE_MM = 7.0


@dataclass(frozen=True)
class Protocol:
    """Coronal slices. `snr` is that of grey matter in one b0, in the middle of the brain."""

    shape: tuple[int, int, int] = (128, 64, 9)
    voxel_mm: tuple[float, float, float] = (0.18, 0.27, 1.0)
    t2_voxel_mm: tuple[float, float, float] = (0.15, 0.15, 0.5)
    repetitions: int = 4
    snr: float = 12.0


@dataclass(frozen=True, eq=False)
class AnimalSession:
    """`labels` are the truth on the diffusion grid, without distortion."""

    t2: Image
    series: Series
    reversed_b0: Image
    labels: Image


@dataclass(frozen=True, eq=False)
class Species:
    """What all animals of an atlas share."""

    atlas: Atlas

    @cached_property
    def fibres(self) -> Array:
        return fibre_directions(self.atlas).reshape(-1, 3)

    @cached_property
    def outside_mm(self) -> Image:
        """The distance from the brain."""
        mask = self.atlas.mask
        grid = mask.grid.padded(30)
        distance = ndimage.distance_transform_edt(
            np.pad(~mask.data, 30, constant_values=True), grid.spacing
        )
        return Image(distance.astype(np.float32), grid.affine)

    @cached_property
    def swelling(self) -> Array:
        """The velocity whose divergence is one in the ventricles, and zero elsewhere."""
        fluid = self.atlas.priors[0]
        waves = np.meshgrid(
            *(
                2 * np.pi * fft.fftfreq(n, s)
                for n, s in zip(fluid.grid.shape, fluid.grid.spacing, strict=True)
            ),
            indexing="ij",
        )
        potential = fft.fftn(fluid.data) / (sum(wave**2 for wave in waves) + 1e-9)
        return np.stack([fft.ifftn(-1j * wave * potential).real for wave in waves]).astype(
            np.float32
        )

    def to_atlas(self, ventricles: float, build: Generator) -> Callable[[Array], Array]:
        """From an animal of its own `build` and with ventricles so many times as large."""
        template = self.atlas.template
        bumps = [
            smooth_noise(build, template.grid.shape, 1.8 / template.grid.spacing) for _ in range(3)
        ]
        size = np.diag(build.uniform(0.96, 1.04, 3))
        centre = template.grid.to_world(np.argwhere(self.atlas.mask.data).mean(axis=0))

        def flowed(points: Array, rate: float) -> Array:
            for _ in range(4):
                points = points - rate / 4 * np.stack(
                    [sample(template.with_data(part), points) for part in self.swelling]
                )
            return points

        places = template.grid.coordinates()[:, self.outside_mm.data[30:-30, 30:-30, 30:-30] == 0]
        fluid, rate = self.atlas.priors[0], np.log(ventricles)
        for _ in range(3 * (ventricles != 1)):  # thin ventricles are partial volume, and swell less
            rate *= np.log(ventricles) / np.log(
                sample(fluid, flowed(places, rate)).sum() / fluid.data.sum()
            )

        def carried(points: Array) -> Array:
            points = (size @ points + centre[:, None]).astype(np.float32)
            points += 0.15 * np.stack([sample(template.with_data(bump), points) for bump in bumps])
            return flowed(points, rate)

        return carried


def simulate_session(
    species: Species,
    to_atlas: Callable[[Array], Array],
    random: Generator,
    *,
    protocol: Protocol = Protocol(),
    axon_shares: Mapping[str, float] | None = None,
) -> AnimalSession:
    """`axon_shares` give named white regions another share of axons than the usual."""
    atlas = species.atlas
    turn = Rotation.from_rotvec(random.normal(0, 2, 3), degrees=True).as_matrix()
    lying = pose(turn, random.normal(0, 0.3, 3), np.zeros(3))

    def scene(grid: Grid, distortion: float, subslices: int) -> tuple[Array, Array, Array]:
        """Atlas points, and the b0 signal of CSF, grey, white and muscle, for thinner slices."""
        points = grid.subdivided(2, subslices).coordinates().reshape(3, -1)
        ears = distortion * blob(folded(points), (5, -2, -4), 3.0)
        crowding = 1 - ears * (points[2] + 4) / 3.0**2
        points[2] += ears
        coil = crowding * np.exp(points[2] / _FADE_MM)
        places = to_atlas(apply_matrix(lying, points.T).T)
        outside = sample(species.outside_mm, places)
        shares = [
            level * sample(prior, places)
            for level, prior in zip(T2_LEVELS, atlas.priors, strict=True)
        ]
        return (
            places,
            np.stack([*shares, 0.35 * ((outside > 0.6) & (outside < 2.8))])
            * coil.astype(np.float32),
            flat_voxels(places.T, atlas.template.grid),
        )

    def acquired(grid: Grid, signal: Array, snr: float) -> Array:
        return rician(
            signal.reshape(*grid.shape, -1).mean(axis=3, dtype=np.float32), 1 / snr, random
        )

    grid = _coronal(protocol.shape, protocol.voxel_mm)
    _, parts, voxels = scene(grid, 0.6, _SUBSLICES)
    numbers, regions = values_at(atlas.parcellation.labels.data, voxels), atlas.parcellation.regions
    share = np.full(max(regions) + 1, AXON_SHARE)
    for n, region in regions.items():
        share[n] = (axon_shares or {}).get(region.name, AXON_SHARE)
    white = parts[2] > 1e-3
    fibres, share = species.fibres[voxels[white]] @ turn, share[numbers[white]]
    scheme = shell_scheme({0: 4, 800: 12, 1300: 16, 2000: 30})
    volumes = np.empty((*grid.shape, protocol.repetitions, len(scheme.b_values)), np.float32)
    for n, (b, direction) in enumerate(zip(scheme.b_values / 1000, scheme.directions, strict=True)):
        signal = (
            np.array([np.exp(-3 * b), (1 + 0.75 * b / 5) ** -5, 0, np.exp(-1.3 * b)], np.float32)
            @ parts
        )
        axons, between = _watson(b, np.abs(fibres @ direction))
        signal[white] += parts[2, white] * (share * axons + (1 - share) * between)
        for repetition in range(protocol.repetitions):
            volumes[..., repetition, n] = acquired(grid, signal, protocol.snr)
    gradients = Gradients(
        np.tile(scheme.b_values, protocol.repetitions),
        np.tile(scheme.directions, (protocol.repetitions, 1)),
    )
    opposite = acquired(
        grid, scene(grid, -0.6, _SUBSLICES)[1].sum(axis=0), protocol.snr * protocol.repetitions**0.5
    )
    truth = values_at(atlas.parcellation.labels.data, scene(grid, 0, _SUBSLICES)[2])
    t2_grid = _coronal(
        np.rint(np.array([21, 17, 22]) / protocol.t2_voxel_mm).astype(int), protocol.t2_voxel_mm
    )
    return AnimalSession(
        Image(acquired(t2_grid, scene(t2_grid, 0, 2)[1].sum(axis=0), 20), t2_grid.affine),
        Series(Image(volumes.reshape(*grid.shape, -1), grid.affine), gradients),
        Image(opposite, grid.affine),
        Image(majority(truth.reshape(*grid.shape, -1)), grid.affine),
    )


def _coronal(shape: tuple[int, ...] | Array, voxel_mm: tuple[float, float, float]) -> Grid:
    """Read from left to right, phase from top to bottom, and slices from back to front."""
    affine = np.eye(4)
    affine[:3, :3] = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]]) * voxel_mm
    grid = Grid(tuple(int(n) for n in shape), affine)
    affine[:3, 3] = (0, 1.5, 0) - grid.centre
    return grid


def _watson(b: float, cosines: Array) -> tuple[Array, Array]:
    """The signals inside and between dispersed axons, at these angles to the gradient."""
    axes, table = spread_directions(400), np.linspace(0, 1, 21)
    weights = np.exp(_KAPPA * axes[:, 2] ** 2)
    squares = (axes @ np.stack([np.sqrt(1 - table**2), 0 * table, table])) ** 2
    inside, between = (
        np.interp(cosines, table, weights @ np.exp(-b * decay) / weights.sum())
        for decay in (_DA * squares, _DE_PERP + (_DE_PAR - _DE_PERP) * squares)
    )
    return inside, between
