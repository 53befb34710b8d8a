"""The parts of the acute detector, its simulator, and FLAIR+DWI-, each against a known answer."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import rigid

from ictus.anatomy.bias import Shading
from ictus.anatomy.brain import Brain, repaint
from ictus.core.image import Grid, Image
from ictus.core.morphology import dilate
from ictus.core.transform import IDENTITY
from ictus.io.packaged import DATA, human_atlas
from ictus.io.weights import load_weights
from ictus.lesion.acute import detect_acute
from ictus.lesion.certainty import judge
from ictus.lesion.detection import CONFIDENT_FROM, Detection
from ictus.lesion.features import CHANNELS
from ictus.lesion.flair import brightness, flair_positive
from ictus.lesion.foci import find_candidates
from ictus.lesion.network import predict
from ictus.register.quality import Agreement
from ictus.simulate import artefacts
from ictus.simulate.heads import template_head
from ictus.simulate.hosts import paint_host
from ictus.simulate.oedema import paint_oedema
from ictus.simulate.shapes import embolic_foci
from ictus.simulate.texture import blob


@pytest.fixture(scope="module")
def flair():
    """The template as a FLAIR in 2 mm voxels, lying where the atlas lies."""
    atlas = human_atlas()
    levels = np.array([0.1, 1.1, 0.95])
    scan, mask = repaint(atlas.coarse, levels), atlas.coarse.mask.data
    shading = Shading(scan.with_data(np.ones_like(scan.data)), levels, scan.grid)
    return Brain(scan, mask, shading, IDENTITY, atlas, Agreement(1, 1, 1, 1), 1)


@pytest.fixture(scope="module")
def host():
    return paint_host(template_head(human_atlas()), np.random.default_rng(0))


def ball(brain, centre, radius_mm):
    return blob(brain.scan.grid.coordinates(), centre, radius_mm) > np.exp(-0.5)


def on_flair(brain, data, dwi_lesion):
    bright = brightness(brain.scan.with_data(data), brain.mask, brain)
    return flair_positive(bright, brain, np.zeros_like(brain.mask), dwi_lesion)


@pytest.mark.parametrize("volume_ml", [5, 80])
def test_oedema_is_followed_to_its_end_with_or_without_a_dwi_lesion(flair, volume_ml):
    painted = paint_oedema(flair, volume_ml, np.random.default_rng(volume_ml))
    for dwi_lesion in (painted.infarct, np.zeros_like(flair.mask)):
        found = on_flair(flair, painted.flair.data, dwi_lesion) & ~painted.infarct
        assert flair.scan.with_data(found).volume_ml == pytest.approx(volume_ml, rel=0.15)


def test_small_vessel_disease_beside_an_infarct_is_not_its_oedema(flair):
    disease = ball(flair, (-26, -10, 32), (7, 30, 7)) | ball(flair, (27, -12, 33), (7, 28, 7))
    infarct = ball(flair, (-40, -10, 32), 8)
    data = np.where(disease | infarct, 1.4, flair.scan.data).astype(np.float32)
    assert flair.scan.with_data(on_flair(flair, data, infarct) & ~infarct).volume_ml < 0.5


def test_the_scar_round_an_old_cavity_is_not_a_faded_infarct(flair):
    scar, cavity = (ball(flair, (-36, -10, 30), radius) for radius in (23, 16))
    data = np.select([cavity, scar], [0.1, 1.5], flair.scan.data).astype(np.float32)
    assert not on_flair(flair, data, np.zeros_like(scar)).any()


def test_emboli_keep_to_the_side_of_their_parent(host):
    parent = blob(host.places, (-45, 0, 30), 12)
    random = np.random.default_rng(0)
    showers = [host.places[0][embolic_foci(host, 20, random, parent) > 0.4] for _ in range(30)]
    # Now and then a shower comes from the heart, and goes everywhere.
    assert np.mean([np.mean(x < 0) > 0.9 for x in showers]) > 0.65


def test_artefacts_are_no_infarct_but_one_beside_them_is(host):
    random = np.random.default_rng(1)
    infarct = (blob(host.places, (-30, -12, 32), 5) > 0.6) & (host.tissue > 0.5)
    spoilt = replace(host, dwi=host.dwi * (1 + infarct))
    for add in (artefacts.with_polar_pile_up, artefacts.with_bright_plexus):
        before, spoilt = spoilt, add(spoilt, random)
        assert np.count_nonzero(spoilt.dwi > before.dwi + 0.4) > 15
    b0, dwi = (np.hypot(v + random.normal(0, 0.04, v.shape), 0.04) for v in (spoilt.b0, spoilt.dwi))
    scans = (Image(v.astype(np.float32), host.grid.affine) for v in (dwi, np.log(b0 / dwi)))
    found = detect_acute(*scans, host.brain > 0.5, host.to_atlas, human_atlas())
    assert found.confident[infarct].mean() > 0.9
    assert not found.mask[~dilate(infarct, 4, host.grid.spacing)].any()


def test_a_speck_gains_confidence_from_an_infarct_nearby():
    grid = Grid((70, 20, 20), rigid((0, 0, 0), (-70, 0, 0)) @ np.diag([2.0, 2, 2, 1]))
    probability = np.zeros(grid.shape, np.float32)
    probability[5:13, 5:13, 5:13] = 0.99
    probability[[17, 60], 8:10, 8:10] = 0.6
    candidates = find_candidates(probability, 0.9 * probability, grid, np.eye(4))
    large, near, far = candidates.confidence(load_weights(DATA / "detector_confidence.npz"))
    assert large > CONFIDENT_FROM > near > far + 0.05


def test_an_empty_probability_has_no_candidates(flair):
    nothing = np.zeros_like(flair.scan.data)
    candidates = find_candidates(nothing, nothing, flair.scan.grid, np.eye(4))
    assert candidates.confidence(load_weights(DATA / "detector_confidence.npz")).size == 0


@pytest.mark.parametrize(
    ("centre", "radius_mm", "confidence", "doubt"),
    [
        ((30, 0, 30), 6, 0.6, "would be bilateral"),
        ((30, 0, 30), 6, 0.3, "would be bilateral"),
        ((-30, 30, 20), 8, 0.6, "could make the volume"),
        ((30, 0, 30), 3, 0.6, None),
    ],
)
def test_doubtful_foci_call_for_review_where_they_matter(
    flair, centre, radius_mm, confidence, doubt
):
    sure, other = ball(flair, (-30, 0, 30), 10), ball(flair, centre, radius_mm)
    chances = 0.99 * sure + confidence * other
    found = Detection(chances, chances >= 0.5, 1.0, chances)
    verdict = judge(found.mask, found, flair, IDENTITY)
    assert verdict.side == "left"
    assert (verdict.low_ml, verdict.high_ml) == pytest.approx(
        (0.008 * sure.sum(), 0.008 * (sure | other).sum())
    )
    assert doubt in verdict.doubts[0] if doubt else verdict.doubts == []


def test_weights_of_the_first_format_still_run(tmp_path):
    """Three levels and eleven channels. These pass the first channel straight through."""
    layers = ("in1", "in2", "mid1", "mid2", "low1", "low2", "low3", "mid3", "mid4", "out1", "logit")
    weights = {}
    for name in layers:
        kernel = np.zeros((3, 3, 3, 11 if name == "in1" else 1, 1), np.float32)
        kernel[1, 1, 1, 0] = name in ("in1", "in2", "out1", "logit")
        weights |= {f"{name}_kernel": kernel, f"{name}_bias": np.zeros(1, np.float32)}
    np.savez(tmp_path / "old.npz", format_version=1, **weights)
    features = np.random.default_rng(0).random((len(CHANNELS), 9, 10, 11), np.float32)
    found = predict(load_weights(tmp_path / "old.npz"), features)
    np.testing.assert_allclose(found, 1 / (1 + np.exp(-features[0])), rtol=1e-5)
