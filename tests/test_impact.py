"""Territories, ASPECTS and disconnection, against anatomy that any textbook gives."""

import numpy as np
import pytest
from helpers import LPS, ball, read, rigid, rows, save
from hypothesis import given
from hypothesis import strategies as st

import ictus
from ictus.core.choices import Side
from ictus.core.image import Grid, Image
from ictus.core.resample import resample_labels
from ictus.core.streamlines import Streamlines, Tractogram
from ictus.impact.aspects import aspects_regions, aspects_scores
from ictus.impact.disconnection import Disconnection, Paths
from ictus.impact.territories import PlacedLesion, name_territories, white_matter_load
from ictus.io.bids import Session
from ictus.io.mni import load_mni_mask, packaged_map
from ictus.io.packaged import human_atlas
from ictus.io.tract_atlas import PACKAGED_PATH, packaged_tractogram
from ictus.io.tractograms import write_streamlines
from ictus.study.cohort import Cohort
from ictus.study.naming import destination
from ictus.study.verdicts import Reviewed

CAPSULE = (-22, -13, 8)


def placed(*balls):
    mask = ball(*balls[0]).with_data(np.any([ball(*own).data for own in balls], axis=0))
    return PlacedLesion.of(mask, human_atlas().parcellation)


@pytest.mark.parametrize(
    ("centre", "territory"),
    [
        ((-52, -10, 20), "left MCA"),
        ((26, 2, 2), "right MCA"),
        ((8, 25, 45), "right ACA"),
        ((-10, -85, 4), "left PCA"),
        ((12, -20, 6), "right PCA"),
        ((0, -26, -32), "vertebrobasilar"),
        ((-28, -65, -42), "vertebrobasilar"),
    ],
)
def test_a_landmark_lies_in_its_artery(centre, territory):
    assert name_territories(placed((centre, 6))) == [territory]


def test_a_second_territory_needs_a_focus_that_matters():
    main = ((-45, -10, 25), 14)
    assert name_territories(placed(main, ((10, -85, 4), 8))) == ["left MCA", "right PCA"]
    assert name_territories(placed(main, ((10, -85, 4), 3))) == ["left MCA"]


@pytest.mark.parametrize(
    ("centre", "name"),
    [
        (CAPSULE, "left internal capsule, posterior limb"),
        ((19, 11, 10), "right internal capsule, anterior limb"),
        ((-25, -12, 26), "left corona radiata"),
        ((28, -82, 4), "right occipital white matter"),
    ],
)
def test_white_matter_has_its_name(centre, name):
    assert max(white_matter_load(placed((centre, 3))), key=lambda r: r["lesion_ml"])["name"] == name


def test_aspects_takes_a_point_for_each_region_on_its_own_side():
    territories, regions = packaged_map("territories"), packaged_map("aspects")
    whole = territories.where(lambda r: r.side == "right" and r.lobe == "MCA")
    two = regions.where(lambda r: r.name in ("left insula", "left M5"))
    for mask, scores in ((whole, (10, 0)), (two, (8, 10)), (two & whole, (10, 10))):
        found = aspects_scores(aspects_regions(regions.labels.with_data(mask)))
        assert (found["left"], found["right"]) == scores


def test_a_capsular_lesion_cuts_its_own_corticospinal_tract_however_it_is_stored(tmp_path):
    lesion = ball(CAPSULE, 8)
    results = [
        ictus.measure_impact(save(tmp_path / f"{n}.nii.gz", image))
        for n, image in enumerate((lesion, lesion.oriented_like(LPS @ np.eye(4)[[2, 0, 1, 3]])))
    ]
    first = results[0]
    cut = first.tables["disconnection"].set_index("bundle")["cut_percent"]
    assert cut["CST_left"] > 80 and cut["CST_right"] == cut["UF_left"] == 0
    assert first["cst_load_ml"]["left"] > first["volume_ml"] > 0 == first["cst_load_ml"]["right"]
    assert (
        first["headline"].startswith("A left MCA lesion")
        and "internal capsule" in first["headline"]
    )
    load = first.tables["territory_load"].query("artery != 'border zone'")
    assert load["lesion_ml"].sum() == pytest.approx(lesion.volume_ml)
    maps = [read(result.folder / "disconnection.nii.gz") for result in results]
    assert maps[1].grid.matches(read(tmp_path / "1.nii.gz").grid)
    assert np.array_equal(maps[0].data, maps[1].canonical().data)
    assert results[1]["aspects"] == first["aspects"] and PACKAGED_PATH.stat().st_size < 5e6


