"""Find the brain in a scan of any contrast, with or without skull.

The template is placed by mutual information, repainted in the scan's own contrast, and bent
onto it by a stiff warp. The mask is the template's, so an infarct at the edge stays inside.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ictus.anatomy.bias import estimate_shading
from ictus.core.atlas import Atlas
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.intensity import foreground, tissue_level
from ictus.core.morphology import closing, dilate, erode, fill_holes, largest_component
from ictus.core.resample import coverage, resample, resample_averaged
from ictus.core.runtime import announce
from ictus.core.transform import Transform
from ictus.register.diffeo import Schedule, register_diffeo
from ictus.register.linear import LinearFit, centre_and_radius, pose, register_linear

STIFF = Schedule(window_radius=2, iterations=(30, 15), step_sigma=2.5, field_sigma=0.8, longest=0.4)
_SHAPE_STIFFNESS = 0.1


@dataclass(frozen=True, eq=False)
class Brain:
    """`levels` are the intensities of CSF, grey and white matter in `corrected`."""

    scan: Image
    mask: Array
    bias: Array
    levels: Array
    to_atlas: Transform
    atlas: Atlas
    match: float
    warnings: tuple[str, ...]

    @cached_property
    def corrected(self) -> Image:
        return self.scan.with_data(self.scan.data / self.bias)

    @property
    def stripped(self) -> Image:
        return self.scan.with_data(self.corrected.data * self.mask)

    @property
    def mirror(self) -> Transform:
        """The reflection in this brain's own midline."""
        matrix = self.to_atlas.matrix
        return Transform.from_matrix(np.linalg.inv(matrix) @ self.atlas.reflection @ matrix)

    def prior(self, index: int) -> Array:
        """The atlas's CSF (0), grey (1) or white matter (2) on the scan's grid."""
        return resample(
            self.atlas.coarse.priors[index], self.scan.grid, self.to_atlas.inverse()
        ).data


def find_brain(scan: Image, atlas: Atlas) -> Brain:
    announce("Finding the brain")
    coarse, unit = atlas.coarse, atlas.unit_mm
    small = resample_averaged(scan, scan.grid.with_spacing(np.maximum(scan.grid.spacing, 2 * unit)))
    fit = _place_template(small, coarse)
    linear = fit.moving_to_fixed
    inside = resample(coarse.mask, small.grid, linear.inverse()).data > 0.5
    shading = estimate_shading(small, inside, linear, atlas)
    # Twice the brightest tissue is lesion or fat: clipped, it cannot outweigh the anatomy.
    flat = small.with_data(np.minimum(small.data / shading.field.data, 1.3 * shading.levels.max()))
    painted = repaint(coarse, shading.levels)
    near = dilate(coarse.mask.data, 3 * unit, painted.grid.spacing)
    to_atlas = register_diffeo([(flat, painted)], linear, fixed_mask=near, schedule=STIFF)

    # The template is cut close to the cortex; the CSF round it belongs in the mask too.
    mask = resample(coarse.interior, scan.grid, to_atlas.inverse()).data > 0.28
    mask = _respecting_stripping(scan, mask, unit)
    shading = estimate_shading(scan, mask, to_atlas, atlas)
    seen = coverage(small.grid, painted.grid, to_atlas) & coarse.mask.data
    match = np.corrcoef(resample(flat, painted.grid, to_atlas).data[seen], painted.data[seen])[0, 1]
    return Brain(scan, mask, shading.field.data, shading.levels, to_atlas, atlas, float(match), ())


def _place_template(scan: Image, atlas: Atlas) -> LinearFit:
    """The outline finds the head, but fits the scalp as gladly as the brain: the inside decides."""
    outline = register_linear(scan, atlas.template, stiffness=_SHAPE_STIFFNESS).moving_to_fixed
    centre, radius = centre_and_radius(atlas.template, atlas.mask.data)
    starts = [
        pose(scale * np.eye(3), centre + np.array([0, 0, lift * radius]), centre) @ outline.matrix
        for scale, lift in ((1, 0), (1.12, 0), (1.12, 0.12), (1.25, 0), (1.25, 0.12), (1.25, -0.1))
    ]
    return register_linear(
        scan, atlas.template, fixed_mask=atlas.mask.data, starts=starts, stiffness=_SHAPE_STIFFNESS
    )


def repaint(atlas: Atlas, levels: Array) -> Image:
    """The template with its CSF, grey and white matter at these intensities."""
    parts = (np.float32(level) * p.data for level, p in zip(levels, atlas.priors, strict=True))
    return atlas.template.with_data(np.asarray(sum(parts)))


def _respecting_stripping(scan: Image, mask: Array, unit: float) -> Array:
    """In a scan that is already stripped, what was kept is the brain."""
    kept = scan.data > 0.01 * tissue_level(scan.data)
    if np.count_nonzero(kept & ~mask) > 0.12 * np.count_nonzero(mask):
        return mask
    spacing = scan.grid.spacing
    return fill_holes(kept & dilate(mask, 12 * unit, spacing)) | erode(mask, 12 * unit, spacing)
