"""Calibrate the confidence of a trained pair's foci, and put all three files in the package.

    python training/calibrate_detector.py acute   (or old)

The patients are simulated anew, from the heads and shapes of training: the held-out ones stay
unseen, to test the calibration.
"""

import argparse
import shutil

import material
import numpy as np
import old_material
from sklearn.linear_model import LogisticRegression

from ictus.core.resample import resample_averaged
from ictus.core.runtime import in_threads, using_threads
from ictus.io.packaged import DATA, human_atlas
from ictus.io.weights import load_weights, save_weights
from ictus.lesion.acute import propose
from ictus.lesion.chronic import Witness, propose_old
from ictus.lesion.detection import NETWORKS
from ictus.lesion.foci import ACUTE_ONLY
from ictus.simulate.hosts import paint_host
from ictus.simulate.stroke import simulate_stroke

PATIENTS = 120


def acute_candidates(networks):
    """Each patient's candidates, and the true lesion."""
    heads, shapes = material.heads(), material.lesion_shapes(held_out=False)

    def judged(number):
        random = np.random.default_rng([200, number])
        host = paint_host(heads[number % len(heads)], random)
        # Some who are scanned for a stroke have none, and some have no ADC.
        stroke = simulate_stroke(host, shapes, random, strokes=int(number % 8 > 0))
        adc = stroke.adc if number % 7 else None
        found = propose(stroke.dwi, adc, stroke.brain, stroke.to_atlas, human_atlas(), networks)
        return found.candidates, stroke.lesion

    return in_threads(judged, range(2 * PATIENTS))


def old_candidates(networks):
    def judged(number):
        random, fold = np.random.default_rng([201, number]), number % 2
        # Many who are scanned have no old infarct, and few have multiple sclerosis.
        stroke = old_material.simulate(
            NETWORKS[fold], random, real_share=0, healthy=number % 6 < 2, sclerosis=False
        )
        witness, grid = Witness(stroke.scan, stroke.brain, stroke.to_atlas), stroke.scan.grid
        found, _ = propose_old([witness], grid, human_atlas(), networks)
        return found.candidates, resample_averaged(stroke.lesion, grid).data > 0.3

    return in_threads(judged, range(PATIENTS))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("kind", choices=("acute", "old"))
    is_old = parser.parse_args().kind == "old"
    stem = "detector_old" if is_old else "detector"
    trained = [material.SCRATCH / f"{stem}_{name}.npz" for name in NETWORKS]
    patients = (old_candidates if is_old else acute_candidates)([load_weights(p) for p in trained])
    with using_threads(None):
        judged = [
            (found.evidence, np.isin(np.arange(1, len(found.evidence) + 1), found.labels[lesion]))
            for found, lesion in patients
        ]
    evidence, right = map(np.concatenate, zip(*judged, strict=True))
    if is_old:  # old infarcts are of many ages, and need not share an artery
        evidence[:, ACUTE_ONLY] = 0
    fit = LogisticRegression(max_iter=1000).fit(evidence, right)
    print(f"{len(right)} candidates, {right.mean():.0%} right; slopes {fit.coef_[0].round(2)}")
    calibration = {"slopes": fit.coef_[0], "intercept": fit.intercept_}
    save_weights(DATA / f"{stem}_confidence.npz", calibration)
    for path in trained:
        shutil.copy(path, DATA)


if __name__ == "__main__":
    main()
