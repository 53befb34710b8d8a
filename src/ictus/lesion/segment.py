"""Outline a visit's lesion, automatically, guided, or from the user's mask, and divide it."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ictus.core.choices import Contrast
from ictus.core.image import Array
from ictus.core.morphology import components, components_touching, dilate, without_specks
from ictus.core.resample import resample
from ictus.core.runtime import announce
from ictus.lesion.acute import detect_acute
from ictus.lesion.chronic import OldInfarcts, Witness, detect_old
from ictus.lesion.detection import Detection
from ictus.lesion.flair import Brightness, brightness, flair_positive
from ictus.lesion.guided import Guide, guided_masks, guided_tissue
from ictus.lesion.scans import Visit

_REACH_MM = 6  # of a fresh infarct's oedema


class Compartment(IntEnum):
    """The last three stand where a scan is missing: unknown is not the same as negative."""

    FLAIR_POS_DWI_POS = 1
    FLAIR_POS_DWI_NEG = 2
    FLAIR_NEG_DWI_POS = 3
    DWI_POS_NO_FLAIR = 4
    FLAIR_POS_NO_DWI = 5
    UNCLASSIFIED = 6


COMPARTMENT_NAMES = {
    Compartment.FLAIR_POS_DWI_POS: "FLAIR+DWI+",
    Compartment.FLAIR_POS_DWI_NEG: "FLAIR+DWI-",
    Compartment.FLAIR_NEG_DWI_POS: "FLAIR-DWI+",
    Compartment.DWI_POS_NO_FLAIR: "DWI+ (no FLAIR)",
    Compartment.FLAIR_POS_NO_DWI: "FLAIR+ (no DWI)",
    Compartment.UNCLASSIFIED: "unclassified",
}


@dataclass(eq=False)
class Lesion:
    """`method` is detector, flair, cavity, guided or user. `old` is None if it was not sought.

    With no DWI to tell ages apart, the old infarcts are part of `mask`.
    """

    method: str
    mask: Array
    probability: Array
    compartments: Array
    old: Array | None
    tissue: Array  # where the guided method may look
    doubts: list[str] = field(default_factory=list)
    detection: Detection | None = None
    old_found: OldInfarcts | None = None

    @property
    def old_is_apart(self) -> bool:
        return self.old is not None and self.method not in ("cavity", "flair")

    @property
    def old_parts(self) -> Array | None:
        """Of the old infarcts: 1 is cavity, and 2 is scar."""
        if self.old is None or self.old_found is None:
            return None
        return self.old * np.where(self.old_found.hollow, np.uint8(1), np.uint8(2))


def segment(visit: Visit, *, guide: Guide | None = None, own_mask: Array | None = None) -> Lesion:
    brain = visit.brain
    ventricles = (
        resample(brain.atlas.ventricles, brain.scan.grid, brain.to_atlas.inverse()).data > 0.5
    )
    old, tissue = _old_infarcts(visit), guided_tissue(visit, ventricles)
    announce("Outlining the lesion")
    doubts: list[str] = []
    found = None
    probability = np.zeros(brain.mask.shape, np.float32)
    if own_mask is not None:
        method, mask = "user", own_mask
        positive = {c: mask & _brightness(visit, c).raised for c in _bright_scans(visit)}
    elif guide is not None:
        method, positive = "guided", guided_masks(visit, guide, tissue)
        mask = np.any(list(positive.values()), axis=0)
        for contrast in set(_bright_scans(visit)) - set(positive):
            positive[contrast] = mask & _brightness(visit, contrast).raised
    elif _bright_scans(visit):
        method, positive = "flair", {}
        if visit.dwi is not None:
            method, found = "detector", _acute(visit, doubts)
            positive[Contrast.DWI], probability = found.mask, found.probability.copy()
        else:
            doubts.append("With no DWI, the lesion's age is unknown and small ones are missed.")
        if Contrast.FLAIR in visit.aligned:
            flair = _brightness(visit, Contrast.FLAIR)
            positive[Contrast.FLAIR] = flair_positive(
                flair, brain, ventricles, positive.get(Contrast.DWI)
            )
        mask = np.any(list(positive.values()), axis=0)
        if found is not None:
            doubts += _seen_on_flair_alone(mask, found.mask, visit)
        probability[mask & ~positive.get(Contrast.DWI, np.zeros_like(mask))] = 0.5
        if found is None and old is not None:
            found = old.detection
            positive[Contrast.FLAIR] = mask | (found.mask & flair.raised)
            mask, probability = mask | found.mask, np.maximum(probability, found.probability)
    else:
        assert old is not None
        method, positive, found = "cavity", {}, old.detection
        mask, probability = found.mask, found.probability

    if method in ("user", "guided"):
        probability = mask.astype(np.float32)
    compartments = _compartments(visit, mask, positive)
    old_mask = None if old is None else old.detection.mask
    lesion = Lesion(method, mask, probability, compartments, old_mask, tissue, doubts, found, old)
    if old is not None and lesion.old_is_apart:
        lesion.old = _apart_from(old, mask, visit)
    return lesion


def _bright_scans(visit: Visit) -> list[Contrast]:
    has = {Contrast.DWI: visit.dwi is not None, Contrast.FLAIR: Contrast.FLAIR in visit.aligned}
    return [contrast for contrast, present in has.items() if present]


def _brightness(visit: Visit, contrast: Contrast) -> Brightness:
    if contrast is Contrast.DWI and visit.dwi is not None:
        return brightness(visit.dwi, visit.brain.mask, visit.brain)
    return brightness(visit.aligned[contrast], visit.covered_by(contrast), visit.brain)


def _acute(visit: Visit, doubts: list[str]) -> Detection:
    assert visit.dwi is not None
    brain, adc = visit.brain, visit.aligned.get(Contrast.ADC)
    if adc is None:
        doubts.append("With no ADC or b0, T2 shine-through cannot be told from infarct.")
    return detect_acute(visit.dwi, adc, brain.mask, brain.to_atlas.matrix, brain.atlas)


def _seen_on_flair_alone(lesion: Array, on_dwi: Array, visit: Visit) -> list[str]:
    volume = visit.brain.scan.with_data(lesion & ~components_touching(lesion, on_dwi)).volume_ml
    if volume <= 0.2 * visit.brain.scan.with_data(lesion).volume_ml:
        return []
    return [
        f"{volume:.1f} ml shows on FLAIR alone: an infarct whose DWI has faded, or an old scar."
    ]


def _old_infarcts(visit: Visit) -> OldInfarcts | None:
    """A b0 is distorted and coarse, and serves only where it is all there is to go by."""
    usable = [Contrast.T1, Contrast.FLAIR, Contrast.T2]
    usable += [Contrast.B0] * (visit.reference is Contrast.B0)
    witnesses = []
    for contrast in (c for c in usable if c in visit.originals):
        scan = visit.originals[contrast]
        brain = visit.brain if contrast is visit.reference else visit.head.sound_brain(scan)
        if brain is not None:
            witnesses.append(Witness.of(brain, visit.to_reference[contrast]))
    if not witnesses:
        return None
    announce("Looking for old infarcts")
    return detect_old(witnesses, visit.brain.scan.grid, visit.brain.atlas)


def _apart_from(old: OldInfarcts, lesion: Array, visit: Visit) -> Array:
    """A fresh infarct and its oedema look like scar: beside them, only what has a cavity is old."""
    grid, found = visit.brain.scan.grid, old.detection.mask
    far = found & ~dilate(lesion, _REACH_MM, grid.spacing)
    cavities = without_specks(far & old.hollow, 0.5 / grid.voxel_ml)
    kept, (labels, sizes) = found & ~lesion, components(found)
    for number in np.unique(labels[found & ~far]):
        own = labels == number
        fresh = components_touching(lesion, dilate(own, _REACH_MM, grid.spacing))
        # A far smaller focus cannot account for it.
        if np.count_nonzero(fresh) > sizes[number] / 2:
            kept[own] = components_touching(own & ~lesion, cavities)[own]
    return kept


def _compartments(visit: Visit, mask: Array, positive: dict[Contrast, Array]) -> Array:
    nothing = np.zeros_like(mask)
    dwi, flair = (positive.get(contrast, nothing) for contrast in (Contrast.DWI, Contrast.FLAIR))
    flair_known = visit.covered_by(Contrast.FLAIR) if Contrast.FLAIR in positive else nothing
    labels = mask * np.uint8(Compartment.UNCLASSIFIED)
    labels[dwi] = Compartment.DWI_POS_NO_FLAIR
    labels[dwi & flair_known] = Compartment.FLAIR_NEG_DWI_POS
    labels[flair] = (
        Compartment.FLAIR_POS_DWI_NEG if Contrast.DWI in positive else Compartment.FLAIR_POS_NO_DWI
    )
    labels[flair & dwi] = Compartment.FLAIR_POS_DWI_POS
    return labels
