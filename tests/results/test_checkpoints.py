"""A damaged checkpoint costs its own instances, and never changes a result."""

import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lloydsctl.results.checkpoints import Checkpoints, DamagedCheckpoint, encode
from tests.cli.driver import checkpoints, contents

RECORDS = [{"starts_a": np.arange(size) / 7, "cost_a": np.arange(size) % 2 / 3} for size in (3, 0, 5)]

DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: content[:4] + bytes(100) + content[104:],
}


@pytest.mark.parametrize(
    ("command", "damage"), [("grid", "empty"), ("grid", "zeroed"), ("tune", "cut short")]
)
def test_the_next_run_recovers_by_itself(cli, measured, command, damage):
    cli.ok(command, "my.yaml")
    expected, path = contents(), checkpoints()[1]
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    measured.clear()
    [warning] = cli.ok(command, "my.yaml").warnings
    assert path.name in warning
    assert sorted(measured) == list(range(*map(int, path.stem.split("-"))))
    assert contents() == expected


def test_checkpoints_can_be_deleted_or_merged(cli, measured):
    cli.ok("tune", "my.yaml", "--instances", 30, "--jobs", 1)
    expected = contents()
    cli.ok("tune", "my.yaml", "--instances", 24, "--jobs", 2, "--out", "other")
    shutil.copytree("other/checkpoints", "results/my/checkpoints", dirs_exist_ok=True)
    measured.clear()
    cli.ok("tune", "my.yaml", "--instances", 30)
    assert (contents(), measured) == (expected, [])
    shutil.rmtree("results/my/checkpoints")
    cli.ok("tune", "my.yaml", "--instances", 30)
    assert contents() == expected


@pytest.mark.parametrize("is_older", [False, True])
def test_no_flipped_bit_gives_other_values(tmp_path, is_older):
    Checkpoints(tmp_path, []).save(range(3), encode(RECORDS))
    (path,), refused = tmp_path.iterdir(), 0
    if is_older:
        pq.write_table(pq.read_table(path).replace_schema_metadata(), path, write_page_checksum=True)
    content = path.read_bytes()
    expected = [{name: values.tolist() for name, values in record.items()} for record in RECORDS]
    for position in range(0, len(content), 3):
        damaged = bytearray(content)
        damaged[position] ^= 1 << position % 8
        path.write_bytes(damaged)
        records = Checkpoints(tmp_path, list(RECORDS[0]))
        try:
            found = [
                {name: each[name].tolist() for name in each} for each in records.read(3, list(RECORDS[0]))
            ]
        except DamagedCheckpoint:
            found = []
        refused += bool(records.missing(3))
        assert found == ([] if records.missing(3) else expected), position
    assert refused > (0.25 if is_older else 0.9) * len(content) / 3


@pytest.mark.parametrize("source", ["another seed", "other instances"])
def test_a_checkpoint_that_was_copied_over_another_is_not_trusted(cli, measured, source):
    cli.ok("grid", "my.yaml", "--jobs", 1)
    cli.ok("grid", "my.yaml", "--jobs", 1, "--seed", 1, "--out", "other")
    expected, (first, second, *_) = contents(), checkpoints()
    shutil.copy(checkpoints("other")[0] if source == "another seed" else second, first)
    measured.clear()
    [warning] = cli.ok("grid", "my.yaml").warnings
    assert f"{first} was written for another run" in warning
    assert (contents(), measured) == (expected, [0])


def test_only_columns_that_repeat_are_compressed():
    group = pq.read_metadata(pa.BufferReader(encode(RECORDS))).row_group(0)
    stored = [(column.compression, column.has_dictionary_page) for column in map(group.column, range(2))]
    assert stored == [("UNCOMPRESSED", False), ("ZSTD", True)]
