"""Rodents: python benchmarks/rodents.py head labels fimbria demo"""

import csv
import json
import sys
import tempfile
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
from common import DATA, THREADS, print_row, run_ictus
from registration import register

import ictus
from ictus.core.intensity import dice
from ictus.core.resample import resample_labels
from ictus.core.runtime import using_threads
from ictus.io.atlas_folder import load_atlas, write_atlas
from ictus.io.bids import Session
from ictus.io.images import load_labels
from ictus.simulate.animal import Species, simulate_session
from ictus.simulate.rat import with_painted_maps
from ictus.study.rodent_demo import write_session

RODENT = DATA / "rodent"
MICE = RODENT / "mouse_labelled"


def head(out):
    """The mouse's head, with another mouse as the atlas."""
    (out / "names.txt").write_text("".join(f"{n} region {n}\n" for n in range(1, 41)))
    ictus.make_atlas(
        MICE / "1_t2.nii.gz", MICE / "1_labels.nii.gz", out / "names.txt", output=out / "atlas"
    )
    cost = run_ictus("anat", RODENT / "mouse_head/t1.nii.gz", "--atlas", out / "atlas", "-o", out)
    masks = (
        load_labels(path).data > 0
        for path in (out / "brain_mask.nii.gz", RODENT / "mouse_head/brain.nii.gz")
    )
    print_row("brain Dice", "seconds", "GB")
    print_row(dice(*masks), *cost)


def labels(out):
    print_row("tool", "mean Dice over labels and the six pairs", "seconds")
    for tool in ("ictus", "greedy"):
        results = []
        for moving, fixed in permutations((1, 2, 3), 2):
            transform, seconds, _ = register(
                tool, MICE / f"{moving}_t2.nii.gz", MICE / f"{fixed}_t2.nii.gz", out
            )
            truth = load_labels(MICE / f"{fixed}_labels.nii.gz")
            found = resample_labels(
                load_labels(MICE / f"{moving}_labels.nii.gz"), truth.grid, transform
            ).data
            results.append(
                (
                    np.mean([dice(found == n, truth.data == n) for n in np.unique(truth.data)[1:]]),
                    seconds,
                )
            )
        print_row(tool, *np.mean(results, axis=0))


def fimbria(out):
    """Rats simulated from the Waxholm labels. The atlas's FA is its real anisotropy map."""
    source = RODENT / "waxholm"
    names = ("WHS_SD_rat.QA.nii.gz", "WHS_SD_rat_atlas.nii.gz", "WHS_SD_rat_atlas.txt")
    ictus.make_atlas(*(source / name for name in names), output=out / "atlas")
    atlas = load_atlas(out / "atlas")
    painted = with_painted_maps(atlas)
    write_atlas(out / "coloured", replace(atlas, maps=painted.maps | atlas.maps))
    number = next(n for n, region in atlas.parcellation.regions.items() if "fimbria" in region.name)
    species, scores, costs = Species(painted), {}, []
    for seed, size in enumerate((2, 2, 2, 5)):
        random = np.random.default_rng(seed)
        scans = simulate_session(species, species.to_atlas(size, random), random)
        write_session(out / "bids", Session(str(seed), None), scans)
        costs.append(
            run_ictus(
                "run",
                out / "bids",
                out / "out",
                "--atlas",
                out / "coloured",
                "--participant-label",
                seed,
            )
        )
        stem = f"{out}/out/sub-{seed}/dwi/sub-{seed}_desc-routes_"
        for row in csv.DictReader(
            Path(f"{stem}route_metrics.tsv").read_text().splitlines(), delimiter="\t"
        ):
            if row["label"] == str(number):
                found = load_labels(
                    Path(f"{stem}labels_{row['route'].replace('-', '_')}.nii.gz")
                ).data
                truth = scans.labels.canonical().data
                scores.setdefault((size, row["route"]), []).append(
                    (float(row["r_ratio"]), dice(found == number, truth == number))
                )
    print_row("ventricles", "route", "fimbria R", "Dice")
    for key, values in scores.items():
        print_row(*key, *np.mean(values, axis=0))
    print_row("one session: median seconds, GB", *np.median(costs, axis=0))


def demo(out):
    cost = run_ictus("demo", "--rodent", "-o", out)
    scores = json.loads((out / "summary.json").read_text())["scores"]
    print_row("comparisons", "count", "declined", "p under 0.05", "after correction")
    for name, planted in (("planted", True), ("null", False)):
        own = [score for score in scores if score["planted"] == planted]
        tested = [score for score in own if score["p"] is not None]
        found = (sum(score[p] < 0.05 for score in tested) for p in ("p", "p_fdr"))
        print_row(name, len(own), len(own) - len(tested), *found)
    print_row("seconds, GB", *cost)


if __name__ == "__main__":
    with using_threads(THREADS):
        for part in sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                globals()[part](Path(scratch))
