"""What each image of a BIDS session is: what its name says, unless its sidecar shows otherwise."""

import re

from ictus.core.choices import SeriesKind as Kind
from ictus.core.series import B0_LIMIT
from ictus.io.bids import BidsImage
from ictus.io.gradients import phase_encoding
from ictus.io.recognise import NotUsed, kind_by_name, names_adc, recognise, require_analysable
from ictus.io.text import sidecar_value

_STRUCTURAL = {"t1w": Kind.T1, "t2w": Kind.T2, "flair": Kind.FLAIR}
_FITTED = r"e(xp\w*)?adc|\bexp\b|\b(col)?fa(map)?\b|colfa|tensor"


def kind_of(image: BidsImage) -> Kind | None:
    """Of a structural or diffusion scan; None for all others. Raises `NotUsed` where it is in doubt."""
    if image.kind == "unit1":
        return Kind.UNIFORM_T1
    if image.kind in _STRUCTURAL:
        kind = _checked(image, _STRUCTURAL[image.kind])
        return Kind.CONTRAST_T1 if kind is Kind.T1 and image.has_contrast_agent else kind
    if image.kind not in ("dwi", "adc", "trace", "b0"):
        return None
    if re.search(_FITTED, image.labels):
        raise NotUsed("a fitted map")
    if image.entities.get("dir") == "reversed":
        return Kind.REVERSED_B0
    weighted = 0 if image.b_values is None else int((image.b_values > B0_LIMIT).sum())
    if "adc" in image.labels:
        return Kind.ADC
    if not image.imported and weighted < 3:  # a series' own name may say anything
        require_analysable(image.described)
        if (
            names_adc(f"{image.described.words} {image.described.types}")
            and "trace" not in image.labels
        ):
            return Kind.ADC
    if "trace" in image.labels:
        return Kind.TRACE
    if image.mentions("b0") or (image.b_values is not None and not weighted):
        return Kind.B0
    return Kind.DIFFUSION


def phase_relation(first: BidsImage, second: BidsImage) -> int | None:
    """1 if they are distorted alike, -1 if oppositely, 0 if along different axes; None if unknown."""
    ours, theirs = _phase(first), _phase(second)
    if ours and theirs:
        return ours[1] * theirs[1] if ours[0] == theirs[0] else 0
    labels = [_phase_label(image) for image in (first, second)]
    if "reversed" in labels:  # of unknown polarity
        return 1 if labels[0] == labels[1] else -1
    if not all(labels):
        return None
    return 1 if labels[0] == labels[1] else -1 if labels[0] == labels[1][::-1] else 0


def _checked(image: BidsImage, named: Kind) -> Kind:
    """Another kind stands only if the scanner's own name and its timing both say so."""
    if image.imported:
        return named
    try:
        found = recognise(image.described)
    except NotUsed as error:
        if str(error):
            raise
        return named
    found = Kind.T1 if found in (Kind.CONTRAST_T1, Kind.UNIFORM_T1) else found
    if found is named or found is kind_by_name(image.described):
        return found
    raise NotUsed(f"a {found.upper()} by its sidecar, and a {named.upper()} by its name")


def _phase(image: BidsImage) -> tuple[object, int] | None:
    """Its axis in the world, and its sign."""
    stated = sidecar_value(image.sidecar, "PhaseEncodingDirection")
    if not stated:
        return None
    if image.grid is None:
        return str(stated).strip("-"), -1 if "-" in str(stated) else 1
    phase = phase_encoding(stated, image.grid, image.path)
    return phase.axis, phase.sign


def _phase_label(image: BidsImage) -> str:
    in_acquisition = re.search("(AP|PA|LR|RL)$", image.entities.get("acq", ""))
    return (image.entities.get("dir") or (in_acquisition[0] if in_acquisition else "")).lower()
