"""Record what a release promises. Run it with that release's own source on the path.

    pytest --basetemp RESULTS
    PYTHONPATH=tests python tests/releases/freeze.py RESULTS

It writes the public interface, the names that the tests' examples wrote, and small simulated outputs.
"""

import json
import os
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import promises
from helpers import rigid, save
from matplotlib.figure import Figure

import ictus
from ictus.core.image import Image
from ictus.core.resample import resample_averaged
from ictus.core.transform import Warp
from ictus.io import transforms
from ictus.io.atlas_folder import write_atlas
from ictus.io.corrections import Corrections, keep_image, write_corrections
from ictus.io.images import load_image
from ictus.io.packaged import human_atlas
from ictus.simulate.patient import Phantom, simulate_visit
from ictus.simulate.rat import drawn_rat
from ictus.simulate.relaxation import tumour

# Each example, and how the name of its test's folder begins.
EXAMPLES = {
    "manual": "manual",
    "demo": "demo",
    "rodent demo": "test_the_planted_effect",
    "denoise": "test_denoise_and_degibbs",
    "regions": "test_nine_slices_stored",
    "fod template": "test_fibre_density_falls",
    "repeatability": "test_a_repeat_that_only",
}
RULES = """\
format_version = 1

[regions]
gate = { box = [20, 36, 5, 25, 24, 30] }
broca = { parcels = ["pars opercularis"], deep = true }

[bundles]
FAT = { start = "superior_frontal", end = "broca", via = ["gate"], avoid = ["brainstem"], breadth = 2 }
"""


def coarse(image, voxel_mm):
    small = resample_averaged(image, image.grid.with_spacing(voxel_mm))
    return small.with_data(np.rint(small.data / 8).astype(np.int16))


def keep_files_small():
    """Pictures become thumbnails, and warps keep every fifth voxel. The formats stay as they are."""
    savefig, write_step = Figure.savefig, transforms._write_step

    def thinned(path, step):
        if isinstance(step, Warp):
            grid = Image(
                step.forward[0, ::5, ::5, ::5], step.grid.affine @ np.diag([5, 5, 5, 1])
            ).grid
            step = Warp(
                *(f[:, ::5, ::5, ::5].round(1) for f in (step.forward, step.backward)), grid
            )
        write_step(path, step)

    Figure.savefig = lambda figure, *args, **kw: savefig(figure, *args, **kw | {"dpi": 12})
    transforms._write_step = thinned


def write_study(bids, random):
    phantom = Phantom(human_atlas())
    for day in (1, 8):
        scans = simulate_visit(phantom, day, random).scans
        names = {"dwi": "trace", "b0": "b0", "t1": "T1w", "t1_post": "ce-gd_T1w"}
        for name, ending in list(names.items())[: 4 if day == 8 else 2]:
            path = bids / f"sub-1/ses-{day}/anat/sub-1_ses-{day}_{ending}.nii.gz"
            save(path, coarse(scans[name], 4.5))
    signals = tumour(np.arange(-40.0, 200, 10), 100, 100, 0.02, random)[0]
    dce = save(
        bids / "sub-2/perf/sub-2_dce.nii.gz", Image(signals.reshape(10, 10, 1, -1), np.eye(4))
    )
    dce.with_name("sub-2_dce.json").write_text(
        json.dumps({"VolumeTiming": list(range(0, 240, 10))})
    )
    return dce


def write_stored_outputs():
    """In the current folder."""
    bids, out, random = Path("bids"), Path("run"), np.random.default_rng(0)
    dce = write_study(bids, random)
    assert not ictus.run_study(bids, out)["failed"]
    mask = load_image(out / "sub-1/ses-1/anat/sub-1_ses-1_label-lesion_mask.nii.gz")
    behind = (mask.data > 0) & (mask.grid.coordinates()[1] < -10)
    folder = out / "corrections/sub-1/ses-1"
    drawn = keep_image(folder, "lesion_mask", mask.with_data(behind))
    write_corrections(folder, Corrections(1, "accepted", "trimmed", drawn))
    write_corrections(folder.with_name("ses-8"), Corrections(2, eye_points_mm=[[25.0, 10, 30]]))
    assert not ictus.run_study(bids, out)["failed"]
    ictus.summarise_study(bids, out, output=out / "group")

    ictus.cluster_dce(dce, output="clusters")
    ictus.train_dce_classifier([dce], labels=["clusters/clusters.nii.gz"], output="classifier")
    ictus.classify_dce(dce, classifier="classifier/classifier.json", output="classes")

    template = human_atlas().template
    fixed = coarse(template.with_data(800 * template.data), 6)
    moving = Image(
        fixed.data, rigid((4, 0, 6), (3, -5, 2)) @ np.diag([1.1, 1, 1, 1]) @ fixed.affine
    )
    ictus.register_images(
        save(Path("moving.nii.gz"), moving), save(Path("fixed.nii.gz"), fixed), output="pair"
    )
    Path("points.csv").write_text("x,y,z\n10,20,30\n-35,-40,0\n")
    ictus.apply_transform("points.csv", ["pair/moving_to_fixed.json"], output="points")

    with tempfile.TemporaryDirectory() as scratch:
        write_atlas(rat := Path(scratch), drawn_rat())
        small = coarse((big := load_image(rat / "template.nii.gz")).with_data(800 * big.data), 0.4)
        sources = (save(rat / "small.nii.gz", small), rat / "labels.nii.gz", rat / "labels.tsv")
        ictus.make_atlas(*sources, output="atlas")
    Path("rules.toml").write_text(RULES)


def main(results):
    target = Path(__file__).resolve().parent / ictus.__version__
    target.mkdir(exist_ok=True)
    dump = partial(json.dumps, indent=0, ensure_ascii=False)
    interface = {"functions": promises.functions(), "flags": promises.flags()}
    (target / "interface.json").write_text(dump(interface) + "\n")
    names = {
        example: promises.written(next(results.glob(f"**/{start}*0")))
        for example, start in EXAMPLES.items()
    }
    (target / "written.json").write_text(dump(names) + "\n")
    keep_files_small()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_stored_outputs()
        with tarfile.open(target / "stored.tar.xz", "w:xz") as archive:
            archive.add(".")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
