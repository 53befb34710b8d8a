import gzip

import nibabel as nib
import numpy as np
import pytest
from helpers import LPS, cli, rigid, save

from ictus import InputError
from ictus.core.image import Image
from ictus.io.images import load_image, load_mask, load_scan

AFFINE = rigid((5, 0, 10), (-20, -25, -18)) @ np.diag([2.0, 2, 3, 1])
VOXELS = np.zeros((20, 22, 14), np.float32)
VOXELS[4:16, 4:18, 3:11] = np.random.default_rng(0).integers(200, 900, (12, 14, 8))
SCAN = Image(VOXELS, AFFINE, "scan")
MASK = np.zeros(VOXELS.shape, np.float32)
MASK[5:9, 6:10, 4:7] = 1


def nifti(data=VOXELS, sform=AFFINE, qform=AFFINE):
    image = nib.Nifti1Image(data, None)
    image.set_qform(qform, int(qform is not None))
    image.set_sform(sform, int(sform is not None))
    return image


def scaled():
    image = nifti((VOXELS * 4 - 100).astype(np.int16))
    image.header.set_slope_inter(0.25, 25)
    return image


def in_metres():
    affine = np.diag([1e-3, 1e-3, 1e-3, 1]) @ AFFINE
    image = nifti(sform=affine, qform=affine)
    image.header.set_xyzt_units("meter")
    return image


def background(value):
    return nifti(np.where(VOXELS > 0, VOXELS, value).astype(np.float32))


NOISE = np.random.default_rng(1).uniform(-1, 1, VOXELS.shape)
FORMS = {
    "turned.nii.gz": (lambda: nifti().as_reoriented([[2, -1], [0, 1], [1, -1]]), None),
    "qform.nii.gz": (lambda: nifti(sform=None), "used the qform"),
    "conflict.nii.gz": (lambda: nifti(qform=np.diag([-1.0, 1, 1, 1]) @ AFFINE), "left and right"),
    "scaled.nii.gz": (scaled, None),
    "fourth.nii": (lambda: nifti(VOXELS[..., None]), "fourth axis"),
    "nan.nii.gz": (lambda: background(np.nan), "NaN"),
    "negative.nii.gz": (lambda: background(-3), "background"),
    "almost.nii.gz": (lambda: background(1e-3), "background"),
    "noisy.nii.gz": (lambda: background(NOISE), "background"),
    "shifted.nii.gz": (lambda: nifti(VOXELS - 500), "raised"),
    "metres.nii.gz": (in_metres, "unit"),
    "pair.img": (lambda: nib.Nifti1Pair(VOXELS, AFFINE), None),
    "second.nii.gz": (lambda: nib.Nifti2Image(VOXELS, AFFINE), None),
    "surfer.mgz": (lambda: nib.MGHImage(VOXELS, AFFINE), None),
    "big endian é.nii": (
        lambda: nib.Nifti1Image(VOXELS, AFFINE, nib.Nifti1Header(endianness=">")),
        None,
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_clean_scan(name, tmp_path):
    make, repair = FORMS[name]
    nib.save(make(), tmp_path / name)
    scan = load_scan(tmp_path / name)
    np.testing.assert_allclose(scan.data, VOXELS, atol=1e-3)
    np.testing.assert_allclose(scan.affine, AFFINE, atol=1e-3)
    assert repair in " ".join(scan.repairs) if repair else not scan.repairs


def test_a_map_keeps_its_negative_values(tmp_path):
    assert load_image(save(tmp_path / "t.nii", SCAN.with_data(-VOXELS))).data.min() == -VOXELS.max()


def rounded_origin():
    affine = AFFINE.copy()
    affine[:3, 3] += 0.004
    return Image(MASK, affine)


MASKS = {
    "255": lambda: Image((MASK * 255).astype(np.uint8), AFFINE),
    "float": lambda: Image(MASK * 0.9 + 0.02 * np.abs(NOISE).astype(np.float32), AFFINE),
    "two labels": lambda: Image(MASK * np.where(NOISE > 0, 1, 3), AFFINE),
    "lps": lambda: Image(MASK, AFFINE).oriented_like(LPS),
    "cropped": lambda: Image(MASK, AFFINE).cropped(np.s_[3:12, 5:11, 2:9]),
    "rounded": rounded_origin,
}


@pytest.mark.parametrize("form", MASKS)
def test_each_form_gives_the_clean_mask(form, tmp_path):
    assert np.array_equal(
        load_mask(save(tmp_path / "m.nii.gz", MASKS[form]()), SCAN).data, MASK > 0
    )


def test_an_empty_mask_is_accepted_and_recorded(tmp_path):
    mask = load_mask(save(tmp_path / "m.nii.gz", Image(0 * MASK, AFFINE)), SCAN)
    assert not mask.data.any()
    assert "the mask is empty" in mask.repairs


def test_a_scan_is_no_mask(tmp_path):
    with pytest.raises(InputError, match="looks like a scan"):
        load_mask(save(tmp_path / "m.nii.gz", SCAN), SCAN)


def terabytes():
    header = nib.Nifti1Header()
    header.set_data_shape((30_000,) * 3)
    return gzip.compress(header.binaryblock + bytes(100))


def corrupted():
    content = bytearray(gzip.compress(nifti().to_bytes(), 0))
    content[9000] ^= 0xFF
    return bytes(content)


BAD = {
    "truncated or damaged": lambda: gzip.compress(nifti().to_bytes())[:-600],
    "damaged": corrupted,
    "not a readable image": lambda: b"patient,age\n",
    "every voxel is 0": lambda: gzip.compress(nifti(0 * VOXELS).to_bytes()),
    "header claims 30000": terabytes,
    "left and right are unknown": lambda: gzip.compress(nifti(sform=None, qform=None).to_bytes()),
    "holds 3 volumes": lambda: gzip.compress(nifti(np.stack([VOXELS] * 3, -1)).to_bytes()),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_images_are_named(message, tmp_path):
    (tmp_path / "bad.nii.gz").write_bytes(BAD[message]())
    with pytest.raises(InputError, match=f"bad.nii.gz.*{message}"):
        load_scan(tmp_path / "bad.nii.gz")


def test_analyze_without_orientation_is_refused(tmp_path):
    nib.save(nib.AnalyzeImage(VOXELS, AFFINE), tmp_path / "old.img")
    with pytest.raises(InputError, match="left and right"):
        load_scan(tmp_path / "old.hdr")


def test_bad_input_exits_2_with_one_line_and_no_output(tmp_path):
    scan = save(tmp_path / "scan.nii.gz", SCAN)
    far = save(tmp_path / "far.nii.gz", Image(MASK, rigid((0, 0, 0), (300, 0, 0)) @ AFFINE))
    run = cli("lesion", "--dwi", scan, "--mask", far, "-o", tmp_path / "new" / "out")
    assert run.returncode == 2
    assert run.stderr.count("\n") == 1
    assert "far.nii.gz: only 0% of it lies on the head" in run.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["far.nii.gz", "scan.nii.gz"]
