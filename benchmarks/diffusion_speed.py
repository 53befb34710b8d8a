"""Diffusion and tracking beside MRtrix3, DIPY and SciPy, on two threads.

python benchmarks/diffusion_speed.py denoise gibbs fits wmti whole fod dsi

Ours is timed in this process, after a first small call; MRtrix as a process on uncompressed files.
Slow Python peers are timed on a sample of the voxels.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import DATA, THREADS, measured, print_row, run_ictus
from dipy.core.gradients import gradient_table
from scipy.optimize import least_squares

from ictus.anatomy.head import Head
from ictus.core.choices import Estimator
from ictus.core.image import Image
from ictus.core.runtime import using_threads
from ictus.diffusion import wmti as watson
from ictus.diffusion.denoise import denoise as mppca
from ictus.diffusion.fit import design_matrix, fit_tensors
from ictus.diffusion.gibbs import remove_ringing
from ictus.diffusion.maps import passes_white_matter_filter, tensor_maps
from ictus.diffusion.masking import diffusion_mask
from ictus.io.gradients import load_series, write_gradients
from ictus.io.images import load_image, load_mask
from ictus.io.packaged import human_atlas
from ictus.io.tractograms import write_streamlines
from ictus.io.writing import write_image
from ictus.simulate.diffusion import lattice_scheme, rician, tensor_signal
from ictus.tracts.deconvolution import deconvolve
from ictus.tracts.odf import dsi as dsi_odf
from ictus.tracts.peaks import find_peaks
from ictus.tracts.response import estimate_response
from ictus.tracts.tracking import Fibres, Limits, Regions, Tracking

PHILIPS = DATA / "diffusion/philips/dwi.nii.gz"
WORK = Path(tempfile.mkdtemp())
TILED = 200_000


def timed(function, *arguments):
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def mrtrix(*command):
    return measured(*command, "-nthreads", THREADS, "-quiet", "-force")[0]


def put(name, image, gradients=None):
    write_image(WORK / f"{name}.nii", image)
    if gradients is not None:
        write_gradients(WORK / "bval", WORK / "bvec", gradients, image.grid)
    return WORK / f"{name}.nii"


def got(name):
    return load_image(WORK / f"{name}.nii", series=True).data


def compare(step, peer, ours, theirs, *more):
    print_row(step, peer, f"{theirs:.3g} s", f"{ours:.3g} s", f"{theirs / ours:.1f}x", *more)


def angles(first, second):
    cosines = (
        (first * second).sum(axis=1)
        / np.linalg.norm(first, axis=1)
        / np.linalg.norm(second, axis=1)
    )
    return np.degrees(np.arccos(np.clip(np.abs(cosines), 0, 1)))


def two_shell():
    series = load_series(DATA / "diffusion/two_shell/dwi.nii.gz")
    return series, load_mask(DATA / "diffusion/two_shell/mask.nii.gz", series.b0).data


def denoise():
    """The truth is the scan's own tensor fit, with Rician noise added."""
    series = load_series(PHILIPS)
    design, mask = (
        design_matrix(series.gradients, kurtosis=False),
        diffusion_mask(series, Head(human_atlas()))[0],
    )
    truth = series.image.data.copy()
    truth[mask] = np.exp(fit_tensors(truth[mask], design, Estimator.CONSTRAINED)[0] @ design.T)
    noisy = series.image.with_data(
        rician(truth, np.median(series.b0.data[mask]) / 20, np.random.default_rng(0))
    )
    ours, seconds = timed(mppca, noisy)
    theirs = mrtrix("dwidenoise", put("noisy", noisy), WORK / "clean.nii")
    errors = [
        np.sqrt(np.mean((d - truth)[mask] ** 2) / np.mean((noisy.data - truth)[mask] ** 2))
        for d in (ours.data, got("clean"))
    ]
    compare(
        "denoise", "MRtrix", seconds, theirs, "error left {:.2f}, against {:.2f}".format(*errors)
    )


def gibbs():
    """Ringing is the spread inside a flat shape: a centred disc, and eleven ellipses at random."""
    series, random = load_series(PHILIPS), np.random.default_rng(0)
    data, (x, y) = series.image.data, np.indices((640, 640)) / 5 - 64
    shapes, flats = (
        [(40, 0, 0, 1), *random.uniform((20, -3, -3, 0.8), (50, 3, 3, 1.2), (11, 4))],
        [],
    )
    for n, (radius, left, up, squeeze) in enumerate(shapes):
        distance = np.hypot((x - left) * squeeze, y - up)
        spectrum = np.fft.fftshift(np.fft.fft2(distance < radius))[256:384, 256:384]
        data[:, :, n, 0] = np.fft.ifft2(np.fft.ifftshift(spectrum)).real
        flats.append(distance[::5, ::5] < radius - 2)
    remove_ringing(data[:, :, :1, :1], 2)
    ours, seconds = timed(remove_ringing, data, 2)
    theirs = mrtrix("mrdegibbs", put("ringing", series.image), WORK / "calm.nii")
    raw, *calm = (
        np.array([d[:, :, n, 0][flat].std() for n, flat in enumerate(flats)])
        for d in (data, ours, got("calm"))
    )
    left = "; ".join(f"{d[0] / raw[0]:.4f}, {np.mean(d[1:] / raw[1:]):.4f}" for d in calm)
    compare(
        "Gibbs", "MRtrix", seconds, theirs, f"ringing left in disc, ellipses (ours; its): {left}"
    )


