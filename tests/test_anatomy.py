import nibabel as nib
import numpy as np
import pytest
from helpers import ball, centroid, read, rows, save

import ictus
from ictus.anatomy import brain as brain_finder
from ictus.anatomy.bias import estimate_shading
from ictus.anatomy.brain import find_brain, repaint
from ictus.core.filters import blur
from ictus.core.image import Image
from ictus.core.intensity import dice
from ictus.core.morphology import components, dilate
from ictus.core.resample import resample, resample_averaged, resample_labels
from ictus.core.transform import IDENTITY, Transform
from ictus.io.images import load_labels, load_mask, load_scan
from ictus.io.packaged import human_atlas
from ictus.register.linear import LinearFit, pose


def test_packaged_labels_lie_on_the_template():
    atlas = human_atlas()
    parcels = atlas.parcellation
    white = parcels.where(lambda region: region.tissue.name == "WHITE")
    assert dice(white, atlas.priors[2].data > 0.5) > 0.85
    m1, sma = (centroid(parcels.labels.with_data(parcels.labels.data == n)) for n in (1024, 2036))
    assert m1 == pytest.approx([-40, -10, 45], abs=8)
    assert sma == pytest.approx([7, 4, 60], abs=8)


def test_shading_is_found_and_a_large_infarct_is_not_taken_for_it():
    atlas = human_atlas()
    clean, mask = repaint(atlas.coarse, np.array([0.3, 1.2, 1.0])), atlas.coarse.mask.data
    x, y, z = clean.grid.coordinates()
    field = np.exp(0.003 * y + 0.001 * x + 4e-5 * z**2)
    infarct = (x + 45) ** 2 + (y + 15) ** 2 / 3 + (z - 20) ** 2 < 30**2
    scan = clean.with_data((clean.data * field * (1 + 0.6 * infarct)).astype(np.float32))
    error = np.log(estimate_shading(scan, mask, IDENTITY, atlas).field.data / field)
    assert error[mask].std() < 0.03 < 0.1 < np.log(field[mask]).std()
    assert abs(error[mask & infarct].mean() - error[mask].mean()) < 0.04


@pytest.mark.parametrize("name", ["t1", "flair", "b0", "dwi"])
def test_the_mask_holds_an_infarct_at_the_edge_and_no_scalp(visit, name):
    scan = visit.scans[name]
    brain = find_brain(scan.with_data(scan.data.astype(np.float32)), human_atlas())
    assert brain.mask[resample_labels(visit.lesion, scan.grid).data].mean() > 0.98
    assert scan.with_data(brain.mask).volume_ml == pytest.approx(2030, rel=0.08)
    assert not brain.warnings


def test_noise_is_no_brain(brain):
    noise = brain.with_data(blur(np.random.default_rng(0).random(brain.grid.shape), 0.7))
    with pytest.raises(ictus.InputError, match="no brain"):
        find_brain(noise, human_atlas())


@pytest.fixture(scope="module")
def coarse_t1(brain, tmp_path_factory):
    return save(tmp_path_factory.mktemp("anat") / "t1.nii.gz", brain)


def test_lesioned_voxels_are_a_class_and_a_column_of_their_own(brain, coarse_t1, tmp_path):
    x, y, z = brain.grid.coordinates()
    lesion = brain.with_data((x + 40) ** 2 + (y + 12) ** 2 + (z - 45) ** 2 < 14**2)
    summary = ictus.map_anatomy(coarse_t1, lesion=save(tmp_path / "l.nii", lesion), output=tmp_path)
    assert np.array_equal(read(tmp_path / "tissues.nii.gz").data == 4, lesion.data)
    table = {row["name"]: row for row in rows(tmp_path / "parcel_volumes.tsv")}
    assert sum(float(row["lesion_ml"]) for row in table.values()) == pytest.approx(
        summary["lesion_ml"]
    )
    assert [table[f"{side} precentral (M1)"]["lesioned"] for side in ("left", "right")] == [
        "true",
        "false",
    ]


def test_a_users_atlas_gives_the_parcels(brain, coarse_t1, tmp_path):
    front = (brain.grid.coordinates()[1] > 0) & (brain.data > 0.2)
    save(
        tmp_path / "atlas/template.nii.gz",
        Image(brain.data, np.diag([1.05, 1, 0.95, 1]) @ brain.affine),
    )
    save(
        tmp_path / "atlas/labels.nii.gz",
        Image(front * 7, np.diag([1.05, 1, 0.95, 1]) @ brain.affine),
    )
    (tmp_path / "atlas/labels.csv").write_text("index,name\n7,<b>front\n")
    ictus.map_anatomy(coarse_t1, atlas=tmp_path / "atlas", output=tmp_path / "out")
    assert dice(read(tmp_path / "out/parcels.nii.gz").data == 7, front) > 0.97


