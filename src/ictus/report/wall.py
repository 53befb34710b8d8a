"""The study's page: a thumbnail of every visit, the doubtful ones first."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from ictus.core.filters import robust_spread
from ictus.report.model import Row, Rows, Section, number
from ictus.report.page import Part, render_page

_FEWEST, _FAR = 8, 3.0
# For each figure: the least spread that counts, and its marks when it is far below and far above.
_WATCHED = {
    "volume_ml": (0.3, "unusually small lesion", "unusually large lesion"),
    "motion_mean_mm": (0.15, "", "much motion"),
    "detail_match": (0.08, "poor alignment", ""),
}


def glance(summary: Row) -> dict[str, float]:
    """The figures of a step's summary by which visits are compared."""
    matches = [own["detail_match"] for own in summary.get("alignments", {}).values()]
    figures = {key: summary.get(key) for key in _WATCHED}
    figures |= {"detail_match": min(matches)} if matches else {}
    figures |= {"volume_ml": None} if summary["command"] != "lesion" else {}
    return {key: value for key, value in figures.items() if isinstance(value, float)}


def visit_tiles(subject: str, outcomes: Rows) -> list[dict[str, Any]]:
    tiles = []
    for visit in dict.fromkeys(o["session"] for o in outcomes if o["session"]) or [None]:
        own = [o for o in outcomes if o["session"] in (visit, None)]
        done = [o for o in own if o["state"] == "done"]
        failed = dict.fromkeys(o["step"] for o in own if o["state"] == "failed")
        warnings = sum(len(o["warnings"]) for o in done)
        figures = {
            (o["step"], key): value for o in done for key, value in o.get("figures", {}).items()
        }
        volume = figures.get(("lesion", "volume_ml"))
        tiles.append(
            {
                "name": f"sub-{subject}" + (f" {visit}" if visit else ""),
                "page": f"sub-{subject}.html",
                "thumbnail": next((o["thumbnail"] for o in done if o.get("thumbnail")), None),
                "headline": done[0]["headline"] if done else "",
                "figure": "" if volume is None else number(volume, "ml"),
                "figures": figures,
                "marks": [f"{step} failed" for step in failed]
                + [f"{warnings} warning{'s' * (warnings > 1)}"] * bool(warnings),
                "doubt": 1000 * len(failed)
                + 10 * any(o.get("needs_review") for o in done)
                + warnings,
            }
        )
    return tiles


def study_page(tiles: list[dict[str, Any]], summary: Row, notice: str) -> str:
    _mark_outliers(tiles)
    doubtful = sum(bool(tile["marks"]) for tile in tiles)
    section = Section("Study", f"Visits: {len(tiles)}. To look at first: {doubtful}.")
    part = Part(section, summary["warnings"][:20], notes=[f"The last run. {summary['headline']}"])
    wall = sorted(tiles, key=lambda tile: -tile["doubt"])
    return render_page("Study", [part], notice=notice, wall=wall)


def _mark_outliers(tiles: list[dict[str, Any]]) -> None:
    """By the logarithm's distance from the median, in robust SDs."""
    columns: Mapping[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
    for tile in tiles:
        for key in (key for key, value in tile["figures"].items() if value > 0):
            columns[key].append(tile)
    for key, members in columns.items():
        (least, *marks), logs = _WATCHED[key[1]], np.log([own["figures"][key] for own in members])
        distances = (logs - np.median(logs)) / max(robust_spread(logs), least)
        for tile, distance in zip(members, distances, strict=True):
            mark = marks[int(distance > 0)]
            if (
                len(members) >= _FEWEST
                and abs(distance) > _FAR
                and mark not in ("", *tile["marks"])
            ):
                tile["marks"].append(mark)
                tile["doubt"] += 10
