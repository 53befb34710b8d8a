"""`ictus atlas`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from nibabel import orientations

from ictus.commands.shared.arguments import ImageFile, TableFile
from ictus.commands.shared.job import Job, command
from ictus.core.atlas import Atlas, Parcellation, Region
from ictus.core.errors import InputError
from ictus.core.image import Array, Grid, Image, bounding_box
from ictus.core.intensity import foreground
from ictus.core.morphology import closing, fill_holes, largest_component
from ictus.core.posture import is_rodent, is_tenfold, true_axes
from ictus.core.resample import resample_averaged, resample_labels
from ictus.core.runtime import announce
from ictus.core.transform import Transform
from ictus.io.atlas_folder import write_atlas
from ictus.io.images import load_image, load_labels, load_mask, load_scan
from ictus.io.label_tables import plainly_named, read_regions
from ictus.report.atlas import describe_atlas

_FINEST_UNITS = 0.8


@command("atlas")
def make_atlas(
    job: Job,
    template: ImageFile,
    labels: ImageFile,
    table: TableFile,
    *,
    mask: ImageFile | None = None,
    fa: ImageFile | None = None,
    colour_fa: ImageFile | None = None,
    axes: str | None = None,
    split_sides: bool = False,
) -> None:
    """Make an atlas folder: stripped, at true size, in RAS, with a tidy table.

    `axes` says where the template's stored axes truly point, as "RIA"; a rodent's are otherwise
    found from its shape and its labels' names. The three volumes of `colour_fa` lie along its stored axes.
    """
    announce("Reading the atlas")
    image = job.note(load_scan(template))
    parcels = _named(job, job.note(load_labels(labels, image)), table)
    brain = image.with_data(_brain_of(job, image, parcels.labels.data > 0, mask))
    mending = _mending(job, brain, parcels, axes)
    placed, grid = Transform.from_matrix(mending), _working_grid(brain, mending)
    inside = resample_labels(brain, grid, placed).data
    carried = resample_labels(parcels.labels, grid, placed)
    carried.data[~inside] = 0
    kept = set(np.unique(carried.data).tolist()) - {0}
    if not kept:
        raise InputError(labels, "has no label inside the brain", "Give this template's own labels")
    if lost := [region.name for n, region in parcels.regions.items() if n not in kept]:
        job.warnings.append(
            f"{len(lost)} region(s) are outside the brain or too small, and left out: {', '.join(lost[:6])}."
        )
    parcels = Parcellation(carried, {n: parcels.regions[n] for n in sorted(kept)})
    if split_sides:
        parcels = _split(parcels, float(grid.to_world(np.argwhere(inside).mean(axis=0))[0]))
    maps = {"fa": resample_averaged(job.note(load_scan(fa)), grid, placed)} if fa else {}
    if colour_fa:
        maps["colour_fa"] = _colours(load_image(colour_fa, series=True), grid, placed)
    for name, own in maps.items():
        if np.mean(own.data[inside] > 0) < 0.5:
            raise InputError(
                fa if name == "fa" else colour_fa,
                "does not cover the template",
                "Give a map in its space",
            )
    atlas = replace(
        Atlas.of_labels("", resample_averaged(image, grid, placed), inside, parcels), maps=maps
    )
    write_atlas(job.path("labels.tsv").parent, atlas)
    job.results |= {
        "n_regions": len(parcels.regions),
        "brain_volume_ml": atlas.mask.volume_ml,
        "source_to_atlas_mm": mending,
    }
    job.section = describe_atlas(atlas)


def _named(job: Job, labels: Image, table: Path) -> Parcellation:
    regions, present = read_regions(table), np.unique(labels.data[labels.data > 0]).tolist()
    if not set(present) & set(regions):
        raise InputError(table, f"names none of the labels in {labels.name}", "Give its own table")
    if unnamed := [n for n in present if n not in regions]:
        job.warnings.append(
            f"The table lacks {len(unnamed)} labels, which keep their numbers: {unnamed[:8]}."
        )
    return Parcellation(
        labels, {n: plainly_named(regions.get(n, Region(f"label {n}"))) for n in present}
    )


def _brain_of(job: Job, template: Image, labelled: Array, mask: Path | None) -> Array:
    if mask is not None:
        inside = job.note(load_mask(mask, template)).data
        if not inside.any():
            raise InputError(mask, "is empty", "Give a mask of the brain")
        return inside
    inside, spacing = foreground(template), template.grid.spacing
    if np.mean(template.data == 0) < 0.1:
        if labelled.sum() < 0.1 * inside.sum():
            raise InputError(
                template.name, "is not stripped, and its labels cover little of it", "Give --mask"
            )
        job.warnings.append("The template is not stripped, so its labels were taken for the brain.")
        inside = labelled
    return largest_component(fill_holes(closing(inside, 1.5 * spacing.min(), spacing)))


def _mending(job: Job, brain: Image, parcels: Parcellation, axes: str | None) -> Array:
    """From the header's world to the true one."""
    assert brain.stored is not None
    matrix, stated = np.eye(4), "".join(orientations.aff2axcodes(brain.stored.affine))
    if axes is not None:
        if sorted(axes.upper().translate(str.maketrans("LPI", "RAS"))) != sorted("RAS"):
            raise InputError(
                "--axes",
                f"'{axes}' names no three axes",
                "Give one of R or L, A or P, and S or I, as RIA",
            )
        matrix[:3, :3] = _directions(axes.upper()) @ _directions(stated).T
    elif is_rodent(brain):
        matrix[:3, :3], certain = true_axes(brain, parcels)
        if not certain:
            job.warnings.append(
                "The labels' names do not tell front from back, or top from bottom. Check the "
                "pictures, and give --axes if they are wrong."
            )
    found = "".join(orientations.aff2axcodes(matrix @ brain.stored.affine))
    if found != stated and axes is None:
        mirrored = " That mirrors it, so that labels named left lie on the left." * bool(
            np.linalg.det(matrix) < 0
        )
        job.warnings.append(
            f"The header says that the axes point {stated}; they point {found}, and were mended.{mirrored}"
        )
    if is_tenfold(brain):
        matrix[:3] /= 10
        job.warnings.append("The voxels were stored ten times too large, and were mended.")
    job.results["axes"] = found
    return matrix


