"""A lesion across visits: align them, and follow each compartment's voxels (Kala 2022)."""

from typing import Any

import numpy as np

from ictus.core.choices import Metric, Model
from ictus.core.image import Array, Image
from ictus.core.morphology import dilate
from ictus.core.resample import resample
from ictus.core.transform import Transform
from ictus.lesion.segment import COMPARTMENT_NAMES
from ictus.register.linear import register_linear
from ictus.register.quality import Agreement, agreement

NO_LESION, NOT_SCANNED = 0, 7
STATE_NAMES = {
    NO_LESION: "no lesion",
    **{int(n): name for n, name in COMPARTMENT_NAMES.items()},
    NOT_SCANNED: "not scanned",
}
_MARGIN_MM = 3.0


def align_visit(
    scan: Image, damage: Array, reference: Image, reference_damage: Array, reference_brain: Array
) -> tuple[Transform, Agreement]:
    """Rigid, by correlation ratio, with both visits' lesions left out."""
    spacing = reference.grid.spacing
    counted = dilate(reference_brain, _MARGIN_MM, spacing) & ~dilate(
        reference_damage, _MARGIN_MM, spacing
    )
    masks: dict[str, Any] = {
        "moving_mask": ~dilate(damage, _MARGIN_MM, scan.grid.spacing),
        "fixed_mask": counted,
    }
    # Mutual information finds the pose more surely; the published measure then settles it.
    rough = register_linear(scan, reference, model=Model.RIGID, **masks).moving_to_fixed
    fit = register_linear(
        scan,
        reference,
        model=Model.RIGID,
        metric=Metric.CORRELATION_RATIO,
        starts=[rough.matrix],
        **masks,
    ).moving_to_fixed
    counted &= resample(scan.with_data(damage), reference.grid, fit).data < 0.5
    return fit, agreement(scan, reference, fit, counted)


def transitions(earlier: Array, later: Array, voxel_ml: float) -> list[dict[str, Any]]:
    """The volume that passed from each state to each other, for two maps of states on one grid."""
    lesioned = ~(
        np.isin(earlier, (NO_LESION, NOT_SCANNED)) & np.isin(later, (NO_LESION, NOT_SCANNED))
    )
    counts = np.zeros((len(STATE_NAMES),) * 2, int)
    np.add.at(counts, (earlier[lesioned], later[lesioned]), 1)
    return [
        {
            "from": STATE_NAMES[before],
            "to": STATE_NAMES[after],
            "volume_ml": counts[before, after] * voxel_ml,
            "share_percent": 100 * counts[before, after] / counts[before].sum(),
        }
        for before, after in np.argwhere(counts).tolist()
    ]
