"""Calibrate the confidence of the trained networks' foci, and put all three files in the package.

    python training/calibrate_detector.py

The patients are simulated anew, from the heads and shapes of training: the held-out ones stay
unseen, to test the calibration.
"""

import shutil

import material
import numpy as np
from sklearn.linear_model import LogisticRegression

from ictus.core.runtime import using_threads
from ictus.io.packaged import DATA, human_atlas
from ictus.io.weights import load_weights, save_weights
from ictus.lesion.acute import NETWORKS, propose
from ictus.simulate.hosts import paint_host
from ictus.simulate.stroke import simulate_stroke

PATIENTS = 120


def judged_candidates(networks):
    """Each patient's evidence, and whether each candidate touches the true lesion."""
    heads, shapes = material.heads(), material.lesion_shapes(held_out=False)
    for number in range(PATIENTS):
        random = np.random.default_rng([200, number])
        host = paint_host(heads[number % len(heads)], random)
        # Some who are scanned for a stroke have none, and some have no ADC.
        stroke = simulate_stroke(host, shapes, random, strokes=int(number % 8 > 0))
        adc = stroke.adc if number % 7 else None
        _, found, _ = propose(
            stroke.dwi, adc, stroke.brain, stroke.to_atlas, human_atlas(), networks
        )
        numbers = np.arange(1, len(found.evidence) + 1)
        yield found.evidence, np.isin(numbers, found.labels[stroke.lesion])


def main():
    trained = [material.SCRATCH / f"detector_{name}.npz" for name in NETWORKS]
    with using_threads(None):
        judged = list(judged_candidates([load_weights(path) for path in trained]))
    evidence, right = map(np.concatenate, zip(*judged, strict=True))
    fit = LogisticRegression(max_iter=1000).fit(evidence, right)
    print(f"{len(right)} candidates, {right.mean():.0%} right; slopes {fit.coef_[0].round(2)}")
    calibration = {"slopes": fit.coef_[0], "intercept": fit.intercept_}
    save_weights(DATA / "detector_confidence.npz", calibration)
    for path in trained:
        shutil.copy(path, DATA)


if __name__ == "__main__":
    main()
