import json

import numpy as np
import pytest
from helpers import LPS, read, rigid, rows, save

import ictus
from ictus.core.choices import Metric, Model
from ictus.core.filters import blur
from ictus.core.image import Grid, Image
from ictus.core.intensity import dice
from ictus.core.resample import resample, resample_averaged, sample
from ictus.core.transform import Transform
from ictus.io.transforms import load_transform
from ictus.register.cost import similarity
from ictus.register.fields import as_warp
from ictus.register.filling import fill_from_mirror, find_mirror
from ictus.register.linear import register_linear
from ictus.register.pair import register_pair
from ictus.register.quality import jacobian

METRICS = [metric for metric in Metric if metric is not Metric.AUTO]


def inside(image):
    return image.grid.to_world(np.argwhere(image.data > 0.3)[::23])


def error_mm(found, truth, points):
    return np.linalg.norm(found.move_points(truth.move_points(points)) - points, axis=1).mean()


def bend(points):
    """A known fixed-to-moving map, for points shaped (3, ...)."""
    return points + 4 * np.sin(np.roll(points, 1, axis=0) / 22)


def bent(image):
    return image.with_data(sample(image, bend(image.grid.coordinates())))


def bend_error(transform, points):
    return np.linalg.norm(transform.inverse().move_points(points) - bend(points.T).T, axis=1).mean()


def inverted(image):
    return image.with_data(np.where(image.data > 0.05, 1.2 - image.data, 0).astype(np.float32))


@pytest.mark.parametrize("metric", METRICS)
def test_metric_slopes_agree_with_finite_differences(metric):
    random = np.random.default_rng(0)
    fixed = random.uniform(0.1, 0.9, 3000).astype(np.float32)
    moving = (0.2 + 0.6 * fixed**2 + random.normal(0, 0.03, 3000)).astype(np.float32)
    weight = random.random(3000, np.float32)
    slope = similarity(metric, fixed, moving, weight)[1]
    step = np.float32(1e-3) * np.sign(slope)
    up, down = (similarity(metric, fixed, moving + s, weight)[0] for s in (step, -step))
    assert (up - down) / 2 == pytest.approx(slope @ step, rel=0.02)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("tilt", [(30, 0, 0), (0, -30, 0), (17, 17, -17)])
def test_a_tilted_head_in_thick_slices_is_found(brain, metric, tilt):
    truth = Transform.from_matrix(rigid(tilt, (8, -5, 6)))
    moving = resample_averaged(brain, brain.grid.padded(5).with_spacing((2, 2, 5)), truth)
    fit = register_linear(moving, brain, model=Model.RIGID, metric=metric)
    assert error_mm(fit.moving_to_fixed, truth, inside(brain)) < 0.4


@pytest.mark.parametrize(("model", "shear"), [(Model.SCALED, 0), (Model.AFFINE, 0.08)])
def test_scale_and_shear_across_contrasts(brain, model, shear):
    stretch = np.diag([1.1, 0.92, 1.05, 1])
    stretch[0, 1] = shear
    matrix = rigid((10, 5, -8), (200, 0, -90)) @ stretch
    moving = Image(inverted(brain).data, matrix @ brain.affine)
    fit = register_linear(moving, brain, model=model)
    assert error_mm(fit.moving_to_fixed, Transform.from_matrix(matrix), inside(brain)) < 0.4


@pytest.mark.parametrize("side", ["moving_mask", "fixed_mask"])
def test_a_mask_hides_what_would_mislead(brain, side):
    front = brain.grid.coordinates()[1] > -40
    decoy = brain.with_data(np.where(front, np.roll(brain.data, 3, 0), brain.data))
    pair = (decoy, brain) if side == "moving_mask" else (brain, decoy)
    fits = (register_linear(*pair, model=Model.RIGID, **masks) for masks in ({}, {side: ~front}))
    plain, masked = (error_mm(fit.moving_to_fixed, Transform(), inside(brain)) for fit in fits)
    assert masked < 0.7 < 3 < plain


