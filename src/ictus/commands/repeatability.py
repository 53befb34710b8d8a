"""`ictus repeatability`."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.links import nodes_on, whole_brain
from ictus.commands.shared.series import filled, series_mask
from ictus.commands.shared.terrain import LabelledSeries
from ictus.core.choices import Estimator, FibreModel
from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.runtime import announce
from ictus.diffusion.fit import design_matrix, fit_tensors
from ictus.diffusion.maps import tensor_maps
from ictus.io.gradients import load_series
from ictus.register.alignment import HeadScan
from ictus.report.connectome import describe_repeatability
from ictus.tracts.connectome import (
    MEASURES,
    coefficient_of_variation,
    connect,
    motor_network,
)
from ictus.tracts.orientations import estimate_orientations
from ictus.tracts.peaks import find_peaks
from ictus.tracts.tracking import Fibres

ANGLES, SHARPENINGS = (30, 45, 60), (0.0, -0.75, -1.5)


@command("repeatability")
def sweep_repeatability(
    job: Job,
    scans: Sequence[ImageFile],
    *,
    model: FibreModel = FibreModel.DSI,
    count: int = 200_000,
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
            labelled = LabelledSeries(job, HeadScan(fa), None, None)
            reference, labels = fa, labelled.parcels(fa)[0].labels
        nodes = nodes_on(job, fa, reference, labels)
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
            links = motor_network(connect(whole_brain(fibres, fa, angle, count), nodes, {}), nodes)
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
    job.section = describe_repeatability(rows, steadiest)
