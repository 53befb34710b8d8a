import numpy as np
import pytest
from helpers import read, rigid, rows, save
from promises import assert_writes_what_was_released

import ictus
from ictus.anatomy.brain import find_brain
from ictus.core.filters import blur
from ictus.core.image import Image
from ictus.core.resample import resample_averaged
from ictus.core.series import Series
from ictus.core.transform import IDENTITY
from ictus.diffusion.anatomical_field import field_from_anatomy
from ictus.diffusion.denoise import denoise, without_rician_bias
from ictus.diffusion.gibbs import remove_ringing
from ictus.diffusion.preprocess import align_series, average_repetitions
from ictus.diffusion.susceptibility import field_from_reversed
from ictus.io.gradients import load_series, write_gradients
from ictus.io.packaged import human_atlas
from ictus.simulate.diffusion import Spoiling, rician, shell_scheme, tensor_signal
from ictus.simulate.texture import blob


@pytest.fixture(scope="module")
def head():
    """A b0 in 4 mm voxels, its tensors, a mask, and a field."""
    atlas = human_atlas()
    grid = atlas.template.grid.with_spacing(4)
    csf, grey, white = (resample_averaged(prior, grid).data for prior in atlas.priors)
    along = np.stack(
        [blur(np.random.default_rng(n).normal(size=grid.shape), 3) for n in range(3)], -1
    )
    along /= np.linalg.norm(along, axis=-1, keepdims=True)
    isotropic = (2.5 * csf + 0.8 * grey + 0.35 * white)[..., None, None] * np.eye(3)
    tensors = isotropic + 1.2 * white[..., None, None] * along[..., :, None] * along[..., None, :]
    b0 = Image(300 * csf + 130 * grey + 100 * white, grid.affine)
    places = grid.coordinates()
    field = b0.with_data(9 * blob(places, (0, 45, -5), 20) - 6 * blob(places, (45, -25, -15), 18))
    return b0, tensors, csf + grey + white > 0.5, field


def still(field):
    return Spoiling(np.eye(4), np.zeros(3), field.grid.centre, field)


def test_denoising_finds_the_noise_and_removes_most_of_it(head):
    b0, tensors, mask, _ = head
    scheme = shell_scheme({0: 2, 1000: 30})
    clean = np.stack(
        [
            tensor_signal(b0.data, tensors, 0, *pair)
            for pair in zip(scheme.b_values, scheme.directions, strict=True)
        ],
        -1,
    )
    noisy = clean + np.random.default_rng(0).normal(0, 5, clean.shape).astype(np.float32)
    for data in (noisy, noisy * mask[..., None]):
        found = denoise(b0.with_data(data))
        assert np.median(found.noise[mask]) == pytest.approx(5, rel=0.05)
        assert (found.data - clean)[mask].std() < 0.5 * 5


def test_the_rician_bias_is_undone():
    amplitudes = np.array([15.0, 30, 100], np.float32)
    means = rician(np.tile(amplitudes, (200_000, 1)), 10, np.random.default_rng(0)).mean(
        axis=0, dtype=float
    )
    found = without_rician_bias(means.reshape(1, 1, 1, 3), np.full((1, 1, 1), 10.0))
    np.testing.assert_allclose(found.ravel(), amplitudes, atol=0.2)


@pytest.mark.parametrize("size", [64, 63])
def test_ringing_is_removed_in_the_acquired_plane(size):
    x, y = np.indices((size * 9,) * 2) / 9 - size / 2
    spectrum = np.fft.fftshift(np.fft.fft2(np.hypot(x, y) < 20))
    start = size * 9 // 2 - size // 2
    ringing = (
        np.fft.ifft2(np.fft.ifftshift(spectrum[start : start + size, start : start + size])).real
        / 81
    )
    flat = np.hypot(x, y)[::9, ::9] < 18
    cleaned = remove_ringing(np.stack([ringing] * 2, axis=1).astype(np.float32), 1)[:, 0]
    assert cleaned[flat].std() < 0.25 * ringing[flat].std()
    assert cleaned.sum() == pytest.approx(ringing.sum(), rel=0.005)


@pytest.mark.parametrize("ratio", [1.0, 0.6])
def test_a_known_field_is_found_from_a_reversed_pair_that_moved(head, ratio):
    b0, _, mask, field = head
    moved = Spoiling(
        rigid((0, 0, 1), (1, 0, 0.5)),
        np.zeros(3),
        field.grid.centre,
        field.with_data(-ratio * field.data),
    )
    forward, reverse = (
        b0.with_data(spoiling.acquire(b0.data)) for spoiling in (still(field), moved)
    )
    found, _ = field_from_reversed(forward, reverse, 1, ratio)
    assert np.abs(found.shift_mm.data - field.data)[mask].mean() < 0.3
    assert (found.unwarp(forward).data - b0.data)[mask].std() < 0.4 * (forward.data - b0.data)[
        mask
    ].std()


def test_a_known_field_is_mostly_found_from_the_t1(head):
    b0, tensors, mask, field = head
    trace = b0.data * np.exp(-np.trace(tensors, axis1=-2, axis2=-1) / 3)
    atlas = human_atlas()
    found = field_from_anatomy(
        b0.with_data(still(field).acquire(trace)), find_brain(atlas.coarse.template, atlas), 1
    )
    assert (found.shift_mm.data - field.data)[mask].std() < 0.7 * field.data[mask].std()


