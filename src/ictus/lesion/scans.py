"""Bring one visit's scans onto the grid of the first, and find the brain in them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.anatomy.head import Head
from ictus.anatomy.headers import misnamed_axes
from ictus.core.atlas import Atlas
from ictus.core.choices import Contrast
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.morphology import erode
from ictus.core.resample import coverage, resample_averaged
from ictus.core.transform import IDENTITY, Transform
from ictus.io.head_record import HeadRecord
from ictus.lesion.content import (
    Probes,
    adc_doubts,
    b0_doubts,
    require_diffusion_kinds,
    structural_doubts,
)
from ictus.register.alignment import Alignment, HeadScan

DIFFUSION = (Contrast.DWI, Contrast.ADC, Contrast.B0)
_TISSUE_ADC = 0.85  # um^2/ms, the median over a brain
_USUAL_B_VALUE = 1000.0


@dataclass(eq=False)
class Visit:
    """`aligned` holds every scan on the reference grid; its ADC is in um^2/ms.

    `dwi` is the measured trace, or one computed from the ADC.
    """

    head: Head
    brain: Brain
    originals: Mapping[Contrast, Image]
    aligned: dict[Contrast, Image] = field(default_factory=dict)
    to_reference: dict[Contrast, Transform] = field(default_factory=dict)
    alignments: dict[Contrast, Alignment] = field(default_factory=dict)
    dwi: Image | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def reference(self) -> Contrast:
        return next(iter(self.originals))

    def covered_by(self, contrast: Contrast) -> Array:
        """The brain voxels that this scan reaches."""
        own, grid = self.originals[contrast].grid, self.brain.scan.grid
        return self.brain.mask & coverage(own, grid, self.to_reference[contrast])


def prepare_visit(
    scans: Mapping[Contrast, Image],
    b_value: float | None,
    atlas: Atlas,
    record: HeadRecord | None = None,
    trusted: Collection[Contrast] = (),
) -> Visit:
    """The `trusted` scans stay where their headers put them."""
    reference = next(iter(scans.values()))
    head = Head(atlas, record)
    visit = Visit(head, head.brain(reference), scans)
    if axes := misnamed_axes(visit.brain.to_atlas):
        raise InputError(
            reference.name,
            f"the header names the wrong axes ({axes}), so the lesion's side is unknown",
            "Convert it again from the scanner's files",
        )
    visit.warnings += visit.brain.warnings
    for contrast, scan in scans.items():
        transform = IDENTITY
        same_acquisition = contrast in DIFFUSION and scan.grid.matches(reference.grid)
        if scan is not reference and not same_acquisition and contrast not in trusted:
            transform = _align(visit, contrast)
        visit.to_reference[contrast] = transform
        visit.aligned[contrast] = resample_averaged(scan, reference.grid, transform)
        if contrast not in DIFFUSION and (own := head.sound_brain(scan)) is not None:
            visit.warnings += structural_doubts(contrast, own)
    _complete_diffusion(visit, b_value)
    return visit


def _align(visit: Visit, contrast: Contrast) -> Transform:
    brain, scan = visit.brain, visit.originals[contrast]
    target = visit.aligned.get(Contrast.B0, brain.scan)
    found = visit.head.align(visit.head.with_brain(scan), HeadScan(target, brain.mask))
    visit.alignments[contrast], fit = found, found.moving_to_fixed
    visit.warnings += [f"The {contrast.upper()} may be misaligned: {p}." for p in found.problems]
    # A map of the same acquisition, merely stored on another grid, is best left where it lies.
    corners = target.grid.to_world(np.argwhere(brain.mask)[::97])
    shift = np.linalg.norm(fit.move_points(corners) - corners, axis=1).max()
    return IDENTITY if contrast in DIFFUSION and shift < 3 else fit


def _complete_diffusion(visit: Visit, b_value: float | None) -> None:
    if not visit.aligned.keys() & set(DIFFUSION):
        return
    scans, mask, probes = visit.aligned, visit.brain.mask, Probes.of(visit.brain)
    require_diffusion_kinds(scans, probes, b_value)
    known_b = None if Contrast.ADC in scans else b_value
    core = erode(mask, 8, visit.brain.scan.grid.spacing)
    core = core if core.any() else mask
    dwi, adc, b0 = (scans.get(contrast) for contrast in DIFFUSION)
    b = (b_value or _USUAL_B_VALUE) / 1000
    if adc is not None:
        adc = _in_um2_per_ms(adc, core)
    elif dwi is not None and b0 is not None:
        adc = _from_b0(dwi, b0, b, core)
        visit.warnings += b0_doubts(b0, dwi, probes)
        if b_value is None:
            visit.warnings.append("No b-value was given; ADC values assume 1000 s/mm^2.")
    if adc is not None:
        scans[Contrast.ADC] = adc
        visit.warnings += adc_doubts(adc, probes, _median(adc, core), known_b)
    if dwi is None and adc is not None:
        weight = (adc.data > 0.15) if b0 is None else b0.data
        dwi = adc.with_data((weight * np.exp(-adc.data)).astype(np.float32))
        if b0 is None:
            visit.warnings.append("With ADC alone, infarcts older than about a week are missed.")
    visit.dwi = dwi


def _median(image: Image, core: Array) -> float:
    values = image.data[core & (image.data > 0)]
    if values.size == 0:
        raise InputError(image.name, "is empty inside the brain", "Give the map of this patient")
    return float(np.median(values))


def _in_um2_per_ms(adc: Image, core: Array) -> Image:
    """The usual units differ by powers of ten, and a brain's ADC by far less."""
    power = round(np.log10(_TISSUE_ADC / _median(adc, core)))
    return adc.with_data(np.minimum(adc.data * np.float32(10.0**power), 5))


def _from_b0(dwi: Image, b0: Image, b: float, core: Array) -> Image:
    measured = (dwi.data > 0) & (b0.data > 0)
    ratio = np.divide(b0.data, dwi.data, out=np.ones_like(dwi.data), where=measured)
    if np.median(ratio[core]) < 1.1:
        raise InputError(
            b0.name,
            f"is no brighter than {dwi.name}",
            "Check that --dwi and --b0 are not swapped or the same, and share one scale",
        )
    return Image(np.clip(np.log(ratio) / np.float32(b), 0, 5), dwi.affine, "ADC")
