"""Volumes by parcel and lobe, with the lesioned part of each stated apart."""

from collections import defaultdict
from typing import Any

import numpy as np

from ictus.core.atlas import Parcellation
from ictus.core.image import Array


def parcel_volumes(parcels: Parcellation, lesion: Array) -> list[dict[str, Any]]:
    """One row per region. Lesion outside every region has a last row, with label 0."""
    labels, voxel_ml = parcels.labels.data, parcels.labels.grid.voxel_ml
    size = max(parcels.regions) + 1
    total, hurt = (
        np.bincount(part, minlength=size) for part in (labels[labels > 0], labels[lesion])
    )
    rows = [
        {"label": n, "name": r.name, "side": r.side, "lobe": r.lobe}
        | _volumes(total[n] * voxel_ml, hurt[n] * voxel_ml)
        for n, r in sorted(parcels.regions.items())
    ]
    if hurt[0]:
        outside = {"label": 0, "name": "outside the parcels", "side": "n/a", "lobe": "n/a"}
        rows.append(outside | _volumes(hurt[0] * voxel_ml, hurt[0] * voxel_ml))
    return rows


def lobe_volumes(parcel_rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    sums: dict[tuple[str, str], Array] = defaultdict(lambda: np.zeros(2))
    for row in parcel_rows:
        sums[row["lobe"], row["side"]] += row["intact_ml"] + row["lesion_ml"], row["lesion_ml"]
    return [
        {"lobe": lobe, "side": side} | _volumes(*sums[lobe, side]) for lobe, side in sorted(sums)
    ]


def _volumes(total_ml: float, lesion_ml: float) -> dict[str, Any]:
    return {
        "intact_ml": total_ml - lesion_ml,
        "lesion_ml": lesion_ml,
        "lesion_percent": 100 * lesion_ml / total_ml if total_ml else None,
        "lesioned": bool(lesion_ml > 0),
    }
