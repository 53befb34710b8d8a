"""Whole commands, from start to exit and on compressed files, beside a peer or release 0.2.0.

python benchmarks/commands.py fit degibbs denoise affine patient lesion anat bundles lddmm first large

Each is run once before it is timed; `--warm` skips that for the long ones, if they have compiled.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import DATA, THREADS, labelled, measured, print_row, run_ictus, training_material

from ictus.core.image import Grid
from ictus.core.resample import resample_averaged
from ictus.io.gradients import write_gradients
from ictus.io.packaged import human_atlas
from ictus.io.writing import write_nifti
from ictus.simulate.diffusion import rician, shell_scheme

RELEASE = "acd344d"
PHILIPS = DATA / "diffusion/philips/dwi.nii.gz"
ACUTE = (
    "lesion",
    "--dwi",
    DATA / "acute/soop3/dwi.nii.gz",
    "--adc",
    DATA / "acute/soop3/adc.nii.gz",
)
WORK = Path(tempfile.mkdtemp())
OUT = WORK / "out"


def release_folder():
    """Kept in the scratch folder, with the kernels that it has compiled."""
    folder = training_material().SCRATCH / RELEASE
    if not folder.exists():
        root = Path(__file__).parents[1]
        subprocess.run(
            ["git", "archive", "-o", WORK / "source.tar", RELEASE, "src"], cwd=root, check=True
        )
        shutil.unpack_archive(WORK / "source.tar", folder)
    return folder / "src"


def ours(*arguments, **environment):
    shutil.rmtree(OUT, ignore_errors=True)
    before = os.environ.copy()
    os.environ.update({name: str(value) for name, value in environment.items()})
    try:
        return run_ictus(*arguments, *([] if OUT in arguments else ["-o", OUT]))
    finally:
        os.environ.clear()
        os.environ.update(before)


def released(*arguments, **environment):
    return ours(*arguments, PYTHONPATH=release_folder(), **environment)


def mrtrix(*commands):
    costs = [measured(*command, "-nthreads", THREADS, "-quiet", "-force") for command in commands]
    return sum(seconds for seconds, _ in costs), max(memory for _, memory in costs)


def compare(name, peer, own, theirs):
    print_row(name, *own, peer, *theirs, theirs[0] / own[0])


def beside_peer(arguments, peer, run_peer):
    ours(*arguments)
    middle = sorted(ours(*arguments) for _ in range(3))[1]
    compare(" ".join(arguments[:2]), peer, middle, run_peer())


def beside_release(*arguments, runs=1):
    """The median of so many runs of each, in turn."""
    if "--warm" not in sys.argv:
        ours(*arguments), released(*arguments)
    costs = zip(*((ours(*arguments), released(*arguments)) for _ in range(runs)), strict=True)
    compare(arguments[0], RELEASE, *(sorted(own)[runs // 2] for own in costs))


def fit():
    table = ("-fslgrad", *(str(PHILIPS).replace("nii.gz", end) for end in ("bvec", "bval")))
    mask, tensor = WORK / "mask.nii.gz", WORK / "tensor.nii.gz"
    maps = [w for n in ("fa", "adc", "ad", "rd", "vector") for w in (f"-{n}", WORK / f"{n}.nii.gz")]
    steps = (
        ("dwi2mask", PHILIPS, mask, *table),
        ("dwi2tensor", PHILIPS, tensor, "-mask", mask, *table),
        ("tensor2metric", tensor, "-mask", mask, *maps),
    )
    beside_peer(("dwi", "fit", PHILIPS), "MRtrix", lambda: mrtrix(*steps))


def degibbs():
    step = ("mrdegibbs", PHILIPS, WORK / "dwi.nii.gz")
    beside_peer(("dwi", "degibbs", PHILIPS), "MRtrix", lambda: mrtrix(step))


def denoise():
    step = ("dwidenoise", PHILIPS, WORK / "dwi.nii.gz", "-noise", WORK / "noise.nii.gz")
    beside_peer(("dwi", "denoise", PHILIPS), "MRtrix", lambda: mrtrix(step))


def affine():
    pair = labelled(1001, "t1"), labelled(1000, "t1")
    greedy = (sys.executable, Path(__file__).with_name("peers.py"), "greedy-affine", *pair, WORK)
    beside_peer(("register", "--model=affine", *pair), "Greedy", lambda: measured(*greedy))


def first():
    """The time that compiling adds to a first run."""
    added = []
    for number, run in enumerate((ours, released)):
        cold, warm = (run(*ACUTE, NUMBA_CACHE_DIR=WORK / f"cache{number}") for _ in range(2))
        added.append((cold[0] - warm[0], cold[1]))
    compare("a first lesion", RELEASE, *added)


def large():
    """A simulated brain, from raw to kurtosis maps: 200 volumes, and a tenth of the voxels."""
    scheme, random = shell_scheme({0: 10, 1000: 60, 2000: 130}), np.random.default_rng(0)
    print_row("voxels", "seconds", "GB", "microseconds per voxel and volume")
    for shape in ((65, 65, 45), (140, 140, 96)):
        grid = Grid(shape, np.diag([*np.divide((224, 224, 163), shape), 1]))
        grid.affine[:3, 3] = np.array([0, -18, 8]) - grid.centre
        csf, grey, white = (resample_averaged(p, grid).data for p in human_atlas().priors)
        data, b = np.empty((*shape, 200), np.int16), scheme.b_values / 1000
        for n, (x, _, _) in enumerate(scheme.directions):
            fibres = 0.5 * np.exp(-b[n] * 2 * x * x) + 0.5 * np.exp(-b[n] * (0.6 + 1.2 * x * x))
            cells = 0.5 * np.exp(-b[n] * 0.5) + 0.5 * np.exp(-b[n] * 1.3)
            signal = 2500 * csf * np.exp(-3 * b[n]) + 1300 * grey * cells + 1000 * white * fibres
            data[..., n] = rician(signal, 30, random)
        write_nifti(WORK / "raw.nii.gz", data, grid.affine)
        write_gradients(WORK / "raw.bval", WORK / "raw.bvec", scheme, grid)
        costs = [
            run_ictus("dwi", "preproc", WORK / "raw.nii.gz", "-o", WORK / "clean"),
            ours("dwi", "fit", WORK / "clean/dwi.nii.gz", "--model", "dki"),
        ]
        seconds = sum(own for own, _ in costs)
        print_row(shape, seconds, max(own for _, own in costs), 1e6 * seconds / data.size)


PARTS = {
    **{part.__name__: part for part in (fit, degibbs, denoise, affine, first, large)},
    "patient": lambda: beside_release("run", DATA / "diffusion/bids", OUT),
    "lesion": lambda: beside_release(*ACUTE, runs=5),
    "anat": lambda: beside_release("anat", DATA / "head/T1.mgz"),
    "bundles": lambda: beside_release("bundles", PHILIPS),
    "lddmm": lambda: beside_release(
        "register", labelled(1001, "t1"), labelled(1000, "t1"), "--model=lddmm"
    ),
}

if __name__ == "__main__":
    print_row("command", "seconds", "GB", "peer", "seconds", "GB", "times as fast")
    for name in (word for word in sys.argv[1:] if word != "--warm"):
        PARTS[name]()
    shutil.rmtree(WORK)
