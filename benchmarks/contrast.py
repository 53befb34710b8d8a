"""T1 and kinetic fits beside SciPy, mean shift, and the memory of a large dynamic series."""

import tempfile
import time
from pathlib import Path

import dcmri
import numpy as np
from common import THREADS, print_row, run_ictus
from scipy.optimize import curve_fit

from ictus.core.choices import KineticModel, Population
from ictus.core.image import Image
from ictus.core.runtime import using_threads
from ictus.io.writing import write_image
from ictus.perfusion.clusters import mean_shift
from ictus.perfusion.features import curve_features, feature_range, scaled
from ictus.perfusion.input_function import population_blood
from ictus.perfusion.kinetics import Plasma, curve_table, fit_kinetics
from ictus.relaxometry.t1 import fit_recovery
from ictus.simulate.diffusion import rician
from ictus.simulate.relaxation import look_locker, tumour

RANDOM = np.random.default_rng(0)


def rate(function, rows):
    """Voxels per second, after a first small call."""
    function(rows[:2])
    began = time.perf_counter()
    function(rows)
    return len(rows) / (time.perf_counter() - began)


def compare(name, ours, theirs):
    print_row(
        name,
        f"SciPy {theirs:,.0f} voxels/s",
        f"ictus {ours:,.0f} voxels/s",
        f"{ours / theirs:.0f}x",
    )


def t1():
    clean, times = look_locker(RANDOM.uniform(0.3, 2.5, 200_000), 5, 0.01, 16, 40)
    signals = rician(clean, 1 / 30, RANDOM)

    def scipy_fit(rows):
        for row in rows:
            curve_fit(
                lambda t, a, b, t1: np.abs(a - b * np.exp(-t / t1)),
                times,
                row,
                (0.6, 1.5, 0.8),
                maxfev=9999,
            )

    compare(
        "Look-Locker",
        rate(lambda rows: fit_recovery(rows, times, look_locker=True, magnitude=True), signals),
        rate(scipy_fit, signals[:1000]),
    )


def tofts():
    times = np.arange(70) * 5.3
    plasma = Plasma(times, population_blood(Population.PARKER, times - 25) / 0.58)
    curves = (
        0.1 * curve_table(plasma, times)[RANDOM.integers(400, 600, 100_000)] + 0.03 * plasma.values
    )
    curves += RANDOM.normal(0, 0.01, curves.shape)

    def model(t, vp, ktrans, kep):
        return vp * plasma.values + dcmri.conc_comp(ktrans / 60 * plasma.values, 60 / kep, t)

    def scipy_fit(rows):
        for row in rows:
            curve_fit(model, times, row, (0.05, 0.1, 0.5), bounds=(1e-6, 10))

    compare(
        "extended Tofts",
        rate(lambda rows: fit_kinetics(rows, times, plasma, KineticModel.EXTENDED_TOFTS), curves),
        rate(scipy_fit, curves[:100]),
    )


def clusters_and_memory():
    times = np.arange(60) * 10.0 - 50
    signals, _ = tumour(times, 100_000, 100, 0.03, RANDOM)
    features = curve_features(signals / 100 - 1, times)
    print_row(
        "mean shift, 100,000 voxels",
        f"{100_000 / rate(mean_shift, scaled(features, feature_range(features))):.1f} s",
    )
    data = np.zeros((256, 256, 64, 60), np.int16)
    data[35:221, 35:221] = np.resize(signals.astype(np.int16), (186, 186, 64, 60))
    with tempfile.TemporaryDirectory() as folder:
        write_image(series := Path(folder) / "dce.nii.gz", Image(data, np.eye(4)))
        options = (
            "--frame-s",
            10,
            "--t1-ms",
            1400,
            "--flip-angle",
            25,
            "--tr-ms",
            5,
            "--population",
            "parker",
        )
        seconds, memory = run_ictus("dce", "fit", series, *options, "-o", folder)
    print_row(
        "dce fit, 256 x 256 x 64 x 60, half of it tissue", f"{seconds:.0f} s", f"{memory:.2f} GB"
    )


if __name__ == "__main__":
    with using_threads(THREADS):
        t1()
        tofts()
        clusters_and_memory()
