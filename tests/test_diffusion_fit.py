import shutil

import numpy as np
import pytest
from helpers import LPS, read, rigid, save
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import ictus
from ictus.core.choices import Estimator
from ictus.core.image import Image
from ictus.core.series import spread_directions
from ictus.diffusion.fit import _constraints, design_matrix, fit_tensors, projections
from ictus.diffusion.maps import _eigensystems, tensor_maps
from ictus.diffusion.wmti import Solution, fit_wmti
from ictus.io.gradients import load_series, write_gradients
from ictus.simulate.animal import _watson
from ictus.simulate.diffusion import rician, shell_scheme, tensor_signal

SCHEME = shell_scheme({0: 3, 1000: 20, 2000: 30})
DESIGN = design_matrix(SCHEME, kurtosis=True)


def parameters(random):
    """A random tensor with a positive random kurtosis tensor."""
    axes = rigid(random.uniform(-90, 90, 3))[:3, :3]
    tensor = axes @ np.diag(random.uniform(0.3, 1.8, 3)) @ axes.T
    directions = spread_directions(60)
    v = np.linalg.lstsq(
        projections(directions, 4), 0.3 + 0.5 * (directions @ axes[:, 1]) ** 4, rcond=None
    )[0]
    return np.concatenate([[np.log(500)], tensor[np.triu_indices(3)], v * tensor.trace() ** 2 / 18])


@pytest.mark.parametrize("estimator", [Estimator.WEIGHTED, Estimator.RESTORE])
@given(seed=st.integers(0, 10_000))
def test_a_clean_signal_gives_its_tensors_back(estimator, seed):
    truth = parameters(np.random.default_rng(seed))
    found, failed = fit_tensors(np.exp(DESIGN @ truth)[None], DESIGN, estimator, np.ones(1))
    np.testing.assert_allclose(found[0], truth, atol=1e-6)
    assert not failed.any()


@given(st.integers(0, 10_000))
def test_mean_and_radial_kurtosis_equal_plain_averages(seed):
    p = parameters(np.random.default_rng(seed))
    maps = tensor_maps(p[None])

    def mean_over(directions):
        return np.mean(
            projections(directions, 4) @ p[7:] / (projections(directions, 2) @ p[1:7]) ** 2
        )

    across = np.linalg.svd(maps["v1"])[2][1:]
    angles = np.linspace(0, np.pi, 200, endpoint=False)
    assert maps["mk"][0] == pytest.approx(mean_over(spread_directions(20_000)), rel=1e-3)
    assert maps["rk"][0] == pytest.approx(
        mean_over(np.c_[np.cos(angles), np.sin(angles)] @ across), rel=1e-6
    )
    assert maps["ak"][0] == pytest.approx(mean_over(maps["v1"]), rel=1e-6)


