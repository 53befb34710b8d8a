"""The manual's examples, run as they stand, on small simulated files of the names that they use."""

import json
import re
import shlex
from dataclasses import replace
from pathlib import Path
from unittest import mock

import nibabel as nib
import numpy as np
import pytest
from helpers import read, rigid, rows, save, write_patients
from promises import assert_writes_what_was_released
from test_cohort import write_subject
from test_import import T2, dicom
from typer.testing import CliRunner

import ictus
from ictus.cli.app import app
from ictus.commands.shared import job
from ictus.core.image import Image
from ictus.core.intensity import foreground
from ictus.core.mesh import Mesh
from ictus.core.resample import resample_averaged, sample
from ictus.diffusion.masking import trace_of
from ictus.io.atlas_folder import write_atlas
from ictus.io.bids import Session
from ictus.io.gradients import write_gradients
from ictus.io.packaged import human_atlas
from ictus.simulate.animal import Species, simulate_session
from ictus.simulate.patient import Phantom, simulate_visit
from ictus.simulate.rat import drawn_rat
from ictus.simulate.relaxation import look_locker, tumour
from ictus.study.rodent_demo import PROTOCOL, write_session

ROOT = Path(__file__).parents[1]
PAGES = {path.stem: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
ENDS = np.array([(50, -10, 35), (30, -22, 55)])


def coarse(image, voxel_mm):
    return resample_averaged(image, image.grid.with_spacing(voxel_mm))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    random = np.random.default_rng(0)
    with mock.patch.dict("ictus.simulate.patient._VOXELS_MM", shells=(4, 4, 4)):
        visit = simulate_visit(Phantom(human_atlas()), 1, random, multi_shell=True)
    moving, series = coarse(human_atlas().template, 4), visit.series
    few = series.subset(np.flatnonzero(series.gradients.shells < 1500)[:14])
    t1 = random.uniform(1.3, 1.5, (8, 8, 2))
    images = visit.scans | {
        "t1": coarse(visit.scans["t1"], 2), "post": coarse(visit.scans["t1_post"], 2), "lesion": visit.lesion,
        "fixed": moving, "moving": Image(moving.data, rigid((4, 0, 6)) @ moving.affine),
        "series": series.image, "brain": series.b0.with_data(foreground(trace_of(series))),
        "ap": few.image, "pa": few.b0.with_data(1.01 * few.b0.data),
        "before": Image(t1, np.eye(4)), "tumour": Image(t1 > 0, np.eye(4)),
        "ll": Image(np.abs(look_locker(1 / (1 / t1 + 5 * 0.05), 5, 0.01, 16, 40)[0]), np.eye(4)),
    }  # fmt: skip
    for n in (1, 2, 3):
        signals = tumour(np.arange(-40.0, 200, 10), t1.size, 100, 0.02, random)[0]
        images[f"dce{n}"] = Image(signals.reshape(*t1.shape, -1), np.eye(4))
        timing = {"VolumeTiming": list(range(0, 240, 10)), "RepetitionTime": 0.02, "FlipAngle": 40}
        (folder / f"dce{n}.json").write_text(json.dumps(timing))
    for name, image in images.items():
        save(folder / f"{name}.nii.gz", image)
    for name, own in (("series", series), ("ap", few)):
        write_gradients(
            folder / f"{name}.bval", folder / f"{name}.bvec", own.gradients, own.image.grid
        )
    (folder / "gel.csv").write_text("concentration,t1\n0,2\n0.1,1\n0.3,0.5\n")
    write_patients(folder, 20)
    (folder / "ends.csv").write_text(
        "side,curve,x,y,z\n" + "".join(f"right,central sulcus,{x},{y},{z}\n" for x, y, z in ENDS)
    )
    (folder / "points.csv").write_text("x,y,z\n10,20,30\n")

    dicom(folder / "scanner", 1, "pd", **T2 | {"EchoTime": 10})
    for n in range(1, 7):
        write_subject(folder / "BIDS", f"0{n}", 1 + 0.01 * n)
    (folder / "BIDS/participants.tsv").write_text(
        "participant_id\tgroup\n" + "".join(f"sub-0{n}\t{'ab'[n % 2]}\n" for n in range(1, 8))
    )
    species = Species(drawn_rat())
    write_atlas(folder, species.atlas)
    (folder / "labels.txt").write_text(
        "".join(f"{n} {r.name}\n" for n, r in species.atlas.parcellation.regions.items())
    )
    coarser = replace(PROTOCOL, t2_voxel_mm=(0.3, 0.3, 0.8))
    write_session(
        folder / "RATS",
        Session("1", None),
        simulate_session(species, species.to_atlas(1, random), random, protocol=coarser),
    )
    return folder


@pytest.fixture(scope="module")
def follow(folder):
    """A function that runs a page, once. A call that repeats an earlier one exactly is not computed again."""
    execute, done, followed = job.execute, {}, set()

    def remembered(function, parameters, destination, *rest):
        given = {name: value for name, value in parameters.items() if value not in (None, {})}
        key = repr((function, given, destination.path("summary.json")))
        if key not in done:
            done[key] = execute(function, parameters, destination, *rest)
        return done[key]

    def run(page):
        blocks = (
            []
            if page in followed or page == "reproducing"  # its own tests bring its studies
            else re.findall(r"```(sh|python)\n(.*?)```", PAGES[page].read_text(), re.S)
        )
        for language, code in blocks:
            if language == "python" and "SLURM" not in code:
                exec(code, {})
            for line in (
                re.findall(r"^ictus (.*)", code, re.M)
                if language == "sh" and "SLURM" not in code
                else ()
            ):
                result = CliRunner().invoke(
                    app, shlex.split(line, comments=True), catch_exceptions=False
                )
                assert result.exit_code == 0, result.output
        followed.add(page)

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(job, "execute", remembered)
        patch.setattr("ictus.review.server.ReviewServer.serve_forever", lambda server: None)
        patch.setattr("webbrowser.open", lambda url: None)
        yield run


@pytest.mark.parametrize(
    "page",
    [page for page, path in PAGES.items() if "```sh" in path.read_text() and page != "reproducing"],
)
def test_the_examples_run(follow, page):
    follow("README")  # it makes the study that other pages open
    follow(page)


def test_the_examples_write_what_they_wrote_in_each_release(follow, folder):
    for page in PAGES:
        follow(page)
    assert_writes_what_was_released("manual", folder)


def test_links_lead_somewhere_and_every_function_is_listed():
    for path in PAGES.values():
        for target, _, anchor in (
            link.partition("#") for link in re.findall(r"\]\((.*?)\)", path.read_text())
        ):
            content = (path.parent / (target or path.name)).read_bytes().lower()
            assert not anchor or f"# {anchor.replace('-', ' ')}\n".encode() in content, (
                path,
                target,
                anchor,
            )
    manual = " ".join(path.read_text() for path in PAGES.values())
    assert [name for name in ictus.__all__[2:] if f"`{name}`" not in manual] == []


def test_the_manganese_example_finds_its_truth(follow, folder):
    follow("contrast")
    assert json.loads((folder / "mn/summary.json").read_text())[
        "concentration_median_mm"
    ] == pytest.approx(0.05, abs=0.004)


def test_the_lddmm_example_has_sound_surfaces_and_no_curve_in_the_lesion(follow, folder):
    follow("surfaces")
    out, tissues = folder / "mapped", read(folder / "mapped/tissues.nii.gz")
    for path in out.glob("*.surf.gii"):
        mesh = Mesh(*nib.load(path).agg_data())
        assert (mesh.euler_number, mesh.open_edges) == (2, 0), path.name
    assert len(list(out.glob("*.surf.gii"))) == 8
    summary = json.loads((out / "summary.json").read_text())
    assert summary["n_curves"] > 40 and not summary["registration_failed"]
    assert {(d["side"], d["reason"]) for d in summary["dropped_curves"]} == {
        ("left", "it meets the lesion")
    }
    assert summary["left_lesioned_area_mm2"] > 500 > 100 * summary["right_lesioned_area_mm2"]
    points = np.array([[float(row[f"{a}_mm"]) for a in "xyz"] for row in rows(out / "curves.tsv")])
    assert sample(tissues.with_data(tissues.data == 4), points.T).max() < 0.9
    drawn = [
        (row["side"], row["curve"]) == ("right", "central sulcus")
        for row in rows(out / "curves.tsv")
    ]
    cortex = nib.load(out / "right_mid.surf.gii").darrays[0].data
    nearest = cortex[np.linalg.norm(cortex - ENDS[:, None], axis=2).argmin(axis=1)]
    np.testing.assert_allclose(points[drawn][[0, -1]], nearest, atol=1e-3)
    assert summary["atlas_dice"]["white matter"] > 0.85
