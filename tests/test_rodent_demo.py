import json

from helpers import assert_valid_bids, cli, rows


def test_the_planted_effect_is_found_and_no_other(tmp_path):
    run = cli("demo", "--rodent", "-o", tmp_path, "--threads", 1)
    assert run.returncode == 0, run.stderr
    scores = json.loads((tmp_path / "summary.json").read_text())["scores"]
    found = {
        (s["region"], s["session"]): s["fa_difference"] for s in scores if (s["p_fdr"] or 1) < 0.05
    }
    assert found["corpus callosum", "week13"] < -0.04
    assert {region for region, _ in found} == {"corpus callosum"}
    assert ("corpus callosum", "week02") not in found
    table = rows(tmp_path / "derivatives/group/regions.tsv")
    assert len({(row["subject"], row["session"]) for row in table}) == 17
    assert len({(row["region"], row["route"]) for row in table}) == len(
        {row["region"] for row in table}
    )
    for folder in ("bids", "derivatives"):
        assert_valid_bids(tmp_path / folder)
