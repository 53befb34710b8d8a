"""What a series is, from its gradients, its timing and, last, its name."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ictus.core.choices import SeriesKind as Kind
from ictus.core.series import B0_LIMIT
from ictus.io.scanner.series import ScannerSeries

_NOT_USED = (
    r"\b(locali[sz]er|scout|survey|tripilot|e ?adc|exp|fa|col ?fa|tensor|swi|t2 ?star|tof|mip|phase"
    r"|real|imaginary|bold|fmri|asl|pcasl|dsc|field ?map|mpr|reformatted)\b"
)
_AGENT = r"\b(post|gad\w*|gd|ce|km|contrast|enhanced)\b|\+ ?c\b|\bc ?\+"
_NO_AGENT = r"\b(pre|non|no|none|native|without|wo|sans)\b"
_FEWEST_INVERSIONS = 3


def recognise(series: ScannerSeries, others: Sequence[ScannerSeries]) -> Kind | None:
    """`others` are all of the session's series. None if it is nothing that ictus analyses."""
    fields, name = series.fields, _words(series.name)
    types = _words(" ".join(fields.get("ImageType", ())))
    b_values, vectors = series.table(".bval"), series.table(".bvec")
    weighted = b_values is not None and b_values.max() > B0_LIMIT
    if weighted and vectors is not None and np.count_nonzero(np.abs(vectors).sum(axis=0)) >= 3:
        return Kind.DIFFUSION
    # Siemens' own name for an MP-RAGE is mpr, which in an image's type means a reformat.
    if re.search(_NOT_USED, f"{name.replace('mpr', '')} {types}".replace("t2*", "t2star")):
        return None
    if re.search(r"\bd?adc\b|apparent diff", f"{name} {types}"):
        return Kind.ADC
    if weighted or re.search(r"\b(trace\w*|iso ?dwi|diff\w* .*isotropic)\b", f"{name} {types}"):
        return Kind.TRACE
    if _is_unweighted_epi(series, f"{name} {types}"):
        return _kind_of_b0(series, others, name)
    if np.size(fields.get("InversionTime", ())) >= _FEWEST_INVERSIONS:
        return Kind.LOOK_LOCKER if re.search(r"look ?locker|\bll\b", name) else Kind.INVERSION
    if series.volumes > 1:
        fast = np.max(
            fields.get("RepetitionTimeExcitation") or fields.get("RepetitionTime", 9)
        ) < 0.5 and "EP" not in _sequence(fields)
        named = re.search(r"\b(dce|dyn\w*)\b", name) and series.volumes >= 5
        return Kind.DYNAMIC if named or (fast and series.volumes >= 10) else None
    if (
        len({o.fields["InversionTime"] for o in others if _same_but_inversion(series, o)})
        >= _FEWEST_INVERSIONS
    ):
        return Kind.INVERSION
    kind = _by_timing(fields) or _by_name(name)
    agent = _words(str(fields.get("ContrastBolusAgent", "")))
    marked = re.search(_AGENT, name) or (agent and not re.search(_NO_AGENT, agent))
    return (
        Kind.CONTRAST_T1 if kind is Kind.T1 and marked and not re.search(_NO_AGENT, name) else kind
    )


def _words(text: str) -> str:
    return re.sub(
        r"[^a-z0-9+*]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).lower()
    ).strip()


def _sequence(fields: dict[str, Any]) -> set[str]:
    return set(re.findall("[A-Z]+", str(fields.get("ScanningSequence", ""))))


def _is_unweighted_epi(series: ScannerSeries, words: str) -> bool:
    named = re.search(r"\b(b ?0|dwi|dti|diff\w*|topup|rev\w*)\b", words)
    return series.table(".bval") is not None or bool(named and "EP" in _sequence(series.fields))


def _kind_of_b0(series: ScannerSeries, others: Sequence[ScannerSeries], name: str) -> Kind:
    own = series.fields.get("PhaseEncodingDirection")
    weighted = [
        o for o in others if (table := o.table(".bval")) is not None and table.max() > B0_LIMIT
    ]
    theirs = {o.fields.get("PhaseEncodingDirection") for o in weighted} - {None}
    if own and theirs:
        opposite = own[0] if "-" in own else f"{own}-"
        return Kind.REVERSED_B0 if opposite in theirs else Kind.B0
    return Kind.REVERSED_B0 if re.search(r"\b(rev\w*|topup|blip\w*|pa)\b", name) else Kind.B0


def _same_but_inversion(one: ScannerSeries, other: ScannerSeries) -> bool:
    keys = ("EchoTime", "RepetitionTime", "SliceThickness", "ScanningSequence")
    return all(
        isinstance(s.fields.get("InversionTime"), int | float) for s in (one, other)
    ) and all(one.fields.get(key) == other.fields.get(key) for key in keys)


def _by_timing(fields: dict[str, Any]) -> Kind | None:
    te, tr, ti = (
        float(np.max(fields.get(f"{key}Time", 0))) for key in ("Echo", "Repetition", "Inversion")
    )
    if not (te and tr):
        return None
    if ti >= 1.4 and te >= 0.03:
        return Kind.FLAIR
    if ti >= 0.3 and te < 0.03:
        return Kind.T1
    sequence = _sequence(fields)
    if ti or not sequence:
        return None
    if "SE" in sequence and tr >= 1.5:
        return Kind.T2 if te >= 0.03 else Kind.PD
    short = te < (0.025 if "SE" in sequence else 0.008) and tr < 1
    # A gradient echo that keeps its steady state, as in CISS, has no T1 contrast.
    variant = str(fields.get("SequenceVariant", ""))
    return (
        Kind.T1
        if short and "EP" not in sequence and ("SS" not in variant or "SP" in variant)
        else None
    )


def _by_name(name: str) -> Kind | None:
    if re.search(r"\bt1w?\b|mp ?rage|spgr|bravo", name):
        return Kind.T1
    if re.search(r"flair|dark fluid", name):
        return Kind.FLAIR
    return Kind.T2 if re.search(r"\bt2w?\b", name) else None
