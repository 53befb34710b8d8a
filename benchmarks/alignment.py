"""Two scans of one head, under painted surface coils and moved, beside Greedy.

python benchmarks/alignment.py ictus|greedy [TRIALS_PER_PAIR]

No true pose is known, but the motion that is added is. So each tool is scored against its own
answer for the untouched pair, and Greedy also against ours, whichever is nearer.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import THREADS, print_row
from pairs import PAIRS, distance_mm, load_pair, trial

from ictus.anatomy.head import Head
from ictus.core.runtime import using_threads
from ictus.io.packaged import human_atlas
from ictus.io.writing import write_image
from ictus.register.alignment import HeadScan


def ours(moving, fixed, b0):
    """As `ictus lesion` does it, with both brains found anew. The matrix, and any doubt."""
    head = Head(human_atlas())
    found = head.align(head.with_brain(moving), HeadScan(b0 or fixed, head.brain(fixed).mask))
    return found.moving_to_fixed.matrix, bool(found.problems)


def greedy(moving, fixed, b0):
    """Rigid, by normalised mutual information, from the headers and after a search of rotations."""
    from picsl_greedy import Greedy3D

    with tempfile.TemporaryDirectory() as folder:
        for name, image in (("moving", moving), ("fixed", b0 or fixed)):
            write_image(Path(folder, f"{name}.nii"), image)
        Greedy3D().execute(
            f"-threads {THREADS} -V 0 -a -dof 6 -m NMI -ia-identity -search 200 20 10 -n 100x50x10 "
            f"-i {folder}/fixed.nii {folder}/moving.nii -o {folder}/rigid.mat"
        )
        return np.linalg.inv(np.loadtxt(f"{folder}/rigid.mat")), False


def main(tool, count):
    align, rows = {"ictus": ours, "greedy": greedy}[tool], []
    print_row("pair", "trials", "within 2 mm", "over 4 mm", "of those, flagged", "flagged, within 2 mm",
              "worst mm", "seconds")  # fmt: skip

    def report(name, trials):
        errors, flagged, seconds = np.array(trials).T
        good, missed = errors <= 2, errors > 4
        counts = (good, missed, missed & (flagged > 0), good & (flagged > 0))
        print_row(name, len(errors), *(c.sum() for c in counts), errors.max(), np.median(seconds))

    for seed, name in enumerate(PAIRS):
        pair, random, trials = load_pair(name), np.random.default_rng(seed), []
        brain = pair[1].with_data(Head(human_atlas()).brain(pair[1]).mask)
        untouched = [own(*pair)[0] for own in {ours, align}]
        for number in range(count):
            scans, motion = trial(pair, brain, number, random)
            began = time.perf_counter()
            found, flagged = align(*scans)
            error = min(distance_mm(found @ motion, truth, brain) for truth in untouched)
            trials.append((error, flagged, time.perf_counter() - began))
        report(name, trials)
        rows += trials
    report("all", rows)


if __name__ == "__main__":
    with using_threads(THREADS):
        main(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 12)
