"""`ictus infarct`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.labelling import LabelledHead, label_head
from ictus.commands.shared.visit import Labelling
from ictus.core.choices import Warping
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.resample import resample_labels, sample
from ictus.core.runtime import prefixed
from ictus.core.transform import Transform
from ictus.io.images import load_labels, load_mask, load_scan
from ictus.io.packaged import human_atlas, human_sulci
from ictus.report.infarct import describe_infarct, infarct_picture
from ictus.simulate.infarct import place_shape, with_cavity
from ictus.surfaces.matching import folded_template
from ictus.surfaces.scores import NINE_STRUCTURES, AlignmentScores, landed_regions, structure_dice

_COLUMNS = ("score", "region", "n", "healthy", "infarcted")


@command("infarct")
def score_with_infarct(
    job: Job,
    scans: Sequence[ImageFile],
    *,
    shape: ImageFile,
    labels: Sequence[ImageFile] = (),
    model: Warping = Warping.LDDMM,
) -> None:
    """Map healthy T1s to the atlas with and without a simulated old infarct, and score both.

    `shape` is a lesion mask in MNI space. `labels` are each scan's own, in FreeSurfer's numbers.
    Curve variation and alignment consistency need two scans or more.
    """
    if not scans or len(labels) not in (0, len(scans)):
        raise InputError(
            "infarct",
            f"was given {len(scans)} scans and {len(labels)} label maps",
            "Give labels for each scan or for none",
        )
    atlas, how = human_atlas(), Labelling(True, model)
    outline = job.note(load_mask(shape, atlas.template))
    if not outline.data.any() or atlas.mask.data[outline.data].mean() < 0.8:
        raise InputError(
            shape, "is empty, or lies off the template's brain", "Give a mask in MNI space"
        )
    images = [job.note(load_scan(path)) for path in scans]
    truths = [
        job.note(load_labels(path, image)).data for path, image in zip(labels, images, strict=False)
    ]
    for path, truth in zip(labels, truths, strict=True):
        if not np.isin((2, 41, 10, 49, 11, 50), truth).all():
            raise InputError(path, "is not in FreeSurfer's numbers", "Give aseg, or labels like it")
    if not labels:
        job.warnings.append(
            "With no --labels, Dice is against ictus's own labels of the healthy scan, "
            "which favours that mapping."
        )

    scores, brains, pictures = (AlignmentScores(), AlignmentScores()), [], []
    for number, scan in enumerate(images, 1):
        with prefixed(f"Scan {number}: "):
            healthy = label_head(job, job.head(), scan, np.zeros(scan.grid.shape, bool), how)
            lesion = place_shape(healthy.brain, outline)
            planted = with_cavity(healthy.brain, lesion, np.random.default_rng(number))
            hurt = label_head(job, job.head(), planted, lesion, how)
            job.doubt([f"Scan {number}: {doubt}" for doubt in (*healthy.doubts, *hurt.doubts)])
            maps = healthy.map.to_atlas, hurt.map.to_atlas
            truth = truths[number - 1] if labels else healthy.parcels.labels.data
            for own, to_atlas in zip(scores, maps, strict=True):
                _add_dice(own, truth, scan.with_data(lesion), to_atlas)
                if len(scans) > 1:
                    _add_folds(own, healthy, scan.with_data(lesion), to_atlas)
        job.image(f"infarcted_{number}", planted.data, scan)
        job.image(f"lesion_mask_{number}", lesion, scan)
        brains.append({"scan": number} | _shift(scan.with_data(lesion), healthy.brain.mask, *maps))
        pictures += [infarct_picture(healthy.brain, planted, lesion)] if number == 1 else []

    infarcted = {(row["score"], row["region"]): row["value"] for row in scores[1].rows()}
    rows = [
        row | {"healthy": row["value"], "infarcted": infarcted[key]}
        for row in scores[0].rows()
        if (key := (row["score"], row["region"])) in infarcted
    ]
    job.table("alignment", rows, _COLUMNS)
    job.table("scans", brains)
    means = {
        score: {c: np.mean([r[c] for r in rows if r["score"] == score]) for c in _COLUMNS[3:]}
        for score in dict.fromkeys(row["score"] for row in rows)
    }
    job.results = {f"mean_{score}": own for score, own in means.items()} | {
        "atlases": atlas.credits
    }
    job.section = describe_infarct(means, rows, brains, pictures)


def _add_dice(scores: AlignmentScores, truth: Array, lesion: Image, to_atlas: Transform) -> None:
    carried = resample_labels(
        human_atlas().parcellation.labels, lesion.grid, to_atlas.inverse()
    ).data
    truth, carried = truth[~lesion.data], carried[~lesion.data]
    spared = {name: own for name, own in NINE_STRUCTURES.items() if np.isin(truth, own).any()}
    for name, value in structure_dice(truth, carried, spared).items():
        scores.dice[name].append(value)


def _add_folds(
    scores: AlignmentScores, healthy: LabelledHead, lesion: Image, to_atlas: Transform
) -> None:
    """Both mappings carry the healthy scan's folds, less those that the infarct would meet."""
    folds, template = healthy.folded.folds, folded_template(human_atlas(), human_sulci()).folds
    for name, points in folds.curves.items():
        if sample(lesion, points.T).max() < 0.5:
            scores.curves[" ".join(name)].append(to_atlas.move_points(points))
    for side, own in folds.hemispheres.items():
        hurt, theirs = sample(lesion, own.mid.vertices.T) > 0.5, template.hemispheres[side].mid
        scores.sulci[side].append(
            landed_regions(own.mid, folds.regions[side], hurt, to_atlas, theirs)
        )
        scores.template[side] = template.regions[side]


def _shift(lesion: Image, brain: Array, healthy: Transform, hurt: Transform) -> dict[str, Any]:
    """How far the infarct moves the rest of the brain in the atlas."""
    points = lesion.grid.to_world(np.argwhere(brain & ~lesion.data)[::7])
    shifts = np.linalg.norm(healthy.move_points(points) - hurt.move_points(points), axis=1)
    return {
        "lesion_ml": lesion.volume_ml,
        "shift_mean_mm": shifts.mean(),
        "shift_p99_mm": np.percentile(shifts, 99),
    }
