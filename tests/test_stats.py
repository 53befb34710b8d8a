from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import rows
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.formula.api import mixedlm
from statsmodels.stats.anova import AnovaRM

import ictus
from ictus.report.names import title_and_axis
from ictus.stats.comparisons import correlation, rank_test, t_test


@pytest.fixture
def run(tmp_path):
    def run(table, **options):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / "t.csv").write_text(text)
        ictus.compute_statistics(tmp_path / "t.csv", output=tmp_path / "out", **options)
        return rows(tmp_path / "out/statistics.tsv")

    return run


def cohort(measures=1, effect=0.0, seed=0, subjects=18):
    """Two groups at four visits; the effect appears in the treated at the last."""
    random = np.random.default_rng(seed)
    table = pd.DataFrame(
        [
            {"subject": f"{s:03}", "group": ("control", "treated")[s % 2], "session": f"day{d}"}
            for s in range(subjects)
            for d in (1, 2, 7, 14)
        ]
    )
    planted = effect * ((table.group == "treated") & (table.session == "day14"))
    values = {
        f"m{n}": np.repeat(random.normal(size=subjects), 4)
        + random.normal(size=len(table))
        + planted
        for n in range(measures)
    }
    return pd.concat([table, pd.DataFrame(values)], axis=1)


def test_the_published_p_values(run):
    shares = {
        "before": zip((0.3, 4.6, 0.1, 0.6, 0.5), (60.7, 68.3, 74.2, 83.6, 69.5), strict=True),
        "after": zip((13.5, 5.7, 8.7, 4.6, 13.6), (13.8, 56.2, 32.8, 38.3, 41.4), strict=True),
    }
    text = "Animal;Time;C;F\n" + "".join(
        f"{n};{time};{c};{f}\n" for time, pairs in shares.items() for n, (c, f) in enumerate(pairs)
    )
    found = run(text.replace(".", ","), test="paired", within=["Time"])
    assert [float(row["p"]) for row in found] == pytest.approx([0.0297, 0.0061], abs=5e-5)
    assert [float(row["p_fdr"]) for row in found] == pytest.approx([0.0297, 0.0122], abs=1e-4)


@pytest.mark.parametrize(
    ("test", "peer"),
    [
        ("welch", lambda a, b: stats.ttest_ind(a, b, equal_var=False)),
        ("student", stats.ttest_ind),
        ("mann-whitney", stats.mannwhitneyu),
        ("anova", stats.f_oneway),
    ],
)
def test_group_tests_equal_scipy(run, test, peer):
    table = cohort(effect=2)
    last = run(table, test=test)[-1]
    samples = [own.m0 for _, own in table[table.session == "day14"].groupby("group")]
    assert (last["session"], last["n"]) == ("day14", "18")
    assert float(last["p"]) == pytest.approx(peer(*samples).pvalue, rel=1e-5)
    assert 0 < float(last["effect_low"]) < float(last["effect"]) < float(last["effect_high"])


def test_pairs_are_matched_by_subject_despite_gaps(run):
    table = cohort().query("session in ['day2', 'day14']").iloc[1:].sample(frac=1, random_state=0)
    (found,) = run(table, test="wilcoxon")
    wide = table.pivot(index="subject", columns="session", values="m0").dropna()
    assert (found["term"], found["n"]) == ("day14 less day2", "17")
    assert float(found["p"]) == pytest.approx(
        stats.wilcoxon(wide.day14, wide.day2).pvalue, rel=1e-5
    )


@pytest.mark.parametrize(
    ("test", "peer"), [("pearson", stats.pearsonr), ("spearman", stats.spearmanr)]
)
def test_correlations_equal_scipy(run, test, peer):
    table = cohort(2).query("session == 'day1'")
    (found,) = run(table, test=test, against="m1")
    assert (float(found["effect"]), float(found["p"])) == pytest.approx(
        tuple(peer(table.m1, table.m0)), rel=1e-5
    )


def test_two_repeated_factors_equal_statsmodels(run):
    table = pd.concat([cohort(seed=n).assign(region=f"r{n}") for n in range(3)])
    found = {
        row["term"]: float(row["p"])
        for row in run(table, test="repeated-anova", within=["session", "region"])
    }
    theirs = AnovaRM(table, "m0", "subject", ["session", "region"]).fit().anova_table["Pr > F"]
    assert found == pytest.approx(
        {term.replace(":", " x "): p for term, p in theirs.items()}, rel=1e-5
    )