@pytest.mark.parametrize("scale", [1, 0.07], ids=["human", "mouse"])
def test_a_known_warp_is_recovered_at_any_size(brain, scale):
    shrink = Transform.from_matrix(np.diag([scale] * 3 + [1]))
    moving, fixed = (Image(i.data, shrink.matrix @ i.affine) for i in (brain, bent(brain)))
    found = register_pair([(moving, fixed)], model=Model.DIFFEO).moving_to_fixed
    assert bend_error(shrink.then(found).then(shrink.inverse()), inside(brain)) < 0.8
    assert jacobian(found, fixed.grid).data.min() > 0


def test_warp_across_contrasts_uses_mutual_information(brain):
    fit = register_pair([(brain, inverted(bent(brain)))], model=Model.DIFFEO)
    assert fit.metric is Metric.MUTUAL_INFORMATION
    assert bend_error(fit.moving_to_fixed, inside(brain)) < 1.5


def test_a_second_channel_drives_where_the_first_is_blank(brain):
    outline = brain.with_data(blur(brain.data > 0.1, 0.7))
    channels = [(outline, bent(outline)), (brain, bent(brain))]
    one, two = (register_pair(channels[:n], model=Model.DIFFEO).moving_to_fixed for n in (1, 2))
    assert bend_error(two, inside(brain)) < 0.5 * bend_error(one, inside(brain))


def test_mirror_filling_leaves_what_is_damaged_on_both_sides(brain):
    x, y, z = brain.grid.coordinates()
    both = (np.abs(np.abs(x) - 30) < 9) & (np.abs(y - 20) < 9) & (np.abs(z - 20) < 9)
    one = (np.abs(x + 35) < 15) & (np.abs(y + 40) < 15) & (np.abs(z - 20) < 15)
    damaged = Image(brain.data * ~(one | both), rigid((0, 10, 20)) @ brain.affine)
    filled, remaining = fill_from_mirror(damaged, one | both, find_mirror(damaged, one | both))
    assert np.array_equal(remaining, both)
    assert np.abs(filled.data - brain.data)[one].mean() < 0.02


@pytest.fixture(scope="module")
def registered(brain, tmp_path_factory):
    folder = tmp_path_factory.mktemp("register")
    moving = Image(brain.data, rigid((8, -5, 12), (5, 9, -4)) @ brain.affine)
    fixed = Image(bent(brain).data, rigid((0, 6, 0)) @ brain.affine)
    save(folder / "moving.nii.gz", moving)
    save(folder / "labels.nii.gz", moving.with_data((moving.data > 0.75) * 1200))
    save(folder / "fixed.nii.gz", fixed.oriented_like(LPS))
    summary = ictus.register_images(
        folder / "moving.nii.gz",
        folder / "fixed.nii.gz",
        labels=folder / "labels.nii.gz",
        output=folder / "out",
    )
    return folder, summary


def test_outputs_lie_on_the_fixed_grid_as_it_is_stored(registered):
    folder, summary = registered
    fixed, labels = read(folder / "fixed.nii.gz"), read(folder / "out/labels.nii.gz")
    np.testing.assert_allclose(labels.affine, fixed.affine, atol=1e-5)
    assert dice(labels.data == 1200, fixed.data > 0.75) > 0.9
    assert (summary["failed"], summary["folded_voxels"]) == (False, 0)
    assert summary["inverse_error_voxels"] < 0.05


@pytest.mark.parametrize(("source", "target"), [("moving", "fixed"), ("fixed", "moving")])
def test_ants_applies_our_files_to_the_same_effect(registered, source, target, tmp_path):
    ants = pytest.importorskip("ants")
    folder, _ = registered
    listing = folder / f"out/{source}_to_{target}.json"
    images = [folder / f"{name}.nii.gz" for name in (target, source)]
    ictus.apply_transform(images[1], [listing], like=images[0], output=tmp_path)
    files = [
        str(listing.parent / name) for name in json.loads(listing.read_text())["ants_transforms"]
    ]
    theirs = ants.apply_transforms(*(ants.image_read(str(path)) for path in images), files).numpy()
    assert np.abs(read(tmp_path / "warped.nii.gz").data - theirs).max() < 0.005


