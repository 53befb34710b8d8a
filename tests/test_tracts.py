import shutil
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers import LPS, read, rigid, rows, save
from hypothesis import given
from hypothesis import strategies as st
from promises import assert_writes_what_was_released

import ictus
from ictus.commands.network import follow_network
from ictus.core.atlas import Parcellation, Region
from ictus.core.choices import FibreModel
from ictus.core.image import Grid, Image
from ictus.core.series import Gradients, spread_directions
from ictus.core.streamlines import Streamlines
from ictus.io.gradients import fsl_to_world, load_series, write_gradients
from ictus.io.rules import load_rules
from ictus.io.tractograms import read_streamlines, write_streamlines
from ictus.simulate.diffusion import lattice_scheme, rician, shell_scheme, tensor_signal
from ictus.tracts.connectome import coefficient_of_variation, connect, mean_variation
from ictus.tracts.harmonics import harmonics
from ictus.tracts.odf import dsi
from ictus.tracts.orientations import estimate_orientations
from ictus.tracts.peaks import find_peaks
from ictus.tracts.tracking import Fibres, Limits, Regions, Tracking

TURN = rigid((10, 20, 30))
GRID = Grid((24, 24, 6), TURN @ np.diag([2.0, 2, 2, 1]))
ALONG, ACROSS = TURN[:3, 0], TURN[:3, 1]
needs_mrtrix = pytest.mark.skipif(not shutil.which("sh2peaks"), reason="MRtrix3 is not installed")


def lattice(half=False):
    scheme = lattice_scheme(half=half)
    return Gradients(scheme.b_values, scheme.directions @ TURN[:3, :3].T)


def signal(scheme, tensor):
    pairs = zip(scheme.b_values, scheme.directions, strict=True)
    return np.array([tensor_signal(np.float32(1000), tensor, 0, b, g) for b, g in pairs])


def fibre(scheme, direction):
    return signal(scheme, 0.25 * np.eye(3) + 1.5 * np.outer(direction, direction))


def write_cross(folder, scheme):
    """Two bundles that cross at right angles in grey matter, beside some fluid; stored obliquely."""
    data = np.tile(signal(scheme, 0.75 * np.eye(3)), (*GRID.shape, 1))
    data[:3, :3] = 2 * signal(scheme, 3 * np.eye(3))
    data[:, 9:15], data[9:15] = fibre(scheme, ALONG), fibre(scheme, ACROSS)
    data[9:15, 9:15] = (fibre(scheme, ALONG) + fibre(scheme, ACROSS)) / 2
    image = Image(rician(data, 8, np.random.default_rng(0)), GRID.affine).oriented_like(LPS)
    write_gradients(folder / "dwi.bval", folder / "dwi.bvec", scheme, image.grid)
    return save(folder / "dwi.nii", image), save(
        folder / "all.nii", Image(np.ones(GRID.shape), GRID.affine)
    )


def angles(peaks, direction):
    return np.degrees(
        np.arccos(
            np.clip(np.abs(peaks @ direction) / (np.linalg.norm(peaks, axis=-1) + 1e-9), 0, 1)
        )
    )


def region(folder, name, box):
    mask = np.zeros(GRID.shape, bool)
    mask[box] = True
    return save(folder / f"{name}.nii", Image(mask, GRID.affine))


def test_harmonics_are_orthonormal():
    basis = harmonics(spread_directions(20_000), 8)
    np.testing.assert_allclose(basis.T @ basis * 4 * np.pi / 20_000, np.eye(45), atol=2e-3)


@given(st.integers(0, 10_000))
def test_a_peak_is_found_to_half_a_degree(seed):
    direction = rigid(np.random.default_rng(seed).uniform(-180, 180, 3))[:1, :3]
    peak = find_peaks(harmonics(direction, 8))[0, 0]
    assert angles(peak, direction[0]) < 0.5
    assert np.linalg.norm(peak) == pytest.approx(45 / (4 * np.pi), rel=0.02)


