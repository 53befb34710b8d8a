"""Lesion-symptom maps: against nilearn, on noise, and on a planted deficit."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import read, write_patients
from hypothesis import given
from hypothesis import strategies as st
from nilearn.mass_univariate import permuted_ols

import ictus
from ictus.core.image import Grid
from ictus.impact.runs import LesionRuns, edges_of
from ictus.impact.symptoms import Design, load_tests, voxel_tests
from ictus.io.corrections import Corrections, write_corrections
from ictus.io.patients import read_patients

GRID = Grid((5, 6, 7), np.eye(4))


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return write_patients(tmp_path_factory.mktemp("patients"), 60)


def speckled(seed, count=30):
    masks = np.random.default_rng(seed).random((count, *GRID.shape)) < 0.3
    return masks.reshape(count, -1), LesionRuns.of([edges_of(mask) for mask in masks], GRID)


@given(st.integers(0, 2**31))
def test_runs_give_what_the_whole_matrix_gives(seed):
    (masks, runs), random = speckled(seed), np.random.default_rng(seed)
    assert np.array_equal(runs.volume(runs.overlap).ravel(), masks.sum(axis=0))
    design = Design(random.normal(size=30), random.normal(size=(30, 2)), 200, seed)
    quick, plain = voxel_tests(runs, design, 5), load_tests(masks.astype(float), design, 5)
    assert runs.volume(quick.t).ravel() == pytest.approx(plain.t, abs=1e-6)
    assert runs.volume(quick.p, 1).ravel() == pytest.approx(plain.p, abs=0.011)
    assert quick.threshold == pytest.approx(plain.threshold, abs=1e-3)


def test_skewed_noise_seldom_shows_anything():
    (masks, runs), random = speckled(0), np.random.default_rng(1)
    volumes = masks.sum(axis=1, keepdims=True).astype(float)
    scores = (random.exponential(size=30) ** 2 + volumes[:, 0] for _ in range(400))
    shown = [
        voxel_tests(runs, Design(own, volumes, 199, n), 5).p.min() <= 0.05
        for n, own in enumerate(scores)
    ]
    assert 0.02 < np.mean(shown) < 0.08


def test_a_planted_deficit_is_found_with_nilearns_statistics(table):
    result = ictus.map_symptoms(table, score="Score", covariates=["age", "sex"], permutations=300)
    assert np.linalg.norm(np.subtract(result["peak_mni_mm"], (-40, -10, 20))) < 6
    assert result["deficit"] == "lower" and result["significant_ml"] > 0
    assert result["prediction_r2"] > result["baseline_r2"] + 0.15
    power = result.tables["power"].set_index("territory")["tested_percent"]
    assert power["left MCA, superficial"] > 0 == power["right MCA, superficial"]

    frame = pd.read_csv(table)
    masks = np.stack([read(table.parent / path).data for path in frame["mask"]])
    assert np.array_equal(read(result.folder / "overlap.nii.gz").data, masks.sum(axis=0))
    tested = (masks.sum(axis=0) >= 5) & (masks.sum(axis=0) <= 55)
    confounds = np.column_stack([masks.sum(axis=(1, 2, 3)), frame["age"], frame["sex"] == "F"])
    theirs = permuted_ols(
        frame[["score"]].to_numpy(),
        masks[:, tested].astype(float),
        confounds.astype(float),
        n_perm=0,
        output_type="dict",
    )
    statistic = read(result.folder / "statistic.nii.gz").data
    assert (
        statistic[tested] == pytest.approx(theirs["t"][0], abs=1e-4)
        and not statistic[~tested].any()
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda frame: frame.assign(score="mild"), "holds text"),
        (lambda frame: frame.assign(score=3), "is constant"),
        (lambda frame: frame[:6], "too few patients: 6"),
        (lambda frame: frame.assign(mask=frame["mask"][0]), "one mask twice"),
        (lambda frame: frame.drop(columns="score"), "no column named score"),
    ],
)
def test_a_table_that_cannot_be_mapped_is_refused(table, change, cause):
    frame = pd.read_csv(table)
    frame["mask"] = [str(table.parent / path) for path in frame["mask"]]
    with pytest.raises(ictus.InputError, match=cause):
        ictus.map_symptoms(change(frame), score="score")


def test_a_run_gives_each_subjects_first_visit_that_was_not_excluded(tmp_path):
    (tmp_path / "logs").mkdir()
    for subject in ("01", "02"):
        steps = [
            {"step": "lesion", "state": "done", "session": visit}
            | {"summary": f"sub-{subject}_ses-{visit}_desc-lesion_summary.json"}
            for visit in ("24h", "7d")
        ]
        (tmp_path / f"logs/sub-{subject}.json").write_text(json.dumps({"steps": steps}))
    write_corrections(
        tmp_path / "corrections/sub-02/ses-24h", Corrections(verdict="excluded", reason="moved")
    )
    (tmp_path / "people.tsv").write_text("participant_id\tnihss\n1\t4\nsub-02\t9\n3\t1\n")
    patients = read_patients(tmp_path / "people.tsv", "NIHSS", (), tmp_path)
    assert [path.name.partition("_space")[0] for path in patients.masks] == [
        "sub-01_ses-24h",
        "sub-02_ses-7d",
    ]
    assert patients.scores.tolist() == [4, 9] and list(patients.left_out) == ["sub-3"]
