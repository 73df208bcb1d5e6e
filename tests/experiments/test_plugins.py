"""A user's data set, cost, baseline and family."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lloydsctl
from lloydsctl.execution.pool import WorkerProcess
from lloydsctl.experiments import plugins
from lloydsctl.kernels.agreement import hamming_error
from lloydsctl.system.code_digest import digest_of
from tests.cli.driver import configure, contents, finish, result, sampled, start_python
from tests.experiments.plugin_files import callers, write_plugin

MINE = ("my.yaml", "--plugin", "mine.py", "--jobs", 1)


def plugin(code):
    Path("mine.py").write_text(f"import lloydsctl, numpy as np\n{code}\n")


@pytest.mark.parametrize(
    ("command", "section"),
    [
        (
            "grid",
            {
                "restarts": [1, 2],
                "swaps": [0, 2],
                "scale": ["none", "standard"],
                "covariance": ["none", "own"],
            },
        ),
        ("tune", {"trials": [1, 2], "restarts": [1, 2]}),
        ("tune", {"beta": {"start": 1, "stop": 6}, "restarts": 2}),
    ],
    ids=["grid", "alpha", "beta"],
)
def test_hamming_as_a_plugin_gives_the_built_in_curve(cli, command, section):
    write_plugin()
    configure(algorithm={"baselines": ["ward", "pam"]}, **{command: section})
    cli.ok(command, *MINE, "--keep-instances", "--set", "algorithm.cost=my_hamming", "--out", "mine")
    cli.ok(command, *MINE, "--keep-instances")
    mine, built_in = contents("mine"), contents()
    assert callers()
    for _, summary in (*mine.values(), *built_in.values()):
        summary.pop("generalization_bound", None)
    assert mine == built_in


def test_a_cost_is_called_once_for_each_partition_and_may_be_negative(cli):
    def shifted(labels, target, points):
        seen.append((points.tobytes(), tuple(pd.factorize(labels)[0])))
        return hamming_error(labels, target) - 3

    lloydsctl.register_cost("shifted", shifted)
    configure(algorithm={"baselines": ["ward"]})
    for command in "grid", "tune":
        seen = []
        found = cli.json(command, "my.yaml", "--jobs", 1, "--set", "algorithm.cost=shifted")["best"]
        assert len(seen) == len(set(seen)) > 6
        expected = cli.json(command, "my.yaml")["best"]
        assert found == pytest.approx(
            expected | {key: expected[key] - 3 for key in ("train_cost", "test_cost")}
        )


def test_everything_works_in_a_worker_process_that_lacks_the_files(cli, monkeypatch):
    def start_without_the_files(process, pickled):
        for name in "mine.py", "mine_helper.py":
            Path(name).unlink(missing_ok=True)
        start(process, pickled)
        process.wait_for_start()

    start = WorkerProcess.__init__
    monkeypatch.setattr(WorkerProcess, "__init__", start_without_the_files)
    for command in "grid", "tune":
        write_plugin()
        cli.ok(command, *MINE, "--instances", 30, "--out", "alone")
        before = callers()
        assert not cli.ok(command, *MINE, "--instances", 30, "--jobs", 2).warnings
        assert callers() - before
        assert contents() == contents("alone")


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("mine.py", "import lloydsctl,", "# A remark.\nimport lloydsctl,"),
        ("mine.py", "scale: float = 1.0", "scale: float = 1.5"),
        ("mine_helper.py", "return 4", "return 40"),
    ],
)
def test_an_edit_recomputes_and_a_second_run_does_not(cli, measured, file, old, new):
    write_plugin()
    for _ in range(2):
        cli.ok("grid", *MINE)
    assert len(measured) == 6
    Path(file).write_text(Path(file).read_text().replace(old, new))
    sys.modules.pop("mine_helper")
    cli.ok("grid", *MINE)
    assert len(measured) == 12


def test_a_value_that_matters_only_in_large_instances_recomputes(tmp_path, cli):
    config = {"dataset": {"kind": "gaussian_grid", "k": 2}, "algorithm": {"seeding": "mine"}}
    found = []
    for factor in 1.0, 0.1:
        lloydsctl.register_seeding(
            "mine", lambda d, alpha, f=factor: d ** (alpha * (f if len(d) > 200 else 1))
        )
        found.append(lloydsctl.tune(config, instances=2, out=tmp_path, jobs=1).summary["mean_intervals"])
    assert found[0] != found[1]


def closing_over(value):
    return lambda: value


class Holder:
    def __init__(self, value):
        self.value = value


@pytest.mark.parametrize(
    "wrap",
    [
        lambda x: x,
        lambda x: {"a": [x, {x, "b"}]},
        lambda x: np.append(np.zeros(5000), x),
        lambda x: pd.DataFrame({"a": [x], "b": ["text"]}),
        lambda x: np.vectorize(closing_over(x)),
        lambda x: type("Made", (), {"size": property(closing_over(x))})(),
        lambda x: Holder(x).__init__,
        np.random.default_rng,
    ],
)
def test_the_digest_follows_the_values_that_a_function_closes_over(wrap):
    first, again, other = (digest_of(closing_over(wrap(x))).text for x in (1, 1, 2))
    assert first == again != other


def test_the_digest_is_the_same_in_every_process():
    code = """
