"""Take a coil's shading out of a scan of any contrast, with no model of its tissues."""

import numpy as np

from ictus.core.filters import blur
from ictus.core.image import Array, Image
from ictus.core.intensity import faint_foreground, foreground
from ictus.core.resample import resample, resample_averaged
from ictus.register.linear import centre_and_radius

_WIDTH = 0.3  # of the object's radius: 18 mm in a human brain, which leaves ventricles and gyri


def without_shading(scan: Image, within: Array | None = None) -> Image:
    """The scan over its local mean, taken inside a mask or else over the object."""
    rough = foreground(scan) if within is None else within
    if not rough.any():
        return scan
    radius = centre_and_radius(scan, rough)[1]
    grid = scan.grid.with_spacing(np.maximum(scan.grid.spacing, radius / 15))
    values, sigma = resample_averaged(scan, grid).data, _WIDTH * radius / grid.spacing
    if within is None:
        inside = faint_foreground(values)
    else:
        inside = (resample_averaged(scan.with_data(within), grid).data > 0.5) & (values > 0)
    if not inside.any():
        return scan
    shading, counted = np.full_like(values, values[inside].mean()), inside
    # A mean lags behind a steep slope, so what is left is taken out again.
    for _ in range(3):
        weight = counted + np.float32(1e-3)  # far from the object, the gain returns to its mean
        shading *= blur(np.where(counted, values / shading, 1) * weight, sigma) / blur(
            weight, sigma
        )
        counted = inside & (values > 0.35 * shading)
    field = Image(np.pad(shading, 1, "edge"), grid.padded(1).affine)
    return scan.with_data(scan.data / resample(field, scan.grid).data)
