import json

import numpy as np
import pytest
from helpers import read, rigid, rows, save
from hypothesis import given
from hypothesis import strategies as st
from promises import assert_writes_what_was_released

import ictus
from ictus.anatomy.brain import find_brain
from ictus.core.atlas import Tissue
from ictus.core.image import Grid, Image
from ictus.core.intensity import dice
from ictus.core.resample import resample, resample_labels
from ictus.core.transform import Transform
from ictus.diffusion.routes import RouteChoice
from ictus.io.atlas_folder import load_atlas, write_atlas
from ictus.io.bids import Session
from ictus.io.gradients import write_gradients
from ictus.io.images import load_labels, load_scan
from ictus.io.label_tables import read_regions
from ictus.register.turning import turned
from ictus.simulate.animal import Species, simulate_session
from ictus.simulate.rat import drawn_rat
from ictus.study.rodent_demo import PROTOCOL, write_session
from ictus.tracts.harmonics import harmonics
from ictus.tracts.population import reoriented

TENFOLD_AND_CORONAL = np.array([[10.0, 0, 0, 0], [0, 0, -10, 0], [0, 10, 0, 0], [0, 0, 0, 1]])


@pytest.fixture(scope="module")
def species():
    return Species(drawn_rat())


@pytest.fixture(scope="module")
def folder(species, tmp_path_factory):
    write_atlas(path := tmp_path_factory.mktemp("atlas"), species.atlas)
    return path


def rat(species, seed, ventricles=1.0, **options):
    random = np.random.default_rng(seed)
    return simulate_session(
        species, species.to_atlas(ventricles, random), random, protocol=PROTOCOL, **options
    )


@pytest.mark.parametrize(
    "text",
    [
        '# ITK-SnAP\n0 0 0 0 0 0 0 "Clear Label"\n'
        '   3\t255 0 0  1 1 1  "Fimbria-L"\n7 0 9 0 0.5 1 1 "Area 2"\n',
        "3 Fimbria-L\n7 Area 2\n",
        '3,Fimbria-L\n\n7,"Area 2"\n',
        "3 Fimbria-L 120 18 134 0\n7 Area 2 1 2 3 0\n",
        "2024 edition\nID;Name\n3;Fimbria-L\n7;Area 2\n",
    ],
)
def test_label_tables_in_every_form(text, tmp_path):
    (tmp_path / "labels.txt").write_text(text)
    regions = read_regions(tmp_path / "labels.txt")
    assert (regions[3].side, regions[3].tissue, regions[7].name) == ("left", Tissue.WHITE, "Area 2")


def test_tissues_are_told_from_names(tmp_path):
    names = {
        "Periaqueductal Gray": "GREY",
        "ventricular_system": "CSF",
        "nucleus of the stria medullaris": "GREY",
        "stria terminalis": "WHITE",
    }
    (tmp_path / "labels.txt").write_text(
        "".join(f"{n} {name}\n" for n, name in enumerate(names, 1))
    )
    assert {r.name: r.tissue.name for r in read_regions(tmp_path / "labels.txt").values()} == names


def test_an_atlas_with_wrong_axes_and_tenfold_voxels_is_mended(species, tmp_path):
    atlas = species.atlas
    images = {
        "t2": atlas.template,
        "labels": atlas.parcellation.labels,
        "colour": atlas.maps["colour_fa"],
    }
    t2, labels, colour = (
        save(tmp_path / f"{n}.nii", Image(i.data, TENFOLD_AND_CORONAL @ i.affine))
        for n, i in images.items()
    )
    (tmp_path / "names.txt").write_text(
        "".join(f"{n} {r.name}\n" for n, r in atlas.parcellation.regions.items())
    )
    summary = ictus.make_atlas(
        t2,
        labels,
        tmp_path / "names.txt",
        colour_fa=colour,
        split_sides=True,
        output=tmp_path / "out",
    )
    assert [("axes point" in w, "ten times" in w) for w in summary["warnings"]] == [
        (True, False),
        (False, True),
    ]
    made, grid = load_atlas(tmp_path / "out"), atlas.template.grid
    assert (
        np.mean(
            resample_labels(made.parcellation.labels, grid).data % 100
            == atlas.parcellation.labels.data
        )
        > 0.999
    )
    green = made.template.with_data(made.maps["colour_fa"].data[..., 1])
    np.testing.assert_allclose(
        resample(green, grid).data, atlas.maps["colour_fa"].data[..., 1], atol=0.01
    )
    assert made.template.grid.coordinates()[0][made.parcellation.on_side("left")].max() < 0.1


