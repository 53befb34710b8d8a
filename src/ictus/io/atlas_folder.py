"""A user's atlas: a folder with `template`, `labels` and a table of the labels."""

import re
from pathlib import Path

import numpy as np

from ictus.core.atlas import Atlas, Parcellation, Region, Tissue
from ictus.core.errors import InputError
from ictus.core.filters import blur
from ictus.core.intensity import foreground
from ictus.core.morphology import fill_holes
from ictus.io.images import load_labels, load_scan
from ictus.io.tables import read_table

_IMAGES = (".nii.gz", ".nii", ".mgz", ".hdr")
_TABLES = (".tsv", ".csv", ".xlsx", ".txt")
_FLUID = r"ventricle|\bvent\b|\bcsf\b|aqueduct"
_FIBRES = (
    r"white.?matter|\bwm\b|callos|capsule|fimbria|fornix|commissure|peduncle|\btract\b|cingulum"
)
_TISSUES = {"csf": Tissue.CSF, "white": Tissue.WHITE, "wm": Tissue.WHITE, "grey": Tissue.GREY,
            "gray": Tissue.GREY, "gm": Tissue.GREY}  # fmt: skip


def load_atlas(folder: Path) -> Atlas:
    template = load_scan(_member(folder, ("template",), _IMAGES))
    labels = load_labels(_member(folder, ("labels",), _IMAGES), template)
    table = _member(folder, ("labels", "table"), _TABLES)
    regions = read_regions(table)
    present = np.unique(labels.data[labels.data > 0]).tolist()
    if not present:
        raise InputError(labels.name, "holds no labels", "Give the atlas's label map")
    if unnamed := [n for n in present if n not in regions]:
        raise InputError(table, f"lacks the labels {unnamed[:8]}", "Add a row for each")
    parcellation = Parcellation(labels, {n: regions[n] for n in present})

    brain = fill_holes(foreground(template) | (labels.data > 0))
    csf = blur(parcellation.where(lambda region: region.tissue is Tissue.CSF), 0.7)
    white = blur(parcellation.where(lambda region: region.tissue is Tissue.WHITE), 0.7)
    priors = (csf, np.maximum(1 - csf - white, 0), white)
    return Atlas(
        f"the atlas {folder.resolve().name}",
        template.with_data(template.data * brain),
        tuple(template.with_data(prior * brain) for prior in priors),
        lambda: parcellation,
        (f"{folder.resolve().name}: the user's atlas, under its own licence",),
        midline_mm=float(template.grid.to_world(np.argwhere(brain).mean(axis=0))[0]),
        paintable=False,
    )


def read_regions(path: Path) -> dict[int, Region]:
    """Columns `index` and `name`; `side`, `lobe` and `tissue` are optional."""
    table = read_table(
        path,
        {
            "index": ("id", "label number", "label id", "number", "value", "label"),
            "name": ("label name", "region", "structure", "label"),
        },
    )
    blank = [None] * len(table.lines)
    optional = (table.columns.get(column, blank) for column in ("side", "lobe", "tissue"))
    regions: dict[int, Region] = {}
    rows = zip(table.lines, table.numbers("index"), table.texts("name"), *optional, strict=True)
    for line, number, name, side, lobe, tissue in rows:
        if number != int(number) or number in regions:
            found = f"line {line}: index {number:g} is repeated, or no whole number"
            raise InputError(path, found, "Give each label one row")
        kind = _TISSUES.get(tissue.lower().split()[0]) if tissue else _tissue_of(name)
        if kind is None:
            raise InputError(path, f"line {line}: tissue '{tissue}'", "Write grey, white or csf")
        regions[int(number)] = Region(name, _side_of(side or name), lobe or "n/a", kind)
    return regions


def _tissue_of(name: str) -> Tissue:
    words = name.lower().replace("_", " ")
    if re.search(_FLUID, words):
        return Tissue.CSF
    return Tissue.WHITE if re.search(_FIBRES, words) else Tissue.GREY


def _side_of(name: str) -> str:
    words = set(re.split(r"[\W_]+", name.lower()))
    sides = [side for side in ("left", "right") if words & {side, side[0], f"{side[0]}h"}]
    return sides[0] if len(sides) == 1 else "n/a"


def _member(folder: Path, stems: tuple[str, ...], suffixes: tuple[str, ...]) -> Path:
    for path in (folder / (stem + suffix) for stem in stems for suffix in suffixes):
        if path.is_file():
            return path
    raise InputError(
        folder,
        f"has no {stems[0]}{suffixes[0]}",
        "An atlas folder holds template.nii.gz (brain only), labels.nii.gz and labels.tsv",
    )
