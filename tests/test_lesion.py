import numpy as np
import pytest
from helpers import LPS, centroid, read, rigid, rows, save
from scipy import ndimage

import ictus
from ictus.core.choices import Contrast
from ictus.core.image import Grid, Image
from ictus.core.intensity import dice
from ictus.core.resample import resample, resample_labels
from ictus.io.packaged import human_atlas
from ictus.io.stroke_scans import load_stroke_scans
from ictus.lesion import network
from ictus.lesion.convolution import in_margin, interior, layer
from ictus.lesion.detection import packaged_weights
from ictus.lesion.measures import score_against
from ictus.lesion.scans import prepare_visit
from ictus.simulate.heads import template_head
from ictus.simulate.hosts import paint_host
from ictus.simulate.stroke import simulate_stroke


@pytest.fixture(scope="module")
def automatic(scans, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lesion")
    given = {name: scans[name] for name in ("dwi", "b0", "flair")}
    return folder, ictus.segment_lesion(
        **given, b_value=1000, reference=scans["lesion"], output=folder
    )


def test_the_simulated_infarct_is_found_and_measured(automatic, visit):
    folder, summary = automatic
    assert summary["score"]["dice"] > 0.85
    assert summary["volume_ml"] == pytest.approx(read(folder / "lesion_mask.nii.gz").volume_ml)
    assert summary["volume_ml"] == pytest.approx(visit.lesion.volume_ml, rel=0.2)
    assert (summary["side"], summary["n_foci"]) == ("left", 2)
    assert summary["adc_median_um2_per_ms"] == pytest.approx(0.46, abs=0.05)
    assert centroid(read(folder / "lesion_mask_mni.nii.gz")) == pytest.approx([-44, -15, 20], abs=4)


def test_the_volume_has_a_range_and_each_focus_a_confidence(automatic):
    folder, summary = automatic
    low, high = summary["volume_low_ml"], summary["volume_high_ml"]
    assert 0.7 * high < low < summary["volume_ml"] < high
    assert all(float(row["confidence"]) > 0.85 for row in rows(folder / "foci.tsv"))
    assert len(rows(folder / "foci_left_out.tsv")) == summary["n_foci_left_out"]
    assert not summary["needs_review"]


def test_compartments_and_tables_add_up_to_the_lesion(automatic):
    folder, summary = automatic
    parts = summary["compartments_ml"]
    assert sum(parts.values()) == pytest.approx(summary["volume_ml"])
    assert parts["flair_pos_dwi_pos"] > 8
    assert parts["flair_neg_dwi_pos"] > 8
    assert parts["flair_pos_dwi_neg"] < 0.5
    for table, column in (
        ("foci", "volume_ml"),
        ("parcel_load", "lesion_ml"),
        ("lobe_load", "lesion_ml"),
    ):
        total = sum(float(row[column]) for row in rows(folder / f"{table}.tsv"))
        assert total == pytest.approx(summary["volume_ml"], rel=1e-5)


def test_storage_does_not_move_the_lesion(scans, tmp_path):
    dwi = read(scans["dwi"])
    tilted = Grid(dwi.grid.shape, rigid((15, 10, -12)) @ dwi.affine)
    forms = {"ras": dwi, "lps": dwi.oriented_like(LPS), "oblique": resample(dwi, tilted)}
    masks = {}
    for name, image in forms.items():
        summary = ictus.segment_lesion(
            dwi=save(tmp_path / f"{name}.nii", image), output=tmp_path / name
        )
        masks[name] = (
            resample_labels(read(tmp_path / name / "lesion_mask.nii.gz"), dwi.grid).data > 0
        )
        assert summary["side"] == "left"
        assert summary["compartments_ml"]["flair_pos_dwi_pos"] is None
    assert dice(masks["ras"], masks["lps"]) > 0.999
    assert dice(masks["ras"], masks["oblique"]) > 0.9


def test_guided_is_the_threshold_inside_the_box(scans, visit, tmp_path):
    dwi, centre = read(scans["dwi"]), centroid(visit.lesion)
    box = [*(centre - (12, 40, 40)), *(centre + (12, 0, 40))]  # noqa: RUF005
    ictus.segment_lesion(dwi=scans["dwi"], box_mm=box, threshold=400, output=tmp_path)
    places = np.moveaxis(dwi.grid.coordinates(), 0, -1)
    expected = (dwi.data > 400) & np.all((places >= box[:3]) & (places <= box[3:]), axis=-1)
    assert dice(read(tmp_path / "lesion_mask.nii.gz").data > 0, expected) > 0.999


def test_the_users_mask_is_kept_to_the_voxel(scans, visit, tmp_path):
    mask = save(
        tmp_path / "m.nii", visit.lesion.with_data(visit.lesion.data * 255).oriented_like(LPS)
    )
    summary = ictus.segment_lesion(dwi=scans["dwi"], mask=mask, output=tmp_path)
    assert np.array_equal(read(tmp_path / "lesion_mask.nii.gz").data, visit.lesion.data)
    assert (summary["method"], summary["volume_high_ml"]) == ("user", None)


def test_flair_alone_finds_what_is_bright_on_it(scans, visit, tmp_path):
    summary = ictus.segment_lesion(flair=scans["flair"], reference=scans["lesion"], output=tmp_path)
    assert summary["score"]["precision"] > 0.9
    assert 8 < summary["volume_ml"] < visit.lesion.volume_ml
    assert summary["needs_review"]


def prepared(b_value=None, **paths):
    scans, b_value = load_stroke_scans(
        {Contrast(name): path for name, path in paths.items()}, b_value
    )
    return prepare_visit(scans, b_value, human_atlas())


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1, 1000])
def test_adc_in_any_unit(scans, visit, unit, tmp_path):
    b0, dwi = (np.maximum(visit.scans[name].data, 1) for name in ("b0", "dwi"))
    adc = save(tmp_path / "adc.nii", visit.lesion.with_data(np.maximum(np.log(b0 / dwi), 0) * unit))
    values = prepared(dwi=scans["dwi"], adc=adc).aligned[Contrast.ADC].data[visit.lesion.data]
    assert np.median(values) == pytest.approx(0.46, abs=0.04)


