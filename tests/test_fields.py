"""The kernels of the greedy warp, each against plain NumPy or SciPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from ictus.register import fields, forces
from ictus.register.linear import UNWEIGHTED, probe

seeds = st.integers(0, 10_000)
shapes = st.tuples(st.integers(3, 6), st.integers(3, 20), st.integers(3, 40))
INNER = (..., *[slice(1, -1)] * 3)


def noise(seed, *shape):
    return np.random.default_rng(seed).uniform(-1, 1, shape).astype(np.float32)


def slopes(field):
    return np.array([np.gradient(part) for part in field])


@given(seeds, shapes)
def test_pulling_reads_each_displaced_voxel(seed, shape):
    volume, field = noise(seed, 5, 16, 30), 2 * noise(seed + 1, 3, *shape)
    out, seen = np.empty((2, *shape), np.float32)
    fields.pull(volume, np.eye(4, dtype=np.float32), field, out, seen)
    points = np.indices(shape) + field
    expected = ndimage.map_coordinates(volume, points, order=1, mode="nearest")
    np.testing.assert_allclose(out, expected, atol=2e-5)
    sizes = np.array(volume.shape)
    beyond = (np.abs(points.T - (sizes - 1) / 2) - sizes / 2).T.max(axis=0)
    assert seen[beyond < -1e-3].all() and not seen[beyond > 1e-3].any()


@given(seeds, shapes)
def test_a_step_is_composed_to_first_order_within_the_faces(seed, shape):
    field, step, out = noise(seed, 3, 3, *shape)
    fields.advance(field, step, out)
    expected = np.zeros_like(field)
    expected[INNER] = (field + step + (slopes(field) * step).sum(axis=1))[INNER]
    np.testing.assert_allclose(out, expected, atol=1e-5)


@given(seeds, shapes)
def test_the_determinant_is_that_of_central_differences(seed, shape):
    field, expected = noise(seed, 3, *shape), np.ones(shape)
    expected[INNER] = np.linalg.det(slopes(field).T + np.eye(3)).T[INNER]
    found = fields.determinant(field, False)
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert (fields.determinant(field, True) <= found).all()


@given(seeds, shapes)
def test_forces_add_up_over_channels(seed, shape):
    (warped, demand, trust), out = noise(seed, 3, *shape), noise(seed + 1, 4, *shape)
    for first in (True, False):
        forces.accumulate(warped, demand, trust, first, out)
    slope = slopes([np.pad(warped, 1, "edge")])[0][INNER]
    expected = 2 * np.array([*demand * slope, trust * (slope**2).sum(axis=0)])
    expected[..., [0, -1]] = 0
    np.testing.assert_allclose(out, expected, atol=1e-5)


@given(seeds)
def test_a_probe_has_the_slopes_of_its_values_and_none_beyond_the_edge(seed):
    volume, random = noise(seed, 4, 5, 6), np.random.default_rng(seed)
    points = random.integers(-2, 7, (3, 300)) + random.uniform(0.1, 0.8, (3, 300))
    out = np.empty((5, 300), np.float32)
    probe(volume, UNWEIGHTED, np.eye(4, dtype=np.float32), points.astype(np.float32), out)
    here, *ahead = (
        ndimage.map_coordinates(volume, points + step[:, None], order=1, mode="nearest")
        for step in (np.zeros(3), *0.1 * np.eye(3))
    )
    np.testing.assert_allclose(out[:4], [here, *(ahead - here) / 0.1], atol=1e-4)
