"""The whole product, through the command line."""

import json
import re
import subprocess
import sys
from itertools import product

import pytest
from helpers import assert_valid_bids, cli, reproduce, rows
from promises import assert_writes_what_was_released

from ictus.core.runtime import thread_count


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    run = cli("demo", "-o", folder, "--threads", thread_count())
    assert run.returncode == 0, run.stderr
    (folder / "progress.txt").write_text(run.stdout)
    return folder


def test_the_demo_finds_its_truth(demo):
    scores = json.loads((demo / "summary.json").read_text())["scores"]
    assert len(scores) == 4
    assert min(score["dice"] for score in scores) > 0.85


def test_the_page_stands_alone_and_says_that_it_is_simulated(demo):
    page = (demo / "report.html").read_text()
    assert (
        page.index("This patient is simulated")
        < page.index("The lesion went from")
        < page.index("<nav")
    )
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def test_the_course_follows_the_voxels(demo):
    course = demo / "derivatives/sub-simulated/anat"
    flows = {
        (r["from"], r["to"]): r for r in rows(course / "sub-simulated_desc-course_transitions.tsv")
    }
    assert float(flows["FLAIR-DWI+", "FLAIR+DWI+"]["share_percent"]) > 90
    assert float(flows["no lesion", "FLAIR+DWI+"]["volume_ml"]) == pytest.approx(14, rel=0.3)
    assert float(flows["no lesion", "FLAIR+DWI-"]["volume_ml"]) > 5
    projected = {
        r["region"]: r for r in rows(course / "sub-simulated_desc-course_projected_leakage.tsv")
    }
    assert float(projected["lesion"]["extravasated_gd_percent"]) > 95


def test_the_brain_is_found_once_per_scan_and_labelled_once_per_visit(demo):
    progress = (demo / "progress.txt").read_text()
    # Each visit has a trace with its b0, a FLAIR and two T1s; the first also has a series.
    assert progress.count("Finding the brain") == 9
    assert progress.count("Mapping the atlas") == progress.count("Labelling tissues") == 2


def test_one_region_has_one_lesion_load(demo):
    subject = demo / "derivatives/sub-simulated"
    course = rows(subject / "anat/sub-simulated_desc-course_parcel_load.tsv")
    for visit in ("day1", "day8"):
        tables = {
            p.name.partition("desc-")[2]: rows(p) for p in subject.glob(f"ses-{visit}/anat/*.tsv")
        }
        load = tables["lesion_parcel_load.tsv"]
        assert sum(row["lesioned"] == "true" for row in load) > 3
        assert tables["anat_parcel_volumes.tsv"] == load
        assert tables["anat_lobe_volumes.tsv"] == tables["lesion_lobe_load.tsv"]
        assert [r for r in course if r["session"] == visit] == [
            {"session": visit} | r for r in load
        ]


def test_the_motor_bundles_are_found(demo):
    table = rows(next(demo.glob("derivatives/*/ses-day1/dwi/*_bundles.tsv")))
    statuses = {row["bundle"]: row["status"] for row in table}
    assert "not found" not in statuses.values()
    assert {status for name, status in statuses.items() if name.endswith("right")} == {"intact"}


def test_a_second_run_has_nothing_to_do(demo):
    run = cli(
        "run",
        demo / "bids",
        demo / "derivatives",
        "participant",
        "--settings",
        demo / "bids/code/ictus.toml",
        "--participant-label",
        "simulated",
    )
    assert run.returncode == 0
    states = {
        step["state"]
        for step in json.loads((demo / "derivatives/summary.json").read_text())["steps"]
    }
    assert states - {"skipped"} == {"current"}


def test_the_validator_accepts_what_a_run_writes(demo):
    assert_valid_bids(demo / "derivatives")


def test_help_loads_no_numerical_library():
    code = "import sys, ictus.cli.app; print(sorted({'numpy', 'numba', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_group_table_holds_every_step(demo):
    assert cli("run", demo / "bids", demo / "derivatives", "group").returncode == 0
    table = rows(demo / "derivatives/group/measures.tsv")
    values = {
        tuple(row[key] for key in ("session", "step", "region", "side", "measure")): float(
            row["value"]
        )
        for row in table
    }
    assert len(values) == len(table)
    assert {row["step"] for row in table} >= {
        "lesion",
        "anat",
        "bbb",
        "regions",
        "bundles",
        "network",
        "course",
    }
    lesion, mirror = (
        values["day1", "regions", name, "n/a", "md_um2_per_ms"]
        for name in ("lesion", "mirror of lesion")
    )
    assert lesion < 0.75 * mirror
    assert_writes_what_was_released("demo", demo)
    assert values["day1", "lesion", "precentral (M1)", "left", "lesion_ml"] > 0


