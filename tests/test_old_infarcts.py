"""Old infarcts, painted by plain rules that the detector's own simulator does not use."""

import numpy as np
import pytest
from helpers import LPS, read, rows, save

import ictus
from ictus.anatomy.brain import repaint
from ictus.core.choices import Contrast
from ictus.core.filters import blur
from ictus.core.image import Image
from ictus.core.intensity import dice
from ictus.core.morphology import dilate
from ictus.core.resample import resample_averaged
from ictus.io.packaged import human_atlas
from ictus.lesion.chronic import Witness, detect_old
from ictus.simulate.chronic.donors import Donor
from ictus.simulate.chronic.patient import simulate_old_stroke

# CSF, grey matter, white matter and scar.
LEVELS = {"t1": (20, 70, 100, 66), "t2": (330, 130, 100, 200), "flair": (15, 120, 100, 175)}
ATLAS = human_atlas().coarse


def ball(centre, radius_mm):
    offsets = ATLAS.mask.grid.coordinates().T - centre
    return (np.linalg.norm(offsets / radius_mm, axis=-1).T < 1) & ATLAS.mask.data


CAVITY, WHOLE, LACUNE = ball((-48, -5, 30), 15), ball((-48, -5, 30), 20), ball((22, -14, 14), 4.5)


def scan(contrast, cavity=CAVITY | LACUNE, scar=WHOLE):
    *tissues, scarred = LEVELS[contrast]
    image = repaint(ATLAS, np.array(tissues))
    data = image.data
    for mask, level in ((scar, scarred), (cavity, tissues[0])):
        data = data + blur(mask, 0.4) * (level - data)
    noise = np.random.default_rng(0).normal(0, 2, data.shape)
    return image.with_data(np.float32(np.abs(data + noise) * ATLAS.mask.data))


def detected(*scans):
    witnesses = [Witness(own, own.data > 0, np.eye(4)) for own in scans]
    return detect_old(witnesses, ATLAS.mask.grid, human_atlas())


@pytest.mark.parametrize("contrast", LEVELS)
def test_cavity_scar_and_lacune_are_found_on_any_contrast(contrast):
    old = detected(scan(contrast))
    found = old.detection.mask
    assert dice(found, WHOLE | LACUNE) > 0.8
    assert dice(found & old.hollow, CAVITY | LACUNE) > 0.75
    assert found[LACUNE].mean() > 0.5 and old.detection.confident[CAVITY].mean() > 0.9


def test_disease_of_both_sides_is_no_infarct():
    disease = ball((-27, -15, 32), (6, 32, 6)) | ball((28, -12, 33), (6, 30, 6))
    nothing = np.zeros_like(disease)
    assert not detected(*(scan(c, nothing, disease) for c in ("t1", "flair"))).detection.mask.any()


def test_a_slab_does_not_outvote_a_scan_where_it_saw_nothing():
    flair = scan("flair")
    slab = flair.cropped((slice(0, 999), slice(0, 999), slice(0, 42)))
    slab = resample_averaged(slab, slab.grid.with_spacing((2, 2, 5)))
    alone, both = (detected(*scans).detection.mask for scans in ([scan("t1")], [scan("t1"), slab]))
    assert dice(alone & WHOLE, both & WHOLE) > 0.95


def test_the_command_reports_cavity_and_scar_apart_and_together(tmp_path):
    path = save(tmp_path / "t1.nii", scan("t1").oriented_like(LPS))
    summary = ictus.segment_lesion(t1=path, output=tmp_path)
    assert summary["old_cavity_ml"] + summary["old_scar_ml"] == pytest.approx(summary["volume_ml"])
    assert summary["old_cavity_ml"] == pytest.approx(0.008 * np.sum(CAVITY | LACUNE), rel=0.25)
    assert summary["volume_low_ml"] < summary["volume_ml"] < summary["volume_high_ml"]
    assert [row["side"] for row in rows(tmp_path / "foci.tsv")] == ["left", "right"]
    parts = read(tmp_path / "old_lesion_parts.nii.gz").canonical().data
    assert np.mean(parts[CAVITY] == 1) > 0.8 and np.mean(parts[WHOLE & ~CAVITY] == 2) > 0.6
    assert not parts[~dilate(WHOLE | LACUNE, 8, ATLAS.mask.grid.spacing)].any()


def test_simulated_patients_are_seeded_and_their_lesions_are_bright_on_t2():
    _, grey, white = ATLAS.priors
    nothing = grey.with_data(np.zeros_like(grey.data))
    parts = {"grey": grey, "white": white, "skull_cavity": ATLAS.mask}
    donor = Donor(Contrast.T2, dict.fromkeys(("scar", "grain", "ventricles"), nothing) | parts)
    shape = Image(ball((40, -10, 25), 25), ATLAS.mask.affine)
    first, second = (
        simulate_old_stroke((donor,), [shape], np.random.default_rng(4)) for _ in range(2)
    )
    assert np.array_equal(first.scan.data, second.scan.data)
    lesion = resample_averaged(first.lesion, first.scan.grid).data > 0.5
    assert np.median(first.scan.data[lesion]) > 1.2 * np.median(first.scan.data[first.brain])


def test_a_lacune_keeps_its_confidence_on_a_grid_of_thick_slices():
    t1 = scan("t1", LACUNE, LACUNE)
    thick = t1.grid.with_spacing((1, 1, 7))
    fine, coarse = (
        detect_old([Witness(t1, t1.data > 0, np.eye(4))], grid, human_atlas()).detection
        for grid in (t1.grid, thick)
    )
    assert coarse.confidence.max() == pytest.approx(fine.confidence.max(), abs=1e-3)
    assert coarse.mask.sum() * thick.voxel_ml == pytest.approx(0.008 * LACUNE.sum(), rel=0.5)
