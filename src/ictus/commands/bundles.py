"""`ictus bundles`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ictus.commands.shared.arguments import ImageFile, NumbersFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.series import filled, load_peaks, series_mask, with_checked_gradients
from ictus.commands.shared.terrain import LabelledSeries, as_anatomy
from ictus.core.choices import FibreModel, TractFormat
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.rules import Rule
from ictus.core.runtime import announce
from ictus.core.streamlines import Streamlines
from ictus.diffusion.masking import trace_of
from ictus.io.gradients import load_series
from ictus.io.images import load_image, load_scan
from ictus.io.packaged import human_atlas
from ictus.io.rules import load_rules, require_known
from ictus.io.tractograms import write_streamlines
from ictus.register.alignment import HeadScan
from ictus.report.bundles import describe_bundles
from ictus.tracts.bundles import Bundle, Status, Terrain, track_bundles
from ictus.tracts.orientations import estimate_orientations, low_shell_maps
from ictus.tracts.peaks import find_peaks
from ictus.tracts.tractometry import (
    bundle_mask,
    centroid,
    length_histogram,
    measures,
    profile,
)

MOST_STREAMLINES = 5000


@command("bundles")
def segment_bundles(
    job: Job,
    dwi: ImageFile | None = None,
    *,
    bval: NumbersFile | None = None,
    bvec: NumbersFile | None = None,
    peaks: ImageFile | None = None,
    fa: ImageFile | None = None,
    t1: ImageFile | None = None,
    lesion: ImageFile | None = None,
    mask: ImageFile | None = None,
    maps: Mapping[str, ImageFile] | None = None,
    rules: Path | None = None,
    only: Sequence[str] = (),
    count: int = 3000,
    random_seed: int = 0,
    file_format: TractFormat = TractFormat.TCK,
    keep_gradients: bool = False,
) -> None:
    """Find named bundles, their profiles, and what the lesion has done to each.

    Give a preprocessed `dwi`, or `peaks` and `fa`. The `lesion` may lie on the T1's grid. `maps` are
    further images to profile, by name; `rules` is a TOML file of the user's own bundles.
    """
    if (dwi is None) == (peaks is None) or (peaks is None) != (fa is None):
        raise InputError(
            "bundles", "needs one source of fibres", "Give a DWI, or --peaks with --fa"
        )
    if not 100 <= count <= MOST_STREAMLINES or random_seed < 0:
        raise InputError(
            "--count",
            f"{count} is out of range",
            f"Give 100 to {MOST_STREAMLINES}, and a seed of 0 or more",
        )
    known = load_rules(rules)
    require_known(only, known)
    anatomy = None if t1 is None else job.note(load_scan(t1))
    if dwi is not None:
        series = load_series(dwi, bval, bvec)
        job.note(series.image)
        inside, _ = series_mask(job, series, mask)
        labelled = LabelledSeries(job, HeadScan(trace_of(series), inside), anatomy, lesion)
        damage = labelled.damage
        series = with_checked_gradients(job, series, inside, keep=keep_gradients)
        fitted = low_shell_maps(series, inside)
        usable = ~fitted["implausible"] | (fitted["s0"] > 0.3 * np.median(fitted["s0"]))
        images = {
            name: series.image.with_data(filled(fitted[name] * usable, inside))
            for name in ("fa", "md", "ad", "rd")
        }
        directions = filled(
            find_peaks(
                estimate_orientations(series, inside, FibreModel.CSD, lesion=damage).coefficients
            ),
            inside,
        )
    else:
        assert peaks is not None and fa is not None
        images, given = {"fa": job.note(load_scan(fa))}, load_image(peaks, series=True)
        if not given.grid.matches(images["fa"].grid) or images["fa"].data.max() > 1.5:
            raise InputError(
                fa, f"is not an FA on the grid of {peaks.name}", "Give the two from one scan"
            )
        labelled = LabelledSeries(job, HeadScan(as_anatomy(images["fa"])), anatomy, lesion)
        directions, damage = load_peaks(given), labelled.damage
    like = images["fa"]
    images |= {name: job.note(load_image(path)) for name, path in (maps or {}).items()}
    parcels, to_atlas = labelled.parcels(like)
    terrain = Terrain(like, directions, parcels, to_atlas, damage)

    rows, profiles, drawings, centroids, lengths = [], {}, {}, [], {}
    chosen = [rule for name, rule in known.items() if not only or name in only]
    tracked = track_bundles(terrain, chosen, count, random_seed, MOST_STREAMLINES)
    for number, rule in enumerate(chosen, 1):
        announce(f"Tracking {rule.name} ({number} of {len(chosen)})")
        bundle = next(tracked)
        outline = None
        if len(bundle.streamlines):
            outline = bundle_mask(bundle.streamlines, like, rule.breadth)
        rows.append(
            {
                "bundle": rule.name,
                "side": rule.side,
                "status": bundle.status,
                "clipped": bundle.clipped,
            }
            | measures(bundle, terrain, images, outline)
        )
        if bundle.status is not Status.NOT_FOUND:
            profiles[rule.name] = profile(bundle, images, like.with_data(damage.astype(np.float32)))
            thinned = np.arange(len(bundle.course)) % (len(bundle.course) // 120 + 1) == 0
            drawings[rule.name] = (
                bundle.course.subset(thinned).resampled(16),
                bundle.bridging[thinned],
            )
            centroids += [
                {
                    "bundle": rule.name,
                    "node": n,
                    **dict(zip(("x_mm", "y_mm", "z_mm"), p, strict=True)),
                }
                for n, p in enumerate(centroid(bundle.course), 1)
            ]
            lengths[rule.name] = length_histogram(bundle.streamlines)
            _save(job, bundle, outline, like, file_format)
    _compare_sides(rows, known)
    if clipped := [str(row["bundle"]) for row in rows if row["clipped"] and row["n_streamlines"]]:
        job.warnings.append(
            f"The scan misses the start of {', '.join(clipped)}. They begin at their first gate, "
            "so their profiles do not compare with whole ones."
        )
    job.table("bundles", rows)
    job.table(
        "profiles",
        [{"bundle": name} | row for name, nodes in profiles.items() for row in nodes],
        ["bundle", "node", "lesion_share", *images],
    )
    job.table("centroids", centroids, ("bundle", "node", "x_mm", "y_mm", "z_mm"))
    job.table(
        "lengths",
        [{"bundle": name} | row for name, bins in lengths.items() for row in bins],
        ("bundle", "from_mm", "to_mm", "n_streamlines"),
    )
    job.image("fa", like.data, like)
    job.image("peaks", directions.reshape(*like.grid.shape, -1), like)
    job.image("parcels", parcels.labels.data, like)
    job.transform(to_atlas, "scan", "mni")
    job.results |= {
        "status": {row["bundle"]: row["status"] for row in rows},
        "n_found": len(profiles),
        "atlases": human_atlas().credits,
    }
    announce("Drawing the report")
    job.section = describe_bundles(
        rows, profiles, lengths, drawings, like, damage, deconvolved=dwi is not None
    )


def _save(
    job: Job, bundle: Bundle, mask: Array | None, like: Image, file_format: TractFormat
) -> None:
    name, grid = bundle.rule.name, like.stored or like.grid
    parts: dict[str, Streamlines] = {
        "streamlines": bundle.streamlines,
        "bridging": bundle.course.subset(bundle.bridging),
    }
    for folder, lines in parts.items():
        if len(lines):
            write_streamlines(job.path(f"{folder}/{name}.{file_format}"), [lines], grid)
    if mask is not None:
        job.image(f"masks/{name}", mask, like)
        job.image(f"ends/{name}", np.where(bundle.ends[1], 2, bundle.ends[0]) * mask, like)


def _compare_sides(rows: list[dict[str, Any]], rules: Mapping[str, Rule]) -> None:
    by_name = {row["bundle"]: row for row in rows}
    for row in rows:
        other = by_name.get(rules[row["bundle"]].partner or "", {})
        row["other_side_status"] = other.get("status")
        for key in ("fa", "volume_ml", "afd_ml"):
            row[f"{key.removesuffix('_ml')}_over_other_side"] = (
                row[key] / other[key] if row[key] and other.get(key) else None
            )
