import csv
import json

import numpy as np
import pytest
from helpers import read, rows, save
from scipy.io import loadmat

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
    signals, classes = tumour(times - times[4], 900, gain, noise, np.random.default_rng(seed))
    images = (
        Image(values.reshape(30, 30, 1, *values.shape[1:]), np.eye(4))
        for values in (signals, classes)
    )
    return [
        save(folder / f"{seed}{name}.nii", image)
        for name, image in zip(("dce", "labels"), images, strict=True)
    ]


@pytest.mark.parametrize("features", ["two", "five", "curve"])
def test_an_unseen_animal_is_classified(features, tmp_path):
    series, labels = zip(*(animal(tmp_path, seed) for seed in range(3)), strict=True)
    trained = ictus.train_dce_classifier(
        series, labels=labels, features=features, frame_s=15, output=tmp_path
    )
    unseen, truth = animal(tmp_path, 9, gain=730, noise=0.06)
    ictus.classify_dce(
        unseen, classifier=tmp_path / "classifier.json", frame_s=15, output=tmp_path / "out"
    )
    assert np.mean(read(tmp_path / "out/classes.nii.gz").data == read(truth).data) > 0.9
    assert trained["cross_validated_accuracy_percent"] > 90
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
