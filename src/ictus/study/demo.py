"""`ictus demo`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ictus.commands.shared.job import STAMP, Summary
from ictus.core.errors import InputError
from ictus.core.intensity import dice
from ictus.core.runtime import announce, using_threads
from ictus.io.bids import Session
from ictus.io.gradients import write_gradients
from ictus.io.images import load_image
from ictus.io.outputs import publish, replacing, staging
from ictus.io.packaged import human_atlas
from ictus.io.writing import plain, write_image, write_json
from ictus.report.model import Listing
from ictus.report.page import Part, details_of, render_page
from ictus.simulate.patient import Phantom, SimulatedVisit, simulate_visit
from ictus.study.naming import destination
from ictus.study.rodent_demo import AFFECTED, find_the_effect, write_rodent_study
from ictus.study.run import SIMULATED, SIMULATED_ANIMALS, run_study, simulation_notice
from ictus.study.subject import read_status, subject_page

SUBJECT = "simulated"
_Demo = tuple[
    Summary, list[dict[str, Any]], Sequence[str], str
]  # the run, scores, their text, the page
_DAYS = (1, 8)
_SETTINGS = """\
# Only the motor pathways are simulated, so only they are sought.
[bundles]
only = ["CST_left", "CST_right", "STR_left", "STR_right", "T_PREC_left", "T_PREC_right"]
count = 500

[network]
count = 30000
"""
_FILES = {
    "t1": "anat/{}_T1w",
    "t1_post": "anat/{}_ce-gadolinium_T1w",
    "flair": "anat/{}_FLAIR",
    "dwi": "dwi/{}_rec-trace_dwi",
    "b0": "dwi/{}_rec-b0_dwi",
}


def run_demo(*, output: str | Path, rodent: bool = False, threads: int | None = None) -> Summary:
    """Simulate a stroke patient's two visits, analyse them with `run_study`, and score the result.

    With `rodent`, it is two groups of rats at three visits, with a known effect.
    """
    folder, notice = Path(output), SIMULATED_ANIMALS if rodent else SIMULATED
    bids = folder / "bids"
    if bids.exists() and any(bids.iterdir()) and simulation_notice(bids) != notice:
        raise InputError(bids, "holds other data", "Choose another output folder")
    with using_threads(threads):
        study, scores, lines, page = (_rats if rodent else _patient)(folder, threads)
    with replacing(folder / "report.html") as path:
        path.write_text(page, encoding="utf-8")
    summary = plain(
        {
            "simulated": True,
            "headline": "\n".join([notice, *lines]),
            "scores": scores,
            "failed": study["failed"],
            "warnings": study["warnings"],
            "command": "demo",
            "parameters": {"rodent": rodent},
            **STAMP,
        }
    )
    with replacing(folder / "summary.json") as path:
        write_json(path, summary)
    return dict(summary)


def _patient(folder: Path, threads: int | None) -> _Demo:
    bids, out = folder / "bids", folder / "derivatives"
    visits = write_simulated_study(bids)
    with replacing(bids / "code" / "ictus.toml") as path:
        path.write_text(_SETTINGS)
    study = run_study(bids, out, settings=bids / "code" / "ictus.toml", threads=threads)
    scores = (
        []
        if study["failed"]
        else [row for label, visit in visits.items() for row in _scores(out, label, visit)]
    )
    columns = {
        "result": "Result",
        "session": "Visit",
        "volume_ml": "Found (ml)",
        "true_volume_ml": "True (ml)",
        "dice": "Dice",
    }
    listing = Listing("Against the simulation's truth", columns, scores)
    lines = [
        f"{r['result']} at {r['session']}: {r['volume_ml']:.1f} ml "
        f"(true {r['true_volume_ml']:.1f}), Dice {r['dice']:.2f}"
        for r in scores
    ]
    return (
        study,
        scores,
        lines,
        subject_page(out, SUBJECT, read_status(out, SUBJECT), SIMULATED, [listing]),
    )


def _rats(folder: Path, threads: int | None) -> _Demo:
    bids, out = folder / "bids", folder / "derivatives"
    write_rodent_study(bids)
    study = run_study(
        bids,
        out,
        atlas=bids / "code" / "atlas",
        settings=bids / "code" / "ictus.toml",
        threads=threads,
    )
    if study["failed"]:
        return (
            study,
            [],
            [],
            render_page("Rats", [Part("Rats", "The analysis failed.", [], study["warnings"], "")]),
        )
    scores, lines, listing = find_the_effect(out, folder)
    details = details_of((out / "group" / "report.html").read_text(encoding="utf-8")).replace(
        'href="../', 'href="derivatives/'
    )
    part = Part(
        "Rats",
        f"The treated rats lose axons in the {AFFECTED}; all rats' ventricles double.",
        [],
        [],
        details,
    )
    return (
        study,
        scores,
        lines,
        render_page("Rats", [part], notice=SIMULATED_ANIMALS, listings=[listing]),
    )


def write_simulated_study(bids: Path) -> dict[str, SimulatedVisit]:
    announce("Simulating a patient")
    phantom, random = Phantom(human_atlas()), np.random.default_rng(0)
    visits = {
        f"day{day}": simulate_visit(phantom, day, random, multi_shell=day == _DAYS[0])
        for day in _DAYS
    }
    with staging(bids) as scratch:
        for label, visit in visits.items():
            parts = Session(SUBJECT, label).parts
            for name, scan in visit.scans.items():
                stem = scratch.joinpath(*parts, _FILES[name].format("_".join(parts)))
                stem.parent.mkdir(parents=True, exist_ok=True)
                write_image(stem.with_suffix(".nii.gz"), scan)
                if name in ("dwi", "b0"):
                    stem.with_suffix(".bval").write_text("1000\n" if name == "dwi" else "0\n")
                    stem.with_suffix(".bvec").write_text("0\n0\n0\n")
            if visit.series is not None:
                stem = scratch.joinpath(*parts, "dwi", "_".join([*parts, "acq-shells_dwi"]))
                write_image(stem.with_suffix(".nii.gz"), visit.series.image)
                write_gradients(
                    stem.with_suffix(".bval"),
                    stem.with_suffix(".bvec"),
                    visit.series.gradients,
                    visit.series.image.grid,
                )
                write_json(
                    stem.with_suffix(".json"),
                    {"PhaseEncodingDirection": "j", "TotalReadoutTime": 0.04},
                )
        write_json(
            scratch / "dataset_description.json", {"Name": SIMULATED, "BIDSVersion": "1.10.0"}
        )
        publish(scratch, bids, last="dataset_description.json", outdated=(), inputs=())
    return visits


def _scores(out: Path, label: str, visit: SimulatedVisit) -> list[dict[str, Any]]:
    rows = []
    for result, step, truth in (("lesion", "lesion", visit.lesion), ("leakage", "bbb", visit.leak)):
        found = load_image(
            destination(out, Session(SUBJECT, label), step, "anat").path(f"{result}_mask.nii.gz")
        )
        rows.append(
            {
                "result": result,
                "session": label,
                "volume_ml": found.volume_ml,
                "true_volume_ml": truth.volume_ml,
                "dice": dice(found.data > 0, truth.data),
            }
        )
    return rows
