"""The detector of old infarcts on real patients, on heads with none, and on painted lacunes.

python benchmarks/old_infarcts.py real sound lacunes confidence

A person that one network was trained on is scored by the other alone.
"""

import sys
from itertools import pairwise

import numpy as np
from common import DATA, THREADS, labelled, print_row, training_material
from scipy.ndimage import maximum
from scipy.spatial.transform import Rotation

from ictus.anatomy.brain import find_brain
from ictus.core.filters import blur
from ictus.core.intensity import dice
from ictus.core.morphology import components, dilate, erode
from ictus.core.resample import resample_averaged
from ictus.core.runtime import using_threads
from ictus.io.images import load_labels, load_mask, load_scan
from ictus.io.packaged import human_atlas
from ictus.lesion.certainty import judge
from ictus.lesion.chronic import Witness, detect_old
from ictus.lesion.detection import NETWORKS
from ictus.simulate.chronic.donors import donor_of
from ictus.simulate.chronic.patient import simulate_old_stroke

LABELLED = (1000, 1001, 1002, 1003, 1004, 1023, 1122, 1128)
DEEP_NUCLEI, WHITE, PONS, VENTRICLES = (36, 37, 55, 56, 57, 58, 59, 60), (44, 45), 35, (51, 52)


def found_in(name, *paths):
    folds = training_material("old_material").FOLDS
    unseen = [network for network in NETWORKS if name not in folds[network]]
    brains = [find_brain(load_scan(path), human_atlas()) for path in paths]
    witnesses = [Witness.of(brain) for brain in brains]
    return brains[0], detect_old(witnesses, brains[0].scan.grid, human_atlas(), unseen)


def real():
    print_row("patient", "mask", "its ml", "found ml", "of which cavity", "Dice", "doubts")
    cases = [(p.parent.name, p.with_name("t1.nii.gz"), p) for p in DATA.glob("chronic/arc/*/les*")]
    cases += [("T2", DATA / "chronic/t2.nii.gz", DATA / "chronic/t2_lesion.nii.gz")]
    for name, scan, mask in sorted(cases, key=lambda case: (case[2].name, case[0])):
        brain, old = found_in(name, scan)
        truth, found = load_mask(mask, brain.scan), old.detection.mask
        volumes = (truth.with_data(m).volume_ml for m in (truth.data, found, found & old.hollow))
        doubts = judge(found, old.detection, brain, brain.to_atlas).doubts
        print_row(name, mask.name, *volumes, dice(found, truth.data), " ".join(doubts))


def sound():
    print_row("head", "scans", "found ml", "left out ml")
    cases = [(str(n), labelled(n, "t1")) for n in LABELLED] + [("head", DATA / "head/T1.mgz")]
    cases += [(f"more_heads/{p.name[:-7]}", p) for p in sorted(DATA.glob("more_heads/*.gz"))]
    for folder in sorted(DATA.glob("white_matter/*")):
        flair, t2 = folder / "flair.nii.gz", folder / "t2.nii.gz"
        cases += [(folder.name, flair, t2), (folder.name, flair), (folder.name, t2)]
    for name, *paths in cases:
        brain, old = found_in(name, *paths)
        masks = (old.detection.mask, old.detection.left_out)
        volumes = (brain.scan.with_data(mask).volume_ml for mask in masks)
        print_row(name, " ".join(path.name for path in paths), *volumes)


def painted_lacunes(brain, labels, random):
    """Eight, apart, placed by the manual labels and filled with the ventricles' own fluid."""
    grid, deep = brain.scan.grid, np.isin(labels, DEEP_NUCLEI)
    room = deep | (np.isin(labels, WHITE) & dilate(deep, 12, grid.spacing)) | (labels == PONS)
    points = grid.to_world(np.argwhere(erode(room, 3, grid.spacing)))
    everywhere, voxels = grid.to_world(np.argwhere(room)), np.argwhere(room)
    numbers, share = np.zeros(grid.shape, np.uint8), np.zeros(grid.shape, np.float32)
    for number in range(1, 9):
        centre, volume_ml = random.choice(points), np.exp(random.uniform(*np.log([0.1, 1.5])))
        points = points[np.linalg.norm(points - centre, axis=1) > 18]
        axes = Rotation.random(None, random).as_matrix() * np.exp(random.normal(0, 0.25, 3))
        nearest = np.argsort(np.linalg.norm((everywhere - centre) @ axes, axis=1))
        own = voxels[nearest[: round(volume_ml / grid.voxel_ml)]].T
        numbers[*own], share[*own] = number, random.uniform(0.6, 1)
    fluid = np.median(brain.corrected.data[np.isin(labels, VENTRICLES)]) * brain.bias
    fluid *= random.normal(1, 0.1, grid.shape)
    return numbers, brain.scan.data + blur(share, 0.6) * (fluid - brain.scan.data)


def lacunes():
    random, rows = np.random.default_rng(102), []
    for subject in LABELLED:
        brain = find_brain(load_scan(labelled(subject, "t1")), human_atlas())
        labels, grid = load_labels(labelled(subject, "labels")).data, brain.scan.grid
        for _ in range(2):
            numbers, data = painted_lacunes(brain, labels, random)
            witness = Witness(brain.scan.with_data(data), brain.mask, brain.to_atlas.matrix)
            found = detect_old([witness], grid, brain.atlas).detection.mask
            parts = components(found)[0]
            for own in (numbers == number for number in range(1, 9)):
                touched = found & np.isin(parts, parts[own])
                rows.append((own.sum() * grid.voxel_ml, touched.any(), dice(own, touched)))
    volumes, hits, scores = np.array(rows).T
    print_row("ml", "lacunes", "share found", "median Dice")
    for low, high in ((0, 2), *pairwise((0, 0.2, 0.5, 2))):
        own = (volumes > low) & (volumes <= high)
        print_row(f"{low} to {high}", own.sum(), hits[own].mean(), np.median(scores[own]))


def confidence():
    """Simulated in the labelled heads, with shapes that were kept out of training."""
    shapes = [s for s in training_material().lesion_shapes(held_out=True) if s.volume_ml > 1.5]
    random, foci, atlas = np.random.default_rng(103), [], human_atlas()
    for subject in (1002, 1122, 1128):
        donor = donor_of(find_brain(load_scan(labelled(subject, "t1")), atlas))
        for _ in range(20):
            stroke = simulate_old_stroke((donor,), shapes, random)
            witness, grid = Witness(stroke.scan, stroke.brain, stroke.to_atlas), stroke.scan.grid
            chances = detect_old([witness], grid, atlas).detection.confidence
            truth, (parts, sizes) = resample_averaged(stroke.lesion, grid), components(chances > 0)
            maxima = (maximum(v, parts, np.arange(1, len(sizes))) for v in (chances, truth.data))
            foci += zip(*maxima, strict=True)
    print_row("confidence", "foci", "mean confidence", "share right")
    chances, truths = np.array(foci).T
    for low, high in pairwise((0.2, 0.5, 0.7, 0.9, 1)):
        own = (chances > low) & (chances <= high)
        print_row(f"{low} to {high}", own.sum(), chances[own].mean(), np.mean(truths[own] > 0.3))


if __name__ == "__main__":
    with using_threads(THREADS):
        for part in sys.argv[1:]:
            {"real": real, "sound": sound, "lacunes": lacunes, "confidence": confidence}[part]()
