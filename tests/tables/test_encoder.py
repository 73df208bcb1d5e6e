"""A fitted encoder: its state, matching new columns to it, DataFrames, and assigning in batches."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.later import LaterRows
from lloydsctl.columns.reader import read_frame, read_table
from lloydsctl.errors import InputError
from lloydsctl.formats.options import ReadOptions
from lloydsctl.formats.text import delimited

FITTING = "label,len,Colour,id\na,1,red,7\nb,3,blue,8\na,,red,9\nb,8,blue,10\n"
TEXT = ReadOptions(text=["note"])


def dense(features):
    return features.toarray() if sparse.issparse(features) else features


def mixed_frame(seed, rows=30):
    rng = np.random.default_rng(seed)
    words = ["red fox", "blue whale song", "red kite", "数据聚类"]
    return pd.DataFrame(
        {
            "size": np.where(rng.random(rows) < 0.2, np.nan, rng.integers(-99, 99, rows) / 8),
            "colour": rng.choice(["red", "None", "crème", None], rows),
            "ok": rng.random(rows) < 0.5,
            "place": (rng.integers(9, size=(rows, 2)) / 4).tolist(),
            "note": [" ".join(rng.choice(words, 2)) for _ in range(rows)],
        }
    )


@pytest.fixture
def encoder(read):
    return read(FITTING).encoder


@pytest.mark.parametrize(
    "content",
    [
        "COLOUR,extra,Len\nblue,x,5\ngreen,y,\n",
        "a,5,blue,1\nb,,green,2\n",
        "5,blue\nNA,green\n",
    ],
)
def test_columns_are_matched_by_name_or_position(save, encoder, content):
    table = read_table(save(content), encoder=encoder)
    assert table.features.tolist() == [[5, 1, 0], [4, 0, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("lens,color\n1,red\n", "(?s)no column 'len'.*nearest is 'lens'.*no column 'Colour'"),
        ("1\n2\n", "1 column to use, where fitting used 2 of 4"),
        ("len,colour\n1,red\nlong,red\n", "row 3, column 'len': 'long' is not a number"),
    ],
)
def test_data_that_do_not_fit_are_refused(save, encoder, content, message):
    with pytest.raises(InputError, match=message):
        read_table(save(content), encoder=encoder)


def test_a_label_of_numbers_stays_out_of_new_data(read, save):
    encoder = read("len,kind\n1.5,10\n2.5,20\n", label="kind").encoder
    table = read_table(save("kind,len\n30,4.5\n"), encoder=encoder)
    assert table.features.tolist() == [[4.5]]
    assert "only copied: 'kind'" in table.describe()


def test_codes_for_gaps_are_remembered(read, save):
    encoder = read("a,b\n1,2\n-9,3\n3,4\n", na=["-9"]).encoder
    assert read_table(save("a,b\n-9,1\n"), encoder=encoder).features.tolist() == [[2, 1]]


@pytest.mark.parametrize("options", [ReadOptions(), TEXT], ids=["dense", "sparse"])
def test_a_restored_encoder_encodes_each_row_alone_as_in_fitting(options):
    frame = mixed_frame(0)
    table = read_frame(frame, options=options)
    description, arrays = table.encoder.to_state()
    restored = TableEncoder.from_state(json.loads(json.dumps(description, allow_nan=False)), arrays)
    restored = pickle.loads(pickle.dumps(restored))
    alone = [dense(read_frame(frame.iloc[[row], ::-1], encoder=restored).features)[0] for row in range(30)]
    assert np.array_equal(alone, dense(table.features))
    assert restored.feature_names == table.feature_names


@pytest.mark.parametrize("seed", range(3))
def test_every_format_gives_the_features_of_the_frame(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 300)
    frame, path = mixed_frame(seed), tmp_path / "t"
    expected = read_frame(frame, options=TEXT)
    for write in (
        lambda: frame.to_csv(path),
        lambda: frame.to_csv(path, sep="\t", index=False, encoding="utf-16", na_rep="NA"),
        lambda: frame.to_csv(path, sep=";", decimal=",", index=False, compression="bz2"),
        lambda: frame.to_csv(path, index=False, compression="xz"),
        lambda: frame.to_parquet(path),
        lambda: frame.to_feather(path),
        lambda: frame.to_json(path, orient="records", lines=True),
        *(lambda form=form: frame.to_json(path, orient=form) for form in ("records", "split", "columns")),
    ):
        write()
        table = read_table(path, options=TEXT)
        assert table.feature_names == expected.feature_names
        assert np.array_equal(dense(table.features), dense(expected.features))


def test_a_whole_weight_acts_as_copies():
    frame, copies = mixed_frame(1), np.arange(30) % 3 + 1
    weighted = read_frame(frame.assign(n=copies), options=ReadOptions(text=["note"], weight="n"))
    repeated = read_frame(frame.loc[frame.index.repeat(copies)], options=TEXT)
    assert np.allclose(dense(weighted.features).repeat(copies, axis=0), dense(repeated.features))


def test_a_frame_s_own_types():
    frame = pd.DataFrame(
        {
            "zone": pd.Categorical([1, 2, 1, 2]),
            "count": pd.array([1, None, 3, 5], "Int64"),
            "odd": [1.5, "2.5", None, 5],
            "when": pd.period_range("2024-01", periods=4, freq="M"),
        }
    )
    assert read_frame(frame).features.tolist() == [[1, 0, 1, 1.5], [0, 1, 3, 2.5], [1, 0, 3, 3], [0, 1, 5, 5]]


def test_very_many_categories_are_sparse():
    frame = pd.DataFrame({"city": [f"c{i % 1100}" for i in range(2200)], "size": np.arange(2200) / 7})
    assert read_frame(frame).feature_names == ["size"]
    features = read_frame(frame, options=ReadOptions(categorical=["city"])).features
    assert (features.shape, features.nnz) == ((2200, 1101), 4399)


def test_a_damaged_state_is_refused():
    description, arrays = read_frame(mixed_frame(0), options=TEXT).encoder.to_state()
    changes = [({**description, key: value}, arrays) for key in description for value in (7.5, {"1": 2})]
    changes += [(description, {**arrays, key: array[1:]}) for key, array in arrays.items()]
    changes += [
        (description, {**arrays, "fitted": arrays["fitted"] * np.nan}),
        ({}, arrays),
        (description, {}),
    ]
    for key in description["encoded"]["1"]:
        entry = {**description["encoded"]["1"], key: 10**12}
        changes.append(({**description, "encoded": {**description["encoded"], "1": entry}}, arrays))
    for state in changes:
        with pytest.raises(ValueError, match="damaged"):
            TableEncoder.from_state(*state)


def test_the_encoder_of_a_wide_matrix_is_small_and_takes_dense_rows_too(tmp_path):
    sparse.save_npz(tmp_path / "wide.npz", sparse.csr_array(sparse.eye(3, 100_000)))
    assert len(pickle.dumps(read_table(tmp_path / "wide.npz").encoder)) < 1000
    sparse.save_npz(tmp_path / "t.npz", sparse.csr_array(np.eye(3)))
    np.save(tmp_path / "t.npy", np.eye(3))
    for fitted, new in ("t.npz", "t.npy"), ("t.npy", "t.npz"):
        table = read_table(tmp_path / new, encoder=read_table(tmp_path / fitted).encoder)
        assert dense(table.features).tolist() == np.eye(3).tolist()


def test_later_rows_go_batch_by_batch(save, encoder, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 20)
    path = save("colour,len\n" + "red,1\nblue,\nblue,7\n" * 10 + "red,\n" * 9)
    later = LaterRows(path, encoder, options=ReadOptions(missing="drop"))
    features, masks = zip(*map(later.encode, later.cells.filled_batches()), strict=True)
    assert np.vstack(features).tolist() == [[1, 0, 1], [7, 1, 0]] * 10
    assert sum(np.count_nonzero(~mask) for mask in masks if mask is not None) == 19
    assert {len(each) for each in features} <= {0, 1, 2, 3}
