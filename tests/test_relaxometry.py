import csv
import json

import numpy as np
import pytest
from helpers import read, rows, save
from scipy.optimize import curve_fit

import ictus
from ictus.core.image import Image
from ictus.relaxometry.t1 import fit_flip_angles, fit_recovery, spoiled_signal
from ictus.simulate.diffusion import rician
from ictus.simulate.relaxation import look_locker


def numbers(text):
    return np.array(text.split(), float)


@pytest.mark.parametrize("name", ["brain", "quiba", "prostate"])
def test_osipi_flip_angle_cases(data, name):
    with (data / f"osipi/T1_mapping/t1_{name}_data.csv").open() as stream:
        for case in csv.DictReader(stream, skipinitialspace=True):
            signal, angles, tr = (
                numbers(case["s"])[None],
                numbers(case["FA"]),
                numbers(case["TR"])[0],
            )
            if name == "prostate":
                trials = [
                    (1, 1000 / float(case["T1 nonlinear"])),
                    (float(case["B1"]) / 100, 1000 / float(case["T1 nonlinear B1cor"])),
                ]
            else:
                trials = [(1, float(case["R1"]) * (1000 if name == "quiba" else 1))]
            for b1, r1 in trials:
                fit = fit_flip_angles(
                    signal, angles, tr / 1000 if name == "prostate" else tr, np.array([b1])
                )
                assert abs(1 / fit.t1_s[0] - r1) <= 0.05 + 0.05 * r1, case["label"]


@pytest.mark.parametrize("t1", [0.3, 0.8, 1.5, 2.5])
@pytest.mark.parametrize("magnitude", [True, False])
def test_look_locker_from_the_bloch_equations(t1, magnitude):
    random = np.random.default_rng(0)
    clean, times = look_locker(np.full(2000, t1), 5, 0.01, 16, 40)
    noisy = (
        rician(clean, 1 / 30, random)
        if magnitude
        else clean + random.normal(0, 1 / 30, clean.shape)
    )
    assert fit_recovery(
        noisy, times, look_locker=True, magnitude=magnitude
    ).t1_s.mean() == pytest.approx(t1, rel=0.02)


def test_a_real_slice_agrees_with_scipy(data, tmp_path):
    times = np.loadtxt(data / "t1/times_ms.txt")
    ictus.map_t1(
        data / "t1/ir.nii.gz", times_ms=times, mask=data / "t1/mask.nii.gz", output=tmp_path
    )
    ours = read(tmp_path / "T1map.nii.gz").data
    chosen, ratios = ours > 0, []
    for signal, t1 in zip(
        read(data / "t1/ir.nii.gz").data[chosen][::60], ours[chosen][::60], strict=True
    ):
        fits = [
            curve_fit(
                lambda t, a, b, t1: np.abs(a - b * np.exp(-t / t1)),
                times,
                signal,
                (signal.max(), 2 * signal.max(), start),
                full_output=True,
                maxfev=9999,
            )
            for start in (600, 900, 1400, 2200)
        ]
        ratios.append(1000 * t1 / min(fits, key=lambda fit: np.sum(fit[2]["fvec"] ** 2))[0][2])
    assert np.mean(np.abs(np.array(ratios) - 1) < 0.01) > 0.95


def scan(folder, name, t1, seed):
    clean, _ = look_locker(t1, 5, 0.01, 16, 40)
    series = save(
        folder / f"{name}.nii", Image(rician(clean, 1 / 30, np.random.default_rng(seed)), np.eye(4))
    )
    ictus.map_t1(
        series,
        model="look-locker",
        times_ms=[10],
        segment_lines=16,
        tr_ms=10,
        denoise=True,
        output=folder / name,
    )
    return folder / name / "T1map.nii.gz"


def test_simulated_manganese_is_recovered(tmp_path):
    t1, labels = np.full((30, 30, 3), 1.5), np.ones((30, 30, 3), int)
    labels[15:] = 2
    after = scan(tmp_path, "after", 1 / (1 / t1 + 5.15 * 0.05 * (labels == 2)), 1)
    (tmp_path / "gel.csv").write_text(
        "Concentration (mM);T1 (ms)\n"
        + "".join(f"{c};{1000 / (0.5 + 5.15 * c):.3f}\n" for c in (0, 0.1, 0.2, 0.4)).replace(
            ".", ","
        )
    )
    (tmp_path / "base.csv").write_text("region,t1\n1,1.5\n2,1.5\n")
    common = {
        "calibration": tmp_path / "gel.csv",
        "labels": save(tmp_path / "l.nii", Image(labels, np.eye(4))),
        "output": tmp_path / "mn",
    }
    for baseline in (
        {"baselines": [scan(tmp_path, "before", t1, 2)]},
        {"baseline_table": tmp_path / "base.csv"},
    ):
        summary = ictus.map_manganese(after, **baseline, **common)
        assert [
            float(r["concentration_mm"]) for r in rows(tmp_path / "mn/regions.tsv")
        ] == pytest.approx([0, 0.05], abs=0.0025)
    assert summary["relaxivity_per_mm_per_s"] == pytest.approx(5.15, abs=1e-3)
    assert summary["relaxivity_error_per_mm_per_s"] < 1e-3


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([100, 200], "4 frames, but 2"),
        ([0.1, 0.5, 1, 3], "milliseconds, not seconds"),
        (None, "no inversion times"),
    ],
)
def test_wrong_times_are_named(times, message, tmp_path):
    series = save(tmp_path / "ir.nii", Image(np.ones((4, 4, 1, 4)), np.eye(4)))
    with pytest.raises(ictus.InputError, match=message):
        ictus.map_t1(series, times_ms=times, output=tmp_path / "out")


def test_a_run_finds_flip_angles_and_their_b1(tmp_path):
    for number, angle in enumerate((3, 10, 20), 1):
        signal = np.full((4, 4, 2), 1000 * spoiled_signal(1 / 1.2, np.radians(0.9 * angle), 0.015))
        path = save(
            tmp_path / f"bids/sub-1/anat/sub-1_flip-{number}_VFA.nii", Image(signal, np.eye(4))
        )
        path.with_suffix(".json").write_text(
            json.dumps({"FlipAngle": angle, "RepetitionTimeExcitation": 0.015})
        )
    save(tmp_path / "bids/sub-1/fmap/sub-1_TB1map.nii", Image(np.full((4, 4, 2), 90.0), np.eye(4)))
    assert not ictus.run_study(tmp_path / "bids", tmp_path / "out")["failed"]
    np.testing.assert_allclose(
        read(tmp_path / "out/sub-1/anat/sub-1_desc-t1map_T1map.nii.gz").data, 1.2, rtol=1e-4
    )