def test_a_series_is_reduced_with_its_b_values(visit, tmp_path):
    volumes = [visit.scans[name].data for name in ("dwi", "b0", "dwi")]
    path = save(tmp_path / "dwi.nii", visit.lesion.with_data(np.stack(volumes, -1)))
    (tmp_path / "dwi.bval").write_text("1995\n5\n2005\n")
    values = prepared(dwi=path).aligned[Contrast.ADC].data[visit.lesion.data]
    assert np.median(values) == pytest.approx(0.23, abs=0.02)


def test_swapped_scans_are_refused(scans):
    with pytest.raises(ictus.InputError, match="swapped"):
        prepared(dwi=scans["b0"], b0=scans["dwi"])


def test_scores_by_hand():
    found, truth = np.zeros((2, 20, 3, 3), bool)
    found[[0, 1, 2, 10], 0, 0] = truth[[1, 2, 3, 4, 15, 18], 0, 0] = True
    assert score_against(found, truth, 0.5) == pytest.approx(
        {
            "dice": 0.4,
            "sensitivity": 1 / 3,
            "precision": 0.5,
            "volume_difference_ml": -1,
            "lesion_f1": 0.4,
            "reference_volume_ml": 3,
        }
    )


@pytest.mark.parametrize(("size", "outputs", "length"), [(3, 1, 21), (3, 20, 4), (1, 32, 12)])
def test_a_layer_equals_scipy(size, outputs, length):
    random = np.random.default_rng(0)
    volume = random.standard_normal((9, 7, length, 2), np.float32)
    kernel = random.standard_normal((size, size, size, 2, outputs), np.float32)
    bias = random.standard_normal(outputs, np.float32)
    found = layer(in_margin(volume), kernel, bias)
    for n in range(outputs):
        parts = (
            ndimage.correlate(volume[..., c], kernel[..., c, n], mode="constant") for c in range(2)
        )
        expected = np.maximum(sum(parts) + bias[n], 0)
        np.testing.assert_allclose(interior(found)[..., n], expected, atol=1e-5)
    assert np.count_nonzero(found) == np.count_nonzero(interior(found)[..., :outputs])


def test_leaving_out_the_air_changes_nothing_in_the_brain(monkeypatch):
    random = np.random.default_rng(0)
    ball = np.linalg.norm(np.indices((37, 40, 45)) - 20, axis=0) < 9
    features = random.standard_normal((14, *ball.shape), np.float32) * ball
    weights = packaged_weights("a")
    weights = {**weights, "logit_kernel": 0.05 * weights["logit_kernel"]}
    quick = network.predict(weights, features)
    monkeypatch.setattr(network, "_grown", np.ones_like)
    assert np.ptp(quick[ball]) > 0.01
    np.testing.assert_array_equal(quick, network.predict(weights, features))


def test_simulated_strokes_are_seeded_and_bright():
    head = template_head(human_atlas())
    shape = Image(np.ones((12, 15, 12)), rigid((0, 0, 0), (20, -30, 15)) @ np.diag([2.0, 2, 2, 1]))

    def simulated():
        random = np.random.default_rng(3)
        return simulate_stroke(paint_host(head, random), [shape], random, strokes=2)

    first, second = simulated(), simulated()
    assert np.array_equal(first.dwi.data, second.dwi.data)
    assert np.median(first.dwi.data[first.lesion]) > 1.25 * np.median(first.dwi.data[first.brain])


def test_a_real_acute_infarct(data, tmp_path):
    case = data / "acute/openads"
    summary = ictus.segment_lesion(
        dwi=case / "dwi.nii.gz",
        b0=case / "b0.nii.gz",
        reference=case / "lesion.nii.gz",
        output=tmp_path,
    )
    assert summary["score"]["dice"] > 0.8
    assert summary["side"] == "left"


def test_a_real_old_infarct(data, tmp_path):
    summary = ictus.segment_lesion(
        t2=data / "chronic/t2.nii.gz", reference=data / "chronic/t2_lesion.nii.gz", output=tmp_path
    )
    assert summary["score"]["dice"] > 0.6
    assert summary["old_volume_ml"] == summary["volume_ml"]


def test_fat_at_the_vertex_is_no_lesion_on_a_real_flair(data):
    """The tumour lies in the right frontal lobe, and the fat behind and above it."""
    foci = ictus.segment_lesion(flair=data / "gadolinium/head/flair.nii.gz").tables["foci"]
    assert foci["volume_ml"].sum() > 15 and foci["mni_y_mm"].min() > -25
