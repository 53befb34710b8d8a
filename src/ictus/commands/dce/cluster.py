"""`ictus dce cluster`."""

from collections.abc import Mapping, Sequence

from ictus.commands.shared.arguments import ImageFile
from ictus.commands.shared.classes import (
    save_classes,
)
from ictus.commands.shared.dynamic import load_dynamic
from ictus.commands.shared.job import Job, command
from ictus.core.choices import Clustering
from ictus.core.errors import InputError
from ictus.core.runtime import announce
from ictus.perfusion.clusters import by_enhancement, k_medians, mean_shift
from ictus.perfusion.features import curve_features, feature_range, scaled


@command("dce cluster")
def cluster_dce(
    job: Job,
    series: ImageFile,
    *,
    mask: ImageFile | None = None,
    times_s: Sequence[float] | None = None,
    frame_s: float | None = None,
    baseline_frames: int | None = None,
    method: Clustering = Clustering.KMEANS,
    k: int = 3,
    bandwidth: float | None = None,
    maps: Mapping[str, ImageFile] | None = None,
    valid: ImageFile | None = None,
) -> None:
    """Cluster the enhancement curves in `mask`; cluster 1 enhances least.

    `maps`, such as Kps and fPV, are averaged per cluster: over its `valid` voxels, if those are given.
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
    save_classes(
        job,
        "clusters",
        dynamic,
        labels,
        {n: f"cluster {n}" for n in range(1, labels.max() + 1)},
        maps or {},
        valid,
    )
