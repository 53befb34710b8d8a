"""The step of `ictus run` that follows the motor network across visits."""

from collections.abc import Mapping
from pathlib import Path

from ictus.commands.shared.job import Job, command
from ictus.commands.shared.links import nodes_on, save_matrices, whole_brain
from ictus.commands.shared.series import load_peaks
from ictus.core.choices import FibreModel
from ictus.core.errors import InputError
from ictus.core.runtime import announce
from ictus.io.gradients import load_series
from ictus.io.images import load_image, load_labels, load_scan
from ictus.report.connectome import describe_network
from ictus.tracts.bundles import DEAD_FA
from ictus.tracts.connectome import (
    connect,
)
from ictus.tracts.orientations import estimate_orientations, has_lattice
from ictus.tracts.peaks import find_peaks
from ictus.tracts.tracking import Fibres


@command("network")
def follow_network(
    job: Job,
    *,
    visits: Mapping[str, Mapping[str, Path]],
    count: int = 200_000,
    model: FibreModel | None = None,
    sharpening: float = -0.75,
    double_odf: bool = True,
    angle_degrees: float = 45.0,
) -> None:
    """Each visit has a `dwi`, `peaks`, `fa` and `parcels`, and may have a `lesion`.

    The last one's parcels serve all. The `model` is DSI if every visit has a q-space lattice, and
    else deconvolution, whose `peaks` are given. `sharpening` and `double_odf` are for DSI and Q-ball.
    """
    if not (-3 <= sharpening <= 0 and 0 < angle_degrees <= 90 and count > 0):
        raise InputError(
            "[network]",
            "a setting is out of range",
            "Give a sharpening of 0 to -3, an angle up to 90, and a positive count",
        )
    *_, last = visits
    reference, labels = load_scan(visits[last]["fa"]), load_labels(visits[last]["parcels"])
    if model is None:
        lattices = all(has_lattice(load_series(files["dwi"])) for files in visits.values())
        model = FibreModel.DSI if lattices else FibreModel.CSD
    double_odf = double_odf and model is not FibreModel.CSD
    links, counts = [], []
    for visit, files in visits.items():
        announce(f"Tracking the whole brain{visit and f' of visit {visit}'}")
        fa = load_scan(files["fa"])
        nodes, inside = nodes_on(job, fa, reference, labels), fa.data > 0.1
        if "lesion" in files:
            inside &= ~((load_labels(files["lesion"]).data > 0) & (fa.data < DEAD_FA))
        if model is FibreModel.CSD:
            peaks = [load_peaks(load_image(files["peaks"], series=True))[inside]]
        else:
            odfs = estimate_orientations(load_series(files["dwi"]), inside, model)
            peaks = [
                find_peaks(odfs.distribution(level))
                for level in (sharpening, 0.0)[: 1 + double_odf]
            ]
        tracking = whole_brain(Fibres.of_peaks(fa.grid, inside, *peaks), fa, angle_degrees, count)
        matrices = connect(tracking, nodes, {"fa": fa})
        counts.append((matrices["streamlines"], nodes))
        links += [
            {"session": visit or None} | row
            for row in save_matrices(job, matrices, nodes, visit and f"ses{visit}_")
        ]
    job.table("motor_network", links)
    job.results |= {"model": model, "double_odf": double_odf}
    how = f"{model.upper()} peaks" + " (double-ODF tracking)" * double_odf
    job.section = describe_network(counts, links, count, how)
