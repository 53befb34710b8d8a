"""The order of a subject's visits."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import pairwise

VISIT_NUMBER = "visit_number"  # the column of a group's tables that tells each subject's order
_DAY = 24.0
_HOURS = {
    "min|mins|minutes?": 1 / 60,
    "h|hrs?|hours?|hpi": 1,
    "d|days?|dpi": _DAY,
    "w|wks?|weeks?|wpi": 7 * _DAY,
    "m|mos?|mon|months?|mpi": 30.4 * _DAY,
    "y|yrs?|years?": 365 * _DAY,
}
# The span of hours after the event in which such a visit lies.
_STAGES = {
    "pre|before|screening|pre(op|stroke|injury|lesion|surgery|treatment)": (-2.0, -1.0),
    "baseline|base|bl|initial|admission": (-0.5, 0.0),
    "hyperacute": (0.1, 6.0),
    "acute": (6.1, 7 * _DAY),
    "subacute": (7.1 * _DAY, 89 * _DAY),
    "chronic": (89.1 * _DAY, math.inf),
    "post|after|post(op|stroke|injury|lesion|surgery|treatment)": (0.1, math.inf),
}
_Span = tuple[float, float]


def natural_order(labels: Sequence[str]) -> list[str]:
    """`ses-2` comes before `ses-10`."""
    return sorted(labels, key=natural_key)


def natural_key(label: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), label)


def time_order(labels: Sequence[str]) -> tuple[list[str], bool]:
    """By the times that labels mean, else as people count; and whether that order is certain."""
    ordered = natural_order(labels)
    spans = {label: span for label in ordered if (span := _span(label))}
    if len(spans) == len(ordered):
        ordered.sort(key=lambda label: spans[label])
        return ordered, all(
            spans[a][1] < spans[b][0] or _follows(a, b) for a, b in pairwise(ordered)
        )
    forms = {re.sub(r"\d+", "0", label.lower()) for label in ordered}
    dates = [digits for label in ordered for digits in re.findall(r"(?<!\d)\d{8}(?!\d)", label)]
    counted = len(forms) == 1 and all(re.match(r"(19|20)\d\d(0\d|1[012])|0000", d) for d in dates)
    return ordered, counted or len(ordered) < 2


def visit_order(
    labels: Sequence[str], acquired: Mapping[str, str | None], stated: Sequence[str] = ()
) -> tuple[list[str], bool]:
    """As `stated`, if that names them all; else by `acq_time`; else by their labels."""
    if set(labels) <= set(stated):
        return sorted(labels, key=list(stated).index), True
    try:
        times = {
            n: datetime.fromisoformat(acquired.get(n) or "").replace(tzinfo=None) for n in labels
        }
    except ValueError:
        return time_order(labels)
    ordered, certain = time_order(labels)
    return sorted(ordered, key=lambda n: times[n]), certain or len(set(times.values())) == len(
        times
    )


def _span(label: str) -> _Span | None:
    text = re.sub(r"^ses-|[\s_-]", "", label.lower())
    for words, span in _STAGES.items():
        if re.fullmatch(words, text):
            return span
    if later := re.fullmatch(r"(followup|fu|fup)(\d*)", text):
        return 7.05 * _DAY + int(later[2] or 0) / 1000, math.inf  # after the acute stage
    for unit, hours in _HOURS.items():
        number = r"(\d+(?:[p.]\d+)?)"
        prefix = "(pre|post|fu|followup)?"
        if found := re.fullmatch(
            rf"{prefix}(?:{number}(?:{unit})|(?:{unit}){number})(?:post)?", text
        ):
            time = float((found[2] or found[3]).replace("p", ".")) * hours
            time = -3 - time if found[1] == "pre" else time + 0.01
            return time, time
    return None


def _follows(first: str, second: str) -> bool:
    """A follow-up comes after a visit that is named for the event, and after an earlier follow-up."""
    return bool(
        re.fullmatch(r"(followup|fu|fup)\d*", second.lower())
        and re.fullmatch(r"post\w*|after|(followup|fu|fup)\d*", first.lower())
    )
