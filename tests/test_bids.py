import json
import shutil

import pytest
from helpers import cli, read

import ictus
from ictus.io.bids import list_subjects
from ictus.io.sessions import list_sessions
from ictus.study.planning import Context
from ictus.study.steps import STEPS


def make(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, encoding="utf-8-sig")


def plan(root, name):
    (step,) = (step for step in STEPS if step.name == name)
    arguments = step.plan(Context(list_sessions(root, "01")[0]))
    return {key: value.name for key, value in arguments.items() if value}


@pytest.mark.parametrize(
    ("dwi", "adc"),
    [
        ("rec-TRACE_dwi", "rec-ADC_dwi"),
        ("dwi", "adc"),
        ("trace", "ADC"),
        ("acq-epi_dwi", "desc-adc_dwi"),
    ],
)
def test_clinical_diffusion_names(dwi, adc, tmp_path):
    make(tmp_path, {f"sub-01/dwi/sub-01_{name}.nii.gz": "" for name in (dwi, adc)})
    assert plan(tmp_path, "lesion") == {
        "dwi": f"sub-01_{dwi}.nii.gz",
        "adc": f"sub-01_{adc}.nii.gz",
    }


@pytest.mark.parametrize(
    ("post", "sidecars"),
    [
        ("ce-gad", {}),
        (
            "run-2",
            {"sub-01/anat/sub-01_run-2_T1w.json": '{"ContrastBolusIngredient": "GADOLINIUM"}'},
        ),
        ("acq-late", {"acq-late_T1w.json": '{"contrastbolusagent": "Dotarem"}'}),
    ],
)
def test_contrast_is_known_by_entity_or_sidecar(post, sidecars, tmp_path):
    make(tmp_path, {f"sub-01/anat/sub-01_{n}_T1w.nii": "" for n in ("run-1", post)} | sidecars)
    assert plan(tmp_path, "bbb") == {
        "pre": "sub-01_run-1_T1w.nii",
        "post": f"sub-01_{post}_T1w.nii",
    }


@pytest.mark.parametrize(
    "mask",
    [
        "sub-01/anat/sub-01_label-lesion_roi.nii",
        "derivatives/drawn/sub-01/dwi/sub-01_label-lesion_mask.nii",
    ],
)
def test_the_data_sets_own_mask_is_found(mask, tmp_path):
    make(tmp_path, {"sub-01/anat/sub-01_FLAIR.nii": "", mask: ""})
    assert mask.endswith(plan(tmp_path, "lesion")["mask"])


def test_labels_sort_as_people_count(tmp_path):
    make(tmp_path, {f"sub-01/ses-day{n}/anat/x": "" for n in (10, 2, 1)})
    assert [session.label for session in list_sessions(tmp_path, "01")] == ["day1", "day2", "day10"]
    assert list_subjects(tmp_path, ["sub-01", "01"]) == ["01"]


def test_raw_data_is_no_output_folder(tmp_path):
    make(tmp_path, {"sub-01/anat/x": ""})
    for output in (tmp_path, tmp_path / "sub-01", tmp_path.parent):
        with pytest.raises(ictus.InputError, match="belongs to other data"):
            ictus.run_study(tmp_path, output)


def test_a_failed_subject_stops_no_other(scans, visit, tmp_path):
    bids, out = tmp_path / "bids", tmp_path / "out"
    make(bids, {"sub-01/dwi/sub-01_dwi.nii.gz": "no image", "sub-02/dwi/sub-02_dwi.bval": "1000"})
    shutil.copy(scans["dwi"], bids / "sub-02/dwi/sub-02_dwi.nii.gz")
    shutil.copy(scans["lesion"], bids / "sub-02/dwi/sub-02_label-lesion_roi.nii.gz")
    plan_only = cli("run", bids, out, "--dry-run", "--participant_label", "01", "sub-02")
    assert "sub-02 lesion: due" in plan_only.stdout
    assert not out.exists()

    run = cli("run", bids, out)
    assert run.returncode == 2
    assert "sub-01 lesion failed" in run.stderr
    assert "sub-01 lesion failed" in (out / "report.html").read_text()
    assert "there is no T1 after contrast" in (out / "sub-02.html").read_text()
    assert (
        read(out / "sub-02/anat/sub-02_label-lesion_mask.nii.gz").volume_ml
        == visit.lesion.volume_ml
    )
    assert json.loads((out / "dataset_description.json").read_text())["DatasetType"] == "derivative"
