"""Volumes by parcel and lobe, with the lesioned part of each stated apart.

A lesion is counted on the grid that it was outlined on, so that its parts add up to its volume.
Intact tissue is counted on the anatomical scan's.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ictus.core.atlas import Parcellation, Region
from ictus.core.image import Array, Image

_PARTS = ("intact_ml", "lesion_ml", "old_lesion_ml")


@dataclass(frozen=True, eq=False)
class LabelledLesion:
    """Parcels on the lesion's own grid; the lesion; and old infarcts that lie apart from it."""

    labels: Image
    mask: Array
    old: Array | None = None


def parcel_volumes(
    parcels: Parcellation, damage: Array, lesion: LabelledLesion | None = None
) -> list[dict[str, Any]]:
    """One row per region. Lesion outside every region has a last row, with label 0.

    `damage` is all that is not intact, on the parcels' grid. It is the lesion, unless one is given.
    """
    size = max(parcels.regions) + 1
    lesion = lesion or LabelledLesion(parcels.labels, damage)
    old = np.zeros_like(lesion.mask) if lesion.old is None else lesion.old & ~lesion.mask
    counted = (
        (parcels.labels, ~damage & (parcels.labels.data > 0)),
        (lesion.labels, lesion.mask),
        (lesion.labels, old),
    )
    volumes = np.column_stack(
        [np.bincount(own.data[part], minlength=size) * own.grid.voxel_ml for own, part in counted]
    )
    regions = sorted(parcels.regions.items())
    regions += [(0, Region("outside the parcels"))] * bool(volumes[0].any())
    return [
        {"label": n, "name": r.name, "side": r.side, "lobe": r.lobe} | _volumes(volumes[n])
        for n, r in regions
    ]


def lobe_volumes(parcel_rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    sums: dict[tuple[str, str], Array] = defaultdict(lambda: np.zeros(len(_PARTS)))
    for row in parcel_rows:
        sums[row["lobe"], row["side"]] += [row[part] for part in _PARTS]
    return [
        {"lobe": lobe, "side": side} | _volumes(sums[lobe, side]) for lobe, side in sorted(sums)
    ]


def _volumes(parts: Array) -> dict[str, Any]:
    intact_ml, lesion_ml, old_ml = parts.tolist()
    return {
        "intact_ml": intact_ml,
        "lesion_ml": lesion_ml,
        "lesion_percent": 100 * lesion_ml / parts.sum() if parts.any() else None,
        "lesioned": lesion_ml > 0,
        "old_lesion_ml": old_ml,
    }
