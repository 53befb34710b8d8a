"""The flow's gradients, the scores, and meshes. The whole commands run in test_manual.py."""

from itertools import product

import nibabel as nib
import numpy as np
import pytest
from helpers import read, rigid, save
from hypothesis import given
from hypothesis import strategies as st

import ictus
from ictus.core.filters import blur
from ictus.core.image import Image, apply_matrix
from ictus.io.bids import Session
from ictus.io.surfaces import load_freesurfer_surfaces, write_vertex_values
from ictus.register.flow import Energy, Flow
from ictus.register.terms import Compression, Current, Intensity, Landmarks
from ictus.study.alignment import Alignment
from ictus.study.fold_plans import own_folds
from ictus.surfaces.topology import spherical_surface

SHAPE = (24, 24, 24)
PLACES = np.indices(SHAPE).T.swapaxes(0, 2) - 11.5
RADII = np.linalg.norm(PLACES, axis=-1)


def ball(radius, affine=None):
    level = np.clip(radius + 0.5 - RADII, 0, 1).astype(np.float32)
    return spherical_surface(Image(level, np.eye(4) if affine is None else affine), 0.5)


def arc(lift):
    turns = np.linspace(0, 2, 20)
    points = np.column_stack([12 + 6 * np.cos(turns), 10 + 6 * np.sin(turns), 11 + lift * turns])
    return points, (np.arange(19)[:, None] + [0, 1]).astype(np.int32)


def intensity(radius):
    fixed, moving = (blur(np.random.default_rng(n).random(SHAPE), 2.5) for n in (0, 1))
    fixed, moving = ((volume - 0.5) * 20 for volume in (fixed, 0.7 * fixed + 0.3 * moving))
    return Intensity(fixed, moving, (RADII < 8).astype(np.float32), 1.0, radius, 1.0)


TERMS = {
    "correlation": lambda: intensity(2),
    "squared differences": lambda: intensity(None),
    "curves": lambda: Current(arc(0.3), arc(1.5), 3.0, 1.0),
    "surfaces": lambda: Current(*[(m.vertices, m.faces) for m in (ball(5), ball(7))], 3.0, 1.0),
    "landmarks": lambda: Landmarks(arc(0)[0], arc(2)[0], 1.0),
    "compression": lambda: Compression(RADII[::2, ::2, ::2] < 8, 2.0, 1.0),
}


def assert_slope(function, at, step):
    """Along the gradient, along a random direction that leans to it, and so in both size and direction."""
    gradient = function(at)[1]
    noise = np.random.default_rng(2).normal(0, gradient.std(), gradient.shape)
    for direction in (gradient, gradient + 2 * noise):
        move = (step * direction / np.abs(direction).max()).astype(np.float32)
        measured = (function(at + move)[0] - function(at - move)[0]) / 2
        assert np.sum(gradient * move, dtype=float) == pytest.approx(measured, rel=0.02)


@pytest.mark.parametrize("name", TERMS)
def test_each_terms_gradient_agrees_with_finite_differences(name):
    term = TERMS[name]()
    moved = term.points + np.random.default_rng(1).uniform(0.15, 0.45, term.points.shape)
    assert_slope(term, moved.astype(np.float32), 0.03)


@pytest.mark.parametrize("name", TERMS)
def test_the_gradient_through_the_flow_agrees_too(name):
    energy = Energy(Flow.at_rest().on(SHAPE, 2.0), [TERMS[name]()], 3.0, 1e-5)
    assert_slope(
        energy, np.random.default_rng(1).normal(0.03, 0.5, energy.size).astype(np.float32), 0.01
    )


def test_the_three_scores_by_hand():
    structures = {"a": [1, 2], "b": [3], "absent": [9]}
    assert ictus.structure_dice([1, 2, 2, 3, 0], [2, 1, 3, 3, 3], structures) == {
        "a": 0.8,
        "b": 0.5,
    }
    # Parallel lines 1, 2 and 3 mm apart: (1 + 4 + 9) / (3 * 2), the variance of their places.
    lines = [[(x, y, 0) for x in range(5)] for y in (0, 1, 3)]
    assert ictus.curve_variation(lines) == pytest.approx(np.var([0, 1, 3], ddof=1))
    # The template's region has five vertices: all three land on one, two on one, and one or none on
    # the rest. What lands outside it does not count.
    landed = [[1, 1, 1, 0, 0, 1], [1, 1, 0, 0, 0, 1], [1, 0, 0, 0, 0, 1]]
    assert ictus.alignment_consistency(landed, [1, 1, 1, 1, 1, 0]) == pytest.approx(1.5 / 5)
    with pytest.warns(UserWarning, match="not the published score"):
        assert ictus.alignment_consistency(landed) == pytest.approx(2.5 / 4)


def test_a_study_scores_consistency_on_the_templates_region(tmp_path):
    alignment = Alignment()
    for subject, landed in (("1", [1, 1, 0, 0, 1]), ("2", [1, 0, 0, 0, 1]), ("old", [1] * 5)):
        (tmp_path / f"{subject}_curves.tsv").write_text("side\tcurve\n")
        files = {"mni": landed} | ({} if subject == "old" else {"template": [1, 1, 1, 1, 0]})
        for side, (name, labels) in product(("left", "right"), files.items()):
            path = tmp_path / f"{subject}_{side}_sulci_{name}.label.gii"
            write_vertex_values(path, np.array(labels), side, ["central"])
        outcome = {"subject": subject, "summary": f"{subject}_summary.json"}
        alignment.add(tmp_path, outcome, {"atlas_dice": {}})
    assert [(row["n"], row["value"]) for row in alignment.rows()] == [(2, 0.25)] * 2
    assert alignment.outdated == {"old"}


