"""`ictus dwi template`."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from ictus.anatomy.headers import as_stored, at_size_of, at_true_size
from ictus.commands.shared.arguments import ImageFile, TableFile
from ictus.commands.shared.averages import lesion_of, require_group, save_average
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.series import filled, series_mask
from ictus.core.atlas import Atlas, Parcellation, Region, Tissue
from ictus.core.choices import Route
from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.intensity import foreground
from ictus.core.morphology import fill_holes
from ictus.core.resample import resample_labels
from ictus.core.runtime import announce
from ictus.core.series import Series
from ictus.core.streamlines import Streamlines
from ictus.diffusion.routes import Target, find_routes
from ictus.io.atlas_folder import load_atlas, reference_atlas
from ictus.io.gradients import load_series
from ictus.io.images import load_labels
from ictus.io.label_tables import read_regions, split_side
from ictus.io.tables import column_key
from ictus.io.tractograms import write_streamlines
from ictus.register.average import Average, build_average
from ictus.report.average import add_fibre_density
from ictus.tracts.deconvolution import ORDER, deconvolve
from ictus.tracts.harmonics import degrees
from ictus.tracts.peaks import find_peaks
from ictus.tracts.population import (
    Scan,
    fibre_density,
    fixels_of,
    levelled,
    mean_fod,
    mean_response,
)
from ictus.tracts.response import estimate_response
from ictus.tracts.tracking import Fibres, Limits, Regions, Tracking
from ictus.tracts.tractometry import length_histogram

_COLUMNS = (
    "scan",
    "file",
    "tract",
    "side",
    "fibre_density",
    "n_fixels",
    "n_seen",
    "length_mm",
    "own_length_mm",
    "fibre_density_per_mm",
)
_CUTOFF = 0.25  # of the strongest peaks


@command("dwi template")
def build_fod_template(
    job: Job,
    series: Sequence[ImageFile],
    *,
    masks: Sequence[ImageFile] = (),
    lesions: Sequence[ImageFile] = (),
    atlas: Path | None = None,
    labels: ImageFile | None = None,
    regions: TableFile | None = None,
    only: Sequence[str] = (),
    count: int = 1000,
    rounds: int = 3,
) -> None:
    """The mean fibre orientations of preprocessed series, tracts in them, and each scan's fibre density.

    Tracts are seeded in `labels` on the first series, which `regions` names, or else in the white
    regions of an animal's `atlas`. `only` picks regions by name, with * as a wildcard.
    """
    require_group(series, lesions, rounds)
    if len(masks) not in (0, len(series)) or count < 1:
        raise InputError(
            "dwi template",
            f"was given {len(masks)} masks and a count of {count}",
            "Give a mask for each series or for none, and a positive count",
        )
    reference = reference_atlas(None if atlas is None else load_atlas(atlas))
    brains, responses = [], []
    for number, path in enumerate(series):
        announce(f"Estimating the response of {path.name}")
        own = _loaded(path, reference)
        job.note(own.image)
        mask, _ = series_mask(job, own, masks[number] if masks else None, job.head(reference))
        lesion = lesion_of(job, lesions, number, as_stored(own.b0))
        brains.append((mask, lesion))
        responses.append(
            estimate_response(
                levelled(own, mask & ~lesion, reference.unit_mm),
                mask & ~lesion,
                multi_tissue=len(np.unique(own.gradients.shells)) >= 3,
            )
        )
    response, scans = mean_response(responses, [str(path) for path in series]), []
    for path, (mask, lesion), its in zip(series, brains, responses, strict=True):
        announce(f"Deconvolving {path.name}")
        own = levelled(_loaded(path, reference), mask & ~lesion, reference.unit_mm)
        fod = deconvolve(own.image.data[mask], own.gradients, replace(response, shells=its.shells))
        scans.append(
            Scan(own.b0.with_data(own.b0.data * mask), mask, lesion, fod[:, : len(degrees(ORDER))])
        )

    average = build_average([scan.member for scan in scans], rounds)
    job.section = save_average(job, average, series)
    template = average.channels[0]
    inside = fill_holes(foreground(template)) & (2 * average.counts >= len(scans))
    announce("Averaging the orientations")
    fod = mean_fod(scans, average.transforms, template.grid, inside)
    peaks = filled(find_peaks(fod), inside)
    job.image("fod", filled(fod, inside), template)
    job.image("peaks", peaks.reshape(*inside.shape, -1), template)
    job.image("mask", inside, template)
    tracts: dict[str, Streamlines] = {}
    rows: list[dict[str, Any]] = []
    seeds = _seeds(job, average, scans[0], reference, labels, regions, only)
    if seeds is not None:
        job.image("labels", seeds.labels.data, template)
        tracts, rows = _measure_tracts(
            job,
            seeds,
            Fibres.of_fod(template.grid, inside, fod),
            peaks,
            list(zip(series, scans, strict=True)),
            average,
            count,
        )
    add_fibre_density(job.section, template.with_data(inside), tracts, rows)


def _loaded(path: Path, reference: Atlas) -> Series:
    series = load_series(path)
    return replace(series, image=at_size_of(at_true_size(series.b0, reference), series.image))


def _seeds(
    job: Job,
    average: Average,
    first: Scan,
    reference: Atlas,
    labels: Path | None,
    regions: Path | None,
    only: Sequence[str],
) -> Parcellation | None:
    b0, _, anisotropy = average.channels
    if labels is not None:
        source = at_size_of(
            first.b0, job.note(load_labels(labels, as_stored(first.b0), keep_grid=True))
        )
        names, placed = read_regions(regions) if regions else {}, average.transforms[0]
        wanted = {
            n: names.get(n, Region(f"label {n}")) for n in np.unique(source.data).tolist() if n
        }
    elif reference.species.folded:  # its white matter has no named regions
        return None
    else:
        # The FODs' anisotropy stands in for FA, and the b0, in which fluid is bright, for MD.
        target = Target(
            b0.with_data(b0.data * foreground(b0)),
            anisotropy.data,
            0.75 * b0.data**2,
            np.zeros((*b0.grid.shape, 3)),
            np.zeros(b0.grid.shape, bool),
        )
        source, placed = (
            reference.parcellation.labels,
            find_routes(target, reference, [Route.FA], None)[Route.FA],
        )
        wanted = {
            n: r
            for n, r in reference.parcellation.regions.items()
            if only or r.tissue is Tissue.WHITE
        }
    wanted = {
        n: r
        for n, r in wanted.items()
        if not only or any(fnmatchcase(r.name.lower(), name.lower()) for name in only)
    }
    if not wanted:
        raise InputError(
            labels or reference.name,
            "has no such region to seed in",
            "Check --only, or the tissues in labels.tsv",
        )
    return Parcellation(resample_labels(source, b0.grid, placed), wanted)


def _measure_tracts(
    job: Job,
    seeds: Parcellation,
    fibres: Fibres,
    peaks: Array,
    scans: Sequence[tuple[Path, Scan]],
    average: Average,
    count: int,
) -> tuple[dict[str, Streamlines], list[dict[str, Any]]]:
    grid, amplitude = fibres.grid, np.linalg.norm(peaks[..., 0, :], axis=-1)
    voxel_mm, cutoff = (
        float(grid.spacing.min()),
        _CUTOFF * float(np.percentile(amplitude[fibres.mask], 99.5)),
    )
    limits, tracts = Limits(voxel_mm / 2, 30, cutoff, 4 * voxel_mm, 100 * voxel_mm), {}
    for number, region in seeds.regions.items():
        announce(f"Tracking from {region.name}")
        start = (seeds.labels.data == number) & (amplitude > cutoff)
        lines = Streamlines.join(Tracking(fibres, Regions(start), limits, count, 50 * count))
        if len(lines) >= 0.1 * count:
            tracts[region] = (lines, *fixels_of(lines, peaks, grid))
            write_streamlines(
                job.path(f"tracts/{number}_{column_key(region.name)[:80]}.tck"), [lines], grid
            )
    if missing := [region.name for region in seeds.regions.values() if region not in tracts]:
        job.warnings.append(f"No tract starts in {len(missing)} region(s), such as {missing[0]}.")
    rows: list[dict[str, Any]] = []
    lengths: list[dict[str, Any]] = []
    for number, ((path, scan), transform) in enumerate(
        zip(scans, average.transforms, strict=True), 1
    ):
        for region, (lines, points, directions) in tracts.items():
            values = fibre_density(scan, transform, points, directions)
            seen = values[np.isfinite(values)]
            own = Streamlines(transform.inverse().move_points(lines.points), lines.counts)
            cells = (
                number,
                job.spool.shown(str(path)),
                split_side(region.name)[0],
                region.side,
                seen.mean() if seen.size else None,
                len(values),
                len(seen),
                lines.lengths_mm.mean(),
                own.lengths_mm.mean(),
                seen.mean() / own.lengths_mm.mean() if seen.size else None,
            )
            rows.append(dict(zip(_COLUMNS, cells, strict=True)))
            label = {key: rows[-1][key] for key in _COLUMNS[:4]}
            lengths += [label | row for row in length_histogram(own, voxel_mm)]
    job.table("fibre_density", rows, _COLUMNS)
    job.table("lengths", lengths, (*_COLUMNS[:4], "from_mm", "to_mm", "n_streamlines"))
    job.results["n_tracts"] = len(tracts)
    return {region.name: lines for region, (lines, _, _) in tracts.items()}, rows