def test_sigma_is_turned_and_finds_a_real_rats_brain(data, tmp_path):
    sigma = data / "rodent/sigma"
    files = (next(sigma.glob(pattern)) for pattern in ("*Masked*", "*Atlas.nii.gz", "*.txt"))
    assert ictus.make_atlas(*files, output=tmp_path)["axes"] == "RIA"
    brain = find_brain(load_scan(data / "rodent/rat_t2.nii.gz"), load_atlas(tmp_path))
    assert brain.warnings == []
    assert 1.9 < brain.scan.with_data(brain.mask).volume_ml < 2.5
    # The coil's fading is gone: the top of the brain is no brighter than its base.
    heights = np.indices(brain.mask.shape)[2][brain.mask]
    top, base = (
        np.median(brain.corrected.data[brain.mask][side])
        for side in (heights > np.percentile(heights, 85), heights < np.percentile(heights, 15))
    )
    assert top / base == pytest.approx(1, abs=0.15)


def test_a_real_mouses_head(data, tmp_path):
    (tmp_path / "names.txt").write_text("".join(f"{n} r{n}\n" for n in range(1, 41)))
    mice = data / "rodent/mouse_labelled"
    ictus.make_atlas(
        mice / "1_t2.nii.gz",
        mice / "1_labels.nii.gz",
        tmp_path / "names.txt",
        output=tmp_path / "atlas",
    )
    brain = find_brain(
        load_scan(data / "rodent/mouse_head/t1.nii.gz"), load_atlas(tmp_path / "atlas")
    )
    assert dice(brain.mask, load_labels(data / "rodent/mouse_head/brain.nii.gz").data > 0) > 0.93


def test_nine_slices_stored_tenfold_with_wrong_axes_get_their_labels(species, folder, tmp_path):
    scans = rat(species, 1, ventricles=2)
    wrong = Image(scans.series.image.data, TENFOLD_AND_CORONAL @ scans.series.image.affine)
    dwi = save(tmp_path / "dwi.nii", wrong)
    write_gradients(
        tmp_path / "dwi.bval",
        tmp_path / "dwi.bvec",
        scans.series.gradients,
        scans.series.image.grid,
    )
    ictus.preprocess_dwi(dwi, atlas=folder, skip_motion=True, output=tmp_path / "pre")
    ictus.fit_dwi(
        tmp_path / "pre/dwi.nii.gz",
        mask=tmp_path / "pre/brain_mask.nii.gz",
        output=tmp_path / "maps",
    )
    ictus.measure_atlas_regions(tmp_path / "maps", atlas=folder, output=tmp_path / "out")
    numbers = {region.name: n for n, region in species.atlas.parcellation.regions.items()}
    for route in ("t2", "fa", "colour_fa"):
        found = read(tmp_path / f"out/labels_{route}.nii.gz")
        np.testing.assert_allclose(found.affine, wrong.affine, atol=1e-4)
        for name in ("fimbria", "corpus callosum", "ventricles"):
            assert dice(found.data == numbers[name], scans.labels.data == numbers[name]) > 0.7, (
                route,
                name,
            )
    table = {row["region"]: row for row in rows(tmp_path / "out/region_metrics.tsv")}
    assert float(table["cortex"]["md_um2_per_ms"]) == pytest.approx(0.75, rel=0.05)
    assert float(table["corpus callosum"]["f"]) == pytest.approx(0.45, abs=0.08)
    assert_writes_what_was_released("regions", tmp_path)
    assert (table["cerebellum"]["n_voxels"], table["cerebellum"]["fa"]) == ("0", "n/a")
    red = ictus.measure_atlas_regions(tmp_path / "maps", atlas=folder, route="colour-fa-red")
    found, callosum = red.images["labels_colour_fa_red"].get_fdata(), numbers["corpus callosum"]
    assert dice(found == callosum, scans.labels.data == callosum) > 0.7
    assert not np.array_equal(found, read(tmp_path / "out/labels_colour_fa.nii.gz").data)


def test_one_route_serves_all_animals_and_both_sides():
    choice = RouteChoice()
    for ratios in (
        {"t2": (0.9, 0.8), "fa": (0.8, 0.7)},
        {"t2": (0.5, 0.8), "fa": (0.9, 0.7), "colour-fa": (1, 1)},
    ):
        choice.add(
            {"region": region, "tissue": "white", "route": route, "r_ratio": r}
            for route, own in ratios.items()
            for region, r in zip(("fimbria", "callosum"), own, strict=True)
        )
    assert [choice.route_of(name) for name in ("fimbria", "callosum", "cortex")] == [
        "fa",
        "t2",
        "fa",
    ]


