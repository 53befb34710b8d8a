"""The lesion detector on real and on simulated strokes.

python benchmarks/lesion.py real|simulated|oedema|speed
"""

import json
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, THREADS, print_row, run_ictus, training_material
from scipy.ndimage import maximum

from ictus.anatomy.brain import find_brain
from ictus.core.choices import Contrast
from ictus.core.errors import InputError
from ictus.core.intensity import dice
from ictus.core.morphology import components, components_touching
from ictus.core.resample import resample, resample_averaged
from ictus.core.runtime import in_threads, using_threads
from ictus.io.images import load_mask, load_scan
from ictus.io.packaged import human_atlas
from ictus.io.stroke_scans import load_stroke_scans
from ictus.lesion.acute import detect_acute
from ictus.lesion.certainty import judge
from ictus.lesion.detection import NETWORKS
from ictus.lesion.flair import brightness, flair_positive
from ictus.lesion.measures import score_against, sides
from ictus.lesion.scans import prepare_visit
from ictus.simulate.hosts import paint_host
from ictus.simulate.oedema import paint_oedema
from ictus.simulate.stroke import simulate_stroke

PATIENTS = 150


def scans_of(case):
    return {c: case / f"{c}.nii.gz" for c in list(Contrast)[:3] if (case / f"{c}.nii.gz").exists()}


def real():
    """A case that one network was trained on is scored by the other alone, and then by both."""
    folds = training_material().FOLDS
    folders = [case for kind in ("acute", "healthy", "pile_up") for case in DATA.glob(f"{kind}/*")]
    cases = {f"{case.parent.name}/{case.name}": scans_of(case) for case in sorted(folders)}
    for path in sorted(DATA.glob("diffusion/bids/sub-01/dwi/*_dwi.nii.gz")):
        cases[path.name] = {Contrast.DWI: path}
    print_row("case", "networks", "ADC", "found ml", "left out ml", "Dice", "brain mask Dice")
    for name, scans in cases.items():
        unseen = tuple(network for network in NETWORKS if name not in folds[network])
        visit = prepare_visit(*load_stroke_scans(scans, None), human_atlas())
        brain, dwi, adc = visit.brain, visit.dwi, visit.aligned[Contrast.ADC]
        truth, theirs = (
            p.exists() and load_mask(p, dwi)
            for p in (DATA / name / "lesion.nii.gz", DATA / name / "brain.nii.gz")
        )
        for networks, given in dict.fromkeys([(unseen, adc), (unseen, None), (NETWORKS, adc)]):
            found = detect_acute(
                dwi, given, brain.mask, brain.to_atlas.matrix, brain.atlas, networks
            )
            print_row(
                name,
                "+".join(networks),
                given is not None,
                *(dwi.with_data(mask).volume_ml for mask in (found.mask, found.left_out)),
                dice(found.mask, truth.data) if truth else "",
                dice(brain.mask, theirs.data) if theirs else "",
            )


def scored(head, shapes, number):
    """One simulated patient's scores, and for each listed focus its confidence and whether it is true."""
    random, stroke = np.random.default_rng([100, number]), None
    while stroke is None or not stroke.lesion.any():
        stroke = simulate_stroke(paint_host(head, random), shapes, random)
    try:
        brain = find_brain(stroke.dwi, human_atlas())
    except InputError:
        print_row("refused, as no brain was found", number)
        return None
    found = detect_acute(stroke.dwi, stroke.adc, brain.mask, brain.to_atlas.matrix, brain.atlas)
    voxel_ml, truth = stroke.dwi.grid.voxel_ml, stroke.lesion
    verdict = judge(found.mask, found, brain, brain.to_atlas)
    score = score_against(found.mask, truth, voxel_ml)
    score["false_ml"] = (found.mask & ~components_touching(found.mask, truth)).sum() * voxel_ml
    score["in_range"] = verdict.low_ml <= score["reference_volume_ml"] <= verdict.high_ml
    score["right_side"] = verdict.side == sides(truth, brain, brain.to_atlas)["side"]
    score["review"] = bool(verdict.doubts or brain.warnings)
    labels, sizes = components(found.confidence > 0)
    numbers = np.arange(1, len(sizes))
    peaks = (maximum(volume, labels, numbers) for volume in (found.confidence, truth))
    return score, list(zip(*peaks, strict=True))


def simulated():
    """Heads from the labelled set, and shapes that were kept out of training."""
    material = training_material()
    heads = [material.head_from_t1(f"labelled/{n}_t1.nii.gz") for n in (1002, 1122, 1128)]
    shapes = material.lesion_shapes(held_out=True)
    results = in_threads(lambda n: scored(heads[n % 3], shapes, n), range(PATIENTS))
    patients, each = zip(*filter(None, results), strict=True)
    foci = [focus for own in each for focus in own]
    table = pd.DataFrame(patients)
    means = ["lesion_f1", "false_ml", "in_range", "right_side", "review"]
    print_row("patients", "n", "median Dice", "median F1", *(f"mean {name}" for name in means))
    groups = {
        "all": table,
        "under 5 ml": table[table.reference_volume_ml < 5],
        "Dice under 0.6": table[table.dice < 0.6],
    }
    for name, group in groups.items():
        print_row(name, len(group), *group[["dice", "lesion_f1"]].median(), *group[means].mean())
    print_row("confidence", "foci", "mean confidence", "share right")
    confidence, right = np.array(foci, float).T
    for low, high in pairwise((0.2, 0.5, 0.7, 0.9, 1)):
        within = (confidence > low) & (confidence <= high)
        print_row(f"{low} to {high}", within.sum(), confidence[within].mean(), right[within].mean())


def oedema():
    """Painted into real FLAIRs at 1 mm, and sought at 2 mm beside the painted DWI lesion."""
    random, atlas = np.random.default_rng(101), human_atlas()
    print_row("FLAIR", "painted ml", "found ml", "Dice", "DWI faded: whole ml", "found ml")
    for case in sorted(DATA.glob("white_matter/*")):
        fine = find_brain(load_scan(case / "flair.nii.gz"), atlas)
        grid = fine.scan.grid.with_spacing(2)
        brain = find_brain(resample_averaged(fine.scan, grid), atlas)
        ventricles = resample(brain.atlas.ventricles, grid, brain.to_atlas.inverse()).data > 0.5
        nothing = np.zeros(grid.shape, bool)
        clean = flair_positive(
            brightness(brain.scan, brain.mask, brain), brain, ventricles, nothing
        )
        print_row(case.name, "nothing", "", "", 0.0, clean.sum() * grid.voxel_ml)
        for volume_ml in (0, 5, 5, 10, 10, 20, 20, 40, 40, 80, 80):
            painted = paint_oedema(fine, volume_ml, random)
            infarct, whole = (
                resample_averaged(fine.scan.with_data(mask), grid).data > 0.5
                for mask in (painted.infarct, painted.infarct | painted.oedema)
            )
            flair = brightness(resample_averaged(painted.flair, grid), brain.mask, brain)
            found, faded = (flair_positive(flair, brain, ventricles, m) for m in (infarct, nothing))
            masks = (whole & ~infarct, found & ~infarct, whole, faded)
            volumes = [mask.sum() * grid.voxel_ml for mask in masks]
            print_row(case.name, *volumes[:2], dice(*masks[:2]), *volumes[2:])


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
        {"real": real, "simulated": simulated, "oedema": oedema, "speed": speed}[sys.argv[1]]()