def test_a_real_head_with_freesurfers_labels(data, tmp_path):
    """Of every second voxel across and along the head."""
    for name in ("T1.mgz", "aparc+aseg.mgz"):
        nib.save(nib.load(data / "head" / name).slicer[::2, :, ::2], tmp_path / name)
    ictus.map_anatomy(tmp_path / "T1.mgz", freesurfer=tmp_path / "aparc+aseg.mgz", output=tmp_path)
    theirs, mask = read(tmp_path / "aparc+aseg.mgz"), read(tmp_path / "brain_mask.nii.gz").data > 0
    tissue = (theirs.data > 0) & ~np.isin(theirs.data, [4, 5, 14, 15, 24, 43, 44])
    assert mask[tissue].mean() > 0.99
    assert np.mean(~dilate(theirs.data > 0, 8, theirs.grid.spacing)[mask]) < 0.005
    assert np.array_equal(read(tmp_path / "parcels.nii.gz").data, theirs.data)
    assert (
        dice(read(tmp_path / "tissues.nii.gz").data == 3, np.isin(theirs.data, [2, 41, 7, 46, 16]))
        > 0.85
    )


@pytest.mark.parametrize("case", ["ads1", "ads2"])
def test_real_dwi_brain_masks(data, case):
    scan = load_scan(data / f"acute/{case}/dwi.nii.gz")
    theirs = load_mask(data / f"acute/{case}/brain.nii.gz", scan).data
    assert dice(find_brain(scan, human_atlas()).mask, theirs) > 0.93


def test_a_mouse_stored_tenfold_with_wrong_axes(data, tmp_path):
    mice = data / "rodent/mouse_labelled"
    save(tmp_path / "atlas/template.nii.gz", read(mice / "1_t2.nii.gz"))
    save(tmp_path / "atlas/labels.nii.gz", read(mice / "1_labels.nii.gz"))
    (tmp_path / "atlas/labels.tsv").write_text(
        "index\tname\n" + "".join(f"{n}\tr{n}\n" for n in range(1, 41))
    )
    scan, truth = read(mice / "2_t2.nii.gz"), load_labels(mice / "2_labels.nii.gz")
    wrong = np.array([[10.0, 0, 0, 0], [0, 0, -10, 0], [0, 10, 0, 0], [0, 0, 0, 1]])
    path = save(tmp_path / "mouse.nii.gz", Image(scan.data, wrong @ scan.affine))
    with pytest.raises(ictus.InputError, match="times the size"):
        ictus.map_anatomy(mice / "2_t2.nii.gz", output=tmp_path / "out")
    summary = ictus.map_anatomy(path, atlas=tmp_path / "atlas", output=tmp_path / "out")
    found = read(tmp_path / "out/parcels.nii.gz").data
    assert np.mean((found == truth.data)[truth.data > 0]) > 0.85
    assert summary["brain_volume_ml"] == pytest.approx(truth.volume_ml, rel=0.25)
    assert "ten times" in summary["warnings"][0]
    assert "wrong axes" in summary["warnings"][1]
    # Its regions have no tissues, so the page must not give 0 ml of white matter.
    assert "names no white matter" in summary["warnings"][2]
    assert "White matter<" not in (tmp_path / "out/report.html").read_text()


def test_dark_white_matter_is_disease_and_leaves_the_nuclei_whole(tmp_path):
    """The template in 2 mm voxels, with a patch as dark as grey matter beside its left caudate."""
    atlas = human_atlas()
    scan = resample_averaged(atlas.template, atlas.template.grid.with_spacing(2))
    grey, white = (resample_averaged(prior, scan.grid).data for prior in atlas.priors[1:])
    patch = resample_labels(ball((-26, 8, 30), 10, 1), scan.grid).data & (white > 0.9)
    scan.data[patch] = np.median(scan.data[grey > 0.9])
    # On one side only, it would pass for the scar of an infarct.
    nothing = save(tmp_path / "lesion.nii.gz", scan.with_data(np.zeros_like(patch)))
    result = ictus.map_anatomy(save(tmp_path / "t1.nii.gz", scan), lesion=nothing)
    found, parcels = (
        read(result.folder / f"{n}.nii.gz").data for n in ("white_matter_disease", "parcels")
    )
    assert dice(found > 0, patch) > 0.8 and np.mean(parcels[patch] == 2) > 0.95
    for left, right in ((10, 49), (11, 50), (12, 51), (13, 52)):
        assert components(parcels == left)[1].max() > 0.98 * np.sum(parcels == left)
        assert np.sum(parcels == left) == pytest.approx(np.sum(parcels == right), rel=0.1)


def test_a_template_that_settled_on_the_scalp_is_drawn_in_to_the_brain(monkeypatch):
    atlas = human_atlas()
    grid = atlas.coarse.template.grid.padded(8)
    inside = resample(atlas.coarse.mask, grid).data > 0.5
    scalp = dilate(inside, 14, grid.spacing) & ~dilate(inside, 5, grid.spacing)
    painted = resample(brain_finder.repaint(atlas.coarse, np.array([0.5, 1.05, 1])), grid)
    noise = np.random.default_rng(0).normal(0, 0.04, grid.shape).astype(np.float32)
    scan = painted.with_data(np.abs(painted.data + np.float32(0.6) * scalp + noise))
    centre = grid.to_world(np.argwhere(inside).mean(axis=0))
    on_scalp = Transform.from_matrix(pose(np.eye(3) / 1.22, centre, centre))
    monkeypatch.setattr(brain_finder, "_place_template", lambda *_: LinearFit(on_scalp, 1, 1))
    found = brain_finder.find_brain(scan, atlas)
    assert dice(found.mask, inside) > 0.93
    assert not found.warnings
