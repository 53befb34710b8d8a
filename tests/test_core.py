import subprocess
import sys

import numpy as np
import pytest
from helpers import rigid
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from ictus.core import morphology, version
from ictus.core.filters import blur
from ictus.core.image import Grid, Image
from ictus.core.intensity import at_rank
from ictus.core.morphology import distance_to
from ictus.core.resample import coverage, resample, resample_cubic, resample_labels, sample
from ictus.core.transform import Transform
from ictus.study.steps import STEPS

seeds = st.integers(0, 10_000)
shapes = st.tuples(*[st.integers(1, 40)] * 3)


@given(seeds, shapes, st.tuples(*[st.floats(0.3, 9)] * 3))
def test_blur_equals_scipy(seed, shape, sigma):
    volume = np.random.default_rng(seed).random(shape, np.float32)
    expected = ndimage.gaussian_filter(volume, sigma, mode="nearest", truncate=2.5)
    np.testing.assert_allclose(blur(volume, sigma), expected, atol=1e-5)


@given(seeds, st.floats(0.5, 5))
def test_dilation_is_a_ball_in_mm(seed, radius):
    random = np.random.default_rng(seed)
    mask, spacing = random.random((12, 11, 9)) > 0.99, random.uniform(0.7, 3, 3)
    mask[5, 5, 5] = True
    distance = ndimage.distance_transform_edt(~mask, spacing)
    clear = np.abs(distance - radius) > 0.01
    assert np.array_equal(
        morphology.dilate(mask, radius, spacing)[clear], (distance <= radius)[clear]
    )


@given(seeds)
def test_fill_holes_equals_scipy(seed):
    mask = np.random.default_rng(seed).random((9, 9, 9)) > 0.3
    assert np.array_equal(morphology.fill_holes(mask), ndimage.binary_fill_holes(mask))


@pytest.mark.parametrize(("function", "order"), [(resample, 1), (resample_cubic, 3)])
def test_interpolation_equals_scipy(function, order):
    image = Image(np.random.default_rng(0).random((20, 21, 22), np.float32), np.eye(4))
    matrix = rigid((4, -3, 5), (0.3, 0.7, -0.2))
    ours = function(image, image.grid, Transform.from_matrix(matrix)).data
    theirs = ndimage.affine_transform(
        image.data, np.linalg.inv(matrix), order=order, mode="reflect"
    )
    np.testing.assert_allclose(ours[4:-4, 4:-4, 4:-4], theirs[4:-4, 4:-4, 4:-4], atol=1e-4)


@given(seeds, st.tuples(*[st.integers(1, 4)] * 3))
def test_sampling_equals_scipy_up_to_the_edge_of_any_shape(seed, shape):
    random = np.random.default_rng(seed)
    volume = random.random(shape, np.float32)
    points = random.uniform(-1, shape, (300 + seed % 50, 3)).T
    reach = np.abs(points.T - (np.array(shape) - 1) / 2) - np.array(shape) / 2
    expected = ndimage.map_coordinates(volume, points, order=1, mode="nearest")
    expected *= reach.max(axis=1) < 0
    clear = np.abs(reach).min(axis=1) > 1e-3
    found = sample(Image(volume, np.eye(4)), points)
    np.testing.assert_allclose(found[clear], expected[clear], atol=1e-6)


@given(seeds, st.tuples(*[st.integers(1, 5)] * 3))
def test_a_spline_passes_through_its_voxels_and_is_zero_beyond_them(seed, shape):
    image = Image(np.random.default_rng(seed).random(shape, np.float32), np.eye(4))
    found = resample_cubic(image, image.grid.padded(4)).data
    np.testing.assert_allclose(found, np.pad(image.data, 4), atol=2e-3)


