"""The susceptibility field where there is no reversed scan (after Daducci 2010).

The T2 or T1 is aligned rigidly and repainted in the contrast of the trace, whose edge is the
brain's, with no rim of bright fluid. The trace is then warped onto it along one axis alone.
"""

from dataclasses import replace

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.core.image import Array, Image
from ictus.core.morphology import dilate
from ictus.core.resample import coverage, resample, resample_averaged
from ictus.core.runtime import announce
from ictus.core.transform import IDENTITY, Transform
from ictus.diffusion.susceptibility import Field
from ictus.register.alignment import HeadScan, align_scans
from ictus.register.detail import refine_by_detail
from ictus.register.diffeo import Schedule, register_diffeo

_SCHEDULE = Schedule(
    iterations=(40,), step_sigma=2.5, field_sigma=0.7, window_radius=2, damping=2.0
)


def field_from_anatomy(
    trace: Image, anatomy: Brain, axis: int, placed: Transform | None = None
) -> Field:
    """`placed` carries the anatomical scan to the trace, if that is known already."""
    announce("Estimating the susceptibility field from the anatomical scan")
    grid, tissue = trace.grid, anatomy.stripped
    schedule = replace(_SCHEDULE, only_axis=axis)
    points, along = grid.coordinates(), grid.affine[:3, axis] / grid.spacing[axis]
    if placed is None:
        placed = align_scans(HeadScan(anatomy.scan, anatomy.mask), HeadScan(trace)).moving_to_fixed
    corrected = trace
    for _ in range(2):
        brain = resample(tissue.with_data(anatomy.mask), grid, placed).data > 0.5
        placed = refine_by_detail(tissue, corrected, brain, placed)
        counted = dilate(brain, grid.spacing.min(), grid.spacing) & coverage(
            tissue.grid, grid, placed
        )
        target = _repainted(tissue, placed, corrected, brain)
        warp = register_diffeo([(trace, target)], IDENTITY, fixed_mask=counted, schedule=schedule)
        shift = np.tensordot(along, warp.inverse().move_coordinates(points) - points, 1)
        field = Field(Image(shift.astype(np.float32), grid.affine), axis)
        corrected = field.unwarp(trace)
    return field


def _repainted(stripped: Image, placed: Transform, trace: Image, brain: Array) -> Image:
    """Each intensity becomes the trace's median there."""
    values, wanted = resample_averaged(stripped, trace.grid, placed).data[brain], trace.data[brain]
    groups = np.array_split(np.argsort(values), 24)
    known, shown = ([float(np.median(v[group])) for group in groups] for v in (values, wanted))
    painted = stripped.with_data(np.interp(stripped.data, [0, *known], [0, *shown]))
    return resample_averaged(painted, trace.grid, placed)
