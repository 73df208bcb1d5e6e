import numpy as np
import pytest
from scipy import stats

from tests.cli.driver import configure, configure_instances, points_frame, result


@pytest.mark.parametrize("seeding", ["power", "softmax", "mixture"])
def test_counts_are_those_of_the_leaves_that_tune_finds(cli, seeding):
    configure(algorithm={"seeding": seeding}, grid={"alpha": 0}, intervals={"sizes": [8, 15]})
    summary = cli.json("intervals", "my.yaml")
    table = result("intervals")
    assert table.to_dict("records") == summary["sizes"]
    assert table[["n", "points"]].to_numpy().tolist() == [[8, 6], [15, 15]]
    for row in table.itertuples():
        size = f"--set=dataset.points_per_cluster={row.n // 3}"
        tuned = cli.json("tune", "my.yaml", "--keep-instances", size)
        assert tuned["stderr"]["mean_intervals"] == pytest.approx(row.stderr)
        leaves = result("tune-instances").groupby("instance").size()
        assert (row.mean_intervals, row.stderr) == pytest.approx((leaves.mean(), stats.sem(leaves)))


def test_says_when_it_samples_with_replacement(cli):
    points_frame(np.random.default_rng(0).normal(size=12)).assign(label=list("abc") * 4).to_parquet(
        "a.parquet"
    )
    configure(dataset={"kind": "table", "path": "a.parquet"}, intervals={"sizes": [12, 14]})
    assert not cli.ok("intervals", "my.yaml").warnings
    larger = ("intervals", "my.yaml", "--set=intervals.sizes=[14, 30, 15]", "--out=larger")
    [warning] = cli.ok(*larger).warnings
    assert "from n = 15" in warning
    assert "with replacement" in warning
    assert cli.json(*larger)["with_replacement"] == [30, 15]


def test_given_instances_have_no_other_sizes(cli):
    configure_instances([([0, 1, 5], list("aab"))] * 2)
    assert "kind: table" in cli.refused("intervals", "my.yaml")


def test_warns_of_too_few_distinct_points(cli):
    points_frame(np.zeros(12)).assign(label=list("abc") * 4).to_parquet("a.parquet")
    configure(dataset={"kind": "table", "path": "a.parquet"}, intervals={"sizes": [6, 12]})
    [warning] = cli.ok("intervals", "my.yaml").warnings
    assert "fewer than k distinct points" in warning
    assert list(result("intervals")["mean_intervals"]) == [1, 1]
