"""A lesion across visits: align them, and follow each compartment's voxels (Kala 2022)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ictus.core.choices import Metric
from ictus.core.image import Array, Image
from ictus.core.morphology import dilate
from ictus.lesion.segment import COMPARTMENT_NAMES, Compartment
from ictus.register.alignment import Alignment, HeadScan, align_scans

NO_LESION, NOT_SCANNED = 0, 7
STATE_NAMES = {
    NO_LESION: "no lesion",
    **{int(n): name for n, name in COMPARTMENT_NAMES.items()},
    NOT_SCANNED: "not scanned",
}
_MARGIN_MM = 3.0


def align_visit(visit: HeadScan, reference: HeadScan) -> Alignment:
    """Mutual information finds the pose more surely; the published measure then settles it."""
    return align_scans(visit, reference, settled_by=Metric.CORRELATION_RATIO)


def without_damage(scan: Image, brain: Array, damage: Array) -> HeadScan:
    return HeadScan(scan, brain, ~dilate(damage, _MARGIN_MM, scan.grid.spacing))


def positive_volumes(compartments_ml: Mapping[str, float | None]) -> dict[str, float]:
    """All that is FLAIR+, and all that is DWI+, from the lesion step's volumes by compartment.

    A total is left out if part of the lesion, or all of the scan, was not seen in that contrast.
    """
    both, flair, dwi, no_flair, no_dwi, unclassified = (
        compartments_ml.get(part.name.lower()) for part in Compartment
    )
    totals = {}
    for name, own, alone, unseen in (
        ("flair", flair, no_dwi, no_flair),
        ("dwi", dwi, no_flair, no_dwi),
    ):
        if (both is not None or alone) and not (unseen or unclassified):
            totals[name] = (both or 0.0) + (own or 0.0) + (alone or 0.0)
    return totals


def transitions(earlier: Array, later: Array, voxel_ml: float) -> list[dict[str, Any]]:
    """The volume that passed from each state to each other, for two maps of states on one grid.

    Shares are of a compartment. Sound tissue is none, and a share of it is None.
    """
    lesioned = ~(
        np.isin(earlier, (NO_LESION, NOT_SCANNED)) & np.isin(later, (NO_LESION, NOT_SCANNED))
    )
    counts = np.zeros((len(STATE_NAMES),) * 2, int)
    np.add.at(counts, (earlier[lesioned], later[lesioned]), 1)

    def share(count: int, state: int, total: int) -> float | None:
        return None if state in (NO_LESION, NOT_SCANNED) else 100 * count / total

    return [
        {
            "from": STATE_NAMES[before],
            "to": STATE_NAMES[after],
            "volume_ml": counts[before, after] * voxel_ml,
            "share_percent": share(counts[before, after], before, counts[before].sum()),
            "share_of_destination_percent": share(
                counts[before, after], after, counts[:, after].sum()
            ),
        }
        for before, after in np.argwhere(counts).tolist()
    ]
