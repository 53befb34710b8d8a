"""The step of `ictus run` that follows one patient across visits."""

from collections.abc import Mapping
from itertools import combinations, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ictus.commands.shared.job import Job, command
from ictus.core.atlas import Parcellation
from ictus.core.image import Array, Image, bounding_box
from ictus.core.resample import coverage, resample, resample_labels
from ictus.core.runtime import announce
from ictus.core.transform import IDENTITY, Transform
from ictus.io.images import load_image, load_labels, load_mask, load_scan
from ictus.io.label_tables import read_regions
from ictus.io.packaged import human_atlas
from ictus.io.transforms import load_transform
from ictus.io.writing import own_rows
from ictus.leakage.mapping import extravasated, extravasated_outside
from ictus.lesion.course import (
    NO_LESION,
    NOT_SCANNED,
    STATE_NAMES,
    align_visit,
    transitions,
    without_damage,
)
from ictus.lesion.segment import COMPARTMENT_NAMES
from ictus.register.alignment import HeadScan
from ictus.report.course import describe_course

_COMMON_VOXEL_MM = 1.25
_PAIR = ("from_session", "to_session")
Files = Mapping[str, Path]


@command("course")
def follow_course(job: Job, *, visits: Mapping[str, Mapping[str, Path]]) -> None:
    """`visits` maps labels, earliest first, to files.

    Each has a `scan` with its `damage` mask; the lesion step's `compartments`, `parcels` and `brain`,
    which `to_scan` carries onto the scan if they lie elsewhere; and the table of each parcel's `load`.
    `anatomy`, `regions` and `scan_brain` are finer parcels and a mask on the scan, and `leakage_mask`
    and `enhancement` lie there too.
    """
    *_, last = visits
    reference = load_scan(visits[last]["scan"])
    to_scan = {
        v: load_transform(f["to_scan"]) if "to_scan" in f else IDENTITY for v, f in visits.items()
    }
    parcels = _reference_parcels(visits[last], reference, to_scan[last])
    brain = parcels.labels.data > 0
    grid = reference.grid.cropped(bounding_box(brain, 8 / reference.grid.spacing))
    grid = grid.with_spacing(np.minimum(grid.spacing, _COMMON_VOXEL_MM))
    parcels = Parcellation(resample_labels(parcels.labels, grid), parcels.regions)
    target = _without_damage(visits[last], reference, to_scan[last])

    moves, scans, states, loads = {}, {}, {}, []
    volumes: list[dict[str, Any]] = []
    for visit, files in visits.items():
        scan, moves[visit] = load_scan(files["scan"]), IDENTITY
        if visit != last:
            announce(f"Aligning visit {visit}")
            aligned = align_visit(_without_damage(files, scan, to_scan[visit]), target)
            moves[visit] = job.placed(f"Visit {visit}", aligned)
            job.transform(moves[visit], f"ses{visit}", f"ses{last}")
        parts, chain = load_labels(files["compartments"]), to_scan[visit].then(moves[visit])
        state = _carried_states(parts, parcels.labels, chain)
        job.image(f"compartments_ses{visit}", state * (state != NOT_SCANNED), parcels.labels)
        scans[visit], states[visit] = resample(scan, grid, moves[visit]).data, state
        volumes += [{"session": visit} | row for row in _volumes(parts)]
        loads += [{"session": visit} | row for row in own_rows(files["load"])]

    flows = [
        dict(zip(_PAIR, pair, strict=True)) | row
        for pair in pairwise(visits)
        for row in transitions(states[pair[0]], states[pair[1]], grid.voxel_ml)
    ]
    projected: list[dict[str, Any]] = []
    outside: list[dict[str, Any]] = []
    for earlier, later in combinations(visits, 2):
        if "leakage_mask" in visits[later]:
            found = _projected(
                visits[later], Image(states[earlier], grid.affine), moves[later], to_scan[later]
            )
            for table, rows in zip((projected, outside), found, strict=True):
                table += [dict(zip(_PAIR, (earlier, later), strict=True)) | row for row in rows]
    first = {
        row["compartment"]: row["volume_ml"]
        for row in volumes
        if row["session"] == next(iter(visits))
    }
    for row in volumes:
        start = first.get(row["compartment"])
        row["change_percent"] = 100 * (row["volume_ml"] / start - 1) if start else None
    job.table("volumes", volumes)
    job.table("parcel_load", loads)
    shares = ("share_percent", "share_of_destination_percent")
    job.table("transitions", flows, (*_PAIR, "from", "to", "volume_ml", *shares))
    leak_columns = (*_PAIR, "region", "leaking_ml", "extravasated_gd_percent")
    job.table("projected_leakage", projected, leak_columns)
    job.table("outside_leakage", outside, (*leak_columns, "share_of_outside_percent"))
    job.image("parcels", parcels.labels.data, parcels.labels)
    totals: list[Any] = [row["volume_ml"] for row in volumes if row["compartment"] == "lesion"]
    job.results = {"reference_session": last, "volume_change_ml": totals[-1] - totals[0]}
    tables = {
        "volumes": volumes,
        "transitions": flows,
        "projected_leakage": projected,
        "outside_leakage": outside,
    }
    job.section = describe_course(
        parcels.labels.with_data(parcels.labels.data > 0), scans, states, tables
    )


