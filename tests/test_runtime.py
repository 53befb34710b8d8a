"""Threads, background work, and what is kept on disk for speed."""

import gzip
import threading
import time

import nibabel as nib
import numpy as np
import pytest

from ictus.cli.process import compiling_ahead
from ictus.core.crew import in_parts, shared_map
from ictus.core.image import Image, contiguous
from ictus.core.runtime import Background, first_compiling, using_threads
from ictus.io.kept_arrays import kept_arrays
from ictus.io.writing import image_writer, write_image


def test_each_part_is_done_once(monkeypatch):
    monkeypatch.setattr("ictus.core.runtime._cores", lambda: 5)
    for _ in range(50):
        parts = []
        with using_threads(5):
            in_parts(lambda part, done: done.append(part), (parts,))
        assert sorted(parts) == [(n, 5) for n in range(5)]


@pytest.mark.parametrize("threads", [1, 2])
def test_shared_work_keeps_its_order_and_its_faults(threads):
    def parts_within(number):
        parts = []
        in_parts(lambda part: parts.append(part), ())
        return 1 / number, len(parts) == parts[0][1]

    with using_threads(threads):
        assert shared_map(parts_within, range(1, 30)) == [(1 / n, True) for n in range(1, 30)]
        with pytest.raises(ZeroDivisionError):
            shared_map(parts_within, range(-9, 9))


def test_helpers_go_to_sleep_when_there_is_no_more_work():
    with using_threads(2):
        in_parts(lambda _: time.sleep(0.01), ())
    time.sleep(0.1)
    began = time.process_time()
    time.sleep(0.3)
    assert time.process_time() - began < 0.1


def test_a_helper_process_compiles_ahead_and_ends_with_the_command(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("ictus.core.runtime._cores", lambda: 2)
    with using_threads(2), compiling_ahead():
        first_compiling()
        deadline = time.time() + 120
        while not any(tmp_path.rglob("fields.*.nbi")):
            assert time.time() < deadline
            time.sleep(0.1)
    left = set(tmp_path.rglob("*"))
    time.sleep(1)
    assert set(tmp_path.rglob("*")) == left


def test_one_thread_means_one():
    seen = set()
    with using_threads(1), Background() as background:
        in_parts(lambda _: seen.add(threading.current_thread()), ())
        background.start(lambda: seen.add(threading.current_thread()))
    assert seen == {threading.current_thread()}


def test_a_fault_in_the_background_is_not_lost():
    with pytest.raises(ZeroDivisionError), Background() as background:
        background.start(lambda: 1 / 0)


@pytest.mark.parametrize("order", ["C", "F"])
def test_an_image_is_written_as_it_was_when_it_was_handed_over(order, tmp_path):
    data = np.ones((3, 4, 5), np.float32, order)
    write = image_writer(tmp_path / "image.nii.gz", Image(data, np.eye(4)))
    data[:] = 2
    write()
    assert nib.load(tmp_path / "image.nii.gz").get_fdata().max() == 1


def test_a_large_image_is_what_nibabel_writes_on_any_threads(tmp_path):
    data = np.random.default_rng(0).integers(0, 9, (90, 80, 70, 10)).astype(np.float32)
    assert np.array_equal(contiguous(data.T[::-1], np.int16), data.T[::-1])
    for count in (1, 2):
        with using_threads(count):
            write_image(tmp_path / f"{count}.nii.gz", Image(data, np.diag([-2.0, 2, 3, 1])))
    first, second = (gzip.decompress((tmp_path / f"{n}.nii.gz").read_bytes()) for n in (1, 2))
    stored = nib.Nifti1Image.from_bytes(first)
    assert np.array_equal(stored.dataobj, data) and stored.to_bytes() == first == second


def test_kept_arrays_are_made_anew_when_their_source_changes_or_they_are_damaged(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    source, made = tmp_path / "source", []

    def value():
        def make():
            made.append(source.read_text())
            return {"values": np.full(1000, int(made[-1]))}

        return set(kept_arrays("test", [source], make)["values"])

    source.write_text("1")
    assert value() == value() == {1}
    source.write_text("22")
    assert value() == {22}
    (kept,) = tmp_path.glob("ictus/*")
    content = kept.read_bytes()
    kept.write_bytes(content[:999] + b"\x01" + content[1000:])
    assert value() == value() == {22}
    assert made == ["1", "22", "22"]
