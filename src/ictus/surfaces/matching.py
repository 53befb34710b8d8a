"""Two labelled brains, brought together by LDDMM."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ictus.anatomy.bias import Shading
from ictus.anatomy.brain import Brain
from ictus.anatomy.mapping import Anatomy, AtlasMap, label_anatomy
from ictus.core.atlas import Atlas, Tissue
from ictus.core.choices import MatchTerm
from ictus.core.image import Array, Image
from ictus.core.mesh import Mesh
from ictus.core.morphology import dilate
from ictus.core.resample import sample
from ictus.core.runtime import announce, return_memory
from ictus.core.transform import IDENTITY, Transform
from ictus.register.diffeo import Schedule, register_diffeo
from ictus.register.lddmm import ROUGH_SCALES, SCALES, Scale, Shapes, register_lddmm
from ictus.register.quality import Agreement, agreement
from ictus.surfaces.cortex import find_surfaces
from ictus.surfaces.curves import CurveName, Folds, trace_folds

_DETAIL = Schedule(iterations=(18,), window_radius=2, field_sigma=0.4, momentum=0.7)


@dataclass(frozen=True, eq=False)
class FoldedBrain:
    anatomy: Anatomy
    folds: Folds

    @staticmethod
    def of(
        anatomy: Anatomy,
        sulci: Image,
        surfaces: dict[str, tuple[Mesh, Mesh]] | None = None,
        ends: Mapping[CurveName, Array] | None = None,
    ) -> "FoldedBrain":
        """`surfaces` are the user's white and pial ones, and `ends` those of the user's curves."""
        hemispheres = find_surfaces(anatomy, surfaces)
        return FoldedBrain(anatomy, trace_folds(hemispheres, anatomy.map.to_atlas, sulci, ends))

    @property
    def image(self) -> Image:
        brain = self.anatomy.brain
        return brain.scan.with_data(brain.scan.data / self.anatomy.bias * brain.mask)

    @property
    def grey(self) -> Image:
        return self.image.with_data(
            self.anatomy.fractions[1] + np.float32(0.3) * self.anatomy.brain.mask
        )

    @property
    def lesion(self) -> Image:
        """With its partial-volume rim."""
        scan = self.anatomy.brain.scan
        return scan.with_data(dilate(self.anatomy.tissues == Tissue.LESION, 1.5, scan.grid.spacing))


@cache
def folded_template(atlas: Atlas, sulci: Image) -> FoldedBrain:
    """The template's own surfaces and curves, found as a patient's are."""
    template, exact = atlas.template, Agreement(1, 1, 1, 1)
    levels = np.array([np.median(template.data[prior.data > 0.9]) for prior in atlas.priors])
    even = Shading(template.with_data(np.ones_like(template.data)), levels, template.grid)
    brain = Brain(template, atlas.mask.data, even, IDENTITY, atlas, exact, 1)
    anatomy = label_anatomy(brain, AtlasMap(IDENTITY, exact), np.zeros_like(brain.mask))
    return FoldedBrain.of(anatomy, sulci)


@dataclass(frozen=True, eq=False)
class Matching:
    """All that LDDMM needs of two brains, which is a third of what they hold."""

    moving: Shapes
    fixed: Shapes
    grey: tuple[Image, Image]
    guess: Transform

    @staticmethod
    def of(
        moving: FoldedBrain,
        fixed: FoldedBrain,
        masks: tuple[Array | None, Array | None] = (None, None),
    ) -> "Matching":
        """`masks` hold the voxels that count."""
        guess = moving.anatomy.map.to_atlas.then(fixed.anatomy.map.to_atlas.inverse())
        rises = [np.diff(side.anatomy.brain.levels[1:]) for side in (moving, fixed)]
        painted = not rises[0] * rises[1] > 0
        ignored = [
            side.lesion if mask is None else side.lesion.with_data(side.lesion.data | ~mask)
            for side, mask in zip((moving, fixed), masks, strict=True)
        ]
        return Matching(
            _shapes(moving, ignored[0], ignored[1], guess, painted=painted),
            _shapes(fixed, ignored[1], ignored[0], guess.inverse(), painted=painted),
            (moving.grey, fixed.grey),
            guess,
        )

    def fit(
        self, linear: Transform, *, without: Collection[MatchTerm] = (), **options: Any
    ) -> Transform:
        """The moving-to-fixed transform. `options` are the flow's."""
        moving, fixed = self.moving, self.fixed
        flow_alone = {MatchTerm.IMAGE, MatchTerm.DETAIL} & set(without)
        scales: Sequence[Scale] = SCALES if flow_alone else ROUGH_SCALES
        # The narrowest scale would fit nothing but the interpolation of a coarse scan.
        if fixed.image.grid.spacing.min() >= scales[-1].spacing:
            scales = scales[:-1]
        return_memory()
        flow = register_lddmm(
            moving, fixed, linear, guess=self.guess, without=without, scales=scales, **options
        )
        if flow_alone:
            return flow
        # The flow's nodes lie 2 mm apart, and the cortex is hardly thicker.
        announce("Fitting the finest detail")
        return_memory()
        return register_diffeo(
            [(moving.image, fixed.image), self.grey],
            flow,
            moving_mask=moving.counted,
            fixed_mask=fixed.counted,
            schedule=_DETAIL,
        )


def remap_atlas(patient: FoldedBrain, sulci: Image) -> AtlasMap:
    """The template carried onto the patient again, now with surfaces and curves."""
    template = folded_template(patient.anatomy.brain.atlas, sulci)
    linear = Transform.from_matrix(patient.anatomy.map.to_atlas.matrix).inverse()
    from_atlas = Matching.of(template, patient).fit(linear)
    return AtlasMap(
        from_atlas.inverse(),
        agreement(template.image, patient.image, from_atlas, ~patient.lesion.data),
    )


def _shapes(
    own: FoldedBrain, ignored: Image, others: Image, to_other: Transform, *, painted: bool
) -> Shapes:
    """Without whatever lies in this brain's lesion, or where the other's falls."""

    def hurt(points: Array) -> Array:
        return (
            np.maximum(sample(ignored, points.T), sample(others, to_other.move_points(points).T))
            > 0.5
        )

    def sound(mesh: Mesh, damaged: Array) -> Mesh:
        return Mesh(mesh.vertices, mesh.faces[~damaged[mesh.faces].any(axis=1)])

    cortex: dict[str, Mesh] = {}
    ventricles = {}
    for side, hemisphere in own.folds.hemispheres.items():
        patch = hurt(hemisphere.white.vertices) | hurt(hemisphere.pial.vertices)
        cortex |= {
            f"{side} white": sound(hemisphere.white, patch),
            f"{side} pial": sound(hemisphere.pial, patch),
        }
        if hemisphere.ventricle is not None:
            ventricles[side] = sound(hemisphere.ventricle, hurt(hemisphere.ventricle.vertices))
    curves = {name: curve for name, curve in own.folds.curves.items() if not hurt(curve).any()}
    _, grey, white = own.anatomy.fractions
    image = own.image.with_data(np.float32(0.55) * grey + white) if painted else own.image
    return Shapes(image, own.anatomy.brain.mask, ~ignored.data, cortex, ventricles, curves)
