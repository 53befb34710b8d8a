"""`ictus obstacles`."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.series import filled, series_mask, with_checked_gradients
from ictus.commands.shared.terrain import LabelledSeries
from ictus.core.choices import FibreModel, ObstacleShape, ObstacleSignal
from ictus.core.errors import InputError
from ictus.core.image import Array, Image
from ictus.core.intensity import dice
from ictus.core.runtime import announce
from ictus.diffusion.masking import trace_of
from ictus.io.gradients import load_series
from ictus.io.images import load_scan
from ictus.io.packaged import human_atlas
from ictus.io.rules import load_rules, require_known
from ictus.register.alignment import HeadScan
from ictus.report.obstacles import describe_obstacles
from ictus.tracts.bundles import Bundle, Status, Terrain, track_bundle
from ictus.tracts.obstruction import PLACES, Experiment
from ictus.tracts.orientations import estimate_orientations, low_shell_maps
from ictus.tracts.peaks import find_peaks
from ictus.tracts.tractometry import bundle_mask, centroid

_SIZES_MM = {ObstacleShape.WALL: (5, 15), ObstacleShape.BALL: (5, 10), ObstacleShape.RING: (5, 10)}


@command("obstacles")
def obstruct_bundles(
    job: Job,
    dwi: ImageFile,
    *,
    t1: ImageFile | None = None,
    mask: ImageFile | None = None,
    only: Sequence[str] = ("FPT_left", "ILF_left"),
    shapes: Sequence[ObstacleShape] = (),
    sizes_mm: Sequence[float] = (),
    signals: Sequence[ObstacleSignal] = (),
    count: int = 300,
) -> None:
    """Put obstacles across bundles of a healthy, preprocessed series, and see what tracking makes of them.

    By default, every shape at two sizes and with every signal; always both midway and at an end.
    Each bundle is tracked with the obstacle given as a lesion, and again with nothing said of it.
    """
    rules = load_rules()
    require_known(only, rules)
    if not only:
        raise InputError("--only", "names no bundle", "Give one, such as CST_left")
    if not (100 <= count <= 5000 and all(1 <= size <= 40 for size in sizes_mm)):
        raise InputError(
            "--count or --size-mm", "is out of range", "Give 100 to 5000, and 1 to 40 mm"
        )
    experiment, random = _prepared(job, dwi, t1, mask), np.random.default_rng(0)
    whole, rows = experiment.terrain, []
    shown: dict[str, tuple[Array, Array]] = {}
    cases = [
        (shape, size) for shape in shapes or ObstacleShape for size in sizes_mm or _SIZES_MM[shape]
    ]
    for name in only:
        intact = track_bundle(whole, rules[name], count)
        if intact.status is Status.NOT_FOUND:
            raise InputError(dwi, f"shows no {name} to obstruct", "Choose another with --only")
        middle = centroid(intact.course)
        own = bundle_mask(intact.streamlines, whole.fa, intact.rule.breadth)
        job.image(f"masks/{name}", own, whole.fa)
        for (shape, size), place in product(cases, PLACES):
            announce(f"{name}: a {shape} of {size:g} mm, {place}")
            lesion = experiment.obstacle(middle, place, shape, size)
            if not lesion.any():
                raise InputError(
                    "--size-mm", f"a {shape} of {size:g} mm fills no voxel", "Give more"
                )
            shown.setdefault(name, (own, lesion))
            for signal in signals or ObstacleSignal:
                hurt = experiment.obstructed(lesion, signal, random)
                told, untold = (
                    track_bundle(terrain, rules[name], count)
                    for terrain in (hurt, replace(hurt, lesion=whole.lesion))
                )
                rows.append(
                    {
                        "bundle": name,
                        "shape": shape,
                        "size_mm": size,
                        "place": place,
                        "signal": signal,
                    }
                    | {"obstacle_ml": whole.fa.with_data(lesion).volume_ml}
                    | _outcome(told, hurt.fa, own, "")
                    | {"bridging_percent": 100 * told.bridging.mean() if len(told.course) else None}
                    | _outcome(untold, hurt.fa, own, "untold_")
                )
    job.table("obstacles", rows)
    counts = {status: sum(row["status"] is status for row in rows) for status in Status}
    job.results |= {"n_cases": counts, "atlases": human_atlas().credits}
    job.section = describe_obstacles(rows, counts, whole.fa, shown)


def _prepared(job: Job, dwi: ImageFile, t1: ImageFile | None, mask: ImageFile | None) -> Experiment:
    anatomy, series = None if t1 is None else job.note(load_scan(t1)), load_series(dwi)
    job.note(series.image)
    inside, _ = series_mask(job, series, mask)
    labelled = LabelledSeries(job, HeadScan(trace_of(series), inside), anatomy, None)
    series = with_checked_gradients(job, series, inside, keep=False)
    fa = series.image.with_data(filled(low_shell_maps(series, inside)["fa"], inside))
    found = estimate_orientations(series, inside, FibreModel.CSD)
    assert found.response is not None
    peaks = filled(find_peaks(found.coefficients), inside)
    return Experiment(
        series, inside, found.response, Terrain(fa, peaks, *labelled.parcels(fa), labelled.damage)
    )


def _outcome(bundle: Bundle, fa: Image, intact: Array, prefix: str) -> dict[str, Any]:
    lines = bundle.streamlines
    mask = bundle_mask(lines, fa, bundle.rule.breadth) if len(lines) else np.zeros_like(intact)
    return {
        f"{prefix}status": bundle.status,
        f"{prefix}n_streamlines": len(lines),
        f"{prefix}dice": dice(mask, intact),
    }
