"""Bundles against TractSeg's masks, between repeats and behind obstacles; tracking in a phantom.

python benchmarks/tracts.py masks repeat obstacles phantom
"""

import csv
import json
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from common import DATA, THREADS, measured, print_row, run_ictus
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial import KDTree

from ictus.anatomy.brain import find_brain
from ictus.anatomy.head import Head
from ictus.anatomy.mapping import carry_parcels, map_atlas
from ictus.commands.shared.series import filled
from ictus.commands.shared.terrain import as_anatomy
from ictus.core.choices import FibreModel
from ictus.core.image import Grid, Image
from ictus.core.intensity import dice
from ictus.core.runtime import using_threads
from ictus.core.series import Series
from ictus.core.streamlines import Streamlines, flat_voxels, values_at
from ictus.diffusion.masking import diffusion_mask
from ictus.io.gradients import load_series, write_gradients
from ictus.io.images import load_image
from ictus.io.packaged import human_atlas
from ictus.io.rules import load_rules
from ictus.io.tractograms import read_streamlines
from ictus.io.writing import write_image
from ictus.simulate.diffusion import lattice_scheme, rician, shell_scheme
from ictus.simulate.obstacles import SIGNALS
from ictus.tracts.bundles import Status, Terrain, track_bundle
from ictus.tracts.obstruction import PLACES, Experiment
from ictus.tracts.orientations import estimate_orientations, low_shell_maps
from ictus.tracts.peaks import find_peaks
from ictus.tracts.tracking import Fibres, Limits, Regions, Tracking
from ictus.tracts.tractometry import centroid

MAJOR = [
    f"{n}_{side}"
    for n in ("AF", "ATR", "CG", "CST", "IFO", "ILF", "OR", "SLF_II", "UF")
    for side in ("left", "right")
]
MAJOR += ["CC_2", "CC_4", "CC_7"]


def masks(out):
    folder = DATA / "bundles"
    cost = run_ictus(
        "bundles", "--peaks", folder / "peaks.nii.gz", "--fa", folder / "FA.nii.gz", "-o", out
    )
    scores = [
        dice(load_image(ours).data > 0, load_image(theirs).data > 0)
        if (ours := out / "masks" / theirs.name).exists()
        else 0.0
        for theirs in sorted(folder.glob("bundle_segmentations/*.nii.gz"))
    ]
    print_row("found", "mean Dice", "seconds", "GB")
    print_row(f"{np.count_nonzero(scores)} of {len(scores)}", float(np.mean(scores)), *cost)


def repeat(out):
    fa = []
    for name in ("straight", "oblique"):
        run_ictus("dwi", "preproc", DATA / f"diffusion/repeat/{name}.nii.gz", "-o", out / name)
        run_ictus(
            "bundles",
            out / name / "dwi.nii.gz",
            *(word for n in MAJOR for word in ("--only", n)),
            "-o",
            out / "b",
        )
        table = csv.DictReader((out / "b/bundles.tsv").read_text().splitlines(), delimiter="\t")
        fa.append([float(row["fa"].replace("n/a", "nan")) for row in table])
    differences = 100 * np.abs(np.diff(fa, axis=0)[0]) / np.mean(fa, axis=0)
    print_row("major bundles in both", "median difference of mean FA (%)")
    print_row(f"{np.isfinite(differences).sum()} of {len(MAJOR)}", float(np.nanmedian(differences)))


