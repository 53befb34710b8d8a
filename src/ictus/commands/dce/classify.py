"""`ictus dce cluster`, `train` and `classify`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ictus.commands.shared.dynamic import Dynamic, load_dynamic
from ictus.commands.shared.job import Job, command
from ictus.commands.shared.series import filled, frame_of
from ictus.core.choices import Clustering, Features
from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.resample import resample
from ictus.core.runtime import announce
from ictus.io.images import load_image, load_labels
from ictus.io.text import read_json
from ictus.io.writing import write_json
from ictus.perfusion.classifier import Classifier, describe, retimed, train
from ictus.perfusion.clusters import by_enhancement, k_medians, mean_shift
from ictus.perfusion.features import CLASSES, curve_features, feature_range, scaled, seven_classes
from ictus.report.canvas import SERIES
from ictus.report.curves import curves_picture
from ictus.report.model import Listing, Section, number
from ictus.report.slices import Strip, mosaic

CLASSIFIER_VERSION = 1
_FORMAT = "ictus-dce-classifier"


@command("dce cluster")
def cluster_dce(
    job: Job,
    series: Path,
    *,
    mask: Path | None = None,
    times_s: Sequence[float] | None = None,
    frame_s: float | None = None,
    baseline_frames: int | None = None,
    method: Clustering = Clustering.KMEANS,
    k: int = 3,
    bandwidth: float | None = None,
    maps: Mapping[str, Path] | None = None,
) -> None:
    """Cluster the enhancement curves in `mask`; cluster 1 enhances least.

    `maps`, such as Kps and fPV, are averaged per cluster.
    """
    dynamic = load_dynamic(job, series, mask, times_s, frame_s, baseline_frames)
    if not 2 <= k <= min(50, len(dynamic.signals)) or (bandwidth is not None and not bandwidth > 0):
        raise InputError(
            "--k or --bandwidth",
            "is out of range",
            "Give 2 to 50 clusters, and a positive bandwidth",
        )
    announce("Clustering")
    curves = dynamic.enhancement()
    features = curve_features(curves, dynamic.since_bolus_s)
    if method is Clustering.KMEANS:
        labels = k_medians(curves, k)
    else:
        labels, job.results["bandwidth"] = mean_shift(
            scaled(features, feature_range(features)), bandwidth
        )
    labels = by_enhancement(labels, features[:, 2])
    _save_classes(
        job,
        "clusters",
        dynamic,
        labels,
        {n: f"cluster {n}" for n in range(1, labels.max() + 1)},
        maps or {},
    )


@command("dce train")
def train_dce_classifier(
    job: Job,
    series: Sequence[Path],
    *,
    labels: Sequence[Path],
    features: Features = Features.FIVE,
    times_s: Sequence[float] | None = None,
    frame_s: float | None = None,
    baseline_frames: int | None = None,
) -> None:
    """Train a classifier from one series and one label map (clusters, or drawn regions) per animal."""
    if len(series) != len(labels) or not series:
        raise InputError(
            "dce train",
            f"has {len(series)} series and {len(labels)} label maps",
            "Give one --labels per series",
        )
    animals, times = [], None
    for path, drawn in zip(series, labels, strict=True):
        dynamic = load_dynamic(job, path, drawn, times_s, frame_s, baseline_frames)
        times = dynamic.since_bolus_s if times is None else times
        _require_timing(path, dynamic.since_bolus_s, times, "the first animal")
        curves = retimed(dynamic.enhancement(), dynamic.since_bolus_s, times)
        own = load_labels(drawn, dynamic.image).data[dynamic.mask]
        animals.append((curves[own > 0], own[own > 0]))
    if times is None or len(np.unique(np.concatenate([own for _, own in animals]))) < 2:
        raise InputError(labels[0], "the labels hold one class", "Mark two or more")
    announce("Training")
    classifier, job.results = train(animals, times, features)
    if len(animals) == 1:
        job.warnings.append(
            "With one animal there is no cross-validation; C and gamma are defaults."
        )
    write_json(
        job.path("classifier.json"),
        {"format": _FORMAT, "format_version": CLASSIFIER_VERSION, **vars(classifier)},
    )
    job.section = Section(
        "Classifier",
        f"{len(classifier.classes)} classes were learnt from {len(animals)} animal(s).",
    )
    job.section.find(
        "Accuracy on left-out animals", number(job.results["cross_validated_accuracy_percent"], "%")
    )
    job.section.methods = ["That accuracy also chose C and gamma, so it is slightly hopeful."]


@command("dce classify")
def classify_dce(
    job: Job,
    series: Path,
    *,
    classifier: Path | None = None,
    mask: Path | None = None,
    times_s: Sequence[float] | None = None,
    frame_s: float | None = None,
    baseline_frames: int | None = None,
    high_enhancement: float = 1.0,
) -> None:
    """Label each voxel with a trained `classifier`, or without one, by the seven curve classes."""
    trained = None if classifier is None else _load_classifier(classifier)
    dynamic = load_dynamic(job, series, mask, times_s, frame_s, baseline_frames)
    curves, times = dynamic.enhancement(), dynamic.since_bolus_s
    if trained is None:
        labels, names = (
            seven_classes(curve_features(curves, times), times, high_enhancement),
            CLASSES,
        )
    else:
        _require_timing(series, times, trained.times_s, "the classifier's training")
        labels, names = (
            trained.classify(curves, times),
            {int(n): f"class {n}" for n in trained.classes},
        )
    _save_classes(job, "classes", dynamic, labels, names, {})


def _require_timing(path: Path, times: Array, expected: Array, whose: str) -> None:
    (step, span), (their_step, their_span) = (
        (np.median(np.diff(t)), t[-1]) for t in (times, expected)
    )
    if abs(step / their_step - 1) > 0.1 or abs(span - their_span) > max(
        0.1 * their_span, 1.01 * their_step
    ):
        raise InputError(
            path,
            f"has frames every {step:g} s for {span:g} s after the bolus; "
            f"{whose} had them every {their_step:g} s for {their_span:g} s",
            "A classifier holds only for the timing that it was trained on",
        )


def _load_classifier(path: Path) -> Classifier:
    stored = read_json(path)
    if stored.get("format") != _FORMAT or stored.get("format_version") not in range(
        1, CLASSIFIER_VERSION + 1
    ):
        raise InputError(
            path,
            "is no classifier that this ictus can read",
            "Give the classifier.json of `ictus dce train`, or upgrade",
        )
    try:
        arrays = {
            name: np.array(stored[name], float)
            for name in ("times_s", "limits", "vectors", "weights", "offsets")
        }
        classifier = Classifier(
            features=Features(stored["features"]),
            classes=np.array(stored["classes"], int),
            gamma=float(stored["gamma"]),
            **arrays,
        )
        classifier.decide(
            scaled(
                describe(
                    np.ones((1, len(classifier.times_s))), classifier.times_s, classifier.features
                ),
                classifier.limits,
            )
        )
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise InputError(path, "is damaged", "Train it again") from error
    return classifier


def _save_classes(
    job: Job,
    stem: str,
    dynamic: Dynamic,
    labels: Array,
    names: Mapping[int, str],
    maps: Mapping[str, Path],
) -> None:
    grid, curves = dynamic.image.grid, dynamic.enhancement()
    values = {
        name: resample(load_image(path), grid).data[dynamic.mask] for name, path in maps.items()
    }
    rows = []
    means: dict[str, tuple[Array, Array]] = {}
    for label, name in names.items():
        own = labels == label
        rows.append(
            {
                "label": label,
                "region": name,
                "volume_ml": own.sum() * grid.voxel_ml,
                "share_percent": 100 * own.mean(),
            }
            | {key: voxels[own].mean() if own.any() else None for key, voxels in values.items()}
        )
        means |= {name: (dynamic.times_s, curves[own].mean(axis=0))} if own.any() else {}
    job.table(stem, rows)
    job.table(
        "mean_curves",
        [
            {"time_s": t} | {name: curve[n] for name, (_, curve) in means.items()}
            for n, t in enumerate(dynamic.times_s)
        ],
    )
    volume = filled(labels, dynamic.mask)
    job.image(stem, volume, dynamic.image)
    job.image("mean_frame", dynamic.image.data, dynamic.image)
    job.results |= {
        "share_percent": {row["region"]: row["share_percent"] for row in rows},
        "baseline_frames": dynamic.baseline_frames,
    }
    present = np.unique(labels)
    colours = [SERIES[n % len(SERIES)] for n in range(len(present))]
    job.section = Section(stem.title(), f"{len(labels):,} voxels fall into {len(means)} {stem}.")
    job.section.evidence += [
        mosaic(
            f"The {stem}, coloured as their curves.",
            frame_of(dynamic.image, dynamic.mask),
            [
                Strip(
                    "",
                    dynamic.image.data,
                    wash=np.searchsorted(present, volume, side="right"),
                    label_colours=colours,
                )
            ],
        ),
        curves_picture("Mean curves.", ("Time (s)", "Enhancement"), {}, means),
        Listing(
            "Volumes",
            {"region": "", "volume_ml": "Volume (ml)", "share_percent": "Share (%)"}
            | {key: key for key in values},
            rows,
        ),
    ]