def test_own_streamlines_and_regions_give_the_counted_answer(tmp_path):
    """Ten lines run up from one block to another, each with only its two ends; three meet the lesion."""
    lines = np.array([[(x, 0, -20), (x, 0, 40)] for x in range(-40, -20, 2)], np.float32)
    lesion = ball((0, 0, 0), 1)
    x, _, z = lesion.grid.coordinates()
    near = ball((-30, 0, 10), 45).data
    lesion = lesion.with_data((x >= -40) & (x <= -36) & (z == 10) & ball((-38, 0, 10), 6).data)
    labels = lesion.with_data(np.select([near & (z < -15), near & (z > 35)], [3, 7]))
    (tmp_path / "tracts").mkdir()
    own = Streamlines(lines.reshape(-1, 3), np.full(10, 2))
    write_streamlines(tmp_path / "tracts/up.tck", [own], lesion.grid)
    (tmp_path / "blocks.txt").write_text("3 low\n7 high\n")
    result = ictus.measure_impact(
        save(tmp_path / "mask.nii.gz", lesion),
        tracts=tmp_path / "tracts",
        regions=save(tmp_path / "blocks.nii.gz", labels),
    )
    assert result.tables["disconnection"]["cut_percent"].tolist() == [30]
    assert rows(result.folder / "disconnection_matrix.tsv")[0] == {
        "region": "low",
        "low": "n/a",
        "high": "30",
    }
    assert result["cst_load_ml"] == {"left": None, "right": None}


@given(st.integers(0, 2**31))
def test_no_streamline_jumps_a_wall(seed):
    random, grid = np.random.default_rng(seed), Grid((30, 30, 30), np.eye(4))
    ends = random.uniform(0, 29, (40, 2, 3)).astype(np.float32)
    tracts = Tractogram.of({"all": Streamlines(ends.reshape(-1, 3), np.full(40, 2))})
    wall = np.zeros(grid.shape, bool)
    wall[15] = True
    crossing = (ends[..., 0].min(axis=1) < 15.5) & (ends[..., 0].max(axis=1) >= 14.5)
    assert np.array_equal(Disconnection(Paths.of(tracts, grid), wall).cut, crossing)


def test_the_packaged_bundles_lie_on_the_side_of_their_names():
    tracts = packaged_tractogram()
    sides = dict(zip(tracts.names, Paths.of(tracts, ball(CAPSULE, 1).grid).sides, strict=True))
    assert all(
        name.endswith(side) for name, side in sides.items() if name.endswith(("left", "right"))
    )
    assert sides["CC_4"] == "n/a"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (rigid((8, 0, 0)), "oblique"),
        (np.diag([1, 1, 2.5, 1]), "voxels are 2 x 2 x 5"),
        (rigid((0, 0, 0), (90, 126, 72)), "template's brain"),
        (rigid((0, 0, 0), (2.37, 21.61, -9.13)), "field of view"),
    ],
)
def test_a_mask_in_a_scanners_space_is_refused(change, cause, tmp_path):
    lesion = ball(CAPSULE, 8)
    with pytest.raises(ictus.InputError, match=f"not in MNI space: .*{cause}"):
        load_mni_mask(save(tmp_path / "mask.nii.gz", Image(lesion.data, change @ lesion.affine)))


def test_an_empty_mask_means_no_lesion(tmp_path):
    result = ictus.measure_impact(save(tmp_path / "mask.nii.gz", ball((0, 0, 500), 1)))
    assert (result["territory"], result["aspects"]) == ("none", {"left": 10, "right": 10})


def test_the_overlap_map_can_put_all_lesions_on_one_side(tmp_path):
    grid, cohort = human_atlas().template.grid, Cohort({}, Side.LEFT)
    for subject, x in (("1", -30), ("2", 30)):
        path = destination(tmp_path, Session(subject, None), "lesion", "anat").path(
            "lesion_mask_mni.nii.gz"
        )
        save(path, resample_labels(ball((x, 0, 0), 6, 1), grid))
        cohort.add_subject(
            tmp_path,
            subject,
            Reviewed([{"step": "lesion", "state": "done", "session": None}], "", False, []),
        )
    assert np.unique(cohort.lesions).tolist() == [0, 2]
    assert grid.to_world(np.argwhere(cohort.lesions).mean(axis=0)) == pytest.approx([-30, 0, 0])