@given(seeds, st.sampled_from([1, 7, 30_000]), st.floats(0, 1), st.sampled_from([1, 15, 10_000]))
def test_a_rank_equals_numpys_quantile(seed, size, share, period):
    """A period of 15 misleads the sample, which takes every fifteenth value."""
    values = np.random.default_rng(seed).normal(size=size).round(seed % 4).astype(np.float32)
    values[::period] += 5
    expected = np.quantile(values.astype(float), share)
    assert at_rank(values, share * (size - 1)) == pytest.approx(expected, abs=1e-6)


@given(st.permutations(range(3)), st.tuples(*[st.sampled_from([-1, 1])] * 3))
def test_any_axis_order_is_the_same_image(order, signs):
    image = Image(np.arange(120, dtype=np.float32).reshape(4, 5, 6), np.diag([1.0, 2, 3, 1]))
    target = np.eye(4)
    target[:3, :3] = np.eye(3)[:, order] * signs
    stored = image.oriented_like(target)
    assert np.array_equal(stored.canonical().data, image.data)
    assert np.array_equal(resample(stored, image.grid).data, image.data)


@given(st.integers(0, 99), st.floats(1, 9))
def test_distances_equal_scipys_within_their_reach(seed, reach):
    mask, spacing = np.random.default_rng(seed).random((14, 9, 11)) > 0.99, np.array([1, 2, 0.7])
    mask[3, 4, 5] = True
    expected = np.minimum(ndimage.distance_transform_edt(~mask, spacing), reach)
    np.testing.assert_allclose(distance_to(mask, reach, spacing), expected, rtol=1e-5)


def test_points_that_are_no_numbers_read_nothing_beyond_the_volume():
    points = np.full((3, 1000), 1, np.float32)
    points[0, :600] = np.repeat([np.nan, np.inf, -1e30], 200)
    values = sample(Image(np.ones((3, 3, 3), np.float32), np.eye(4)), points)
    assert (values[600:] == 1).all() and not values[400:600].any()


def test_labels_are_never_mixed():
    labels = Image(np.random.default_rng(0).choice([3, 2000], (9, 9, 9)), np.eye(4))
    moved = resample_labels(labels, labels.grid, Transform.from_matrix(rigid((10, 20, 5))))
    assert set(np.unique(moved.data)) == {0, 3, 2000}


def test_coverage_ends_half_a_voxel_beyond_the_last_centre():
    slab, wide = Grid((4, 4, 2), np.diag([1.0, 1, 5, 1])), Grid((4, 4, 12), np.eye(4))
    assert coverage(slab, wide)[0, 0].tolist() == [True] * 8 + [False] * 4


def test_a_kernel_is_compiled_again_when_one_that_it_calls_changes(tmp_path):
    kernel = "from ictus.core.jit import serial\n{}\n@serial\ndef {}():\n    return {}\n"
    (tmp_path / "outer.py").write_text(kernel.format("from inner import inner", "outer", "inner()"))
    script = "import outer, ictus.core.runtime as r\nwith r.listening(print): print(outer.outer())"
    said = []
    for value in (1, None, 22):
        if value:
            (tmp_path / "inner.py").write_text(kernel.format("", "inner", value))
        lines = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
        said.append([line.split(";")[0] for line in lines.splitlines()])
    assert said == [["Compiling", "1"], ["1"], ["Compiling", "22"]]


def test_a_new_version_redoes_only_the_steps_that_it_changes(monkeypatch):
    assert {step.name for step in STEPS} < set(version.CHANGED_IN)
    monkeypatch.setattr(version, "__version__", "0.10.0")
    monkeypatch.setattr(version, "CHANGED_IN", {"lesion": "0.10.0", "fit": "0.3.0"})
    made = (
        ("lesion", "0.9.0"),
        ("fit", "0.9.0"),
        ("fit", "0.2.0"),
        ("fit", "0.11.0"),
        ("new", "0.9.0"),
    )
    assert [version.gives_todays_results(*own) for own in made] == [
        False,
        True,
        False,
        False,
        False,
    ]
