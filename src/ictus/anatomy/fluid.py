"""A quick look at whether a scan's CSF is bright or dark, before its brain is found."""

import numpy as np

from ictus.core.filters import blur_within
from ictus.core.image import Image
from ictus.core.intensity import foreground
from ictus.core.resample import resample_averaged
from ictus.register.linear import centre_and_radius


def fluid_skew(scan: Image) -> float | None:
    """The skew of fine detail in the middle of the head, which sulci and ventricles make; None if blank.

    In real scans it is under 0.15 where CSF is dark, even with a large infarct, and over 0.2 where bright.
    """
    if not (inside := foreground(scan)).any():
        return None
    centre, radius = centre_and_radius(scan, inside)
    small = resample_averaged(
        scan, scan.grid.with_spacing(np.maximum(scan.grid.spacing, radius / 30))
    )
    offsets = small.grid.coordinates() - centre.reshape(3, 1, 1, 1)
    middle = (np.linalg.norm(offsets, axis=0) < 0.7 * radius) & (small.data > 0)
    if not middle.any():
        return None
    detail = small.data - blur_within(small.data, middle, radius / 10 / small.grid.spacing)
    low, median, high = np.percentile(detail[middle], [4, 50, 96])
    return float((high + low - 2 * median) / (high - low)) if high > low else None
