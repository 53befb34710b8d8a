"""The heads, real scans and lesion shapes that the detector learns from. All are marked free."""

import os
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from ictus.anatomy.brain import find_brain
from ictus.anatomy.mapping import label_anatomy, map_atlas
from ictus.core.image import bounding_box
from ictus.io.images import load_image, load_mask, load_scan
from ictus.io.packaged import human_atlas
from ictus.simulate.heads import head_from_anatomy, template_head
from ictus.simulate.hosts import RealScan

DATA = Path(os.environ.get("ICTUS_DATA", Path(__file__).parents[2] / "shared" / "data"))
# Each network is fine-tuned on one fold, so the other network can score that fold unseen.
FOLDS = {
    "a": ("healthy/philips_a", "healthy/canon", "healthy/siemens"),
    "b": ("acute/soop3", "healthy/philips_b", "healthy/toshiba"),
}
_SERIES = (
    "bids/sub-01/dwi/sub-01_dir-AP_dwi",
    "bids/sub-01/dwi/sub-01_dir-PA_dwi",
    "repeat/straight",
    "repeat/oblique",
)


def lesion_shapes(*, held_out):
    """Every fifth shape is kept for testing, and so is the shape of the scored patient soop3."""
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(DATA / "lesion_masks_mni.tar") as tar,
    ):
        shapes = []
        for index, name in enumerate(sorted(n for n in tar.getnames() if n.endswith(".gz"))):
            if (index % 5 == 0 or "sub-3_" in name) == held_out:
                path = Path(folder) / "shape.nii.gz"
                path.write_bytes(tar.extractfile(name).read())
                shape = load_image(path)
                if shape.data.any():
                    shape = shape.cropped(bounding_box(shape.data > 0, 2))
                    shapes.append(shape.with_data(np.ascontiguousarray(shape.data > 0)))
    return shapes


def head_from_t1(relative):
    brain = find_brain(load_scan(DATA / relative), human_atlas())
    lesion = np.zeros_like(brain.mask)
    return head_from_anatomy(label_anatomy(brain, map_atlas(brain, lesion, fine=True), lesion))


def heads(fold=None):
    person = head_from_t1("head/T1.mgz")
    others = ["diffusion/bids/sub-01/anat/sub-01_T1w.nii.gz"] + ["acute/soop3/t1.nii.gz"] * (
        fold == "b"
    )
    return [person, person, template_head(human_atlas()), *map(head_from_t1, others)]


def unscored_scans():
    scans = []
    for stem in _SERIES:
        series = load_scan(DATA / "diffusion" / f"{stem}.nii.gz", series=True)
        b_values = np.loadtxt(DATA / "diffusion" / f"{stem}.bval")
        weighted = b_values > 100
        trace = np.exp(np.log(np.maximum(series.data[..., weighted], 1)).mean(axis=-1))
        b0 = series.with_data(series.data[..., ~weighted].mean(axis=-1))
        brain = find_brain(series.with_data(trace), human_atlas())
        scans.append(RealScan(brain, b0, b_values.max() / 1000, np.zeros_like(brain.mask)))
    return scans


def fold_scans(fold):
    scans = []
    for case in FOLDS[fold]:
        dwi = load_scan(DATA / case / "dwi.nii.gz")
        brain = find_brain(dwi, human_atlas())
        if case.startswith("healthy"):
            b_value = float(np.loadtxt(DATA / case / "dwi.bval")) / 1000
            b0, lesion = load_scan(DATA / case / "b0.nii.gz"), np.zeros_like(brain.mask)
        else:
            b_value, adc = 1.0, load_scan(DATA / case / "adc.nii.gz").data / 1000
            b0 = dwi.with_data(dwi.data * np.exp(adc))
            whole, old = (
                load_mask(DATA / case / f"{n}.nii.gz", dwi).data for n in ("lesion", "old_lesion")
            )
            lesion = whole & ~old
        scans.append(RealScan(brain, b0, b_value, lesion))
    # The one sharp scan at b = 1000 in each fold is the likest to the clinic: it counts twice.
    return [scans[0], *scans]
