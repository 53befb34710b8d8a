"""`ictus manganese`."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ictus.anatomy.headers import at_size_of, at_true_size
from ictus.commands.shared.arguments import ImageFile, TableFile
from ictus.commands.shared.job import Job, command
from ictus.core.atlas import Atlas, Parcellation, Region
from ictus.core.choices import Model
from ictus.core.errors import InputError
from ictus.core.image import Array, Image, apply_matrix
from ictus.core.resample import resample, resample_into_slices
from ictus.core.runtime import announce
from ictus.core.transform import IDENTITY, Transform
from ictus.io.atlas_folder import load_atlas
from ictus.io.images import load_labels, load_scan
from ictus.io.label_tables import read_regions
from ictus.io.tables import Table, read_table
from ictus.register.alignment import HeadScan, align_scans
from ictus.register.linear import pose, register_linear
from ictus.register.quality import agreement
from ictus.relaxometry.manganese import Relaxivity, calibrate, concentration, rates
from ictus.relaxometry.t1 import in_seconds
from ictus.report.relaxometry import describe_manganese, describe_relaxivity

_T1_COLUMN = {"t1": ("t1 ms", "t1 s")}


@command("manganese")
def map_manganese(
    job: Job,
    t1map: ImageFile | None = None,
    *,
    relaxivity: float | None = None,
    calibration: TableFile | None = None,
    baselines: Sequence[ImageFile] = (),
    baseline_table: TableFile | None = None,
    labels: ImageFile | None = None,
    regions: TableFile | None = None,
    atlas: Path | None = None,
    t2: ImageFile | None = None,
) -> None:
    """Manganese in mM, from a T1 map and a `relaxivity` (per mM per s) or a `calibration` table.

    `baselines` are T1 maps without manganese: the animal's own, or a control group's. Regions come
    from `labels` on the map, or from an `atlas` folder by way of a `t2` in the map's space.
    A calibration alone gives the relaxivity.
    """
    if (relaxivity is None) == (calibration is None):
        raise InputError(
            "manganese", "needs one source of relaxivity", "Give --relaxivity or --calibration"
        )
    r1 = Relaxivity(relaxivity or 0) if calibration is None else _calibrated(calibration)
    if not 0.1 < r1.value < 200:
        raise InputError(
            calibration or "--relaxivity",
            f"a relaxivity of {r1.value:.3g} is implausible",
            "Give concentrations in mM; about 5 per mM per s is usual",
        )
    job.results = {"relaxivity_per_mm_per_s": r1.value, "relaxivity_error_per_mm_per_s": r1.error}
    if t1map is None:
        job.section = describe_relaxivity(r1)
        return
    if bool(baselines) == (baseline_table is not None):
        raise InputError(t1map, "needs one kind of baseline", "Give --baseline or --baseline-table")
    scan = job.note(_t1_map(t1map))
    parcels = _parcels(job, scan, labels, regions, atlas, t2)
    before = (
        _from_maps(job, scan, baselines)
        if baseline_table is None
        else _from_table(baseline_table, parcels)
    )
    values = concentration(scan.data, before, r1)
    valid = np.isfinite(values)
    if not valid.any():
        raise InputError(
            t1map, "has no voxel with a baseline", "Check the baseline's regions or space"
        )
    job.image("concentration", np.nan_to_num(values), scan)
    job.image("valid", valid, scan)
    job.results["concentration_median_mm"] = np.median(values[valid])
    rows = []
    if parcels is not None:
        for label, region in parcels.regions.items():
            own = valid & (parcels.labels.data == label)
            means = {"t1_s": scan.data[own], "concentration_mm": values[own]}
            rows.append(
                {"label": label, "region": region.name, "side": region.side, "n_voxels": own.sum()}
                | {k: v.mean() if own.any() else None for k, v in means.items()}
            )
        job.table("regions", rows)
    job.section = describe_manganese(
        r1, scan.with_data(values), job.results["concentration_median_mm"], rows
    )


def _t1_map(path: Path) -> Image:
    scan = load_scan(path, fewest_slices=1)
    return scan.with_data(in_seconds(scan.data))


def _t1_column(table: Table) -> Array:
    t1 = np.array(table.numbers("t1"))
    if t1.min() <= 0:
        raise InputError(table.path, "holds a T1 that is not positive", "Remove that row")
    return in_seconds(t1)


def _calibrated(path: Path) -> Relaxivity:
    table = read_table(path, {"concentration": ("concentration mm", "mm"), **_T1_COLUMN})
    concentrations = np.array(table.numbers("concentration", unit="mM"))
    if np.ptp(concentrations) == 0:
        raise InputError(path, "holds one concentration", "Give two or more")
    return calibrate(concentrations, _t1_column(table))


def _from_maps(job: Job, scan: Image, paths: Sequence[Path]) -> Array:
    sums, weights = np.zeros((2, *scan.grid.shape))
    for other in map(_t1_map, paths):
        announce(f"Aligning {Path(other.name).name}")
        placed = IDENTITY
        if min(scan.grid.shape) >= 8:
            if len(paths) == 1:
                aligned = align_scans(HeadScan(other), HeadScan(scan))
                fit, problems = aligned.moving_to_fixed, aligned.problems
            else:  # other animals
                fit = register_linear(other, scan, model=Model.SCALED).moving_to_fixed
                problems = agreement(other, scan, fit).problems
            name = Path(other.name).name
            job.doubt([f"{name} was not aligned, and is used as it lies: {p}." for p in problems])
            placed = IDENTITY if problems else fit
        sums += resample(other.with_data(np.nan_to_num(rates(other.data))), scan.grid, placed).data
        weights += resample(other.with_data(other.data > 0), scan.grid, placed).data
    return sums / np.where(weights > 0.5 * len(paths), weights, np.nan)


def _from_table(path: Path, parcels: Parcellation | None) -> Array:
    if parcels is None:
        raise InputError(path, "needs regions to apply to", "Give --labels or --atlas")
    table = read_table(path, {"region": ("name", "label", "index"), **_T1_COLUMN})
    numbers = {
        key: n for n, region in parcels.regions.items() for key in (str(n), region.name.lower())
    }
    before = np.full(parcels.labels.grid.shape, np.nan)
    for line, name, t1 in zip(table.lines, table.texts("region"), _t1_column(table), strict=True):
        if name.lower() not in numbers:
            raise InputError(
                path,
                f"line {line}: there is no region '{name}'",
                "Use the labels' names or numbers",
            )
        before[parcels.labels.data == numbers[name.lower()]] = 1 / t1
    return before


def _parcels(
    job: Job,
    scan: Image,
    labels: Path | None,
    regions: Path | None,
    atlas: Path | None,
    t2: Path | None,
) -> Parcellation | None:
    if labels is not None:
        image, names = job.note(load_labels(labels, scan)), read_regions(regions) if regions else {}
        return Parcellation(
            image,
            {n: names.get(n, Region(f"label {n}")) for n in np.unique(image.data).tolist() if n},
        )
    if atlas is None:
        return None
    source = load_atlas(atlas)
    target = job.note(at_true_size(scan if t2 is None else load_scan(t2), source))
    placed = _placed(job, source, target)
    labels_on_map = resample_into_slices(
        source.parcellation.labels, at_size_of(target, scan).grid, placed
    )
    return Parcellation(scan.with_data(labels_on_map.data), source.parcellation.regions)


def _placed(job: Job, atlas: Atlas, scan: Image) -> Transform:
    """With nine parameters. A scan in which no brain can be found is taken to be stripped."""
    starts = None
    with suppress(InputError):
        brain = job.head(atlas).brain(scan)
        job.warnings += [warning for warning in brain.warnings if "wrong axes" in warning]
        left, sizes, right = np.linalg.svd(np.linalg.inv(brain.to_atlas.matrix)[:3, :3])
        scan, centre = brain.stripped, scan.grid.to_world(np.argwhere(brain.mask).mean(axis=0))
        starts = [
            pose(sizes.mean() * left @ right, apply_matrix(brain.to_atlas.matrix, centre), centre)
        ]
    placed = register_linear(
        atlas.template, scan, model=Model.SCALED, starts=starts
    ).moving_to_fixed
    job.warnings += [
        f"The atlas may be misplaced: {p}."
        for p in agreement(atlas.template, scan, placed).problems
    ]
    return placed
