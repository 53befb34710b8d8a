"""Diffusion preprocessing: accuracy against known truths and repeat scans.

python benchmarks/preprocessing.py motion|reversed|anatomical|repeat
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import DATA, THREADS, print_row, run_ictus

from ictus.anatomy.brain import find_brain
from ictus.anatomy.head import Head
from ictus.core.choices import Estimator, Model
from ictus.core.filters import blur
from ictus.core.image import apply_matrix
from ictus.core.resample import resample, sample
from ictus.core.runtime import using_threads
from ictus.core.series import Series
from ictus.core.transform import IDENTITY
from ictus.diffusion.anatomical_field import field_from_anatomy
from ictus.diffusion.fit import design_matrix, fit_tensors
from ictus.diffusion.masking import diffusion_mask, trace_of
from ictus.diffusion.preprocess import align_series
from ictus.diffusion.susceptibility import field_from_reversed
from ictus.io.gradients import load_series
from ictus.io.images import load_image, load_scan
from ictus.io.packaged import human_atlas
from ictus.register.linear import register_linear
from ictus.simulate.diffusion import Spoiling, rician, shell_scheme, tensor_signal
from ictus.simulate.texture import blob

SUBJECT = DATA / "diffusion/bids/sub-01"


def motion():
    """A real head's tensors, scanned again with known motion, eddy currents, field and dropouts."""
    random, real = np.random.default_rng(0), load_series(DATA / "diffusion/repeat/straight.nii.gz")
    mask, brain = diffusion_mask(real, Head(human_atlas()))
    # Aligned first: its own motion would be painted into the tensors, and count as error.
    real = align_series(real, mask, 1, None).apply(real.image.grid, IDENTITY)
    b0, grid = real.b0, real.image.grid
    fitted = fit_tensors(
        real.image.data.reshape(-1, 21),
        design_matrix(real.gradients, kurtosis=False),
        Estimator.CONSTRAINED,
    )[0]
    tensors = 1.25 * fitted[:, [[1, 2, 3], [2, 4, 5], [3, 5, 6]]].reshape(*grid.shape, 3, 3)
    places = grid.coordinates(brain.to_atlas.matrix)
    field = b0.with_data(
        9 * blob(places, (0, 45, -15), 18)
        - 6 * blob(np.abs(places), (52, 20, 28), 15) * (places[2] < 0)
    )
    scheme, response = shell_scheme({0: 3, 1000: 20, 2000: 30}), random.normal(0, 0.012, (3, 3))
    sigma = np.median(b0.data[mask]) / 30
    spoilings = [
        Spoiling.at_random(field, response @ g * np.sqrt(b / 1000), 1.0 * (n > 0), random)
        for n, (b, g) in enumerate(zip(scheme.b_values, scheme.directions, strict=True))
    ]
    data = np.stack(
        [
            s.acquire(tensor_signal(b0.data, tensors, 0.5, b, s.motion[:3, :3].T @ g))
            for s, b, g in zip(spoilings, scheme.b_values, scheme.directions, strict=True)
        ],
        axis=-1,
    )
    lost = {(5, 14), (22, 20), (40, 9)}
    for volume, index in lost:
        data[:, :, index, volume] *= 0.4
    series = Series(b0.with_data(rician(data, sigma, random)), scheme)
    reverse = Spoiling.at_random(field.with_data(-field.data), np.zeros(3), 0.5, random).acquire(
        b0.data
    )
    found_field, _ = field_from_reversed(
        b0.with_data(series.image.data[..., 0]), b0.with_data(rician(reverse, sigma, random)), 1
    )
    found = align_series(series, mask, 1, found_field)

    points = grid.to_world(np.argwhere(mask)[::7])
    truth = np.array([grid.to_voxels(s.seen_at(points)) for s in spoilings])
    ours = np.array(
        [
            found.geometry.acquired(p, points.T, found.geometry.field_at(points.T)[0]).T
            for p in found.parameters
        ]
    )
    print_row("b-value", "displacement before (voxels)", "after", "worst volume")
    for shell in np.unique(scheme.shells):
        before, after = (
            np.linalg.norm(v - truth, axis=2).mean(axis=1)[scheme.shells == shell]
            for v in (grid.to_voxels(points), ours)
        )
        print_row(int(shell), before.mean(), after.mean(), after.max())
    flagged = {tuple(pair) for pair in np.argwhere(found.dropped).tolist()}
    print_row(
        "dropped slices found",
        f"{len(flagged & lost)} of {len(lost)}",
        "false",
        len(flagged - lost),
    )


