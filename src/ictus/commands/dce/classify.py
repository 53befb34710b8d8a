"""`ictus dce classify`."""

from collections.abc import Sequence
from pathlib import Path

from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.classes import load_classifier, require_timing, save_classes
from ictus.commands.shared.dynamic import load_dynamic
from ictus.commands.shared.job import Job, command
from ictus.perfusion.features import CLASSES, curve_features, seven_classes


@command("dce classify")
def classify_dce(
    job: Job,
    series: ImageFile,
    *,
    classifier: Path | None = None,
    mask: ImageFile | None = None,
    times_s: Sequence[float] | None = None,
    frame_s: float | None = None,
    baseline_frames: int | None = None,
    high_enhancement: float = 1.0,
) -> None:
    """Label each voxel with a trained `classifier`, or without one, by the seven curve classes."""
    trained = None if classifier is None else load_classifier(classifier)
    dynamic = load_dynamic(job, series, mask, times_s, frame_s, baseline_frames)
    curves, times = dynamic.enhancement(), dynamic.since_bolus_s
    if trained is None:
        labels, names = (
            seven_classes(curve_features(curves, times), times, high_enhancement),
            CLASSES,
        )
    else:
        require_timing(series, times, trained.times_s, "the classifier's training")
        labels, names = (
            trained.classify(curves, times),
            {int(n): f"class {n}" for n in trained.classes},
        )
    save_classes(job, "classes", dynamic, labels, names, {})