@given(st.tuples(*[st.floats(-90, 90)] * 3))
def test_directions_and_fods_turn_with_the_transform(degrees):
    turn, fibre = rigid(degrees), np.array([[0.6, 0, 0.8]])
    wanted = fibre @ turn[:3, :3].T
    found = turned(
        fibre.reshape(1, 1, 1, 3), Grid((1, 1, 1), np.eye(4)), Transform.from_matrix(turn)
    )
    np.testing.assert_allclose(found.ravel(), wanted.ravel(), atol=1e-5)
    np.testing.assert_allclose(
        reoriented(harmonics(fibre, 8), turn[None, :3, :3]), harmonics(wanted, 8), atol=2e-3
    )


def test_fibre_density_falls_where_axons_are_lost_whatever_the_gain(species, folder, tmp_path):
    series, masks = [], []
    for seed, (share, gain) in enumerate(((0.45, 1), (0.45, 300), (0.25, 1))):
        scans = rat(species, seed, axon_shares={"corpus callosum": share})
        scans.series.image.data[:] *= gain
        write_session(tmp_path, Session(str(seed), None), scans)
        series.append(tmp_path / f"sub-{seed}/dwi/sub-{seed}_dwi.nii.gz")
        masks.append(
            save(tmp_path / f"mask{seed}.nii", scans.labels.with_data(scans.labels.data > 0))
        )
    ictus.build_fod_template(
        series,
        masks=masks,
        atlas=folder,
        only=["corpus*", "internal capsule"],
        rounds=1,
        count=300,
        output=tmp_path / "out",
    )
    table = rows(tmp_path / "out/fibre_density.tsv")
    callosum, capsule = (
        [float(r["fibre_density"]) for r in table if r["tract"] == name]
        for name in ("corpus callosum", "internal capsule")
    )
    assert callosum[1] == pytest.approx(callosum[0], rel=0.07)
    assert callosum[2] < 0.87 * callosum[0]
    assert capsule[2] == pytest.approx(capsule[0], rel=0.1)
    own = [row for row in table if row["tract"] == "corpus callosum"]
    lengths = np.array([float(row["own_length_mm"]) for row in own])
    assert len(set(lengths)) == 3 and lengths.mean() == pytest.approx(
        float(own[0]["length_mm"]), rel=0.05
    )
    assert [float(row["fibre_density_per_mm"]) for row in own] == pytest.approx(
        callosum / lengths, rel=1e-4
    )
    assert_writes_what_was_released("fod template", tmp_path)


def test_a_run_measures_manganese_against_the_animals_first_visit(species, folder, tmp_path):
    atlas, times = species.atlas, np.array([0.05, 0.3, 0.8, 1.6, 4.0])
    grid = atlas.template.grid.with_spacing((0.3, 0.6, 0.3))
    shares = [resample(prior, grid).data for prior in atlas.priors]
    hippocampus = resample_labels(
        atlas.template.with_data(atlas.parcellation.where(lambda r: r.name == "hippocampus")), grid
    ).data
    for visit, millimolar in (("1", 0), ("2", 0.05)):
        rate = 0.4 * shares[0] + 0.7 * shares[1] + 0.9 * shares[2] + 5 * millimolar * hippocampus
        signal = np.abs(1 - 2 * np.exp(-rate[..., None] * times)) * (sum(shares) > 0.9)[..., None]
        path = save(
            tmp_path / f"bids/sub-1/ses-{visit}/anat/sub-1_ses-{visit}_IRT1.nii",
            Image(signal, grid.affine),
        )
        path.with_suffix(".json").write_text(json.dumps({"InversionTime": times.tolist()}))
    (tmp_path / "s.toml").write_text("[manganese]\nrelaxivity = 5")
    summary = ictus.run_study(
        tmp_path / "bids", tmp_path / "out", atlas=folder, settings=tmp_path / "s.toml"
    )
    assert [s["state"] for s in summary["steps"] if s["step"] == "manganese"] == ["skipped", "done"]
    found = {
        r["region"]: float(r["value"])
        for r in rows(tmp_path / "out/group/measures.tsv")
        if r["measure"] == "concentration_mm"
    }
    assert found["hippocampus"] == pytest.approx(0.05, abs=0.006)
    assert found["cortex"] == pytest.approx(0, abs=0.002)
