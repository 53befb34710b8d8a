"""The user's own surfaces and curve ends, which take the place of those that ictus would find."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.mesh import SIDES, Mesh
from ictus.io.surfaces import load_freesurfer_surfaces
from ictus.io.tables import column_key, read_table
from ictus.surfaces.curves import CurveName
from ictus.surfaces.sulci import COURSES


@dataclass(frozen=True, eq=False)
class OwnFolds:
    surfaces: dict[str, tuple[Mesh, Mesh]] | None
    ends: dict[CurveName, Array] | None

    @staticmethod
    def read(surfaces: Path | None, ends: Path | None, scan: Image) -> "OwnFolds":
        return OwnFolds(
            None if surfaces is None else load_freesurfer_surfaces(surfaces, scan),
            None if ends is None else _read_ends(ends),
        )

    @property
    def content(self) -> list[object]:
        """All that a mapping made with them depends on."""
        meshes = [mesh.vertices for pair in (self.surfaces or {}).values() for mesh in pair]
        return [*meshes, *(part for item in (self.ends or {}).items() for part in item)]


def _read_ends(path: Path) -> dict[CurveName, Array]:
    table = read_table(
        path, {"side": ("hemisphere",), "curve": ("name",)} | {a: (f"{a} mm",) for a in "xyz"}
    )
    names, points = (
        {column_key(name): name for name in COURSES},
        np.column_stack([table.numbers(a, unit="mm") for a in "xyz"]),
    )
    ends: dict[CurveName, list[Array]] = {}
    for line, side, name, point in zip(
        table.lines, table.texts("side"), table.texts("curve"), points, strict=True
    ):
        if side.lower() not in SIDES or column_key(name) not in names:
            raise InputError(
                path,
                f"line {line}: there is no curve '{side} {name}'",
                "Write left or right, and a name as in curves.tsv",
            )
        ends.setdefault((side.lower(), names[column_key(name)]), []).append(point)
    if odd := [" ".join(name) for name, pair in ends.items() if len(pair) != 2]:
        raise InputError(path, f"the {odd[0]} has not two rows", "Give its two ends")
    return {name: np.array(pair) for name, pair in ends.items()}
