"""Which file plays which part in a run, and what is said of the others."""

import json
import subprocess
import sys

import numpy as np
import pytest
from helpers import cli, save
from hypothesis import given
from hypothesis import strategies as st
from test_bids import make
from test_cohort import write_subject

import ictus
from ictus.core.image import Image
from ictus.core.resample import resample_averaged
from ictus.io.sessions import list_sessions
from ictus.io.visits import time_order

BVAL, BVEC = "0" + " 1000" * 6, "0 1 0 0 .7 .7 0\n0 0 1 0 .7 0 .7\n0 0 0 1 0 .7 .7"


def planned(root, settings=None, **options):
    """By step and part, the ends of the files' names; and why the others were not used."""
    if settings:
        make(root, {"code/s.toml": settings})
        options["settings"] = root / "code/s.toml"
    summary = ictus.run_study(root, dry_run=True, **options)

    def short(name):
        return name.rpartition("/")[2].removeprefix("sub-01_").partition(".")[0]

    parts = {
        step["step"]: {key: " ".join(map(short, names)) for key, names in step["files"].items()}
        for step in summary["steps"]
        if "files" in step
    }
    return parts, {short(row["file"]): row["reason"] for row in summary["unused"]}, summary


def scans(root, folder, sidecars):
    """Tiny images, each with its sidecar; a diffusion one gets tables unless it is a map."""
    for name, fields in sidecars.items():
        stem = f"sub-01/{folder}/sub-01_{name}"
        save(root / f"{stem}.nii.gz", Image(np.ones((4, 4, 4)), np.eye(4)))
        make(root, {f"{stem}.json": json.dumps(fields)})
        if name.endswith("dwi") and "rec-" not in name:
            b0 = "b0" in name
            make(
                root,
                {f"{stem}.bval": "0" if b0 else BVAL, f"{stem}.bvec": "0\n0\n0" if b0 else BVEC},
            )


@pytest.mark.parametrize(
    "labels",
    ["24h 7d 3m", "pre post", "baseline followup", "acute subacute chronic", "day1 week2 month6",
     "baseline 90min 6h 2wk 1y", "pre post1d post7d", "acute 3mo", "V2 V10", "baseline fu1 fu2"],
)  # fmt: skip
@given(random=st.randoms())
def test_labels_that_mean_a_time_are_put_in_its_order(labels, random):
    shuffled = random.sample(labels.split(), len(labels.split()))
    assert time_order(shuffled) == (labels.split(), True)


@pytest.mark.parametrize("labels", ["A B", "acute 24h", "followup 3m", "02012020 15122019"])
def test_other_labels_are_a_guess(labels):
    assert not time_order(labels.split())[1]


def test_acquisition_times_come_first_then_the_settings_and_a_guess_warns(tmp_path):
    make(tmp_path, {f"sub-01/ses-{s}/anat/sub-01_ses-{s}_T1w.nii": "" for s in ("mri", "scan")})

    def order(settings=None):
        summary = planned(tmp_path, settings)[2]
        return [s["session"] for s in summary["steps"] if s["step"] == "lesion"], summary[
            "warnings"
        ]

    assert "is a guess: mri, scan" in order()[1][0]
    assert order('[study]\nvisits = ["ses-scan", "mri"]') == (["scan", "mri"], [])
    table = "session_id\tacq_time\nses-mri\t2020-01-08T10:00:00\nses-scan\t2020-01-02\n"
    make(tmp_path, {"sub-01/sub-01_sessions.tsv": table})
    assert order() == (["scan", "mri"], [])


@pytest.mark.parametrize(
    ("name", "taken"),
    [
        ("anat/sub-01_label-L_desc-T1lesion_mask", True),
        ("anat/sub-01_space-TRACE_desc-lesion_mask", True),
        ("sub-01_msk", True),
        ("anat/sub-01_desc-drawn_MASK", True),
        ("anat/sub-01_space-MNI152NLin6Asym_label-lesion_mask", False),
        ("anat/sub-01_space-IXI549Space_label-lesion_mask", False),
    ],
)
def test_masks_are_known_by_public_sets_names_and_never_from_a_template(name, taken, tmp_path):
    make(tmp_path, {"sub-01/anat/sub-01_flair.nii": "", f"derivatives/masks/sub-01/{name}.nii": ""})
    make(tmp_path, {"derivatives/masks/desc-drawn_mask.json": '{"Type": "Lesion"}'})
    parts, _, summary = planned(tmp_path)
    assert ("mask" in parts["lesion"], parts["lesion"]["flair"]) == (taken, "flair")
    assert [name in warning for warning in summary["warnings"]] == [True] * (not taken)


