"""Fill a lesion from the other hemisphere (Nachev 2008), so that it cannot mislead a warp."""

import numpy as np

from ictus.core.choices import Model
from ictus.core.filters import blur
from ictus.core.image import Array, Image
from ictus.core.intensity import foreground
from ictus.core.morphology import dilate
from ictus.core.resample import coverage, resample
from ictus.core.transform import Transform
from ictus.register.linear import centre_and_radius, pose, register_linear, tilts


def find_mirror(image: Image, lesion: Array) -> Transform:
    """The reflection, near the world's left-right axis, that best maps the head onto itself."""
    centre, _ = centre_and_radius(image, foreground(image) | lesion)
    flip = np.diag([-1.0, 1, 1])
    starts = [pose(tilt @ flip @ tilt.T, centre, centre) for tilt in tilts()]
    fit = register_linear(
        image, image, model=Model.RIGID, moving_mask=~lesion, fixed_mask=~lesion, starts=starts
    )
    return fit.moving_to_fixed


def fill_from_mirror(image: Image, lesion: Array, mirror: Transform) -> tuple[Image, Array]:
    """The filled image, and the part of the lesion whose mirror is damaged too, or unseen."""
    grid = image.grid
    widened = dilate(lesion, 1.01 * grid.spacing.min(), grid.spacing)
    damaged = resample(image.with_data(widened), grid, mirror).data > 0.1
    usable = coverage(grid, grid, mirror) & ~damaged
    share = np.maximum(blur(widened, 0.7), lesion) * usable
    filled = image.data + share * (resample(image, grid, mirror).data - image.data)
    return image.with_data(filled.astype(np.float32)), lesion & ~usable
