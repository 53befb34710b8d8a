"""docs/reproducing.md on simulated studies. The parts that need the demo's patient are in test_demo.py."""

import json

import numpy as np
import pytest
from helpers import read, reproduce, rows, save
from scipy import stats

from ictus.commands.shared.job import STAMP
from ictus.core.image import Image
from ictus.io.writing import write_json, write_table
from ictus.relaxometry.t1 import spoiled_signal


def write_groups(bids, groups):
    bids.mkdir(exist_ok=True)
    people = [{"participant_id": f"sub-{n}", "group": group} for n, group in enumerate(groups)]
    write_table(bids / "participants.tsv", people)


def test_soon_an_infarct_barely_moves_the_rest_of_the_brain(brain, tmp_path):
    save(tmp_path / "healthy_t1.nii.gz", brain)
    distance = np.linalg.norm(brain.grid.coordinates().T - (-38, -15, 22), axis=-1).T
    shape = brain.with_data(distance < 22)
    save(tmp_path / "infarct_mni.nii.gz", shape)
    reproduce("Soon", tmp_path)
    out = tmp_path / "infarct"
    (scan,), planted = rows(out / "scans.tsv"), read(out / "infarcted_1.nii.gz").data
    assert float(scan["lesion_ml"]) == pytest.approx(shape.volume_ml, rel=0.1)
    assert planted[distance < 15].mean() < 0.75 * brain.data[distance < 15].mean()
    assert 0 < float(scan["shift_mean_mm"]) < 1
    dice = json.loads((out / "summary.json").read_text())["mean_dice"]
    assert dice["healthy"] > 0.8 and dice["infarcted"] == pytest.approx(dice["healthy"], abs=0.03)


def test_daducci_treatment_halves_each_clusters_kps(tmp_path):
    random, times = np.random.default_rng(0), np.arange(0, 600, 20.0)
    minutes = np.maximum(times - 70, 0) / 60
    plasma, area = 2 * np.exp(-0.1 * minutes) * (times > 70), 20 * (1 - np.exp(-0.1 * minutes))
    samples = [{"time": t, "plasma": c} for t, c in zip(times[5:], plasma[5:], strict=True)]
    write_table(tmp_path / "plasma.tsv", samples)
    (tmp_path / "tumours.toml").write_text(
        "[dce]\nt1_ms = 1500\ninput_table = 'plasma.tsv'\nflip_degrees = 30\ntr_ms = 10"
    )
    write_groups(tmp_path / "TUMOURS", ["control"] * 4 + ["treated"] * 4)
    for animal in range(8):
        thirds = random.choice([1, 2, 4], (4, 4, 2, 1))
        for visit in (1, 2):
            kps = 0.004 * (1 + 0.01 * random.normal()) / (2 if animal > 3 and visit == 2 else 1)
            tissue = thirds * (0.02 * plasma + kps * area)
            signal = 1000 * spoiled_signal(1 / 1.5 + 4.5 * tissue, np.radians(30), 0.01)
            stem = tmp_path / f"TUMOURS/sub-{animal}/ses-{visit}/perf/sub-{animal}_ses-{visit}"
            noisy = signal + random.normal(0, 0.05, signal.shape)
            save(stem.with_name(f"{stem.name}_dce.nii"), Image(noisy, np.eye(4)))
            save(
                stem.with_name(f"{stem.name}_label-tumour_mask.nii"),
                Image(thirds[..., 0], np.eye(4)),
            )
            write_json(stem.with_name(f"{stem.name}_dce.json"), {"VolumeTiming": times})
    reproduce("Daducci", tmp_path, only="TUMOURS")

    found = {
        (r["session"], r["region"], r["measure"]): r
        for r in rows(tmp_path / "clusters/statistics.tsv")
    }
    means = {
        (row["subject"], row["session"], row["region"], row["measure"]): float(row["value"])
        for row in rows(tmp_path / "TUMOURS_OUT/group/measures.tsv")
    }
    for n, third in enumerate((1, 2, 4), 1):
        own = found["2", f"cluster {n}", "kps_per_min"]
        assert (float(own["effect"]), float(own["p"])) == pytest.approx((-1, 2 / 70), rel=1e-5)
        assert means["7", "2", f"cluster {n}", "kps_per_min"] == pytest.approx(
            0.002 * third, rel=0.05
        )
        assert means["7", "2", f"cluster {n}", "fpv"] == pytest.approx(0.02 * third, rel=0.05)
    changed = [row for row in rows(tmp_path / "classes/statistics.tsv") if row["p"] != "n/a"]
    assert {row["group"] for row in changed if float(row["p"]) < 0.05} == {"treated"}
    page = (tmp_path / "TUMOURS_OUT/sub-7.html").read_text()
    scales = [
        page.partition(f"Visit {visit}. Full red")[2].partition("/min")[0] for visit in (1, 2)
    ]
    assert scales[0] == scales[1] and float(scales[0].split()[-1]) == pytest.approx(0.016, rel=0.05)


def test_pereira_the_treated_rats_fimbria_declines_despite_drop_outs(tmp_path):
    random, out, truth = np.random.default_rng(0), tmp_path / "RODENTS_OUT", {}
    write_groups(tmp_path / "RODENTS", ["control", "treated"] * 6)
    (out / "logs").mkdir(parents=True)
    for rat in range(12):
        steps, own = [], random.normal(0, 0.01)
        for visit in range(1 + (rat > 1) + (rat > 4)):
            fa = truth[rat, visit] = 0.6 + own + random.normal(0, 0.01) - 0.04 * visit * (rat % 2)
            table = [
                {"region": region, "side": "n/a", "tissue": tissue, "route": "fa", "n_kept": 50}
                | {
                    "fa": value,
                    "mk": random.normal(1, 0.05),
                    "md_um2_per_ms": random.normal(0.8, 0.02),
                }
                for region, tissue, value in (
                    ("fimbria", "white", fa),
                    ("cortex", "grey", random.normal(0.2, 0.01)),
                )
            ]
            write_table(out / f"{rat}_{visit}_route_metrics.tsv", table)
            write_json(out / f"{rat}_{visit}_summary.json", STAMP)
            steps.append(
                {"subject": f"{rat}", "session": f"{visit}", "step": "routes", "state": "done"}
                | {"summary": f"{rat}_{visit}_summary.json"}
            )
        write_json(out / f"logs/sub-{rat}.json", {"format_version": 1, "steps": steps})
    reproduce(
        "Pereira", tmp_path, done=["run RODENTS RODENTS_OUT --atlas rat --settings rats.toml"]
    )

    def findings(name, *keys):
        table = rows(tmp_path / name / "statistics.tsv")
        return {
            tuple(r[k] for k in ("region", "measure", *keys)): r
            for r in table
            if float(r["p_fdr"]) < 0.05
        }

    assert set(findings("groups", "session")) == {("fimbria", "fa", "1"), ("fimbria", "fa", "2")}
    ((key, anova),) = findings("visits", "group").items()
    samples = [
        [fa for (rat, v), fa in truth.items() if rat % 2 and v == visit] for visit in range(3)
    ]
    assert key == ("fimbria", "fa", "treated") and [len(own) for own in samples] == [6, 5, 4]
    assert float(anova["p"]) == pytest.approx(stats.f_oneway(*samples).pvalue, rel=1e-3)
    assert ("fimbria", "fa", "group x session") in findings("mixed", "term")
