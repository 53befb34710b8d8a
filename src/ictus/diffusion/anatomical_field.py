"""The susceptibility field where there is no reversed scan (after Daducci 2010).

The T2 or T1 is aligned rigidly and reduced to a tissue fraction, which looks like a trace image
whatever its contrast. The trace is then warped onto it along the phase-encoding axis alone.
"""

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.core.choices import Model
from ictus.core.image import Image
from ictus.core.morphology import dilate
from ictus.core.resample import coverage, resample, resample_averaged
from ictus.core.runtime import announce
from ictus.core.transform import IDENTITY
from ictus.diffusion.susceptibility import Field
from ictus.register.detail import refine_by_detail
from ictus.register.diffeo import Schedule, register_diffeo
from ictus.register.linear import register_linear


def field_from_anatomy(trace: Image, anatomy: Brain, axis: int) -> Field:
    announce("Estimating the susceptibility field from the anatomical scan")
    csf, grey, _ = anatomy.levels
    fraction = np.clip((anatomy.corrected.data - csf) / (grey - csf), 0, 1) * anatomy.mask
    grid, tissue = trace.grid, anatomy.scan.with_data(fraction.astype(np.float32))
    schedule = Schedule(
        iterations=(30, 30), step_sigma=2.0, field_sigma=0.6, window_radius=2, only_axis=axis
    )
    points, along = grid.coordinates(), grid.affine[:3, axis] / grid.spacing[axis]
    placed, corrected = register_linear(tissue, trace, model=Model.RIGID).moving_to_fixed, trace
    for _ in range(2):
        brain = resample(tissue.with_data(anatomy.mask), grid, placed).data > 0.5
        placed = refine_by_detail(tissue, corrected, brain, placed)
        counted = dilate(brain, grid.spacing.min(), grid.spacing) & coverage(
            tissue.grid, grid, placed
        )
        target = resample_averaged(tissue, grid, placed)
        warp = register_diffeo([(trace, target)], IDENTITY, fixed_mask=counted, schedule=schedule)
        shift = np.tensordot(along, warp.inverse().move_coordinates(points) - points, 1)
        field = Field(Image(shift.astype(np.float32), grid.affine), axis)
        corrected = field.unwarp(trace)
    return field
