"""What the commands that count links between parcels share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ictus.commands.shared.job import Job
from ictus.core.atlas import Parcellation
from ictus.core.image import Array, Image
from ictus.core.morphology import fill_holes
from ictus.core.resample import resample_labels
from ictus.io.packaged import human_atlas
from ictus.register.alignment import HeadScan, align_scans
from ictus.tracts.connectome import (
    motor_network,
    node_labels,
)
from ictus.tracts.tracking import Fibres, Limits, Regions, Tracking

_WHITE_FA = 0.2


def nodes_on(job: Job, fa: Image, reference: Image, labels: Image) -> Parcellation:
    """`labels` lie on `reference`, the FA of another scan of this head."""
    if not np.array_equal(fa.data, reference.data):
        aligned = align_scans(*(HeadScan(own, fill_holes(own.data > 0)) for own in (reference, fa)))
        labels = resample_labels(labels, fa.grid, job.placed("The two scans", aligned))
    return node_labels(Parcellation(labels, human_atlas().parcellation.regions))


def whole_brain(fibres: Fibres, fa: Image, angle: float, count: int) -> Tracking:
    white = fa.data > _WHITE_FA
    limits = Limits(float(fa.grid.spacing.min()) / 2, angle, 0.1, 10, 250)
    return Tracking(fibres, Regions(white, white=white), limits, count, 20 * count)


def save_matrices(
    job: Job, matrices: Mapping[str, Array], nodes: Parcellation, prefix: str
) -> list[dict[str, Any]]:
    regions = [nodes.regions[n] for n in sorted(nodes.regions)]
    names = [
        f"{region.name} [{n}]" if [r.name for r in regions].count(region.name) > 1 else region.name
        for n, region in zip(sorted(nodes.regions), regions, strict=True)
    ]
    for measure, matrix in matrices.items():
        job.table(
            f"{prefix}{measure}",
            [
                {"parcel": name, **dict(zip(names, row, strict=True))}
                for name, row in zip(names, matrix, strict=True)
            ],
        )
    return motor_network(matrices, nodes)
