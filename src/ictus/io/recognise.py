"""What a scan is, from its gradients, its timing, dcm2niix's guess and, last, its name.

`ictus import` and `ictus run` both ask here. What is in doubt is left out and named, never guessed.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ictus.core.choices import SeriesKind as Kind
from ictus.core.image import Array
from ictus.core.series import B0_LIMIT
from ictus.io.text import sidecar_value

# What ictus does not analyse: its words in a name, in the image's type, and in dcm2niix's guess.
_OTHER_SCANS = {
    "a localiser": (
        r"locali[sz]\w*|loc|scouts?|survey|tripilot|pilot|3 ?pl\w*|smart ?brain|calib\w*|asset cal|ref ?scan",
        r"locali[sz]er",
        r"locali[sz]er",
    ),
    "a field map": (
        r"field ?map\w*|gre field|b[01] ?\+? ?map\w*|fmap|fm2d\w*",
        r"field ?map\w*|b0 ?map",
        r"magnitude\d?|phase\d|phasediff|fieldmap|tb1\w+",
    ),
    "an angiogram": (
        r"tof\w*|\dd ?tof|mr[av]|angio\w*|pca|tricks|time of flight|cow|willis|carotids?|mip",
        r"mip|projection image|angio",
        r"angio",
    ),
    "a T2* or susceptibility scan": (
        r"swi\w*|swan|qsm|t2 ?star\w*|t2 (gre|ffe|fl\dd\w*)|hemo\w*|haemo\w*|medic|merge",
        r"swi|min ?ip|mnip",
        r"t2starw|swi|megre",
    ),
    "a phase or imaginary image": (
        r"pha|(?<!in )phase|imaginary",
        r"p|phase( map)?|imaginary",
        r"(?!)",
    ),
    "a functional or perfusion scan": (
        r"bold|fmri|p?c?asl|pasl|dsc",
        r"asl|fmri",
        r"bold|asl|m0scan",
    ),
    "one inversion of an MP2RAGE": (r"inv ?[12]", r"(?!)", r"mp2rage"),
    "a fitted map": (
        r"e ?adc|exp(onential)?( ?adc)?|col ?fa|fa(?! ?\d)|tensor|t[12] ?map|t1 images",
        r"e ?adc|exp|fa|tensor|t[12] map",
        r"(?!)",
    ),
}
_DIFFUSION = r"\b(dwi\w*|dti\w*|diff\w*|trace\w*|resolve|[sd]?b ?\d+t?|topup|blip\w*)\b"
_AGENT = r"\b(post(?! ?op)|gad\w*|gd|ce|km|contrast|enhanced)\b|\+ ?c\b|\bc ?\+"
_NO_AGENT = r"\b(pre|non|no|none|native|plain|without|wo|sans|ohne|false)\b"
_NO_NAME = r"anonym|removed|redacted|deidentif|unknown|dummy|^(0+|n a|x+)$"
_FEWEST_INVERSIONS = 3


class NotUsed(Exception):
    """What the scan is, where that is nothing that ictus analyses. Empty if nothing tells."""


@dataclass(frozen=True, eq=False)
class Described:
    """`fields` are in BIDS's units. `volume_means` is called only where nothing else tells."""

    name: str
    fields: Mapping[str, Any]
    shape: tuple[int, ...] = ()
    b_values: Array | None = None
    vectors: Array | None = None  # shaped (3, n)
    volume_means: Callable[[], Array] = lambda: np.ones(1)

    def text(self, *keys: str) -> str:
        values = filter(None, (sidecar_value(dict(self.fields), key) for key in keys))
        return _words(" ".join(str(item) for value in values for item in np.ravel(value)))

    def number(self, key: str) -> float:
        """The largest, if there are several; zero if it is absent or no number."""
        stated = sidecar_value(dict(self.fields), key)
        try:
            return float(np.array(stated, float).max()) if stated else 0.0
        except (TypeError, ValueError):
            return 0.0

    @cached_property
    def words(self) -> str:
        return _words(self.name.replace("*", "star ")) if "2*" in self.name else _words(self.name)

    @cached_property
    def types(self) -> str:
        return self.text("ImageType", "ImageTypeText")

    @cached_property
    def sequence(self) -> set[str]:
        """SE, GR, EP and IR; empty if the scanner does not say."""
        stated = set(self.text("ScanningSequence").upper().split()) & {"SE", "GR", "EP", "IR"}
        return stated | ({"EP"} if re.search(r"\bep\d?d?\b|\bepi", self.program) else set())

    @cached_property
    def program(self) -> str:
        return self.text("SequenceName", "PulseSequenceName", "PulseSequenceDetails")

    @property
    def volumes(self) -> int:
        return math.prod(self.shape[3:])

    @property
    def weighted(self) -> bool:
        return self.b_values is not None and bool(self.b_values.max() > B0_LIMIT)

    @property
    def preclinical(self) -> bool:
        return bool(
            re.search("bruker|varian|agilent|mediso|mr solutions", self.text("Manufacturer"))
        )

    @property
    def has_agent(self) -> bool:
        """Whether contrast was given. An agent that was blanked out says nothing."""
        agent = self.text("ContrastBolusIngredient", "ContrastBolusAgent")
        stated = bool(agent) and not re.search(f"{_NO_AGENT}|{_NO_NAME}", agent)
        return not re.search(_NO_AGENT, self.words) and (
            stated or bool(re.search(_AGENT, self.words))
        )


