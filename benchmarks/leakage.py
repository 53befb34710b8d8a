"""Known leaks in a real head, and a known growth between two real scans of one person."""

import csv
import json
import tempfile
from pathlib import Path

import numpy as np
from common import DATA, labelled, print_row, run_ictus
from scipy.spatial.transform import Rotation

from ictus.anatomy.brain import find_brain
from ictus.core.choices import Model
from ictus.core.intensity import dice
from ictus.core.morphology import dilate
from ictus.core.resample import resample
from ictus.core.transform import IDENTITY, Transform
from ictus.io.images import load_image, load_labels, load_scan
from ictus.io.packaged import human_atlas
from ictus.io.writing import write_image
from ictus.register.linear import pose, register_linear
from ictus.simulate.infarct import with_cavity, with_enhancement
from ictus.simulate.texture import blob

# Atlas centre, radius in mm, and leakage from 0 to 1.
LEAKS = (((-42, -15, 25), 15, 0.55), ((28, 25, 20), 9, 0.4), ((30, -60, 45), 7, 0.75))
BLOOD = 1.2


def leaks(folder):
    random = np.random.default_rng(0)
    brain = find_brain(load_scan(DATA / "head/T1.mgz"), human_atlas())
    scan, labels = brain.scan, load_labels(DATA / "head/aparc+aseg.mgz").data
    places = scan.grid.coordinates(brain.to_atlas.matrix)
    tissue, white = (
        (labels > 0) & ~np.isin(labels, (4, 5, 14, 15, 24, 31, 43, 44, 63)),
        np.isin(labels, (2, 41, 77)),
    )
    round_brain = dilate(labels > 0, 9, scan.grid.spacing) & ~dilate(
        labels > 0, 1, scan.grid.spacing
    )
    sinus = round_brain & (np.abs(places[0]) < 5) & (places[2] > -20) & (places[1] < 30)
    normal = BLOOD * sinus + 0.6 * np.isin(labels, (31, 63))
    level = (
        sum(
            value * (blob(places, centre, radius) > np.exp(-0.5)) for centre, radius, value in LEAKS
        )
        * tissue
    )
    lesion = (blob(places, (-40, -25, 25), 17) > np.exp(-0.5)) & tissue
    turn = Rotation.from_rotvec((1, 0.5, -0.7), degrees=True).as_matrix()
    motion = Transform.from_matrix(
        pose(turn, scan.grid.centre, scan.grid.centre + np.array([1.2, -1.1, 1.2]))
    )
    write_image(folder / "pre.nii.gz", with_enhancement(brain, 0, IDENTITY, 1, 0.03, random))
    write_image(folder / "lesion.nii.gz", scan.with_data(lesion))
    regions = (lesion, ~lesion & ~white, ~lesion & white)
    shares = np.array([100 * level[region].sum() / level.sum() for region in regions])

    print_row("method", "true ml", "found ml", "Dice", "worst region (points)", "seconds", "GB")
    for leak, method in ((level, "robust"), (level, "published"), (0 * level, "robust")):
        write_image(
            folder / "post.nii.gz",
            with_enhancement(brain, normal + BLOOD * leak, motion, 1.1, 0.03, random),
        )
        files = (
            folder / "pre.nii.gz",
            folder / "post.nii.gz",
            "--lesion",
            folder / "lesion.nii.gz",
        )
        cost = run_ictus("bbb", *files, "--method", method, "-o", folder / "bbb")
        summary = json.loads((folder / "bbb/summary.json").read_text())
        found = load_image(folder / "bbb/leakage_mask.nii.gz").data > 0
        worst = (
            np.abs(list(summary["extravasated_gd_percent"].values()) - shares).max()
            if leak.any()
            else ""
        )
        print_row(
            method,
            scan.with_data(leak).volume_ml,
            summary["volume_ml"],
            dice(found, leak > 0),
            worst,
            *cost,
        )


def growth(folder):
    """Through `ictus run`, once with the true masks given and once with the lesion found."""
    first, second = (find_brain(load_scan(labelled(n, "t1")), human_atlas()) for n in (1003, 1023))
    # The truth is aligned on the undamaged scans; the run sees only the damaged ones.
    onto_second = register_linear(first.scan, second.scan, model=Model.RIGID).moving_to_fixed
    field = first.scan.with_data(
        blob(first.scan.grid.coordinates(first.to_atlas.matrix), (-42, -20, 28), (18, 28, 18))
    )
    masks = (
        (field.data > 0.6) & first.mask,
        (resample(field, second.scan.grid, onto_second).data > 0.45) & second.mask,
    )
    true = second.scan.with_data(masks[1]).volume_ml - first.scan.with_data(masks[0]).volume_ml
    (folder / "settings.toml").write_text("[anat]\nskip = true\n")
    print_row("masks", "true growth ml", "from volumes", "from transitions", "ml that seem to heal")
    for given in (False, True):
        for visit, (brain, mask) in enumerate(zip((first, second), masks, strict=True), 1):
            stem = folder / f"bids/sub-01/ses-{visit}/anat/sub-01_ses-{visit}"
            stem.parent.mkdir(parents=True, exist_ok=True)
            write_image(
                Path(f"{stem}_T1w.nii.gz"), with_cavity(brain, mask, np.random.default_rng(visit))
            )
            if given:
                write_image(Path(f"{stem}_label-lesion_mask.nii.gz"), brain.scan.with_data(mask))
        run_ictus("run", folder / "bids", folder / "out", "--settings", folder / "settings.toml")
        stem = folder / "out/sub-01/anat/sub-01_desc-course"
        flows = list(
            csv.DictReader(Path(f"{stem}_transitions.tsv").read_text().splitlines(), delimiter="\t")
        )
        grown, healed = (
            sum(float(r["volume_ml"]) for r in flows if r[end] == "no lesion")
            for end in ("from", "to")
        )
        change = json.loads(Path(f"{stem}_summary.json").read_text())["volume_change_ml"]
        print_row("given" if given else "found", true, change, grown - healed, healed)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        leaks(Path(scratch))
        growth(Path(scratch))
