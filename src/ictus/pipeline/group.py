"""`ictus run BIDS OUT group`. Subjects are read one at a time, so memory does not grow with them."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.runtime import announce
from ictus.diffusion.regions import METRICS
from ictus.io.bids import Session, natural_order
from ictus.io.images import open_image, read_voxels
from ictus.io.label_tables import split_side
from ictus.io.packaged import human_atlas
from ictus.io.participants import attributes_of, read_participants, read_sessions
from ictus.io.tables import column_key
from ictus.io.writing import table_writer
from ictus.pipeline.job import Job, command, read_summary
from ictus.pipeline.study.alignment import CAVEAT, Alignment
from ictus.pipeline.study.gathering import measures_of, table_rows
from ictus.pipeline.study.naming import destination
from ictus.pipeline.study.routing import StudyRoutes
from ictus.pipeline.study.subject import Outcome, read_status, recorded_subjects
from ictus.report.cohort import bands_picture, boxes_picture, scatter_picture
from ictus.report.model import Listing, Section, number
from ictus.report.slices import Strip, mosaic, slices_through

_PLOTTED = (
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
_PROFILED = ("CST_left", "CST_right", "AF_left", "AF_right", "CC_4", "CC_7")
_KEYS = ("subject", "session", "lesion_side")
_MEASURE = ("step", "region", "side", "measure", "value")
_PROFILE = ("bundle", "side", "node", "lesion_share", *METRICS[:9])


@dataclass
class _Cohort:
    """What the report needs of all subjects."""

    values: dict[str, dict[tuple[str, str, str], float]]
    profiles: dict[str, dict[str, list[list[float]]]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(list))
    )
    quality: list[dict[str, Any]] = field(default_factory=list)
    lesions: Array | None = None
    lesioned_subjects: int = 0
    alignment: Alignment = field(default_factory=Alignment)


@command("group")
def summarise_study(
    job: Job,
    bids: Path,
    derivatives: Path,
    *,
    group_by: str | None = None,
    scatter: Sequence[str] = (),
) -> None:
    """Gather a finished run into `measures.tsv` and `profiles.tsv`, joined with the BIDS tables.

    `group_by` is a column of participants.tsv, `group` by default. `scatter` names two measures to
    plot against each other, each as step:measure or step:region:side:measure.
    """
    subjects = natural_order(recorded_subjects(derivatives))
    if not subjects or len(scatter) not in (0, 2):
        found = "holds no results" if not subjects else "--scatter needs two measures"
        raise InputError(
            derivatives,
            found,
            "Run the participant level first, and name measures as lesion:volume_ml",
        )
    people, visits = (
        read_participants(bids),
        {subject: read_sessions(bids, subject) for subject in subjects},
    )
    extra = list(
        dict.fromkeys(
            name for table in (people, *visits.values()) for row in table.values() for name in row
        )
    )
    grouping = column_key(group_by or "group")
    if group_by and grouping not in extra:
        raise InputError(
            bids / "participants.tsv",
            f"has no column named {group_by}",
            f"It has {', '.join(extra) or 'none'}",
        )
    if (
        people
        and (unlisted := [s for s in subjects if not attributes_of(people, s)])
        and any(people.values())
    ):
        job.warnings.append(f"The participants' table lacks {', '.join(unlisted[:10])}.")
    headings = [
        f"participant_{name}" if name in (*_KEYS, *_MEASURE, *_PROFILE) else name for name in extra
    ]

    routes, by_region = StudyRoutes(derivatives, subjects), []
    cohort = _Cohort({name: {} for name in (*routes.plotted, *_PLOTTED, *scatter)})
    with ExitStack() as stack:
        add_measure, add_node = (
            stack.enter_context(
                table_writer(job.path(f"{name}.tsv"), [*_KEYS, *headings, *columns])
            )
            for name, columns in (("measures", _MEASURE), ("profiles", _PROFILE))
        )
        for count, subject in enumerate(subjects):
            if count % 50 == 0:
                announce(f"Gathering subject {count + 1} of {len(subjects)}")
            outcomes = read_status(derivatives, subject)
            done = [
                (o, summary)
                for o in outcomes
                if o["state"] == "done" and (summary := read_summary(derivatives / o["summary"]))
            ]
            side = next(
                (s["side"] for o, s in done if o["step"] == "lesion" and s["side"] != "none"), None
            )
            _add_quality(cohort, derivatives, subject, outcomes)

            def facts(session: str | None, subject: str = subject) -> dict[str, str | None]:
                return attributes_of(people, subject) | attributes_of(visits[subject], session)

            for outcome, summary in done:
                cohort.alignment.add(derivatives, outcome, summary)
                for session, region, own_side, measure, value in measures_of(
                    derivatives, outcome, summary, routes.chosen
                ):
                    known = facts(session)
                    add_measure(
                        [
                            subject,
                            session,
                            side,
                            *map(known.get, extra),
                            outcome["step"],
                            region,
                            own_side,
                            measure,
                            value,
                        ]
                    )
                    name = ":".join(
                        part
                        for part in (outcome["step"], region, own_side, measure)
                        if part and part != "n/a"
                    )
                    if name in cohort.values:
                        cohort.values[name][subject, session or "", known.get(grouping) or ""] = (
                            value
                        )
                if outcome["step"] == "routes":
                    known = facts(outcome["session"])
                    who = {"subject": subject, "session": outcome["session"]} | dict(
                        zip(headings, map(known.get, extra), strict=True)
                    )
                    by_region += [
                        who | {k: _typed(v) for k, v in row.items()}
                        for row in routes.chosen(outcome)
                    ]
                if outcome["step"] == "bundles":
                    known, curves = facts(outcome["session"]), defaultdict(list)
                    for row in table_rows(derivatives, outcome, "profiles"):
                        numbers = [
                            float(row.get(key, "n/a").replace("n/a", "nan")) for key in _PROFILE[2:]
                        ]
                        add_node(
                            [
                                subject,
                                outcome["session"],
                                side,
                                *map(known.get, extra),
                                *split_side(row["bundle"]),
                                *numbers,
                            ]
                        )
                        curves[row["bundle"]].append(numbers[2])
                    for bundle in (name for name in _PROFILED if name in curves):
                        cohort.profiles[bundle][
                            " ".join(filter(None, (known.get(grouping), outcome["session"])))
                        ].append(curves[bundle])
    if absent := [name for name in scatter if not cohort.values[name]]:
        raise InputError(
            "--scatter",
            f"there is no measure {absent[0]}",
            "Name it as in measures.tsv, such as lesion:volume_ml",
        )
    job.table("quality", cohort.quality)
    job.results = {
        "n_subjects": len(subjects),
        "failed_subjects": [row["subject"] for row in cohort.quality if row["failed"]],
    }
    job.section = _describe(job, cohort, scatter)
    if by_region:
        job.table("regions", by_region)
        job.table("routes", choices := routes.table())
        white = [row for row in choices if row["tissue"] == "white"]
        columns = {
            "region": "Region",
            "route": "Chosen",
            "r_t2": "R, T2",
            "r_fa": "R, FA",
            "r_colour_fa": "R, colour FA",
        }
        job.section.checks.append(
            Listing("The route of each region, for all animals alike", columns, white)
        )


def _typed(cell: str) -> str | float:
    return float(cell) if cell[:1] == "-" else cell  # as text, a negative number would be quoted


def _add_quality(cohort: _Cohort, out: Path, subject: str, outcomes: list[Outcome]) -> None:
    warnings = [warning for outcome in outcomes for warning in outcome.get("warnings", ())]
    failed = ", ".join(dict.fromkeys(o["step"] for o in outcomes if o["state"] == "failed"))
    cohort.quality.append(
        {
            "subject": f"sub-{subject}",
            "page": f"../sub-{subject}.html",
            "failed": failed,
            "warnings": len(warnings),
            "first_warning": warnings[0] if warnings else "",
        }
    )
    first = next((o for o in outcomes if o["step"] == "lesion" and o["state"] == "done"), None)
    if first is not None:
        path = destination(out, Session(subject, first["session"]), "lesion", "anat").path(
            "lesion_mask_mni.nii.gz"
        )
        mask = read_voxels(open_image(path), path)
        cohort.lesions = (
            mask if cohort.lesions is None else np.add(cohort.lesions, mask, out=cohort.lesions)
        )
        cohort.lesioned_subjects += 1


def _describe(job: Job, cohort: _Cohort, scatter: Sequence[str]) -> Section:
    ranked = sorted(cohort.quality, key=lambda row: (not row["failed"], -row["warnings"]))
    section = Section(
        "Group",
        f"{len(ranked)} subjects were gathered; {len(job.results['failed_subjects'])} have a failed step.",
    )
    columns = {
        "subject": "Subject",
        "failed": "Failed",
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
    x, y = scatter or (_PLOTTED[0], _PLOTTED[2])
    if shared := [key for key in cohort.values[x] if key in cohort.values[y]]:
        first, second = (np.array([cohort.values[name][key] for key in shared]) for name in (x, y))
        section.evidence.append(scatter_picture(x, {y: (first, second)}))
    return section
