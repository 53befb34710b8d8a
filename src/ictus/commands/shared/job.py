"""What every command shares: staged outputs, warnings, provenance, summary and report.

An analysis is a function that takes a `Job` and its arguments. `@command` turns it into the
public function, which takes `output` and `threads` in the job's place and returns a `Result`.
Editors see that function through `ictus/__init__.pyi`.
"""

import functools
import inspect
import json
import os
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ictus.anatomy.head import Head
from ictus.commands.shared.arguments import bind, own_parameters, widened
from ictus.commands.shared.result import OutputFolder, Result
from ictus.commands.shared.visit import VisitFiles
from ictus.core.atlas import Atlas
from ictus.core.errors import InputError
from ictus.core.image import Array, Doubt, Image
from ictus.core.runtime import Background, announce, using_threads
from ictus.core.transform import Transform
from ictus.core.version import __version__, gives_todays_results
from ictus.io.in_memory import Spool
from ictus.io.outputs import publish, staged_files, staging
from ictus.io.packaged import human_atlas
from ictus.io.provenance import fingerprint, input_files, unchanged
from ictus.io.transforms import save_transform
from ictus.io.writing import Row, image_writer, plain, write_json, write_table
from ictus.register.alignment import Alignment
from ictus.report.model import Section
from ictus.report.page import Part, render_page
from ictus.report.stored import write_section

SUMMARY_VERSION = 1
STAMP = {"version": __version__, "format": "ictus-summary", "format_version": SUMMARY_VERSION}
Summary = dict[str, Any]
_LARGE_BYTES = 2**26


@dataclass(frozen=True)
class Destination:
    """A folder, and the path within it that each plainly named file is given."""

    folder: Path
    rename: Callable[[str], str] = str
    sidecar: Callable[[str], dict[str, Any] | None] = lambda name: None
    owner: str = ""

    def path(self, name: str) -> Path:
        return self.folder / self.rename(name)


@dataclass
class Job:
    scratch: Destination
    spool: Spool
    visit: VisitFiles
    background: Background
    results: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    repairs: list[str] = field(default_factory=list)
    section: Section | None = None
    needs_review: bool | None = None  # None if the command makes no such check

    def head(self, atlas: Atlas | None = None) -> Head:
        return Head(atlas or human_atlas(), self.visit.record)

    def doubt(self, doubts: Sequence[str]) -> None:
        """The outcome of a check. Any doubt is a warning, and asks for review."""
        self.warnings += doubts
        self.needs_review = bool(self.needs_review or doubts)

    def placed(self, what: str, alignment: Alignment) -> Transform:
        """The transform, with its checks recorded."""
        self.doubt([f"{what} may be misaligned: {problem}." for problem in alignment.problems])
        return alignment.moving_to_fixed

    def path(self, name: str) -> Path:
        """Where to write the output of this name."""
        path = self.scratch.path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def note(self, image: Image) -> Image:
        """Record what the input gate repaired. What is in doubt is a warning too."""
        for repair in image.repairs:
            text = f"{Path(image.name).name}: {repair}"
            self.repairs.append(text)
            if isinstance(repair, Doubt):
                self.warnings.append(f"{text}.")
        return image

    def image(self, name: str, data: Array, like: Image) -> None:
        """Save voxels that lie on the grid of `like`, in the order in which `like` was stored."""
        write = image_writer(self.path(f"{name}.nii.gz"), like.with_data(data), like)
        if data.nbytes > _LARGE_BYTES:
            write()  # on all threads
        else:
            self.background.start(write)
        if (sidecar := self.scratch.sidecar(f"{name}.nii.gz")) is not None:
            path = self.path(f"{name}.nii.gz")
            write_json(path.with_name(path.name.replace(".nii.gz", ".json")), sidecar)

    def table(self, name: str, rows: Sequence[Row], columns: Sequence[str] | None = None) -> None:
        write_table(self.path(f"{name}.tsv"), rows, columns)

    def transform(self, transform: Transform, source: str, target: str) -> None:
        there, back = (
            self.path(f"{a}_to_{b}.json") for a, b in ((source, target), (target, source))
        )
        save_transform(transform, there.parent, there.stem, back.stem)


