"""Numbers that describe a lesion, and that score it against a reference."""

from typing import Any

import numpy as np
from scipy.ndimage import find_objects

from ictus.anatomy.brain import Brain
from ictus.core.atlas import Parcellation
from ictus.core.image import Array, Image
from ictus.core.intensity import dice
from ictus.core.morphology import components
from ictus.core.transform import Transform
from ictus.lesion.detection import Detection

_BILATERAL_SHARE = 0.1
FOCUS_COLUMNS = (
    "focus",
    "volume_ml",
    "side",
    "place",
    "confidence",
    "adc_median_um2_per_ms",
    *(f"{space}{axis}_mm" for space in ("", "mni_") for axis in "xyz"),
)


def sides(mask: Array, brain: Brain, to_atlas: Transform) -> dict[str, Any]:
    """Volumes either side of the atlas's midline. Bilateral means a tenth or more on each."""
    grid = brain.scan.grid
    x = to_atlas.move_points(grid.to_world(np.argwhere(mask)))[:, 0] - brain.atlas.midline_mm
    left, right = (int(np.sum(side)) * grid.voxel_ml for side in (x < 0, x >= 0))
    return {"side": side_of(left, right), "left_volume_ml": left, "right_volume_ml": right}


def adc_in(mask: Array, adc: Image | None) -> dict[str, float | None]:
    values = np.empty(0) if adc is None else adc.data[mask & (adc.data > 0)]
    return {
        f"adc_{name}_um2_per_ms": float(average(values)) if values.size else None
        for name, average in (("median", np.median), ("mean", np.mean))
    }


def list_foci(
    mask: Array,
    found: Detection | None,
    parcels: Parcellation,
    to_atlas: Transform,
    adc: Image | None,
) -> list[dict[str, Any]]:
    """One row per 26-connected part, the largest first. Only what `found` saw has a confidence."""
    grid = parcels.labels.grid
    labels, sizes = components(mask)
    rows = []
    for number, box in enumerate(find_objects(labels), 1):
        own = labels[box] == number
        points = grid.cropped(box).to_world(np.argwhere(own))
        placed = to_atlas.move_points(points)
        counts = np.bincount(parcels.labels.data[box][own], minlength=2)
        region = parcels.regions.get(int(counts[1:].argmax()) + 1) if counts[1:].any() else None
        rows.append(
            {
                "volume_ml": sizes[number] * grid.voxel_ml,
                "side": side_of(float(np.sum(placed[:, 0] < 0)), float(np.sum(placed[:, 0] >= 0))),
                "place": region.name if region else None,
                "confidence": found and (float(found.confidence[box][own].max()) or None),
                "adc_median_um2_per_ms": adc_in(own, adc and adc.cropped(box))[
                    "adc_median_um2_per_ms"
                ],
                **{f"{axis}_mm": value for axis, value in zip("xyz", points.mean(0), strict=True)},
                **{
                    f"mni_{axis}_mm": value
                    for axis, value in zip("xyz", placed.mean(0), strict=True)
                },
            }
        )
    rows.sort(key=lambda row: -row["volume_ml"])
    return [{"focus": number, **row} for number, row in enumerate(rows, 1)]


def score_against(mask: Array, reference: Array, voxel_ml: float) -> dict[str, float | None]:
    """Lesion-wise F1 follows ISLES 2022: a focus is found if any voxel of it is."""
    found, true, both = (int(np.count_nonzero(m)) for m in (mask, reference, mask & reference))
    (ours, our_sizes), (theirs, their_sizes) = components(mask), components(reference)
    hits = len(np.unique(theirs[mask & reference]))
    false = len(our_sizes) - 1 - len(np.unique(ours[mask & reference]))
    missed = len(their_sizes) - 1 - hits
    return {
        "dice": dice(mask, reference),
        "sensitivity": both / true if true else None,
        "precision": both / found if found else None,
        "volume_difference_ml": (found - true) * voxel_ml,
        "lesion_f1": 2 * hits / (2 * hits + false + missed) if hits + false + missed else 1.0,
        "reference_volume_ml": true * voxel_ml,
    }


def side_of(left: float, right: float) -> str:
    if left + right == 0:
        return "none"
    if min(left, right) >= _BILATERAL_SHARE * (left + right):
        return "bilateral"
    return "left" if left > right else "right"