def copied_patients(demo, folder, count):
    """The demo's tables and summaries under other names; of its images, only what the group level reads."""
    (folder / "STROKE").mkdir()
    paths = [path for path in (demo / "derivatives").rglob("sub-simulated*") if path.is_file()]
    for number, path in product(range(count), paths):
        name = path.relative_to(demo / "derivatives").as_posix().replace("simulated", f"{number}")
        copy = folder / "STROKE_OUT" / name
        copy.parent.mkdir(parents=True, exist_ok=True)
        if path.name.endswith(("summary.json", "simulated.json")):
            copy.write_text(path.read_text().replace("sub-simulated", f"sub-{number}"))
        elif path.suffix == ".tsv" or "space-MNI" in path.name:
            copy.symlink_to(path)


def test_the_manual_reproduces_kalas_course_and_daduccis_links(demo, tmp_path):
    copied_patients(demo, tmp_path, 6)
    reproduce("Kala", tmp_path, only="STROKE", done=["run STROKE STROKE_OUT"])
    reproduce("Daducci", tmp_path, only="STROKE")
    growth = {row["compartment"]: row for row in rows(tmp_path / "growth/statistics.tsv")}
    assert [float(growth[name]["effect"]) for name in ("lesion", "FLAIR+DWI+", "FLAIR-DWI+")] == [
        1,
        1,
        -1,
    ]
    assert [float(row["p"]) for row in rows(tmp_path / "totals/statistics.tsv")] == [2 / 2**6] * 2

    group = tmp_path / "STROKE_OUT/group"
    value = {
        (row["session"], row["step"], row["region"], row["measure"]): float(row["value"])
        for row in rows(group / "measures.tsv")
    }
    acute = {
        row["compartment"]: float(row["volume_ml"])
        for row in rows(group / "course_volumes.tsv")
        if row["session"] == "day1"
    }
    for total, own in (("flair", "FLAIR+DWI-"), ("dwi", "FLAIR-DWI+")):
        expected = acute["FLAIR+DWI+"] + acute[own]
        assert value["day1", "lesion", "n/a", f"{total}_positive_ml"] == pytest.approx(
            expected, rel=1e-4
        )
    outside = [
        r
        for r in rows(group / "course_outside_leakage.tsv")
        if r["subject"] == "0" and r["region"] != "lesion"
    ]
    assert sum(float(row["extravasated_gd_percent"]) for row in outside) == pytest.approx(
        100 - value["day8", "bbb", "lesion", "extravasated_gd_percent"], abs=1e-3
    )
    for pool, link in (
        ("ipsilesional", "left M1 to left SMA"),
        ("contralesional", "right M1 to right SMA"),
    ):
        own = [
            key
            for key in value
            if key[3] == "count" and set(key[2].split(" to ")) == set(link.split(" to "))
        ]
        assert value["day1", "network", f"{pool} motor links", "count"] == value[own[0]]
    (links,) = rows(tmp_path / "links/statistics.tsv")
    assert links["term"] == "ipsilesional motor links less contralesional motor links"
    page = (group / "report.html").read_text()
    assert all(
        f"{name} along the bundles" in page
        for name in ("FA", "MD (µm²/ms)", "MK", "AK", "RK", "KFA")
    )


def test_the_manuals_wall_cuts_the_sound_pyramidal_tract(demo, tmp_path):
    names = {
        "dwi.nii.gz": ".nii.gz",
        "dwi.bval": ".bval",
        "dwi.bvec": ".bvec",
        "brain_mask.nii.gz": "_mask.nii.gz",
    }
    for ours, theirs in names.items():
        (tmp_path / f"healthy{theirs}").symlink_to(
            next(demo.glob(f"derivatives/*/*/dwi/*-preproc_{ours}"))
        )
    reproduce("Kala", tmp_path, only="obstacles")
    table = rows(tmp_path / "obstacles/obstacles.tsv")
    assert [(row["status"], row["untold_status"]) for row in table] == [
        ("cut at the lesion", "not found")
    ] * 2
