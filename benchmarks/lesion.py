"""The lesion detector on real and on simulated strokes.

python benchmarks/lesion.py real|simulated|speed
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import DATA, THREADS, print_row, run_ictus, training_material

from ictus.anatomy.brain import find_brain
from ictus.core.choices import Contrast
from ictus.core.intensity import dice
from ictus.core.runtime import using_threads
from ictus.io.images import load_mask
from ictus.io.packaged import human_atlas
from ictus.io.stroke_scans import load_stroke_scans
from ictus.lesion.acute import NETWORKS, detect_acute
from ictus.lesion.measures import score_against
from ictus.lesion.scans import prepare_visit
from ictus.simulate.hosts import paint_host
from ictus.simulate.stroke import simulate_stroke

PATIENTS = 60


def scans_of(case):
    return {c: case / f"{c}.nii.gz" for c in list(Contrast)[:3] if (case / f"{c}.nii.gz").exists()}


def real():
    """A case that one network was trained on is scored by the other alone."""
    folds = training_material().FOLDS
    print_row("case", "networks", "found ml", "Dice", "DWI alone: ml", "Dice", "brain mask Dice")
    for case in sorted([*DATA.glob("acute/*"), *DATA.glob("healthy/*")]):
        name = f"{case.parent.name}/{case.name}"
        unseen = [network for network in NETWORKS if name not in folds[network]]
        visit = prepare_visit(*load_stroke_scans(scans_of(case), None), human_atlas())
        brain, cells = visit.brain, []
        truth, theirs = (
            p.exists() and load_mask(p, visit.dwi)
            for p in (case / "lesion.nii.gz", case / "brain.nii.gz")
        )
        for adc in (visit.aligned[Contrast.ADC], None):
            mask = detect_acute(
                visit.dwi, adc, brain.mask, brain.to_atlas.matrix, brain.atlas, unseen
            ).mask
            cells += [visit.dwi.with_data(mask).volume_ml, dice(mask, truth.data) if truth else ""]
        print_row(name, "+".join(unseen), *cells, dice(brain.mask, theirs.data) if theirs else "")


def simulated():
    """Heads from the labelled set, and shapes that were kept out of training."""
    material, atlas = training_material(), human_atlas()
    heads = [material.head_from_t1(f"labelled/{n}_t1.nii.gz") for n in (1002, 1122, 1128)]
    shapes, random, scores = material.lesion_shapes(held_out=True), np.random.default_rng(100), []
    while len(scores) < PATIENTS:
        stroke = simulate_stroke(paint_host(heads[len(scores) % 3], random), shapes, random)
        if stroke.lesion.any():
            brain = find_brain(stroke.dwi, atlas)
            found = detect_acute(stroke.dwi, stroke.adc, brain.mask, brain.to_atlas.matrix, atlas)
            scores.append(score_against(found.mask, stroke.lesion, stroke.dwi.grid.voxel_ml))
    print_row(
        "simulated patients", "n", "median Dice", "median lesion-wise F1", "mean lesion-wise F1"
    )
    for name, limit in (("all", np.inf), ("under 5 ml", 5)):
        overlap, f1 = np.array(
            [(s["dice"], s["lesion_f1"]) for s in scores if s["reference_volume_ml"] < limit]
        ).T
        print_row(name, len(f1), np.median(overlap), np.median(f1), f1.mean())


def speed():
    """The whole command, as shipped."""
    print_row("case", "scans", "seconds", "GB", "Dice")
    soop = DATA / "acute/soop3"
    cases = [
        (case, scans_of(case), case / "lesion.nii.gz") for case in sorted(DATA.glob("acute/*"))
    ]
    cases += [(soop, scans_of(soop) | {"t1": soop / "t1.nii.gz"}, soop / "lesion.nii.gz")]
    cases += [
        (DATA / "chronic", {"t2": DATA / "chronic/t2.nii.gz"}, DATA / "chronic/t2_lesion.nii.gz")
    ]
    for case, scans, reference in cases:
        with tempfile.TemporaryDirectory() as out:
            options = [word for name, path in scans.items() for word in (f"--{name}", path)]
            cost = run_ictus("lesion", *options, "--reference", reference, "-o", out)
            score = json.loads((Path(out) / "summary.json").read_text())["score"]
            print_row(case.name, " ".join(scans), *cost, score["dice"])


if __name__ == "__main__":
    with using_threads(THREADS):
        {"real": real, "simulated": simulated, "speed": speed}[sys.argv[1]]()
