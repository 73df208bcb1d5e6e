import io

import numpy as np
import pandas as pd
import pytest

from lloydsctl import LloydsPP
from lloydsctl.families.draws import draws
from tests import reference
from tests.cli.driver import configure, points_frame, result, sampled

RULES = pytest.mark.parametrize(("centers", "betas"), [("mean", [2]), ("medoid", [1, np.inf])])


def restarts(count, index, k, trials=1):
    return [draws(0, index, k, trials, (turn,) if turn else ()) for turn in range(count)]


def expected_cost(instances, row, alpha, centers):
    points, target, _ = instances[row.instance]
    z = restarts(row.restarts, row.instance, 3, row.trials)
    return reference.cost("hamming", *reference.lloyds(points, z, alpha, row.beta, centers), target)


@RULES
def test_grid_keeps_the_restart_with_the_least_objective(cli, centers, betas):
    configure(grid={"restarts": [1, 4], "trials": [1, 2], "centers": centers, "beta": betas})
    cli.ok("sample", "my.yaml")
    assert "restarts" in cli.ok("grid", "my.yaml", "--keep-instances").out
    rows, instances = result("grid-instances"), sampled()
    expected = [expected_cost(instances, row, row.alpha, centers) for row in rows.itertuples()]
    assert rows["cost"].tolist() == expected
    assert rows.query("restarts == 1")["cost"].tolist() != rows.query("restarts == 4")["cost"].tolist()


@RULES
def test_tune_stays_exact(cli, centers, betas):
    configure(tune={"restarts": 3, "centers": centers, "beta": betas, "instances": 2})
    cli.ok("sample", "my.yaml")
    assert cli.json("tune", "my.yaml", "--keep-instances")["best"]["restarts"] == 3
    rows, instances = result("tune-instances"), sampled()
    middles = (rows["alpha_lo"] + rows["alpha_hi"]) / 2
    expected = [expected_cost(instances, row, middles[row.Index], centers) for row in rows.itertuples()]
    assert rows["cost"].tolist() == expected
    distances = reference.distance_matrix(instances[0][0])
    edges = {leaf[0] for z in restarts(3, 0, 3) for leaf in reference.leaves(distances, 0, 20, z)}
    found = rows[(rows["instance"] == 0) & (rows["beta"] == betas[0])]
    np.testing.assert_allclose(found["alpha_lo"], sorted(edges), atol=1e-7)
    assert cli.ok("plot", "results/my", "--only", "alpha-curves").warnings == []


@RULES
def test_cluster_and_the_estimator(cli, centers, betas):
    points, beta = np.random.default_rng(3).integers(0, 1000, (60, 2)), betas[0]
    expected, _ = reference.lloyds(points, restarts(6, 0, 7), 2, beta, centers, 100)
    model = LloydsPP(7, beta=beta, restarts=6, random_state=0)
    assert np.array_equal(model.fit_predict(points), expected)
    assert not np.array_equal(model.set_params(restarts=1).fit_predict(points), expected)
    points_frame(points).to_csv("new.csv", index=False)
    printed = cli.ok("cluster", "new.csv", "-k", 7, "--restarts", 6, "--beta", beta).out
    assert np.array_equal(pd.read_csv(io.StringIO(printed))["cluster"], expected)
