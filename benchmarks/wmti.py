"""WMTI-Watson's two solvers on simulated voxels: python benchmarks/wmti.py

The signals are summed over fibres directly, apart from the series that the regression learns from.
"Outer" errors are of voxels whose parameter lies in the prior's lowest or highest quarter.
"""

import numpy as np
from common import print_row

from ictus.core.choices import Estimator
from ictus.core.series import spread_directions
from ictus.diffusion.fit import design_matrix, fit_tensors
from ictus.diffusion.maps import tensor_maps
from ictus.diffusion.wmti import Solution, fit_wmti, kappa_of
from ictus.diffusion.wmti_regression import PRIOR, draw_prior, regress_wmti
from ictus.simulate.diffusion import rician, shell_scheme

SCHEME = shell_scheme({0: 4, 800: 12, 1300: 16, 2000: 30})
SCORED = ("f", "da", "c2")


def summed_signals(truth, random):
    fibres, axes = spread_directions(600), random.normal(size=(len(truth), 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    squares, b = (fibres @ SCHEME.directions.T) ** 2, SCHEME.b_values / 1000
    signals = []
    for (f, da, along, across, c2), axis in zip(truth, axes, strict=True):
        weights = np.exp(kappa_of(c2) * ((fibres @ axis) ** 2 - 1))
        between = np.exp(-b * (across + (along - across) * squares))
        signals.append(
            weights @ (f * np.exp(-b * da * squares) + (1 - f) * between) / weights.sum()
        )
    return 500 * np.array(signals)


def main():
    random, design = np.random.default_rng(1), design_matrix(SCHEME, kurtosis=True)
    draws = draw_prior(3000, random)
    truth, clean = dict(zip(PRIOR, draws.T, strict=True)), summed_signals(draws, random)
    outer = {n: np.abs(np.argsort(np.argsort(v)) / len(v) - 0.5) > 0.25 for n, v in truth.items()}
    print_row(
        "SNR",
        "fit",
        "solver",
        "valid %",
        "on Da = 3 %",
        *(f"outer RMS {n}" for n in SCORED),
        "prior %",
    )
    for snr in (10, 20, 30, 10_000):
        signals = rician(clean, 500 / snr, random)
        for estimator in (Estimator.WEIGHTED, Estimator.CONSTRAINED):
            fitted = fit_tensors(signals, design, estimator)[0]
            solved = {"exact": fit_wmti(tensor_maps(fitted))}
            if snr < 100:
                snrs = np.full(len(fitted), snr)
                solved["regression"] = regress_wmti(fitted, snrs, SCHEME, estimator, floored=True)
            for solver, found in solved.items():
                print_row(
                    snr, estimator, solver,
                    round(100 * np.mean(found["solution"] != Solution.ON_BOUND)),
                    round(100 * np.mean(found["da"] > 2.999)),
                    *(np.sqrt(np.mean((found[n] - truth[n])[outer[n]] ** 2)) for n in SCORED),
                    [round(100 * found[key][0]) for n in SCORED if (key := f"prior_share_{n}") in found],
                )  # fmt: skip


if __name__ == "__main__":
    main()
