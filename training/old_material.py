"""The real heads that the detector of old infarcts learns from. All are marked free."""

from functools import cache

import material
import numpy as np
from filelock import FileLock
from material import DATA, SCRATCH

from ictus.anatomy.brain import find_brain
from ictus.core.choices import Contrast
from ictus.core.image import Image
from ictus.io.images import load_mask, load_scan
from ictus.io.packaged import human_atlas
from ictus.simulate.chronic.donors import Donor, donor_of
from ictus.simulate.chronic.patient import simulate_old_stroke

# Patients with old left infarcts. Those of the base give it only their sound right halves.
_MODEL_LABELLED = ("M2042", "M2084", "M2118", "M2134", "M2135")
# Each network goes on with one fold, so the other network can score that fold unseen.
FOLDS = {
    "base": ("healthy/philips_a", "healthy/philips_elition", "healthy/canon", "healthy/siemens"),
    "a": ("M2044", "M2051", "M2042", "M2135", "head", "more_heads/uih", "ms07", "ms26"),
    "b": (
        *("M2046", "M2058", "M2118", "M2134"),
        *("more_heads/studyforrest", "more_heads/philips_elition", "ms19"),
    ),
}


def _files(case):
    if case.startswith("M"):
        return [f"chronic/arc/{case}/t1.nii.gz"]
    if case.startswith("ms"):
        return [f"white_matter/{case}/{name}.nii.gz" for name in ("flair", "t2")]
    if case.startswith("healthy"):
        return [f"{case}/b0.nii.gz"]
    return ["head/T1.mgz" if case == "head" else f"{case}.nii.gz"]


@cache
def donor(relative):
    """Kept in the scratch folder, as each takes many seconds."""
    kept = SCRATCH / "donors" / f"{relative.replace('/', '_')}.npz"
    kept.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(kept.with_suffix(".lock")):
        if not kept.exists():
            brain = find_brain(load_scan(DATA / relative), human_atlas())
            drawn = next((DATA / relative).parent.glob("lesion*")) if "arc" in relative else None
            lesion = drawn and load_mask(drawn, brain.scan).data
            made = donor_of(brain, lesion, trusted="linda" not in str(drawn))
            parts = {name: part.data.astype(np.float16) for name, part in made.parts.items()}
            np.savez(kept, affine=made.parts["grey"].affine, weighting=made.weighting, **parts)
    with np.load(kept) as stored:
        names = set(stored) - {"affine", "weighting"}
        parts = {n: Image(stored[n].astype(np.float32), stored["affine"]) for n in names}
        return Donor(Contrast(str(stored["weighting"])), parts)


@cache
def _shapes():
    """Infarcts that are still plain after months are the larger ones."""
    shapes = [shape for shape in material.lesion_shapes(held_out=False) if shape.volume_ml > 1.5]
    return (
        shapes
        + 2 * [shape for shape in shapes if shape.volume_ml > 20]
        + 2 * [shape for shape in shapes if shape.volume_ml > 80]
    )


def simulate(fold, random, *, real_share=0.3, healthy=False, sclerosis=True):
    cases = [case for case in FOLDS[fold] if sclerosis or not case.startswith("ms")]
    own = [name for case in cases for name in _files(case)]
    lesioned = [name for name in own if "arc" in name]
    if random.random() < real_share and lesioned:
        drawn = [name for name in lesioned if name.split("/")[2] not in _MODEL_LABELLED]
        return simulate_old_stroke(
            (donor(random.choice(lesioned + drawn)),), _shapes(), random, territories=0
        )
    whole = [name for name in own if name not in lesioned]
    halves = sorted({*(_files(case)[0] for case in _MODEL_LABELLED), *lesioned})
    halves += [name for name in whole if donor(name).weighting is Contrast.T1]
    if random.random() < (0.12 if fold == "base" else 0.5):
        names = [random.choice(whole)]
    else:  # two people's halves differ more than one person's, and a mirrored half less
        names = random.choice(halves, 2) if random.random() < 0.6 else [random.choice(halves)] * 2
    count = 0 if healthy else random.choice([0, 1, 1, 1, 2, 2])
    donors = tuple(map(donor, names))
    return simulate_old_stroke(donors, _shapes(), random, territories=count, small=not healthy)