@given(st.integers(0, 10_000))
def test_any_mask_gives_a_closed_sphere(seed):
    level = blur(np.random.default_rng(seed).random((14, 14, 14)), 0.9)
    mesh = spherical_surface(Image(level, np.eye(4)), float(np.median(level)))
    assert (mesh.euler_number, mesh.open_edges) == (2, 0)
    assert mesh.volume_ml > 0


def test_a_ring_is_cut_and_keeps_its_volume():
    ring = np.hypot(np.hypot(PLACES[..., 0], PLACES[..., 1]) - 8, PLACES[..., 2]) < 2.5
    mesh = spherical_surface(Image(ring.astype(np.float32), np.diag([-1.0, 1, 1, 1])), 0.5)
    assert mesh.euler_number == 2
    assert 0.9 * ring.sum() < 1000 * mesh.volume_ml < ring.sum()


def freesurfer_folder(folder, scan, shift=0.0, lacking=0):
    """Balls, stored as FreeSurfer stores them: in the frame that its own header gives the volume."""
    header = nib.MGHImage(scan.data, scan.affine).header
    to_stored = header.get_vox2ras_tkr() @ np.linalg.inv(scan.affine)
    info = {
        "head": [2, 0, 20], "valid": "1", "filename": "orig.mgz", "volume": SHAPE, "voxelsize": header["delta"],
        "cras": header["Pxyz_c"], **dict(zip(("xras", "yras", "zras"), header["Mdc"], strict=True)),
    }  # fmt: skip
    mesh = ball(6, scan.affine)
    for name in ("lh.white", "lh.pial", "rh.white", "rh.pial"):
        nib.freesurfer.write_geometry(
            folder / name,
            apply_matrix(to_stored, mesh.vertices) + shift,
            mesh.faces[lacking:],
            volume_info=info,
        )
    return mesh


OBLIQUE = Image((RADII < 9).astype(np.float32), rigid((10, 25, -5), (30, -12, 7)))


def test_freesurfer_surfaces_land_in_the_scanners_coordinates(tmp_path):
    truth = freesurfer_folder(tmp_path, OBLIQUE)
    white, _ = load_freesurfer_surfaces(tmp_path, OBLIQUE)["left"]
    np.testing.assert_allclose(white.vertices, truth.vertices, atol=1e-3)


@pytest.mark.parametrize(
    ("fault", "message"), [({"lacking": 1}, "has holes"), ({"shift": 40}, "lies on the head")]
)
def test_a_faulty_mesh_is_named(fault, message, tmp_path):
    freesurfer_folder(tmp_path, OBLIQUE, **fault)
    with pytest.raises(ictus.InputError, match=message):
        ictus.extract_surfaces(
            save(tmp_path / "t1.nii.gz", OBLIQUE), freesurfer=tmp_path, output=tmp_path / "out"
        )


def test_lddmm_is_handed_the_users_surfaces_in_a_run_and_alone(tmp_path, monkeypatch):
    folder = tmp_path / "freesurfer/sub-1_ses-a/surf"
    folder.mkdir(parents=True)
    truth, scan = freesurfer_folder(folder, OBLIQUE), save(tmp_path / "t1.nii", OBLIQUE)
    options = {"surfaces": tmp_path / "freesurfer", "ends": tmp_path}
    assert own_folds(Session("1", "a"), options) == {"surfaces": folder, "ends": None}

    def stop(anatomy, given):
        raise StopIteration(given)

    # The labelling and the flow run in test_manual.py.
    monkeypatch.setattr("ictus.anatomy.head.Head.brain", lambda *_: None)
    monkeypatch.setattr("ictus.commands.shared.labelling.LabelledHead._warped", None)
    monkeypatch.setattr("ictus.surfaces.matching.find_surfaces", stop)
    monkeypatch.setattr("ictus.anatomy.head.Head.remapped", lambda *arguments: arguments[3]())
    with pytest.raises(StopIteration) as stopped:
        ictus.map_anatomy(scan, lesion=scan, model="lddmm", surfaces=folder.parent)
    np.testing.assert_allclose(stopped.value.value["left"][0].vertices, truth.vertices, atol=1e-3)
    with pytest.raises(ictus.InputError, match="belong to LDDMM"):
        ictus.register_images(scan, scan, fixed_surfaces=folder)


def test_a_template_has_the_mean_size_and_no_lesion(brain, tmp_path):
    hole = np.linalg.norm(brain.grid.coordinates().T - (-30, -10, 25), axis=-1).T < 18
    hurt = brain.with_data(brain.data * ~hole)
    scans = [
        save(tmp_path / f"{n}.nii", Image(image.data, np.diag([size] * 3 + [1]) @ brain.affine))
        for n, (image, size) in enumerate(((hurt, 1), (brain, 1.1), (brain, 1 / 1.1)))
    ]
    ictus.build_template(
        scans,
        lesions=[save(tmp_path / "lesion.nii", brain.with_data(hole))],
        rounds=1,
        output=tmp_path / "out",
    )
    template, counts = (read(tmp_path / f"out/{name}.nii.gz") for name in ("template", "counts"))
    ours, theirs = (
        image.data > 0.5 * np.median(image.data[image.data > 0.1]) for image in (template, brain)
    )
    assert template.with_data(ours).volume_ml == pytest.approx(
        brain.with_data(theirs).volume_ml, rel=0.05
    )
    lacking = ours & (counts.data == 2)
    assert template.with_data(lacking).volume_ml > 0.9 * brain.with_data(hole).volume_ml
    assert np.median(template.data[lacking]) > np.median(
        template.data[ours]
    )  # white matter, not a hole
