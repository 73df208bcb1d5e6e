import re
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score

from lloydsctl.clustering.report import page, profiles
from lloydsctl.features import with_prefix
from lloydsctl.pipeline.stages.maps import MAPS, Examples
from lloydsctl.results.recipe_file import recipe_bytes
from lloydsctl.results.saved import SavedRecipe
from tests.cli.driver import finish
from tests.report.pages import card, clusters, report, shop, source

GROUPS = np.repeat([0, 1, 2], 20)
BLOBS = np.random.default_rng(0).normal(20 * np.eye(3)[GROUPS])


def test_a_mixed_table_is_told_in_its_own_columns_and_units(cli):
    rows = shop()
    text = report(cli, rows, "-k", 3)
    assert "3 of 3 stable" in text
    assert f"{adjusted_rand_score(rows['label'], clusters()):.2f} agreement with label" in text
    assert "Unrelated to the other columns, so not used: 'side'" in text
    young, spend = card(text, 0), rows["spend"].str[1:].astype(int)
    here, elsewhere = (part.quantile(0.5, "lower") for part in (spend[:30], spend[30:]))
    assert re.search(
        rf"spend is high mostly \$9\d\d to \$9\d\d here \${here} elsewhere \${elsewhere} ", young
    )
    assert "30 rows · 33%" in young
    assert "plan is gold here 100% elsewhere 0%" in young
    assert "By label young 100%" in young
    assert "age is mid-range" in card(text, 30)
    assert "side is" not in text
    typical = [int(number) - 2 for number in re.findall(r"row (\d+)", young)]
    assert len(set(typical)) == 3
    assert f"spend {' '.join(rows['spend'][typical])}" in young
    first = source()
    report(cli, rows, "-k", 3, "--jobs", 1)
    assert source() == first


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ((), "Of the numbers from 2 to 5, 3 scored best"),
        (("-k", 3), "also scores best"),
        (("-k", 2), ", and 3 scores best"),
        (("-k", 1), "There are no other rows to compare it with"),
        (("-k", 3, "--centers", "medoid", "--metric", "manhattan"), "3 of 3 stable"),
        (("-k", 3, "--metric", "cosine"), "3 of 3 stable"),
    ],
)
def test_the_page_says_where_k_stands(cli, flags, said):
    assert said in report(cli, BLOBS, *flags)


def test_evenly_spread_rows_are_not_passed_off_as_clusters(cli):
    text = report(cli, np.random.default_rng(0).uniform(size=(200, 6)), "-k", 5)
    assert "Take care: the data show no clear clusters" in text
    assert "0 of 5 stable" in text


@pytest.mark.parametrize("width", [1, 2])
def test_one_or_two_columns_are_the_map(cli, width):
    values = np.random.default_rng(0).normal(100 * GROUPS[:, None], size=(60, width))
    text = report(cli, pd.DataFrame(values, columns=["east", "north"][:width]), "-k", 3)
    assert "east →" in text
    assert ("↑ north" in text) == (width == 2)
    across = np.sort(np.array(re.findall(r'<use href="#s\d+" x="([\d.]+)%', source()), float))
    assert across == pytest.approx(
        5 + 90 * (np.sort(values[:, 0]) - values[:, 0].min()) / np.ptp(values[:, 0]), abs=0.06
    )


def test_precomputed_distances(cli):
    text = report(cli, cdist(BLOBS, BLOBS), "-k", 3, "--metric", "precomputed")
    assert "3 of 3 stable" in text
    assert "no columns to describe it by" in card(text, 0)


def test_a_learned_map(cli):
    pd.DataFrame(BLOBS, columns=list("abc")).assign(label=GROUPS).to_csv("data.csv", index=False)
    arrays = MAPS["discriminant"].fit(Examples(BLOBS, GROUPS, np.ones(60)), 0.5)
    Path("recipe.npz").write_bytes(
        recipe_bytes(SavedRecipe({"map": "discriminant"}, with_prefix("map", arrays), features=3))
    )
    text = report(cli, "data.csv", "-k", 3, "--params", "recipe.npz")
    assert "3 of 3 stable" in text
    assert "a is high" in card(text, 0)


def test_weights_count_and_dropped_rows_keep_their_numbers(cli):
    rows = shop().assign(copies=np.repeat([8, 1, 1], 30), age=lambda rows: rows["age"].mask(rows.index < 10))
    rows.loc[10:19, "copies"] = 0
    text = report(cli, rows, "-k", 3, "--weight", "copies", "--missing", "drop")
    assert "80 rows, and 10 left out" in text
    assert "20 rows · 57% of the weight" in card(text, 20)
    assert {int(number) for number in re.findall(r"row (\d+)", card(text, 20))} <= set(range(21, 31))


def test_a_row_with_a_gap_is_not_typical(cli):
    rows = shop().assign(side=lambda rows: rows["side"].mask(rows.index % 5 == 0))
    typical = re.findall(r"row (\d+)", card(report(cli, rows, "-k", 3), 0))
    assert rows["side"][[int(number) - 1 for number in typical]].notna().tolist() == [True] * 3


