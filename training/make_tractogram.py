"""Make the packaged tractogram from the free diffusion scans: three people, each also mirrored.

    python training/make_tractogram.py WORK

What is already in the folder WORK is not made again.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from material import DATA

import ictus
from ictus.core.streamlines import Streamlines
from ictus.io.tract_atlas import PACKAGED_PATH, PACKAGED_PEOPLE, save_packaged_tractogram
from ictus.io.tractograms import read_streamlines
from ictus.io.transforms import load_transform

BIDS = DATA / "diffusion/bids/sub-01"
PEOPLE = {
    "philips": (DATA / "diffusion/philips/dwi.nii.gz", None, None),
    "repeat": (DATA / "diffusion/repeat/straight.nii.gz", None, None),
    "siemens": (
        BIDS / "dwi/sub-01_dir-AP_dwi.nii.gz",
        BIDS / "dwi/sub-01_dir-PA_dwi.nii.gz",
        BIDS / "anat/sub-01_T1w.nii.gz",
    ),
}
PER_HEMISPHERE, STEP_MM = 200, 4.0


def tracked(folder, dwi, reverse, t1):
    if not (folder / "preproc/dwi.nii.gz").exists():
        ictus.preprocess_dwi(dwi, reverse=reverse, output=folder / "preproc")
    if not (folder / "bundles/summary.json").exists():
        series, mask = (folder / f"preproc/{name}.nii.gz" for name in ("dwi", "brain_mask"))
        ictus.segment_bundles(series, mask=mask, t1=t1, count=300, output=folder / "bundles")
    return folder / "bundles"


def thinned(lines, random):
    """So many streamlines, with a point every few mm."""
    lines = lines.subset(random.permutation(len(lines)) < PER_HEMISPHERE)
    counts = np.ceil(lines.lengths_mm / STEP_MM).astype(int) + 1
    dense = lines.resampled(256)
    kept = [
        line[np.linspace(0, 255, n).round().astype(int)]
        for line, n in zip(dense, counts, strict=True)
    ]
    return Streamlines(np.concatenate(kept), counts)


def main(work):
    assert len(PEOPLE) == PACKAGED_PEOPLE
    random, pooled = np.random.default_rng(0), defaultdict(list)
    for person, scans in PEOPLE.items():
        folder = tracked(work / person, *scans)
        to_mni = load_transform(folder / "scan_to_mni.json")
        for path in sorted(folder.glob("streamlines/*.tck")):
            lines = thinned(Streamlines.join(read_streamlines(path)), random)
            points = to_mni.move_points(lines.points)
            points[:, 0] *= -1 if path.stem.endswith("_right") else 1
            pooled[path.stem.replace("_right", "_left")].append(Streamlines(points, lines.counts))
    save_packaged_tractogram({name: Streamlines.join(pooled[name]) for name in sorted(pooled)})
    print(f"{len(pooled)} bundles, {PACKAGED_PATH.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