def test_every_file_and_folder_that_nothing_used_is_named(tmp_path):
    names = ["ses-1/dwi/sub-01_ses-1_dwi.nii", "anat/sub-01_T1w.nii", "anat/sub-01_label-lesion_roi.nii",
             "ses-1/func/sub-01_ses-1_bold.nii", "ses-1/anat/T2.nii", "ses-1/dicom/1.dcm"]  # fmt: skip
    make(root := tmp_path / "bids", {f"sub-01/{name}": "" for name in names} | {"sub_02/a.nii": ""})
    run = cli("run", root, tmp_path / "out", "--dry-run")
    assert "dwi: sub-01/ses-1/dwi/sub-01_ses-1_dwi.nii" in run.stdout
    unused = [line.split()[2] for line in run.stdout.splitlines() if line.startswith("not used")]
    assert sorted(unused) == sorted(
        ["sub_02", *(f"sub-01/{n.removesuffix('/1.dcm')}" for n in names[1:])]
    )
    assert "label-lesion_roi.nii was not used" in run.stderr


def test_the_page_says_which_file_played_which_part(tmp_path):
    write_subject(tmp_path / "bids", "01", 1.2)
    make(tmp_path / "bids", {"sub-01/func/sub-01_<b>_bold.nii": ""})
    ictus.run_study(tmp_path / "bids", tmp_path / "out")
    page = (tmp_path / "out/sub-01.html").read_text()
    assert "series in t1map" in page and "sub-01_&lt;b&gt;_bold.nii</td><td>no step took it" in page


def test_sidecars_merge_over_all_levels_and_a_change_to_any_counts(tmp_path):
    write_subject(bids := tmp_path / "bids", "01", 1.2)
    (bids / "sub-01/anat/sub-01_IRT1.json").rename(bids / "IRT1.json")
    make(bids, {"sub-01/anat/sub-01_IRT1.json": '{"EchoTime": 0.01}'})
    found = []
    for times in ("[0.1, 0.4, 0.9, 2.5]", "[0.2, 0.8, 1.8, 5]"):
        make(bids, {"IRT1.json": f'{{"InversionTime": {times}}}'})
        found += [
            s["headline"]
            for s in ictus.run_study(bids, tmp_path / "out")["steps"]
            if "headline" in s
        ]
    assert found == ["The median T1 is 1.20 s.", "The median T1 is 2.40 s."]


AP, PA = ({"PhaseEncodingDirection": direction} for direction in ("j-", "j"))


def test_the_sidecar_says_which_scans_may_be_combined(tmp_path):
    scans(tmp_path, "dwi", {"acq-a_dwi": AP, "acq-more_dwi": AP, "acq-b0_dwi": PA,
                            "acq-late_dwi": AP | {"EchoTime": 0.1}, "dir-AP_rec-ADC_dwi": PA})  # fmt: skip
    make(tmp_path, {"dwi.json": '{"EchoTime": 0.06}'})
    parts, unused, _ = planned(tmp_path)
    assert parts["lesion"] == {"dwi": "acq-a_dwi"}
    assert parts["preproc"] == {"dwi": "acq-a_dwi", "join": "acq-more_dwi", "reverse": "acq-b0_dwi"}
    assert unused.keys() == {"acq-late_dwi", "dir-AP_rec-ADC_dwi"}
    assert "phase encoding differs" in unused["dir-AP_rec-ADC_dwi"]


