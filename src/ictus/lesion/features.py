"""What the detector sees: the scans, their mirror images, and the place in the atlas.

Training and detection both come through here. The grid keeps the scan's own axes, so that a
2 mm scan is not interpolated at all.
"""

import numpy as np

from ictus.anatomy.bias import estimate_shading
from ictus.core.atlas import Atlas
from ictus.core.filters import blur, blur_within
from ictus.core.image import Array, Grid, Image, bounding_box
from ictus.core.resample import coverage, resample, resample_averaged
from ictus.core.transform import Transform

VOXEL_MM = 2.0
# New channels go at the end: older weights read only as many as they were trained with.
CHANNELS = (
    "dwi",
    "adc",
    "has_adc",
    "mirror_dwi",
    "mirror_adc",
    "brain",
    "csf",
    "white",
    "x",
    "y",
    "z",
    "contrast",
    "depth",
    "neighbours",
)
ADC_CHANNELS = [CHANNELS.index(name) for name in ("adc", "has_adc", "mirror_adc")]


def detector_grid(grid: Grid, mask: Array) -> Grid:
    own = grid.cropped(bounding_box(mask))
    return own.with_spacing(np.where(np.abs(own.spacing - VOXEL_MM) < 0.3, own.spacing, VOXEL_MM))


def detector_features(
    dwi: Image, adc: Image | None, mask: Array, to_atlas: Array, atlas: Atlas
) -> tuple[Array, Grid]:
    """Channels shaped (len(CHANNELS), *grid.shape). `adc` and `mask` lie on the DWI's grid."""
    grid = detector_grid(dwi.grid, mask).padded(2)
    linear = Transform.from_matrix(to_atlas)
    mirror = Transform.from_matrix(np.linalg.inv(to_atlas) @ atlas.reflection @ to_atlas)
    inside = resample_averaged(dwi.with_data(mask), grid).data > 0.5
    csf, _, white = (resample(p, grid, linear.inverse()).data for p in atlas.coarse.priors)

    shaded = resample_averaged(dwi, grid)
    signal = shaded.data / estimate_shading(shaded, inside, linear, atlas).field.data
    mirror_seen = resample(Image(inside, grid.affine), grid, mirror).data
    tissue = inside & (csf < 0.3)
    tissue = tissue if tissue.any() else inside

    def with_mirror(volume: Array, neutral: float) -> tuple[Array, Array]:
        other = resample(
            Image(blur_within(volume, inside, 0.8) * inside, grid.affine), grid, mirror
        )
        # Where the other side was not scanned, it says nothing.
        unseen = ~coverage(dwi.grid, grid, mirror)
        return volume, np.where(unseen, neutral, other.data - (1 - mirror_seen))

    relative = np.minimum(signal / _normal_level(signal, tissue), 4) - 1
    dwi_pair = with_mirror(relative, 0)
    adc_pair: tuple[Array, ...] = (np.zeros(grid.shape, np.float32),) * 2
    if adc is not None:
        values = resample_averaged(adc, grid).data
        ratio = values / _normal_level(values, tissue & (np.abs(relative) < 0.25))
        adc_pair = with_mirror(1.5 * np.log(np.clip(ratio, 0.25, 4)), 0)
    x, y, z = grid.coordinates(to_atlas) / 60
    channels = (
        2 * dwi_pair[0], adc_pair[0], np.float32(adc is not None), 2 * dwi_pair[1], adc_pair[1],
        np.float32(1), csf, white, np.abs(x) - 0.5, y + 0.3, z - 0.15,
        *_surroundings(relative + 1, dwi_pair[1] + 1, inside),
    )  # fmt: skip
    return np.stack([channel * inside for channel in channels], dtype=np.float32), grid


def _surroundings(signal: Array, mirrored: Array, inside: Array) -> tuple[Array, Array, Array]:
    """What lies beyond the network's sight: normal tissue nearby, the surface, and other foci."""
    normal = inside & (signal > 0.7) & (signal < 1.35)
    # Within a large infarct there is no normal tissue nearby, and the whole brain's level stands.
    nearby = (blur(signal * normal, 3.0) + 0.03) / (blur(normal, 3.0) + 0.03)
    contrast = signal / nearby
    bright = np.clip(np.minimum(contrast - 1.45, signal - mirrored - 0.4), 0, 0.5) * inside
    return (
        np.clip(4 * (contrast - 1.25), -1.5, 2) + 1,
        4 * (1 - blur(inside, 4.0)),
        0.4 * np.log1p(3000 * blur(bright, 8.0)),
    )


def _normal_level(volume: Array, tissue: Array) -> float:
    """The median, taken again without the tails, so that a large infarct does not shift it."""
    values = volume[tissue & (volume > 0)]
    if values.size == 0:
        return 1.0
    level = np.median(values)
    return (
        float(np.median(values[np.abs(values / level - 1) <= 0.4]))
        if values.size > 99
        else float(level)
    )
