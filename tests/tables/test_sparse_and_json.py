"""Sparse matrices, MATLAB files and JSON."""

import io
import json
import warnings

import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from lloydsctl.columns.reader import read_table
from lloydsctl.errors import InputError
from lloydsctl.formats import arff
from tests.tables.writing import write_clustered

MARKET = "%%MatrixMarket matrix coordinate real general\n"
WRITERS = {
    "mtx": lambda file, matrix, labels: scipy_io.mmwrite(file, matrix),
    "csr": lambda file, matrix, labels: sparse.save_npz(file, matrix),
    "coo": lambda file, matrix, labels: sparse.save_npz(file, matrix.tocoo(), compressed=False),
    "mat": lambda file, matrix, labels: scipy_io.savemat(
        file, {"fea": matrix, "gnd": labels, "about": "text"}
    ),
    "libsvm from 0": lambda file, matrix, labels: dump_svmlight_file(matrix, labels, file),
    "libsvm from 1": lambda file, matrix, labels: dump_svmlight_file(matrix, labels, file, zero_based=False),
}


def saved(form, seed):
    rng = np.random.default_rng(seed)
    points = rng.integers(-9, 9, (7, 5)) / 4 * (rng.random((7, 5)) < 0.4)
    points[0, [0, -1]], points[3] = 1.5, 0
    file = io.BytesIO()
    WRITERS[form](file, sparse.csr_matrix(points), np.arange(7) % 2)
    return file.getvalue(), points


@pytest.mark.parametrize("form", WRITERS)
def test_a_sparse_matrix_stays_sparse(read, monkeypatch, form):
    monkeypatch.setattr("lloydsctl.formats.sparse.BATCH_CELLS", 4)
    for seed in range(5):
        data, points = saved(form, seed)
        table = read(data, find_label=form.startswith(("mat", "libsvm")))
        assert isinstance(table.features, sparse.csr_array)
        assert table.features.toarray().tolist() == points.tolist()
        assert table.labels is None or table.labels.tolist() == list("0101010")


@pytest.mark.parametrize("form", [*WRITERS, "json"])
def test_a_damaged_file_is_read_or_refused(read, form):
    data = b'{"a": 1.5, "b": [1, 2], "c": {"d": "e"}}\n' * 3 if form == "json" else saved(form, 0)[0]
    rng, refused = np.random.default_rng(0), 0
    for trial in range(30):
        damaged = bytearray(data[: rng.integers(len(data))] if trial % 3 == 0 else data)
        if trial % 3:
            damaged[rng.integers(len(data))] = rng.integers(256)
        try:
            features = read(bytes(damaged)).features
        except InputError:
            refused += 1
        else:
            assert np.isfinite(features.data if sparse.issparse(features) else features).all()
    assert refused


def test_dense_matlab_and_matrix_market_files(read):
    points, files = np.array([[1.5, 2], [3, 4], [5, 6]]), [io.BytesIO(), io.BytesIO()]
    scipy_io.savemat(files[0], {"M": points, "Y": [1, 2, 1], "k": 2}, do_compression=True)
    scipy_io.mmwrite(files[1], points)
    assert [read(file.getvalue()).features.tolist() for file in files] == [points.tolist()] * 2
    assert read(files[0].getvalue(), find_label=True).labels.tolist() == ["1", "2", "1"]


def test_a_matlab_element_of_no_known_type_is_refused(read):
    file = io.BytesIO()
    scipy_io.savemat(file, {"X": np.eye(2)})
    data = bytearray(file.getvalue())
    data[-40] = 203
    with pytest.raises(InputError, match="a matrix is damaged"):
        read(bytes(data))


def test_new_libsvm_rows_are_counted_as_in_fitting(read, save, capsys):
    encoder = read("1 0:1 2:3\n-1 1:2\n").encoder
    table = read_table(save("1 1:5 7:9\n-1 2:4 3:1\n"), encoder=encoder)
    assert table.features.toarray().tolist() == [[0, 5, 0], [0, 0, 4]]
    write_clustered(table, np.array([1, 0]), None)
    assert capsys.readouterr().out == "row,label,cluster\n0,1,1\n1,-1,0\n"