def recognise(scan: Described, others: Sequence[Described] = ()) -> Kind:
    """`others` are all of the session's series, where they are at hand. Raises `NotUsed`."""
    if scan.weighted and _directions(scan) >= 3:
        return Kind.DIFFUSION
    require_analysable(scan)
    if names_adc(f"{scan.words} {scan.types}"):
        return Kind.ADC
    if _is_diffusion(scan):
        return _kind_of_diffusion(scan, others)
    if np.size(scan.fields.get("InversionTime", ())) >= _FEWEST_INVERSIONS:
        return Kind.LOOK_LOCKER if re.search(r"look ?locker|\bll\b", scan.words) else Kind.INVERSION
    if scan.volumes > 1:
        if is_dynamic(scan, scan.volumes):
            return Kind.DYNAMIC
        raise NotUsed("")
    if member := _member_of_a_set(scan, others):
        return member
    kind = kind_by_timing(scan) or kind_by_name(scan)
    if kind is None:
        raise NotUsed("")
    return Kind.CONTRAST_T1 if kind is Kind.T1 and scan.has_agent else kind


def require_analysable(scan: Described) -> None:
    guess = str(np.ravel(scan.fields.get("BidsGuess") or [""])[-1]).rpartition("_")[2].lower()
    # A reversed b0 often bears a field map's name, and MP2RAGE's uniform image its inversions' guess.
    spin_epi, uniform = {"EP", "SE"} <= scan.sequence or _is_diffusion(scan), _is_uniform(scan)
    for what in _other_scans_named(scan.words, scan.types, guess):
        if (what == "a field map" and spin_epi and "EP" in scan.sequence) or (
            "MP2" in what and uniform
        ):
            continue
        raise NotUsed(what)


@lru_cache(256)  # a study's subjects share their protocol
def _other_scans_named(words: str, types: str, guess: str) -> tuple[str, ...]:
    return tuple(
        what
        for what, (named, typed, guessed) in _OTHER_SCANS.items()
        if re.search(rf"\b({named})\b", words)
        or re.search(rf"\b({typed})\b", types)
        or re.fullmatch(guessed, guess)
    )


def names_adc(words: str) -> bool:
    return bool(re.search(r"(?<![a-z])(d|iso|reg)? ?adc|apparent diff", words))


