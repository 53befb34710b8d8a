"""`ictus connectome`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ictus.commands.shared.arguments import ImageFile, TableFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.links import save_matrices
from ictus.core.atlas import Parcellation
from ictus.core.errors import InputError
from ictus.io.freesurfer import freesurfer_regions
from ictus.io.images import load_image, load_labels, load_mask
from ictus.io.label_tables import read_regions
from ictus.io.tractograms import read_streamlines
from ictus.report.connectome import describe_connectome
from ictus.tracts.connectome import (
    connect,
    node_labels,
)


@command("connectome")
def build_connectome(
    job: Job,
    tracts: Path,
    parcels: ImageFile,
    *,
    regions: TableFile | None = None,
    maps: Mapping[str, ImageFile] | None = None,
    lesion: ImageFile | None = None,
) -> None:
    """Matrices between grey parcels: count, density, percentage, mean length, and each map's mean.

    `regions` is a table of the labels, if they are not FreeSurfer's. All must share one world space.
    """
    labels = job.note(load_labels(parcels))
    present = np.unique(labels.data[labels.data > 0]).tolist()
    names = freesurfer_regions(present) | (read_regions(regions) if regions else {})
    nodes = node_labels(Parcellation(labels, {n: names[n] for n in present}))
    if len(nodes.regions) < 2:
        raise InputError(
            parcels,
            "holds fewer than two grey parcels",
            "If its numbers are not FreeSurfer's, give --regions",
        )
    images = {name: job.note(load_image(path)) for name, path in (maps or {}).items()}
    if lesion is not None:
        images["lesion_share"] = job.note(
            load_mask(lesion, labels.with_data((labels.data > 0).astype(np.float32)))
        )
    matrices = connect(read_streamlines(tracts), nodes, images)
    if not matrices["streamlines"].any():
        raise InputError(
            tracts,
            f"no streamline joins two parcels of {parcels.name}",
            "Check that they share one space",
        )
    job.results["n_linking_streamlines"] = int(matrices["streamlines"].sum()) // 2
    links = save_matrices(job, matrices, nodes, "")
    job.table("motor_network", links, ["link", *matrices])
    job.section = describe_connectome(matrices["streamlines"], nodes, links)
