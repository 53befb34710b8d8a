"""`ictus tractometry`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.series import filled, load_peaks
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.resample import sample
from ictus.core.runtime import announce
from ictus.core.streamlines import Streamlines, flat_voxels, values_at
from ictus.io.images import load_image
from ictus.io.tractograms import read_streamlines
from ictus.report.tractometry import describe_tracts
from ictus.tracts.harmonics import order_of
from ictus.tracts.peaks import find_peaks
from ictus.tracts.tractometry import (
    NODES,
    along,
    centroid,
    evened,
    followed_amplitudes,
    length_histogram,
    node_rows,
    thinned,
)

_MOST_STREAMLINES = 20_000
_OWN_COLUMNS = (
    "bundle",
    "node",
    "n_streamlines",
    "length_mm",
    "length_sd_mm",
    "volume_ml",
    "afd_ml",
)


@command("tractometry")
def measure_tracts(
    job: Job,
    tracts: Sequence[Path],
    *,
    fod: ImageFile | None = None,
    maps: Mapping[str, ImageFile] | None = None,
) -> None:
    """Lengths, fibre density and profiles of your own tracts: a .tck, .trk or .trx file for each.

    Fibre density needs the `fod`, or a peaks image. All must share one world space.
    """
    names = [path.stem for path in tracts]
    if not names or len(set(names)) < len(names) or (fod is None and not maps):
        raise InputError(
            "tractometry", "needs tracts of different names, and an image", "Give --fod, or a --map"
        )
    if taken := set(maps or ()) & set(_OWN_COLUMNS):
        raise InputError("--map", f"'{min(taken)}' is the name of a column", "Rename the file")
    images = {name: job.note(load_image(path)) for name, path in (maps or {}).items()}
    fibres = None if fod is None else job.note(load_image(fod, series=True))
    sources = [*filter(None, [fibres]), *images.values()]
    covered = [
        s.with_data(np.asarray(s.data.reshape(*s.grid.shape, -1).any(axis=-1))) for s in sources
    ]
    grid, voxel_mm = sources[0].grid, float(sources[0].grid.spacing.min())

    rows, profiles, lengths, drawn = [], {}, {}, {}
    for name, path in zip(names, tracts, strict=True):
        announce(f"Measuring {name}")
        given = Streamlines.join(read_streamlines(path))
        if not len(given) or not np.isfinite(given.points).all():
            raise InputError(
                path, "holds no streamlines, or points that are no numbers", "Track it again"
            )
        _check_place(job, path, given, covered)
        if not (length := given.lengths_mm.mean()) > voxel_mm:
            raise InputError(path, "holds streamlines shorter than a voxel", "Give world mm")
        # Every voxel on the way must get a point, and so must every node.
        lines = evened(given, min(voxel_mm, length / NODES) / 2, _MOST_STREAMLINES)
        visited = lines.visits(grid) > 0
        row: dict[str, Any] = {
            "bundle": name,
            "n_streamlines": len(given),
            "length_mm": length,
            "length_sd_mm": given.lengths_mm.std(),
            "volume_ml": visited.sum() * grid.voxel_ml,
        }
        if fibres is not None:
            density = (
                followed_amplitudes(lines, _peaks(fibres, visited), grid).sum() * grid.voxel_ml
            )
            row |= {"afd_ml": density, "afd_per_length_mm2": 1000 * density / length}
        rows.append(
            row | {key: sample(image, lines.points.T).mean() for key, image in images.items()}
        )
        middle = centroid(lines)
        places = dict(zip(("x_mm", "y_mm", "z_mm"), middle.T, strict=True))
        profiles[name] = node_rows(along(middle, lines, images) | places)
        lengths[name] = length_histogram(given, voxel_mm)
        drawn[name] = thinned(lines, 200)

    job.table("bundles", rows)
    nodes = [{"bundle": name} | row for name, own in profiles.items() for row in own]
    job.table("profiles", nodes, ["bundle", "node", *images])
    job.table("centroids", nodes, ("bundle", "node", "x_mm", "y_mm", "z_mm"))
    job.table("lengths", [{"bundle": name} | row for name, own in lengths.items() for row in own])
    job.results["n_tracts"] = len(rows)
    job.section = describe_tracts(rows, profiles, list(images), lengths, drawn, covered[0])


def _check_place(job: Job, path: Path, lines: Streamlines, covered: Sequence[Image]) -> None:
    """The first image shows where the brain is. Another, such as a lesion mask, may well be zero."""
    for number, image in enumerate(covered):
        voxels = flat_voxels(lines.points, image.grid)
        off = np.mean(voxels < 0 if number else ~values_at(image.data, voxels))
        if np.mean(voxels < 0) > 0.5:
            raise InputError(path, f"lies mostly outside {image.name}", "Give files of one space")
        doubt = f"{off:.0%} of {path.name} lies where {Path(image.name).name} is empty, and counts as zero."
        job.doubt([doubt] * bool(off > 0.05))


def _peaks(image: Image, wanted: Array) -> Array:
    volumes = image.data.shape[3] if image.data.ndim == 4 else 1
    if order_of(volumes) is None or volumes <= 6:
        return load_peaks(image)
    return filled(find_peaks(image.data[wanted]), wanted)
