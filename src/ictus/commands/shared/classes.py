"""What the commands that sort curves into classes share."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ictus.commands.shared.dynamic import Dynamic
from ictus.commands.shared.job import Job
from ictus.commands.shared.series import filled
from ictus.core.choices import Features
from ictus.core.errors import InputError
from ictus.core.image import Array
from ictus.core.resample import resample
from ictus.io.images import load_image, load_mask
from ictus.io.text import read_json
from ictus.io.writing import write_json
from ictus.perfusion.classifier import COLUMNS, Classifier, describe
from ictus.perfusion.features import scaled
from ictus.report.dce import describe_classes

CLASSIFIER_VERSION = 2
# Version 1 did not name its features, and its "two" were not the published ones.
_COLUMNS_OF_VERSION_1 = COLUMNS | {Features.TWO: ("peak", "washout_per_min")}
_FORMAT = "ictus-dce-classifier"


def require_timing(path: Path, times: Array, expected: Array, whose: str) -> None:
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


def save_classifier(job: Job, classifier: Classifier) -> None:
    write_json(
        job.path("classifier.json"),
        {"format": _FORMAT, "format_version": CLASSIFIER_VERSION, **vars(classifier)},
    )


def load_classifier(path: Path) -> Classifier:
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
        features, named = Features(stored["features"]), stored["format_version"] > 1
        classifier = Classifier(
            features=features,
            columns=stored["columns"] if named else _COLUMNS_OF_VERSION_1[features],
            classes=np.array(stored["classes"], int),
            gamma=float(stored["gamma"]),
            **arrays,
        )
        classifier.decide(
            scaled(
                describe(
                    np.ones((1, len(classifier.times_s))), classifier.times_s, classifier.columns
                ),
                classifier.limits,
            )
        )
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise InputError(path, "is damaged", "Train it again") from error
    return classifier


def save_classes(
    job: Job,
    stem: str,
    dynamic: Dynamic,
    labels: Array,
    names: Mapping[int, str],
    maps: Mapping[str, Path],
    valid: Path | None = None,
) -> None:
    grid, curves = dynamic.image.grid, dynamic.enhancement()
    values = {
        name: resample(load_image(path), grid).data[dynamic.mask] for name, path in maps.items()
    }
    fitted = True if valid is None else load_mask(valid, dynamic.image).data[dynamic.mask]
    rows = []
    means: dict[str, tuple[Array, Array]] = {}
    for label, name in names.items():
        own = labels == label
        sound = own & fitted
        rows.append(
            {
                "label": label,
                "region": name,
                "volume_ml": own.sum() * grid.voxel_ml,
                "share_percent": 100 * own.mean(),
            }
            | {key: voxels[sound].mean() if sound.any() else None for key, voxels in values.items()}
            | ({} if valid is None else {"n_valid": sound.sum()})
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
    job.section = describe_classes(stem, dynamic.image, volume, means, rows, list(values))