def test_points_go_where_images_go_and_come_back(registered, tmp_path):
    folder, _ = registered
    (tmp_path / "p.csv").write_text("Name;X;Y;Z\ntip;10,5;-20;15\n")
    there = folder / "out/moving_to_fixed.json"
    ictus.apply_transform(tmp_path / "p.csv", [there], output=tmp_path / "a")
    ictus.apply_transform(tmp_path / "a/points.tsv", [there], invert=True, output=tmp_path / "b")
    moved, back = (
        [float(rows(tmp_path / n / "points.tsv")[0][axis]) for axis in "xyz"] for n in "ab"
    )
    assert back == pytest.approx([10.5, -20, 15], abs=0.2)
    truth = rigid((8, -5, 12), (5, 9, -4)) @ [*bend((rigid((0, -6, 0)) @ [*moved, 1])[:3]), 1]
    assert truth[:3] == pytest.approx([10.5, -20, 15], abs=1.5)


@pytest.mark.parametrize("suffix", [".mat", ".txt"])
def test_itk_affines_with_a_centre_are_read(suffix, tmp_path):
    ants = pytest.importorskip("ants")
    theirs = ants.create_ants_transform(
        matrix=rigid((5, 10, 15))[:3, :3], translation=(1, 2, 3), center=(9, -8, 7)
    )
    ants.write_transform(theirs, str(tmp_path / f"a{suffix}"))
    ours = load_transform(tmp_path / f"a{suffix}").inverse().move_points(np.array([4.0, 5, 6]))
    assert ours * (-1, -1, 1) == pytest.approx(theirs.apply_to_point((-4, -5, 6)), abs=1e-3)


@pytest.mark.parametrize("orientation", [np.eye(4), np.diag([-1.0, 1, 1, 1])], ids=["RAS", "LAS"])
def test_a_flirt_shift_along_x_goes_to_the_left(brain, orientation, tmp_path):
    path = save(tmp_path / "i.nii.gz", brain.oriented_like(orientation))
    np.savetxt(tmp_path / "flirt.mat", rigid((0, 0, 0), (6, 3, 0)))
    ictus.apply_transform(path, [tmp_path / "flirt.mat"], like=path, output=tmp_path / "out")
    expected = resample(brain, brain.grid, Transform.from_matrix(rigid((0, 0, 0), (-6, 3, 0))))
    np.testing.assert_allclose(
        read(tmp_path / "out/warped.nii.gz").canonical().data, expected.data, atol=1e-4
    )


def test_a_failed_registration_says_so(brain, tmp_path):
    noise = blur(np.random.default_rng(0).random(brain.grid.shape), 1) ** 6 * (brain.data > 0.1)
    paths = [save(tmp_path / f"{n}.nii", i) for n, i in enumerate((brain.with_data(noise), brain))]
    summary = ictus.register_images(*paths, model="affine", output=tmp_path / "out")
    assert summary["failed"]
    assert "match poorly" in (tmp_path / "out/report.html").read_text()


def test_an_input_is_never_overwritten(brain, tmp_path):
    path = save(tmp_path / "warped.nii.gz", brain)
    before = path.read_bytes()
    with pytest.raises(ictus.InputError, match="would be overwritten"):
        ictus.register_images(path, path, model="rigid", output=tmp_path)
    assert [p.name for p in tmp_path.iterdir()] == ["warped.nii.gz"]
    assert path.read_bytes() == before


def test_a_later_format_is_refused(tmp_path):
    listing = {
        "format": "ictus-transform",
        "format_version": 2,
        "ants_transforms": [],
        "ants_inverse_transforms": [],
    }
    (tmp_path / "t.json").write_text(json.dumps(listing))
    with pytest.raises(ictus.InputError, match="format version 2"):
        load_transform(tmp_path / "t.json")


def test_squared_differences_drive_a_warp_too(brain):
    fit = register_pair(
        [(brain, bent(brain))], model=Model.DIFFEO, metric=Metric.SQUARED_DIFFERENCE
    )
    assert bend_error(fit.moving_to_fixed, inside(brain)) < 1.5


@pytest.mark.parametrize("axis", range(3))
def test_a_warp_that_reaches_its_grids_face_does_not_fold_there(axis):
    grid, field = Grid((20, 20, 20), np.eye(4)), np.zeros((3, 20, 20, 20), np.float32)
    field[axis] = -2.5 * np.clip(1 - np.indices(grid.shape)[axis] / 10, 0, 1)
    warp = Transform((as_warp(field, grid),))
    assert jacobian(warp, grid.padded(12)).data.min() > 0
    assert warp.inverse().move_points(np.full(3, 4.0))[axis] == pytest.approx(2.5)
