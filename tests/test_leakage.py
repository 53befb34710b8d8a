import numpy as np
import pytest
from helpers import read, rows, save
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

import ictus
from ictus.commands.course import _projected
from ictus.core.atlas import Parcellation, Region
from ictus.core.image import Image
from ictus.core.intensity import dice
from ictus.core.transform import IDENTITY
from ictus.leakage.lookalikes import ghosts, stands_out, tentorium
from ictus.leakage.mapping import extravasated
from ictus.leakage.significance import paired_p_values, significant
from ictus.lesion.course import positive_volumes, transitions
from ictus.lesion.segment import Compartment


@pytest.mark.parametrize("window", [(3, 3, 1), (3, 3, 3)])
def test_the_voxel_test_equals_scipy(window):
    pre, post = np.random.default_rng(0).normal(100, 5, (2, 14, 14, 7))
    post[3:9, 3:9] += 9
    mask = np.zeros(pre.shape, bool)
    mask[1:-1, 1:-1, 1:-1] = True
    before, after = (
        sliding_window_view(np.pad(v, [(n // 2,) for n in window]), window).reshape(*v.shape, -1)
        for v in (pre, post)
    )
    p = stats.ttest_rel(after, before, axis=-1).pvalue
    np.testing.assert_allclose(paired_p_values(post - pre, mask, window), p[mask], rtol=1e-8)
    inner = p[1:-1, 1:-1, 1:-1].reshape(-1, 5)
    per_slice = window[2] == 1
    expected = stats.false_discovery_control(inner, axis=0 if per_slice else None) <= 0.05
    assert 0 < expected.mean() < 1
    assert np.array_equal(
        significant(post - pre, mask, 2 if per_slice else None)[mask], expected.ravel()
    )


def test_extravasated_gd_by_hand():
    change, leaking = np.array([1.0, 3, 4, 9]), np.array([True, True, True, False])
    (row,) = extravasated(change, leaking, {"a": np.array([False, True, False, True])}, 0.5)
    assert (row["leaking_ml"], row["extravasated_gd_percent"]) == (0.5, 37.5)


@pytest.mark.parametrize(("method", "least_dice"), [("robust", 0.9), ("published", 0.6)])
def test_a_simulated_leak(scans, visit, method, least_dice, tmp_path):
    summary = ictus.map_leakage(
        scans["t1"],
        scans["t1_post"],
        lesion=scans["lesion"],
        method=method,
        vessel_filter=True,
        output=tmp_path,
    )
    unfiltered = read(tmp_path / "unfiltered_mask.nii.gz")
    assert unfiltered.volume_ml == pytest.approx(
        summary["volume_ml"] + summary["normal_enhancement_ml"]
    )
    assert summary["normal_enhancement_ml"] > 0
    assert dice(read(tmp_path / "leakage_mask.nii.gz").data > 0, visit.leak.data) > least_dice
    assert summary["gain"] == pytest.approx(1.1, abs=0.02)
    assert summary["mean_leakage"] == pytest.approx(0.5, abs=0.1)
    assert [r["source"] for r in summary["references"].values()] == ["vitreous", "sinus"]
    assert summary["extravasated_gd_percent"]["lesion"] > 95
    assert sum(
        float(r["extravasated_gd_percent"]) for r in rows(tmp_path / "leakage_parcels.tsv")
    ) == pytest.approx(100)


def test_the_users_references_are_used(scans, visit, tmp_path):
    summary = ictus.map_leakage(
        scans["t1"],
        scans["t1_post"],
        eye_points_mm=[(25, 10, 30)],
        sinus_mask=scans["leak"],
        method="published",
        output=tmp_path,
    )
    assert [r["source"] for r in summary["references"].values()] == ["user", "user"]
    assert summary["references"]["blood"]["change"] == pytest.approx(0.53, abs=0.08)
    # The published method has no vessel filter.
    assert (
        not summary["vessel_filter"] and summary["unfiltered_volume_ml"] == summary["volume_ml"] > 0
    )


def two_storeys():
    """Occipital lobe above z = 30 and cerebellum below it, in 1 mm voxels."""
    x, y, z = np.indices((70, 60, 56))
    regions = {1: Region("a", lobe="occipital"), 2: Region("b", lobe="cerebellum")}
    return x, y, z, Parcellation(Image(np.where(z > 30, 1, 2), np.eye(4)), regions)


def test_a_sheet_along_the_tentorium_is_dura_and_other_shapes_there_are_not():
    x, y, z, parcels = two_storeys()
    sheet, upright = (np.abs(z - 36) < 2) & (x < 30), (np.abs(x - 45) < 2) & (z > 32)
    ball = (x - 60) ** 2 + (y - 30) ** 2 + (z - 37) ** 2 < 36
    found = tentorium(sheet | upright | ball, parcels)
    assert found[sheet].mean() > 0.99 and not found[upright | ball].any()


def test_a_faint_streak_in_line_with_a_sinus_is_its_ghost():
    x, y, z, parcels = two_storeys()
    sinus = (x < 4) & (np.abs(y - 20) < 8) & (np.abs(z - 12) < 8)

    def focus(centre, radius=3):
        return np.linalg.norm(np.stack([x, y, z], -1) - centre, axis=-1) < radius

    ghost, astray, bright, wide = (
        focus((20, 20, 12)),
        focus((20, 45, 12)),
        focus((35, 20, 12)),
        focus((55, 20, 12), 6),
    )
    level = sinus + 0.35 * (ghost | astray | wide) + 0.8 * bright
    assert np.array_equal(ghosts(level > 0, level, sinus, parcels), ghost)


def test_a_leak_must_stand_out_of_the_sound_tissues_change():
    change = np.random.default_rng(0).normal(0.05, 0.05, (30, 30, 30))
    change[10:16, 10:16, 10:16] += 0.2
    found = stands_out(change, np.ones(change.shape, bool), np.ones(3))
    assert found[10:16, 10:16, 10:16].all() and found[20:].mean() < 0.02 < np.mean(
        change[20:] > 0.1
    )


def test_leakage_outside_todays_lesion_by_hand(tmp_path):
    """Four leaking slabs of 0.5 ml; only the first is still lesion, and the last never was."""

    def slabs(*values):
        return Image(np.array(values)[:, None, None] * np.ones((4, 25, 20), int), np.eye(4))

    images = {
        "enhancement": (5.0, 1, 3, 1),
        "leakage_mask": (1, 1, 1, 1),
        "compartments": (1, 0, 0, 0),
    }
    files = {name: save(tmp_path / f"{name}.nii", slabs(*own)) for name, own in images.items()}
    _, outside = _projected(files, slabs(1, 1, 2, 0), IDENTITY, IDENTITY)
    assert {row.pop("region"): list(row.values()) for row in outside} == {
        "lesion": pytest.approx([1, 40, 80]),
        "no lesion": pytest.approx([0.5, 10, 20]),
        "FLAIR+DWI+": pytest.approx([0.5, 10, 20]),
        "FLAIR+DWI-": pytest.approx([0.5, 30, 60]),
    }


@pytest.mark.parametrize(
    ("volumes", "totals"),
    [
        ((4, 2, 1, 0, 0, 0), {"flair": 6, "dwi": 5}),
        ((None, None, None, 3, 0, 0), {"dwi": 3}),
        ((4, 2, 1, 3, 0, 0), {"dwi": 8}),
        ((None, None, None, 0, 0, 7), {}),
    ],
)
def test_a_total_that_was_not_all_seen_is_no_number(volumes, totals):
    names = (part.name.lower() for part in Compartment)
    assert positive_volumes(dict(zip(names, volumes, strict=True))) == totals


def test_sound_tissue_has_no_share_in_a_transition():
    earlier, later = np.array([0, 0, 0, 0, 3, 3, 3, 3]), np.array([0, 1, 1, 1, 1, 1, 1, 0])
    assert [tuple(row.values()) for row in transitions(earlier, later, 2.0)] == [
        ("no lesion", "FLAIR+DWI+", 6, None, 50),
        ("FLAIR-DWI+", "no lesion", 2, 25, None),
        ("FLAIR-DWI+", "FLAIR+DWI+", 6, 75, 50),
    ]


@pytest.mark.parametrize("message", ["swapped", "same scan", "no contrast was given"])
def test_a_pair_without_enhancement_gets_no_map(scans, visit, message, tmp_path):
    t1 = visit.scans["t1"]
    rescan = t1.with_data(
        np.abs(1.1 * t1.data + np.random.default_rng(0).normal(0, 10, t1.data.shape))
    )
    pair = {
        "swapped": (scans["t1_post"], scans["t1"]),
        "same scan": (scans["t1"], scans["t1"]),
        "no contrast was given": (scans["t1"], save(tmp_path / "rescan.nii", rescan)),
    }[message]
    with pytest.raises(ictus.InputError, match=message):
        ictus.map_leakage(*pair, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_real_tumour_leaks_and_the_sinuses_do_not(data, tmp_path):
    summary = ictus.map_leakage(
        data / "gadolinium/head/pre.nii.gz", data / "gadolinium/head/post.nii.gz", output=tmp_path
    )
    assert [r["source"] for r in summary["references"].values()] == ["vitreous", "sinus"]
    assert summary["volume_ml"] > 0.5
    mask = read(tmp_path / "leakage_mask.nii.gz")
    assert np.ptp(mask.grid.to_world(np.argwhere(mask.data)), axis=0).max() < 50
