"""Measures in words, with their units, for titles and axes."""

import re

_UNITS = {
    "ml": "ml", "mm2": "mm²", "um2_per_ms": "µm²/ms", "per_min": "1/min", "percent": "%", "s": "s",
    "ms": "ms", "mm": "mm", "degrees": "°",
}  # fmt: skip
_DIFFUSIVITIES = {"md", "ad", "rd", "da", "de_par", "de_perp"}
_WORDS = {
    word.lower(): word
    for word in [
        "FA",
        "MD",
        "AD",
        "RD",
        "MK",
        "AK",
        "RK",
        "KFA",
        "ADC",
        "T1",
        "CSF",
        "AFD",
        "FLAIR",
        "DWI",
        "CST",
        "ASPECTS",
    ]
}
_WORDS |= {word.lower(): word for word in ("Kps", "fPV", "Ktrans", "Da", "Gd")}
_WORDS |= {"grey": "grey matter", "white": "white matter", "n": "number of"}
_STEPS = {
    "lesion": "lesion", "bbb": "barrier leakage", "anat": "whole brain", "fit": "whole brain",
    "t1map": "whole scan", "dce": "dynamic contrast", "preproc": "diffusion scan",
}  # fmt: skip


def axis_label(measure: str) -> str:
    """Of a key such as adc_median_um2_per_ms."""
    ending = re.fullmatch(rf"(.+?)_({'|'.join(_UNITS)})", measure)
    stem, unit = (ending[1], _UNITS[ending[2]]) if ending else (measure, "")
    unit = "mM" if "concentration" in stem and unit == "mm" else unit
    unit = "µm²/ms" if stem in _DIFFUSIVITIES else unit
    stem = re.sub(r"(.+)_(median|mean)$", r"\2_\1", stem).replace("white_matter", "white")
    return _capitalised(
        " ".join(_WORDS.get(word, word) for word in stem.split("_"))
    ) + f" ({unit})" * bool(unit)


def title_and_axis(name: str) -> tuple[str, str]:
    """Of step:measure, or step:region:side:measure."""
    *places, measure = name.split(":")
    if len(places) > 1 and places[0] != "lesion":
        places = places[1:]
    sides = [place for place in places if place in ("left", "right")]
    words = [_STEPS.get(place, place).replace("_", " ") for place in places if place not in sides]
    return _capitalised(" ".join([*sides, ", ".join(words)])), axis_label(measure)


def in_words(name: str) -> str:
    return ": ".join(filter(None, title_and_axis(name)))


def _capitalised(text: str) -> str:
    return text if text.startswith("fPV") else text[:1].upper() + text[1:]
