"""Find the brain in a scan of any contrast, with or without skull.

The template is placed by mutual information, repainted in the scan's own contrast, and bent
onto it by a stiff warp. The mask is the template's, so an infarct at the edge stays inside.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ictus.anatomy.animal import cut_out_brain, flattened, place_template
from ictus.anatomy.bias import Shading, estimate_shading
from ictus.anatomy.headers import axis_swaps, misnamed_axes, require_plausible_size
from ictus.core.atlas import Atlas
from ictus.core.choices import Metric, Model
from ictus.core.errors import InputError
from ictus.core.filters import smooth
from ictus.core.image import Array, Box, Image
from ictus.core.intensity import dice, foreground, tissue_level
from ictus.core.morphology import dilate, erode, fill_holes
from ictus.core.posture import is_rodent
from ictus.core.resample import coverage, resample, resample_averaged
from ictus.core.runtime import announce
from ictus.core.transform import Transform
from ictus.register.diffeo import Schedule, register_diffeo
from ictus.register.linear import LinearFit, LinearPair, centre_and_radius, pose, register_linear
from ictus.register.pair import warp_metric
from ictus.register.quality import Agreement, agreement
from ictus.register.shading import without_shading

_STIFF = Schedule(
    window_radius=2, iterations=(30, 15), step_sigma=2.5, field_sigma=0.8, longest=0.4
)
# Large voxels blur a thin skull away, and the template's edge would then settle on the scalp's.
_WARY = replace(_STIFF, iterations=(10, 18))
_REACH_UNITS = 8
_SHAPE_STIFFNESS = 0.1
_SCALP_OVER_BRAIN = 1.18
_NO_BRAIN = 0.06
_SMALLEST_SIZE = 0.48  # about 900 ml, with its fluid
_LEAST_CONTRAST = 1.12
_LEAST_BLOB_DICE = 0.75


@dataclass(frozen=True, eq=False)
class Brain:
    scan: Image
    mask: Array
    shading: Shading
    to_atlas: Transform
    atlas: Atlas
    match: Agreement
    share_seen: float

    @property
    def bias(self) -> Array:
        return self.shading.field.data

    @property
    def levels(self) -> Array:
        """The intensities of CSF, grey and white matter in `corrected`."""
        return self.shading.levels

    @property
    def featureless(self) -> bool:
        return bool(self.levels.max() < _LEAST_CONTRAST * self.levels.min())

    @property
    def warnings(self) -> list[str]:
        found = [f"The template may be misplaced: {problem}." for problem in self.match.problems]
        if self.share_seen < 0.9:
            found.append(f"The scan covers only {self.share_seen:.0%} of the brain.")
        size = 1 / abs(np.linalg.det(self.to_atlas.matrix))
        if self.atlas.paintable and size < _SMALLEST_SIZE:
            found.append(
                f"The brain is {size:.0%} of the template's size, too small for an adult's. "
                "For an animal give --atlas."
            )
        if self.atlas.paintable and self.featureless:
            found.append("CSF, grey and white matter look alike: check that this is an MRI.")
        if axes := misnamed_axes(self.to_atlas):
            found.append(f"The header names the wrong axes: {axes}. Check left and right.")
        return found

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

    def prior(self, index: int, box: Box | None = None) -> Array:
        """The atlas's CSF (0), grey (1) or white matter (2) on the scan's grid, or a box of it."""
        grid = self.scan.grid if box is None else self.scan.grid.cropped(box)
        return resample(self.atlas.coarse.priors[index], grid, self.to_atlas.inverse()).data


def find_brain(scan: Image, atlas: Atlas) -> Brain:
    announce("Finding the brain")
    require_plausible_size(scan, atlas)
    coarse, place = atlas.coarse, _by_outline if atlas.species.brain_fills_head else _by_blob
    to_atlas, match, found = place(scan, atlas)
    mask = resample(coarse.interior, scan.grid, to_atlas.inverse()).data > atlas.mask_edge
    mask = _respecting_stripping(scan, mask, atlas.unit_mm)
    if not found or np.count_nonzero(mask & (scan.data > 0)) < 100:
        raise InputError(
            scan.name,
            f"no brain like that of {atlas.name} was found in it",
            "Check that it is an MRI of the head, of that species; an animal needs --atlas",
        )
    shading = estimate_shading(scan, mask, to_atlas, atlas)
    seen = coverage(scan.grid, coarse.mask.grid, to_atlas)[coarse.mask.data].mean()
    brain = Brain(scan, mask, shading, to_atlas, atlas, match, float(seen))
    if atlas.paintable and _looks_like_an_animal(brain):
        raise InputError(
            scan.name,
            "is no adult human brain: it lacks a person's shape or ventricles",
            "For an animal give --atlas, which also mends voxels stored ten times too large",
        )
    return brain


def _looks_like_an_animal(brain: Brain) -> bool:
    """Enlarged to a person's size, a rodent's brain takes the template. Two of three signs betray it."""
    if not (brain.featureless or brain.match.problems):
        return False
    slender = brain.share_seen > 0.9 and is_rodent(brain.scan.with_data(foreground(brain.scan)))
    return slender or (brain.featureless and bool(brain.match.problems))


def repaint(atlas: Atlas, levels: Array) -> Image:
    """The template with its CSF, grey and white matter at these intensities, if it allows that."""
    if not atlas.paintable:
        return atlas.template
    parts = (np.float32(level) * p.data for level, p in zip(levels, atlas.priors, strict=True))
    return atlas.template.with_data(np.asarray(sum(parts)))


def _by_outline(scan: Image, atlas: Atlas) -> tuple[Transform, Agreement, bool]:
    """The way to the atlas, how well it fits, and whether this is a brain at all."""
    coarse = atlas.coarse
    small = resample_averaged(
        scan, scan.grid.with_spacing(np.maximum(scan.grid.spacing, 2 * atlas.unit_mm))
    )
    even = without_shading(small)
    fit = _place_template(even, coarse, None)
    to_atlas, match = _bend_template(small, coarse, fit.moving_to_fixed)
    if match.problems:
        # Where the brain shows little detail, the template may still lie on the scalp.
        centre, _ = centre_and_radius(coarse.template, coarse.mask.data)
        inwards = pose(_SCALP_OVER_BRAIN * np.eye(3), centre, centre) @ fit.moving_to_fixed.matrix
        inner, inner_match = _bend_template(small, coarse, Transform.from_matrix(inwards))
        if not inner_match.problems:
            return inner, inner_match, True
        announce("Trying other orientations")
        other = _place_template(even, coarse, axis_swaps(even, coarse))
        if other.similarity > 1.1 * fit.similarity:
            to_atlas, match = _bend_template(small, coarse, other.moving_to_fixed)
    return to_atlas, match, match.detail_match >= _NO_BRAIN


def _by_blob(scan: Image, atlas: Atlas) -> tuple[Transform, Agreement, bool]:
    """The agreement's `overlap` is the Dice of the template with the blob that was cut out."""
    coarse, blob = atlas.coarse, cut_out_brain(scan, atlas)
    linear, cut = place_template(blob, coarse), blob.data > 0
    inside = resample(coarse.mask, blob.grid, linear.inverse()).data > 0.5
    match = replace(agreement(coarse.template, blob, linear.inverse()), overlap=dice(inside, cut))
    # The blob may have lost what is dark and deep; the template's outline brings that back.
    small = resample_averaged(scan, blob.grid)
    flat = flattened(
        small, cut | erode(inside, 2 * atlas.unit_mm, blob.grid.spacing), atlas.unit_mm
    )
    from_atlas = register_diffeo(
        [
            (coarse.template, flat),
            (coarse.interior, smooth(flat.with_data(flat.data > 0), 2.3 * atlas.unit_mm)),
        ],
        linear.inverse(),
        metrics=[template_metric(atlas, flat, linear), Metric.CORRELATION],
        voxel_mm=2.5 * atlas.unit_mm,
        schedule=_STIFF,
    )
    return from_atlas.inverse(), match, match.overlap >= _LEAST_BLOB_DICE