def fits():
    from dipy.reconst.dki import DiffusionKurtosisModel
    from dipy.reconst.dti import TensorModel

    series, mask = two_shell()
    gradients, real = series.gradients, series.image.data[mask]
    signals, design = (
        np.resize(real, (TILED, real.shape[1])),
        design_matrix(gradients, kurtosis=True),
    )
    table = gradient_table(gradients.b_values, bvecs=gradients.directions)
    for estimator in Estimator:
        tensor_maps(fit_tensors(real[:99], design, estimator, np.ones(99))[0])
    parameters, seconds = timed(lambda: fit_tensors(signals, design, Estimator.WEIGHTED)[0])
    path = put("tiled", Image(signals.reshape(100, 100, 20, -1), np.eye(4)), gradients)
    compare(
        "kurtosis fit",
        "MRtrix",
        seconds,
        mrtrix(
            "dwi2tensor",
            path,
            WORK / "dt.nii",
            "-dkt",
            WORK / "kt.nii",
            "-fslgrad",
            WORK / "bvec",
            WORK / "bval",
        ),
    )

    def dipy_maps(rows):
        fit = DiffusionKurtosisModel(table).fit(rows.astype(float))
        return {
            "fa": fit.fa,
            "md": 1e3 * fit.md,
            "mk": fit.mk(),
            "ak": fit.ak(),
            "rk": fit.rk(),
            "mean_w": fit.mkt(),
            "kfa": fit.kfa,
        }

    (maps, more), (theirs, slow) = timed(tensor_maps, parameters), timed(dipy_maps, real[::2])
    equal = ", ".join(
        f"{n} {100 * np.mean(np.abs(maps[n][: len(real) : 2] - v) < 1e-3):.1f}"
        for n, v in theirs.items()
    )
    compare(
        "kurtosis with all maps",
        "DIPY",
        seconds + more,
        slow * TILED / len(real[::2]),
        f"% within 1e-3: {equal}",
    )
    parameters, seconds = timed(lambda: fit_tensors(signals, design, Estimator.CONSTRAINED)[0])
    slow = timed(DiffusionKurtosisModel(table, fit_method="CWLS").fit, real[::40].astype(float))[1]
    negative = [100 * np.mean(m["mk"] < 0) for m in (tensor_maps(parameters), maps)]
    compare(
        "constrained kurtosis",
        "DIPY",
        seconds,
        slow * TILED / len(real[::40]),
        "negative MK {:.2f} %, from {:.2f} %".format(*negative),
    )
    low, sigma = gradients.b_values < 1500, float(np.median(mppca(series.image).noise[mask]))
    tensor = design_matrix(gradients.subset(low), kurtosis=False)
    seconds = timed(fit_tensors, signals[:, low], tensor, Estimator.RESTORE, np.full(TILED, sigma))[
        1
    ]
    model = TensorModel(
        gradient_table(gradients.b_values[low], bvecs=gradients.directions[low]),
        fit_method="RESTORE",
        sigma=sigma,
    )
    compare(
        "RESTORE",
        "DIPY",
        seconds,
        timed(model.fit, real[::4, low].astype(float))[1] * TILED / len(real[::4]),
    )


def wmti():
    """SciPy is given our compiled residual, which flatters it."""
    series, mask = two_shell()
    design, cleaned = (
        design_matrix(series.gradients, kurtosis=True),
        remove_ringing(mppca(series.image).data, 2),
    )
    for name, data, estimator in (
        ("raw", series.image.data, Estimator.WEIGHTED),
        ("denoised, deringed, constrained", cleaned, Estimator.CONSTRAINED),
    ):
        maps = tensor_maps(fit_tensors(data[mask], design, estimator)[0])
        white = (maps["fa"] > 0.3) & passes_white_matter_filter(maps["md"], maps["mk"], maps["rk"])
        print_row(
            f"WMTI valid in white matter, {name}",
            f"{100 * np.mean(watson.fit_wmti(maps)['solution'][white] < 3):.0f} %",
        )
    tiled = {name: np.resize(maps[name], TILED) for name in ("ad", "rd", "ak", "rk", "mean_w")}
    table = watson._watson_table()[1]

    def residual(x, moments):
        watson._misfit(moments, x, table, out := np.empty(5))
        return out

    sampled = watson.moments_of(maps)[::30]
    slow = timed(
        lambda: [
            least_squares(
                residual, [0.4, 2.5, 1.5, 0.8, 0.4], bounds=(watson._LOW, watson._HIGH), args=(m,)
            )
            for m in sampled
        ]
    )[1]
    compare("WMTI-Watson", "SciPy", timed(watson.fit_wmti, tiled)[1], slow * TILED / len(sampled))


