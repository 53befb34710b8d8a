"""What the group report keeps of all subjects, and that report."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ictus.commands.shared.job import Job
from ictus.core.image import Array
from ictus.io.bids import Session, natural_order
from ictus.io.images import open_image, read_voxels
from ictus.io.packaged import human_atlas
from ictus.report.cohort import bands_picture, boxes_picture, scatter_picture
from ictus.report.model import Listing, Section, number
from ictus.report.slices import Strip, mosaic, slices_through
from ictus.study.alignment import CAVEAT, Alignment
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
)


@dataclass
class Cohort:
    """`values` are by measure, then by subject, session and group; `profiles` by bundle, then by group."""

    values: dict[str, dict[tuple[str, str, str], float]]
    profiles: dict[str, dict[str, list[list[float]]]] = field(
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
            mask = read_voxels(open_image(path), path)
            self.lesions = (
                mask if self.lesions is None else np.add(self.lesions, mask, out=self.lesions)
            )
            self.lesioned_subjects += 1


def describe_cohort(
    job: Job, cohort: Cohort, scatter: Sequence[str], routes: list[dict[str, Any]]
) -> Section:
    ranked = sorted(cohort.quality, key=lambda row: (not row["failed"], -row["warnings"]))
    section = Section(
        "Group",
        f"Subjects gathered: {len(ranked)}. With a failed step: {len(job.results['failed_subjects'])}.",
    )
    columns = {
        "subject": "Subject",
        "failed": "Failed",
        "review": "Review",
        "warnings": "Warnings",
        "first_warning": "The first",
    }
    section.evidence.append(
        Listing(
            "Quality: the most doubtful first (all are in quality.tsv)",
            columns,
            ranked[:30],
            "page",
        )
    )
    if cohort.lesions is not None:
        atlas, share = human_atlas(), cohort.lesions / cohort.lesioned_subjects
        job.image("lesion_frequency", share, atlas.template)
        strip = Strip("Lesions", atlas.template.data, wash=share / (share.max() or 1))
        caption = (
            f"Lesion frequency at the first visit; yellow is {share.max():.0%} of the subjects."
        )
        section.evidence.append(
            mosaic(
                caption,
                atlas.mask,
                [strip],
                slices=slices_through(share > 0.3 * share.max(), atlas.mask.data),
            )
        )
    boxes = {}
    for name, values in cohort.values.items():
        cells = defaultdict(list)
        for (_, visit, group), value in values.items():
            cells[f"{visit}\t{group}"].append(value)
        if cells:
            boxes[name] = {
                cell.partition("\t")[::2]: cells[cell] for cell in natural_order(list(cells))
            }
    if boxes:
        section.evidence.append(boxes_picture(boxes))
    if cohort.profiles:
        section.evidence.append(
            bands_picture(
                "FA along the bundles",
                {
                    b: {g: np.array(p) for g, p in groups.items()}
                    for b, groups in cohort.profiles.items()
                },
            )
        )
    if scores := cohort.alignment.rows():
        job.table("alignment", scores)
        for score in dict.fromkeys(row["score"] for row in scores):
            mean = np.mean([row["value"] for row in scores if row["score"] == score])
            job.results[f"mean_{score}"] = mean
            section.find(f"Mean {score.replace('_', ' ').replace('mm2', '(mm²)')}", number(mean))
        columns = {"score": "Score", "region": "Region", "n": "Subjects", "value": "Value"}
        section.checks.append(Listing(f"Alignment. {CAVEAT}", columns, scores))
    if white := [row for row in routes if row["tissue"] == "white"]:
        columns = {
            "region": "Region",
            "route": "Chosen",
            "r_t2": "R, T2",
            "r_fa": "R, FA",
            "r_colour_fa": "R, colour FA",
        }
        section.checks.append(
            Listing("The route of each region, for all animals alike", columns, white)
        )
    x, y = scatter or (PLOTTED[0], PLOTTED[2])
    if shared := [key for key in cohort.values[x] if key in cohort.values[y]]:
        first, second = (np.array([cohort.values[name][key] for key in shared]) for name in (x, y))
        section.evidence.append(scatter_picture(x, {y: (first, second)}))
    return section
