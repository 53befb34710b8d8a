"""Threads, background work, and what is kept on disk for speed."""

import gzip
import threading

import nibabel as nib
import numpy as np
import pytest

from ictus.core.crew import in_parts
from ictus.core.image import Image, contiguous
from ictus.core.runtime import Background, using_threads
from ictus.io.kept_arrays import kept_arrays
from ictus.io.writing import image_writer, write_image


def test_each_part_is_done_once(monkeypatch):
    monkeypatch.setattr("ictus.core.runtime._cores", lambda: 5)
    for _ in range(50):
        parts = []
        in_parts(lambda part, done: done.append(part), (parts,))
        assert sorted(parts) == [(n, 5) for n in range(5)]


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
    packed = (tmp_path / "1.nii.gz").read_bytes()
    assert packed == (tmp_path / "2.nii.gz").read_bytes()
    stored = nib.Nifti1Image.from_bytes(gzip.decompress(packed))
    assert np.array_equal(stored.dataobj, data) and stored.to_bytes() == gzip.decompress(packed)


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
