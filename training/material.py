"""The heads, real scans and lesion shapes that the detector learns from. All are marked free."""

import os
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from ictus.anatomy.brain import find_brain
from ictus.anatomy.mapping import label_anatomy, map_atlas
from ictus.core.image import Image, bounding_box
from ictus.io.images import load_image, load_mask, load_scan
from ictus.io.packaged import human_atlas
from ictus.simulate.heads import Head, head_from_anatomy, join_right_halves
from ictus.simulate.hosts import RealScan

DATA = Path(os.environ.get("ICTUS_DATA", Path(__file__).parents[2] / "shared" / "data"))
SCRATCH = Path(os.environ.get("ICTUS_SCRATCH", Path(__file__).parents[1] / "scratch"))
# Each network goes on with one fold, so the other network can score that fold unseen.
# The first scan of each is sharp and at b = 1000, the likest to the clinic: it counts twice.
FOLDS = {
    "a": ("healthy/philips_a", "healthy/canon", "healthy/siemens", "healthy/siemens_thick"),
    "b": ("healthy/philips_elition", "acute/soop3", "healthy/philips_b", "healthy/toshiba"),
}
_SERIES = ("repeat/straight", "repeat/oblique")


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
    """Kept in the scratch folder, as each takes many seconds."""
    kept = SCRATCH / "heads" / f"{relative.replace('/', '_')}.npz"
    if not kept.exists():
        brain = find_brain(load_scan(DATA / relative), human_atlas())
        drawn = list((DATA / relative).parent.glob("lesion*")) if "arc" in relative else []
        lesion = load_mask(drawn[0], brain.scan).data if drawn else np.zeros_like(brain.mask)
        head = head_from_anatomy(label_anatomy(brain, map_atlas(brain, lesion, fine=False), lesion))
        kept.parent.mkdir(parents=True, exist_ok=True)
        np.savez(kept, affine=head.grey.affine, parts=[part.data for part in vars(head).values()])
    with np.load(kept) as stored:
        return Head(*(Image(part, stored["affine"]) for part in stored["parts"]))


def t1_scans(pattern):
    return sorted(path.relative_to(DATA).as_posix() for path in DATA.glob(pattern))


def heads():
    """Whole heads, and pairs of the sound right halves of patients with old left infarcts."""
    whole = [head_from_t1(name) for name in ("head/T1.mgz", *t1_scans("more_heads/*.nii.gz"))]
    halves = [head_from_t1(name) for name in t1_scans("chronic/arc/*/t1.nii.gz")]
    joined = map(join_right_halves, halves, halves[1:] + halves[:1])
    return [*whole, *joined]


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
    return [scans[0], *scans]
