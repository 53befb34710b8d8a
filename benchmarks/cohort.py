"""Re-check a finished study, and make its group report: python benchmarks/cohort.py 250 [2500]

One simulated patient (DWI, b0, FLAIR, T1; lesion and anatomy) is analysed, and copied under other
names. Images are hard links.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import print_row, run_ictus

from ictus.io.packaged import human_atlas
from ictus.io.writing import write_image
from ictus.simulate.patient import Phantom, simulate_visit

FILES = {
    "t1": "anat/sub-0_T1w",
    "flair": "anat/sub-0_FLAIR",
    "dwi": "dwi/sub-0_dwi",
    "b0": "dwi/sub-0_rec-b0_dwi",
}

with tempfile.TemporaryDirectory() as scratch:
    root = Path(scratch).resolve()
    visit = simulate_visit(Phantom(human_atlas()), 1, np.random.default_rng(0))
    for name, stem in FILES.items():
        (path := root / f"bids/sub-0/{stem}.nii.gz").parent.mkdir(parents=True, exist_ok=True)
        write_image(path, visit.scans[name])
    run_ictus("run", root / "bids", root / "out")
    originals, made = [path for path in root.rglob("sub-0*") if path.is_file()], 1
    print_row("subjects", "re-check (s)", "GB", "group (s)", "GB")
    for count in map(int, sys.argv[1:]):
        for number in range(made, count):
            for path in originals:
                (copy := Path(str(path).replace("sub-0", f"sub-{number}"))).parent.mkdir(
                    parents=True, exist_ok=True
                )
                # A transform is an input of later steps, and must keep its checksum.
                if path.suffix == ".json" and "_to_" not in path.name:
                    copy.write_text(
                        path.read_text()
                        .replace("sub-0", f"sub-{number}")
                        .replace('"subject": "0"', f'"subject": "{number}"')
                    )
                else:
                    os.link(path, copy)
        made = count
        print_row(
            count,
            *run_ictus("run", root / "bids", root / "out"),
            *run_ictus("run", root / "bids", root / "out", "group"),
        )
