"""Later rows: the fitted file's spelling, this program's own output, and drift by column."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.later import LaterRows
from lloydsctl.columns.reader import read_table
from lloydsctl.formats.output import Rows, write_csv, write_parquet
from lloydsctl.formats.text import delimited

GERMAN, ENGLISH = "cases;rate\n181;20,32\n4.328;18,9\n", "cases;rate\n181;20.32\n4,328;18.9\n"
ADDED = pa.schema(
    {"cluster_name": pa.string(), "confidence": pa.float64(), "outlier": pa.bool_(), "cluster": pa.int64()}
)


def restored(table):
    return TableEncoder.from_state(*table.encoder.to_state())


def as_released(table):
    """The encoder of a state that has neither a decimal mark nor ranges."""
    description, arrays = table.encoder.to_state()
    del description["decimal"], arrays["seen"]
    return TableEncoder.from_state(description, arrays)


def with_details(table, name="a"):
    def values(batch, start):
        return [pa.repeat(each, len(batch.rows)) for each in (name, 0.25, True, 7)]

    return Rows(table.cells, table.numbers, table.number_columns, values, ADDED)


def written(rows, path):
    with path.open("wb") as stream:
        write_csv(rows, stream, bom=False) if path.suffix == ".csv" else write_parquet(rows, stream)
    return path


@pytest.mark.parametrize(
    ("fitted", "later", "row"),
    [
        (GERMAN, "cases;rate\n5.139;20\n", [5139, 20]),
        (GERMAN, "cases;rate\n5,139;20\n", [5.139, 20]),
        (ENGLISH, "cases;rate\n5,139;20\n", [5139, 20]),
        (ENGLISH, "cases;rate\n5.139;20\n", [5.139, 20]),
        (GERMAN, "cases,rate\n5.139,20.5\n", [5.139, 20.5]),
        (ENGLISH, "cases;rate\n5.139;20,5\n", [5139, 20.5]),
    ],
)
def test_numbers_are_read_as_in_fitting_where_that_is_possible(read, fitted, later, row):
    assert read(later, encoder=restored(read(fitted))).features.tolist() == [row]


def test_an_older_state_still_detects_the_decimal_mark(read):
    assert read("cases;rate\n5.139;20\n", encoder=as_released(read(GERMAN))).features.tolist() == [
        [5.139, 20]
    ]


def test_the_output_gives_the_features_of_the_input(read, tmp_path):
    rows = ["+ up,-5 kg,0.5", "- down,3 kg,0.75", "= flat,-1 kg,0.125", "'tis,2 kg,1"] * 3
    table = read("trend,+change,confidence\n" + "\n".join(rows))
    out = written(with_details(table), tmp_path / "out.csv")
    assert out.read_text().splitlines()[:2] == [
        "trend,'+change,confidence_1,cluster_name,confidence,outlier,cluster",
        "'+ up,'-5 kg,0.5,a,0.25,true,7",
    ]
    assert np.array_equal(read_table(out, encoder=restored(table)).features, table.features)
    assert np.array_equal(read_table(out).features[:, :6], table.features)


def test_an_older_encoder_of_guarded_categories_keeps_its_answers(read):
    content = "trend,a\n" + "'+ up,1\n'- down,2\n" * 4
    table = read(content, ignore=["a"])
    old = replace(table.encoder, columns=[replace(table.encoder.columns[0], values=["'+ up", "'- down"])])
    assert read(content, encoder=old).features[:2].tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize("source", ["text", "arrow"])
def test_added_columns_keep_their_types_and_names_stay_text(read, tmp_path, source):
    table = read("a\n1.5\n") if source == "text" else read_table(pa.table({"a": [1.5]}))
    found = pq.read_table(written(with_details(table, "007"), tmp_path / "out.parquet"))
    assert found.schema.types[1:] == ADDED.types
    assert found.to_pylist() == [dict(zip(["a", *ADDED.names], [1.5, "007", 0.25, True, 7], strict=True))]
    text = written(with_details(table, "=1,2"), tmp_path / "out.csv").read_text()
    assert text.splitlines()[1] == '1.5,"\'=1,2",0.25,true,7'


def parcels(rows, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "mass": rng.lognormal(size=rows),
            "tax": np.full(rows, 0.1, np.float32),
            "plan": rng.choice(["basic", "plus", None], rows),
            "town": [f"t{each}" for each in rng.zipf(2, rows)],
        }
    )


@pytest.mark.parametrize("fitted", [30, 300])
def test_rows_like_the_fitted_ones_get_no_warning(fitted):
    for seed in range(15):
        encoder = restored(read_table(parcels(fitted, seed)))
        for rows in 1, 10, 1000:
            later = parcels(rows, 100 + seed).assign(tax=0.1)
            assert read_table(later, encoder=encoder).drift.warnings() == []


def test_drift_is_counted_over_the_batches_and_named_by_column(save, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 200)
    table, frame = read_table(parcels(300, 0)), parcels(40, 1)
    frame = frame.assign(mass=frame["mass"] * 1000, plan=["Basic", "gold", "gold", None] * 10)
    for encoder, drifted in (restored(table), [0, 2]), (as_released(table), [2]):
        later = LaterRows(save(frame.to_csv(index=False)), encoder)
        features = [later.encode(batch)[0] for batch in later.cells.filled_batches()]
        assert np.allclose(np.vstack(features), read_table(frame, encoder=encoder).features)
        assert later.drift.drifted() == drifted
        assert "did not see, in 'plan' (20 of 40 rows, such as 'gold')" in later.drift.warnings()[0].fact
    assert (
        "fitted range, in 'mass' (40 of 40"
        in read_table(frame, encoder=table.encoder).drift.warnings()[1].fact
    )


def test_a_few_unfamiliar_rows_among_many_are_no_drift():
    later = parcels(2000, 1)
    later.loc[:99, "plan"] = "gold"
    drift = read_table(later, encoder=read_table(parcels(3000, 0)).encoder).drift
    assert (drift.counts[2], drift.warnings()) == (100, [])


def test_a_table_read_through_an_encoder_hands_on_its_own_ranges():
    frame = parcels(100, 1).assign(plan=["gold", "basic"] * 50, tax=0.5)
    table = read_table(frame, encoder=as_released(read_table(parcels(300, 0))))
    again = read_table(frame, encoder=restored(table))
    assert (table.drift.drifted(), again.drift.drifted()) == ([2], [])
    assert all(each.seen for each in restored(table).columns)
    assert np.array_equal(again.features, table.features)
