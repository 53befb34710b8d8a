"""The step of `ictus run` that follows the motor network across visits."""

from collections.abc import Mapping
from pathlib import Path

from ictus.commands.shared.job import Job, command
from ictus.commands.shared.links import nodes_on, save_matrices, whole_brain
from ictus.commands.shared.series import load_peaks
from ictus.core.runtime import announce
from ictus.io.images import load_image, load_labels, load_scan
from ictus.report.connectome import describe_network
from ictus.tracts.bundles import DEAD_FA
from ictus.tracts.connectome import (
    connect,
)
from ictus.tracts.tracking import Fibres


@command("network")
def follow_network(
    job: Job, *, visits: Mapping[str, Mapping[str, Path]], count: int = 200_000
) -> None:
    """Each visit has `peaks`, `fa` and `parcels`, and may have a `lesion`. The last one's parcels serve all."""
    *_, last = visits
    reference, labels = load_scan(visits[last]["fa"]), load_labels(visits[last]["parcels"])
    links, counts = [], []
    for visit, files in visits.items():
        announce(f"Tracking the whole brain{visit and f' of visit {visit}'}")
        fa = load_scan(files["fa"])
        nodes = nodes_on(job, fa, reference, labels)
        peaks, inside = load_peaks(load_image(files["peaks"], series=True)), fa.data > 0.1
        if "lesion" in files:
            inside &= ~((load_labels(files["lesion"]).data > 0) & (fa.data < DEAD_FA))
        matrices = connect(
            whole_brain(Fibres.of_peaks(fa.grid, inside, peaks[inside]), fa, 45, count),
            nodes,
            {"fa": fa},
        )
        counts.append((matrices["streamlines"], nodes))
        links += [
            {"session": visit or None} | row
            for row in save_matrices(job, matrices, nodes, visit and f"ses{visit}_")
        ]
    job.table("motor_network", links)
    job.section = describe_network(counts, links, count)