def _without_damage(files: Files, scan: Image, to_scan: Transform) -> HeadScan:
    if "scan_brain" in files:
        brain = load_labels(files["scan_brain"], scan)
    else:
        brain = resample_labels(load_labels(files["brain"]), scan.grid, to_scan)
    return without_damage(scan, brain.data > 0, load_mask(files["damage"], scan).data)


def _reference_parcels(files: Files, scan: Image, to_scan: Transform) -> Parcellation:
    if "anatomy" in files:
        return Parcellation(load_labels(files["anatomy"], scan), read_regions(files["regions"]))
    labels = resample_labels(load_labels(files["parcels"]), scan.grid, to_scan)
    return Parcellation(labels, human_atlas().parcellation.regions)


def _carried_states(parts: Image, like: Image, chain: Transform) -> Array:
    """The outline moves first and is divided after, or each split vote would go to the background."""
    lesion = resample(parts.with_data(parts.data > 0), like.grid, chain).data >= 0.5
    present = np.unique(parts.data[parts.data > 0])
    state = np.where(coverage(parts.grid, like.grid, chain), NO_LESION, NOT_SCANNED).astype(
        np.uint8
    )
    if present.size:
        shares = [
            resample(parts.with_data(parts.data == p), like.grid, chain).data[lesion]
            for p in present
        ]
        state[lesion] = present[np.argmax(shares, axis=0)]
    return state


def _volumes(parts: Image) -> list[dict[str, Any]]:
    masks = {"lesion": parts.data > 0} | {
        name: parts.data == n for n, name in COMPARTMENT_NAMES.items()
    }
    published = list(COMPARTMENT_NAMES.values())[:3]
    divided = any(masks[name].any() for name in published)
    return [
        {"compartment": name, "volume_ml": parts.with_data(mask).volume_ml}
        for name, mask in masks.items()
        if mask.any() or name == "lesion" or (divided and name in published)
    ]


def _projected(
    files: Files, earlier: Image, to_reference: Transform, to_scan: Transform
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """By earlier compartment: all of a visit's leakage, and that outside its own lesion.

    The compartments go to the leakage, whose own voxels stay as they were measured.
    """
    change = load_image(files["enhancement"])
    leaking = load_mask(files["leakage_mask"], change).data
    state = resample_labels(earlier, change.grid, to_reference.inverse()).data
    regions = {"lesion": (state != NO_LESION) & (state != NOT_SCANNED)}
    regions |= {
        name: state == n
        for n, name in STATE_NAMES.items()
        if (state == n).any() and n != NOT_SCANNED
    }
    outside = resample_labels(load_labels(files["compartments"]), change.grid, to_scan).data == 0
    if (state[leaking] == NOT_SCANNED).any():
        regions[STATE_NAMES[NOT_SCANNED]] = state == NOT_SCANNED
    voxel_ml = change.grid.voxel_ml
    return (
        extravasated(change.data, leaking, regions, voxel_ml),
        extravasated_outside(change.data, leaking, outside, regions, voxel_ml),
    )
