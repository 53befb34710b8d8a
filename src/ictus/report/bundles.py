"""The report of `ictus bundles`."""

from dataclasses import replace
from typing import Any

from ictus.core.choices import (
    FibreModel,
)
from ictus.core.image import Array, Image
from ictus.report.fibres import FIBRE_METHODS
from ictus.report.model import Listing, Section
from ictus.report.tracts import bundles_picture, lengths_picture, profiles_picture
from ictus.tracts.bundles import Status
from ictus.tracts.tractometry import NODES

_MAJOR = ("CST", "AF", "IFO", "ILF", "CG", "UF", "OR", "ATR", "CC_2", "CC_4", "CC_7", "MCP")
_SHOWN = 24


def describe_bundles(
    rows: list[dict[str, Any]],
    profiles: dict[str, Any],
    lengths: dict[str, Any],
    drawings: dict[str, Any],
    fa: Image,
    lesion: Array,
    *,
    deconvolved: bool,
) -> Section:
    counts = {status: sum(row["status"] is status for row in rows) for status in Status}
    section = Section(
        "Bundles",
        f"Of {len(rows)} bundles, "
        + ", ".join(f"{n} {status}" for status, n in counts.items() if n)
        + ".",
    )
    ranked = sorted(
        rows,
        key=lambda row: (row["status"] is Status.INTACT, -(row["touching_lesion_percent"] or 0)),
    )
    if cut := [row["bundle"] for row in ranked if row["status"] is Status.CUT]:
        section.find("Cut", ", ".join(cut))
    hurt = [row["bundle"] for row in ranked if row["status"] in (Status.CUT, Status.CROSSING)][
        : _SHOWN // 4
    ]
    families = [
        name.removesuffix("_left").removesuffix("_right") for name in (*hurt, *_MAJOR, *profiles)
    ]
    shown = list(
        dict.fromkeys(
            f + side for f in families for side in ("_left", "_right", "") if f + side in profiles
        )
    )[:_SHOWN]
    if chosen := {name: profiles[name] for name in shown}:
        section.evidence += [
            bundles_picture(
                "The bundles that the lesion touches most, then the major ones.",
                {n: drawings[n] for n in shown},
                fa.with_data(fa.data > 0),
                lesion,
            ),
            *(
                replace(
                    profiles_picture(chosen, metric),
                    folded=metric != "fa",
                )
                for metric in list(profiles[shown[0]][0])[2:]
            ),
            replace(lengths_picture({name: lengths[name] for name in shown}), folded=True),
        ]
    columns = {
        "bundle": "Bundle",
        "status": "Status",
        "touching_lesion_percent": "In lesion (%)",
        "bridging_percent": "Bridging (%)",
    }
    columns |= {"volume_ml": "Volume (ml)", "fa": "FA", "fa_over_other_side": "FA / other side"}
    section.evidence.append(Listing("All bundles", columns, ranked))
    section.methods = [FIBRE_METHODS[FibreModel.CSD]] * deconvolved + [
        "Bundles, named after Wasserthal 2018, were tracked along fibre peaks by anatomical rules over "
        f"the parcels, and profiled at {NODES} nodes. Streamlines through lesioned tissue with FA "
        "under 0.15 were flagged as bridging, and left out of all measures."
    ]
    return section
