"""`ictus demo`: a simulated patient, and how well the results meet the truth."""

from pathlib import Path
from typing import Any

import numpy as np

from ictus.commands.shared.job import Summary
from ictus.core.intensity import dice
from ictus.core.runtime import announce
from ictus.io.bids import Session
from ictus.io.gradients import write_gradients
from ictus.io.images import load_image
from ictus.io.outputs import publish, replacing, staging
from ictus.io.packaged import human_atlas
from ictus.io.writing import write_image, write_json
from ictus.report.demo import SIMULATED, stroke_lines, stroke_page
from ictus.simulate.patient import Phantom, SimulatedVisit, simulate_visit
from ictus.study.naming import destination
from ictus.study.run import run_study
from ictus.study.subject import read_status, with_results

SUBJECT = "simulated"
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


def demonstrate_stroke(folder: Path) -> tuple[Summary, list[dict[str, Any]], list[str], str]:
    """The run's summary, the scores, their text, and the page."""
    bids, out = folder / "bids", folder / "derivatives"
    visits = write_simulated_study(bids)
    with replacing(bids / "code" / "ictus.toml") as path:
        path.write_text(_SETTINGS)
    study = run_study(bids, out, settings=bids / "code" / "ictus.toml")
    scored = {} if study["failed"] else visits
    scores = [row for label, visit in scored.items() for row in _scores(out, label, visit)]
    page = stroke_page(SUBJECT, with_results(out, read_status(out, SUBJECT)), scores)
    return study, scores, stroke_lines(scores), page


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
