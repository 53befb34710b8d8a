"""A scan is known by what it holds."""

import gzip
import tracemalloc

import nibabel as nib
import numpy as np
import pytest
from helpers import read, save

import ictus
from ictus.anatomy.brain import find_brain
from ictus.core.choices import Contrast
from ictus.core.image import Grid, Image
from ictus.core.resample import resample_averaged
from ictus.io.gradients import load_series
from ictus.io.head_record import HeadRecord
from ictus.io.images import load_scan
from ictus.io.packaged import human_atlas
from ictus.io.stroke_scans import load_stroke_scans
from ictus.lesion.scans import prepare_visit
from ictus.simulate.diffusion import shell_scheme
from ictus.simulate.rat import drawn_rat


@pytest.fixture(scope="module")
def prepared(visit, tmp_path_factory):
    """A function that gives each scan as some contrast, and returns the warnings."""
    grid = visit.scans["dwi"].grid.with_spacing(3)
    kinds = {n: resample_averaged(visit.scans[n], grid) for n in ("dwi", "b0", "t1", "flair")}
    dwi, b0 = (np.maximum(kinds[name].data, 1) for name in ("dwi", "b0"))
    made = {"adc": 1000 * np.maximum(np.log(b0 / dwi), 0), "eadc": dwi / b0, "loud b0": 1.4 * b0}
    kinds |= {name: kinds["dwi"].with_data(data * (b0 > 60)) for name, data in made.items()}
    record = HeadRecord(tmp_path_factory.mktemp("record"), "")

    def warnings(**given):
        scans = {Contrast(c): Image(kinds[k].data, grid.affine, k) for c, k in given.items()}
        return prepare_visit(scans, 1000, human_atlas(), record).warnings

    return warnings


@pytest.mark.parametrize(
    "given", [{"b0": "b0"}, {"adc": "adc"}, {"b0": "b0", "flair": "flair", "t1": "t1"}]
)
def test_the_right_scans_pass_in_silence(prepared, given):
    assert prepared(dwi="dwi", **given) == []


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"dwi": "adc"}, "bright CSF"),
        ({"dwi": "adc", "adc": "dwi"}, "--dwi and --adc are swapped"),
        ({"b0": "dwi"}, "dark CSF, as a trace"),
        ({"dwi": "dwi", "adc": "eadc"}, "exponential ADC"),
        ({"dwi": "dwi", "adc": "b0"}, "Give it as --b0"),
        ({"flair": "b0"}, "Give it as --t2"),
        ({"flair": "t1"}, "Give it as --t1"),
    ],
)
def test_a_scan_given_as_another_is_named(prepared, given, cause):
    with pytest.raises(ictus.InputError, match=cause):
        prepared(**given)


def test_a_b0_at_another_gain_is_warned_of(prepared):
    (warning,) = prepared(dwi="dwi", b0="loud b0")
    assert "median ADC" in warning


def test_an_adc_given_as_b0_is_named_and_where_that_is_certain_refused(prepared, data):
    assert "give it as --adc" in prepared(dwi="dwi", b0="adc")[0]
    with pytest.raises(ictus.InputError, match="Give it as --adc"):
        ictus.segment_lesion(
            dwi=data / "acute/soop3/dwi.nii.gz", b0=data / "acute/soop3/adc.nii.gz"
        )


def test_a_ct_is_refused(brain, tmp_path):
    hounsfield = np.where(brain.data > 0.05, 20 + 20 * brain.data, -1000)
    with pytest.raises(ictus.InputError, match="is a CT"):
        load_scan(save(tmp_path / "ct.nii", brain.with_data(hounsfield)))


def test_a_rodent_at_a_persons_size_is_no_person():
    rat = drawn_rat().template
    enlarged = Image(rat.data, np.diag([10, 10, 10, 1]) @ rat.affine)
    with pytest.raises(ictus.InputError, match="--atlas"):
        find_brain(enlarged, human_atlas())


def test_a_real_mouse_at_a_persons_size_is_no_person(data):
    mouse = read(data / "rodent/mouse_labelled/2_t2.nii.gz").canonical()
    enlarged = Image(mouse.data.astype(np.float32), np.diag([10, 10, 10, 1]) @ mouse.affine)
    with pytest.raises(ictus.InputError, match=r"no adult human brain.*--atlas"):
        find_brain(enlarged, human_atlas())


