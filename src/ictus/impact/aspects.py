"""ASPECTS (Barber 2000): ten regions of the MCA's territory, and a point off for each that is hit."""

from typing import Any

import numpy as np

from ictus.core.atlas import Parcellation
from ictus.core.image import Image
from ictus.core.streamlines import flat_voxels, values_at
from ictus.io.mni import packaged_map

INVOLVED_FROM_PERCENT = 10


def aspects_regions(mask: Image, atlas: Parcellation | None = None) -> list[dict[str, Any]]:
    """The mask lies in MNI space."""
    atlas = atlas or packaged_map("aspects")
    labels, grid, size = atlas.labels.data, atlas.labels.grid, max(atlas.regions) + 1
    hit = values_at(labels, flat_voxels(mask.grid.to_world(np.argwhere(mask.data)), grid))
    whole_ml = np.bincount(labels[labels > 0], minlength=size) * grid.voxel_ml
    lesion_ml = np.bincount(hit, minlength=size) * mask.grid.voxel_ml
    percent = {n: min(100 * lesion_ml[n] / whole_ml[n], 100) for n in atlas.regions}
    return [
        {
            "region": region.lobe,
            "side": region.side,
            "lesion_percent": percent[n],
            "involved": bool(percent[n] >= INVOLVED_FROM_PERCENT),
        }
        for n, region in atlas.regions.items()
    ]


def aspects_scores(regions: list[dict[str, Any]]) -> dict[str, int]:
    return {
        side: sum(not row["involved"] for row in regions if row["side"] == side)
        for side in ("left", "right")
    }
