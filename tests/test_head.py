"""One head per visit: scans are aligned one way, and each fact is worked out once."""

import json
import shutil
from collections import Counter

import numpy as np
import pytest
from helpers import LPS, read, rigid, rows, save
from hypothesis import given
from hypothesis import strategies as st

import ictus
from ictus.anatomy import head as head_module
from ictus.anatomy.head import Head
from ictus.core.choices import Contrast
from ictus.core.filters import blur
from ictus.core.image import Grid, Image
from ictus.core.intensity import dice
from ictus.core.resample import resample_averaged
from ictus.core.transform import Affine, Transform, Warp
from ictus.io.head_record import HeadRecord
from ictus.io.packaged import human_atlas
from ictus.io.stroke_scans import load_stroke_scans
from ictus.lesion.scans import prepare_visit
from ictus.register import alignment
from ictus.register.alignment import HeadScan, align_scans


def coarse(image, voxel_mm=3):
    return resample_averaged(
        image, image.grid.with_spacing(np.maximum(image.grid.spacing, voxel_mm))
    )


def under_coil(image, towards):
    """Five times as bright at one side of the brain as at the other."""
    along = np.tensordot(towards, image.grid.coordinates(), 1) / np.linalg.norm(towards)
    return image.with_data((image.data * 5 ** (along / 150)).astype(np.float32))


def apart_mm(first, second, brain):
    points = brain.grid.to_world(np.argwhere(brain.data)[::50])
    ours, theirs = (transform.inverse().move_points(points) for transform in (first, second))
    return np.linalg.norm(ours - theirs, axis=1).mean()


@pytest.fixture(scope="module")
def pair(visit):
    """The T1 and the b0 with their brains, and their alignment."""
    head = Head(human_atlas())
    t1, b0 = (head.with_brain(coarse(visit.scans[name])) for name in ("t1", "b0"))
    return t1, b0, head.align(t1, b0)


def test_a_shaded_and_moved_scan_ends_where_the_clean_one_does(pair):
    t1, b0, clean = pair
    motion, head = rigid((18, -15, 17), (12, -10, 11)), Head(human_atlas())
    moved = Image(under_coil(t1.image, (0, 1, 1)).data, motion @ t1.image.affine).oriented_like(LPS)
    scans = [head.with_brain(scan) for scan in (moved.canonical(), under_coil(b0.image, (0, 1, 1)))]
    found = head.align(*scans)
    assert dice(scans[0].brain, t1.brain) > 0.98
    whole = Transform.from_matrix(motion).then(found.moving_to_fixed)
    assert apart_mm(whole, clean.moving_to_fixed, b0.image.with_data(b0.brain)) < 0.7
    assert clean.turn_degrees < 3 and not found.problems and not clean.problems


@pytest.mark.parametrize(
    "error", [rigid((0, 0, 0), (4.5, 0, 0)), rigid((6, 0, 0)), rigid((0, 25, 0))]
)
def test_a_wrong_pose_is_doubted_whatever_the_search_believes(pair, error):
    t1, b0, clean = pair
    wrong = clean.moving_to_fixed.then(Transform.from_matrix(error))
    assert apart_mm(wrong, clean.moving_to_fixed, b0.image.with_data(b0.brain)) > 4
    assert alignment._judged(t1.flattened(), b0.flattened(), wrong).problems


def test_the_headers_stand_where_the_anatomy_cannot_tell():
    """A ball looks alike from all sides, so any pose that a search finds is no better."""
    radii = np.linalg.norm(np.indices((40, 40, 40)) - 19.5, axis=0)
    ball = Image(((radii < 17) * (2 + np.cos(radii))).astype(np.float32), np.diag([3.0, 3, 3, 1]))
    noise = np.random.default_rng(0).normal(1, 0.03, (2, 40, 40, 40)).astype(np.float32)
    assert align_scans(*(HeadScan(ball.with_data(ball.data * n)) for n in noise)).turn_degrees < 3


def test_a_scan_that_cannot_be_aligned_asks_for_review(brain, tmp_path):
    texture = blur(np.random.default_rng(0).random(brain.grid.shape), 1.2)
    other = brain.with_data((brain.data > 0) * (1 + (texture - 0.5) / texture.std() / 5))
    paths = [save(tmp_path / f"{n}.nii", image) for n, image in enumerate((other, brain))]
    summary = ictus.register_images(*paths, model="rigid")
    assert summary["needs_review"] and summary["failed"]


@pytest.mark.parametrize("series", ["AP", "PA"])
def test_the_real_t1_lies_within_three_degrees_of_its_series(data, series):
    folder = data / "diffusion/bids/sub-01"
    scans, _ = load_stroke_scans(
        {
            Contrast.DWI: folder / f"dwi/sub-01_dir-{series}_dwi.nii.gz",
            Contrast.T1: folder / "anat/sub-01_T1w.nii.gz",
        },
        None,
    )
    found = prepare_visit(scans, 2500, human_atlas()).alignments[Contrast.T1]
    assert found.turn_degrees < 3 and not found.problems