def is_dynamic(scan: Described, frames: int) -> bool:
    tr_s = scan.number("RepetitionTimeExcitation") or scan.number("RepetitionTime") or 9
    named = re.search(r"\b(dce|dyn\w*)\b", scan.words) and frames >= 5
    return bool(named or (tr_s < 0.5 and "EP" not in scan.sequence and frames >= 10))


def kind_by_timing(scan: Described) -> Kind | None:
    te, tr, ti = (scan.number(f"{key}Time") for key in ("Echo", "Repetition", "Inversion"))
    if not (0 < te < 1 and 0 < tr < 30):  # absent, or not in seconds
        return None
    if ti >= 1.4 and te >= 0.03:
        if re.search(r"\bdir\b|double", scan.words):
            raise NotUsed("a double inversion recovery")
        return Kind.FLAIR
    if 0.3 <= ti < 1.5 and te < 0.05:
        return Kind.T1
    if ti:
        return None
    if "GR" in scan.sequence and "SE" not in scan.sequence:
        return _kind_of_gradient_echo(scan, te, tr)
    # At a high field T2 is short, and so is the echo time that shows it.
    least_t2 = 0.02 if scan.preclinical else 0.03 if "SE" in scan.sequence else 0.06
    if tr >= 1.5 and te >= least_t2:
        return Kind.T2
    if "SE" in scan.sequence and tr >= 1.5:
        return Kind.PD
    spin_echo = "SE" in scan.sequence or scan.number("FlipAngle") >= 70
    return Kind.T1 if spin_echo and te < 0.025 and tr < 1 else None


def kind_by_name(scan: Described) -> Kind | None:
    if re.search(r"\bs?t1w?\b|mp ?rage|spgr|bravo", scan.words):
        return Kind.T1
    if re.search(r"flair|dark fluid", scan.words):
        return Kind.FLAIR
    echoes = "GR" in scan.sequence and "SE" not in scan.sequence  # a gradient echo shows no true T2
    return Kind.T2 if re.search(r"\bt2w?\b", scan.words) and not echoes else None


@lru_cache(256)
def _words(text: str) -> str:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)
    return re.sub(r"[^a-z0-9+]+", " ", parted.lower()).strip()


def _directions(scan: Described) -> int:
    """How many differ by more than their sign."""
    if (
        scan.vectors is None
        or scan.b_values is None
        or scan.vectors.shape != (3, scan.b_values.size)
    ):
        return 0
    lengths = np.linalg.norm(scan.vectors, axis=0)
    aimed = (lengths > 1e-3) & (scan.b_values.ravel() > B0_LIMIT)
    unit = scan.vectors[:, aimed] / lengths[aimed]
    return len(set((np.abs(unit.T @ unit) > 0.99).argmax(axis=1))) if aimed.any() else 0


def _is_diffusion(scan: Described) -> bool:
    hinted = re.search(_DIFFUSION, f"{scan.words} {scan.types} {scan.program}")
    guessed = "dwi" in scan.text("BidsGuess").split()[:1]
    # In a clinic, spin-echo EPI has no other use.
    spin_epi = {"EP", "SE"} <= scan.sequence and not scan.preclinical
    return scan.b_values is not None or bool(hinted) or guessed or spin_epi


