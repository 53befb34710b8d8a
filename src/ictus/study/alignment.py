"""The three alignment scores of a study whose anatomy was mapped by LDDMM."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ictus.commands.shared.job import Summary
from ictus.core.image import Array
from ictus.core.mesh import SIDES
from ictus.io.surfaces import read_vertex_values
from ictus.study.gathering import table_rows
from ictus.study.subject import Outcome
from ictus.surfaces.scores import alignment_consistency, curve_variation
from ictus.surfaces.sulci import SULCAL_REGIONS

_MOST_SUBJECTS = 50  # curve variation compares every pair


@dataclass
class Alignment:
    """Of the first 50 subjects, each at the first visit that has curves."""

    subjects: set[str] = field(default_factory=set)
    dice: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    curves: dict[str, list[list[list[float]]]] = field(default_factory=lambda: defaultdict(list))
    sulci: dict[str, list[Array]] = field(default_factory=lambda: defaultdict(list))

    def add(self, out: Path, outcome: Outcome, summary: Summary) -> None:
        if (
            "atlas_dice" not in summary
            or outcome["subject"] in self.subjects
            or len(self.subjects) >= _MOST_SUBJECTS
        ):
            return
        self.subjects.add(outcome["subject"])
        for name, value in summary["atlas_dice"].items():
            self.dice[name].append(value)
        own = defaultdict(list)
        for row in table_rows(out, outcome, "curves"):
            own[f"{row['side']} {row['curve']}"].append([float(row[f"mni_{a}_mm"]) for a in "xyz"])
        for name, points in own.items():
            self.curves[name].append(points)
        for side in SIDES:
            path = out / outcome["summary"].replace("summary.json", f"{side}_sulci_mni.label.gii")
            self.sulci[side].append(read_vertex_values(path).astype(np.uint8))

    def rows(self) -> list[dict[str, Any]]:
        scores = [
            ("dice", name, len(values), float(np.mean(values)))
            for name, values in self.dice.items()
        ]
        scores += [
            ("curve_variation_mm2", name, len(curves), curve_variation(curves))
            for name, curves in self.curves.items()
            if len(curves) > 1
        ]
        for side, labels in self.sulci.items():
            for number, name in enumerate(SULCAL_REGIONS, 1):
                inside = [own == number for own in labels if (own == number).any()]
                if len(inside) > 1:
                    scores.append(
                        (
                            "alignment_consistency",
                            f"{side} {name}",
                            len(inside),
                            alignment_consistency(inside),
                        )
                    )
        return [
            dict(zip(("score", "region", "n", "value"), score, strict=True)) for score in scores
        ]