def test_a_large_sparse_arff_file_stays_sparse(read, monkeypatch):
    monkeypatch.setattr(arff, "DENSE_ATTRIBUTES", 1)
    monkeypatch.setattr(arff, "DENSE_CELLS", 1)
    head = "@relation r\n@attribute a real\n@attribute b {0,1}\n@attribute kind {u,v}\n@data\n"
    table = read(head + "{0 1.5, 2 v}\n{1 1}\n{}\n", find_label=True)
    assert table.features.toarray().tolist() == [[1.5, 0], [0, 1], [0, 0]]
    assert table.labels.tolist() == ["v", "u", "u"]


def npz(**arrays):
    file = io.BytesIO()
    np.savez(file, format="csr", data=[1.0], indptr=[0, 1], **arrays)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MARKET + f"{10**12} 2 1\n1 1 1\n", "declares 1,000,000,000,000 rows"),
        (MARKET + f"2 {10**12} 1\n1 1 1\n", "1 to 16,777,216 columns"),
        (MARKET + f"2 2 {10**12}\n1 1 1\n", "more entries than"),
        (MARKET.replace("coordinate", "array") + "100000 100000\n1\n", "more entries than"),
        (MARKET + "2 2 1\n1 1 1,5\n", "',' stands among its numbers"),
        (MARKET + "2 2 1\n2 1 inf\n", "row 2: an entry is not a finite"),
        (MARKET + "2 2 1\n3 1 1\n", "not a readable Matrix Market"),
        (npz(shape=[10**12, 2], indices=[0]), "declares"),
        (npz(shape=[1, 2], indices=[7]), "not a readable sparse matrix"),
        ("1 1:1 2000000000:1\n", "columns"),
        (b"MATLAB 7.3".ljust(126) + b"IM", "save -v7"),
        ('{"a": 1}\n{"a": 2,}\n', "row 2: this is not JSON"),
        ('{"a": 1}\n[2]\n', "row 2: a list of 1 value, where the first record is an object"),
        ('[{"a": ' + "[" * 100 + "]" * 100 + "}]", "nested 64 deep"),
        ("[" * 100_000, "nested 64 deep"),
        ("".join(f'{{"k{i}": 1}}\n' for i in range(4000)), "different keys"),
    ],
    ids=lambda value: repr(value[-30:]),
)
def test_limits_and_faults_are_named(read, content, message):
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        '{"a": 1, "b": 2.5}\n\n{"b": "4", "a": 3, "c": {"d": [1]}}\n',
        '// exported\n{"count": 2, "rows": [{"a": 1, "b": 2.5}, {"a": 3, "b": 4}]}',
        json.dumps({"a": [1, 3], "b": [2.5, 4]}, indent=2),
        json.dumps({"p1": {"a": 1, "b": 2.5}, "p2": {"a": 3, "b": 4}}),
        json.dumps([[1, 2.5], [3, 4]], indent=2),
        "[1, 2.5]\n[3, 4]\n",
        f'{{"id": {2**70}, "v": [1, 2.5]}}\n{{"id": 7, "v": [3, 4]}}\n',
    ],
)
def test_json_in_its_usual_forms(read, content):
    assert read(content).features.tolist() == [[1, 2.5], [3, 4]]


def test_a_deprecation_in_scipy_is_no_fault_of_a_matlab_file(read, monkeypatch):
    def loadmat(*arguments, real=scipy_io.loadmat, **keywords):
        warnings.warn("the default of `spmatrix` is changing", DeprecationWarning, stacklevel=2)
        return real(*arguments, **keywords)

    monkeypatch.setattr(scipy_io, "loadmat", loadmat)
    file = io.BytesIO()
    scipy_io.savemat(file, {"X": sparse.csc_array(np.eye(3))})
    assert read(file.getvalue()).features.toarray().tolist() == np.eye(3).tolist()
