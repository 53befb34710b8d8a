"""What contrast a brain was scanned in, and where its fluid lies on that scale."""

import numpy as np

from ictus.core.choices import Contrast
from ictus.core.image import Array


def weighting_of(levels: Array) -> Contrast:
    """What a scan looks like, from its CSF, grey and white matter; a b0 looks like a T2."""
    csf, grey, white = levels
    if csf > grey:
        return Contrast.T2
    return Contrast.T1 if white > 1.06 * grey else Contrast.FLAIR


def fluid_level(deep_values: Array, weighting: Contrast) -> float:
    """Pure CSF, from the values well inside a brain whose white matter is 1."""
    if weighting is Contrast.T2:
        return max(float(np.percentile(deep_values, 99.3)), 1.5)
    return min(float(np.percentile(deep_values, 0.7)), 0.6)
