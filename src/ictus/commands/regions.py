"""The step of `ictus run` that reads diffusion maps by parcel, compartment and mirrored tissue."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ictus.commands.shared.job import Job, command
from ictus.commands.shared.labelling import visits_head
from ictus.core.image import Array
from ictus.core.resample import resample, resample_labels
from ictus.core.runtime import announce
from ictus.core.transform import Transform
from ictus.diffusion.regions import region_metrics
from ictus.io.images import load_image, load_labels, load_mask, load_scan
from ictus.io.label_tables import read_regions
from ictus.lesion.segment import COMPARTMENT_NAMES
from ictus.register.alignment import HeadScan
from ictus.report.regions import describe_microstructure


@command("regions")
def measure_regions(
    job: Job,
    *,
    maps: Mapping[str, Path],
    trace: Path,
    mask: Path,
    compartments: Path,
    parcels: Path | None = None,
    regions: Path | None = None,
) -> None:
    """`maps` and the brain's `mask` lie on the grid of `trace`.

    `compartments` lie on the visit's anatomical scan, as do the anatomy step's `parcels`.
    """
    announce("Reading maps by region")
    target, head = load_scan(trace), job.head()
    grid, fitted = target.grid, load_mask(maps["mask"], target).data
    values = {name: load_image(path).data[fitted] for name, path in maps.items()}
    labelled = visits_head(job, head)
    assert labelled is not None
    placed = labelled.aligned_to(job, HeadScan(target, load_mask(mask, target).data))
    source = labelled.parcels.labels if parcels is None else load_labels(parcels)
    labels = resample_labels(source, grid, placed).data
    parts, harmed = load_labels(compartments), labelled.brain.scan.with_data(labelled.damage)
    # Any trace of lesion in a voxel keeps it out of the healthy regions.
    hurt = resample(harmed, grid, placed).data > 0.05
    warp, reflection = labelled.map.to_atlas, Transform.from_matrix(head.atlas.reflection)
    mirrored = warp.then(reflection).then(warp.inverse()).then(placed)
    own, opposite = (resample_labels(parts, grid, chain).data for chain in (placed, mirrored))
    # The mirror of a lesion also falls on sulci, whose fluid is no tissue to compare with.
    healthy = ~hurt & (load_image(maps["md"]).data < 1.5)

    def row(name: str, region: Array, **more: Any) -> dict[str, Any]:
        return {"region": name, **more, **region_metrics(values, region[fitted])}

    names = read_regions(regions) if regions else labelled.parcels.regions
    by_parcel = [
        row(
            r.name, (labels == n) & ~hurt, side=r.side, n_lesioned=int((hurt & (labels == n)).sum())
        )
        for n, r in names.items()
    ]
    groups = {"lesion": list(COMPARTMENT_NAMES)} | {
        name: [n] for n, name in COMPARTMENT_NAMES.items()
    }
    by_lesion = [
        row(prefix + name, np.isin(states, members) & allowed)
        for name, members in groups.items()
        if any((own == n).any() for n in members)
        for prefix, states, allowed in (("", own, fitted), ("mirror of ", opposite, healthy))
    ]
    job.table("parcel_metrics", by_parcel)
    job.table("lesion_metrics", by_lesion, list(row("", fitted)))
    job.image("parcels", labels, target)
    job.image("damage", resample_labels(harmed, grid, placed).data, target)

    job.section = describe_microstructure(
        target, fitted, labels, (own > 0, (opposite > 0) & healthy), by_lesion, len(names)
    )
