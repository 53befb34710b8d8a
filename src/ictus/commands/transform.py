"""`ictus transform`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ictus.commands.shared.arguments import ImageFile, ImageOrTableFile
from ictus.commands.shared.job import Job, command
from ictus.core.choices import Interpolation
from ictus.core.errors import InputError
from ictus.core.image import Grid
from ictus.core.resample import resample, resample_labels
from ictus.core.runtime import announce
from ictus.core.streamlines import Streamlines
from ictus.core.transform import IDENTITY, Transform
from ictus.io.geometry import world_affine
from ictus.io.images import load_image, load_labels, open_image
from ictus.io.tables import read_table
from ictus.io.tractograms import SUFFIXES, read_streamlines, write_streamlines
from ictus.io.transforms import load_transform

_TABLES = (".csv", ".tsv", ".txt", ".xlsx")


@command("transform")
def apply_transform(
    job: Job,
    source: ImageOrTableFile,
    transforms: Sequence[Path],
    *,
    like: ImageFile | None = None,
    interpolation: Interpolation | None = None,
    invert: bool = False,
    fsl_input: ImageFile | None = None,
    fsl_reference: ImageFile | None = None,
) -> None:
    """Move an image or streamlines into the space of `like`, or a table of points (x, y, z in world mm).

    Transforms apply in the order given, with one interpolation; `invert` reverses the whole
    chain. Unless `interpolation` says otherwise, masks and label maps are told from their values.
    A FLIRT matrix also needs the two images that it was made for.
    """
    announce(f"Moving {source.name}")
    is_table = source.suffix.lower() in _TABLES
    is_tracts = source.suffix in SUFFIXES
    if like is None and not is_table:
        raise InputError(
            source, "needs a grid to land on", "Give an image of the target space with --like"
        )
    if len(transforms) == 1 and not is_table and not is_tracts:
        ends = (like, source) if invert else (source, like)
        fsl_input, fsl_reference = fsl_input or ends[0], fsl_reference or ends[1]
    grids = (_grid(fsl_input), _grid(fsl_reference)) if fsl_input and fsl_reference else None
    chain = IDENTITY
    for path in transforms:
        chain = chain.then(load_transform(path, grids))
    chain = chain.inverse() if invert else chain
    if is_table:
        _move_points(job, source, chain)
    elif is_tracts and like is not None:
        batches = (
            Streamlines(chain.move_points(b.points).astype(np.float32), b.counts)
            for b in read_streamlines(source)
        )
        write_streamlines(job.path(f"tracks{source.suffix}"), batches, _grid(like))
    elif like is not None:
        _move_image(job, source, like, chain, interpolation)


def _grid(path: Path) -> Grid:
    source = open_image(path)
    return Grid(source.shape[:3], world_affine(source, path)[0])


def _move_points(job: Job, source: Path, chain: Transform) -> None:
    table = read_table(source, {axis: (f"{axis}_mm",) for axis in "xyz"})
    moved = chain.move_points(np.column_stack([table.numbers(axis, unit="mm") for axis in "xyz"]))
    columns = table.columns | dict(zip("xyz", moved.T, strict=True))
    job.table(
        "points",
        [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
    )
    job.results["n_points"] = len(moved)


def _move_image(
    job: Job, source: Path, like: Path, chain: Transform, interpolation: Interpolation | None
) -> None:
    image, target = job.note(load_image(source, series=True)), load_image(like, series=True)
    if interpolation is None:
        interpolation = (
            Interpolation.LABELS if _looks_like_labels(image.data) else Interpolation.LINEAR
        )
    if interpolation is Interpolation.LABELS:
        moved = resample_labels(load_labels(source), target.grid, chain).data
    else:
        volumes = np.moveaxis(image.data.reshape(*image.grid.shape, -1), -1, 0)
        moved = np.stack(
            [resample(image.with_data(v), target.grid, chain).data for v in volumes], -1
        )
        moved = moved if image.data.ndim == 4 else moved[..., 0]
    if image.data.any() and not moved.any():
        raise InputError(
            source, f"lands wholly outside {like}", "Check the transforms' order and direction"
        )
    job.image("warped", moved, target)
    job.results["interpolation"] = interpolation


def _looks_like_labels(data: np.ndarray) -> bool:
    """Whole numbers, most of which equal their neighbour: a scan's hardly ever do."""
    if data.ndim != 3 or data.min() < 0 or not np.array_equal(data, np.rint(data)):
        return False
    filled = (data[1:] != 0) & (data[:-1] != 0)
    return not filled.any() or bool(np.mean((data[1:] == data[:-1])[filled]) > 0.5)