def _place_template(scan: Image, atlas: Atlas, starts: list[Array] | None) -> LinearFit:
    """The outline finds the head, but fits the scalp as gladly as the brain: the inside decides."""
    outline = LinearPair(scan, atlas.template, stiffness=_SHAPE_STIFFNESS, rough=True).fit(
        Model.AFFINE, starts
    )
    centre, radius = centre_and_radius(atlas.template, atlas.mask.data)
    starts = [
        pose(scale * np.eye(3), centre + np.array([0, 0, lift * radius]), centre)
        @ outline.moving_to_fixed.matrix
        for scale, lift in ((1, 0), (1.12, 0), (1.12, 0.12), (1.25, 0), (1.25, 0.12), (1.25, -0.1))
    ]
    inside = LinearPair(
        scan, atlas.template, fixed_mask=atlas.mask.data, stiffness=_SHAPE_STIFFNESS, rough=True
    )
    return inside.fit(Model.AFFINE, starts)


def _bend_template(scan: Image, atlas: Atlas, linear: Transform) -> tuple[Transform, Agreement]:
    inside = resample(atlas.mask, scan.grid, linear.inverse()).data > 0.5
    if np.count_nonzero(inside & (scan.data > 0)) < 100:
        return linear, Agreement(0, 0, 0, 0)
    shading = estimate_shading(scan, inside, linear, atlas)
    # What is far brighter than any tissue is lesion or fat: clipped, it cannot outweigh anatomy.
    flat = scan.with_data(np.minimum(scan.data / shading.field.data, 1.3 * shading.levels.max()))
    painted = repaint(atlas, shading.levels)
    linear = register_linear(
        flat,
        painted,
        fixed_mask=atlas.mask.data,
        starts=[linear.matrix],
        stiffness=_SHAPE_STIFFNESS,
    ).moving_to_fixed
    near = dilate(atlas.mask.data, 3 * atlas.unit_mm, painted.grid.spacing)
    # Judged before the warp, which can make a wrong pose look better than it is.
    match = agreement(flat, painted, linear)
    within = dilate(inside, _REACH_UNITS * atlas.unit_mm, scan.grid.spacing)
    bent = register_diffeo(
        [(flat, painted)], linear, fixed_mask=near, moving_mask=within, schedule=_WARY
    )
    return bent, match


def template_metric(atlas: Atlas, scan: Image, to_atlas: Transform) -> Metric:
    if atlas.paintable:
        return Metric.CORRELATION
    return warp_metric(
        Metric.AUTO, atlas.coarse.template, scan, Transform.from_matrix(to_atlas.matrix).inverse()
    )


def _respecting_stripping(scan: Image, mask: Array, unit: float) -> Array:
    """In a scan that is already stripped, what was kept is the brain."""
    kept = scan.data > 0.01 * tissue_level(scan.data)
    if np.count_nonzero(kept & ~mask) > 0.12 * np.count_nonzero(mask):
        return mask
    spacing = scan.grid.spacing
    return fill_holes(kept & dilate(mask, 12 * unit, spacing)) | erode(mask, 12 * unit, spacing)
