"""`ictus dce train`."""

from collections.abc import Sequence

import numpy as np

from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.classes import require_timing, save_classifier
from ictus.commands.shared.dynamic import load_dynamic
from ictus.commands.shared.job import Job, command
from ictus.core.choices import Features
from ictus.core.errors import InputError
from ictus.core.runtime import announce
from ictus.io.images import load_labels
from ictus.perfusion.classifier import retimed, train
from ictus.report.dce import describe_classifier


@command("dce train")
def train_dce_classifier(
    job: Job,
    series: Sequence[ImageFile],
    *,
    labels: Sequence[ImageFile],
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
        require_timing(path, dynamic.since_bolus_s, times, "the first animal")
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
    save_classifier(job, classifier)
    job.section = describe_classifier(
        len(classifier.classes), len(animals), job.results["cross_validated_accuracy_percent"]
    )
