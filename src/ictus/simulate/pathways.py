"""A simulated patient's fibres, and their multi-shell signal."""

from itertools import product

import numpy as np
from numpy.random import Generator
from scipy.interpolate import PchipInterpolator
from scipy.spatial import KDTree

from ictus.core.filters import blur
from ictus.core.image import Array, Grid, Image
from ictus.core.series import Series
from ictus.core.transform import Transform
from ictus.simulate.diffusion import rician, shell_scheme, tensor_signal

# On the right, in MNI mm: trunks from the pons and the thalamus, each to three parts of the motor cortex.
_TRUNKS = (
    ((5, -33, -54), (7, -26, -34), (14, -18, -16), (22, -16, 4), (26, -17, 22)),
    ((12, -20, 3), (18, -19, 12), (25, -18, 24)),
)
_BRANCHES = (
    ((22, -22, 46), (14, -27, 70)),
    ((28, -20, 42), (32, -21, 64)),
    ((34, -15, 33), (52, -8, 40)),
)
_RADIUS_MM = 5.0


def fibre_field(white: Array, grid: Grid, lying: Transform) -> tuple[Array, Array]:
    """Each voxel's direction, and its share of the motor pathways.

    Elsewhere, fibres run the way in which the white matter changes least.
    """
    slopes = np.gradient(blur(white, 1.0))
    structure = np.stack([np.stack([blur(a * b, 2.0) for a in slopes], -1) for b in slopes], -1)
    along = np.linalg.eigh(structure)[1][..., 0].reshape(-1, 3)
    outer, share = 0.02 * along[:, :, None] * along[:, None, :], np.zeros(len(along), np.float32)
    centres = grid.coordinates().reshape(3, -1).T
    for trunk, branch, side in product(_TRUNKS, _BRANCHES, (-1, 1)):
        knots = lying.move_points(np.array([*trunk, *branch]) * (side, 1, 1))
        lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(knots, axis=0), axis=1)))
        curve, steps = PchipInterpolator(lengths, knots), np.linspace(0, lengths[-1], 200)
        distance, nearest = KDTree(curve(steps)).query(centres, distance_upper_bound=2 * _RADIUS_MM)
        near = np.isfinite(distance)
        weight, tangent = (
            np.exp(-((distance[near] / _RADIUS_MM) ** 4)),
            curve(steps[nearest[near]], 1),
        )
        outer[near] += weight[:, None, None] * tangent[:, :, None] * tangent[:, None, :]
        share[near] = np.maximum(share[near], weight)
    along[share > 0] = np.linalg.eigh(outer[share > 0])[1][..., -1]
    return along.reshape(*grid.shape, 3), share.reshape(grid.shape)


def multi_shell_series(
    s0: Image, trace: Array, kurtosis: Array, fibres: Array, along: Array, random: Generator
) -> Series:
    """`fibres` is each voxel's share of white matter, and `along` its direction."""
    adc = np.log((s0.data + 1e-3) / (trace + 1e-3))[..., None, None]
    outer = along[..., :, None] * along[..., None, :]
    tensors = 1.1 * adc * (np.eye(3) + 1.5 * fibres[..., None, None] * (outer - np.eye(3) / 3))
    scheme = shell_scheme({0: 3, 1000: 15, 2000: 24})
    volumes = [
        tensor_signal(s0.data, tensors, kurtosis, b, g)
        for b, g in zip(scheme.b_values, scheme.directions, strict=True)
    ]
    noisy = rician(np.stack(volumes, -1), 0.02, random)
    return Series(s0.with_data(np.rint(500 * noisy).astype(np.int16)), scheme)
