"""Each key of `kind: mixture` does what it says, measured on large instances."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

from lloydsctl.config.loading import load_config
from lloydsctl.datasets import load_dataset
from tests.cli.driver import configure


def instance(index=0, **keys):
    config = load_config({"dataset": {"kind": "mixture", "points_per_cluster": 2000, **keys}})
    return load_dataset(config, Path()).instance(0, index)


def groups(made):
    return [made.points[made.target == label] for label in range(made.k)]


def offsets(made):
    return np.concatenate([group - np.median(group, axis=0) for group in groups(made)])


@pytest.mark.parametrize("keys", [{}, {"k": 7, "features": 2, "separation": 20}], ids=str)
def test_groups_are_unit_gaussians_whose_centers_lie_separation_apart(keys):
    made = instance(**keys)
    assert made.points.shape == (2000 * keys.get("k", 4), keys.get("features", 10))
    distances = pdist([group.mean(axis=0) for group in groups(made)])
    assert np.sqrt((distances**2).mean()) == pytest.approx(keys.get("separation", 6), rel=0.02)
    assert stats.kstest(offsets(made)[:, 0], "norm").statistic < 0.02
    assert not np.allclose(made.points, instance(1, **keys).points)


@pytest.mark.parametrize("tails", [1, 3])
def test_tails_are_students(tails):
    values = offsets(instance(tails=tails))[:, 0]
    assert stats.kstest(values, stats.t(tails).cdf).statistic < 0.02 < stats.kstest(values, "norm").statistic


def test_the_ratios_are_the_largest_groups_to_the_smallests():
    made = instance(spread_ratio=5, size_ratio=3)
    spreads, sizes = [group.std(axis=0).mean() for group in groups(made)], np.bincount(made.target)
    assert (max(spreads) / min(spreads), sizes.max() / sizes.min()) == pytest.approx((5, 3), rel=0.03)
    assert sizes.sum() == 8000
    assert np.bincount(instance(size_ratio=1e9, points_per_cluster=2).target).tolist() == [1, 1, 1, 5]


def test_outliers_are_moved_far_and_keep_their_labels():
    clean, dirty = instance(), instance(outliers=0.05)
    moved = np.linalg.norm(dirty.points - clean.points, axis=1)
    assert np.count_nonzero(moved) == 400
    assert moved[moved > 0].min() > 4 * np.linalg.norm(clean.points, axis=1).max()
    assert np.array_equal(dirty.target, clean.target)


def test_sample_and_intervals_take_it(cli):
    configure(dataset={"kind": "mixture", "k": 3, "points_per_cluster": 4, "size_ratio": 2, "tails": 0.01})
    assert cli.json("sample", "my.yaml") == {"instances": 10, "points": 12, "features": 10}
    assert [row["points"] for row in cli.json("intervals", "my.yaml")["sizes"]] == [6, 15]


@pytest.mark.parametrize(
    "setting", ["tails=0", "outliers=1.5", "size_ratio=0.5", "separation=inf", "features=0"]
)
def test_a_bad_value_is_refused(cli, setting):
    configure(dataset={"kind": "mixture"})
    assert f"dataset.{setting.partition('=')[0]}: " in cli.refused(
        "grid", "my.yaml", "--set", f"dataset.{setting}"
    )
