"""What the group report keeps of all subjects."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ictus.core.choices import Side
from ictus.core.image import Array
from ictus.io.bids import Session
from ictus.io.images import open_image, stored_voxels
from ictus.study.alignment import Alignment
from ictus.study.naming import destination
from ictus.study.verdicts import Reviewed

PLOTTED = (
    "lesion:volume_ml",
    "lesion:adc_median_um2_per_ms",
    "bbb:volume_ml",
    "anat:grey_ml",
    "anat:white_ml",
    "fit:fa_median",
    "t1map:t1_median_s",
    "manganese:concentration_median_mm",
    "dce:kps_median_per_min",
    *(f"clusters:cluster {n}:{name}" for name in ("kps_per_min", "fpv") for n in (1, 2, 3)),
)
FOLLOWED = {
    "Lesion": "lesion:volume_ml",
    "FLAIR+": "lesion:flair_positive_ml",
    "DWI+": "lesion:dwi_positive_ml",
    "FLAIR+DWI-": "lesion:flair_pos_dwi_neg:compartments_ml",
    "FLAIR+DWI+": "lesion:flair_pos_dwi_pos:compartments_ml",
    "FLAIR-DWI+": "lesion:flair_neg_dwi_pos:compartments_ml",
}


@dataclass
class Cohort:
    """`values` are by measure, then by subject, session and group; `profiles` by bundle, then by group."""

    values: dict[str, dict[tuple[str, str, str], float]]
    flip_to: Side | None = None
    profiles: dict[str, dict[str, list[Array]]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(list))
    )
    quality: list[dict[str, Any]] = field(default_factory=list)
    lesions: Array | None = None
    lesioned_subjects: int = 0
    alignment: Alignment = field(default_factory=Alignment)

    def add_subject(self, out: Path, subject: str, status: Reviewed) -> None:
        outcomes = status.outcomes
        warnings = [warning for outcome in outcomes for warning in outcome.get("warnings", ())]
        self.quality.append(
            {
                "subject": f"sub-{subject}",
                "page": f"../sub-{subject}.html",
                "failed": ", ".join(
                    dict.fromkeys(o["step"] for o in outcomes if o["state"] == "failed")
                ),
                "warnings": len(warnings),
                "first_warning": warnings[0] if warnings else "",
                "review": status.verdict,
            }
        )
        first = next((o for o in outcomes if o["step"] == "lesion" and o["state"] == "done"), None)
        if first is not None:
            path = destination(out, Session(subject, first["session"]), "lesion", "anat").path(
                "lesion_mask_mni.nii.gz"
            )
            self._add_lesion(stored_voxels(open_image(path), path))

    def _add_lesion(self, mask: Array) -> None:
        if self.flip_to:
            # The grid is symmetric.
            left, right = (np.count_nonzero(mask[::step][: len(mask) // 2]) for step in (1, -1))
            if left < right if self.flip_to is Side.LEFT else right < left:
                mask = mask[::-1]
        if self.lesions is None:
            self.lesions = np.zeros(mask.shape, np.float32, order="F")  # as files lie
        for level in np.flatnonzero(mask.max(axis=(0, 1))):  # most slices are empty
            self.lesions[..., level] += mask[..., level]
        self.lesioned_subjects += 1

    def measures(self) -> dict[str, dict[tuple[str, str, str], float]]:
        """Those that were measured, and are not among the courses."""
        apart = list(FOLLOWED.values())[0 if "Lesion" in self.courses() else 1 :]
        return {name: own for name, own in self.values.items() if own and name not in apart}

    def courses(self) -> dict[str, dict[tuple[str, str, str], float]]:
        """The volumes that some subject has at two visits."""
        followed = {title: self.values[name] for title, name in FOLLOWED.items()}
        return {
            title: own for title, own in followed.items() if len(own) > len({key[0] for key in own})
        }

    def paired(self, x: str, y: str) -> tuple[str, str, Array, Array, list[str]]:
        """Two measures and the group, in the visits that have both."""
        shared = [key for key in self.values[x] if key in self.values[y]]
        first, second = (np.array([self.values[name][key] for key in shared]) for name in (x, y))
        return x, y, first, second, [group for *_, group in shared]
