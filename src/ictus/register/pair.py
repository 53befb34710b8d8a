"""Register one scan to another, from the first guess to the verdict."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ictus.core.choices import DEFAULT_LESION_HANDLING, LesionHandling, Metric, Model
from ictus.core.filters import blur_within
from ictus.core.image import Array, Image
from ictus.core.intensity import foreground
from ictus.core.morphology import dilate, erode, fill_holes
from ictus.core.posture import is_rodent
from ictus.core.resample import resample_averaged, resample_labels
from ictus.core.runtime import announce
from ictus.core.transform import Transform
from ictus.register.alignment import HeadScan, align_scans
from ictus.register.diffeo import FOLDED, GENTLE, register_diffeo
from ictus.register.filling import fill_from_mirror, find_mirror
from ictus.register.linear import centre_and_radius, register_linear
from ictus.register.quality import Agreement, agreement

_FAINT = 0.075  # of the local mean


@dataclass(frozen=True)
class Registration:
    moving_to_fixed: Transform
    metric: Metric
    agreement: Agreement
    doubts: Sequence[str] = ()  # beyond those of `agreement`


def register_pair(
    channels: Sequence[tuple[Image, Image]],
    *,
    model: Model,
    metric: Metric = Metric.AUTO,
    moving_mask: Array | None = None,
    fixed_mask: Array | None = None,
    lesion: Array | None = None,
    handling: LesionHandling = DEFAULT_LESION_HANDLING,
) -> Registration:
    """`channels` are (moving, fixed) pairs; the first leads the linear stage.

    The lesion and the masks lie on the grids of the first pair.
    """
    moving, fixed = channels[0]
    lesion = lesion if lesion is not None and lesion.any() else None
    intact = outside_lesion(fixed, lesion, fixed_mask)
    announce("Aligning")
    if model is Model.RIGID and metric is Metric.AUTO:
        fit = align_scans(HeadScan(moving, counted=moving_mask), HeadScan(fixed, counted=intact))
        doubts = [problem for problem in fit.problems if problem not in fit.agreement.problems]
        return Registration(fit.moving_to_fixed, Metric.MUTUAL_INFORMATION, fit.agreement, doubts)
    transform = register_linear(
        moving,
        fixed,
        model=Model.AFFINE if model is Model.DIFFEO else model,
        metric=metric,
        moving_mask=moving_mask,
        fixed_mask=intact,
    ).moving_to_fixed
    if model is not Model.DIFFEO:
        used = Metric.MUTUAL_INFORMATION if metric is Metric.AUTO else metric
        return Registration(transform, used, agreement(moving, fixed, transform, intact))

    metrics = [warp_metric(metric, *pair, transform) for pair in channels]
    counted = intact
    if lesion is not None and handling is LesionHandling.MIRROR:
        mirror, filled = find_mirror(fixed, lesion), []
        for source, target in channels:
            own_lesion = resample_labels(fixed.with_data(lesion), target.grid).data
            filled.append((source, fill_from_mirror(target, own_lesion, mirror)[0]))
        channels = filled
        counted = outside_lesion(fixed, fill_from_mirror(fixed, lesion, mirror)[1], fixed_mask)
    announce("Warping")
    transform = register_diffeo(
        channels,
        transform,
        metrics=metrics,
        fixed_mask=counted,
        moving_mask=moving_mask,
        schedule=GENTLE if _is_smooth_brain(fixed) else FOLDED,
    )
    return Registration(transform, metrics[0], agreement(moving, fixed, transform, intact))


def _is_smooth_brain(image: Image) -> bool:
    """Slender, and faint inside, as a rodent's is: a supple warp would follow its noise."""
    inside = foreground(image)
    if not is_rodent(image.with_data(inside)):
        return False
    radius = centre_and_radius(image, inside)[1]
    small = resample_averaged(image, image.grid.with_spacing(radius / 25))
    core = erode(fill_holes(foreground(small)), radius / 10, small.grid.spacing)
    local = blur_within(small.data, core, 3)[core]
    return bool(core.any() and np.median(np.abs(small.data[core] / local - 1)) < _FAINT)


def outside_lesion(image: Image, lesion: Array | None, mask: Array | None = None) -> Array | None:
    """The mask less the lesion and its partial-volume rim; None if all voxels count."""
    if lesion is None or not lesion.any():
        return mask
    spacing = image.grid.spacing
    intact = ~dilate(lesion, 1.01 * spacing.min(), spacing)
    return intact if mask is None else intact & mask


def warp_metric(asked: Metric, moving: Image, fixed: Image, linear: Transform) -> Metric:
    """Unless one is asked for: local correlation if the contrasts are alike, else information."""
    if asked is not Metric.AUTO:
        return asked
    alike = agreement(moving, fixed, linear).correlation > 0.2
    return Metric.CORRELATION if alike else Metric.MUTUAL_INFORMATION
