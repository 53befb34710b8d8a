"""The report of `ictus dwi fit`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ictus.core.choices import DiffusionModel, Estimator
from ictus.core.image import Array, Image
from ictus.report.model import Picture, Section, number
from ictus.report.slices import Strip, mosaic

_WINDOWS = {"fa": 1.0, "colour_fa": 1.0, "md": 2.5, "mk": 1.6, "rk": 3.0, "f": 1.0, "da": 3.0}
_UNITS = {"colour_fa": "", "md": "MD (µm²/ms)", "da": "Da (µm²/ms)", "f": "Axonal water fraction"}
_MODELS = {
    DiffusionModel.DTI: "The diffusion tensor",
    DiffusionModel.DKI: "The diffusion and kurtosis tensors",
    DiffusionModel.WMTI: "The diffusion and kurtosis tensors",
}
_ESTIMATORS = {
    Estimator.WEIGHTED: "weighted linear least squares (Veraart 2013)",
    Estimator.CONSTRAINED: "constrained weighted linear least squares (Tabesh 2011)",
    Estimator.RESTORE: "non-linear least squares with outliers rejected (Chang 2005)",
}


def describe_fit(fitted: Image, maps: Mapping[str, Array], results: Mapping[str, Any]) -> Section:
    section = Section(
        "Diffusion maps",
        f"{results['model'].upper()} was fitted in {fitted.data.sum():,} voxels.",
        evidence=[_maps_picture(fitted, maps)],
        methods=_methods(results),
    )
    section.find("Median FA", number(results["fa_median"]))
    section.find("Median MD", number(results["md_median_um2_per_ms"], "µm²/ms"))
    section.find("Implausible voxels", number(results["implausible_percent"], "%"))
    if "rejected_percent" in results:
        section.find("Measurements rejected", number(results["rejected_percent"], "%"))
    if (valid := results.get("wmti_valid_in_white_matter_percent")) is not None:
        section.find("WMTI is valid in", f"{valid:.0f} % of the white matter")
    if shares := results.get("wmti_prior_percent"):
        listed = ", ".join(f"{name} {shares[name]:.0f} %" for name in ("f", "da", "c2"))
        section.find("Of the answer in white matter, the prior gives", listed)
    return section


def _maps_picture(frame: Image, maps: Mapping[str, Array]) -> Picture:
    caption = "Red runs left to right, green front to back, blue up and down."
    if "valid" in maps:
        maps = {**maps, **{name: np.where(maps["valid"], maps[name], 0) for name in ("f", "da")}}
        caption += " F and DA are black where WMTI has no valid solution."
    strips = [
        Strip(
            name.upper().replace("_", " "),
            np.clip(1.4 * maps[name], 0, 1) if name == "colour_fa" else maps[name],
            window=(0, top),
            unit=_UNITS.get(name, name.upper()),
        )
        for name, top in _WINDOWS.items()
        if name in maps
    ]
    return mosaic(caption, frame, strips)


def _methods(results: Mapping[str, Any]) -> list[str]:
    text = [f"{_MODELS[results['model']]} came from {_ESTIMATORS[results['estimator']]}."]
    if "wmti_prior_percent" in results:
        text.append(
            "WMTI-Watson (Jespersen 2018) was estimated from them by cubic regression, learnt from "
            "the model under this protocol and noise, with a uniform prior in which Da > De_par."
        )
    elif results["model"] is DiffusionModel.WMTI:
        text.append("WMTI-Watson (Jespersen 2018) was solved from them, on the branch Da > De_par.")
    return text
