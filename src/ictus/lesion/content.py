"""Whether each scan is what it was given as. Its CSF, grey and white matter show what it is."""

from dataclasses import dataclass

import numpy as np

from ictus.anatomy.brain import Brain
from ictus.core.choices import Contrast
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.morphology import erode
from ictus.core.polynomial import spread_sample
from ictus.core.resample import sample

# CSF over white matter. In real scans it is at most 0.65 on a trace, and at least 1.25 on a b0.
_BRIGHT, _DARK = 1.2, 0.9
_LOWEST_B = 700  # s/mm^2: with less weighting, CSF need not be dark
# Within tissue, a b0 shares the trace's T2 and shading; an ADC does not, or goes against it.
_LIKE_B0, _LIKE_ADC, _UNLIKE_B0 = 0.35, -0.05, 0.2
_FEWEST = 20


@dataclass(frozen=True, eq=False)
class Probes:
    """Flat indices of voxels, away from the brain's edge, that the atlas is sure of."""

    fluid: Array
    white: Array
    tissue: Array

    @staticmethod
    def of(brain: Brain) -> "Probes":
        grid = brain.scan.grid
        core = erode(brain.mask, 8, grid.spacing)
        voxels, points = spread_sample(core if core.any() else brain.mask, grid, 40_000)
        placed = brain.to_atlas.move_coordinates(points)
        csf, _, white = (sample(prior, placed) for prior in brain.atlas.coarse.priors)
        return Probes(voxels[csf > 0.6], voxels[white > 0.7], voxels[csf < 0.2])

    def in_white(self, scan: Image) -> float | None:
        return _median(scan, self.white)

    def fluid_ratio(self, scan: Image) -> float:
        """1 where the scan shows too little to tell."""
        fluid, white = _median(scan, self.fluid), self.in_white(scan)
        return fluid / white if fluid and white else 1.0

    def likeness(self, scan: Image, trace: Image) -> float:
        """Their correlation, in tissue that is neither infarct nor partly fluid."""
        own, theirs = (image.data.ravel()[self.tissue] for image in (scan, trace))
        level = np.median(theirs) if theirs.size else 0
        solid = (own > 0) & (theirs > 0.8 * level) & (theirs < 1.5 * level)
        solid &= own < np.percentile(own[solid], 70) if solid.any() else False
        if solid.sum() < 10 * _FEWEST or not (np.ptp(own[solid]) and np.ptp(theirs[solid])):
            return 0.0
        return float(np.corrcoef(np.log(own[solid]), np.log(theirs[solid]))[0, 1])


def require_diffusion_kinds(
    scans: dict[Contrast, Image], probes: Probes, b_value: float | None
) -> None:
    """`scans` lie on the probes' grid."""
    dwi, adc, b0 = (scans.get(contrast) for contrast in (Contrast.DWI, Contrast.ADC, Contrast.B0))
    if dwi and (b_value or 1000) >= _LOWEST_B and probes.fluid_ratio(dwi) > _BRIGHT:
        dark = [
            c
            for c in (Contrast.ADC, Contrast.B0)
            if c in scans and probes.fluid_ratio(scans[c]) < _DARK
        ]
        advice = f"--dwi and --{dark[0]} are swapped" if dark else "Give it as --adc or --b0"
        raise InputError(dwi.name, "has bright CSF, as an ADC map or a b0 has, and no DWI", advice)
    if adc and probes.fluid_ratio(adc) < _DARK:
        raise InputError(
            adc.name,
            "has dark CSF, so it is an exponential ADC (eADC) or a trace, and no ADC map",
            "Give the scanner's ADC map, or the b0",
        )
    if b0 and not adc and probes.fluid_ratio(b0) < _DARK:
        advice = (
            "Check that --dwi and --b0 are not swapped or the same" if dwi else "Give it as --dwi"
        )
        raise InputError(b0.name, "has dark CSF, as a trace has, and no b0", advice)
    if dwi and adc and probes.likeness(adc, dwi) > _LIKE_B0:
        found = "brightens and darkens with the DWI, as a b0 or T2 does, and no ADC map"
        raise InputError(adc.name, found, "Give it as --b0")
    if dwi and b0 and not adc and probes.likeness(b0, dwi) < _LIKE_ADC:
        found = "darkens where the DWI brightens, as an ADC map does, and no b0"
        raise InputError(b0.name, found, "Give it as --adc")


def b0_doubts(b0: Image, dwi: Image, probes: Probes) -> list[str]:
    if (probes.likeness(b0, dwi) or 1) < _UNLIKE_B0:  # zero is unknown
        return [
            "The b0 hardly brightens and darkens with the DWI. If it is an ADC map, give it as --adc."
        ]
    return []


def adc_doubts(adc: Image, probes: Probes, typical: float, b_value: float | None) -> list[str]:
    """`typical` is the brain's median. `b_value` is None unless the ADC was computed with a known one.

    Then white matter's ADC is known within a fifth or so: 0.77 at b = 1000, and less above it.
    """
    usual, white = 0.77 * np.exp(-0.21 * ((b_value or 1000) / 1000 - 1)), probes.in_white(adc)
    if 0.45 < typical < 1.4 and not (b_value and white and not 0.75 < white / usual < 1.28):
        return []
    return [
        f"The brain's median ADC is {typical:.2f} um^2/ms, where about {1.07 * usual:.1f} is usual: "
        "check the b-value and the scaling of the scans before using ADC values."
    ]


def structural_doubts(contrast: Contrast, brain: Brain) -> list[str]:
    """Only a wrong FLAIR changes the lesion, so only that is refused."""
    (csf, grey, white), name = brain.levels, brain.scan.name
    bright, dark = csf > _BRIGHT * max(grey, white), csf < _DARK * min(grey, white)
    if contrast is Contrast.FLAIR and bright:
        raise InputError(name, "has bright CSF, as a T2 has, and no FLAIR", "Give it as --t2")
    if contrast is Contrast.FLAIR and grey < 0.8 * white:
        found = "has bright white matter, as a T1 or a T1 FLAIR has, and no T2 FLAIR"
        raise InputError(name, found, "Give it as --t1")
    if (contrast is Contrast.T1 and bright) or (contrast is Contrast.T2 and dark):
        shade = "bright" if bright else "dark"
        return [f"The {contrast.upper()} has {shade} CSF, so it is some other kind of scan."]
    return []


def _median(scan: Image, voxels: Array) -> float | None:
    values = scan.data.ravel()[voxels]
    return float(np.median(values[values > 0])) if np.count_nonzero(values > 0) >= _FEWEST else None
