"""`ictus demo --rodent`."""

from pathlib import Path
from typing import Any

import numpy as np

from ictus.commands.shared.job import Summary
from ictus.commands.stats import compute_statistics
from ictus.core.choices import StatisticalTest
from ictus.core.runtime import announce
from ictus.io.atlas_folder import write_atlas
from ictus.io.bids import Session
from ictus.io.gradients import write_gradients
from ictus.io.outputs import publish, staging
from ictus.io.tables import read_table
from ictus.io.text import read_json
from ictus.io.writing import write_image, write_json, write_table
from ictus.report.demo import SIMULATED_ANIMALS, rodent_failure_page, rodent_lines, rodent_page
from ictus.report.stored import SECTION_FILE, read_section
from ictus.simulate.animal import AXON_SHARE, AnimalSession, Protocol, Species, simulate_session
from ictus.simulate.rat import drawn_rat
from ictus.study.run import run_study

AFFECTED = "corpus callosum"
_GROUPS = {"control": ("01", "02", "03"), "treated": ("04", "05", "06")}
# At each visit: the ventricles' size in all rats, and the treated ones' loss of axons.
_VISITS = {"week02": (1.0, 0.0), "week06": (1.5, 0.08), "week13": (2.0, 0.16)}
_DROP_OUT = ("02", "week06")
_SETTINGS = "# The simulated rats lie still.\n[preproc]\nskip_motion = true\n"
PROTOCOL = Protocol((72, 48, 9), (0.27, 0.27, 1.0), (0.22, 0.22, 0.6), repetitions=1, snr=30)


def demonstrate_rats(folder: Path) -> tuple[Summary, list[dict[str, Any]], list[str], str]:
    """The run's summary, the comparisons, their text, and the page."""
    bids, out = folder / "bids", folder / "derivatives"
    write_rodent_study(bids)
    code = bids / "code"
    study = run_study(bids, out, atlas=code / "atlas", settings=code / "ictus.toml")
    if study["failed"]:
        return study, [], [], rodent_failure_page(study["warnings"])
    rows = _find_the_effect(out, folder)
    group = read_section(out / "group" / SECTION_FILE, read_json(out / "group" / "summary.json"))
    return study, rows, rodent_lines(rows), rodent_page(group, rows, AFFECTED)


def write_rodent_study(bids: Path) -> None:
    """Its atlas folder and settings go to `code`."""
    species, random = Species(drawn_rat()), np.random.default_rng(0)
    with staging(bids) as scratch:
        for group, subjects in _GROUPS.items():
            for subject in subjects:
                announce(f"Simulating rat {subject}")
                for visit, (ventricles, loss) in _VISITS.items():
                    if (subject, visit) != _DROP_OUT:
                        build = species.to_atlas(ventricles, np.random.default_rng(int(subject)))
                        shares = {AFFECTED: AXON_SHARE - loss * (group == "treated")}
                        scans = simulate_session(
                            species, build, random, protocol=PROTOCOL, axon_shares=shares
                        )
                        write_session(scratch, Session(subject, visit), scans)
        rows = [
            {"participant_id": f"sub-{s}", "group": group}
            for group, subjects in _GROUPS.items()
            for s in subjects
        ]
        write_table(scratch / "participants.tsv", rows)
        write_atlas(scratch / "code" / "atlas", species.atlas)
        (scratch / "code" / "ictus.toml").write_text(_SETTINGS)
        write_json(
            scratch / "dataset_description.json",
            {"Name": SIMULATED_ANIMALS, "BIDSVersion": "1.10.0"},
        )
        publish(scratch, bids, last="dataset_description.json", outdated=(), inputs=())


def write_session(bids: Path, session: Session, scans: AnimalSession) -> None:
    images = (
        ("anat", "T2w", scans.t2, ""),
        ("dwi", "dwi", scans.series.image, "j"),
        ("fmap", "dir-reversed_epi", scans.reversed_b0, "j-"),
    )
    for folder, ending, image, direction in images:
        stem = bids.joinpath(*session.parts, folder, "_".join([*session.parts, ending]))
        stem.parent.mkdir(parents=True, exist_ok=True)
        write_image(stem.with_suffix(".nii.gz"), image)
        if direction:
            write_json(
                stem.with_suffix(".json"),
                {"PhaseEncodingDirection": direction, "TotalReadoutTime": 0.015},
            )
        if ending == "dwi":
            write_gradients(
                stem.with_suffix(".bval"),
                stem.with_suffix(".bvec"),
                scans.series.gradients,
                image.grid,
            )


def _find_the_effect(out: Path, folder: Path) -> list[dict[str, Any]]:
    """Compare the groups' FA in every region at every visit, as a user would."""
    compute_statistics(
        out / "group" / "measures.tsv",
        test=StatisticalTest.STUDENT,
        measures=["fa"],
        where=["step=routes"],
        output=folder / "statistics",
    )
    table = read_table(folder / "statistics" / "statistics.tsv", {"region": (), "session": ()})
    numbers = (table.numbers(column, gaps=True) for column in ("difference", "p", "p_fdr"))
    return [
        {
            "region": region,
            "session": visit,
            "planted": region == AFFECTED and _VISITS[visit][1] > 0,
        }
        | dict(zip(("fa_difference", "p", "p_fdr"), values, strict=True))
        for region, visit, *values in zip(
            table.texts("region"), table.texts("session"), *numbers, strict=True
        )
    ]
