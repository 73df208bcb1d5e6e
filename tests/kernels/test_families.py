import numpy as np
import pytest

import lloydsctl
from lloydsctl.kernels.seeding.rules import SEEDING_RULES
from tests.cases import problem, random_case


@pytest.fixture(autouse=True)
def forget_families():
    yield
    SEEDING_RULES.pop("mine", None)


def test_the_worked_example():
    leaves = problem([[0], [1], [3]], 2).leaves(SEEDING_RULES["power"], 0, 20, np.array([[0], [0.8]]), 1e-9)
    assert leaves.seeds.tolist() == [[0, 1], [0, 2]]
    assert leaves.starts[1] == pytest.approx(np.log(4) / np.log(3), abs=1e-9)


@pytest.mark.parametrize("kind", ["blobs", "lattice", "duplicates"])
def test_a_python_copy_of_the_power_family_has_the_same_leaves(kind):
    lloydsctl.register_seeding("mine", lambda d, alpha: d**alpha)
    for seed in range(4):
        points, _, draws = random_case(kind, seed, largest=25)
        ours = problem(points, len(draws))
        mine, built_in = (ours.leaves(SEEDING_RULES[name], 0, 20, draws, 1e-9) for name in ("mine", "power"))
        assert np.array_equal(mine.seeds, built_in.seeds)
        np.testing.assert_allclose(mine.starts, built_in.starts, rtol=0, atol=2e-9)


def test_a_new_family_is_tuned_and_its_alpha_gives_the_same_cost_in_grid():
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


def test_editing_a_family_does_not_reuse_its_checkpoints(tmp_path):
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
def test_a_bad_family_is_refused(name, weights, message):
    with pytest.raises(ValueError, match=message):
        lloydsctl.register_seeding(name, weights)
    assert "mine" not in SEEDING_RULES


def test_monotonicity_is_checked_again_on_real_distances():
    lloydsctl.register_seeding("mine", lambda d, alpha: d ** (-alpha if len(d) == 9 else alpha))
    with pytest.raises(ValueError, match="not monotone"):
        problem(np.arange(10.0)[:, None], 2).leaves(SEEDING_RULES["mine"], 0, 5, np.full((2, 1), 0.3), 1e-9)
