"""`ictus connectome`, `ictus repeatability`, and the step that follows the motor network."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ictus.commands.shared.job import Job, command
from ictus.commands.shared.series import filled, series_mask
from ictus.commands.track import load_peaks
from ictus.core.atlas import Parcellation
from ictus.core.choices import Estimator, FibreModel, Model
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.resample import resample_labels
from ictus.core.runtime import announce
from ictus.diffusion.fit import design_matrix, fit_tensors
from ictus.diffusion.maps import tensor_maps
from ictus.io.freesurfer import freesurfer_regions
from ictus.io.gradients import load_series
from ictus.io.images import load_image, load_labels, load_mask, load_scan
from ictus.io.label_tables import read_regions
from ictus.io.packaged import human_atlas
from ictus.io.tractograms import read_streamlines
from ictus.register.linear import register_linear
from ictus.report.model import Listing, Section, number
from ictus.report.tracts import matrix_picture
from ictus.tracts.bundles import DEAD_FA
from ictus.tracts.connectome import (
    MEASURES,
    coefficient_of_variation,
    connect,
    motor_network,
    node_labels,
)
from ictus.tracts.orientations import estimate_orientations
from ictus.tracts.peaks import find_peaks
from ictus.tracts.terrain import parcels_on
from ictus.tracts.tracking import Fibres, Limits, Regions, Tracking

ANGLES, SHARPENINGS = (30, 45, 60), (0.0, -0.75, -1.5)
_WHITE_FA = 0.2
_LINK_COLUMNS = {
    "link": "Link",
    "streamlines": "Streamlines",
    "density": "Density",
    "percentage": "Percentage",
    "mean_length_mm": "Length (mm)",
}


@command("connectome")
def build_connectome(
    job: Job,
    tracts: Path,
    parcels: Path,
    *,
    regions: Path | None = None,
    maps: Mapping[str, Path] | None = None,
    lesion: Path | None = None,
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
    job.section = Section(
        "Connectome",
        f"{job.results['n_linking_streamlines']:,} streamlines join {len(nodes.regions)} parcels.",
    )
    links = _save_matrices(job, matrices, nodes, "")
    job.table("motor_network", links, ["link", *matrices])
    job.section.evidence.append(Listing("Motor network", _LINK_COLUMNS, links))


@command("network")
def follow_network(
    job: Job, *, visits: Mapping[str, Mapping[str, Path]], count: int = 200_000
) -> None:
    """Each visit has `peaks`, `fa` and `parcels`, and may have a `lesion`. The last one's parcels serve all."""
    *_, last = visits
    reference, labels = load_scan(visits[last]["fa"]), load_labels(visits[last]["parcels"])
    job.section = Section("Connectome", "The motor network was measured on one parcellation.")
    links = []
    for visit, files in visits.items():
        announce(f"Tracking the whole brain{visit and f' of visit {visit}'}")
        fa = load_scan(files["fa"])
        nodes = _nodes_on(fa, reference, labels)
        peaks, inside = load_peaks(load_image(files["peaks"], series=True)), fa.data > 0.1
        if "lesion" in files:
            inside &= ~((load_labels(files["lesion"]).data > 0) & (fa.data < DEAD_FA))
        matrices = connect(
            _whole_brain(Fibres.of_peaks(fa.grid, inside, peaks[inside]), fa, 45, count),
            nodes,
            {"fa": fa},
        )
        links += [
            {"session": visit or None} | row
            for row in _save_matrices(job, matrices, nodes, visit and f"ses{visit}_")
        ]
    job.table("motor_network", links)
    job.section.evidence.append(
        Listing("Motor network", {"session": "Visit"} | _LINK_COLUMNS, links)
    )
    job.section.methods = [
        f"{count:,} deterministic streamlines were tracked per visit, and none through dead tissue."
    ]


