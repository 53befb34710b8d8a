"""`ictus anat` against manual labels, and against FreeSurfer on a whole head."""

import tempfile
from pathlib import Path

import numpy as np
from common import DATA, labelled, print_row, run_ictus

from ictus.core.intensity import dice
from ictus.io.images import load_labels

CEREBRAL_WHITE = (2, 41, 77, 251, 252, 253, 254, 255)

with tempfile.TemporaryDirectory() as out:
    print_row("brain", "white matter Dice", "cortex Dice")
    for subject in (1001, 1002, 1004, 1128):
        run_ictus("anat", labelled(subject, "t1"), "-o", out)
        ours, manual = (
            load_labels(p).data for p in (Path(out) / "parcels.nii.gz", labelled(subject, "labels"))
        )
        print_row(
            subject,
            dice(np.isin(ours, CEREBRAL_WHITE), np.isin(manual, (44, 45))),
            dice(ours >= 1000, manual >= 100),
        )
    cost = run_ictus("anat", DATA / "head/T1.mgz", "-o", out)
    mask, theirs = (
        load_labels(p).data for p in (Path(out) / "brain_mask.nii.gz", DATA / "head/aparc+aseg.mgz")
    )
    tissue = (theirs > 0) & ~np.isin(theirs, (4, 5, 14, 15, 24, 43, 44))
    print_row("head", "share of FreeSurfer's tissue in the mask", "seconds", "GB")
    print_row("head", f"{mask[tissue].mean():.4f}", *cost)
