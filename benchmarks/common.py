"""What the benchmarks share: the data folder, timing, and the scores on labelled brains."""

import os
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path

import numpy as np

from ictus.core.intensity import dice

DATA = Path(os.environ.get("ICTUS_DATA", Path(__file__).parents[2] / "shared" / "data"))
THREADS = 2
PAIRS = ((1001, 1000), (1002, 1003), (1004, 1122))
NINE = {
    "white matter": (44, 45),
    "cortex": range(100, 208),
    "lateral ventricle": (51, 52),
    "thalamus": (59, 60),
    "caudate": (36, 37),
    "putamen": (57, 58),
    "pallidum": (55, 56),
    "hippocampus": (47, 48),
    "amygdala": (31, 32),
}


def labelled(subject, kind):
    return DATA / "labelled" / f"{subject}_{kind}.nii.gz"


def label_scores(found, truth):
    """Nine Dice and cortical Dice of two arrays of the labelled set's labels."""
    group = np.zeros(256, np.uint8)
    for number, members in enumerate(NINE.values(), 1):
        group[list(members)] = number
    ours, theirs = group[found], group[truth]
    nine = np.mean([dice(ours == number, theirs == number) for number in range(1, 10)])
    both, first, second = (
        np.bincount(labels.ravel(), minlength=256)[100:208]
        for labels in (truth[found == truth], found, truth)
    )
    present = second > 0
    return float(nine), float(np.mean(2 * both[present] / (first + second)[present]))


def measured(*command):
    """Run a command in its own process; its wall time in seconds and peak memory in GB."""
    # Through a small go-between, as a child's peak memory starts from its parent's.
    watcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=-3); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    began = time.perf_counter()
    kilobytes = subprocess.check_output([sys.executable, "-S", "-c", watcher, *map(str, command)])
    return time.perf_counter() - began, int(kilobytes) * 1024 / 1e9


def run_ictus(*arguments):
    return measured(sys.executable, "-m", "ictus", *arguments, "--threads", THREADS, "--quiet")


def print_row(*cells):
    texts = [f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells]
    print("| " + " | ".join(texts) + " |", flush=True)


def training_material(name="material"):
    """The module that knows which heads, shapes and scans a detector was trained on."""
    sys.path.insert(0, str(Path(__file__).parents[1] / "training"))
    return import_module(name)