def test_the_constrained_fit_equals_a_general_solver():
    random = np.random.default_rng(1)
    signal = rician(np.exp(DESIGN @ parameters(random)), 45, random)
    rows, bounds = _constraints(DESIGN)
    free, ours = (
        fit_tensors(signal[None], DESIGN, e)[0][0]
        for e in (Estimator.WEIGHTED, Estimator.CONSTRAINED)
    )
    assert (rows @ free < bounds).sum() > 5
    logs = np.log(signal)
    weights = np.exp(2 * DESIGN @ np.linalg.pinv(DESIGN) @ logs) / 500**2
    theirs = minimize(
        lambda x: weights @ (DESIGN @ x - logs) ** 2,
        free,
        constraints={"type": "ineq", "fun": lambda x: rows @ x - bounds, "jac": lambda x: rows},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    np.testing.assert_allclose(ours, theirs.x, atol=2e-3)


def test_restore_ignores_outliers():
    random, scheme = np.random.default_rng(0), shell_scheme({0: 3, 1000: 30})
    design = design_matrix(scheme, kurtosis=False)
    signals = rician(
        np.tile(np.exp(design @ [np.log(500), 1.5, 0, 0, 0.4, 0, 0.4]), (200, 1)), 8, random
    )
    signals[:, np.flatnonzero(scheme.weighted)[[3, 11, 20]]] *= 0.3
    plain, robust = (
        np.abs(
            tensor_maps(fit_tensors(signals, design, e, np.full(200, 8.0))[0])["md"] - 2.3 / 3
        ).mean()
        for e in (Estimator.WEIGHTED, Estimator.RESTORE)
    )
    assert robust < 0.015 < 0.05 < plain


def test_restore_rejects_planted_outliers_after_preprocessing(tmp_path):
    """In a run; from the run's files; and from a denoised series that comes with no noise map."""
    random, scheme = np.random.default_rng(0), shell_scheme({0: 3, 1000: 30})
    x, y, _ = np.indices((24, 24, 10))
    head = np.hypot(x - 11.5, y - 11.5) < 10.5
    along = np.stack([np.cos(x / 5), np.sin(x / 5), 0 * x], axis=-1)
    tensors = 0.5 * np.eye(3) + 0.9 * along[..., :, None] * along[..., None, :]
    pairs = zip(scheme.b_values, scheme.directions, strict=True)
    data = np.stack([tensor_signal(500 * head, tensors, 0, b, g) for b, g in pairs], axis=-1)
    spoilt, core = head & (y > 12), np.hypot(x - 11.5, y - 11.5) < 8
    for volume in np.flatnonzero(scheme.weighted)[[3, 11, 20]]:
        data[spoilt, volume] *= 1.5
    image = Image(rician(data, 8.8, random), np.diag([2.0, 2, 2, 1]))
    raw = save(tmp_path / "bids/sub-1/dwi/sub-1_dwi.nii", image)
    write_gradients(raw.with_suffix(".bval"), raw.with_suffix(".bvec"), scheme, image.grid)
    mask = save(tmp_path / "mask.nii", image.with_data(head))
    (tmp_path / "s.toml").write_text(
        "[lesion]\nskip = true\n[anat]\nskip = true\n[fit]\nestimator = 'restore'\n"
        "[preproc]\nmask = 'mask.nii'\nskip_motion = true\nskip_degibbs = true"
    )
    assert not ictus.run_study(tmp_path / "bids", tmp_path / "out", settings=tmp_path / "s.toml")[
        "failed"
    ]
    stem = tmp_path / "out/sub-1/dwi/sub-1_desc"
    for ending in ("nii.gz", "bval", "bvec"):
        shutil.copy(f"{stem}-preproc_dwi.{ending}", tmp_path / f"bare.{ending}")
    alone, bare, plain = (
        ictus.fit_dwi(path, mask=mask, estimator=estimator)
        for path, estimator in (
            (f"{stem}-preproc_dwi.nii.gz", "restore"),
            (tmp_path / "bare.nii.gz", "restore"),
            (tmp_path / "bare.nii.gz", "weighted"),
        )
    )
    hit, spared = core & (y > 14), core & (y < 10)
    assert plain.images["md"].get_fdata()[hit].mean() < 0.77
    outliers, md = (read(f"{stem}-fit_{name}.nii.gz").data for name in ("outliers", "md"))
    assert outliers[hit].mean() == pytest.approx(3, abs=0.1) and outliers[spared].mean() < 0.05
    assert md[hit].mean() == pytest.approx(0.8, abs=0.01)
    assert alone["noise_median"] == pytest.approx(8.8, rel=0.1) and not alone["warnings"]
    assert np.array_equal(alone.images["outliers"].get_fdata(), outliers)
    assert bare["needs_review"] and "seems denoised" in bare["warnings"][0]
    assert bare.images["md"].get_fdata()[hit].mean() == pytest.approx(0.8, abs=0.01)
    untouched = ictus.fit_dwi(raw, mask=mask, estimator="restore")
    assert untouched["noise_source"] == "MP-PCA" and not untouched["warnings"]


KNOWN = {"ad": 1.714977, "rd": 0.425011, "ak": 0.177272, "rk": 1.444365, "mean_w": 0.511185}


def test_wmti_known_answer_and_its_other_branch():
    maps = {name: np.array([value]) for name, value in KNOWN.items()}
    found, other = fit_wmti(maps), fit_wmti(maps, axon_faster=False)
    expected = {
        "f": 0.45,
        "da": 2.4,
        "de_par": 1.5,
        "de_perp": 0.6,
        "kappa": 9,
        "c2": 0.879351,
        "solution": 1,
    }
    assert {name: value[0] for name, value in found.items()} == pytest.approx(expected, abs=1e-3)
    assert other["solution"][0] == Solution.EXACT
    assert other["da"][0] < other["de_par"][0]


def test_wmti_without_a_valid_solution_is_flagged():
    found = fit_wmti(
        {
            name: np.array([2 * value if name in ("ad", "rd") else value])
            for name, value in KNOWN.items()
        }
    )
    assert (found["solution"][0], found["da"][0]) == (Solution.ON_BOUND, 3)


def test_wmti_by_regression_errs_less_than_the_exact_solution_and_knows_fluid(tmp_path):
    """The rats' simulator gives the signals: Da 2.4, c2 0.879, and here f 0.3 and 0.7."""
    random, scheme = np.random.default_rng(0), shell_scheme({0: 4, 800: 12, 1300: 16, 2000: 30})
    axes = random.normal(size=(3, 20, 10, 3))
    axes /= np.linalg.norm(axes, axis=-1, keepdims=True)
    share, volumes = np.array([0.3, 0.7, 0])[:, None, None], []
    for b, direction in zip(scheme.b_values / 1000, scheme.directions, strict=True):
        inside, between = _watson(b, np.abs(axes @ direction))
        volumes.append(np.where(share > 0, share * inside + (1 - share) * between, np.exp(-3 * b)))
    image = Image(rician(500 * np.stack(volumes, -1), 25, random), np.eye(4))
    write_gradients(tmp_path / "d.bval", tmp_path / "d.bvec", scheme, image.grid)
    noise = save(tmp_path / "n.nii", image.with_data(np.full(axes.shape[:3], 25.0)))
    options = {"mask": noise, "noise": noise, "keep_gradients": True}
    exact, regressed = (
        ictus.fit_dwi(save(tmp_path / "d.nii", image), wmti_solver=solver, **options)
        for solver in ("exact", "regression")
    )
    for name, truth, most in (("f", share[:2], 0.65), ("da", 2.4, 0.65), ("c2", 0.879, 1)):
        theirs, ours = (
            np.sqrt(np.mean((own.images[name].get_fdata()[:2] - truth) ** 2))
            for own in (exact, regressed)
        )
        assert ours < most * theirs, name
    valid = regressed.images["valid"].get_fdata()
    assert valid[:2].mean() > 0.97 and valid[2].mean() < 0.05
    shares = regressed["wmti_prior_percent"]
    assert 0 < shares["c2"] < shares["f"] < shares["da"] < 100


def write_block(folder, scheme, orientation):
    fibre = np.array([1, 2, 2]) / 3
    tensor = 0.3 * np.eye(3) + 1.4 * np.outer(fibre, fibre)
    signal = [
        tensor_signal(np.float32(900), tensor, 0, b, g)
        for b, g in zip(scheme.b_values, scheme.directions, strict=True)
    ]
    image = Image(np.tile(signal, (4, 5, 3, 1)), rigid((10, 0, 25))).oriented_like(orientation)
    write_gradients(folder / "dwi.bval", folder / "dwi.bvec", scheme, image.grid)
    return save(folder / "dwi.nii.gz", image)


@pytest.mark.parametrize(
    "orientation", [np.eye(4), LPS, np.eye(4)[[2, 1, 0, 3]]], ids=["RAS", "LPS", "SAR"]
)
def test_v1_is_in_world_axes_however_the_scan_is_stored(orientation, tmp_path):
    summary = ictus.fit_dwi(
        write_block(tmp_path, shell_scheme({0: 1, 1000: 12}), orientation), output=tmp_path / "out"
    )
    assert summary["md_median_um2_per_ms"] == pytest.approx(2.3 / 3, abs=1e-3)
    assert np.abs(read(tmp_path / "out/v1.nii.gz").data @ [1, 2, 2]).min() == pytest.approx(
        3, abs=1e-4
    )


@pytest.mark.parametrize(
    ("counts", "model", "message"),
    [
        ({0: 1, 1000: 30}, "dki", "one shell"),
        ({0: 3, 1000: 5}, "dti", "too few distinct"),
        ({1000: 30}, "dti", "no b = 0"),
    ],
)
def test_a_model_that_the_data_cannot_bear_is_refused(counts, model, message, tmp_path):
    with pytest.raises(ictus.InputError, match=message):
        ictus.fit_dwi(
            write_block(tmp_path, shell_scheme(counts), np.eye(4)),
            model=model,
            output=tmp_path / "out",
        )


def test_real_maps_equal_dipys(data, tmp_path):
    from dipy.core.gradients import gradient_table
    from dipy.reconst.dki import DiffusionKurtosisModel

    folder = data / "diffusion/two_shell"
    ictus.fit_dwi(folder / "dwi.nii.gz", mask=folder / "mask.nii.gz", output=tmp_path)
    valid, fa, odd = (read(tmp_path / f"{n}.nii.gz").data for n in ("valid", "fa", "implausible"))
    share = valid[(fa > 0.3) & (odd == 0)].mean()
    assert f"{100 * share:.0f} % of the white matter" in (tmp_path / "report.html").read_text()
    gradients, mask = (
        load_series(folder / "dwi.nii.gz").gradients,
        read(folder / "mask.nii.gz").data > 0,
    )
    model = DiffusionKurtosisModel(gradient_table(gradients.b_values, bvecs=gradients.directions))
    fit = model.fit(read(folder / "dwi.nii.gz").data[mask][::9].astype(float))
    theirs = {
        "fa": fit.fa,
        "md": 1e3 * fit.md,
        "mk": fit.mk(),
        "ak": fit.ak(),
        "rk": fit.rk(),
        "mean_w": fit.mkt(),
        "kfa": fit.kfa,
    }
    # DIPY approximates these two where eigenvalues are close; ours equal plain averages, above.
    for name, values in theirs.items():
        tolerance = 1e-2 if name in ("mk", "rk") else 1e-3
        assert (
            np.mean(np.abs(read(tmp_path / f"{name}.nii.gz").data[mask][::9] - values) < tolerance)
            > 0.99
        ), name


def test_eigensystems_equal_lapacks():
    halves = np.random.default_rng(0).normal(size=(500, 3, 3))
    tensors = np.vstack([halves + halves.mT, [np.zeros((3, 3)), np.eye(3), np.diag([2.0, 1, 2])]])
    values, vectors = _eigensystems(tensors.copy())
    np.testing.assert_allclose(values, np.linalg.eigvalsh(tensors), atol=1e-11)
    np.testing.assert_allclose(vectors * values[:, None] @ vectors.mT, tensors, atol=1e-11)
