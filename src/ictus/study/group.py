"""`ictus run BIDS OUT group`. Subjects are read one at a time, so memory does not grow with them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from ictus.commands.shared.job import Job, Summary, command, read_summary
from ictus.core.choices import Side
from ictus.core.errors import InputError
from ictus.core.runtime import announce
from ictus.io.label_tables import split_side
from ictus.io.packaged import human_atlas
from ictus.io.participants import attributes_of, read_participants, read_sessions
from ictus.io.tables import column_key
from ictus.io.visits import VISIT_NUMBER, natural_order
from ictus.io.writing import table_writer
from ictus.report.group import PROFILED_MAPS, describe_group
from ictus.study.cohort import FOLLOWED, PLOTTED, Cohort
from ictus.study.gathering import COURSE_TABLES, course_rows, measures_of, table_rows
from ictus.study.routing import StudyRoutes
from ictus.study.subject import Outcome, recorded_subjects
from ictus.study.verdicts import reviewed

_PROFILED = ("CST_left", "CST_right", "AF_left", "AF_right", "CC_4", "CC_7")
_KEYS = ("subject", "session", "lesion_side")
_MEASURE = ("step", "region", "side", "measure", "value")
_PROFILE = ("bundle", "side", "node", "lesion_share", *PROFILED_MAPS)


@command("group")
def summarise_study(
    job: Job,
    bids: Path,
    derivatives: Path,
    *,
    group_by: str | None = None,
    scatter: Sequence[str] = (),
    flip_to: Side | None = None,
) -> None:
    """Gather a finished run into `measures.tsv` and `profiles.tsv`, joined with the BIDS tables.

    `group_by` is a column of participants.tsv, `group` by default. `scatter` names two measures to
    plot against each other, each as step:measure or step:region:side:measure. With `flip_to`, lesions
    that lie mostly on the other side are mirrored in the overlap map.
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
        f"participant_{name}"
        if name in (*_KEYS, *_MEASURE, *_PROFILE, VISIT_NUMBER, "label", "tissue", "route")
        else name
        for name in extra
    ]

    routes = StudyRoutes(derivatives, subjects)
    cohort = Cohort(
        {name: {} for name in (*routes.plotted, *PLOTTED, *FOLLOWED.values(), *scatter)}, flip_to
    )
    tables = {"measures": _MEASURE, "profiles": _PROFILE} | (
        {"regions": routes.columns} if routes.columns else {}
    )
    tables |= {f"course_{name}": columns for name, columns in COURSE_TABLES.items()}
    outdated = []
    with ExitStack() as stack:

        @cache
        def writers(name: str) -> Callable[[Iterable[Any]], None]:
            own = [f"participant_{h}" if h in tables[name] else h for h in headings]
            path = job.path(f"{name}.tsv")
            return stack.enter_context(
                table_writer(path, [*_KEYS, *own, *tables[name], VISIT_NUMBER])
            )

        for name in ("measures", "profiles"):  # the others only where there are rows
            writers(name)
        for count, subject in enumerate(subjects):
            if count % 50 == 0:
                announce(f"Gathering subject {count + 1} of {len(subjects)}")
            status = reviewed(derivatives, subject)
            outdated += [f"sub-{subject}"] * status.outdated
            cohort.add_subject(derivatives, subject, status)
            done = [
                (o, summary)
                for o in status.outcomes
                if o["state"] == "done" and (summary := read_summary(derivatives / o["summary"]))
            ]
            side = next(
                (s["side"] for o, s in done if o["step"] == "lesion" and s["side"] != "none"), None
            )
            rows = _Rows(
                writers,
                subject,
                side,
                extra,
                grouping,
                attributes_of(people, subject),
                visits[subject],
                {label: n for n, label in enumerate(status.visits, 1)},
            )
            for outcome, summary in done:
                _gather(derivatives, outcome, summary, rows, cohort, routes)
    if outdated:
        job.warnings.append(
            f"{len(outdated)} subject(s) were corrected after their last run, and their figures are "
            f"from before: {', '.join(outdated[:10])}. Run the participant level again."
        )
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
    _save_cohort(job, cohort, scatter or (PLOTTED[0], PLOTTED[2]), routes.table())