@pytest.mark.parametrize(
    ("series", "wanted", "other"),
    [
        ({}, {"IntendedFor": "bids::sub-01/dwi/sub-01_dwi.nii.gz"}, {}),
        ({}, {}, {"IntendedFor": ["func/sub-01_task-rest_bold.nii.gz"]}),
        ({"B0FieldSource": "b"}, {"B0FieldIdentifier": ["b"]}, {"B0FieldIdentifier": "a"}),
    ],
)
def test_the_field_map_is_the_one_that_is_meant(series, wanted, other, tmp_path):
    scans(tmp_path, "dwi", {"dwi": AP | series})
    scans(tmp_path, "fmap", {"acq-a_epi": PA | other, "acq-b_epi": PA | wanted})
    assert planned(tmp_path)[0]["preproc"]["reverse"] == "acq-b_epi"


def test_the_best_is_taken_by_content_coverage_and_resolution(visit, tmp_path):
    t1, b0 = (
        resample_averaged(visit.scans[n], visit.scans[n].grid.with_spacing(4)) for n in ("t1", "b0")
    )
    candidates = {
        1: b0,
        2: t1.cropped((slice(0, 48), slice(0, 58), slice(20, 30))),
        3: resample_averaged(t1, t1.grid.with_spacing((4, 4, 8))),
        4: t1,
        10: t1,
    }
    for run, image in candidates.items():
        save(tmp_path / f"sub-01/anat/sub-01_run-{run}_T1w.nii", image)
    for best in (4, 10, 3, 2):
        assert planned(tmp_path)[0]["anat"] == {"image": f"run-{best}_T1w"}
        (tmp_path / f"sub-01/anat/sub-01_run-{best}_T1w.nii").unlink()


@pytest.mark.parametrize("name", ["UNIT1", "ce-gd_T1w"])
def test_a_uniform_or_a_lone_contrast_t1_serves_as_anatomy(name, tmp_path):
    scans(tmp_path, "anat", {name: {}})
    assert planned(tmp_path)[0] == {"lesion": {"t1": name}, "anat": {"image": name}}


def test_an_adc_is_no_trace_whatever_its_name_ends_in(tmp_path):
    names = ("acq-ADCmap_rec-x_dwi", "acq-TRACEW_rec-x_dwi", "rec-eADC_dwi")
    scans(tmp_path, "dwi", {name: {} for name in names})
    assert planned(tmp_path)[0]["lesion"] == {"adc": names[0], "dwi": names[1]}


def test_the_settings_and_the_filter_file_choose(tmp_path):
    names = ("acq-a_T1w", "acq-b_T1w", "T1w", "PDw", "FLAIR")
    scans(tmp_path, "anat", {name: {} for name in names})
    settings = (
        '[files]\nt1 = "*acq-a*"\nflair = ""\n[files.sub-01]\nt1 = "*acq-b*"\nt2 = "*PDw.nii.gz"'
    )
    assert planned(tmp_path, settings)[0]["lesion"] == {"t1": "acq-b_T1w", "t2": "PDw"}
    assert (
        "no file matches '*x*'"
        in planned(tmp_path, '[files]\nt1 = "*x*"')[2]["failed"][0]["reason"]
    )
    for query, taken in (({"acquisition": "b"}, "acq-b_T1w"), ({"acquisition": None}, "T1w")):
        make(
            tmp_path, {"code/f.json": json.dumps({"t1w": query | {"datatype": "anat"}, "bold": {}})}
        )
        parts, unused, _ = planned(tmp_path, bids_filter_file=tmp_path / "code/f.json")
        assert (parts["anat"]["image"], unused["acq-a_T1w"]) == (
            taken,
            "the filter file leaves it out",
        )


def test_an_unfetched_file_is_named_even_in_a_dry_run(tmp_path):
    (tmp_path / "sub-01/anat").mkdir(parents=True)
    (tmp_path / "sub-01/anat/sub-01_T1w.nii.gz").symlink_to("../../.git/annex/objects/aa/x.nii.gz")
    assert "datalad get" in planned(tmp_path)[2]["failed"][0]["reason"]
    assert list_sessions(tmp_path, "01")[0].images


def test_jobs_need_no_main_guard(tmp_path):
    for subject in ("01", "02"):
        write_subject(tmp_path / "bids", subject, 1.2)
    (tmp_path / "script.py").write_text(
        "import ictus\nprint(ictus.run_study('bids', 'out', jobs=2)['failed'])"
    )
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True) == "[]\n"