def command(name: str) -> Callable[[Callable[..., None]], Callable[..., Result]]:
    def decorate(analyse: Callable[..., None]) -> Callable[..., Result]:
        @functools.wraps(analyse)
        def public(
            *args: Any, output: Path | None = None, threads: int | None = None, **kwargs: Any
        ) -> Result:
            folder = OutputFolder(output)
            with Spool() as spool, using_threads(threads):
                parameters = bind(analyse, args, kwargs, spool)
                destination = Destination(folder.path)
                return Result(execute(public, parameters, destination, spool, VisitFiles()), folder)

        own = inspect.signature(public, follow_wrapped=False).parameters
        shared = [
            own["output"].replace(annotation=Path | None),
            own["threads"].replace(annotation=int | None),
        ]
        parameters = [
            parameter.replace(annotation=widened(parameter.annotation))
            for parameter in (*own_parameters(analyse).values(), *shared)
        ]
        public.__annotations__ = {p.name: p.annotation for p in parameters} | {"return": Result}
        signature = inspect.Signature(parameters, return_annotation=Result)
        vars(public).update(command_name=name, __signature__=signature)
        return public

    return decorate


def read_summary(path: Path) -> Summary | None:
    """None if there is none, or if the file is not ours."""
    try:
        summary = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    if not isinstance(summary, dict) or summary.get("format") != "ictus-summary":
        return None
    if summary["format_version"] > SUMMARY_VERSION:
        raise InputError(path, "was written by a later ictus", "Upgrade, or choose another folder")
    return summary


def is_current(step: str, summary: Summary, parameters: dict[str, Any], folder: Path) -> bool:
    """Whether running again would change nothing: same version, settings and inputs."""
    inputs = {str(path): path for path in input_files(parameters)}
    return (
        gives_todays_results(step, summary["version"])
        and summary["parameters"] == plain(parameters)
        and summary["inputs"].keys() == inputs.keys()
        and all(unchanged(path, summary["inputs"][name]) for name, path in inputs.items())
        and all(os.path.isfile(f"{folder}/{name}") for name in summary["files"])  # noqa: PTH113  (Paths are slow)
    )


def execute(
    function: Callable[..., Result],
    parameters: dict[str, Any],
    destination: Destination,
    spool: Spool,
    visit: VisitFiles,
) -> Summary:
    """Run a command on arguments that `bind` has converted, and publish what it wrote."""
    name, analyse = vars(function)["command_name"], inspect.unwrap(function)
    recorded = parameters | visit.parameters
    folder, inputs = destination.folder, list(input_files(recorded))
    earlier = read_summary(destination.path("summary.json"))
    with staging(folder, destination.owner) as scratch:
        with Background() as background:
            staged = Destination(scratch, destination.rename, destination.sidecar)
            job = Job(staged, spool, visit, background)
            fingerprints = {str(path): fingerprint(path) for path in inputs}
            analyse(job, **parameters)
        section, warnings = job.section, spool.shown(list(dict.fromkeys(job.warnings)))
        if section is not None:
            announce("Writing the report")
            write_section(job.path, section)
            part = Part(section, warnings, job.repairs, credits=job.results.get("atlases", ()))
            page = render_page(section.title, [part])
            job.path("report.html").write_text(page, encoding="utf-8", errors="replace")
        summary = plain(
            {
                **job.results,
                **({} if job.needs_review is None else {"needs_review": job.needs_review}),
                "title": section.title if section else None,
                "headline": section.headline if section else None,
                "findings": [asdict(finding) for finding in section.findings] if section else [],
                "warnings": warnings,
                "repairs": job.repairs,
                "command": name,
                "parameters": recorded,
                "inputs": fingerprints,
                "files": staged_files(scratch),
                **STAMP,
            }
        )
        summary = spool.shown(summary)
        write_json(job.path("summary.json"), summary)
        # Files of an earlier run of this command would pass for results of this one.
        outdated = earlier["files"] if earlier and earlier["command"] == name else []
        last = destination.rename("summary.json")
        publish(scratch, folder, last=last, outdated=outdated, inputs=inputs)
    return summary