def whole():
    """The second row is the same scan cut to a tenth of its voxels."""
    series = load_series(PHILIPS)
    small = series.image.cropped(np.s_[32:96, 32:96, 18:42])
    for name, path in (
        ("philips", PHILIPS),
        ("a tenth of it", put("small", small, series.gradients)),
    ):
        tables = () if path == PHILIPS else ("--bval", WORK / "bval", "--bvec", WORK / "bvec")
        first = run_ictus("dwi", "preproc", path, *tables, "-o", WORK / "pre")
        second = run_ictus(
            "dwi",
            "fit",
            WORK / "pre/dwi.nii.gz",
            "--mask",
            WORK / "pre/brain_mask.nii.gz",
            "-o",
            WORK / "fit",
        )
        print_row(
            f"preproc and fit, {name}",
            f"{first[0] + second[0]:.0f} s",
            f"{max(first[1], second[1]):.2f} GB",
        )


def fod():
    series = load_series(PHILIPS)
    mask, grid = diffusion_mask(series, Head(human_atlas()))[0], series.image.grid
    dwi = (put("dwi", series.image, series.gradients), "-fslgrad", WORK / "bvec", WORK / "bval")
    masked = ("-mask", put("mask", series.image.with_data(mask)))
    estimate_response(series, mask, multi_tissue=False)
    response, seconds = timed(lambda: estimate_response(series, mask, multi_tissue=False))
    compare(
        "response",
        "MRtrix",
        seconds,
        mrtrix(
            "dwi2response", "tournier", dwi[0], WORK / "r.txt", *dwi[1:], *masked, "-scratch", WORK
        ),
    )
    coefficients, seconds = timed(deconvolve, series.image.data[mask], series.gradients, response)
    slow = mrtrix("dwi2fod", "csd", dwi[0], WORK / "r.txt", WORK / "fod.nii", *dwi[1:], *masked)
    peaks, quick = timed(find_peaks, coefficients)
    compare(
        "peaks", "MRtrix", quick, mrtrix("sh2peaks", WORK / "fod.nii", WORK / "peaks.nii", *masked)
    )
    theirs = got("peaks")[mask][:, :3]
    white = np.linalg.norm(theirs, axis=1) > 0.3
    compare(
        "deconvolution",
        "MRtrix",
        seconds,
        slow,
        f"main peak {np.nanmedian(angles(peaks[white, 0], theirs[white])):.1f} degrees apart",
    )
    shared = got("fod")[mask]
    for name, peer, make in (
        ("probabilistic", "iFOD2", lambda: Fibres.of_fod(grid, mask, shared)),
        ("deterministic", "SD_STREAM", lambda: Fibres.of_peaks(grid, mask, find_peaks(shared))),
        ("deterministic, from peaks", "SD_STREAM", lambda: Fibres.of_peaks(grid, mask, peaks)),
    ):

        def track(count, make=make):
            write_streamlines(
                WORK / "ours.tck",
                Tracking(make(), Regions(mask), Limits(1, 45, 0.1, 10, 200), count, 10**7),
                grid,
            )

        track(10)
        limits = (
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
            20_000,
        )
        slow = mrtrix(
            "tckgen",
            WORK / "fod.nii",
            WORK / "theirs.tck",
            "-algorithm",
            peer,
            "-seed_image",
            masked[1],
            *masked,
            *limits,
        )
        seconds = timed(track, 20_000)[1]
        lengths = ((WORK / f"{n}.tck").stat().st_size / 12 / 20_000 - 2 for n in ("ours", "theirs"))
        compare(
            f"20,000 {name}",
            f"MRtrix {peer}",
            seconds,
            slow,
            "mean length {:.0f} mm, against {:.0f}".format(*lengths),
        )


def dsi():
    from dipy.data import get_sphere
    from dipy.reconst.dsi import DiffusionSpectrumModel

    scheme, random = lattice_scheme(), np.random.default_rng(0)
    fibres = random.normal(size=(1000, 3))
    tensors = (
        0.25 * np.eye(3)
        + 1.5 * fibres[:, :, None] * fibres[:, None] / (fibres**2).sum(axis=1)[:, None, None]
    )
    signals = rician(
        np.column_stack(
            [
                tensor_signal(1.0, tensors, 0, *pair)
                for pair in zip(scheme.b_values, scheme.directions, strict=True)
            ]
        ),
        0.02,
        random,
    )
    ours, seconds = timed(dsi_odf, np.tile(signals, (100, 1)), scheme, np.eye(3))
    sphere = get_sphere(name="repulsion724")
    theirs, slow = timed(
        lambda: (
            DiffusionSpectrumModel(gradient_table(scheme.b_values, bvecs=scheme.directions))
            .fit(signals)
            .odf(sphere)
        )
    )
    apart = np.median(angles(find_peaks(ours[:1000])[:, 0], sphere.vertices[theirs.argmax(axis=1)]))
    compare(
        "DSI, 100,000 voxels",
        "DIPY",
        seconds,
        100 * slow,
        f"peaks {apart:.1f} degrees apart, on DIPY's 724-point mesh",
    )


if __name__ == "__main__":
    with using_threads(THREADS):
        for part in sys.argv[1:]:
            globals()[part]()
    shutil.rmtree(WORK)