def test_groups_by_visits_reduce_to_t_tests(run):
    table = cohort(effect=1).query("session in ['day1', 'day14']").iloc[2:]
    found = {
        row["term"]: float(row["p"]) for row in run(table, test="repeated-anova", between="group")
    }
    wide = table.pivot(index=["group", "subject"], columns="session", values="m0")
    for term, score in (
        ("group", wide.day1 + wide.day14),
        ("group x session", wide.day1 - wide.day14),
    ):
        assert found[term] == pytest.approx(
            stats.ttest_ind(score["control"], score["treated"]).pvalue, rel=1e-5
        )


def test_the_mixed_model_finds_an_effect_despite_drop_outs_and_keeps_its_rate(run):
    (planted,) = (
        row
        for row in run(
            cohort(effect=3).sample(frac=0.85, random_state=0), test="mixed", between="group"
        )
        if row["term"] == "group treated x session day14"
    )
    assert float(planted["p_fdr"]) < 0.05
    assert float(planted["difference_low"]) < 3 < float(planted["difference_high"])
    null = run(cohort(100, seed=1).sample(frac=0.85, random_state=0), test="mixed", between="group")
    assert 0.02 < np.mean([float(row["p"]) < 0.05 for row in null]) < 0.08


def test_profiles_are_corrected_along_their_nodes(run):
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        [
            {"subject": s, "group": "ab"[s % 2], "bundle": f"b{b}", "node": n,
             "fa": random.normal() + 3.5 * (s % 2 and (b, n) == (0, 5))}
            for s in range(16) for b in range(30) for n in range(10)
        ]
    )  # fmt: skip
    found = {
        (row["bundle"], row["node"]) for row in run(table) if float(row["p_permutation"]) < 0.05
    }
    assert ("b0", "5") in found
    assert len(found) <= 5


def test_sides_are_relabelled_by_the_lesion(run):
    table = pd.DataFrame(
        [
            {
                "subject": s,
                "lesion_side": ("left", "right")[s % 2],
                "side": side,
                "fa": 0.5 + 0.001 * s * n - 0.2 * (n == s % 2),
            }
            for s in range(8)
            for n, side in enumerate(("left", "right"))
        ]
    )
    (found,) = run(table, test="paired", within=["side"], lesion_side=True)
    assert found["term"] == "other side less lesion side"
    assert float(found["difference"]) == pytest.approx(0.2, abs=0.01)


def test_links_are_renamed_by_the_lesions_side(run):
    links = {
        "left M1 to left SMA": "left",
        "right SMA to right M1": "right",
        "left M1 to right SMA": "left",
        "left SMA to right M1": "right",
    }
    table = pd.DataFrame(
        [
            {"subject": s, "group": "ab"[s // 4], "lesion_side": hurt, "side": None, "region": link,
             "count": 10 + s * (0.01 + 0.001 * n) - 3 * (m1 == hurt)}
            for s, hurt in enumerate(("left", "right") * 4) for n, (link, m1) in enumerate(links.items())
        ]
    )  # fmt: skip
    (found,) = run(table, test="paired", within=["side"], lesion_side=True)
    assert (found["region"], float(found["difference"])) == (
        "M1 to SMA",
        pytest.approx(3, abs=0.01),
    )
    found = run(table, lesion_side=True)
    assert {row["region"] for row in found if row["side"] == "crossing"} == {
        "lesion side M1 to other side SMA",
        "lesion side SMA to other side M1",
    }
    assert min(float(row["effect"]) for row in found) > 1  # each is alike in all patients


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,group,x\n1,a,1\n2,A.,2\n3,b,3\n4,b,5\n", "spelled in two ways"),
        ("id,arm,x\n1,a,1\n2,b,2\n", "no column named group"),
        ("id,group,x\n01,a,1\nsub-01,a,2\n3,b,3\n4,b,5\n", "subject 01 occurs twice"),
        ("id,group,x\n1,a,1\n2,a,2\n3,b,3\n", "group 'b' has only one subject"),
        ("id,group,x\n1,a,1\n2,a,2 ml\n3,b,3\n4,b,5\n", "line 3: x '2 ml' is no number"),
    ],
)
def test_faults_in_the_table_are_named(run, text, message):
    with pytest.raises(ictus.InputError, match=message):
        run(text)


def test_text_stays_text(run, tmp_path):
    found = run("id,group,x\n1,<b>$a^$,1\n2,<b>$a^$,2\n3,=b,3\n4,=b,5\n")
    assert found[0]["term"] == "'=b less <b>$a^$"
    assert "<b>" not in (tmp_path / "out/report.html").read_text()


def orders_p(x, y):
    """By SciPy's own listing of every pairing."""
    ranks = stats.rankdata(y) - (len(y) + 1) / 2
    return stats.permutation_test(
        (stats.rankdata(x),), lambda own, axis: np.abs(own @ ranks), permutation_type="pairings",
        n_resamples=np.inf, alternative="greater",
    ).pvalue  # fmt: skip