SCHEME = shell_scheme({0: 1, 1000: 12})


def series(folder, true_b, stated_b=SCHEME.b_values, vectors=SCHEME.directions):
    """Of water at 0.8 um^2/ms."""
    noise = np.random.default_rng(0).normal(1, 0.01, (8, 8, 4, len(true_b)))
    np.savetxt(folder / "dwi.bval", [stated_b])
    np.savetxt(folder / "dwi.bvec", vectors.T)
    return save(folder / "dwi.nii", Image(500 * np.exp(-0.0008 * true_b) * noise, np.eye(4)))


@pytest.mark.parametrize("coded", [True, False])
def test_the_signal_says_whether_a_vectors_length_is_its_shell(coded, tmp_path):
    share = np.resize([1, 0.5], 13)
    true_b = SCHEME.b_values * (share if coded else 1)
    path = series(tmp_path, true_b, vectors=SCHEME.directions * np.sqrt(share)[:, None])
    np.testing.assert_allclose(load_series(path).gradients.b_values, true_b, atol=1e-3)
    assert load_stroke_scans({Contrast.DWI: path}, None)[0][
        Contrast.DWI
    ].data.mean() == pytest.approx(500 * np.exp(-0.8), rel=0.01)


def test_a_b0_with_a_nominal_b_value_is_told_from_a_trace(tmp_path):
    vectors = np.vstack([SCHEME.directions, np.zeros(3)])
    path = series(tmp_path, np.append(SCHEME.b_values, 1000), np.full(14, 1000), vectors)
    found = load_series(path)
    assert found.gradients.b_values.tolist() == SCHEME.b_values.tolist()
    assert "took volume 1 as b = 0" in found.image.repairs[0]


def test_volumes_in_another_order_than_the_bval_are_named(tmp_path):
    path = series(tmp_path, np.roll(SCHEME.b_values, -1))
    mask = nib.Nifti1Image(np.ones((8, 8, 4)), np.eye(4))
    for command in (lambda: ictus.segment_lesion(dwi=path), lambda: ictus.fit_dwi(path, mask=mask)):
        with pytest.raises(ictus.InputError, match=r"order does not fit the volumes: volume 13"):
            command()


def test_shells_that_were_saved_apart_are_joined_at_one_gain(tmp_path):
    paths = []
    for b, gain in ((1000, 1), (500, 1.5)):
        (tmp_path / str(b)).mkdir()
        scaled = SCHEME.b_values * b / 1000
        paths.append(series(tmp_path / str(b), scaled - np.log(gain) / 0.0008, scaled))
    mask = nib.Nifti1Image(np.ones((8, 8, 4)), np.eye(4))
    skipped = dict.fromkeys(("skip_denoise", "skip_degibbs", "skip_motion"), True)
    whole = ictus.preprocess_dwi(paths[0], join=paths[1], mask=mask, **skipped).images["dwi"]
    fit = ictus.fit_dwi(whole, mask=mask, model="dti")
    assert (whole.shape[3], fit["b_values_used"]) == (26, [0, 500, 1000])
    assert fit["md_median_um2_per_ms"] == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("name", ["big.nii", "big.nii.gz"])
def test_a_small_file_that_claims_much_takes_no_memory(name, tmp_path):
    header = nib.Nifti1Image(np.ones((2, 2, 2), np.float32), np.eye(4)).header
    header.set_data_shape((800, 800, 800))
    content = header.binaryblock + bytes(700)
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    tracemalloc.start()
    with pytest.raises(ictus.InputError, match="too small for 800 x 800 x 800"):
        load_scan(tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_a_sheared_grid_gives_the_straight_ones_lesion(visit, tmp_path):
    dwi, shear = visit.scans["dwi"], np.eye(4)
    shear[1, 2:] = 0.25, -8
    sheared = resample_averaged(dwi, Grid(dwi.grid.shape, dwi.affine @ shear))
    summary = ictus.segment_lesion(dwi=save(tmp_path / "dwi.nii", sheared))
    assert summary["side"] == "left"
    assert summary["volume_ml"] == pytest.approx(visit.lesion.volume_ml, rel=0.2)