def obstacles(_):
    """A wall across the whole bundle should cut it; a ball or a ring should leave it crossing.

    Yet a thin bundle may fit a ring's hole, or be filled by a ball. So each status is also set
    against the one that the unobstructed streamlines imply.
    """
    series, random = load_series(DATA / "diffusion/philips/dwi.nii.gz"), np.random.default_rng(0)
    brain = diffusion_mask(series, Head(human_atlas()))[0]
    healthy = estimate_orientations(series, brain, FibreModel.CSD)
    fa = series.image.with_data(filled(low_shell_maps(series, brain)["fa"], brain))
    peaks = filled(find_peaks(healthy.coefficients), brain)
    found = find_brain(as_anatomy(fa), human_atlas())
    to_atlas = map_atlas(found, np.zeros_like(brain), fine=False).to_atlas
    parcels = carry_parcels(human_atlas().parcellation, found, to_atlas.inverse())
    outcomes, agreeing, rules = {}, [], load_rules()
    shapes = {
        "wall 5": Status.CUT,
        "wall 15": Status.CUT,
        "ball 5": Status.CROSSING,
        "ring 5": Status.CROSSING,
        "ring 10": Status.CROSSING,
    }
    whole = Terrain(fa, peaks, parcels, to_atlas, np.zeros_like(brain))
    experiment = Experiment(series, brain, healthy.response, whole)
    for name in ("FPT_left", "ILF_left"):
        course = track_bundle(whole, rules[name], 300).course
        middle, voxels = centroid(course), flat_voxels(course.points, fa.grid)
        for shape, place, signal in product(shapes, PLACES, SIGNALS):
            kind, size = shape.split()
            lesion = experiment.obstacle(middle, place, kind, float(size))
            status = track_bundle(
                experiment.obstructed(lesion, signal, random), rules[name], 300
            ).status
            outcomes.setdefault((shape, place), []).append(status)
            hit = np.mean(course.sums(values_at(lesion, voxels)) > 0)
            implied = Status.INTACT if hit < 0.05 else Status.CUT if hit > 0.9 else Status.CROSSING
            agreeing.append(status is implied)
    print_row("obstacle (mm)", "place", *Status)
    for (shape, place), statuses in outcomes.items():
        print_row(shape, place, *(statuses.count(status) for status in Status))
    right = [s is shapes[shape] for (shape, _), all_ in outcomes.items() for s in all_]
    print_row(f"of {len(right)}: as the shape says", sum(right), "as implied", sum(agreeing))


def phantom_series(scheme):
    """The ISBI 2013 tubes at 2 mm and SNR 30; its white matter; and each tube's two ends and radius."""
    grid = Grid((55, 55, 55), np.diag([2.0, 2, 2, 1]))
    grid.affine[:3, 3] = -54
    centres, random = grid.coordinates().reshape(3, -1).T, np.random.default_rng(0)
    sums, shares, ends = (
        np.zeros((len(centres), len(scheme.b_values)), np.float32),
        np.zeros(len(centres)),
        [],
    )
    for tube in json.loads((DATA / "diffusion/isbi2013/isbi_challenge_2013.txt").read_text())[
        "fiber_geometries"
    ].values():
        knots = np.reshape(tube["control_points"], (-1, 3))
        along = np.append(0, np.cumsum(np.linalg.norm(np.diff(knots, axis=0), axis=1)))
        inner = {
            "symmetric": knots[2:] - knots[:-2],
            "incoming": knots[1:-1] - knots[:-2],
            "outgoing": knots[2:] - knots[1:-1],
        }
        tangents = np.vstack([-knots[0], inner[tube["tangents"]], knots[-1]])
        curve = CubicHermiteSpline(
            along, knots, tangents / np.linalg.norm(tangents, axis=1, keepdims=True)
        )
        steps = np.linspace(0, along[-1], 600)
        distance, nearest = KDTree(curve(steps)).query(
            centres, distance_upper_bound=tube["radius"] + 1
        )
        near = np.isfinite(distance) & (np.linalg.norm(centres, axis=1) < 51)
        share, direction = (
            np.minimum((tube["radius"] + 1 - distance[near]) / 2, 1),
            curve(steps[nearest[near]], 1),
        )
        cosines = direction @ scheme.directions.T / np.linalg.norm(direction, axis=1, keepdims=True)
        sums[near] += share[:, None] * np.exp(-scheme.b_values / 1000 * (0.2 + 1.5 * cosines**2))
        shares[near] += share
        ends += [(*knots[0], tube["radius"]), (*knots[-1], tube["radius"])]
    signal = sums / np.maximum(shares, 1)[:, None] + np.maximum(1 - shares, 0)[:, None] * np.exp(
        -scheme.b_values * 8e-4
    )
    image = Image(rician(signal, 1 / 30, random).reshape(*grid.shape, -1), grid.affine)
    return Series(image, scheme), (shares > 0.1).reshape(grid.shape), np.array(ends)