def test_five_animals_in_order_have_a_chance_of_one_in_sixty(run):
    (found,) = run("id,x,y\n1,1,2\n2,2,3\n3,3,5\n4,4,9\n5,5,20\n", test="spearman", against="x")
    assert (float(found["effect"]), float(found["p"])) == pytest.approx((1, 2 / 120))


def test_noise_in_five_animals_passes_no_false_discovery_rate(run):
    found = run(cohort(200, subjects=5).query("session == 'day1'"), test="spearman", against="m0")
    assert max(abs(float(row["effect"])) for row in found) == 1
    assert min(float(row["p_fdr"]) for row in found) > 0.05


@given(st.integers(0, 10_000))
def test_small_samples_with_ties_get_exact_p_values(seed):
    x, y = np.random.default_rng(seed).integers(5, size=(2, 7)) + 0.0
    assume(np.ptp(x) and np.ptp(y) and (x != y).any())
    assert correlation(x, y, ranks=True)["p"] == pytest.approx(orders_p(x, y))
    assert rank_test(x[:3], x[3:], paired=False)["p"] == pytest.approx(
        orders_p(x, np.arange(7) < 3)
    )
    changes = (y - x)[x != y]
    ranks, signs = stats.rankdata(np.abs(changes)), list(product((-1, 1), repeat=len(changes)))
    expected = np.mean(np.abs(signs @ ranks) >= abs(np.sign(changes) @ ranks))
    assert rank_test(0.1 * x, 0.1 * y, paired=True)["p"] == pytest.approx(expected)


def test_a_measure_that_is_zero_in_nearly_everyone_gets_fishers_p():
    x, y = np.zeros((2, 400))
    x[:8], y[6:14] = 1, 1
    fisher = stats.hypergeom.sf(1, 400, 8, 8)
    assert stats.spearmanr(x, y).pvalue < fisher / 100
    for ranks in (True, False):
        assert correlation(x, y, ranks=ranks)["p"] == pytest.approx(fisher, rel=0.1)


def test_a_small_group_that_agrees_by_chance_is_no_finding():
    few, many = np.zeros(4), np.append(np.zeros(20), np.arange(1.0, 11))
    assert stats.ttest_ind(few, many, equal_var=False).pvalue < 0.01
    assert t_test(few, many)["p"] > stats.hypergeom.pmf(0, 34, 10, 4) - 0.02
    with pytest.raises(ValueError, match="do not vary"):
        t_test(np.zeros(3), np.ones(3))


def test_the_mixed_model_equals_statsmodels_and_without_gaps_the_anova(run):
    table = cohort(effect=1)
    whole, anova = (
        {row["term"]: float(row["p"]) for row in run(table, test=test, between="group")}
        for test in ("mixed", "repeated-anova")
    )
    assert {term: whole[term] for term in anova} == pytest.approx(anova, rel=1e-3)
    table = table.sample(frac=0.8, random_state=0)
    found = {row["term"]: row for row in run(table, test="mixed", between="group")}
    theirs = mixedlm("m0 ~ group * session", table, groups="subject").fit()
    ours, name = found["group treated x session day14"], "group[T.treated]:session[T.day14]"
    assert float(ours["difference"]) == pytest.approx(theirs.params[name], rel=1e-3)
    assert float(ours["statistic"]) == pytest.approx(theirs.tvalues[name], rel=0.01)


def test_groups_are_one_in_any_letter_case_and_visits_follow_their_times():
    frame = pd.DataFrame(
        {"subject": list("abcdef"), "group": ["Control", "control", "CONTROL", *"ttt"]}
    )
    frame["ml"] = [1, 2, 3, 11, 12, 14]
    assert ictus.compute_statistics(frame)["lowest_p"][0]["n"] == 6

    def change(first, second, **columns):
        later = frame.assign(session=second, ml=frame["ml"] + [5, 6, 4, 5, 6, 4])
        both = pd.concat([frame.assign(session=first), later]).assign(**columns)
        return ictus.compute_statistics(both, test="paired")["lowest_p"][0]["difference"]

    assert [change("pre", "post"), change("24h", "7d")] == pytest.approx([5, 5])
    assert change("ward", "clinic", visit_number=[1] * 6 + [2] * 6) == pytest.approx(5)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("routes:corpus callosum:fa", ("Corpus callosum", "FA")),
        ("routes:fimbria:left:md", ("Left fimbria", "MD (µm²/ms)")),
        ("lesion:adc_median_um2_per_ms", ("Lesion", "Median ADC (µm²/ms)")),
        ("manganese:concentration_median_mm", ("Manganese", "Median concentration (mM)")),
    ],
)
def test_a_measure_is_plotted_in_words(name, words):
    assert title_and_axis(name) == words
