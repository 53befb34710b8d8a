"""What a lesion means, against the reference atlases; and lesion-symptom maps, against nilearn.

python impact.py atlases | symptoms | speed
"""

import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
from common import DATA, THREADS, print_row, run_ictus

import ictus
from ictus.commands.shared.impact import Norms, save_impact
from ictus.commands.shared.job import Destination, Job
from ictus.commands.shared.visit import VisitFiles
from ictus.core.atlas import Parcellation, Region
from ictus.core.runtime import in_threads, using_threads
from ictus.core.streamlines import Streamlines, Tractogram, flat_voxels, values_at
from ictus.impact.aspects import aspects_regions, aspects_scores
from ictus.impact.disconnection import Paths
from ictus.impact.runs import LesionRuns, edges_of
from ictus.impact.symptoms import ALPHA, Design, voxel_tests
from ictus.impact.territories import PlacedLesion, name_territories
from ictus.io.images import load_image, load_labels
from ictus.io.in_memory import Spool
from ictus.io.mni import load_mni_mask, packaged_map
from ictus.io.packaged import human_atlas
from ictus.io.tract_atlas import packaged_tractogram
from ictus.io.tractograms import read_streamlines
from ictus.io.writing import own_rows, write_table

REFERENCE = DATA / "reference"
ARTERIES = [f"{side} {artery}" for artery in ("ACA", "MCA", "PCA") for side in ("left", "right")]
BUNDLES = {
    "CST": "CorticospinalTract",
    "AF": "ArcuateFasciculus",
    "IFO": "InferiorFrontoOccipitalFasciculus",
    "ILF": "InferiorLongitudinalFasciculus",
    "UF": "UncinateFasciculus",
    "OR": "OpticRadiation",
}


def unpacked(archive, folder):
    with tarfile.open(archive) as tar:
        tar.extractall(folder, filter="data")
    return sorted(path for path in folder.rglob("*") if path.is_file())


def atlases(folder):
    masks = list(
        in_threads(load_mni_mask, unpacked(DATA / "lesion_masks_mni.tar", folder / "masks"))
    )
    masks = [mask for mask in masks if mask.part.data.any()]
    arterial = load_labels(REFERENCE / "arterial.nii.gz")
    groups = np.array(
        [
            0,
            *(
                int(line.split("|")[-1])
                for line in (REFERENCE / "arterial.txt").read_text().splitlines()
            ),
        ]
    )
    names = (REFERENCE / "aspects.txt").read_text().split()[:20]
    regions = {
        n: Region(name, "left" if name[-1] == "L" else "right", name[:-2])
        for n, name in enumerate(names, 1)
    }
    theirs = Parcellation(load_labels(REFERENCE / "aspects.nii.gz"), regions)
    agreed, differences = [], []
    for mask in masks:
        lesion = PlacedLesion.of(mask.part, human_atlas().parcellation)
        counts = np.bincount(
            groups[values_at(arterial.data, flat_voxels(lesion.points, arterial.grid))], minlength=9
        )
        main = [*ARTERIES, "vertebrobasilar"][np.argmax([*counts[1:7], counts[7:9].sum()])]
        agreed.append(name_territories(lesion)[:1] == [main])
        if main.endswith("MCA"):
            scores = [
                aspects_scores(aspects_regions(mask.part, own))[main.split()[0]]
                for own in (None, theirs)
            ]
            differences.append(scores[0] - scores[1])
    print_row("main territory agrees", len(agreed), np.mean(agreed))
    print_row(
        "ASPECTS within a point; mean difference",
        len(differences),
        np.mean(np.abs(differences) <= 1),
        np.mean(differences),
    )

    files = unpacked(REFERENCE / "hcp_tracts.tar.xz", folder / "tracts")
    wanted = {
        f"{ours}_{side}": next(p for p in files if p.stem.endswith(f"_{name}{side[0].upper()}"))
        for ours, name in BUNDLES.items()
        for side in ("left", "right")
    }
    hcp = Tractogram.of({name: Streamlines.join(read_streamlines(p)) for name, p in wanted.items()})
    grid, shares = masks[0].grid, []
    for tracts in (packaged_tractogram(), hcp):
        paths = Paths.of(tracts, grid)
        cut = np.array(
            [paths.percent_of_bundles(paths.cut_by(mask.on(grid).data)) for mask in masks]
        )
        shares.append(dict(zip(tracts.names, cut.T, strict=True)))
    for name in wanted:
        print_row(name, np.corrcoef(shares[0][name], shares[1][name])[0, 1])