def _save_cohort(
    job: Job, cohort: Cohort, scatter: Sequence[str], routes: list[dict[str, Any]]
) -> None:
    frequency, scores = None, cohort.alignment.rows()
    if cohort.alignment.outdated:
        job.warnings.append(
            f"Alignment consistency leaves out {len(cohort.alignment.outdated)} subject(s) that an "
            "earlier ictus mapped. Run the participant level again."
        )
    if cohort.lesions is not None:
        frequency = cohort.lesions / cohort.lesioned_subjects
        job.image("lesion_overlap", cohort.lesions.astype(np.int32), human_atlas().template)
        job.image("lesion_frequency", frequency, human_atlas().template)
    for name, rows in (("routes", routes), ("alignment", scores)):
        if rows:
            job.table(name, rows)
    means = {
        score: fmean(row["value"] for row in scores if row["score"] == score)
        for score in dict.fromkeys(row["score"] for row in scores)
    }
    job.results |= {f"mean_{score}": mean for score, mean in means.items()}
    job.section = describe_group(
        cohort.quality,
        frequency=frequency,
        flip_to=cohort.flip_to,
        measures=cohort.measures(),
        courses=cohort.courses(),
        profiles=cohort.profiles,
        scatter=cohort.paired(*scatter),
        scores=scores,
        mean_scores=means,
        routes=routes,
    )


@dataclass(frozen=True)
class _Rows:
    """Writes one subject's rows, each after what the BIDS tables say of that session."""

    writers: Callable[[str], Callable[[Iterable[Any]], None]]
    subject: str
    lesion_side: str | None
    columns: list[str]
    grouping: str
    attributes: dict[str, str | None]
    visits: dict[str, dict[str, str | None]]
    numbers: dict[str | None, int]
    known: dict[str | None, dict[str, str | None]] = field(default_factory=dict)

    def facts(self, session: str | None) -> dict[str, str | None]:
        if session not in self.known:
            self.known[session] = self.attributes | attributes_of(self.visits, session)
        return self.known[session]

    def group(self, session: str | None) -> str:
        return self.facts(session).get(self.grouping) or ""

    def add(self, table: str, session: str | None, *cells: Any) -> None:
        self.writers(table)(
            [
                self.subject,
                session,
                self.lesion_side,
                *map(self.facts(session).get, self.columns),
                *cells,
                self.numbers.get(session),
            ]
        )


def _gather(
    out: Path, outcome: Outcome, summary: Summary, rows: _Rows, cohort: Cohort, routes: StudyRoutes
) -> None:
    step, visit = outcome["step"], outcome["session"]
    cohort.alignment.add(out, outcome, summary)
    measures = measures_of(out, outcome, summary, routes.chosen, rows.lesion_side)
    for session, region, side, measure, value in measures:
        rows.add("measures", session, step, region, side, measure, value)
        name = ":".join(part for part in (step, region, side, measure) if part and part != "n/a")
        if name in cohort.values:
            cohort.values[name][rows.subject, session or "", rows.group(session)] = value
    if step == "course":
        for table, session, own in course_rows(out, outcome, summary):
            rows.add(f"course_{table}", session, *own)
    if step == "routes":
        for row in routes.chosen(outcome):
            cells = (row.get(column, "n/a") for column in routes.columns)
            # As text, a negative number would be quoted.
            rows.add(
                "regions", visit, *(float(cell) if cell[:1] == "-" else cell for cell in cells)
            )
    if step == "bundles":
        curves = defaultdict(list)
        for row in table_rows(out, outcome, "profiles"):
            numbers = [float(row.get(key, "n/a").replace("n/a", "nan")) for key in _PROFILE[2:]]
            rows.add("profiles", visit, *split_side(row["bundle"]), *numbers)
            curves[row["bundle"]].append(numbers[2:])
        for bundle in (name for name in _PROFILED if name in curves):
            cohort.profiles[bundle][" ".join(filter(None, (rows.group(visit), visit)))].append(
                np.array(curves[bundle], np.float32)
            )
