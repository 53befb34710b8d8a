"""`ictus register`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ictus.commands.shared.arguments import ImageFile, TableFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.labelling import label_head
from ictus.commands.shared.visit import Labelling
from ictus.core.choices import DEFAULT_LESION_HANDLING, LesionHandling, MatchTerm, Metric, Model
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.intensity import foreground
from ictus.core.resample import resample, resample_labels, sample
from ictus.core.runtime import announce, in_threads
from ictus.core.transform import Transform
from ictus.io.images import load_labels, load_mask, load_scan
from ictus.io.tables import read_table
from ictus.register.linear import register_linear
from ictus.register.pair import Registration, register_pair
from ictus.register.quality import agreement, jacobian
from ictus.report.registration import describe_registration
from ictus.surfaces.matching import Matching

_FLOW_METRICS = (Metric.AUTO, Metric.CORRELATION, Metric.SQUARED_DIFFERENCE)


@command("register")
def register_images(
    job: Job,
    moving: ImageFile,
    fixed: ImageFile,
    *,
    model: Model = Model.DIFFEO,
    metric: Metric = Metric.AUTO,
    lesion: ImageFile | None = None,
    labels: ImageFile | None = None,
    moving_mask: ImageFile | None = None,
    fixed_mask: ImageFile | None = None,
    moving_channels: Sequence[ImageFile] = (),
    fixed_channels: Sequence[ImageFile] = (),
    lesion_handling: LesionHandling = DEFAULT_LESION_HANDLING,
    without: Sequence[MatchTerm] = (),
    landmarks: TableFile | None = None,
    moving_surfaces: Path | None = None,
    fixed_surfaces: Path | None = None,
    moving_ends: TableFile | None = None,
    fixed_ends: TableFile | None = None,
) -> None:
    """Register `moving` to `fixed`. The `lesion` is the fixed image's, the `labels` the moving one's.

    Masks hold the voxels that count. Further channels, in pairs, also drive the warp; each must
    already be aligned with its side's first image. The model lddmm is for human brains; it can go
    `without` any term, and takes `landmarks`, a table of moving_x to fixed_z in world mm. It also
    takes each brain's FreeSurfer `surfaces` and curve `ends`, as `extract_surfaces` does.
    """
    if len(moving_channels) != len(fixed_channels) or (
        moving_channels and model is not Model.DIFFEO
    ):
        raise InputError(
            "channels",
            "must come in pairs, and need a warp",
            "Give one --fixed-channel per --moving-channel, with --model diffeo",
        )
    own = ((moving_surfaces, moving_ends), (fixed_surfaces, fixed_ends))
    if model is not Model.LDDMM and (without or landmarks or any(map(any, own))):
        raise InputError(
            "--without, --landmarks, surfaces and ends", "belong to LDDMM", "Give --model lddmm"
        )
    if model is Model.LDDMM and (
        metric not in _FLOW_METRICS or lesion_handling is LesionHandling.MIRROR
    ):
        raise InputError(
            "--model lddmm",
            "masks the lesion, and compares by correlation or squared differences",
            "Leave out --metric and --lesion-handling",
        )
    announce("Reading the scans")
    paths = [(moving, fixed), *zip(moving_channels, fixed_channels, strict=True)]
    channels = [(job.note(load_scan(m)), job.note(load_scan(f))) for m, f in paths]
    source, target = channels[0]
    damage, source_mask, target_mask = (
        None if path is None else job.note(load_mask(path, scan)).data
        for path, scan in ((lesion, target), (moving_mask, source), (fixed_mask, target))
    )
    for path, mask in ((moving_mask, source_mask), (fixed_mask, target_mask)):
        if mask is not None and not mask.any():
            raise InputError(path, "is empty", "Give a mask of the voxels that should count")
    label_map = None if labels is None else job.note(load_labels(labels, source, keep_grid=True))

    if model is Model.LDDMM:
        pairs = None if landmarks is None else _read_landmarks(landmarks, source, target)
        fit = _by_flow(
            job,
            source,
            target,
            damage,
            metric,
            [Labelling(fine=True, surfaces=surfaces, ends=ends) for surfaces, ends in own],
            masks=(source_mask, target_mask),
            without=without,
            landmarks=pairs,
        )
    else:
        fit = register_pair(
            channels, model=model, metric=metric, moving_mask=source_mask, fixed_mask=target_mask,
            lesion=damage, handling=lesion_handling,
        )  # fmt: skip
    announce("Resampling")
    transform = fit.moving_to_fixed
    warped, volumes = (
        resample(source, target.grid, transform),
        jacobian(transform, target.grid).data,
    )
    folded = int(np.count_nonzero(volumes <= 0))
    stretch = np.linalg.svd(transform.matrix[:3, :3], compute_uv=False)
    problems = fit.agreement.problems + [f"{folded} voxels are folded"] * bool(folded)
    problems += ["the affine is implausibly stretched"] * bool(stretch[0] > 1.7 * stretch[2])
    job.doubt([f"The registration failed: {problem}." for problem in problems])
    job.doubt([f"If these are scans of one head, they may be misaligned: {d}." for d in fit.doubts])
    job.results = {
        "failed": bool(problems),
        "metric": fit.metric,
        **asdict(fit.agreement),
        "folded_voxels": folded,
        "jacobian_min": volumes.min(),
        "jacobian_max": volumes.max(),
        "inverse_error_voxels": _inverse_error(transform, target),
        "moving_to_fixed_affine_mm": transform.matrix,
    }
    job.image("warped", warped.data, target)
    job.image("jacobian", volumes, target)
    if label_map is not None:
        job.image("labels", resample_labels(label_map, target.grid, transform).data, target)
    job.transform(transform, "moving", "fixed")
    job.section = describe_registration(target, warped, damage, job.results, model, lesion_handling)


def _by_flow(
    job: Job,
    moving: Image,
    fixed: Image,
    lesion: Array | None,
    metric: Metric,
    hows: list[Labelling],
    masks: tuple[Array | None, Array | None],
    **options: Any,
) -> Registration:
    pairs = [(job.head(), scan) for scan in (moving, fixed)]
    announce("Finding both brains")
    list(in_threads(lambda pair: pair[0].brain(pair[1]), pairs))
    heads = [
        label_head(job, *pair, damage, how)
        for pair, damage, how in zip(pairs, (None, lesion), hows, strict=True)
    ]
    announce("Labelling both brains, and finding their folds")
    source, target = in_threads(lambda head: head.folded, heads)
    job.doubt([doubt for head in heads for doubt in head.doubts])
    images, intact = (source.image, target.image), ~target.lesion.data
    linear = register_linear(*images, moving_mask=~source.lesion.data, fixed_mask=intact)
    matching, squares = Matching.of(source, target, masks), metric is Metric.SQUARED_DIFFERENCE
    del pairs, heads, source, target  # the flow needs their memory
    transform = matching.fit(linear.moving_to_fixed, squared_difference=squares, **options)
    match = agreement(*images, transform, intact)
    return Registration(transform, metric if squares else Metric.CORRELATION, match)


def _read_landmarks(path: Path, moving: Image, fixed: Image) -> tuple[Array, Array]:
    names = [f"{side}_{axis}" for side in ("moving", "fixed") for axis in "xyz"]
    table = read_table(path, {name: (f"{name} mm",) for name in names})
    points = np.column_stack([table.numbers(name, unit="mm") for name in names])
    for scan, own in ((moving, points[:, :3]), (fixed, points[:, 3:])):
        if (outside := sample(scan, own.T) <= 0).any():
            found = f"line {table.lines[outside.argmax()]} lies off the head in {scan.name}"
            raise InputError(path, found, "Give world mm (RAS)")
    return points[:, :3], points[:, 3:]


def _inverse_error(transform: Transform, fixed: Image) -> float:
    """The mean distance, in voxels, at which points of the object return from a round trip."""
    points = fixed.grid.to_world(np.argwhere(foreground(fixed))[::17])
    returned = transform.move_points(transform.inverse().move_points(points))
    return float(np.linalg.norm(returned - points, axis=1).mean() / fixed.grid.spacing.min())
