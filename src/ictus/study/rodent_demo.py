"""`ictus demo --rodent`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ictus.commands.stats import compute_statistics
from ictus.core.choices import StatisticalTest
from ictus.core.runtime import announce
from ictus.io.atlas_folder import write_atlas
from ictus.io.bids import Session
from ictus.io.gradients import write_gradients
from ictus.io.outputs import publish, staging
from ictus.io.tables import read_table
from ictus.io.writing import write_image, write_json, write_table
from ictus.report.model import Listing
from ictus.simulate.animal import AXON_SHARE, AnimalSession, Protocol, Species, simulate_session
from ictus.simulate.rat import drawn_rat
from ictus.study.run import SIMULATED_ANIMALS

AFFECTED = "corpus callosum"
_GROUPS = {"control": ("01", "02", "03"), "treated": ("04", "05", "06")}
# At each visit: the ventricles' size in all rats, and the treated ones' loss of axons.
_VISITS = {"week02": (1.0, 0.0), "week06": (1.5, 0.08), "week13": (2.0, 0.16)}
_DROP_OUT = ("02", "week06")
_SETTINGS = "# The simulated rats lie still.\n[preproc]\nskip_motion = true\n"
PROTOCOL = Protocol((72, 48, 9), (0.27, 0.27, 1.0), (0.22, 0.22, 0.6), repetitions=1, snr=30)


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


def find_the_effect(out: Path, folder: Path) -> tuple[list[dict[str, Any]], Sequence[str], Listing]:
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
    rows: list[dict[str, Any]] = [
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
    shown = [row for row in rows if row["planted"] or row["p_fdr"] < 0.05]
    lines = [
        f"{r['region']} at {r['session']}: FA {r['fa_difference']:+.3f} in the treated, "
        f"corrected p {r['p_fdr']:.2g}" + " (planted)" * r["planted"]
        for r in shown
    ]
    columns = {
        "region": "Region",
        "session": "Visit",
        "fa_difference": "FA, treated less control",
        "p_fdr": "Corrected p",
        "planted": "Planted",
    }
    return (
        rows,
        lines,
        Listing(f"Of {len(rows)} comparisons, those planted or significant", columns, shown),
    )