def test_text_is_told_by_whole_words(cli):
    topics = ["refunding the damaged parcel", "changing the forgotten password", "请问如何修改密码"]
    texts = [f"please help with {topics[group]} number {row} today" for row, group in enumerate(GROUPS)]
    text = report(cli, pd.DataFrame({"message": texts}), "-k", 3, "--text", "message")
    words = card(text, 0).split("Typical rows")[0]
    assert set(re.findall(r"(\w+) 100% / 0%", words)) == {"refunding", "damaged", "parcel"}
    assert "please" not in words
    assert "修改 100%" in card(text, 40)


def test_pixels_are_pictures_and_other_wide_numbers_a_strip(cli):
    pixels = load_digits().data[:200]
    assert "Its average" in report(cli, pixels, "-k", 3)
    assert "Its average" not in report(cli, np.random.default_rng(0).permutation(pixels, axis=1), "-k", 3)
    assert source().count('class="strip"') == 3


def test_wide_sparse_rows_make_a_small_page(cli):
    columns = np.column_stack([70_000 + GROUPS, np.random.default_rng(0).integers(100_000, size=60)])
    values = np.tile([5.0, 1.0], 60), (np.repeat(np.arange(60), 2), columns.ravel())
    sparse.save_npz("data.npz", sparse.csr_array(values, shape=(60, 100_000)))
    told = card(report(cli, "data.npz", "-k", 3), 20)
    assert "x70001 is 5 here 100% elsewhere 0%" in told
    assert "x70001 5 5 5" in told
    assert len(source()) < 40_000


@pytest.mark.parametrize(
    ("values", "k"),
    [
        (np.ones((1, 3)), 1),
        (np.ones((9, 3)), 2),
        (np.ones((9, 2)), "auto"),
        (BLOBS[::20], 3),
        (BLOBS[::2] * 1e300, 3),
        (BLOBS[::2, :2] * 1e-300, 3),
        (np.vstack([BLOBS, [1e200, 0, 0]]), 2),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_few_rows_and_extreme_numbers(cli, values, k):
    text = report(cli, values, "-k", k)
    assert len(re.findall(r"Cluster \d", text)) == clusters().nunique()


def test_only_the_largest_of_very_many_clusters_are_described(cli, monkeypatch):
    monkeypatch.setattr(profiles, "MOST_CLUSTERS", 2)
    text = report(cli, BLOBS[:50], "-k", 3)
    assert sorted(map(int, re.findall(r"Cluster (\d)", text))) == sorted(clusters()[[0, 20]])
    assert "the other 1 in grey" in text


def test_the_output_may_replace_the_input(cli):
    shop().to_csv("out.csv", index=False)
    assert "plan gold gold gold" in card(report(cli, "out.csv", "-k", 3), 0)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (("--report", "page.pdf"), "End its name in .html"),
        (("--report", "my.yaml/page.html"), "cannot write"),
        (("--report", "page.html", "--save", "page.html"), "would overwrite --save"),
    ],
)
def test_a_bad_path_is_refused_before_the_data_are_read(cli, flags, said):
    assert said in cli.refused("cluster", "absent.csv", *flags)


@pytest.mark.parametrize(("module", "name"), [(profiles, "profile_clusters"), (page, "point_map")])
def test_a_failing_report_loses_nothing(cli, monkeypatch, module, name):
    def fail(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr(module, name, fail)
    np.save("data.npy", BLOBS)
    flags = "-k", 3, "--trials", 8, "--out", "out.csv", "--report", "page.html", "--save", "model"
    assert "the clustered rows were written" in cli.refused("cluster", "data.npy", *flags, status=1)
    assert clusters().value_counts().tolist() == [20, 20, 20]
    assert Path("model").exists()
    assert not Path("page.html").exists()


def test_the_lines_and_the_report_share_one_profile(cli, monkeypatch):
    monkeypatch.setattr(profiles, "_clearest", spy := Mock(wraps=profiles._clearest))
    report(cli, BLOBS, "-k", 3, "--alpha", 2)
    assert spy.call_count == 1


def test_without_a_report_each_cluster_gets_a_line(cli):
    shop().drop(columns="label").rename(columns={"plan": "\x1b[2Jplan"}).to_csv("data.csv", index=False)
    command = "cluster", "data.csv", "-k", 3, "--out", "out.csv"
    blocked = "import sys; sys.modules.update(jinja2=None, matplotlib=None, sklearn=None)"
    outcome = finish(cli.start(*command, before=blocked))
    line = re.search(rf"cluster {clusters()[0]}: 30 rows \(33%\); (.*)", outcome.err)[1]
    assert re.fullmatch(r"\\x1b\[2Jplan is gold \(100%\), low age \(20\), high spend \(\$9\d\d\)", line)
    assert cli.ok(*command, "--quiet").err == ""
