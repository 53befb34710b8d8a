import json

import numpy as np
import pytest
from helpers import LPS, rigid, save

from ictus import InputError
from ictus.core.image import Image
from ictus.core.intensity import foreground
from ictus.core.series import Gradients, Series
from ictus.diffusion.orientation import checked_gradients
from ictus.io.gradients import fsl_to_world, load_series, write_gradients
from ictus.simulate.diffusion import shell_scheme

SCHEME = shell_scheme({0: 2, 1000: 6, 2000: 6})
B, WORLD = SCHEME.b_values, SCHEME.directions
FSL = (WORLD * (-1, 1, 1)).T
DATA = np.random.default_rng(0).uniform(1, 9, (5, 6, 4, len(B))).astype(np.float32)


def stored(folder, bval=B[None], bvec=FSL, affine=None, delimiter=" ", data=DATA):
    np.savetxt(folder / "dwi.bval", bval, delimiter=delimiter)
    np.savetxt(folder / "dwi.bvec", bvec, delimiter=delimiter)
    return save(folder / "dwi.nii", Image(data, np.eye(4) if affine is None else affine))


FORMS = {
    "clean": {},
    "columns": {"bval": B, "bvec": FSL.T},
    "commas": {"delimiter": ","},
    "b0 as 5": {"bval": np.maximum(B, 5)[None], "bvec": FSL + (B == 0)},
    "jitter": {"bval": (B + (B > 0) * np.resize([-15, 15], len(B)))[None]},
    "not unit": {"bvec": FSL * 0.6},
    "s/m2": {"bval": B[None] * 1e6},
    "ms/um2": {"bval": B[None] / 1000},
    "swapped files": {"bval": FSL, "bvec": B[None]},
    "left-handed": {"affine": np.diag([-1.0, 1, 1, 1])},
    "lps": {"affine": LPS, "bvec": (WORLD * (1, -1, 1)).T},
    "oblique": {
        "affine": rigid((20, 10, 5)),
        "bvec": (WORLD @ rigid((20, 10, 5))[:3, :3] * (-1, 1, 1)).T,
    },
    "trace volume": {
        "bval": np.append(B, 1000)[None],
        "bvec": np.c_[FSL, [0, 0, 0]],
        "data": DATA[..., [*range(14), 0]],
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(form, tmp_path):
    series = load_series(stored(tmp_path, **FORMS[form]))
    np.testing.assert_allclose(series.gradients.shells, B, atol=15)
    np.testing.assert_allclose(series.gradients.directions, WORLD, atol=1e-5)
    assert len(series.gradients.shell_values) == 2
    assert series.image.data.shape[3] == len(B)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"bval": B[None, 1:]}, "lists 13 volumes, but the image has 14"),
        ({"bvec": 0 * FSL}, "only trace images"),
    ],
)
def test_unusable_tables_are_named(form, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_series(stored(tmp_path, **form))


def test_written_tables_equal_those_read(tmp_path):
    series = load_series(stored(tmp_path, **FORMS["oblique"]))
    write_gradients(tmp_path / "a", tmp_path / "b", series.gradients, series.image.stored)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "b"), FORMS["oblique"]["bvec"], atol=1e-5)


def test_phase_encoding_follows_the_stored_axes(tmp_path):
    (tmp_path / "dwi.json").write_text(
        json.dumps({"PhaseEncodingDirection": "i-", "TotalReadoutTime": "0,04"})
    )
    sagittal = np.array([[0, 0, 1, 0], [-1.0, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
    series = load_series(stored(tmp_path, affine=sagittal))
    assert (series.slice_axis, series.phase.axis, series.phase.sign, series.phase.readout_s) == (
        0,
        1,
        1,
        0.04,
    )


@pytest.mark.parametrize(
    "change", [np.eye(3), np.diag([1, -1, 1]), np.eye(3)[[1, 0, 2]]], ids=["right", "flip", "swap"]
)
def test_flips_and_swaps_are_found_from_real_data(data, change):
    series = load_series(data / "diffusion/repeat/oblique.nii.gz")
    axes, true = fsl_to_world(series.image.stored), series.gradients
    wrong = Series(series.image, Gradients(true.b_values, true.directions @ axes @ change @ axes.T))
    mended, warning = checked_gradients(wrong, foreground(series.mean(true.weighted)), axes)
    assert (warning is None) == np.array_equal(change, np.eye(3))
    np.testing.assert_allclose(
        np.abs(np.sum(mended.gradients.directions * true.directions, 1))[1:], 1, atol=1e-6
    )