def opposed():
    pair = [load_series(SUBJECT / f"dwi/sub-01_dir-{name}_dwi.nii.gz") for name in ("AP", "PA")]
    mask = (
        diffusion_mask(pair[0], Head(human_atlas()))[0]
        | diffusion_mask(pair[1], Head(human_atlas()))[0]
    )
    return pair, mask


def reduction(fields, images, mask):
    corrected = [
        field.unwarp(image, scale) for (field, scale), image in zip(fields, images, strict=True)
    ]
    before, after = (np.sum((a.data - b.data)[mask] ** 2) for a, b in (images, corrected))
    return f"{100 * (1 - after / before):.0f} %"


def reversed_pair():
    (ap, pa), mask = opposed()
    field, _ = field_from_reversed(ap.b0, pa.b0, 1)
    slope = np.gradient(field.shift_mm.data, 3.0, axis=1)[mask]
    print_row(
        "b0 difference falls by", "mean DWI difference falls by", "Jacobian", "roughness (mm)"
    )
    print_row(
        *(
            reduction([(field, 1), (field, -1)], images, mask)
            for images in ((ap.b0, pa.b0), (trace_of(ap), trace_of(pa)))
        ),
        f"{1 + slope.min():.2f} to {1 + slope.max():.2f}",
        float(np.std((field.shift_mm.data - blur(field.shift_mm.data, 1))[mask])),
    )


def anatomical():
    """The field from the T1 alone, against that from the reversed pair."""
    pair, mask = opposed()
    t1, truth = (
        load_scan(SUBJECT / "anat/sub-01_T1w.nii.gz"),
        field_from_reversed(pair[0].b0, pair[1].b0, 1)[0],
    )
    anatomy = find_brain(t1, human_atlas())
    fields = [field_from_anatomy(trace_of(s), anatomy, 1) for s in pair[:1]]
    error = (fields[0].shift_mm.data - truth.shift_mm.data)[mask]
    print_row("field's spread (mm)", "error against the reversed pair (mm)")
    print_row(float(truth.shift_mm.data[mask].std()), float(error.std()))


def repeat():
    with tempfile.TemporaryDirectory() as scratch:
        maps = {}
        for name in ("straight", "oblique"):
            out = Path(scratch) / name
            run_ictus("dwi", "preproc", DATA / f"diffusion/repeat/{name}.nii.gz", "-o", out)
            run_ictus(
                "dwi",
                "fit",
                out / "dwi.nii.gz",
                "--mask",
                out / "brain_mask.nii.gz",
                "-o",
                out / "fit",
            )
            maps[name] = [
                load_image(out / f"fit/{n}.nii.gz", series=True) for n in ("s0", "fa", "v1")
            ]
    (s0, fa, v1), (other_s0, other_fa, other_v1) = maps.values()
    back = register_linear(s0, other_s0, model=Model.RIGID).moving_to_fixed
    chosen = (fa.data > 0.5) & (resample(other_fa, fa.grid, back.inverse()).data > 0)
    there = apply_matrix(back.matrix, fa.grid.to_world(np.argwhere(chosen)))
    nearest = other_fa.grid.to_world(np.rint(other_fa.grid.to_voxels(there)))
    theirs = np.column_stack(
        [sample(other_fa.with_data(other_v1.data[..., n]), nearest.T) for n in range(3)]
    )
    angles = np.degrees(
        np.arccos(
            np.abs(np.sum(v1.data[chosen] @ back.matrix[:3, :3].T * theirs, axis=1)).clip(0, 1)
        )
    )
    print_row("median angle between the scans where FA > 0.5 (degrees)", float(np.median(angles)))


if __name__ == "__main__":
    with using_threads(THREADS):
        for part in sys.argv[1:]:
            {
                "motion": motion,
                "reversed": reversed_pair,
                "anatomical": anatomical,
                "repeat": repeat,
            }[part]()
