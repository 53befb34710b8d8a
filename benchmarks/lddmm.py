"""LDDMM on the labelled brains: python benchmarks/lddmm.py terms lesions surfaces

`registration.py diffeo ictus ictus-lddmm` times the whole command beside the greedy warp.
"""

import sys
import tempfile
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from common import DATA, PAIRS, THREADS, label_scores, labelled, print_row, run_ictus
from registration import carried, lobar_shapes
from scipy.spatial import KDTree

from ictus.anatomy.brain import find_brain
from ictus.anatomy.mapping import label_anatomy, map_atlas
from ictus.core.choices import MatchTerm
from ictus.core.runtime import using_threads
from ictus.io.images import load_labels, load_scan
from ictus.io.packaged import human_atlas, human_sulci
from ictus.register.linear import register_linear
from ictus.simulate.infarct import place_shape, with_cavity
from ictus.surfaces.matching import FoldedBrain, Matching
from ictus.surfaces.scores import curve_variation


def folded(scan, lesion):
    brain = find_brain(scan, human_atlas())
    return FoldedBrain.of(
        label_anatomy(brain, map_atlas(brain, lesion, fine=True), lesion), human_sulci()
    )


@cache
def healthy(subject):
    scan = load_scan(labelled(subject, "t1"))
    return folded(scan, np.zeros(scan.grid.shape, bool))


def matched(moving, fixed, without=()):
    linear = register_linear(moving.image, fixed.image, fixed_mask=~fixed.lesion.data)
    return Matching.of(moving, fixed).fit(linear.moving_to_fixed, without=without)


@cache
def unlesioned(moving, fixed):
    return matched(healthy(moving), healthy(fixed))


def variation(moving, fixed, transform, names):
    """Of curves that drove the flow, in the moving brain's space."""
    back = transform.inverse()
    return np.mean(
        [
            curve_variation([moving.folds.curves[n], back.move_points(fixed.folds.curves[n])])
            for n in names
        ]
    )


def terms(_):
    """On the first pair, each row adds one term."""
    print_row("terms", "nine Dice", "cortical Dice", "curve variation (mm2)")
    (moving, fixed), off = PAIRS[0], list(MatchTerm)
    pair, truth = (healthy(moving), healthy(fixed)), load_labels(labelled(fixed, "labels"))
    for term in ("image", "ventricles", "cortex", "curves", "atlas", "detail"):
        off.remove(term)
        transform = matched(*pair, off) if off else unlesioned(moving, fixed)
        scores = label_scores(carried(transform, moving, truth), truth.data)
        print_row(f"+ {term}", *scores, float(variation(*pair, transform, pair[1].folds.curves)))


def lesions(_):
    """Each lobe's infarct goes into the fixed brain of the first pair."""
    print_row(
        "lobe",
        "ml",
        "nine Dice change",
        "cortical Dice change",
        "curves",
        "variation",
        "unlesioned",
    )
    moving, fixed = PAIRS[0]
    brain, truth = healthy(fixed).anatomy.brain, load_labels(labelled(fixed, "labels"))
    for lobe, shape in lobar_shapes().items():
        lesion = place_shape(brain, shape)
        hurt = folded(with_cavity(brain, lesion, np.random.default_rng(0)), lesion)
        runs = ((hurt, matched(healthy(moving), hurt)), (healthy(fixed), unlesioned(moving, fixed)))
        after, before = (
            label_scores(carried(t, moving, truth)[~lesion], truth.data[~lesion]) for _, t in runs
        )
        kept = hurt.folds.curves
        spreads = (float(variation(healthy(moving), *run, kept)) for run in runs)
        print_row(
            lobe,
            round(truth.with_data(lesion).volume_ml),
            *np.subtract(after, before),
            len(kept),
            *spreads,
        )


def surfaces(out):
    cost = run_ictus("anat", DATA / "head/T1.mgz", "--model", "lddmm", "-o", out)
    theirs = load_labels(DATA / "head/aparc+aseg.mgz")
    white, grey = np.isin(theirs.data, (2, 41, 77)), theirs.data >= 1000
    faces = [
        np.argwhere(white & np.roll(grey, -1, axis) | grey & np.roll(white, -1, axis))
        + np.eye(3)[axis] / 2
        for axis in range(3)
    ]
    boundary = theirs.grid.to_world(np.vstack(faces))
    ours = np.vstack([nib.load(path).darrays[0].data for path in out.glob("*_white.surf.gii")])
    print_row(
        "FreeSurfer's boundary to our surface (mm)",
        "ours to theirs, medial wall included",
        "seconds",
        "GB",
    )
    print_row(KDTree(ours).query(boundary)[0].mean(), KDTree(boundary).query(ours)[0].mean(), *cost)


if __name__ == "__main__":
    with using_threads(THREADS):
        for part in sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                globals()[part](Path(scratch))
