"""`ictus repeatability`."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.links import nodes_on, whole_brain
from ictus.commands.shared.series import filled, series_mask
from ictus.commands.shared.terrain import LabelledSeries
from ictus.core.choices import Estimator, FibreModel
from ictus.core.errors import InputError
from ictus.core.runtime import announce
from ictus.diffusion.fit import design_matrix, fit_tensors
from ictus.diffusion.maps import tensor_maps
from ictus.io.gradients import load_series
from ictus.register.alignment import HeadScan
from ictus.report.connectome import describe_repeatability
from ictus.tracts.connectome import (
    MEASURES,
    connect,
    mean_variation,
    motor_network,
)
from ictus.tracts.orientations import estimate_orientations
from ictus.tracts.peaks import find_peaks
from ictus.tracts.tracking import Fibres

ANGLES, SHARPENINGS = (30, 45, 60), (0.0, -0.75, -1.5)
_SETTING = ("angle_degrees", "sharpening", "odfs")


@command("repeatability")
def sweep_repeatability(
    job: Job,
    scans: Sequence[ImageFile],
    *,
    model: FibreModel = FibreModel.DSI,
    count: int = 200_000,
    people: Sequence[str] = (),
) -> None:
    """The coefficient of variation between preprocessed repeat scans: of the motor links, and of all pairs.

    It is swept over the turning angle and, for DSI and Q-ball, the sharpening and one or two ODFs.
    `people` says whose each scan is; the figures are then means over people.
    """
    owners = list(people or ["1"] * len(scans))
    if len(owners) != len(scans):
        raise InputError(
            "--person", f"is given {len(owners)} times, for {len(scans)} scans", "Give one per scan"
        )
    if min(map(owners.count, owners), default=0) < 2 or count < 1:
        raise InputError(
            "repeatability",
            "needs two scans or more of each person, and a positive count",
            "Give the repeats",
        )
    each = [
        {"person": person} | dict(zip(_SETTING, setting, strict=True)) | variation
        for person in dict.fromkeys(owners)
        for setting, variation in _sweep(
            job, [p for p, o in zip(scans, owners, strict=True) if o == person], model, count
        ).items()
    ]
    job.table("repeatability_by_person", each)
    rows = (
        pd.DataFrame(each)
        .drop(columns="person")
        .groupby(list(_SETTING), sort=False, as_index=False)
        .mean()
        .to_dict("records")
    )
    job.table("repeatability", rows)
    steadiest = min(rows, key=lambda row: np.nan_to_num(row["percentage_cv_percent"], nan=np.inf))
    job.results |= {"steadiest": steadiest, "n_people": len(set(owners))}
    job.section = describe_repeatability(rows, steadiest)


def _sweep(
    job: Job, scans: Sequence[Path], model: FibreModel, count: int
) -> dict[tuple[int, float, int], dict[str, float]]:
    """One person's variation at each setting. The last scan's parcels serve all."""
    odfs = (
        [(0.0, 1)]
        if model is FibreModel.CSD
        else [(s, n) for s in SHARPENINGS for n in (1, 2) if s or n == 1]
    )
    motor, pairs = defaultdict(list), defaultdict(list)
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
            matrices = connect(whole_brain(fibres, fa, angle, count), nodes, {})
            setting, upper = (angle, level, number_of_odfs), np.triu_indices(len(nodes.regions), 1)
            motor[setting].append(
                [[link[m] for m in MEASURES] for link in motor_network(matrices, nodes)]
            )
            pairs[setting].append(np.column_stack([matrices[m][upper] for m in MEASURES]))
    return {
        setting: mean_variation(np.array(motor[setting]))
        | {f"all_{key}": value for key, value in mean_variation(np.array(pairs[setting])).items()}
        for setting in motor
    }
