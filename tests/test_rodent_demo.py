from helpers import assert_valid_bids, rows
from promises import assert_writes_what_was_released

import ictus
from ictus.study import rodent_demo


def test_the_planted_effect_is_found(tmp_path, monkeypatch):
    """At the last visit alone, for speed; `benchmarks/rodents.py demo` runs all three."""
    monkeypatch.setattr(rodent_demo, "_VISITS", {"week13": rodent_demo._VISITS["week13"]})
    summary = ictus.run_demo(rodent=True, output=tmp_path)
    found = {s["region"]: s["fa_difference"] for s in summary["scores"] if (s["p_fdr"] or 1) < 0.05}
    assert found["corpus callosum"] < -0.04
    # The cingulum lies in the callosum, and shares its voxels.
    assert set(found) <= {"corpus callosum", "cingulum"}
    assert found.get("cingulum", 0) > 0.5 * found["corpus callosum"]
    table = rows(tmp_path / "derivatives/group/regions.tsv")
    assert [row["group"] for row in table if row["region"] == "fimbria"] == ["control"] * 3 + [
        "treated"
    ] * 3
    assert len({(row["region"], row["route"]) for row in table}) == len(table) / 6
    for folder in ("bids", "derivatives"):
        assert_valid_bids(tmp_path / folder)
    assert_writes_what_was_released("rodent demo", tmp_path)