def symptoms(folder):
    unpacked(DATA / "symptoms/masks.tar", folder)
    rows = list(own_rows(DATA / "symptoms/scores.tsv"))
    (folder / "scores.tsv").write_bytes((DATA / "symptoms/scores.tsv").read_bytes())
    result = ictus.map_symptoms(folder / "scores.tsv", score="score")
    parcels = load_labels(DATA / "symptoms/parcels.nii.gz")
    target = parcels.grid.to_world(np.argwhere(parcels.data == 101))
    print_row(
        "peak from parcel 101 (mm)", np.linalg.norm(target - result["peak_mni_mm"], axis=1).min()
    )
    print_row("cross-validated R2; of volume alone", result["prediction_r2"], result["baseline_r2"])

    masks = list(in_threads(load_mni_mask, [folder / row["mask"] for row in rows]))
    grid, random = masks[0].grid, np.random.default_rng(0)
    runs = LesionRuns.of([edges_of(mask.on(grid).data) for mask in masks], grid)
    volumes, scores = (
        np.array([[mask.part.volume_ml] for mask in masks]),
        [float(row["score"]) for row in rows],
    )

    def tests(score, seed):
        return voxel_tests(runs, Design(np.array(score), volumes, 500, seed), result["min_overlap"])

    shown = sum(tests(random.permutation(scores), seed).p.min() <= ALPHA for seed in range(100))
    print_row("of 100 shuffled scores, those that show anything", shown)
    offsets = np.indices((13,) * 3).reshape(3, -1).T - 6
    ball, places = (
        offsets[np.linalg.norm(offsets, axis=1) <= 6],
        np.argwhere(runs.volume(runs.overlap) >= 13),
    )
    misses = []
    for seed, centre in enumerate(grid.to_world(random.choice(places, 20))):
        load = np.array(
            [values_at(m.part.data, flat_voxels(centre + ball, m.part.grid)).mean() for m in masks]
        )
        found = tests(0.5 * random.normal(size=len(load)) - load / load.std(), seed)
        t = runs.volume((found.t * (found.p <= ALPHA)).astype(np.float32))
        peak = grid.to_world(np.unravel_index(t.argmin(), t.shape))
        misses.append(np.linalg.norm(peak - centre) if t.any() else np.inf)
    print_row(
        "planted in 20 balls: within 8 mm; the farthest (mm)",
        np.sum(np.array(misses) <= 8),
        max(misses),
    )


def speed(folder):
    """nilearn's time is scaled up from a share of the voxels and permutations."""
    from nilearn.mass_univariate import permuted_ols

    paths, random = (
        unpacked(DATA / "lesion_masks_mni.tar", folder / "masks"),
        np.random.default_rng(0),
    )
    scores = random.normal(size=len(paths))
    for count in (len(paths) // 10, len(paths) // 10, len(paths)):  # the first compiles
        rows = [
            {"mask": path, "score": score}
            for path, score in zip(paths[:count], scores, strict=False)
        ]
        write_table(folder / "table.tsv", rows)
        cost = run_ictus("symptoms", folder / "table.tsv", "--score", "score", "-o", folder / "out")
        print_row(f"ictus symptoms, {count} masks: seconds, GB", *cost)
    statistic = load_image(folder / "out/statistic.nii.gz")
    tested = np.argwhere(load_image(folder / "out/detectable_effect.nii.gz").data > 0)
    some, masks = tested[::20], list(in_threads(load_mni_mask, paths))
    points = statistic.grid.to_world(some)
    lesioned = np.array(
        [values_at(m.part.data, flat_voxels(points, m.part.grid)) for m in masks], float
    )
    volumes, seconds = np.array([[mask.part.volume_ml] for mask in masks]), []
    for permutations in (2, 2, 102):  # the first starts its workers
        began = time.perf_counter()
        theirs = permuted_ols(
            scores[:, None],
            lesioned,
            volumes,
            n_perm=permutations,
            n_jobs=THREADS,
            output_type="dict",
        )
        seconds.append(time.perf_counter() - began)
    print_row("permuted_ols, scaled (s)", (seconds[2] - seconds[1]) * 50 * len(tested) / len(some))
    print_row(
        "largest difference in t", f"{np.abs(theirs['t'][0] - statistic.data[*some.T]).max():.1e}"
    )

    atlas, largest = human_atlas(), max(masks, key=lambda mask: mask.part.volume_ml)
    parcels, job = atlas.parcellation, Job(Destination(folder), Spool(), VisitFiles())
    packaged_map.cache_clear()
    began = time.perf_counter()
    in_mni, lesion = largest.on(atlas.template.grid), PlacedLesion.of(largest.part, parcels)
    save_impact(job, lesion, in_mni, Norms.load(job, None, None), map_name="map", like=in_mni)
    print_row("one patient's measures, for the largest lesion (s)", time.perf_counter() - began)


with tempfile.TemporaryDirectory() as scratch, using_threads(THREADS):
    for name in sys.argv[1:]:
        (Path(scratch) / name).mkdir()
        {"atlases": atlases, "symptoms": symptoms, "speed": speed}[name](Path(scratch) / name)
