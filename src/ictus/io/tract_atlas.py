"""Atlases of streamlines in MNI space: the packaged one, and the user's own."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from ictus.core.errors import InputError
from ictus.core.streamlines import Streamlines, Tractogram, flat_voxels, values_at
from ictus.io.packaged import DATA, human_atlas
from ictus.io.tractograms import SUFFIXES, read_streamlines

FORMAT_VERSION = 1
PACKAGED_PEOPLE = 3
PACKAGED_PATH = DATA / "maps" / "tractogram.npz"
_UNIT_MM = 0.5
_MIRROR = np.array([-1, 1, 1], np.float32)


@cache
def packaged_tractogram() -> Tractogram:
    """The file holds the left bundles and those that cross; their mirror images are the rest."""
    with np.load(PACKAGED_PATH, allow_pickle=False) as stored:
        names, sizes, counts, steps = (stored[k] for k in ("names", "sizes", "counts", "steps"))
    points = (np.cumsum(steps, axis=1, dtype=np.int32).T * _UNIT_MM).astype(np.float32)
    each = np.split(counts.astype(np.int64), np.cumsum(sizes)[:-1])
    parts = np.split(points, np.cumsum([own.sum() for own in each])[:-1])
    bundles: dict[str, Streamlines] = {}
    for name, part, own in zip(names.tolist(), parts, each, strict=True):
        lines, mirrored = Streamlines(part, own), Streamlines(part * _MIRROR, own)
        if name.endswith("_left"):
            bundles |= {name: lines, name.replace("_left", "_right"): mirrored}
        else:
            bundles[name] = Streamlines.join([lines, mirrored])
    return Tractogram.of(bundles)


def save_packaged_tractogram(bundles: Mapping[str, Streamlines]) -> None:
    """Each point is stored as a step from the last, in whole units, which packs small."""
    whole = Tractogram.of(bundles)
    steps = np.diff(np.rint(whole.lines.points / _UNIT_MM), axis=0, prepend=0)
    np.savez_compressed(
        PACKAGED_PATH,
        format_version=FORMAT_VERSION,
        names=np.array(whole.names),
        sizes=whole.sizes,
        counts=whole.lines.counts.astype(np.uint8),
        steps=np.ascontiguousarray(steps.T, np.int16),
    )


def load_tract_atlas(path: Path | None) -> Tractogram:
    """A file, or a folder in which each file is one bundle. None is the packaged atlas."""
    if path is None:
        return packaged_tractogram()
    files = sorted(p for p in path.rglob("*") if p.suffix in SUFFIXES) if path.is_dir() else [path]
    if len({file.stem for file in files}) < len(files):
        raise InputError(path, "holds two bundles of one name", "Give each file its own name")
    bundles = {file.stem: Streamlines.join(read_streamlines(file)) for file in files}
    whole = Tractogram.of({name: lines for name, lines in bundles.items() if len(lines)})
    if not whole.names:
        raise InputError(path, "holds no streamlines", "Give .tck, .trk or .trx files")
    points, brain = whole.lines.points, human_atlas().mask
    if not np.isfinite(points).all():
        raise InputError(path, "is damaged: some points are no numbers", "Copy it again")
    some = points[:: len(points) // 100_000 | 1]
    if (share := values_at(brain.data, flat_voxels(some, brain.grid)).mean()) < 0.9:
        found = f"is not in MNI space: only {share:.0%} of its points lie in the template's brain"
        raise InputError(path, found, "Carry it there with `ictus transform`")
    return whole