@given(st.integers(0, 2**31), st.booleans())
def test_a_rigid_step_folds_into_a_transform(seed, warp_first):
    random = np.random.default_rng(seed)
    field = np.stack([blur(part, 1) for part in random.normal(0, 9, (3, 9, 9, 9))])
    grid = Grid(
        (9, 9, 9), rigid(random.uniform(-9, 9, 3), (-40, -40, -40)) @ np.diag([10, 10, 10, 1])
    )
    steps = (Warp(field, -field, grid), Affine(np.diag([1.1, 0.9, 1, 1]) @ rigid((3, 4, 5))))
    chain = Transform(steps if warp_first else steps[::-1])
    before = Transform.from_matrix(rigid(random.uniform(-30, 30, 3), random.uniform(-9, 9, 3)))
    folded, points = chain.after_rigid(before), random.uniform(-12, 12, (20, 3))
    assert len(folded.steps) == 2
    for ours, theirs in (
        (folded, before.then(chain)),
        (folded.inverse(), before.then(chain).inverse()),
    ):
        np.testing.assert_allclose(ours.move_points(points), theirs.move_points(points), atol=1e-3)


@pytest.fixture
def counted(monkeypatch):
    """How often each costly thing is worked out."""
    counts = Counter()

    def counting(name):
        work = getattr(head_module, name)
        return lambda *args, **kwargs: (counts.update([name]), work(*args, **kwargs))[1]

    for name in ("find_brain", "align_scans", "map_atlas", "label_anatomy"):
        monkeypatch.setattr(head_module, name, counting(name))
    return counts


def test_a_record_gives_back_what_was_found_and_only_for_the_same_scan(brain, counted, tmp_path):
    def found(scan):
        return Head(human_atlas(), HeadRecord(tmp_path, "sub-1/head_")).brain(scan)

    first, again = found(brain), found(brain)
    assert counted["find_brain"] == 1 and np.array_equal(first.mask, again.mask)
    np.testing.assert_allclose(again.bias, first.bias, rtol=1e-5)
    assert apart_mm(first.to_atlas, again.to_atlas, brain) < 1e-3
    next(tmp_path.glob("sub-1/*_mask.nii.gz")).write_bytes(b"damaged")
    assert np.array_equal(found(brain).mask, first.mask) and counted["find_brain"] == 2
    moved = found(Image(brain.data, rigid((0, 0, 0), (9, 0, 0)) @ brain.affine, brain.name))
    assert apart_mm(first.to_atlas, moved.to_atlas, brain) > 8
    index = tmp_path / "sub-1/head_record.json"
    content = json.loads(index.read_text())
    assert len(content["entries"]) == 1
    index.write_text(json.dumps(content | {"format_version": 2}))
    with pytest.raises(ictus.InputError, match="later ictus"):
        found(brain)


def test_a_run_labels_once_and_keeps_old_infarcts_apart(visit, scans, counted, tmp_path):
    bids, out = tmp_path / "bids", tmp_path / "out/sub-1/anat"
    t1, post = (coarse(visit.scans[name]) for name in ("t1", "t1_post"))
    cavity = np.linalg.norm(t1.grid.coordinates().T - (35, 20, 25), axis=-1).T < 17
    for ending, image in (("T1w", t1), ("ce-gd_T1w", post)):
        save(
            bids / f"sub-1/anat/sub-1_{ending}.nii",
            image.with_data(np.where(cavity, 110, image.data)),
        )
    for name, ending in (("dwi", "trace"), ("lesion", "label-lesion_mask")):
        shutil.copy(scans[name], bids / f"sub-1/anat/sub-1_{ending}.nii.gz")
    assert not ictus.run_study(bids, tmp_path / "out")["failed"]
    assert counted == {"find_brain": 3, "align_scans": 2, "map_atlas": 1, "label_anatomy": 1}

    table = rows(out / "sub-1_desc-lesion_parcel_load.tsv")
    assert table == rows(out / "sub-1_desc-anat_parcel_volumes.tsv")
    lesion, anat = (
        json.loads((out / f"sub-1_desc-{n}_summary.json").read_text()) for n in ("lesion", "anat")
    )
    assert anat["lesion_ml"] == pytest.approx(lesion["volume_ml"])
    assert (
        anat["old_lesion_ml"] == pytest.approx(lesion["old_volume_ml"])
        and anat["old_lesion_ml"] > 10
    )
    assert {row["side"] for row in table if float(row["old_lesion_ml"]) > 1} == {"right"}
    parcels, mask = (
        read(out / f"sub-1_{n}.nii.gz") for n in ("desc-lesion_parcels", "label-lesion_mask")
    )
    for row in table:
        inside = mask.with_data(mask.data * (parcels.data == int(row["label"])))
        assert float(row["lesion_ml"]) == pytest.approx(inside.volume_ml, rel=1e-5)

    counted.clear()
    (out / "sub-1_desc-bbb_summary.json").unlink()
    leak = read(out / "sub-1_desc-leakage_mask.nii.gz").data
    assert not ictus.run_study(bids, tmp_path / "out")["failed"] and not counted
    assert np.array_equal(read(out / "sub-1_desc-leakage_mask.nii.gz").data, leak)
