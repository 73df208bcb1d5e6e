"""Each refusal names the file, line and key, and then the value and the cure."""

import pytest

DIGITS = "dataset: {kind: digits}\n"


@pytest.mark.parametrize(
    ("text", "start", "words"),
    [
        ("seed: 1\nseed: 2", "3: seed", "first given on line 2"),
        ("grid:\n  trials: 1\n  trials: 2", "4: grid.trials", "repeated key"),
        ("grid:\n  alhpa: 2", "3: grid.alhpa", "Did you mean 'alpha'?"),
        ("gird:", "2: gird", "Did you mean 'grid'?"),
        ("max_iter: 5", "2: max_iter", "belongs under algorithm"),
        ("grid: 5", "2: grid", "expected a mapping"),
        ("grid: {trials:5}", "2: grid.trials:5", "a colon and a space"),
        ("seed: abc", "2: seed", "expected a number, not 'abc'"),
        ("seed: true", "2: seed", "expected a number"),
        ("seed: 0x10", "2: seed", "expected a number"),
        ("seed: [1]", "2: seed", "not a list"),
        ("seed: 1.5", "2: seed", "whole number, not 1.5"),
        ("seed: -1", "2: seed", "-1 is too small: use 0 or more"),
        ("grid:\n  instances: 50,000", "3: grid.instances", "50_000"),
        ("grid:\n  instances: 1", "3: grid.instances", "use 2 or more"),
        ("grid:\n  alpha: 0:20:0.5", "3: grid.alpha", "{start: 0, stop: 20, num: 41}"),
        ("grid:\n  alpha: {step: 0.5}", "3: grid.alpha.step", "takes `num`"),
        ("grid:\n  alpha:\n  - 1\n  - -2", "5: grid.alpha", "-2 is too small"),
        ("grid:\n  alpha: .nan", "3: grid.alpha", "expected a number"),
        ("grid:\n  alpha: 1e999", "3: grid.alpha", "write inf"),
        ("grid:\n  alpha: []", "3: grid.alpha", "empty"),
        ("grid:\n  alpha: [2, 2.0]", "3: grid.alpha", "2 is repeated"),
        ("grid:\n  alpha: {start: 2, stop: 2}", "3: grid.alpha", "would repeat"),
        ("grid:\n  alpha: {stop: inf}", "3: grid.alpha.stop", "finite"),
        ("grid:\n  beta: 0.5", "3: grid.beta", "0.5 is too small: use 1 or more"),
        ("grid:\n  beta: {start: 0}", "3: grid.beta.start", "use 1 or more"),
        ("grid:\n  centers: means", "3: grid.centers", "Did you mean 'mean'?"),
        ("grid:\n  centers: mean\n  beta: [2, 3]", "4: grid.beta", "needs beta 2, not 3"),
        ("grid:\n  alpha: {num: 1e12}", "3: grid.alpha.num", "100,000 or less"),
        ("grid:\n  alpha: {num: 5000}", "3: grid.alpha", "125,000 combinations"),
        ("grid:\n  trials: 1e6", "3: grid.trials", "1,000 or less"),
        ("tune:\n  alpha: [0, 20]", "3: tune.alpha", "{start: 0, stop: 20}"),
        ("tune:\n  alpha: {num: 5}", "3: tune.alpha.num", "no steps"),
        ("tune:\n  alpha: {start: 5, stop: 5}", "3: tune.alpha", "start below stop"),
        ("tune:\n  beta: {stop: 5}\n  alpha: {stop: 5}", "3: tune.beta", "`alpha: [0, 2]`"),
        ("tune:\n  beta: {stop: 5}\n  centers: mean", "4: tune.centers", "centers: medoid"),
        ("tune:\n  beta: {stop: 5, num: 9}", "3: tune.beta.num", "no steps"),
        ("tune:\n  beta: {start: 12}", "3: tune.beta", "start below stop"),
        ("algorithm: {seeding: mixture}\ntune: {beta: {}, alpha: 2}", "3: tune.alpha", "Use 1 or less"),
        ("tune:\n  tolerance: 0", "3: tune.tolerance", "above 0"),
        (f"tune:\n  beta: {[*range(1, 502)]}\n  trials: [1, 2]", "3: tune.beta", "limit is 1,000"),
        ("intervals:\n  sizes: [4, 50]", "3: intervals.sizes", "sizes of 5 or more"),
        ("algorithm: {max_iter: 1e9}", "2: algorithm.max_iter", "above the limit"),
        ("algorithm: {seeding: mixture}\ngrid: {alpha: 2}", "3: grid.alpha", "Use 1 or less"),
        ("algorithm: {seeding: mixture}\ntune: {alpha: {stop: 2}}", "3: tune.alpha.stop", "Use 1 or less"),
        ("algorithm: {cost: objective}\ntune: {scale: [none, unit]}", "3: tune.scale", "keep one"),
        ("grid:\n\ttrials: 1", "3: not valid YAML", "spaces, not tabs"),
        ('title: "C:\\data"', "2: not valid YAML", "single quotes"),
        ("---\nseed: 1", "3: a second YAML document starts here", "one config"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_settings(refusal, text, start, words):
    message = refusal(DIGITS + text)
    assert message.startswith(f"my.yaml, line {start}:")
    assert words in message


@pytest.mark.parametrize(
    ("dataset", "key", "words"),
    [
        ("mnist", "dataset", "`dataset: {kind: mnist}`"),
        ("{k: 3}", "dataset.kind", "required"),
        ("{knid: mnist}", "dataset.knid", "Did you mean 'kind'?"),
        ("{kind: MNIST}", "dataset.kind", "Did you mean 'mnist'?"),
        ("{kind: arrays}", "dataset.kind", "passed from Python"),
        ("{kind: digits, side: 3}", "dataset.side", "with kind gaussian_grid"),
        ("{kind: digits, replace: maybe}", "dataset.replace", "true or false"),
        ("{kind: digits, metric: precomputed}", "dataset.metric", "needs kind: instances"),
        ("{kind: digits, k: 3, test_labels: [1, 2]}", "dataset.test_labels", "only 2"),
        ("{kind: digits, k: 2, test_labels: [1, 1]}", "dataset.test_labels", "repeated"),
        ("{kind: gaussian_grid, k: 10}", "dataset.k", "only 9"),
        ("{kind: gaussian_grid, train_labels: [0, 9]}", "dataset.train_labels", "0 to 8"),
        ("{kind: table}", "dataset.path", "required"),
        ("{kind: table, path: t, label: y, labels: y.txt}", "dataset.labels", "keep one"),
        ("{kind: table, path: t, delimiter: ab}", "dataset.delimiter", "one character"),
        ("{kind: table, path: t, decimal: ';'}", "dataset.decimal", '"." or ","'),
        ("{kind: table, path: t, encoding: base64}", "dataset.encoding", "not a known encoding"),
        ("{kind: instances, path: t, replace: true}", "dataset.replace", "unknown key"),
    ],
)
def test_bad_datasets(refusal, dataset, key, words):
    message = refusal(f"# a comment\ndataset: {dataset}")
    assert message.startswith(f"my.yaml, line 2: {key}:")
    assert words in message


def test_metrics_limit_centers_and_scale(refusal):
    dataset = "dataset: {kind: instances, path: d, metric: precomputed}\n"
    assert "line 2: tune.centers: mean needs" in refusal(dataset + "tune: {centers: mean}")
    assert "line 2: grid.scale: unit needs points" in refusal(dataset + "grid: {scale: unit}")


@pytest.mark.parametrize("name", ["../x", "a/b", "a\\b", "/tmp", "..", ".", "C:x", '"a\\0"', "''", "x" * 201])
def test_a_name_cannot_leave_the_results_folder(refusal, name):
    assert refusal(f"{DIGITS}name: {name}").startswith("my.yaml, line 2: name:")


def test_files_that_are_no_config(refusal):
    assert refusal("").startswith("my.yaml: dataset: this section is required")
    assert refusal("x,y\n1,2\n").startswith("my.yaml, line 1: expected keys")
    assert "plain YAML text" in refusal(b"PAR1\x15\x04\x15")


def test_arrays_is_never_suggested(refusal):
    assert "arrays" not in refusal("dataset: {kind: aray}")
