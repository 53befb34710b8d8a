"""`ictus symptoms`."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ictus.commands.shared.arguments import ImageFile, TableFile
from ictus.commands.shared.impact import Norms
from ictus.commands.shared.job import Job, command, read_summary
from ictus.core.choices import Direction
from ictus.core.errors import InputError
from ictus.core.image import Array, Doubt, Image
from ictus.core.resample import resample, resample_labels
from ictus.core.runtime import announce, in_threads
from ictus.core.streamlines import flat_voxels, values_at
from ictus.impact.multivariate import explained_share, predict_scores
from ictus.impact.sample import Frame, Sample
from ictus.impact.symptoms import ALPHA, Design, load_tests, voxel_tests
from ictus.io.mni import load_mni_mask, packaged_map
from ictus.io.packaged import human_atlas
from ictus.io.participants import table_in
from ictus.io.patients import Patients, read_patients
from ictus.report.symptoms import LARGE_EFFECT_SD, describe_symptoms

_FEWEST, _FEW = 10, 30
_TAILS = {None: 0, Direction.LOWER: -1, Direction.HIGHER: 1}


@command("symptoms")
def map_symptoms(
    job: Job,
    table: TableFile,
    *,
    score: str,
    covariates: Sequence[str] = (),
    run: Path | None = None,
    worse: Direction | None = None,
    control_volume: bool = True,
    min_overlap: int | None = None,
    permutations: int = 5000,
    random_seed: int = 0,
    tracts: Path | None = None,
    regions: ImageFile | None = None,
) -> None:
    """Where lesions go with a score: by voxel, parcel and bundle, and in one multivariate model.

    `table` has a `mask` column of paths to masks in MNI space. Or it has a subject column, and `run`
    is the output of `ictus run`; or it is that output, and the scores are in participants.tsv.
    The test is two-sided unless `worse` says which scores are the bad ones. A voxel is tested where
    `min_overlap` patients have a lesion: by default a twentieth of them, but 5 to 10.
    """
    if not 100 <= permutations <= 100_000 or random_seed < 0:
        found = f"{permutations} is out of range"
        raise InputError("--permutations", found, "Give 100 to 100,000, and a seed of 0 or more")
    if min_overlap is not None and min_overlap < 2:
        raise InputError("--min-overlap", f"{min_overlap} patients are no group", "Give 2 or more")
    if table.is_dir():
        table, run = _participants_of(table), table
    patients = read_patients(table, score, covariates, run)
    _require_enough(job, patients, table, score)
    least = min_overlap or int(np.clip(len(patients.masks) // 20, 5, 10))
    norms = Norms.load(job, tracts, regions)
    sample, like = _read_sample(job, patients, norms)

    nuisance = np.column_stack([patients.covariates, *[sample.volumes_ml] * control_volume])
    design = Design(patients.scores, nuisance, permutations, random_seed, _TAILS[worse])
    if design.freedom < 5 or design.residuals(design.score).std() < 1e-6 * design.score.std():
        found = f"the covariates leave nothing of {score} to explain"
        raise InputError(table, found, "Give fewer covariates, or more patients")
    announce("Testing the voxels")
    runs = sample.runs
    if not (np.minimum(runs.overlap, runs.size - runs.overlap) >= least).any():
        found = f"too few patients: no voxel is lesioned in {least} of them and spared in as many"
        raise InputError(table, found, "Give more patients, or a lower --min-overlap")
    tests = voxel_tests(runs, design, least)
    # Beside lesion volume, damage elsewhere seems to protect; so one sign alone is the finding.
    sign = design.tail or int(np.sign(tests.t[np.abs(tests.t).argmax()]))
    announce("Fitting the multivariate model")
    model = predict_scores(sample.blocks, sample.frame.blocks, design, least)
    maps = {
        "overlap": runs.volume(runs.overlap),
        "statistic": runs.volume(tests.t.astype(np.float32)),
        "p_corrected": runs.volume(tests.p.astype(np.float32), 1),
        "significant": runs.volume((tests.p <= ALPHA) & (sign * tests.t > 0)),
        "detectable_effect": runs.volume(tests.detectable.astype(np.float32)),
        "multivariate": resample(model.weights, like.grid).data,
    }
    regions_of = sample.frame.regions
    tables = {
        "parcels": _rows("name", [r.name for r in regions_of.values()], sample.parcels, design, least, sign),
        "bundles": _rows("bundle", norms.tracts.names, sample.bundles, design, least, sign),
        "power": _power(like.with_data(maps["detectable_effect"])),
        "predictions": [
            dict(zip(("subject", "volume_ml", "score", "predicted", "baseline"), row, strict=True))
            for row in zip(
                patients.names, sample.volumes_ml, design.score, model.predicted, model.baseline, strict=True
            )
        ],
    }  # fmt: skip
    for row, label in zip(tables["parcels"], regions_of, strict=True):
        row["label"] = label
    for name, data in maps.items():
        job.image(name, data, like)
    for name, rows in tables.items():
        job.table(name, rows)
    job.results = {
        "n_patients": runs.size,
        "left_out": patients.left_out,
        "min_overlap": least,
        "threshold_t": tests.threshold,
        "deficit": "lower" if sign < 0 else "higher",
        **_extents(like, maps, sign),
        "prediction_r": np.corrcoef(design.score, model.predicted)[0, 1],
        "prediction_r2": explained_share(design.score, model.predicted),
        "baseline_r2": explained_share(design.score, model.baseline),
        "atlases": human_atlas().credits,
    }
    announce("Drawing the report")
    controlled = ["lesion volume"] * control_volume + list(covariates)
    images = {name: like.with_data(data) for name, data in maps.items()}
    job.section = describe_symptoms(
        score, controlled, design, job.results, images, tables, norms.own_tracts
    )


def _participants_of(run: Path) -> Path:
    summary = read_summary(run / "summary.json")
    bids = summary and summary["parameters"].get("bids")
    if bids and (path := table_in(Path(bids), "participants")):
        return path
    found = "is a folder, and no run whose participants.tsv can be found"
    raise InputError(run, found, "Give the table of scores, and the run's folder with --run")


def _require_enough(job: Job, patients: Patients, table: Path, score: str) -> None:
    count = len(patients.masks)
    if count < _FEWEST:
        found = f"has too few patients: {count} with a mask and a score"
        raise InputError(table, found, f"Give at least {_FEWEST}; most studies need 50 or more")
    if np.ptp(patients.scores) == 0:
        found = f"the score, {score}, is constant: {patients.scores[0]:g} for all"
        raise InputError(table, found, "Give a score that varies")
    if patients.left_out:
        named = [f"{name} ({why})" for name, why in patients.left_out.items()]
        job.warnings.append(f"{len(named)} patient(s) were left out: {', '.join(named[:10])}.")
    if count < _FEW:
        job.warnings.append(f"With {count} patients, only very large effects can be found.")


def _read_sample(job: Job, patients: Patients, norms: Norms) -> tuple[Sample, Image]:
    """On the first mask's grid, unless that shows only a part of the brain."""
    announce("Reading the masks")
    first, atlas = load_mni_mask(patients.masks[0]), human_atlas()
    cropped = any(isinstance(repair, Doubt) for repair in first.part.repairs)
    like = first.on(atlas.template.grid if cropped else first.grid)
    frame = Frame(like.grid, norms.regions or atlas.parcellation, norms.tracts)

    digests = []
    repairs: list[str] = []
    for mask in in_threads(load_mni_mask, patients.masks):
        digests.append(frame.digest(mask.on(like.grid).data))
        repairs += mask.part.repairs
        repairs += ["matched to the others by world position"] * (not mask.grid.matches(like.grid))
    for repair, count in Counter(repairs).most_common(20):
        (job.warnings if isinstance(repair, Doubt) else job.repairs).append(
            f"{count} mask(s): {repair}."
        )
    if empty := [
        name for name, own in zip(patients.names, digests, strict=True) if not own.volume_ml
    ]:
        job.warnings.append(
            f"{len(empty)} mask(s) are empty, and count as no lesion: {', '.join(empty[:10])}."
        )
    return Sample(frame, digests), like