@pytest.mark.parametrize(
    ("model", "scheme"),
    [
        ("csd", shell_scheme({0: 2, 2000: 45})),
        ("csd", shell_scheme({0: 2, 1000: 20, 2500: 45})),
        ("qball", shell_scheme({0: 2, 3000: 60})),
        ("dsi", lattice()),
        ("dsi", lattice(half=True)),
    ],
    ids=["one shell", "multi-tissue", "qball", "dsi", "half dsi"],
)
def test_a_crossing_is_resolved_in_world_axes(model, scheme, tmp_path):
    dwi, mask = write_cross(tmp_path, scheme)
    ictus.estimate_fod(dwi, mask=mask, model=model, output=tmp_path / "out")
    peaks = (
        read(tmp_path / "out/peaks.nii.gz")
        .oriented_like(GRID.affine)
        .data.reshape(*GRID.shape, 3, 3)
    )
    assert angles(peaks[:9, 9:15, :, 0], ALONG).mean() < 2
    for direction in (ALONG, ACROSS):
        assert angles(peaks[9:15, 9:15, :, :2], direction).min(axis=-1).mean() < 4
    if len(scheme.shell_values) == 2:
        assert (
            read(tmp_path / "out/grey.nii.gz").oriented_like(GRID.affine).data[18:, 18:].mean()
            > 0.85
        )
        assert np.linalg.norm(peaks[18:, 18:, :, 0], axis=-1).mean() < 0.1


def test_shells_are_no_lattice():
    scheme = shell_scheme({0: 1, 1000: 30, 2000: 30})
    with pytest.raises(ictus.InputError, match="no q-space lattice"):
        dsi(np.ones((1, 61)), scheme, np.eye(3))


