"""What the detector of old infarcts sees of one T1, T2, b0 or FLAIR.

Every contrast is put on one scale, from white matter (0) to CSF (1), so that one network serves all.
Training and detection both come through here.
"""

import numpy as np

from ictus.anatomy.bias import estimate_shading
from ictus.anatomy.weighting import fluid_level, weighting_of
from ictus.core.atlas import Atlas
from ictus.core.choices import Contrast
from ictus.core.filters import blur, blur_within
from ictus.core.image import Array, Grid, Image
from ictus.core.resample import coverage, resample, resample_averaged
from ictus.core.transform import Transform
from ictus.lesion.features import detector_grid

OLD_CHANNELS = (
    "fluid",
    "fluid_on_t2",
    "fluid_on_flair",
    "bright_on_flair",
    "mirror_fluid",
    "mirror_bright",
    "near_excess",
    "far_excess",
    "brain",
    "own_mask",
    "depth",
    "csf",
    "white",
    "x",
    "y",
    "z",
)


def fluid_share(features: Array) -> Array:
    """Each voxel's place on the scale from white matter to CSF."""
    return (features[OLD_CHANNELS.index("fluid")] + 1) / 3


def old_features(scan: Image, mask: Array, to_atlas: Array, atlas: Atlas) -> tuple[Array, Grid]:
    """Channels shaped (len(OLD_CHANNELS), *grid.shape). `mask` lies on the scan's grid."""
    grid = detector_grid(scan.grid, mask).padded(3)
    linear = Transform.from_matrix(to_atlas)
    mirror = Transform.from_matrix(np.linalg.inv(to_atlas) @ atlas.reflection @ to_atlas)

    def mirrored(volume: Array) -> Array:
        return resample(Image(volume, grid.affine), grid, mirror).data

    own = resample_averaged(scan.with_data(mask), grid).data > 0.5
    # The brain mask shrinks back from a cavity at the surface; the other side's does not.
    inside = own | ((mirrored(own) > 0.5) & coverage(scan.grid, grid))
    shaded = resample_averaged(scan, grid)
    shading = estimate_shading(shaded, own, linear, atlas)
    signal = shaded.data / (shading.field.data * np.float32(shading.levels[2]))
    weighting, depth = weighting_of(shading.levels), blur(own, 4.0)
    deep = own & (depth >= np.median(depth[own]))
    fluid = (signal - 1) / np.float32(fluid_level(signal[deep], weighting) - 1)
    on_t2, on_flair = (np.float32(weighting is kind) for kind in (Contrast.T2, Contrast.FLAIR))
    bright = on_flair * np.clip(-fluid, 0, 1.5)
    fluid = np.clip(fluid, -0.7, 1.3)

    # Where the other side was not scanned, it says nothing.
    paired = coverage(scan.grid, grid, mirror)
    other_fluid, other_bright = (
        np.where(paired, mirrored(blur_within(volume, inside, 0.8)), usual)
        for volume, usual in ((fluid, 0.3), (bright, 0))
    )
    excess = (np.maximum(fluid, 0) + bright - np.maximum(other_fluid, 0) - other_bright) * paired
    csf, _, white = (resample(p, grid, linear.inverse()).data for p in atlas.coarse.priors)
    x, y, z = grid.coordinates(to_atlas) / 60
    channels = (
        3 * fluid - 1, 2 * on_t2 * fluid, 2 * on_flair * fluid, 3 * bright,
        2 * other_fluid - 0.7, 2 * other_bright,
        4 * blur_within(excess, inside, 1.7), 8 * blur_within(excess, inside, 5.0),
        np.float32(1), own, 3 * (1 - depth), 2 * csf, 1.5 * white,
        2 * np.abs(x) - 1, y + 0.3, 1.5 * z - 0.2,
    )  # fmt: skip
    return np.stack([channel * inside for channel in channels], dtype=np.float32), grid
