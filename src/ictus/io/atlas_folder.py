"""A user's atlas: a folder with `template`, `labels`, a table of the labels, and any anisotropy maps."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ictus.core.atlas import Atlas, Parcellation
from ictus.core.choices import Contrast
from ictus.core.errors import InputError
from ictus.core.image import Image
from ictus.core.intensity import foreground
from ictus.core.morphology import fill_holes
from ictus.core.posture import is_rodent, is_tenfold, true_axes
from ictus.core.species import HUMAN
from ictus.io.images import load_image, load_labels, load_scan
from ictus.io.label_tables import read_regions, region_rows
from ictus.io.packaged import human_atlas
from ictus.io.writing import write_image, write_table

_IMAGES = (".nii.gz", ".nii", ".mgz", ".hdr")
_TABLES = (".tsv", ".csv", ".xlsx", ".txt", ".label")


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

    brain = template.with_data(fill_holes(foreground(template) | (labels.data > 0)))
    if is_tenfold(brain):
        raise InputError(
            template.name,
            "is a rodent's, stored ten times too large",
            "Make the folder with `ictus atlas`",
        )
    if is_rodent(brain) and not np.array_equal(true_axes(brain, parcellation)[0], np.eye(3)):
        template = template.warned(
            "its header names the wrong axes, so check left and right; `ictus atlas` mends that"
        )
    maps = {
        name: _on_grid(
            load_image(path, series=name == "colour_fa"), template, 3 if name == "colour_fa" else 1
        )
        for name in ("fa", "colour_fa")
        for path in (folder / f"{name}{suffix}" for suffix in reversed(_IMAGES))
        if path.is_file()
    }
    name = folder.resolve().name
    atlas = Atlas.of_labels(f"the atlas in {name}/", template, brain.data, parcellation)
    atlas = replace(atlas, credits=(f"{name}: the user's atlas, under its own licence",), maps=maps)
    return atlas.as_t2() if atlas.species.anatomical[0] is Contrast.T2 else atlas


def reference_atlas(own: Atlas | None) -> Atlas:
    """The one that finds the brain. A user's human atlas gives parcels alone: it has no tissue priors."""
    return human_atlas() if own is None or own.species is HUMAN else own


def write_atlas(folder: Path, atlas: Atlas) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, image in {
        "template": atlas.template,
        "labels": atlas.parcellation.labels,
        **atlas.maps,
    }.items():
        write_image(folder / f"{name}.nii.gz", image)
    write_table(folder / "labels.tsv", region_rows(atlas.parcellation.regions))


def _on_grid(image: Image, template: Image, volumes: int) -> Image:
    if not image.grid.matches(template.grid) or image.data.size != volumes * template.data.size:
        raise InputError(image.name, "does not fit the template's grid", "Give it to `ictus atlas`")
    return image


def _member(folder: Path, stems: tuple[str, ...], suffixes: tuple[str, ...]) -> Path:
    for path in (folder / (stem + suffix) for stem in stems for suffix in suffixes):
        if path.is_file():
            return path
    raise InputError(
        folder, f"has no {stems[0]}{suffixes[0]}", "Make an atlas folder with `ictus atlas`"
    )