def _directions(codes: str) -> Array:
    """A column for each letter."""
    return np.column_stack(
        [np.eye(3)["RASLPI".index(c) % 3] * (1 if c in "RAS" else -1) for c in codes]
    )


def _working_grid(brain: Image, mending: Array) -> Grid:
    """The brain's own voxels, unless they are finer than any step can use."""
    mended = Image(brain.data, mending @ brain.affine).canonical()
    grid, finest = (
        mended.grid.cropped(bounding_box(mended.data)),
        _FINEST_UNITS * Atlas.unit_of(mended),
    )
    return (
        grid.with_spacing(np.maximum(grid.spacing, finest))
        if grid.spacing.min() < 0.9 * finest
        else grid
    ).padded(4)


def _colours(image: Image, grid: Grid, placed: Transform) -> Image:
    if image.data.shape[3:] != (3,):
        raise InputError(image.name, "is no colour FA", "Give three volumes")
    assert image.stored is not None
    order = np.argsort(orientations.io_orientation(placed.matrix @ image.stored.affine)[:, 0])
    parts = [
        resample_averaged(image.with_data(np.abs(image.data[..., n])), grid, placed).data
        for n in order
    ]
    return Image(np.stack(parts, axis=-1), grid.affine)


def _split(parcels: Parcellation, midline_mm: float) -> Parcellation:
    """The left of a label keeps its number; the right adds the next power of ten."""
    offset, labels = 10 ** len(str(max(parcels.regions))), parcels.labels
    whole = parcels.on_side("n/a")
    data = labels.data + offset * (whole & (labels.grid.coordinates()[0] > midline_mm))
    regions = {}
    for n in np.unique(data[data > 0]).tolist():
        region, side = parcels.regions[n % offset], "right" if n > offset else "left"
        regions[n] = (
            region
            if region.side != "n/a"
            else replace(region, name=f"{side} {region.name}", side=side)
        )
    return Parcellation(labels.with_data(data.astype(np.int32)), regions)
