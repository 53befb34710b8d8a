"""Registration beside Greedy and ANTs on the labelled brains.

python benchmarks/registration.py affine|diffeo|old|lesions [TOOL ...]

Every tool is a whole process, files in and files out. Labels are carried by the same vote for all.
"""

import json
import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from common import PAIRS, label_scores, labelled, measured, print_row, run_ictus, training_material

from ictus.anatomy.brain import find_brain
from ictus.core.image import Grid
from ictus.core.resample import resample_labels
from ictus.core.transform import Transform, Warp
from ictus.io.images import load_labels, load_scan
from ictus.io.packaged import human_atlas
from ictus.io.transforms import load_transform
from ictus.io.writing import write_image
from ictus.simulate.infarct import place_shape, with_cavity

# With the brains aged 90 and 75. No setting was chosen on these pairs.
OLD_PAIRS = ((1000, 1128), (1128, 1004), (1003, 1122))


def register(tool, moving, fixed, folder, lesion=None, intact=None):
    """The moving-to-fixed transform, seconds and GB."""
    out = Path(tempfile.mkdtemp(dir=folder))
    if tool.startswith("ictus"):
        variant = tool.partition("-")[2]
        options = ["--model", variant] if variant in ("affine", "lddmm") else []
        options += ["--lesion", lesion, "--lesion-handling", variant] if lesion and variant else []
        cost = run_ictus("register", moving, fixed, "-o", out, *options)
        summary = json.loads((out / "summary.json").read_text())
        assert summary["folded_voxels"] == 0
        register.inverse_error = summary["inverse_error_voxels"]
        return load_transform(out / "moving_to_fixed.json"), *cost
    cost = measured(
        sys.executable,
        Path(__file__).with_name("peers.py"),
        tool,
        moving,
        fixed,
        out,
        *filter(None, [intact]),
    )
    field = nib.load(next(out.glob("whole.nii*")))
    pull = np.moveaxis(
        field.get_fdata(dtype="f4")[:, :, :, 0] * np.float32([-1, -1, 1]), -1, 0
    ).copy()
    return Transform((Warp(pull, pull, Grid(field.shape[:3], field.affine)),)), *cost


def carried(transform, moving, truth):
    return resample_labels(load_labels(labelled(moving, "labels")), truth.grid, transform).data


def healthy(tools, pairs, folder):
    print_row("tool", "nine Dice", "cortical Dice", "seconds", "GB", "inverse error (voxels)")
    for tool in tools:
        results = []
        for moving, fixed in pairs:
            register.inverse_error = np.nan
            transform, *cost = register(tool, labelled(moving, "t1"), labelled(fixed, "t1"), folder)
            truth = load_labels(labelled(fixed, "labels"))
            results.append(
                [
                    *label_scores(carried(transform, moving, truth), truth.data),
                    *cost,
                    register.inverse_error,
                ]
            )
        print_row(tool, *np.mean(results, axis=0))


def lobar_shapes():
    """For each lobe, the real lesion of 75 to 200 ml in MNI space whose cortex lies most in it."""
    parcels = human_atlas().parcellation
    lobes = ("frontal", "parietal", "temporal", "occipital")
    regions = sum(
        n * parcels.where(lambda r, lobe=lobe: r.lobe == lobe) for n, lobe in enumerate(lobes, 1)
    )
    material = training_material()
    shapes = [
        s
        for out in (True, False)
        for s in material.lesion_shapes(held_out=out)
        if 75 < s.volume_ml < 200
    ]
    hits = (resample_labels(parcels.labels.with_data(regions), s.grid).data[s.data] for s in shapes)
    counts = np.array([np.bincount(hit, minlength=5)[1:] for hit in hits])
    best = (counts / (counts.sum(axis=1, keepdims=True) + 20_000)).argmax(axis=0)
    return {lobe: shapes[index] for lobe, index in zip(lobes, best, strict=True)}


def lesioned(tools, folder):
    """Each lobe's infarct goes into the fixed brain of one pair, in turn."""
    print_row("tool", "lobe", "ml", "nine Dice", "change", "cortical Dice", "change")
    unlesioned = {}
    for index, (lobe, shape) in enumerate(lobar_shapes().items()):
        moving, fixed = PAIRS[index % len(PAIRS)]
        brain = find_brain(load_scan(labelled(fixed, "t1")), human_atlas())
        lesion = brain.scan.with_data(place_shape(brain, shape))
        images = (
            with_cavity(brain, lesion.data, np.random.default_rng(0)),
            lesion,
            lesion.with_data(~lesion.data),
        )
        paths = [folder / f"{name}.nii" for name in ("damaged", "lesion", "intact")]
        for path, image in zip(paths, images, strict=True):
            write_image(path, image, brain.scan)
        truth = load_labels(labelled(fixed, "labels"))
        for tool in tools:
            key = tool.partition("-")[0], fixed
            if key not in unlesioned:
                unlesioned[key] = carried(
                    register(key[0], labelled(moving, "t1"), labelled(fixed, "t1"), folder)[0],
                    moving,
                    truth,
                )
            found = carried(
                register(tool, labelled(moving, "t1"), paths[0], folder, *paths[1:])[0],
                moving,
                truth,
            )
            before, after = (
                label_scores(labels[~lesion.data], truth.data[~lesion.data])
                for labels in (unlesioned[key], found)
            )
            print_row(
                tool,
                lobe,
                round(lesion.volume_ml),
                after[0],
                after[0] - before[0],
                after[1],
                after[1] - before[1],
            )


if __name__ == "__main__":
    part, *chosen = sys.argv[1:]
    with tempfile.TemporaryDirectory() as scratch:
        if part == "affine":
            healthy(chosen or ["ictus-affine", "greedy-affine"], PAIRS[:1], Path(scratch))
        elif part == "diffeo":
            healthy(chosen or ["ictus", "greedy", "ants"], PAIRS, Path(scratch))
        elif part == "old":
            for pair in OLD_PAIRS:
                print_row(*pair)
                healthy(chosen or ["ictus", "greedy", "ants"], [pair], Path(scratch))
        else:
            lesioned(chosen or ["ictus-mask", "ictus-mirror", "greedy", "ants"], Path(scratch))
