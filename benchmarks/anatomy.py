"""`ictus anat` against manual labels, and against FreeSurfer on a whole head."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import DATA, NINE, THREADS, labelled, print_row, run_ictus

import ictus
from ictus.core.intensity import dice
from ictus.io.images import load_labels

CEREBRAL_WHITE = (2, 41, 77, 251, 252, 253, 254, 255)

FREESURFER = ((10, 49), (11, 50), (12, 51), (13, 52), (17, 53), (18, 54))
DEEP = list(NINE)[3:]


def mapped(path):
    summary = ictus.map_anatomy(path, threads=THREADS)
    return summary, load_labels(summary.folder / "parcels.nii.gz").data


def deep_row(name, ours, theirs, numbers, *others):
    scores = [
        dice(np.isin(ours, a), np.isin(theirs, b)) for a, b in zip(FREESURFER, numbers, strict=True)
    ]
    print_row(name, *scores, np.mean(scores), *others)


def labels():
    print_row("brain", *DEEP, "mean", "white matter", "cortex", "disease (ml)")
    for subject in (1000, 1001, 1002, 1003, 1004, 1023, 1122, 1128):
        (summary, ours), manual = (
            mapped(labelled(subject, "t1")),
            load_labels(labelled(subject, "labels")).data,
        )
        white = dice(np.isin(ours, CEREBRAL_WHITE), np.isin(manual, (44, 45)))
        others = (white, dice(ours >= 1000, manual >= 100), summary["white_matter_disease_ml"])
        deep_row(subject, ours, manual, [NINE[name] for name in DEEP], *others)


def head():
    with tempfile.TemporaryDirectory() as out:
        cost = run_ictus("anat", DATA / "head/T1.mgz", "-o", out)
        mask, ours = (
            load_labels(Path(out) / f"{name}.nii.gz").data for name in ("brain_mask", "parcels")
        )
    theirs = load_labels(DATA / "head/aparc+aseg.mgz").data
    tissue = (theirs > 0) & ~np.isin(theirs, (4, 5, 14, 15, 24, 43, 44))
    print_row("brain", *DEEP, "mean", "share of FreeSurfer's tissue in the mask", "seconds", "GB")
    deep_row("head", ours, theirs, FREESURFER, f"{mask[tissue].mean():.4f}", *cost)


def disease():
    print_row("FLAIR", "the raters' (ml)", "ours (ml)", "Dice")
    for folder in sorted(DATA.glob("white_matter/*/")):
        summary, theirs = (
            mapped(folder / "flair.nii.gz")[0],
            load_labels(next(folder.glob("*lesion*"))),
        )
        ours = load_labels(summary.folder / "white_matter_disease.nii.gz")
        print_row(
            folder.name, theirs.volume_ml, ours.volume_ml, dice(ours.data > 0, theirs.data > 0)
        )


for name in sys.argv[1:] or ("labels", "head", "disease"):
    {"labels": labels, "head": head, "disease": disease}[name]()
