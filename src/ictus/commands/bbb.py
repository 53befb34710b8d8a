"""`ictus bbb`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ictus.anatomy.mapping import Anatomy
from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.labelling import label_head, visits_head
from ictus.commands.shared.visit import Labelling
from ictus.core.atlas import Tissue
from ictus.core.choices import LeakageMethod, Neighbourhood
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.resample import resample
from ictus.core.runtime import announce
from ictus.io.images import load_labels, load_mask, load_scan
from ictus.leakage.enhancement import measure_enhancement
from ictus.leakage.mapping import extravasated, find_leakage, require_contrast
from ictus.leakage.references import patches
from ictus.lesion.segment import COMPARTMENT_NAMES, Compartment
from ictus.register.alignment import HeadScan
from ictus.report.leakage import describe_leakage


@command("bbb")
def map_leakage(
    job: Job,
    pre: ImageFile,
    post: ImageFile,
    *,
    lesion: ImageFile | None = None,
    compartments: ImageFile | None = None,
    method: LeakageMethod = LeakageMethod.ROBUST,
    neighbourhood: Neighbourhood | None = None,
    eye_mask: ImageFile | None = None,
    sinus_mask: ImageFile | None = None,
    eye_points_mm: Sequence[Sequence[float]] = (),
    sinus_points_mm: Sequence[Sequence[float]] = (),
    vessel_filter: bool | None = None,
) -> None:
    """Map barrier leakage from a T1 before and one after gadolinium, on the grid of `pre`.

    `lesion`, or `compartments` as `segment_lesion` numbers them, lie in the space of `pre`; so do
    the masks and world points that replace the automatic references. The `vessel_filter` leaves out
    vessels, dura and choroid plexus; the published method has none, unless it is asked for.
    """
    announce("Reading the scans")
    before, after = job.note(load_scan(pre)), job.note(load_scan(post))
    if before.data.shape == after.data.shape and np.array_equal(before.data, after.data):
        raise InputError(
            post, "is the same scan as PRE", "Give the T1 taken after gadolinium as POST"
        )
    parts = np.zeros(before.grid.shape, np.int32)
    if compartments is not None:
        parts = job.note(load_labels(compartments, before)).data
        if parts.max() > max(Compartment):
            raise InputError(
                compartments, "holds labels above 6", "Give the compartments of `ictus lesion`"
            )
    damage = parts > 0 if lesion is None else job.note(load_mask(lesion, before)).data
    eye = _marked(eye_mask, eye_points_mm, before, "--eye")
    sinus = _marked(sinus_mask, sinus_points_mm, before, "--sinus")

    head = job.head()
    labelled = visits_head(job, head) if job.visit.scan == pre else None
    labelled = labelled or label_head(job, head, before, damage, Labelling())
    brain, anatomy = labelled.brain, labelled.anatomy
    aligned = head.align(head.with_brain(after), HeadScan(before, brain.mask))
    scans = measure_enhancement(brain, after, job.placed("The two scans", aligned), method)
    require_contrast(anatomy, scans, str(post))
    leak = find_leakage(
        anatomy,
        scans,
        method=method,
        neighbourhood=neighbourhood,
        eye=eye,
        sinus=sinus,
        lesion=damage,
        filtered=method is LeakageMethod.ROBUST if vessel_filter is None else vessel_filter,
    )

    job.doubt(brain.warnings)
    job.warnings += leak.warnings
    if leak.ghostly.any():
        job.warnings.append(
            f"{before.with_data(leak.ghostly).volume_ml:.1f} ml of faint enhancement in the hindbrain "
            "lies in line with a bright sinus, and was taken for its ghost. If it is a leak, "
            "outline it with --lesion."
        )
    if (unseen := np.mean(~scans.seen[brain.mask])) > 0.05:
        job.warnings.append(
            f"POST misses {unseen:.0%} of the brain in PRE; that part was not tested."
        )
    change, voxel_ml = scans.change, before.grid.voxel_ml
    regions = _regions(anatomy, damage if lesion or compartments else None, parts)
    tables = {
        "regions": extravasated(change, leak.mask, regions, voxel_ml),
        "parcels": _by_parcel(anatomy, change, leak.mask, damage),
    }
    job.results = {
        "volume_ml": before.with_data(leak.mask).volume_ml,
        "mean_leakage": leak.level[leak.mask].mean() if leak.mask.any() else None,
        **{
            key: {row["region"]: row[key] for row in tables["regions"]}
            for key in ("leaking_ml", "extravasated_gd_percent")
        },
        "normal_enhancement_ml": before.with_data(leak.normal).volume_ml,
        "unfiltered_volume_ml": before.with_data(leak.mask | leak.normal).volume_ml,
        "vessel_filter": leak.filtered,
        "gain": scans.gain,
        "motion_mm": scans.motion_mm,
        "references": {
            name: {"source": reference.source, "change": reference.level}
            for name, reference in (("eye", leak.eye), ("blood", leak.blood))
        },
        "method": method,
        "neighbourhood": leak.neighbourhood,
        "atlases": brain.atlas.credits,
    }
    for name, rows in tables.items():
        job.table(f"leakage_{name}", rows)
    job.image("leakage", leak.level, before)
    job.image("leakage_mask", leak.mask, before)
    job.image("unfiltered_mask", leak.mask | leak.normal, before)
    job.image("enhancement", change, before)
    job.image("aligned_post", resample(after, before.grid, scans.post_to_pre).data, before)
    job.image("references", np.where(leak.blood.voxels, 2, leak.eye.voxels), before)
    job.transform(scans.post_to_pre, "post", "pre")
    announce("Drawing the report")
    job.section = describe_leakage(brain, scans, leak, damage, job.results, tables)


def _marked(
    mask: Path | None, points: Sequence[Sequence[float]], scan: Image, option: str
) -> list[Array]:
    if any(len(point) != 3 or not np.isfinite(point).all() for point in points):
        raise InputError(option, "a point is not three numbers", "Give X,Y,Z in world mm")
    regions = patches(scan.grid, np.array(points)) if points else []
    regions += [] if mask is None else [load_mask(mask, scan).data]
    if not all((scan.data[region] > 0).any() for region in regions):
        raise InputError(
            option,
            f"marks nothing inside {scan.name}",
            "Give world mm (RAS), or a mask on that scan",
        )
    return regions


def _regions(anatomy: Anatomy, lesion: Array | None, parts: Array) -> dict[str, Array]:
    """Enhancing tissue is often dark enough to pass for CSF, so here the atlas decides."""
    outside = np.ones(parts.shape, bool) if lesion is None else ~lesion
    unknown = np.isin(anatomy.tissues, (Tissue.CSF, Tissue.LESION))  # old infarcts lie outside it
    white = outside & ((anatomy.tissues == Tissue.WHITE) | unknown & (anatomy.brain.prior(2) > 0.5))
    regions = {} if lesion is None else {"lesion": lesion}
    regions |= {
        COMPARTMENT_NAMES[part]: parts == part for part in Compartment if (parts == part).any()
    }
    return regions | {
        "grey matter outside the lesion": outside & ~white,
        "white matter outside the lesion": white,
    }


def _by_parcel(anatomy: Anatomy, change: Array, leaking: Array, lesion: Array) -> list[dict]:
    parcels = anatomy.parcellation
    labels, voxel_ml = parcels.labels.data[leaking], parcels.labels.grid.voxel_ml
    regions = {region.name: labels == n for n, region in parcels.regions.items()}
    regions["outside the parcels"] = labels == 0
    rows = extravasated(change[leaking], np.ones(len(labels), bool), regions, voxel_ml)
    for row, region in zip(rows, regions.values(), strict=True):
        row["leaking_in_lesion_ml"] = int(np.sum(region & lesion[leaking])) * voxel_ml
    return rows
