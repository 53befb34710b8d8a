"""The foci that a reviewer steps through: those drawn, and the candidates that were left out."""

from typing import Any

import numpy as np
from scipy.ndimage import value_indices

from ictus.core.image import Array
from ictus.core.morphology import components, fullest_slice
from ictus.lesion.detection import CONFIDENT_FROM, COUNTED_FROM

_MOST_FOCI = 300


def list_foci(drawing: Array, confidence: Array) -> list[dict[str, Any]]:
    """The least certain first: doubtful ones that count, then those left out, then the rest.

    `runs` are a flat index and a length in turn, and `voxel` lies in the middle of the fullest slice.
    """
    foci = []
    for mask in (drawing > 0, (confidence > 0) & (drawing == 0)):
        for indices in value_indices(components(mask)[0], ignore_value=0).values():
            flat = np.sort(np.ravel_multi_index(indices, mask.shape))
            starts = np.flatnonzero(np.diff(flat, prepend=-2) > 1)
            foci.append(
                {
                    "confidence": float(confidence[indices].max()) or None,
                    "size": len(flat),
                    "voxel": fullest_slice(np.column_stack(indices))[1],
                    "runs": np.column_stack(
                        [flat[starts], np.diff(starts, append=len(flat))]
                    ).ravel(),
                }
            )
    return sorted(foci, key=lambda focus: _place(focus, drawing))[:_MOST_FOCI]


def _place(focus: dict[str, Any], drawing: Array) -> tuple[float, ...]:
    confidence, counted = focus["confidence"] or 1, drawing[*focus["voxel"]] > 0
    sure = counted and confidence >= CONFIDENT_FROM
    return sure, not counted, round(abs(confidence - COUNTED_FROM), 2), focus["size"]
