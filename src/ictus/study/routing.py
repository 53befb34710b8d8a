"""One route per region for a whole study, so that no difference between animals comes from the route."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ictus.core.errors import InputError
from ictus.diffusion.routes import RouteChoice
from ictus.study.gathering import table_rows
from ictus.study.subject import Outcome
from ictus.study.verdicts import reviewed

_PLOTTED = 6


class StudyRoutes:
    def __init__(self, out: Path, subjects: Sequence[str]) -> None:
        self.out, self.choice, self.sizes = out, RouteChoice(), Counter[tuple[str, str]]()
        self.route_of = cache(self.choice.route_of)
        self.regions: dict[str, str] = {}
        self.columns: list[str] = []
        for outcome in (o for subject in subjects for o in reviewed(out, subject).outcomes):
            if (
                outcome["step"] == "routes"
                and outcome["state"] == "done"
                and (out / outcome["summary"]).exists()
            ):
                rows = list(table_rows(out, outcome, "route_metrics"))
                self.choice.add(rows)
                self.columns += [column for column in rows[0] if column not in self.columns]
                for row in rows:
                    self.regions[row["region"]] = row["tissue"]
                    self.sizes[row["region"], row["side"]] += int(row["n_kept"]) * (
                        row["tissue"] == "white"
                    )
        if self.choice.shared == set():
            raise InputError(
                out, "its sessions share no route", "Run them all with the same settings"
            )

    def chosen(self, outcome: Outcome) -> Iterator[dict[str, str]]:
        rows = table_rows(self.out, outcome, "route_metrics")
        return (row for row in rows if row["route"] == self.route_of(row["region"]))

    def table(self) -> list[dict[str, Any]]:
        return [
            {"region": name, "tissue": tissue, "route": self.route_of(name)}
            | {
                f"r_{route.replace('-', '_')}": value
                for route, value in self.choice.means(name).items()
            }
            for name, tissue in self.regions.items()
        ]

    @property
    def plotted(self) -> list[str]:
        """The FA of the largest white regions, named as measures are."""
        return [
            f"routes:{name}:{side}:fa".replace(":n/a", "")
            for (name, side), size in self.sizes.most_common(_PLOTTED)
            if size
        ]
