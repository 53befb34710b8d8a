"""The three alignment scores of a study whose anatomy was mapped by LDDMM."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ictus.commands.shared.job import Summary
from ictus.core.mesh import SIDES
from ictus.io.surfaces import read_vertex_values
from ictus.study.gathering import table_rows
from ictus.study.subject import Outcome
from ictus.surfaces.scores import AlignmentScores

_MOST_SUBJECTS = 50  # curve variation compares every pair


@dataclass
class Alignment(AlignmentScores):
    """Of the first 50 subjects, each at the first visit that has curves.

    The `outdated` were mapped before the template's own regions were saved beside theirs.
    """

    subjects: set[str] = field(default_factory=set)
    outdated: set[str] = field(default_factory=set)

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
            landed, template = (
                out / outcome["summary"].replace("summary.json", f"{side}_sulci_{name}.label.gii")
                for name in ("mni", "template")
            )
            if not template.is_file():
                self.outdated.add(outcome["subject"])
                continue
            self.sulci[side].append(read_vertex_values(landed).astype(np.uint8))
            self.template[side] = read_vertex_values(template)