@command("repeatability")
def sweep_repeatability(
    job: Job, scans: Sequence[Path], *, model: FibreModel = FibreModel.DSI, count: int = 200_000
) -> None:
    """The motor network's coefficient of variation between preprocessed repeat scans of one person.

    It is swept over the turning angle and, for DSI and Q-ball, the sharpening and one or two ODFs.
    """
    if len(scans) < 2 or count < 1:
        raise InputError(
            "repeatability", "needs two scans or more, and a positive count", "Give the repeats"
        )
    odfs = (
        [(0.0, 1)]
        if model is FibreModel.CSD
        else [(s, n) for s in SHARPENINGS for n in (1, 2) if s or n == 1]
    )
    found: dict[tuple[int, float, int], list[Array]] = {}
    reference = labels = None
    for index, path in enumerate(reversed(scans), 1):
        series = load_series(path)
        inside, _ = series_mask(job, series, None)
        orientations = estimate_orientations(series, inside, model)
        tensors = fit_tensors(
            series.image.data[inside],
            design_matrix(series.gradients, kurtosis=False),
            Estimator.WEIGHTED,
        )[0]
        fa = series.image.with_data(filled(tensor_maps(tensors)["fa"], inside))
        if reference is None or labels is None:
            reference, labels = (
                fa,
                parcels_on(fa, np.zeros_like(inside), None, human_atlas())[0].labels,
            )
        nodes = _nodes_on(fa, reference, labels)
        peaks = {
            level: find_peaks(orientations.distribution(level))
            for level in {level for level, _ in odfs}
        }
        for angle, (level, number_of_odfs) in product(ANGLES, odfs):
            announce(
                f"Scan {index} of {len(scans)}: {angle} degrees, sharpening {level:g}, {number_of_odfs} ODF"
            )
            fibres = Fibres.of_peaks(
                fa.grid, inside, peaks[level], peaks[0.0] if number_of_odfs == 2 else None
            )
            links = motor_network(connect(_whole_brain(fibres, fa, angle, count), nodes, {}), nodes)
            found.setdefault((angle, level, number_of_odfs), []).append(
                np.array([[link[m] for m in MEASURES] for link in links])
            )
    rows = []
    for (angle, level, number_of_odfs), repeats in found.items():
        variation = np.ma.masked_invalid(coefficient_of_variation(np.array(repeats)))
        rows.append(
            {
                "angle_degrees": angle,
                "sharpening": level,
                "odfs": number_of_odfs,
                "links": int(variation[:, 0].count()),
            }
            | {
                f"{m}_cv_percent": float(v)
                for m, v in zip(MEASURES, variation.mean(axis=0).filled(np.nan), strict=True)
            }
        )
    job.table("repeatability", rows)
    steadiest = min(rows, key=lambda row: np.nan_to_num(row["percentage_cv_percent"], nan=np.inf))
    job.results["steadiest"] = steadiest
    job.section = Section(
        "Repeatability",
        f"At best, the percentage measure varies by {number(steadiest['percentage_cv_percent'], '%')}.",
    )
    job.section.evidence.append(
        Listing(
            "Mean over the links that were found",
            {key: key.replace("_", " ") for key in rows[0]},
            rows,
        )
    )


def _nodes_on(fa: Image, reference: Image, labels: Image) -> Parcellation:
    if not np.array_equal(fa.data, reference.data):
        labels = resample_labels(
            labels, fa.grid, register_linear(reference, fa, model=Model.RIGID).moving_to_fixed
        )
    return node_labels(Parcellation(labels, human_atlas().parcellation.regions))


def _whole_brain(fibres: Fibres, fa: Image, angle: float, count: int) -> Tracking:
    white = fa.data > _WHITE_FA
    limits = Limits(float(fa.grid.spacing.min()) / 2, angle, 0.1, 10, 250)
    return Tracking(fibres, Regions(white, white=white), limits, count, 20 * count)


def _save_matrices(
    job: Job, matrices: Mapping[str, Array], nodes: Parcellation, prefix: str
) -> list[dict[str, Any]]:
    assert job.section is not None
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
    job.section.evidence.append(
        matrix_picture(matrices["streamlines"], [f"{r.side} {r.lobe}" for r in regions])
    )
    return motor_network(matrices, nodes)
