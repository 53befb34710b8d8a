"""Simulated patients for training: each is made once, from its own seed, and kept on disk."""

import re
from functools import cache

import material
import numpy as np
import old_material
from filelock import FileLock

from ictus.core.morphology import components
from ictus.core.resample import resample
from ictus.io.packaged import human_atlas
from ictus.lesion.features import ADC_CHANNELS, CHANNELS, detector_features
from ictus.lesion.old_features import OLD_CHANNELS, old_features
from ictus.simulate.hosts import paint_host, pose_real_host
from ictus.simulate.stroke import simulate_stroke

SETS = ("base", "a", "b", "old_base", "old_a", "old_b")
_STEPS_PER_UNIT = 24  # values are kept as bytes
_LEAST_SIZE = 48
_CENTRES = 400


@cache
def _material(name):
    """Heads, real scans, the share of patients made from those, and lesion shapes."""
    shapes = material.lesion_shapes(held_out=False)
    if name == "base":
        return material.heads(), material.unscored_scans(), 0.15, shapes
    # Large infarcts are few, yet the artefacts beside them are the hardest to leave out.
    large = [shape for shape in shapes if shape.volume_ml > 60]
    return material.heads(), material.fold_scans(name), 0.75, shapes + large


def patient(name, number):
    """Voxels shaped (x, y, z, channels + truth + weight), and the places worth a patch."""
    folder = material.SCRATCH / "patients" / name
    folder.mkdir(parents=True, exist_ok=True)
    voxels, centres = folder / f"{number}.npy", folder / f"{number}_centres.npy"
    with FileLock(folder / f"{number}.lock"):
        if not centres.exists():
            simulate = _old if name.startswith("old") else _acute
            random = np.random.default_rng([SETS.index(name), number])
            made = _packed(*simulate(name, random), random)
            for path, array in zip((voxels, centres), made, strict=True):
                np.save(path.with_suffix(".part.npy"), array)
                path.with_suffix(".part.npy").rename(path)
    return np.load(voxels, mmap_mode="r"), np.load(centres)


def forget_before(name, number):
    for path in (material.SCRATCH / "patients" / name).glob("*"):
        if int(re.match(r"\d+", path.name)[0]) < number:
            path.unlink()


def patch(name, number, size, random):
    voxels, centres = patient(name, number)
    start = centres[random.integers(_CENTRES)] - size // 2 + random.integers(-9, 10, 3)
    start = np.clip(start, 0, np.array(voxels.shape[:3]) - size)
    cut = voxels[*(slice(s, s + size) for s in start)][:: random.choice([-1, 1])]
    cut = cut * np.float32(1 / _STEPS_PER_UNIT)
    if not name.startswith("old") and random.random() < 0.15:
        cut[..., ADC_CHANNELS] = 0
    return cut


def _acute(name, random):
    heads, scans, real_share, shapes = _material(name)
    if random.random() < real_share:
        host = pose_real_host(scans[random.integers(len(scans))], random)
    else:
        host = paint_host(heads[random.integers(len(heads))], random)
    stroke = simulate_stroke(host, shapes, random, strokes=random.choice([1, 2, 2, 3]))
    features, grid = detector_features(
        stroke.dwi, stroke.adc, stroke.brain, stroke.to_atlas, human_atlas()
    )
    brain = features[CHANNELS.index("brain")] > 0
    truth = resample(stroke.dwi.with_data(stroke.lesion), grid).data * brain
    return features, truth, brain, np.clip(features[0] - 0.5, 0, 1.2) ** 2, 2


def _old(name, random):
    stroke = old_material.simulate(name.removeprefix("old_"), random)
    features, grid = old_features(stroke.scan, stroke.brain, stroke.to_atlas, human_atlas())
    truth, unsure = (resample(image, grid).data for image in (stroke.lesion, stroke.unsure))
    known = (features[OLD_CHANNELS.index("brain")] > 0) & (unsure < 0.5)
    one_sided = np.clip(features[OLD_CHANNELS.index("near_excess")], 0, 1.2) ** 2
    return features, np.clip(truth, 0, 1) * known, known, one_sided, 3.5


def _packed(features, truth, brain, misleading, most_emphasis, random):
    """`misleading` says how like an infarct each voxel looks."""
    labels, sizes = components(truth > 0.4)
    # A small focus counts for more than its few voxels.
    by_size = np.clip(2.5 * most_emphasis / np.maximum(sizes, 1) ** (1 / 3), 1, most_emphasis)
    emphasis = np.where(labels > 0, by_size[labels], 1)
    stack = np.stack([*features, truth, emphasis * brain], axis=-1, dtype=np.float32)
    stack = np.clip(np.rint(stack * _STEPS_PER_UNIT), -127, 127).astype(np.int8)
    stack = np.pad(stack, [*[(0, max(_LEAST_SIZE - n, 0)) for n in truth.shape], (0, 0)])

    # Patches lie round foci, round what is like one, and anywhere.
    size = sizes[labels[brain]]
    chances = (
        (size > 0) / np.maximum(size, 1) ** 0.7,
        (size == 0) * misleading[brain],
        np.ones(len(size)),
    )
    chance = sum(
        share * c / (c.sum(dtype=float) or 1)
        for share, c in zip((0.5, 0.42, 0.08), chances, strict=True)
    )
    return stack, np.argwhere(brain)[random.choice(len(size), _CENTRES, p=chance / chance.sum())]
