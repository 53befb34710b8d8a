"""`ictus dce fit`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ictus.commands.shared.arguments import ImageFile, TableFile
from ictus.commands.shared.dynamic import Dynamic, load_dynamic
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.series import filled, frame_of
from ictus.core.choices import KineticModel, Population
from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.resample import resample
from ictus.core.runtime import announce, in_chunks
from ictus.io.images import load_scan
from ictus.io.tables import read_table
from ictus.io.timing import excitation_tr_s, one_number
from ictus.perfusion.features import FEATURES, curve_features
from ictus.perfusion.input_function import population_blood
from ictus.perfusion.kinetics import UNITS, Plasma, fit_kinetics
from ictus.perfusion.sampled import covered, from_injection, onset_s, starts_late
from ictus.perfusion.signal import enhancement, to_concentration
from ictus.relaxometry.t1 import in_seconds
from ictus.report.dce import describe_features, describe_kinetics

SEARCHED_DELAYS_S = np.arange(-5, 15.1, 0.5)


@command("dce fit")
def fit_dce(
    job: Job,
    series: ImageFile,
    *,
    model: KineticModel = KineticModel.PATLAK,
    times_s: Sequence[float] | None = None,
    frame_s: float | None = None,
    baseline_frames: int | None = None,
    mask: ImageFile | None = None,
    is_concentration: bool = False,
    t1map: ImageFile | None = None,
    t1_ms: float | None = None,
    flip_degrees: float | None = None,
    tr_ms: float | None = None,
    relaxivity: float = 4.5,
    input_table: TableFile | None = None,
    input_mask: ImageFile | None = None,
    population: Population | None = None,
    blood_t1_ms: float = 1600.0,
    haematocrit: float = 0.42,
    delay_s: float = 0.0,
    fit_delay: bool = False,
    colour_scale: Sequence[float] | None = None,
) -> None:
    """Model-free features of a dynamic series and, given a T1 and an input function, a kinetic model.

    `input_table` has a column `time` (s) and one of `plasma` or `blood` (mM). Blood, from there,
    from `input_mask` or from a `population`, becomes plasma through the `haematocrit`. The tissue
    lags the input by `delay_s`; `fit_delay` also searches -5 to 15 s round that in each voxel.
    `colour_scale` is the fPV and the Kps that the picture shows as full red and full green.
    """
    if colour_scale is not None and not (
        len(colour_scale) == 2 and all(v > 0 for v in colour_scale)
    ):
        raise InputError(
            "--colour-scale", "is not two positive numbers", "Give fPV,Kps, as 0.1,0.02"
        )
    sources = sum(source is not None for source in (input_table, input_mask, population))
    quantitative = is_concentration or t1map is not None or t1_ms is not None
    if sources > 1 or (sources == 1) != quantitative:
        raise InputError(
            series,
            "a model needs a T1 and exactly one input function",
            "Give --t1map or --t1-ms, with --input-table, --input-mask or --population",
        )
    if not (0 <= haematocrit < 0.8 and relaxivity > 0 and min(t1_ms or 1000, blood_t1_ms) >= 50):
        raise InputError(
            series,
            "the haematocrit, relaxivity or a T1 is implausible",
            "Give a fraction, as 0.42, and T1 in milliseconds",
        )
    dynamic = load_dynamic(job, series, mask, times_s, frame_s, baseline_frames, input_mask)
    frames, inside = dynamic.baseline_frames, dynamic.mask
    features = in_chunks(
        lambda rows: curve_features(
            rows if is_concentration else enhancement(rows, frames), dynamic.since_bolus_s
        ),
        dynamic.signals,
    )
    maps = dict(zip(FEATURES, features.T, strict=True))
    job.results = {"baseline_frames": frames, "bolus_arrival_s": dynamic.arrival_s}
    if not quantitative:
        job.warnings.append("With no T1 and input function, only model-free features were made.")
    else:
        curves, blood = dynamic.signals, dynamic.artery
        if not is_concentration:
            sequence = (
                one_number(flip_degrees, [series], ["FlipAngle"], "--flip-angle"),
                excitation_tr_s(tr_ms, [series]),
                relaxivity,
            )
            t1_s = _t1_s(dynamic, t1map, t1_ms)
            for start in range(0, len(curves), 20_000):  # in place: the series may fill the memory
                part = slice(start, start + 20_000)
                curves[part] = to_concentration(curves[part], frames, t1_s[part], *sequence)
            blood = (
                None
                if blood is None
                else to_concentration(blood, frames, np.array([blood_t1_ms / 1000]), *sequence)
            )
        plasma, times = (
            _plasma(dynamic, input_table, blood, population, haematocrit, delay_s),
            dynamic.times_s,
        )
        if input_table is not None:
            slack_s = float(SEARCHED_DELAYS_S.max()) * fit_delay
            plasma, known = _on_series(job, input_table, plasma, dynamic, delay_s, slack_s)
            curves, times = (curves, times) if known.all() else (curves[:, known], times[known])
        valid = np.isfinite(curves.sum(axis=1))
        if not valid.any():
            raise InputError(
                series,
                "no voxel's signal can be turned into concentration",
                "Check the T1, the flip angle and the TR",
            )
        curves[~valid] = 0
        announce("Fitting the model")
        fit = fit_kinetics(
            curves,
            times,
            plasma,
            model,
            delay_s + SEARCHED_DELAYS_S if fit_delay else (delay_s,),
        )
        shown = [name for name in fit if name not in ("terms", "r_squared", "delay")]
        valid &= np.isfinite(fit["r_squared"])
        physical = valid & (
            sum(np.nan_to_num(fit[n]) for n in ("ve", "vp", "fpv") if n in fit) <= 1
        )
        maps |= {
            name: np.where(valid, np.nan_to_num(fit[name], posinf=0), 0)
            for name in (*shown, "r_squared", "delay")
        } | {"valid": physical}
        job.results["valid_percent"] = 100 * physical.mean()
        if physical.mean() < 0.7:
            job.warnings.append(
                f"Only {physical.mean():.0%} of the voxels have a physical fit; medians are of those."
            )
        medians = {
            n: float(np.median(maps[n][physical])) if physical.any() else None for n in shown
        }
        job.results |= {f"{n}_median_{UNITS.get(n, '')}".rstrip("_"): m for n, m in medians.items()}
        job.table(
            "input_function",
            [{"time": t, "plasma": c} for t, c in zip(plasma.times_s, plasma.values, strict=True)],
        )
    volumes = {name: filled(values, inside) for name, values in maps.items()}
    for name, volume in volumes.items():
        job.image(name, volume, dynamic.image)
    frame = frame_of(dynamic.image, inside)
    if quantitative:
        job.section = describe_kinetics(
            frame, volumes, medians, model, fit,
            curves=curves, valid=np.flatnonzero(valid), times_s=times, plasma=plasma,
            colour_scale=colour_scale,
        )  # fmt: skip
    else:
        job.section = describe_features(frame, volumes)


def _t1_s(dynamic: Dynamic, path: Path | None, t1_ms: float | None) -> Array:
    if path is None:
        return np.full(len(dynamic.signals), (t1_ms or 0) / 1000)
    scan = load_scan(path, fewest_slices=1)
    total, weight = (
        resample(scan.with_data(v), dynamic.image.grid).data[dynamic.mask]
        for v in (in_seconds(scan.data), scan.data > 0)
    )
    return total / np.where(weight > 0.5, weight, np.nan)


def _plasma(
    dynamic: Dynamic,
    table_path: Path | None,
    blood: Array | None,
    population: Population | None,
    haematocrit: float,
    delay_s: float,
) -> Plasma:
    times = dynamic.times_s
    if population is not None:
        since = np.arange(-0.5, times[-1] - dynamic.arrival_s + 30, 0.5)
        return Plasma(
            since + dynamic.arrival_s, population_blood(population, since) / (1 - haematocrit)
        )
    if blood is not None:
        if not np.isfinite(blood).all():
            raise InputError(
                "--input-mask",
                "its signal is too high for any concentration",
                "Check --blood-t1-ms, or mark a vessel free of inflow",
            )
        return Plasma(times, blood[0].astype(float) / (1 - haematocrit))
    assert table_path is not None
    table = read_table(table_path, {"time": ("time s", "t")})
    column = next(
        (c for c in table.columns if c.removesuffix("_mm") in ("plasma", "cp", "blood", "cb")), None
    )
    if column is None:
        raise InputError(
            table_path,
            "has no column named plasma or blood",
            "Name the concentrations, in mM, as one of them",
        )
    own = np.array(table.numbers("time", unit="s"))
    if (
        len(own) < 2
        or np.diff(own).min() <= 0
        or not 0.8 < (own[-1] + delay_s - times[0]) / np.ptp(times) < 30
    ):
        raise InputError(
            table_path,
            f"runs to {own[-1]:g} s, and the series to {times[-1]:g} s",
            "Give rising times in seconds, on the series' clock; or the injection's time as --delay-s",
        )
    return Plasma(
        own,
        np.array(table.numbers(column, unit="mM"))
        / (1 - haematocrit if column[:2] in ("bl", "cb") else 1),
    )


def _on_series(
    job: Job, path: Path, samples: Plasma, dynamic: Dynamic, delay_s: float, slack_s: float
) -> tuple[Plasma, Array]:
    """The table's curve from before the injection, and the frames that it covers."""
    if not samples.values.max() > 0:
        raise InputError(path, "holds no contrast", "Give the concentrations in mM")
    times, frames = dynamic.times_s - delay_s, dynamic.baseline_frames
    clear, enhanced, onset = float(times[frames - 1]), float(times[frames]), onset_s(samples)
    found = (
        f"has contrast from {onset + delay_s:g} s, "
        f"but the series shows none until {enhanced + delay_s:g} s"
    )
    advice = "If its times count from the injection, give the injection's time as --delay-s"
    if starts_late(samples) and onset < 2 * clear - enhanced - slack_s:
        raise InputError(path, found, advice)
    if onset < 2 * clear - enhanced - max(slack_s, SEARCHED_DELAYS_S.max()):
        job.doubt([f"The input table {found}. {advice}."])
    plasma, known = from_injection(samples, clear, enhanced), covered(samples, times, clear)
    if known[frames:].sum() < 3:
        raise InputError(path, "covers under three frames with contrast", "Check its times")
    if starts_late(samples):
        job.warnings.append(
            f"The input table starts at {onset:g} s, with contrast already in the blood. It was taken "
            f"as zero up to {min(clear, onset):g} s, and bridged from there; that area is an estimate."
        )
    if not known.all():
        job.warnings.append(
            f"The input table does not cover {np.sum(~known)} frame(s); they were left out of the fit."
        )
    return plasma, known
