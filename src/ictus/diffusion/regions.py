"""Diffusion metrics by region."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ictus.core.image import Array
from ictus.diffusion.maps import UNITS

METRICS = (
    "fa",
    "md",
    "ad",
    "rd",
    "mk",
    "ak",
    "rk",
    "mean_w",
    "kfa",
    "f",
    "da",
    "de_par",
    "de_perp",
    "c2",
)
WMTI_METRICS = METRICS[-5:]
FLAGS = ("implausible", "wm_filter", "valid")


def region_metrics(
    maps: Mapping[str, Array], region: Array, *, filtered: bool = False
) -> dict[str, Any]:
    """Means over the region's plausible voxels; for WMTI, over those with a valid solution.

    `maps` and `region` hold one value per fitted voxel. A mean of no voxels is None. If `filtered`,
    voxels must also pass the white-matter filter.
    """
    kept = region & (maps["implausible"] == 0)
    if filtered and "wm_filter" in maps:
        kept &= maps["wm_filter"] > 0
    row: dict[str, Any] = {"n_voxels": int(region.sum()), "n_kept": int(kept.sum())}
    if "wm_filter" in maps:
        row["r_ratio"] = float(np.mean(maps["wm_filter"][region] > 0)) if region.any() else None
    valid = kept & (maps["valid"] > 0) if "valid" in maps else kept
    if "valid" in maps:
        row["n_wmti_valid"] = int(valid.sum())
    for name in (name for name in METRICS if name in maps):
        values = maps[name][valid if name in WMTI_METRICS else kept]
        row[column_of(name)] = float(values.mean()) if values.size else None
    return row


def column_of(metric: str) -> str:
    return f"{metric}_{UNITS[metric]}" if metric in UNITS else metric