def score_connections(name, lines, ends):
    gaps = np.stack(
        [
            np.linalg.norm(points[:, None] - ends[:, :3], axis=2) - ends[:, 3]
            for points in lines.ends
        ]
    )
    low, high = np.sort(gaps.argmin(axis=2), axis=0)
    linked = (gaps.min(axis=2) < 4).all(axis=0) & (low != high)
    true = linked & (low // 2 == high // 2)
    bundles = [len(np.unique((low * 100 + high)[kind])) for kind in (true, linked & ~true)]
    print_row(
        name,
        *bundles,
        f"{100 * true.mean():.1f}",
        f"{100 * (linked & ~true).mean():.1f}",
        f"{100 * true.sum() / linked.sum():.1f}",
    )


def phantom(out):
    print_row(
        "10,000 streamlines",
        "true bundles of 27",
        "false bundles",
        "true (%)",
        "false (%)",
        "true among linking (%)",
    )
    series, white, ends = phantom_series(shell_scheme({0: 1, 3000: 64}))
    grid, limits = series.image.grid, Limits(1, 45, 0.1, 10, 200)
    write_image(out / "dwi.nii", series.image)
    write_image(out / "mask.nii", series.image.with_data(white))
    write_gradients(out / "bval", out / "bvec", series.gradients, grid)
    shared = ("-mask", out / "mask.nii", "-quiet", "-force")
    tables = ("-fslgrad", out / "bvec", out / "bval", *shared)
    measured(
        "dwi2response", "fa", out / "dwi.nii", out / "r.txt", *tables, "-erode", 0, "-scratch", out
    )
    measured("dwi2fod", "csd", out / "dwi.nii", out / "r.txt", out / "fod.nii", *tables)
    fod = estimate_orientations(series, white, FibreModel.CSD).coefficients

    def ours(name, fibres):
        score_connections(
            name,
            Streamlines.join(Tracking(fibres, Regions(white, white=white), limits, 10_000, 10**6)),
            ends,
        )

    for name, peer, fibres in (
        ("deterministic", "SD_STREAM", Fibres.of_peaks(grid, white, find_peaks(fod))),
        ("probabilistic", "iFOD2", Fibres.of_fod(grid, white, fod)),
    ):
        ours(f"ictus {name}", fibres)
        options = (
            "-step",
            1,
            "-angle",
            45,
            "-cutoff",
            0.1,
            "-minlength",
            10,
            "-maxlength",
            200,
            "-select",
            10_000,
        )
        measured(
            "tckgen",
            out / "fod.nii",
            out / "t.tck",
            "-algorithm",
            peer,
            "-seed_image",
            out / "mask.nii",
            *options,
            *shared,
        )
        score_connections(f"MRtrix {peer}", Streamlines.join(read_streamlines(out / "t.tck")), ends)
    odf = estimate_orientations(phantom_series(lattice_scheme(half=True))[0], white, FibreModel.DSI)
    plain, sharp = (find_peaks(odf.distribution(level)) for level in (0, -0.75))
    for name, pair in (
        ("plain", (plain,)),
        ("sharpened", (sharp,)),
        ("double-ODF", (sharp, plain)),
    ):
        ours(f"DSI {name}", Fibres.of_peaks(grid, white, *pair))


if __name__ == "__main__":
    with using_threads(THREADS):
        for part in sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                globals()[part](Path(scratch))