def test_motion_eddy_currents_and_a_dropped_slice(head):
    b0, tensors, mask, field = head
    random, scheme, flat = (
        np.random.default_rng(0),
        shell_scheme({0: 3, 1000: 12, 2000: 20}),
        field.with_data(0 * field.data),
    )
    response = random.normal(0, 0.015, (3, 3))
    pairs = list(zip(scheme.b_values, scheme.directions, strict=True))
    spoilings = [
        Spoiling.at_random(flat, response @ g * np.sqrt(b / 1000), 1.5 * (n > 0), random)
        for n, (b, g) in enumerate(pairs)
    ]
    felt = np.array(
        [s.motion[:3, :3].T @ g for s, g in zip(spoilings, scheme.directions, strict=True)]
    )
    volumes = [
        s.acquire(tensor_signal(b0.data, tensors, 0.5, b, g))
        for s, b, g in zip(spoilings, scheme.b_values, felt, strict=True)
    ]
    sound = volumes[7][:, :, 22].copy()
    volumes[7][:, :, 22] *= 0.3
    found = align_series(
        Series(b0.with_data(rician(np.stack(volumes, -1), 2, random)), scheme), mask, 1, None
    )

    points = b0.grid.to_world(np.argwhere(mask)[::11])
    for spoiling, own in zip(spoilings, found.parameters, strict=True):
        error = found.geometry.acquired(own, points.T, 0).T - b0.grid.to_voxels(
            spoiling.seen_at(points)
        )
        assert np.linalg.norm(error, axis=1).mean() < 0.3
    assert np.argwhere(found.dropped).tolist() == [[7, 22]]
    assert found.series.image.data[:, :, 22, 7][mask[:, :, 22]].mean() == pytest.approx(
        sound[mask[:, :, 22]].mean(), rel=0.07
    )
    turned = found.apply(b0.grid, IDENTITY).gradients.directions
    assert np.abs(turned - felt).mean() < 0.3 * np.abs(scheme.directions - felt).mean()


def test_repetitions_are_averaged():
    scheme = shell_scheme({0: 1, 1000: 6})
    twice = scheme.subset(np.tile(np.arange(7), 2))
    merged = average_repetitions(
        Series(Image(np.arange(14, dtype=np.float32).reshape(1, 1, 1, 14), np.eye(4)), twice)
    )
    np.testing.assert_allclose(merged.image.data.ravel(), np.arange(7) + 3.5)


def test_denoise_and_degibbs_keep_the_grid_and_the_tables(data, tmp_path):
    source = data / "diffusion/two_shell/dwi.nii.gz"
    ictus.denoise_dwi(source, output=tmp_path / "a")
    ictus.remove_gibbs(tmp_path / "a/dwi.nii.gz", output=tmp_path / "b")
    before, after = read(source), read(tmp_path / "b/dwi.nii.gz")
    assert np.corrcoef(before.data.ravel(), after.data.ravel())[0, 1] > 0.98
    assert (tmp_path / "b/dwi.bvec").read_bytes() == source.with_name("dwi.bvec").read_bytes()
    assert_writes_what_was_released("denoise", tmp_path)


def test_a_real_reversed_pair_into_mni(data, tmp_path):
    ap, pa = (
        data / f"diffusion/bids/sub-01/dwi/sub-01_dir-{name}_dwi.nii.gz" for name in ("AP", "PA")
    )
    with pytest.raises(ictus.InputError, match="not phase-encoded opposite"):
        ictus.preprocess_dwi(ap, reverse=ap, output=tmp_path)
    summary = ictus.preprocess_dwi(ap, reverse=pa, to_mni=True, remove_bias=True, output=tmp_path)
    assert summary["b0_difference_reduction_percent"] > 70
    assert (
        len(rows(tmp_path / "motion.tsv"))
        == len(load_series(tmp_path / "dwi.nii.gz").gradients.b_values)
        == 21
    )
    fit = ictus.fit_dwi(
        tmp_path / "dwi.nii.gz", mask=tmp_path / "brain_mask.nii.gz", output=tmp_path / "fit"
    )
    assert not fit["gradients_mended"]
    v1, fa = (read(tmp_path / f"fit/{name}.nii.gz") for name in ("v1", "fa"))
    x, _, z = fa.grid.coordinates()
    callosum = (np.abs(x) < 2) & (z > 0) & (fa.data > 0.5)
    assert np.median(np.abs(v1.data[callosum, 0])) > 0.95


def test_a_single_volume_cannot_be_denoised(brain, tmp_path):
    with pytest.raises(ictus.InputError, match="needs 7 or more"):
        ictus.denoise_dwi(save(tmp_path / "one.nii", brain), output=tmp_path / "out")


def test_a_still_head_is_not_moved_between_its_b0_and_its_shell(data, tmp_path):
    summary = ictus.preprocess_dwi(data / "diffusion/repeat/oblique.nii.gz", output=tmp_path)
    assert summary["motion_mean_mm"] < 1


def test_averaged_repetitions_keep_the_noise_floor_of_one(tmp_path):
    scheme = shell_scheme({0: 2, 2000: 30}).subset(np.tile(np.arange(32), 4))
    truth = np.where(scheme.weighted, 15.0, 100) * np.ones((14, 14, 8, 1))
    image = Image(rician(truth, 10, np.random.default_rng(0)), np.diag([2.0, 2, 2, 1]))
    write_gradients(tmp_path / "dwi.bval", tmp_path / "dwi.bvec", scheme, image.grid)
    mask = save(tmp_path / "mask.nii", image.with_data(np.ones(image.grid.shape)))
    options = {"mask": mask, "skip_degibbs": True, "skip_motion": True, "keep_gradients": True}
    ictus.preprocess_dwi(
        save(tmp_path / "dwi.nii", image), average=True, output=tmp_path / "out", **options
    )
    # 18.7 as scanned. The rest of the bias is MP-PCA's, which sees less noise in so weak a magnitude.
    assert 14.5 < read(tmp_path / "out/dwi.nii.gz").data[..., 1:].mean() < 16.6
