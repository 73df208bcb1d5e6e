import numpy as np
import pytest

import lloydsctl
from lloydsctl.families.lloyds.algorithm import choose_initial_centers, execution_tree
from lloydsctl.families.lloyds.solution import as_rows, on_matrix
from lloydsctl.kernels.seeding.rules import SEEDING_RULES
from tests.cases import problem, random_case

POWER = SEEDING_RULES["power"]


@pytest.fixture(autouse=True)
def forget_rules():
    yield
    SEEDING_RULES.pop("mine", None)


def plain_leaves(ours, rule, stop, draws):
    starts, seeds = zip(*execution_tree(on_matrix(ours.space), draws, 0, stop, 1e-9, rule), strict=True)
    return starts, as_rows(seeds, len(draws))


def test_the_worked_example():
    ours, draws = problem([[0], [1], [3]], 2), np.array([[0], [0.8]])
    for starts, seeds in ours.leaves(POWER, 0, 20, draws, 1e-9), plain_leaves(ours, POWER, 20, draws):
        assert seeds.tolist() == [[0, 1], [0, 2]]
        assert starts[1] == pytest.approx(np.log(4) / np.log(3), abs=1e-9)


@pytest.mark.parametrize("kind", ["blobs", "lattice", "duplicates"])
@pytest.mark.parametrize("name", ["mine", "power"])
def test_algorithms_1_and_2_give_what_the_kernels_give(kind, name):
    lloydsctl.register_seeding("mine", lambda d, alpha: d**alpha)
    for seed in range(3):
        points, _, draws = random_case(kind, seed, largest=25)
        ours, rule = problem(points, len(draws)), SEEDING_RULES[name]
        (starts, seeds), compiled = (
            plain_leaves(ours, rule, 20, draws),
            ours.leaves(POWER, 0, 20, draws, 1e-9),
        )
        assert np.array_equal(seeds, compiled.seeds)
        np.testing.assert_allclose(starts, compiled.starts, rtol=0, atol=2e-9)
        chosen = choose_initial_centers(on_matrix(ours.space), draws, 2.5, rule)
        assert np.array_equal(as_rows([chosen], len(draws)), ours.seeds(POWER, [2.5], draws))


def test_a_new_rule_is_tuned_and_its_alpha_gives_the_same_cost_in_grid():
    lloydsctl.register_seeding("mine", lambda d, alpha: 1 + alpha * d**4, alpha_max=10)
    config = {
        "dataset": {"kind": "gaussian_grid", "k": 3, "points_per_cluster": 6},
        "algorithm": {"seeding": "mine"},
    }
    tuned = lloydsctl.tune(config, instances=8)
    best = tuned.summary["best"]
    assert tuned.tables["tune"].alpha.max() == 10
    direct = lloydsctl.grid({**config, "grid": {"alpha": best["alpha"], "centers": "mean"}}, instances=8)
    assert direct.summary["best"] == pytest.approx(best)


def test_editing_a_rule_does_not_reuse_its_checkpoints(tmp_path):
    config = {"dataset": {"kind": "gaussian_grid", "points_per_cluster": 4}, "algorithm": {"seeding": "mine"}}
    for weights in lambda d, alpha: d**alpha, lambda d, alpha: d ** (alpha / 2):
        lloydsctl.register_seeding("mine", weights)
        lloydsctl.tune(config, instances=2, out=tmp_path)
    assert len(list((tmp_path / "checkpoints").iterdir())) == 2


@pytest.mark.parametrize(
    ("name", "weights", "message"),
    [
        ("mine", lambda d, alpha: (2 - d) ** alpha, "not monotone"),
        ("mine", lambda d, alpha: d ** np.sin(alpha), "not monotone"),
        ("mine", lambda d, alpha: d - 2, "one finite weight"),
        ("mine", lambda d, alpha: 1.0, "one finite weight"),
        ("power", lambda d, alpha: d, "built-in"),
    ],
)
def test_a_bad_rule_is_refused(name, weights, message):
    with pytest.raises(ValueError, match=message):
        lloydsctl.register_seeding(name, weights)
    assert "mine" not in SEEDING_RULES


def test_monotonicity_is_checked_again_on_real_distances():
    lloydsctl.register_seeding("mine", lambda d, alpha: d ** (-alpha if len(d) == 9 else alpha))
    with pytest.raises(ValueError, match="not monotone"):
        plain_leaves(problem(np.arange(10.0)[:, None], 2), SEEDING_RULES["mine"], 5, np.full((2, 1), 0.3))