@pytest.fixture(scope="module")
def cross(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cross")
    dwi, mask = write_cross(folder, shell_scheme({0: 2, 1000: 20, 2500: 45}))
    ictus.estimate_fod(dwi, mask=mask, output=folder)
    return folder


@needs_mrtrix
def test_mrtrix_finds_our_peaks_in_our_fod(cross, tmp_path):
    subprocess.run(["sh2peaks", "-quiet", cross / "fod.nii.gz", tmp_path / "peaks.nii"], check=True)
    ours, theirs = (
        read(p).oriented_like(GRID.affine).data[:9, 9:15, :, :3]
        for p in (cross / "peaks.nii.gz", tmp_path / "peaks.nii")
    )
    np.testing.assert_allclose(
        ours * np.sign((ours * theirs).sum(-1, keepdims=True)), theirs, atol=0.02
    )


@pytest.mark.parametrize("algorithm", ["deterministic", "probabilistic"])
def test_streamlines_run_through_the_crossing_whatever_the_threads(cross, algorithm, tmp_path):
    options = {
        "algorithm": algorithm,
        "count": 1500,
        "seeds": region(tmp_path, "seed", np.s_[1:3, 10:14, 2:4]),
    }
    for threads in (1, 2):
        ictus.track_fibres(
            cross / "fod.nii.gz", **options, threads=threads, output=tmp_path / str(threads)
        )
    assert (tmp_path / "1/tracks.tck").read_bytes() == (tmp_path / "2/tracks.tck").read_bytes()
    lines = nib.streamlines.load(tmp_path / "1/tracks.tck").streamlines
    assert len(lines) == 1500
    assert np.mean([GRID.to_voxels(line)[:, 0].max() > 21 for line in lines]) > 0.6


def test_regions_are_obeyed_and_hopeless_ones_end(cross, tmp_path):
    far, side = region(tmp_path, "far", np.s_[22:, 9:15]), region(tmp_path, "side", np.s_[:, :, :2])
    options = {"algorithm": "deterministic", "count": 50, "output": tmp_path / "out"}
    ictus.track_fibres(cross / "peaks.nii.gz", include=[far], exclude=[side], **options)
    for line in nib.streamlines.load(tmp_path / "out/tracks.tck").streamlines:
        voxels = GRID.to_voxels(line)
        assert voxels[:, 0].max() >= 21.5
        assert voxels[:, 2].min() >= 1.5
    with pytest.raises(ictus.InputError, match="none of 100,000 streamlines"):
        ictus.track_fibres(cross / "peaks.nii.gz", include=[far], exclude=[far], **options)
    with pytest.raises(ictus.InputError, match="is empty"):
        ictus.track_fibres(
            cross / "peaks.nii.gz", seeds=region(tmp_path, "none", np.s_[:0]), **options
        )


def test_the_plain_odf_carries_a_streamline_over_a_gap():
    mask, seeds = np.ones(GRID.shape, bool), np.zeros(GRID.shape, bool)
    seeds[2, 12, 3] = True
    plain = np.tile(ALONG, (*GRID.shape, 1, 1))
    sharp = plain.copy()
    sharp[10:14] = ACROSS

    def reach(second, white):
        fibres = Fibres.of_peaks(GRID, mask, sharp[mask], second)
        lines = Streamlines.join(
            Tracking(fibres, Regions(seeds, white=white), Limits(1, 45, 0.1, 4, 100), 5, 1000)
        )
        return GRID.to_voxels(lines.points)[:, 0].max()

    assert max(reach(None, mask), reach(plain[mask], ~mask)) < 11 < 22 < reach(plain[mask], mask)


@pytest.mark.parametrize("suffix", [".tck", ".trk", ".trx"])
def test_streamline_files_keep_world_positions(suffix, tmp_path):
    lines = Streamlines(
        np.random.default_rng(0).uniform(0, 9, (9, 3)).astype(np.float32), np.array([2, 4, 3])
    )
    path = tmp_path / f"t{suffix}"
    write_streamlines(path, [lines, lines], GRID)
    back = Streamlines.join(read_streamlines(path))
    assert back.counts.tolist() == [2, 4, 3] * 2
    np.testing.assert_allclose(back.points[9:], lines.points, atol=1e-4)
    if suffix == ".trx":
        from trx.trx_file_memmap import load

        np.testing.assert_allclose(load(str(path)).streamlines[1], lines.points[2:6])
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(ictus.InputError, match="truncated"):
        list(read_streamlines(path))


def test_connectivity_by_hand():
    labels = np.zeros((10, 4, 1), np.int32)
    labels[0], labels[9, :2], labels[5, 3] = 1, 2, 3
    nodes = Parcellation(Image(labels, np.eye(4)), {n: Region(str(n)) for n in (1, 2, 3)})
    ends = [(0, 0, 9, 0), (9, 0, 0, 0), (0, 1, 9, 1), (0, 0, 4, 0)]
    points = np.array([[(a, b, 0), (c, d, 0)] for a, b, c, d in ends], np.float32).reshape(-1, 3)
    found = connect(
        [Streamlines(points, np.full(4, 2))],
        nodes,
        {"x": Image(np.full(labels.shape, 0.4), np.eye(4))},
    )
    expected = {
        "streamlines": 3,
        "count": 3 / 4,
        "density": 3 / 6,
        "percentage": 100 * 4 / 6,
        "mean_length_mm": 9,
        "mean_x": 0.4,
    }
    assert {name: matrix[1, 0] for name, matrix in found.items()} == pytest.approx(expected)
    assert found["count"][0, 2] == 0
    assert np.isnan(found["mean_length_mm"][0, 2])
    assert coefficient_of_variation(np.array([[9.0], [11]])) == pytest.approx(
        [100 * np.sqrt(2) / 10]
    )


def test_the_connectome_command(cross, tmp_path):
    ictus.track_fibres(
        cross / "peaks.nii.gz",
        algorithm="deterministic",
        count=2000,
        file_format="trk",
        output=tmp_path,
    )
    labels = np.zeros(GRID.shape, int)
    labels[0, 9:15], labels[-1, 9:15], labels[9:15, 0] = 1024, 2024, 1036
    ictus.build_connectome(
        tmp_path / "tracks.trk",
        save(tmp_path / "l.nii", Image(labels, GRID.affine)),
        output=tmp_path / "c",
    )
    links = {
        row["link"]: float(row["streamlines"]) for row in rows(tmp_path / "c/motor_network.tsv")
    }
    assert links["left M1 to right M1"] > 500
    assert links["left M1 to left SMA"] < 10


def test_the_users_tract_is_measured_whichever_way_its_streamlines_run(tmp_path):
    """Four straight streamlines of two points each, through 4 x 11 voxels of 2 mm."""
    affine, ends = np.diag([2.0, 2, 2, 1]), np.array([(2.0, 0, 0), (22, 0, 0)])
    points = np.vstack([np.add(ends[:: 1 if n % 2 else -1], (0, 2 * n + 2, 2)) for n in range(4)])
    ramp = Image(np.indices((14, 7, 3))[0] + 1.0, affine)
    peaks = ramp.with_data(np.tile([0, 0.9, 0, 0.5, 0, 0], (14, 7, 3, 1)))
    write_streamlines(tmp_path / "a.tck", [Streamlines(points, np.full(4, 2))], ramp.grid)
    images = {"fod": save(tmp_path / "p.nii", peaks), "maps": {"x": save(tmp_path / "x.nii", ramp)}}
    found = ictus.measure_tracts(tmp_path / "a.tck", **images)
    expected = {
        "length_mm": 20,
        "volume_ml": 0.352,
        "afd_ml": 0.176,
        "afd_per_length_mm2": 8.8,
        "x": 7,
    }
    assert found.tables["bundles"].iloc[0][list(expected)].to_dict() == pytest.approx(
        expected, rel=1e-4
    )
    np.testing.assert_allclose(found.tables["profiles"]["x"], np.linspace(2, 12, 50), atol=0.11)
    write_streamlines(tmp_path / "b.tck", [Streamlines(points + 90, np.full(4, 2))], ramp.grid)
    with pytest.raises(ictus.InputError, match="lies mostly outside"):
        ictus.measure_tracts(tmp_path / "b.tck", **images)


def test_a_runs_network_tracks_a_lattice_by_dsi(tmp_path):
    dwi, _ = write_cross(tmp_path, lattice(half=True))
    labels, fa = np.zeros(GRID.shape, int), np.full(GRID.shape, 0.05)
    labels[0, 9:15], labels[-1, 9:15], labels[9:15, 0] = 1024, 2024, 1036
    fa[:, 9:15] = fa[9:15] = 0.7
    files = {
        n: save(tmp_path / f"{n}.nii", Image(v, GRID.affine))
        for n, v in (("fa", fa), ("parcels", labels))
    }
    found = follow_network(visits={"1": files | {"dwi": dwi}}, count=1000)
    links = found.tables["motor_network"].set_index("link")["streamlines"]
    assert (found["model"], found["double_odf"]) == ("dsi", True)
    assert links["left M1 to right M1"] > 250 and links["left M1 to left SMA"] < 10


def test_repeatability_is_the_mean_over_people_and_over_links_that_were_found(monkeypatch):
    first, second = (
        mean_variation(np.array(scans, float)[..., None].repeat(3, axis=2))
        for scans in ([(9, 0, 5), (11, 0, 5)], [(8, 0, 0), (12, 0, 0)])
    )
    assert (first["links"], first["count_cv_percent"]) == (2, pytest.approx(10 * np.sqrt(2) / 2))
    results = {("a", "c"): first, ("b", "d"): second}
    monkeypatch.setattr(
        "ictus.commands.repeatability._sweep",
        lambda job, scans, *_: {(45, 0.0, 1): results[tuple(map(str, scans))]},
    )
    found = ictus.sweep_repeatability(list("abcd"), people=list("1212"))
    assert found["steadiest"]["count_cv_percent"] == pytest.approx(np.sqrt(2) * (5 + 20) / 2)
    with pytest.raises(ictus.InputError, match="two scans or more of each person"):
        ictus.sweep_repeatability(list("abc"), people=list("121"))


def test_the_users_rules_are_added_and_checked(tmp_path):
    assert len(load_rules()) == 72
    (tmp_path / "r.toml").write_text(
        '[bundles]\nFAT = { start = "superior_frontal", end = "inferior_frontal" }'
    )
    assert load_rules(tmp_path / "r.toml")["FAT_left"].partner == "FAT_right"
    (tmp_path / "r.toml").write_text('[regions]\nx = { parcels = ["broca"] }')
    with pytest.raises(ictus.InputError, match="no parcel or lobe is called 'broca'"):
        load_rules(tmp_path / "r.toml")


def test_a_wall_cuts_one_bundle_and_a_bruise_does_not(data, tmp_path):
    fa, peaks = (read(data / f"bundles/{name}.nii.gz") for name in ("FA", "peaks"))
    x, y, z = fa.grid.coordinates()
    wall = (x < -2) & (x > -45) & (np.abs(z - 10) < 7) & (np.abs(y + 15) < 25)
    bruise = (x > 25) & (np.abs(y + 25) < 8) & (np.abs(z - 30) < 12) & (fa.data > 0.25)
    summary = ictus.segment_bundles(
        peaks=save(tmp_path / "p.nii", peaks.with_data(peaks.data * ~wall[..., None])),
        fa=save(tmp_path / "fa.nii", fa.with_data(np.where(wall, 0.05, fa.data))),
        lesion=save(tmp_path / "l.nii", fa.with_data(wall | bruise)),
        only=["CST_left", "CST_right", "AF_right", "UF_right"],
        count=500,
        output=tmp_path / "out",
    )
    assert [summary["status"][n] for n in ("CST_left", "AF_right", "UF_right")] == [
        "cut at the lesion",
        "crossing the lesion",
        "intact",
    ]
    table = {row["bundle"]: row for row in rows(tmp_path / "out/bundles.tsv")}
    assert table["CST_left"]["fa"] == table["CST_right"]["fa_over_other_side"] == "n/a"
    assert (tmp_path / "out/bridging/CST_left.tck").exists()
    assert not (tmp_path / "out/masks/CST_left.nii.gz").exists()
    heights = [
        float(r["z_mm"]) for r in rows(tmp_path / "out/centroids.tsv") if r["bundle"] == "CST_right"
    ]
    assert heights == sorted(heights)
    shares = [
        float(r["lesion_share"])
        for r in rows(tmp_path / "out/profiles.tsv")
        if r["bundle"] == "CST_left"
    ]
    assert shares[0] == shares[-1] == 0 < 0.9 < max(shares)
    lengths = [r for r in rows(tmp_path / "out/lengths.tsv") if r["bundle"] == "CST_right"]
    counts, starts = np.array([(r["n_streamlines"], r["from_mm"]) for r in lengths], float).T
    assert counts.sum() == int(table["CST_right"]["n_streamlines"])
    assert np.average(starts + 2.5, weights=counts) == pytest.approx(
        float(table["CST_right"]["length_mm"]), abs=1
    )


def test_a_scan_that_stops_above_the_pons_still_has_its_pyramidal_tract(data, tmp_path):
    fa, peaks = (read(data / f"bundles/{name}.nii.gz") for name in ("FA", "peaks"))
    box = (*(slice(0, n) for n in fa.grid.shape[:2]), slice(16, fa.grid.shape[2]))
    summary = ictus.segment_bundles(
        peaks=save(tmp_path / "p.nii", peaks.cropped(box)),
        fa=save(tmp_path / "fa.nii", fa.cropped(box)),
        only=["CST_left"],
        count=200,
        output=tmp_path / "out",
    )
    assert summary["status"] == {"CST_left": "intact"}
    assert any("misses the start of CST_left" in warning for warning in summary["warnings"])


def test_dsi_on_a_real_grid_has_the_peaks_of_dipy():
    from dipy.core.gradients import gradient_table
    from dipy.data import get_fnames, get_sphere
    from dipy.reconst.dsi import DiffusionSpectrumModel

    series = load_series(*map(Path, get_fnames(name="small_101D")))
    inside, axes = np.ones(series.image.grid.shape, bool), fsl_to_world(series.image.stored)
    ours = find_peaks(estimate_orientations(series, inside, FibreModel.DSI).distribution())[::4, 0]
    table = gradient_table(series.gradients.b_values, bvecs=series.gradients.directions @ axes)
    sphere = get_sphere(name="repulsion724")
    odfs = DiffusionSpectrumModel(table).fit(series.image.data[inside][::4]).odf(sphere)
    theirs = sphere.vertices[odfs.argmax(axis=1)] @ axes.T
    cosines = np.abs((ours * theirs).sum(axis=1)) / np.linalg.norm(ours, axis=1)
    assert np.degrees(np.arccos(np.median(cosines))) < 5


def test_a_repeat_that_only_differs_in_storage_barely_varies(data, tmp_path):
    first = data / "diffusion/repeat/straight.nii.gz"
    series = load_series(first)
    second = save(tmp_path / "ras.nii", series.image)
    write_gradients(
        tmp_path / "ras.bval", tmp_path / "ras.bvec", series.gradients, series.image.grid
    )
    ictus.sweep_repeatability([first, second], model="csd", count=20_000, output=tmp_path / "out")
    table = rows(tmp_path / "out/repeatability.tsv")
    assert [int(row["angle_degrees"]) for row in table] == [30, 45, 60]
    assert int(table[1]["links"]) >= 3
    assert float(table[1]["percentage_cv_percent"]) < 15
    assert int(table[1]["all_links"]) > 300 and float(table[1]["all_percentage_cv_percent"]) < 50
    assert_writes_what_was_released("repeatability", tmp_path)