def _rows(
    key: str, names: Sequence[str], loads: Array, design: Design, least: int, sign: int
) -> list[dict[str, Any]]:
    tests = load_tests(loads, design, least)
    return [
        {
            key: name,
            "n_lesioned": np.count_nonzero(loads[:, n]),
            "t": tests.t[n] if tests.tested[n] else None,
            "p_corrected": tests.p[n] if tests.tested[n] else None,
            "significant": bool(tests.p[n] <= ALPHA and sign * tests.t[n] > 0),
        }
        for n, name in enumerate(names)
    ]


def _extents(like: Image, maps: dict[str, Array], sign: int) -> dict[str, Any]:
    directed, grid = sign * maps["statistic"], like.grid
    highest = np.argwhere(directed == directed.max())
    peak = highest[np.linalg.norm(highest - highest.mean(axis=0), axis=1).argmin()]
    point, parcels = grid.to_world(peak), human_atlas().parcellation
    label = values_at(parcels.labels.data, flat_voxels(point[None], parcels.labels.grid))[0]
    return {
        "tested_ml": like.with_data(maps["detectable_effect"]).volume_ml,
        "significant_ml": like.with_data(maps["significant"]).volume_ml,
        "opposite_ml": like.with_data((maps["p_corrected"] <= ALPHA) & (directed < 0)).volume_ml,
        "peak_t": maps["statistic"][*peak],
        "peak_p_corrected": maps["p_corrected"][*peak],
        "peak_mni_mm": point,
        "peak_place": parcels.regions[label].name if label else None,
    }


def _power(detectable: Image) -> list[dict[str, Any]]:
    """For each arterial territory, how much of it was tested, and with power for a large effect."""
    territories = packaged_map("territories")
    grid = territories.labels.grid.with_spacing(3)
    labels, brain = (
        resample_labels(i, grid).data for i in (territories.labels, human_atlas().mask)
    )
    least = values_at(
        detectable.data, flat_voxels(grid.to_world(np.argwhere(brain)), detectable.grid)
    )
    return [
        {
            "territory": region.name,
            "tested_percent": 100 * np.mean(own > 0),
            "powered_percent": 100 * np.mean((own > 0) & (own <= LARGE_EFFECT_SD)),
        }
        for n, region in territories.regions.items()
        for own in [least[labels[brain] == n]]
    ]
