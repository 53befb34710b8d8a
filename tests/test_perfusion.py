import csv
import json

import numpy as np
import pandas as pd
import pytest
from helpers import read, rows, save
from scipy.io import loadmat
from scipy.stats import gamma

import ictus
from ictus.commands.dce.fit import SEARCHED_DELAYS_S
from ictus.core.choices import KineticModel, Population
from ictus.core.image import Image
from ictus.perfusion.clusters import mean_shift
from ictus.perfusion.features import curve_features
from ictus.perfusion.input_function import population_blood
from ictus.perfusion.kinetics import Plasma, fit_kinetics
from ictus.perfusion.signal import to_concentration
from ictus.relaxometry.t1 import spoiled_signal
from ictus.simulate.relaxation import tumour

TIMES = np.arange(40) * 15.0


def cases(path):
    csv.field_size_limit(10**8)
    with path.open(encoding="utf-8-sig") as stream:
        return [
            {
                key: text if key == "label" else np.array(text.split(), float)
                for key, text in row.items()
            }
            for row in csv.DictReader(stream)
        ]


def test_osipi_concentrations(data):
    for case in cases(data / "osipi/SI_to_Conc/SI2Conc_data.csv"):
        found = to_concentration(
            case["s"][None],
            int(case["numbaselinepts"][0]),
            case["T1base"],
            case["FA"][0],
            case["TR"][0],
            case["r1"][0],
        )
        np.testing.assert_allclose(found[0], case["conc"], atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize(
    ("population", "name", "tolerance"),
    [
        ("parker", "ParkerAIF_ref", (1e-4, 0.01)),
        ("parker", "ParkerAIF_ref_with_delay", (0.1, 0.1)),
        ("georgiou", "GeorgiouAIF_ref", (1e-4, 0.01)),
        ("mcgrath", "preclinicalAIF_ref", (1e-4, 0.01)),
        ("mcgrath", "preclinicalAIF_ref_delay", (1e-4, 0.01)),
    ],
)
def test_osipi_input_functions(data, population, name, tolerance):
    table = cases(data / f"osipi/PopulationAIF_DCE/{name}.csv")
    times = np.array(
        [
            row["time"][0] * (1 if population == "mcgrath" else 60) - row.get("delay", [0])[0]
            for row in table
        ]
    )
    expected = [row["Cb"][0] for row in table]
    np.testing.assert_allclose(
        population_blood(Population(population), times),
        expected,
        atol=tolerance[0],
        rtol=tolerance[1],
    )


TOLERANCES = {
    "ktrans": (0.005, 0.1),
    "ps": (0.005, 0.1),
    "ve": (0.05, 0),
    "vp": (0.025, 0),
    "fp": (5, 0.1),
    "delay": (1, 0),
}
FILES = {"tofts": ["dce_DRO_data_tofts"], "extended-tofts": ["dce_DRO_data_extended_tofts"]} | {
    model: [f"{stem}_delay_{delay}" for delay in (0, 5)]
    for model, stem in (
        ("patlak", "patlak_sd_0.02"),
        ("uptake", "2cum_sd_0.0025"),
        ("exchange", "2cxm_sd_0.001"),
    )
}


@pytest.mark.parametrize(
    ("model", "name"), [(model, name) for model, names in FILES.items() for name in names]
)
def test_osipi_models(data, model, name):
    table = cases(data / f"osipi/DCEmodels/{name}.csv")
    by_input = {}
    for case in table:
        by_input.setdefault(case.get("ca", case.get("cp_aif")).tobytes(), []).append(case)
    for group in by_input.values():
        first = group[0]
        plasma = Plasma(first.get("ta", first["t"]), first.get("ca", first.get("cp_aif")))
        curves = np.array([case.get("C", case.get("C_t")) for case in group])
        fit = fit_kinetics(
            curves,
            first["t"],
            plasma,
            KineticModel(model),
            SEARCHED_DELAYS_S if name.endswith("5") else (0,),
        )
        fit |= {"ps": fit["kps"], "vp": fit["fpv"]} if model == "patlak" else {}
        for n, case in enumerate(group):
            for key, expected in case.items():
                if tolerance := TOLERANCES.get(key := "delay" if "delay" in key else key.lower()):
                    assert (
                        abs(fit[key][n] - expected[0]) <= tolerance[0] + tolerance[1] * expected[0]
                    ), (case["label"], key)


def test_glioblastoma_agrees_with_its_authors(data):
    curves, theirs = (loadmat(data / f"dce/glioblastoma{end}.mat") for end in ("", "_fit"))
    times = 60 * curves["t"].ravel()
    fit = fit_kinetics(
        curves["Ct"].T, times, Plasma(times, curves["Cp"].ravel()), KineticModel.EXTENDED_TOFTS
    )
    assert np.median(fit["ktrans"]) == pytest.approx(
        np.median(theirs["mapKt"][theirs["maskCt"] > 0]), rel=0.1
    )


def test_from_signal_to_patlak_with_uneven_frames(tmp_path):
    times = np.concatenate([np.arange(0, 90, 2.0), np.arange(90, 400, 20.0)])
    blood = population_blood(Population.GEORGIOU, times - 20)
    plasma = blood / 0.6
    tissue = 0.05 * plasma + 0.02 * np.append(
        0, np.cumsum(np.diff(times) * (plasma[1:] + plasma[:-1]) / 120)
    )
    data, artery = np.empty((4, 4, 1, len(times))), np.zeros((4, 4, 1))
    data[:], data[0] = (
        1000 * spoiled_signal(r1 + 4.5 * c, np.radians(20), 0.005)
        for r1, c in ((1, tissue), (1 / 1.6, blood))
    )
    artery[0] = 1
    series = save(tmp_path / "dce.nii", Image(data, np.eye(4)))
    series.with_suffix(".json").write_text(
        json.dumps({"FrameTimesStart": times.tolist(), "FlipAngle": 20, "RepetitionTime": 0.005})
    )
    summary = ictus.fit_dce(
        series,
        t1_ms=1000,
        input_mask=save(tmp_path / "a.nii", Image(artery, np.eye(4))),
        haematocrit=0.4,
        output=tmp_path / "out",
    )
    assert summary["bolus_arrival_s"] == pytest.approx(22, abs=2)
    assert (summary["kps_median_per_min"], summary["fpv_median"]) == pytest.approx(
        (0.02, 0.05), rel=0.02
    )


def ex_vivo(folder, first_s, clock_s=0.0):
    """Patlak curves of a plasma that decays from an injection at 45 s, and samples from `first_s` on."""
    times = np.arange(0, 900, 10.0)

    def decayed(at, integral=False):
        minutes = np.maximum(at - 45, 0)[:, None] / 60
        sizes, rates = np.array([2, 1.5]), np.array([0.5, 0.02])
        left = np.exp(-rates * minutes)
        return (1 - left) @ (sizes / rates) if integral else left @ sizes * (at >= 45)

    tissue = 0.05 * decayed(times) + 0.01 * decayed(times, integral=True)
    sampled = np.arange(first_s, 960, 30.0)
    table = pd.DataFrame({"time": sampled - clock_s, "plasma": decayed(sampled)})
    series = save(folder / "c.nii", Image(np.tile(tissue, (3, 3, 1, 1)), np.eye(4)))
    mask = save(folder / "m.nii", Image(np.ones((3, 3, 1)), np.eye(4)))
    return {
        "series": series,
        "mask": mask,
        "input_table": table,
        "frame_s": 10,
        "is_concentration": True,
    }


@pytest.mark.parametrize(("first_s", "clock_s"), [(50, 0), (105, 0), (165, 0), (105, 45), (45, 45)])
def test_a_plasma_table_may_start_after_the_injection(first_s, clock_s, tmp_path):
    summary = ictus.fit_dce(**ex_vivo(tmp_path, first_s, clock_s), delay_s=clock_s)
    found = summary["kps_median_per_min"], summary["fpv_median"]
    assert found == pytest.approx((0.01, 0.05), rel=0.02)
    assert any("that area is an estimate" in warning for warning in summary["warnings"])


def test_a_plasma_table_on_the_injections_clock_is_named(tmp_path):
    with pytest.raises(ictus.InputError, match=r"has contrast from 0 s.*none until 50 s"):
        ictus.fit_dce(**ex_vivo(tmp_path, 45, 45))


def test_the_two_features_are_peak_and_time_to_peak_and_an_old_classifier_keeps_its_own(tmp_path):
    # Two classes that differ in nothing but when they peak, well before the tail.
    late = np.arange(100) % 2
    curves = 1.5 + np.exp(-(((TIMES - 105 - 60 * late[:, None]) / 25) ** 2))
    signals = 100 * np.where(TIMES > 45, curves, 1).reshape(10, 10, 1, -1)
    series, labels = (Image(v, np.eye(4)) for v in (signals, late.reshape(10, 10, 1) + 1))
    series, labels = save(tmp_path / "s.nii", series), save(tmp_path / "l.nii", labels)
    timing = {"frame_s": 15, "baseline_frames": 4}
    ictus.train_dce_classifier(series, labels=labels, features="two", **timing, output=tmp_path)
    stored = json.loads((tmp_path / "classifier.json").read_text())
    assert stored["columns"] == ["peak", "time_to_peak_s"]
    assert np.array(stored["limits"])[:, 1].tolist() == [60, 120]

    # As version 1 stored it: class 2 where the second feature, the wash-out, is positive.
    del stored["columns"]
    stored |= {"format_version": 1, "limits": [[0, -0.1], [1e6, 0.1]], "gamma": 1}
    stored |= {"vectors": [[0, 0], [0, 1]], "weights": [[1, 0], [0, 1]], "offsets": [0, 0]}
    (tmp_path / "old.json").write_text(json.dumps(stored))
    curves = 3 + (1 - 2 * late[:, None]) * TIMES / 600
    signals = 100 * np.where(TIMES > 45, curves, 1).reshape(10, 10, 1, -1)
    series = save(tmp_path / "t.nii", Image(signals, np.eye(4)))
    found = ictus.classify_dce(series, classifier=tmp_path / "old.json", mask=labels, **timing)
    assert np.array_equal(found.images["classes"].get_fdata().ravel(), late + 1)


def test_georgious_curve_is_near_that_of_the_papers_rounded_constants():
    """OSIPI's case cannot test it, as the further digits were fitted to that."""
    t, passes = np.arange(0.05, 5, 0.01), np.arange(40)[:, None]
    decay = 0.37 * np.exp(-0.11 * t) + 0.33 * np.exp(-1.17 * t) + 10.06 * np.exp(-16.02 * t)
    rounded = decay * gamma.pdf(t - 0.129 * passes, (passes + 1) * 6.26, scale=0.032).sum(axis=0)
    np.testing.assert_allclose(population_blood(Population.GEORGIOU, 60 * t), rounded, rtol=0.04)


def test_features_of_a_straight_line():
    assert curve_features(TIMES[None] / 585, TIMES)[0] == pytest.approx(
        [1, 585, 292.5, 292.5, -60 / 585], rel=1e-4
    )


def test_mean_shift_finds_how_many_blobs_there_are():
    random = np.random.default_rng(0)
    truth = random.integers(3, size=5000)
    labels, _ = mean_shift(np.eye(5)[truth] * 0.6 + random.normal(0, 0.05, (5000, 5)))
    assert len(set(zip(labels, truth, strict=True))) == len(set(labels)) == 3


def animal(folder, seed, gain=100, noise=0.03, times=TIMES):
    signals, classes = tumour(times - times[4], 576, gain, noise, np.random.default_rng(seed))
    images = (
        Image(values.reshape(24, 24, 1, *values.shape[1:]), np.eye(4))
        for values in (signals, classes)
    )
    return [
        save(folder / f"{seed}{name}.nii", image)
        for name, image in zip(("dce", "labels"), images, strict=True)
    ]


# A plateau peaks anywhere, so the published two features tell fewer classes apart.
@pytest.mark.parametrize(("features", "least"), [("two", 0.8), ("five", 0.9), ("curve", 0.9)])
def test_an_unseen_animal_is_classified(features, least, tmp_path):
    series, labels = zip(*(animal(tmp_path, seed) for seed in range(3)), strict=True)
    trained = ictus.train_dce_classifier(
        series, labels=labels, features=features, frame_s=15, output=tmp_path
    )
    unseen, truth = animal(tmp_path, 9, gain=730, noise=0.06)
    ictus.classify_dce(
        unseen, classifier=tmp_path / "classifier.json", frame_s=15, output=tmp_path / "out"
    )
    assert np.mean(read(tmp_path / "out/classes.nii.gz").data == read(truth).data) > least
    assert trained["cross_validated_accuracy_percent"] > 100 * least
    with pytest.raises(ictus.InputError, match="only for the timing that it was trained on"):
        ictus.classify_dce(
            unseen, classifier=tmp_path / "classifier.json", frame_s=30, output=tmp_path / "out"
        )


def test_the_seven_classes_need_no_training_and_clusters_are_ordered(tmp_path):
    series, truth = animal(tmp_path, 0)
    ictus.classify_dce(series, frame_s=15, output=tmp_path / "a")
    assert np.mean(read(tmp_path / "a/classes.nii.gz").data == read(truth).data) > 0.9
    ictus.cluster_dce(series, frame_s=15, output=tmp_path / "b")
    last = [float(value) for value in list(rows(tmp_path / "b/mean_curves.tsv")[20].values())[1:]]
    assert len(last) == 3
    assert last == sorted(last)


@pytest.mark.parametrize(
    ("first", "options", "message"),
    [
        (4, {"frame_s": 15}, "no steady baseline"),
        (0, {"times_s": TIMES[1:]}, "40 frames, but 39"),
        (0, {"frame_s": 0.25}, "not minutes"),
    ],
)
def test_wrong_timing_is_named(first, options, message, tmp_path):
    image = read(animal(tmp_path, 0)[0])
    with pytest.raises(ictus.InputError, match=message):
        ictus.cluster_dce(
            save(tmp_path / "s.nii", image.with_data(image.data[..., first:])),
            **options,
            output=tmp_path / "out",
        )
