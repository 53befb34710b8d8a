"""The Python interface: objects in, objects out, and types that tools can see."""

import gc
import inspect
import json
import pickle
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import LPS, rigid

import ictus
from ictus.core.series import spread_directions

TIMES_MS = [100, 400, 900, 2500]
AFFINE = rigid((10, 0, 20), (3, 4, 5)) @ LPS


def recovery(t1_ms=1200.0, kind=nib.Nifti1Image):
    signal = np.abs(1 - 2 * np.exp(-np.array(TIMES_MS) / t1_ms)) * np.ones((6, 5, 2, 1))
    return kind(signal.astype(np.float32), AFFINE)


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image, nib.Nifti1Pair, nib.MGHImage])
def test_an_image_in_memory_gives_what_its_file_does(kind, tmp_path):
    image = recovery(kind=kind)
    result = ictus.map_t1(image, times_ms=TIMES_MS)
    assert image.get_filename() is None
    nib.save(recovery(), tmp_path / "ir.nii")
    on_disk = ictus.map_t1(tmp_path / "ir.nii", times_ms=TIMES_MS, output=tmp_path / "out")
    assert on_disk == json.loads((tmp_path / "out/summary.json").read_text())
    assert result["t1_median_s"] == on_disk["t1_median_s"] == pytest.approx(1.2, abs=1e-3)
    np.testing.assert_allclose(result.images["T1map"].affine, AFFINE, atol=1e-5)
    assert result["parameters"]["series"][0].startswith("memory:series")


def test_with_no_output_nothing_stays_on_disk_and_images_outlast_the_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = ictus.map_t1(recovery(), times_ms=TIMES_MS)
    image, folder, card = result.images["T1map"], result.folder, result._repr_html_()
    assert pickle.loads(pickle.dumps(result)) == json.loads(json.dumps(result)) == result
    del result
    gc.collect()
    assert not folder.exists() and not list(tmp_path.iterdir())
    assert image.get_fdata().mean() == pytest.approx(1.2, abs=1e-3)
    assert "The median T1 is 1.20 s" in card and card.count('<img src="data:image/') == 1


def test_a_result_whose_folder_was_used_again_gives_no_other_ones_image(tmp_path):
    first = ictus.map_t1(recovery(), times_ms=TIMES_MS, output=tmp_path)
    ictus.map_t1(recovery(800), times_ms=TIMES_MS, output=tmp_path)
    with pytest.raises(ictus.InputError, match="no longer holds"):
        first.images["T1map"]


def test_what_was_changed_in_memory_counts_and_is_not_rescaled(tmp_path):
    stored = recovery()
    stored.set_data_dtype(np.uint8)
    nib.save(stored, tmp_path / "ir.nii")
    (tmp_path / "ir.json").write_text(json.dumps({"InversionTime": [t / 1000 for t in TIMES_MS]}))
    loaded = nib.load(tmp_path / "ir.nii")
    assert ictus.map_t1(loaded)["t1_median_s"] == pytest.approx(1.2, abs=0.03)  # with its sidecar
    changed = nib.Nifti1Image(recovery(700).get_fdata(), loaded.affine, loaded.header)
    assert ictus.map_t1(changed, times_ms=TIMES_MS)["t1_median_s"] == pytest.approx(0.7, abs=1e-3)


def test_gradients_may_be_arrays_and_go_along_with_a_result():
    directions, b_values = np.vstack([np.zeros(3), spread_directions(12)]), [0] + [1000] * 12
    signal = 100 * np.exp(-0.0008 * np.array(b_values)) * np.ones((8, 8, 4, 1))
    dwi, mask = (nib.Nifti1Image(v, AFFINE) for v in (signal, np.ones((8, 8, 4))))
    skipped = dict.fromkeys(("skip_denoise", "skip_degibbs", "skip_motion"), True)
    series = ictus.preprocess_dwi(
        dwi, bval=np.array(b_values), bvec=directions, mask=mask, **skipped
    ).images["dwi"]
    assert ictus.fit_dwi(series, mask=mask)["md_median_um2_per_ms"] == pytest.approx(0.8, abs=0.01)


def test_tables_go_in_and_come_out_as_data_frames():
    frame = pd.DataFrame(
        {"group": ["=a"] * 3 + ["b"] * 4, "size": [1, 2, 3, 11, 12, 13, np.nan]},
        pd.Index([f"0{n}" for n in range(7)], name="subject"),
    )
    (row,) = ictus.compute_statistics(frame).tables["statistics"].itertuples()
    assert (row.difference, row.n) == (10, 6)
    assert any("=a" in str(cell) for cell in row)
    assert not any(str(cell).startswith("'") for cell in row)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.ones((4, 4, 4)), "an array has no geometry"),
        (nib.Nifti1Image(np.ones((4, 4, 4)), None), "^memory:image: has no affine"),
        (nib.Nifti1Image(np.ones((4, 4, 4, 2)), np.eye(4)), "^memory:image.nii: holds 2 volumes"),
        (nib.AnalyzeImage(np.arange(64.0).reshape(4, 4, 4), np.eye(4)), "left and right"),
    ],
)
def test_objects_pass_the_same_gate_as_files(value, message):
    with pytest.raises(ictus.InputError, match=message):
        ictus.map_anatomy(value)


def test_every_command_may_go_without_output():
    commands = [getattr(ictus, name) for name in ictus.__all__ if name.islower() and name[0] != "_"]
    outputs = [inspect.signature(c).parameters.get("output") for c in commands]
    assert sum(map(bool, outputs)) > 25 and {p.default for p in outputs if p} == {None}


def test_mypy_sees_the_real_signatures(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "user.py").write_text(
        "import ictus, nibabel\n"
        "found = ictus.segment_lesion(dwi=nibabel.load('a.nii'), b0='b.nii')\n"
        "ictus.register_images('a.nii', found.images['lesion_mask'], model='rigid')\n"
        "ictus.segment_lesion(dwo='a.nii')\n"
        "ictus.register_images('a.nii', 'b.nii', model='stiff')\n"
        "volume: str = found.images['lesion_mask']\n"
    )
    command = [sys.executable, "-m", "mypy", tmp_path / "user.py"]
    printed = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    lines = [line.split(":")[1] for line in printed.stdout.splitlines() if ": error:" in line]
    assert lines == ["4", "5", "6"], printed.stdout
