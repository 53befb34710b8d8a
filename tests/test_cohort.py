"""Resuming, killing, full disks and workers, on a study whose one step takes a moment."""

import errno
import gzip
import json
import multiprocessing
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import cli, read, rows, save

import ictus
from ictus.core.image import Image
from ictus.core.runtime import listening
from ictus.io import writing

SUBJECTS = [f"{n:02}" for n in range(1, 7)]
TIMES = np.array([0.1, 0.4, 0.9, 2.5])


def write_subject(bids, subject, t1):
    data = np.abs(1 - 2 * np.exp(-TIMES / t1)) * np.ones((6, 6, 1, 1))
    path = save(bids / f"sub-{subject}/anat/sub-{subject}_IRT1.nii", Image(data, np.eye(4)))
    path.with_suffix(".json").write_text(json.dumps({"InversionTime": TIMES.tolist()}))


def write_study(bids):
    for n, subject in enumerate(SUBJECTS):
        write_subject(bids, subject, 1 + 0.01 * n + 0.5 * (n % 2))
    (bids / "participants.tsv").write_text(
        "Participant_ID\tGroup\n" + "".join(f"{n}\t{'ab'[n % 2 == 0]}\n" for n in range(1, 7)),
        encoding="utf-16",
    )
    return bids


@pytest.fixture
def bids(tmp_path):
    return write_study(tmp_path / "bids")


def results(out):
    return {p.relative_to(out): gzip.decompress(p.read_bytes()) for p in out.rglob("*.nii.gz")}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    ictus.run_study(write_study(folder / "bids"), folder / "out")
    assert len(results(folder / "out")) == 4 * len(SUBJECTS)
    return results(folder / "out")


def redone(summary):
    return [step["subject"] for step in summary["steps"] if step["state"] == "done"]


def assert_nothing_broken_looks_finished(out):
    for path in out.glob("sub-*/*/*_summary.json"):
        for name in json.loads(path.read_text())["files"]:
            assert (
                read(out / name).data.size if name.endswith(".gz") else (out / name).stat().st_size
            )


def start(bids, out, *options):
    return subprocess.Popen(
        [sys.executable, "-m", "ictus", "run", bids, out, "--threads", "1", *options],
        stdout=subprocess.PIPE,
    )


def test_only_what_changed_runs_again(bids, tmp_path, monkeypatch):
    out = tmp_path / "out"
    assert redone(ictus.run_study(bids, out)) == SUBJECTS
    os.utime(bids / "sub-01/anat/sub-01_IRT1.nii")
    write_subject(bids, "02", 0.7)
    (out / "sub-03/anat/sub-03_desc-t1map_T1map.nii.gz").unlink()
    (bids / "sub-04/anat/sub-04_IRT1.json").write_text('{"InversionTime": [0.1, 0.4, 0.9, 2.6]}')
    assert redone(ictus.run_study(bids, out)) == ["02", "03", "04"]
    (tmp_path / "s.toml").write_text("[t1map]\nlongest_ms = 2500")
    assert redone(
        ictus.run_study(bids, out, participants=["05"], settings=tmp_path / "s.toml")
    ) == ["05"]
    monkeypatch.setattr("ictus.core.version.__version__", "99")
    monkeypatch.setattr("ictus.core.version.CHANGED_IN", {"t1map": "99"})
    assert redone(ictus.run_study(bids, out, participants=["06"])) == ["06"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[t1]", "no step"),
        ("[t1map]\nlongest = 1", "no option 'longest'"),
        ("[t1map]\ndenoise = 'no'", "wrong kind"),
        ("[bbb]\nmethod = 'x'", "'x' is unknown"),
    ],
)
def test_wrong_settings_stop_the_run_before_it_starts(bids, text, message, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ictus.InputError, match=message):
        ictus.run_study(bids, tmp_path / "out", settings=tmp_path / "s.toml")
    assert not (tmp_path / "out").exists()


def run_and_tell(bids, out, telling):
    with listening(telling.send):
        ictus.run_study(bids, out, threads=1)


def test_a_run_killed_twenty_times_ends_as_an_unbroken_one(bids, unbroken, tmp_path):
    random, out = np.random.default_rng(0), tmp_path / "out"
    forking = multiprocessing.get_context("fork")  # which spares twenty imports
    for _ in range(20):
        os.utime(bids / "sub-01/anat/sub-01_IRT1.nii")
        (out / f"sub-0{(n := random.integers(1, 7))}/anat/sub-0{n}_desc-t1map_summary.json").unlink(
            missing_ok=True
        )
        heard, telling = forking.Pipe(duplex=False)
        process = forking.Process(target=run_and_tell, args=(bids, out, telling))
        process.start()
        telling.close()
        while "Writing the report" not in heard.recv():
            pass
        time.sleep(random.uniform(0, 0.06))
        process.kill()
        process.join()
        assert_nothing_broken_looks_finished(out)
    assert not ictus.run_study(bids, out)["failed"]
    assert results(out) == unbroken
    assert not list(out.rglob(".ictus-partial*"))


@pytest.mark.parametrize("room", [0, 3, 9])
def test_a_full_disk_is_reported_and_survived(bids, unbroken, room, tmp_path, monkeypatch):
    written, write = [], writing._store

    def filling(path, *content):
        written.append(write(path, *content))
        if len(written) > room:
            os.truncate(path, 20)
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(writing, "_store", filling)
        assert "No space left" in ictus.run_study(bids, tmp_path / "out")["failed"][0]["reason"]
    assert_nothing_broken_looks_finished(tmp_path / "out")
    ictus.run_study(bids, tmp_path / "out")
    assert results(tmp_path / "out") == unbroken


def test_two_runs_share_one_folder(bids, unbroken, tmp_path):
    processes = [start(bids, tmp_path / "out", "-q", *options) for options in ((), ("--jobs", "2"))]
    assert [(process.communicate(), process.returncode)[1] for process in processes] == [0, 0]
    assert results(tmp_path / "out") == unbroken


def test_a_cluster_that_loses_a_worker_gives_the_same(bids, unbroken, tmp_path):
    from distributed import LocalCluster

    out = tmp_path / "out"
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=str(tmp_path),
    ) as cluster:
        with start(bids, out, "--scheduler", cluster.scheduler_address) as process:
            assert b"Finished 1 of" in process.stdout.readline()
            os.kill(cluster.workers[0].pid, 9)
            process.communicate(timeout=120)
        assert process.returncode == 0
    assert results(out) == unbroken


def test_from_a_study_to_a_table_and_a_test(bids, tmp_path):
    out = tmp_path / "out"
    ictus.run_study(bids, out)
    assert (
        cli(
            "run", bids, out, "group", "--scatter", "t1map:t1_median_s", "t1map:valid_percent"
        ).returncode
        == 0
    )
    first = rows(out / "group/measures.tsv")[0]
    assert (first["subject"], first["group"], first["measure"], float(first["value"])) == (
        "01",
        "a",
        "t1_median_s",
        pytest.approx(1, abs=1e-3),
    )
    assert (
        cli(
            "stats", out / "group/measures.tsv", "--measure", "t1*", "-o", tmp_path / "s"
        ).returncode
        == 0
    )
    (found,) = rows(tmp_path / "s/statistics.tsv")
    assert float(found["difference"]) == pytest.approx(0.51, abs=0.002)
