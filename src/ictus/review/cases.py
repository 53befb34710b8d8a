"""The sessions of an output folder, and the images on which each can be corrected."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ictus.commands.shared.job import Destination, read_summary
from ictus.core.choices import Contrast
from ictus.core.errors import InputError
from ictus.io.bids import Session, checked_label
from ictus.io.corrections import corrections_folder, read_corrections
from ictus.io.visits import natural_order
from ictus.study.naming import destination
from ictus.study.subject import Outcome, read_status, recorded_subjects

# For each task: the steps that may serve it, and their scans, overlays, and the tissue for thresholds.
_SOURCES: dict[str, list[tuple[str, str, dict[str, str], dict[str, str]]]] = {
    "lesion": [
        (
            "lesion",
            "anat",
            {str(c).upper(): f"aligned_{c}" for c in Contrast},
            {"Old infarct": "old_lesion_mask", "Brain": "brain_mask"},
        ),
        ("anat", "anat", {"Scan": "corrected"}, {"Brain": "brain_mask"}),
    ],
    "references": [
        (
            "bbb",
            "anat",
            {"After contrast": "aligned_post", "Enhancement": "enhancement"},
            {"Leakage": "leakage_mask", "References in use": "references"},
        )
    ],
    "training": [("classes", "perf", {"Mean frame": "mean_frame", "Classes": "classes"}, {})],
}


@dataclass(frozen=True)
class Task:
    """Files on one grid. `drawing` is the mask or labels to begin from, if there are any.

    `confidence` gives each candidate focus its confidence. `aligned` names the scans that were moved.
    """

    scans: dict[str, Path]
    overlays: dict[str, Path]
    drawing: Path | None
    tissue: Path | None
    confidence: Path | None
    aligned: list[str]


@dataclass(frozen=True)
class Case:
    """One session of a run; or, with no `session`, the folder of `ictus lesion`."""

    out: Path
    session: Session | None
    outcomes: list[Outcome]

    @property
    def name(self) -> str:
        return "_".join(self.session.parts) if self.session else "scan"

    @cached_property
    def folder(self) -> Path:
        return within(self.out, corrections_folder(self.out, self.session))

    def overview(self) -> dict[str, Any]:
        doubts = [
            f"{o['step']} failed: {o['reason']}" for o in self.outcomes if o["state"] == "failed"
        ]
        failed = bool(doubts)
        doubts += [warning for outcome in self.outcomes for warning in outcome.get("warnings", ())]
        try:
            corrections = read_corrections(self.folder)
            verdict, corrected = corrections.verdict, corrections.corrected
        except InputError as error:
            verdict, corrected, failed, doubts = "", False, True, [str(error), *doubts]
        report = f"sub-{self.session.subject}.html" if self.session else "report.html"
        return {
            "name": self.name,
            "doubts": doubts,
            "failed": failed,
            "verdict": verdict,
            "corrected": corrected,
            "report": report,
        }

    def tasks(self) -> dict[str, Task]:
        corrections, tasks = read_corrections(self.folder), {}
        for kind, sources in _SOURCES.items():
            for step, datatype, scans, overlays in sources:
                made, aligned = self._files(step, datatype)
                shown = [
                    {title: made[name] for title, name in names.items() if name in made}
                    for names in (scans, overlays)
                ]
                if shown[0] and kind not in tasks:
                    drawn = getattr(corrections, kind, "")
                    drawing = (
                        within(self.out, self.folder / drawn) if drawn else made.get("lesion_mask")
                    )
                    tasks[kind] = Task(
                        shown[0],
                        shown[1],
                        drawing,
                        made.get("tissue_mask") or made.get("brain_mask"),
                        made.get("focus_confidence"),
                        aligned,
                    )
        return tasks

    def _files(self, step: str, datatype: str) -> tuple[dict[str, Path], list[str]]:
        """The step's images, by their plain names; and the scans that it aligns."""
        place = (
            Destination(self.out)
            if self.session is None
            else destination(self.out, self.session, step, datatype)
        )
        summary = read_summary(within(self.out, place.path("summary.json")))
        if summary is None or (self.session is None and summary["command"] != step):
            return {}, []
        names = {"lesion_mask", "tissue_mask", "focus_confidence"} | {
            n for sources in _SOURCES.values() for _, _, a, b in sources for n in (a | b).values()
        }
        files = {
            n: within(self.out, place.path(f"{n}.nii.gz"))
            for n in names
            if place.rename(f"{n}.nii.gz") in summary["files"]
        }
        trusted = summary.get("parameters", {}).get("trust_headers", ())
        return files, [*summary.get("alignments", ()), *trusted]


def results_folder(folder: Path) -> Path:
    """A demo's folder stands for its derivatives."""
    for out in (folder.resolve(), folder.resolve() / "derivatives"):
        if list_cases(out):
            return out
    raise InputError(
        folder, "holds no results to review", "Give the output of `ictus run` or `ictus lesion`"
    )


def list_cases(out: Path, subject: str | None = None) -> list[Case]:
    cases = []
    for own in natural_order([s for s in recorded_subjects(out) if subject in (None, s)]):
        outcomes = read_status(out, own)
        labels: list[str | None] = list(
            dict.fromkeys(o["session"] for o in outcomes if o["session"])
        )
        for label in labels or [None]:
            session = Session(own, label and checked_label(label, "ses"))
            cases.append(Case(out, session, [o for o in outcomes if o["session"] in (label, None)]))
    summary = {} if cases else read_summary(out / "summary.json") or {}
    if summary.get("command") == "lesion":
        return [Case(out, None, [{"state": "done", "warnings": summary["warnings"]}])]
    return cases


def find_case(out: Path, name: str) -> Case:
    for case in list_cases(out, name.partition("_")[0].removeprefix("sub-")):
        if case.name == name:
            return case
    raise LookupError(name)


def within(out: Path, path: Path) -> Path:
    """No link or name may lead out of the folder."""
    if not path.resolve().is_relative_to(out):
        raise InputError(
            path.name, "lies outside the output folder", "Copy it in, in place of the link"
        )
    return path
