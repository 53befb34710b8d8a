"""The two promises: programs written against a release keep working, and what it stored still opens."""

import json
import shutil
import tarfile

import numpy as np
import promises
import pytest
from helpers import read, rows

import ictus
from ictus.io.atlas_folder import load_atlas
from ictus.io.corrections import read_corrections
from ictus.io.rules import load_rules
from ictus.io.transforms import load_transform
from ictus.review.cases import list_cases
from ictus.review.exchange import describe, voxels

pytestmark = pytest.mark.parametrize(
    "release", promises.RELEASES, ids=lambda path: path.name, scope="module"
)


@pytest.fixture(scope="module")
def stored(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored").resolve()
    with tarfile.open(release / "stored.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def test_functions_take_what_they_took(release):
    now = promises.functions()
    for name, promised in json.loads((release / "interface.json").read_text())["functions"].items():
        own = {parameter: (kind, default) for parameter, kind, default in now[name]}
        for place, (parameter, kind, default) in enumerate(promised):
            own_kind, own_default = own.pop(parameter)
            assert default in ('"required"', own_default), (name, parameter)
            assert kind == "KEYWORD_ONLY" or (now[name][place][0], own_kind) == (parameter, kind)
        assert '"required"' not in [default for _, default in own.values()], name
    assert issubclass(ictus.InputError, ValueError)


def test_commands_take_the_flags_that_they_took(release):
    now = promises.flags()
    for command, promised in json.loads((release / "interface.json").read_text())["flags"].items():
        # A flag that had no default left it to the function, whose defaults are frozen too.
        known = {*now[command], *(line.split(" = ")[0] + " = null" for line in now[command])}
        assert set(promised) <= known, command
        assert {line for line in now[command] if line.endswith("= required")} <= set(promised)


def test_a_run_gives_the_group_table_that_it_gave(stored, tmp_path):
    ictus.summarise_study(stored / "bids", stored / "run", output=tmp_path)
    before = rows(stored / "run/group/measures.tsv")
    assert len(before) > 1000
    now = [{key: row[key] for key in before[0]} for row in rows(tmp_path / "measures.tsv")]
    assert {tuple(row.values()) for row in before} <= {tuple(row.values()) for row in now}


def test_a_run_and_its_corrections_open_in_review(stored):
    cases = {case.name: case for case in list_cases(stored / "run")}
    first, last = (describe(cases[f"sub-1_ses-{day}"]) for day in (1, 8))
    assert (first["verdict"], first["reason"], first["corrected"]) == ("accepted", "trimmed", True)
    assert last["tasks"].keys() == {"lesion", "references"}
    assert read_corrections(cases["sub-1_ses-8"].folder).eye_points_mm == [[25, 10, 30]]
    drawn = voxels(cases["sub-1_ses-1"].tasks()["lesion"], "drawing")
    mask = read(stored / "run/sub-1/ses-1/anat/sub-1_ses-1_label-lesion_mask.nii.gz")
    assert drawn.any() and np.array_equal(drawn, mask.data)


def test_a_run_goes_on_with_its_corrections_and_keeps_the_other_visit(stored, tmp_path):
    out = shutil.copytree(stored / "run", tmp_path / "run")
    name = "sub-1/ses-1/anat/sub-1_ses-1_label-lesion_mask.nii.gz"
    (tmp_path / "s.toml").write_text("[anat]\nskip = true")
    summary = ictus.run_study(
        stored / "bids", out, participants="1", sessions="1", settings=tmp_path / "s.toml"
    )
    assert [step["step"] for step in summary["steps"] if step["state"] == "done"] == ["lesion"]
    assert np.array_equal(read(out / name).data, read(stored / "run" / name).data)
    page = (out / "sub-1.html").read_text()
    kept = json.loads((out / "sub-1/ses-8/anat/sub-1_ses-8_desc-bbb_summary.json").read_text())
    assert "corrected in review" in page and kept["headline"] in page


def test_transforms_move_points_as_they_did(stored, tmp_path):
    ictus.apply_transform(
        stored / "points.csv", [stored / "pair/moving_to_fixed.json"], output=tmp_path
    )
    now, before = (
        np.array([list(row.values()) for row in rows(folder / "points.tsv")], float)
        for folder in (tmp_path, stored / "points")
    )
    np.testing.assert_allclose(now, before, atol=1e-4)
    listings = [path for path in stored.rglob("*_to_*.json")]
    assert len(listings) > 10 and all(load_transform(path).steps for path in listings)


def test_a_classifier_labels_as_it_did(stored, tmp_path):
    ictus.classify_dce(
        stored / "bids/sub-2/perf/sub-2_dce.nii.gz",
        classifier=stored / "classifier/classifier.json",
        output=tmp_path,
    )
    now, before = (
        read(folder / "classes.nii.gz").data for folder in (tmp_path, stored / "classes")
    )
    assert len(np.unique(before)) >= 3 and np.array_equal(now, before)


def test_an_atlas_folder_keeps_its_regions_and_its_size(stored):
    atlas, made = (
        load_atlas(stored / "atlas"),
        json.loads((stored / "atlas/summary.json").read_text()),
    )
    regions = {
        (str(n), r.name, r.tissue.name.lower()) for n, r in atlas.parcellation.regions.items()
    }
    table = rows(stored / "atlas/labels.tsv")
    assert regions == {(row["index"], row["name"], row["tissue"]) for row in table}
    assert atlas.mask.volume_ml == pytest.approx(made["brain_volume_ml"], rel=0.05)


def test_bundle_rules_keep_their_meaning(stored):
    rules = load_rules(stored / "rules.toml")
    rule = rules["FAT_left"]
    assert (len(rules), rule.breadth, rule.end.parcels, rule.end.deep) == (
        74,
        2,
        ("pars opercularis",),
        True,
    )
    assert [place.box for place in rule.via] == [(20, 36, 5, 25, 24, 30)]
    assert len(rule.avoid) == 1