import threading
from scipy import stats
from lloydsctl.system.code_digest import digest_of
class Shape:
    names, lock = {"a", "b", "c", "d"}, threading.Lock()
    def again(self): return cost
tails = stats.t(3)
def cost(x): return x in {"p", "q", "r"}, Shape(), tails, cost
print(digest_of(cost).text)
"""
    processes = [start_python("-c", code, env={"PYTHONHASHSEED": seed}) for seed in "12"]
    first, second = map(finish, processes)
    assert first == second
    assert first.status == 0


@pytest.mark.parametrize(
    ("code", "setting", "expected"),
    [
        (
            "register_cost('x', lambda l, t, p: 1 / 0)",
            "algorithm.cost=x",
            ["on instance 0,", "line 2", "1 / 0"],
        ),
        ("register_cost('x', lambda l, t, p: np.nan)", "algorithm.cost=x", ["returned nan", "line 2"]),
        ("register_cost('x', lambda l, t, p: l)", "algorithm.cost=x", ["Return one number"]),
        ("register_cost('x', lambda l, t, p: p.sort())", "algorithm.cost=x", ["read-only"]),
        (
            "register_baseline('x', lambda p, k, s: exit(3))",
            "algorithm.baselines=x",
            ["on instance 1,", "SystemExit"],
        ),
        ("register_baseline('x', lambda p, k, s: [0])", "algorithm.baselines=x", ["expected 15 labels"]),
        (
            "register_dataset('x', lambda r, k, n: {}[k])",
            "dataset={kind: x}",
            ["on instance 0,", "KeyError: 4"],
        ),
        (
            "register_dataset('x', lambda r, k, n: np.eye(9))",
            "dataset={kind: x}",
            ["Return `points, labels`"],
        ),
        ("register_dataset('x', lambda r, k, n: (np.eye(2), [0, 1]))", "dataset={kind: x}", ["shape (2, 2)"]),
        (
            "register_dataset('x', lambda r, k, n: (np.random.rand(4, 1), range(4)))",
            "dataset={kind: x}",
            ["from `rng`"],
        ),
        (
            "register_dataset('x', lambda r, k, n: (np.eye(4, r.integers(1, 99)), range(4)))",
            "dataset={kind: x}",
            ["features"],
        ),
        (
            "register_seeding('x', lambda d, a: d - (len(d) == 14))",
            "algorithm.seeding=x",
            ["on instance 0,", "one finite weight"],
        ),
    ],
)
def test_a_failure_names_the_users_code_and_none_of_ours(cli, code, setting, expected):
    plugin(f"lloydsctl.{code}")
    message = cli.refused("tune", *MINE, "--set", setting, "--set", "grid.alpha=2", status=1)
    assert [part for part in [*expected, "mine.py"] if part not in message] == []
    assert str(Path(lloydsctl.__file__).parent) not in message


@pytest.mark.parametrize(
    ("code", "setting", "expected"),
    [
        ("def (", "seed=1", "SyntaxError"),
        ("import absent_module", "seed=1", 'mine.py", line 2'),
        ("lloydsctl.register_cost('ari', min)", "seed=1", "built-in cost"),
        ("lloydsctl.register_baseline('best', min)", "seed=1", "built-in baseline"),
        ("lloydsctl.register_dataset('a/b', min)", "seed=1", "cannot name a data set"),
        ("lloydsctl.register_cost('x', lambda a, b: 0)", "seed=1", "takes (labels, target, points)"),
        ("lloydsctl.register_cost('x', 5)", "seed=1", "must be a function"),
        ("", "algorithm.cost=x", "add --plugin"),
        (
            "lloydsctl.register_dataset('x', lambda r, k, n, gap: 0)",
            "dataset={kind: x}",
            "needs the option gap",
        ),
        (
            "lloydsctl.register_dataset('x', lambda r, k, n, gap: 0)",
            "dataset={kind: x, options: {gep: 1}}",
            "Did you mean 'gap'",
        ),
        (
            "lloydsctl.register_dataset('x', lambda r, k, n, gap: 0)",
            "dataset={kind: x, gap: 1}",
            "under dataset.options",
        ),
    ],
)
def test_a_bad_plugin_is_refused_before_any_work(cli, code, setting, expected):
    plugin(code)
    assert expected in cli.refused("tune", *MINE, "--set", setting)
    assert not Path("results").exists()


def test_a_missing_plugin(cli):
    assert "--plugin mine.py: No such file" in cli.refused("grid", *MINE)


def test_a_family_that_is_not_monotone_serves_all_but_the_exact_search(cli):
    plugin("lloydsctl.register_seeding('wave', lambda d, alpha: d ** np.sin(alpha), monotone=False)")
    configure(algorithm={"seeding": "wave"}, grid={"alpha": [0, 2]})
    cli.ok("grid", *MINE)
    cli.ok("tune", *MINE, "--set", "tune.beta={start: 1, stop: 3}")
    cli.ok("show", *MINE[:3])
    for command in "tune", "intervals":
        assert "needs a monotone family" in cli.refused(command, *MINE)


def test_options_arrive_typed_and_labels_may_be_words_or_absent(cli):
    def make(rng, k, points_per_cluster, **options):
        given.append(options)
        n = k * points_per_cluster
        return rng.normal(size=(n, 2)), None if options.get("bare") else (["b", "a", "c"] * n)[:n]

    given = []
    lloydsctl.register_dataset("made", make)
    options = "{n: 010, x: 1e-3, far: inf, on: true, word: no, code: '7', many: [1, {a: 2.5}]}"
    settings = ["--set", f"dataset={{kind: made, k: 3, points_per_cluster: 2, options: {options}}}"]
    cli.ok("sample", "my.yaml", *settings, "--instances", 2)
    expected = {
        "n": 10,
        "x": 0.001,
        "far": np.inf,
        "on": True,
        "word": "no",
        "code": "7",
        "many": [1, {"a": 2.5}],
    }
    assert repr(given[0]) == repr(expected)
    assert list(result("sample")["label"][:3]) == ["b", "a", "c"]
    assert not np.array_equal(sampled()[0][0], sampled()[1][0])
    assert [row["points"] for row in cli.json("intervals", "my.yaml", *settings, "--jobs", 1)["sizes"]] == [
        6,
        15,
    ]
    bare = ("grid", "my.yaml", *settings, "--set", "dataset.options.bare=true", "--jobs", 1)
    assert "the data has none" in cli.refused(*bare)
    cli.ok(*bare, "--set", "algorithm.cost=objective")


def test_an_installed_package_registers_and_a_broken_one_stops_nothing(cli, monkeypatch, request, caplog):
    Path("site/kit-1.0.dist-info").mkdir(parents=True)
    Path("site/kit-1.0.dist-info/METADATA").write_text("Name: kit\nVersion: 1.0\n")
    Path("site/kit-1.0.dist-info/entry_points.txt").write_text(
        "[lloydsctl.plugins]\nbroken = kit_absent\ncosts = kit_costs:register\n"
        "a = sys:exit\nb = no such thing!\n"
    )
    for name, group in ("garbled", "lloydsctl.plugins"), ("unrelated", "console_scripts"):
        Path(f"site/{name}-1.0.dist-info").mkdir()
        Path(f"site/{name}-1.0.dist-info/METADATA").write_text(f"Name: {name}\nVersion: 1.0\n")
        Path(f"site/{name}-1.0.dist-info/entry_points.txt").write_text(f"[{group}]\nno sign of equality\n")
    Path("site/kit_costs.py").write_text(
        "import lloydsctl\ndef register():\n    lloydsctl.register_cost('seven', lambda *given: 7)"
    )
    monkeypatch.syspath_prepend(os.path.abspath("site"))
    plugins.load_installed_plugins.cache_clear()
    request.addfinalizer(plugins.load_installed_plugins.cache_clear)
    cli.ok("grid", "my.yaml", "--set", "algorithm.cost=seven", "--jobs", 1)
    assert set(result("grid")["cost"]) == {7}
    for broken in "plugin kit_absent", "plugin sys:exit", "plugin no such thing!", "package garbled":
        assert f"{broken} is left out" in caplog.text
    assert "unrelated" not in caplog.text
