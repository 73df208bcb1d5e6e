"""What the releases 13ee584 and 646c318 wrote still opens, resumes and gives the same answers.

Each archive holds made-up tables, a config, and that release's output for them. The other specimens are:
42652b1's results, checkpoints and estimators in format-1/, 13ee584's models and estimators in models-1/,
and its `learn` in tests/learning/.
"""

import pickle
import tarfile
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest

from tests.cli.driver import checkpoints, metadata, result


def unpack(release):
    with tarfile.open(Path(__file__).parents[1] / f"fixtures/written-by-{release}.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            Path(member.name).parent.mkdir(parents=True, exist_ok=True)
            Path(member.name).write_bytes(archive.extractfile(member).read())


@pytest.mark.parametrize("release", ["13ee584", "646c318"])
def test_results_open_and_checkpoints_give_them_again(cli, measured, release):
    unpack(release)
    best = metadata("tune", "written")["summary"]["best"]
    assert f"written,best,{best['test_cost']}," in cli.ok("compare", "written", "--format", "csv").out
    before = checkpoints("written")
    earlier = {path.stem: result(path.stem, "written") for path in Path("written").glob("*.parquet")}
    for command in "grid", "tune", "intervals":
        assert not cli.ok(command, "my.yaml", "--out", "written").warnings
    assert (measured, checkpoints("written")) == ([], before)
    for kind, old in earlier.items():
        pd.testing.assert_frame_equal(result(kind, "written")[old.columns], old, rtol=1e-12)


def test_a_recipe_a_model_weights_and_an_estimator_give_the_same_clusters(cli):
    unpack("646c318")
    learned = cli.ok("cluster", "labelled.csv", "-k", 3, "--ignore", "label", "--params", "learned").out
    assigned = cli.ok("assign", "labelled.csv", "--model", "saved.model").out
    assert learned == assigned == Path("learned.csv").read_text()
    weighted = cli.ok("cluster", "tables/0.csv", "--ignore", "label", "--params", "weights").out
    assert weighted == Path("weighted.csv").read_text()
    case, rows = pickle.loads(Path("estimator.pickle").read_bytes()), pd.read_csv("labelled.csv")
    assert case["estimator"].predict(rows.drop(columns="label")[::-1]).tolist() == case["predicted"]


@pytest.mark.skipif(version("scikit-learn") != "1.9.1", reason="the checkpoints' key holds that version")
def test_learn_resumes(cli):
    unpack("646c318")
    before, earlier = checkpoints("learned"), result("learn", "learned")
    cli.ok("learn", "learn.yaml", "--out", "learned", "--jobs", 1)
    # The baseline `auto` has a round of its own, which new weights redo.
    assert len({path.parent for path in set(checkpoints("learned")) - set(before)}) == 1
    pd.testing.assert_frame_equal(result("learn", "learned")[earlier.columns], earlier)
