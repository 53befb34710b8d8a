"""Known leaks in a real head, and a known growth between two real scans of one person.

python benchmarks/leakage.py leaks shapes growth
"""

import csv
import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import DATA, labelled, print_row, run_ictus
from scipy.ndimage import distance_transform_edt
from scipy.spatial.transform import Rotation

from ictus.anatomy.brain import find_brain
from ictus.anatomy.mapping import label_anatomy, map_atlas
from ictus.core.choices import LeakageMethod, Model
from ictus.core.filters import blur
from ictus.core.image import bounding_box
from ictus.core.intensity import dice
from ictus.core.morphology import dilate, fill_holes
from ictus.core.resample import resample
from ictus.core.transform import IDENTITY, Transform
from ictus.io.images import load_image, load_labels, load_scan
from ictus.io.packaged import human_atlas
from ictus.io.writing import write_image
from ictus.leakage.enhancement import measure_enhancement
from ictus.leakage.mapping import find_leakage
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
    methods = ("robust", "published --vessel-filter", "published")
    for leak, method in (*((level, method) for method in methods), (0 * level, "robust")):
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
        cost = run_ictus("bbb", *files, "--method", *method.split(), "-o", folder / "bbb")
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


def shape_cases(labels, places, spacing):
    """Sinuses; and by name, a true leak's level and that of what only looks like one."""
    brain, cortex, white = labels > 0, labels >= 1000, np.isin(labels, (2, 41, 77))
    cerebellum = np.isin(labels, (7, 8, 46, 47))
    above, below = (distance_transform_edt(~part, spacing) for part in (cortex | white, cerebellum))
    rim = dilate(brain, 7, spacing) & ~dilate(brain, 1, spacing)
    x, y, z = places
    height = blur(below - distance_transform_edt(below < 1.5, spacing) + 1, 3 / spacing)
    transverse = rim & (np.maximum(above, below) < 8) & (np.minimum(above, below) > 2) & (y < -50)
    sigmoid = rim & (below < 8) & (np.abs(y + 46) < 5) & (np.abs(x) > 35)
    sinuses = transverse | sigmoid | rim & (np.abs(x) < 5) & (z > -20) & (y < 30)

    def within(centre, radius):
        return blob(places, centre, radius) > np.exp(-0.5)

    def sheet(shift_mm):
        return (
            0.5
            * (np.abs(height - 1 - shift_mm) < 1.6)
            * (above < 4 + max(-shift_mm, 0))
            * (y < -35)
        )

    def ghosts(signs):
        towards = [np.roll(sigmoid, int(mm / spacing[0]), 0) for mm in (-68, -24, 24, 68)]
        return 0.45 * sum(sign * own for sign, own in zip(signs, towards, strict=True))

    territory, none = within((-45, -15, 25), 28), np.zeros(labels.shape)
    gyri = cortex | white & dilate(cortex, 1.5, spacing)
    return sinuses, {
        "thick gyri": (0.55 * (gyri & territory), none),
        "faint ribbon of 2 mm": (0.35 * (cortex & dilate(white, 2, spacing) & territory), none),
        "gyri on the tentorium": (0.55 * (gyri & within((-24, -70, -4), 18)), none),
        "cerebellar leak, radius 7 mm": (0.4 * (cerebellum & within((25, -58, -38), 7)), none),
        "cerebellar leak, radius 3 mm": (0.4 * (cerebellum & within((25, -58, -38), 3)), none),
        **{f"tentorium, {mm} mm off": (none, sheet(mm)) for mm in (0, -5, 5)},
        "bright ghosts": (none, ghosts((0, 1, 1, 0)) * brain + sheet(0)),
        "ghosts that add up to blood": (none, ghosts((1, 1, 1, 1)) * brain + sheet(0)),
        "bright and dark ghosts": (none, ghosts((-1, 1, 1, -1)) * brain + sheet(0)),
    }


def shapes(_):
    """In the head stripped to 4 mm outside its brain, with no lesion mask to help."""
    random, head = np.random.default_rng(0), load_scan(DATA / "head/T1.mgz")
    labels, spacing = load_labels(DATA / "head/aparc+aseg.mgz").data, head.grid.spacing
    kept = fill_holes(dilate(labels > 0, 4, spacing))
    box = bounding_box(kept, 6)
    head, labels, kept = head.with_data(head.data * kept).cropped(box), labels[box], kept[box]
    clean = find_brain(head, human_atlas())
    before = with_enhancement(clean, 0, IDENTITY, 1, 0.03, random)
    brain, no_lesion = replace(clean, scan=head.with_data(before.data * kept)), np.zeros_like(kept)
    anatomy = label_anatomy(brain, map_atlas(brain, no_lesion, fine=False), no_lesion)
    sinuses, cases = shape_cases(labels, head.grid.coordinates(clean.to_atlas.matrix), spacing)
    print_row("case", "true ml", "found ml", "Dice", "ml called ghosts")
    for name, (leak, lookalike) in cases.items():
        added = BLOOD * blur(np.where(sinuses, 1, leak + lookalike), 0.4)
        after = head.with_data(
            with_enhancement(clean, added, IDENTITY, 1.1, 0.03, random).data * kept
        )
        found = find_leakage(
            anatomy, measure_enhancement(brain, after, IDENTITY, LeakageMethod.ROBUST),
            method=LeakageMethod.ROBUST, neighbourhood=None, eye=[], sinus=[], lesion=no_lesion, filtered=True,
        )  # fmt: skip
        true, ours, ghostly = (
            head.with_data(m).volume_ml for m in (leak, found.mask, found.ghostly)
        )
        print_row(name, true, ours, dice(found.mask, leak > 0) if true else "", ghostly)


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
    routes = ("from volumes", "from transitions", "from cavities")
    print_row("masks", "true growth ml", *routes, "ml that seem to heal")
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
        summaries = sorted(folder.glob("out/sub-01/ses-*/*/*desc-lesion_summary.json"))
        before, after = (json.loads(path.read_text())["old_cavity_ml"] for path in summaries)
        masks_are = "given" if given else "found"
        print_row(masks_are, true, change, grown - healed, after - before, healed)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("leaks", "shapes", "growth"):
        with tempfile.TemporaryDirectory() as scratch:
            globals()[part](Path(scratch))
