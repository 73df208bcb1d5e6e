"""The names, columns and metadata that users' scripts rely on."""

from pathlib import Path

import pyarrow.parquet as pq
import pytest

from lloydsctl import __version__
from lloydsctl.config.loading import load_config
from tests.cli.driver import metadata

PROMISED = {
    "sample": {"sample": "instance label x0 x1", "draws": "instance round trial z"},
    "grid": {
        "grid": "alpha beta trials scale cost stderr train_cost test_cost test_stderr",
        "grid-test-costs": "instance method cost",
        "grid-instances": "instance split alpha beta trials scale cost",
    },
    "tune": {
        "tune": "alpha beta trials scale train_cost test_cost train_stderr test_stderr",
        "tune-test-costs": "instance method cost",
        "tune-instances": "instance split beta trials scale alpha_lo alpha_hi seeds cost",
        "breakpoints": "trials scale alpha_lo alpha_hi count",
        "learning-curve": "train_instances alpha train_cost test_cost test_stderr test_mean test_spread",
    },
    "intervals": {"intervals": "n points mean_intervals stderr"},
}
TYPES = {
    **dict.fromkeys(
        ["instance", "round", "trial", "trials", "count", "n", "points", "train_instances"], "int64"
    ),
    **dict.fromkeys(["label", "split", "scale", "method"], "string"),
    "seeds": "list<element: int32>",
}


def written():
    return {path.stem for path in Path("results/my").glob("*.parquet")}


@pytest.mark.parametrize("command", PROMISED)
def test_columns_and_metadata(cli, command):
    summary = cli.json(command, "my.yaml", "--seed", 5)
    assert written() == {kind for kind in PROMISED[command] if not kind.endswith("-instances")}
    if command in ("grid", "tune"):
        cli.ok(command, "my.yaml", "--seed", 5, "--keep-instances")
    for kind, names in PROMISED[command].items():
        table, record = pq.read_table(f"results/my/{kind}.parquet"), metadata(kind)
        found = [(field.name, str(field.type)) for field in table.schema]
        assert found == [(name, TYPES.get(name, "double")) for name in names.split()]
        assert table.to_pandas().notna().all(axis=None)
        assert (record["format_version"], record["summary"]) == (1, summary)
        assert record["versions"]["lloydsctl"] == __version__
        assert record["data_fingerprint"]
        assert load_config(record["config"]) == load_config("my.yaml", seed=5)