def _kind_of_diffusion(scan: Described, others: Sequence[Described]) -> Kind:
    """Of a scan with under three directions."""
    is_trace = re.search(r"\b(trace\w*|iso ?dwi|isotropic)\b", f"{scan.words} {scan.types}")
    if scan.weighted:
        assert scan.b_values is not None
        if _directions(scan) and not is_trace and len(np.unique(scan.b_values.round(-1))) > 3:
            raise NotUsed("one direction at many b-values")
        return Kind.TRACE
    named = {int(b) for b in re.findall(r"\b[sd]?b ?(\d+)\b", scan.words)}
    first = {int(b) for b in re.findall(r"\bb(\d+)t?\b", scan.program)}  # of the first volume
    stated = scan.b_values is not None or first == {0}
    if scan.volumes > 1 and np.ptp(np.log(np.maximum(scan.volume_means(), 1e-30))) > np.log(1.3):
        if is_trace and scan.volumes == 2 and scan.b_values is None:
            return Kind.TRACE
        raise NotUsed("diffusion that states no b-values")
    if is_trace or (not stated and min(first or named or {0}) > B0_LIMIT):
        if scan.volumes > 1 or scan.b_values is not None:
            raise NotUsed("diffusion that states no b-values")
        return Kind.TRACE
    own = scan.fields.get("PhaseEncodingDirection")
    theirs = {o.fields.get("PhaseEncodingDirection") for o in others if o.weighted} - {None}
    if own and theirs:
        opposed = (own[0] if "-" in own else f"{own}-") in theirs
    else:
        opposed = bool(re.search(r"\b(rev\w*|topup|blip\w*|pa)\b", scan.words))
    several = len(named) > 1 and scan.b_values is None
    if several or not (stated or opposed or named == {0}):
        raise NotUsed("diffusion that states no b-values")
    return Kind.REVERSED_B0 if opposed else Kind.B0


def _is_uniform(scan: Described) -> bool:
    guessed = scan.text("BidsGuess").endswith("unit1")
    return guessed or bool(re.search(r"\buni(t1|den)?\b", f"{scan.words} {scan.types}"))


def _member_of_a_set(scan: Described, others: Sequence[Described]) -> Kind | None:
    """Frames that differ in one setting alone belong to a T1 map, and are no T1s."""

    def values(varied: str, *same: str) -> set[float]:
        alike = (
            other
            for other in others
            if other.shape == scan.shape
            and other.sequence == scan.sequence
            and all(other.number(key) == scan.number(key) for key in ("EchoTime", *same))
        )
        return {other.number(varied) for other in alike} - {0}

    if _is_uniform(scan):
        return Kind.UNIFORM_T1
    if scan.number("InversionTime"):
        if len(values("InversionTime", "SliceThickness")) >= _FEWEST_INVERSIONS:
            return Kind.INVERSION
        if "GR" in scan.sequence and len(values("InversionTime", "RepetitionTime")) == 2:
            raise NotUsed("one inversion of an MP2RAGE")
    elif scan.sequence == {"GR"} and scan.number("RepetitionTime") < 0.1:
        angles = values("FlipAngle", "RepetitionTime", "InversionTime")
        if len(angles) > 1 and max(angles) > 1.5 * min(angles) and not scan.has_agent:
            return Kind.FLIP_ANGLE
    if re.search(r"\breal\b", scan.types) and any(
        other is not scan
        and other.name == scan.name
        and re.search(r"\b(m|magnitude)\b", other.types)
        for other in others
    ):
        raise NotUsed("the real part of another scan")
    return None


def _kind_of_gradient_echo(scan: Described, te: float, tr: float) -> Kind | None:
    if te >= 0.012 and tr > 0.02:
        raise NotUsed("a T2* or susceptibility scan")
    # One that keeps its steady state, as in CISS, has no T1 contrast.
    variant = scan.text("SequenceVariant").split()
    if te >= 0.008 or "EP" in scan.sequence or ("ss" in variant and "sp" not in variant):
        return None
    prepared = "mp" in variant or "IR" in scan.sequence
    if scan.preclinical or prepared or kind_by_name(scan) is Kind.T1:
        return Kind.T1 if tr < 1 or prepared else None
    if scan.shape and (
        scan.shape[2] <= 3 or (scan.shape[2] < 12 and scan.number("SliceThickness") >= 7)
    ):
        raise NotUsed("a localiser")
    if 0.015 < tr < 0.05 and re.search(
        r"\b(fc|fc gems|vasctof\w*)\b|fl3d\w*t\d", f"{scan.text('ScanOptions')} {scan.program}"
    ):
        raise NotUsed("an angiogram")
    if 0 < scan.number("FlipAngle") < 7:
        raise NotUsed("a frame of low flip angle")
    return Kind.T1 if tr < 1 else None
