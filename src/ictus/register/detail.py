"""Rigid alignment across contrasts by the brain's inner detail alone.

Fluid round the brain is bright in one scan and dark in another, which moves the apparent edge,
and coil shading differs too. Sulci and ventricles only change sign.
"""

import numpy as np

from ictus.core.choices import Metric, Model
from ictus.core.filters import blur_within, robust_spread
from ictus.core.image import Array, Image
from ictus.core.morphology import erode
from ictus.core.resample import resample
from ictus.core.transform import Transform
from ictus.register.linear import centre_and_radius, register_linear


def refine_by_detail(
    moving: Image, fixed: Image, fixed_brain: Array, start: Transform
) -> Transform:
    _, radius = centre_and_radius(fixed, fixed_brain)
    moving_brain = resample(fixed.with_data(fixed_brain), moving.grid, start.inverse()).data > 0.5
    core = erode(fixed_brain, radius / 12, fixed.grid.spacing)
    if min(np.count_nonzero(core), np.count_nonzero(moving_brain)) < 500:
        return start
    details = (_detail(moving, moving_brain, radius), _detail(fixed, fixed_brain, radius))
    fit = register_linear(
        *details,
        model=Model.RIGID,
        metric=Metric.CORRELATION_RATIO,
        fixed_mask=core,
        starts=[start.matrix],
    )
    return fit.moving_to_fixed


def _detail(image: Image, brain: Array, radius: float) -> Image:
    logs = np.log(np.maximum(image.data, 0.05 * np.median(image.data[brain]) + 1e-30))
    detail = logs - blur_within(logs, brain, radius / 12 / image.grid.spacing)
    scaled = np.tanh(detail / np.float32(3 * robust_spread(detail[brain]) + 1e-6))
    return image.with_data(1 + np.float32(0.7) * scaled * brain)
