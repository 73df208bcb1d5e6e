import numpy as np
import pytest

from lloydsctl.columns import distances
from lloydsctl.columns.distances import check_distances, read_distances
from lloydsctl.errors import InputError

LINE = np.abs(np.subtract.outer([0.0, 1, 3, 7], [0.0, 1, 3, 7]))


@pytest.fixture(params=["whole", "row by row"], autouse=True)
def blocks(request, monkeypatch):
    if request.param == "row by row":
        monkeypatch.setattr(distances, "BLOCK_CELLS", 4)


def changed(i, j, value):
    matrix = LINE.copy()
    matrix[i, j] = value
    return matrix


def test_a_sound_matrix_is_not_copied():
    assert check_distances("d", LINE) is LINE


@pytest.mark.parametrize("dtype", ["uint8", "int64", "float16", "float32", ">f8"])
def test_every_real_type_gives_float64(dtype):
    checked = check_distances("d", LINE.astype(dtype, order="F"))
    assert checked.dtype == np.float64
    assert checked.flags.c_contiguous
    assert np.array_equal(checked, LINE)


def test_rounding_is_evened_out_in_a_copy():
    matrix = changed(1, 3, 6 + 1e-12)
    matrix[2, 2] = -1e-16
    checked = check_distances("d", matrix)
    assert np.array_equal(checked, checked.T)
    assert not checked.diagonal().any()
    assert np.allclose(checked, LINE, rtol=1e-12, atol=0)
    assert matrix[2, 2] == -1e-16


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (changed(2, 1, np.nan), r"distances\[2, 1\] is nan.*finite"),
        (changed(3, 0, np.inf), r"distances\[3, 0\] is inf.*finite"),
        (changed(3, 1, -6), r"distances\[3, 1\] is -6.0.*negative"),
        (changed(2, 2, 1), r"distances\[2, 2\] is 1.0.*diagonal"),
        (changed(3, 1, 5), r"distances\[1, 3\] is 6.0 but distances\[3, 1\] is 5.0.*symmetric"),
        (changed(3, 1, 5) * 2.0**-500, "symmetric"),
        (np.array([[0, 2**53 + 1], [2**53 + 1, 0]]), r"distances\[0, 1\].*too long"),
        (LINE[:3], r"not square.*\(3, 4\)"),
        (LINE[0], "squareform"),
        (np.empty((0, 0)), "not square"),
        (LINE.astype(complex), "real numbers"),
    ],
)
def test_a_fault_is_named_with_its_place(matrix, message):
    with pytest.raises(InputError, match=f"^mine: .*{message}"):
        check_distances("mine", matrix)


def test_an_outlier_hides_no_asymmetry():
    matrix = changed(1, 2, 2.5)
    matrix[0, 3] = matrix[3, 0] = 1e15
    with pytest.raises(InputError, match="symmetric"):
        check_distances("d", matrix)


def test_a_file_gives_distances_and_labels_as_text(tmp_path):
    np.savez(tmp_path / "a.npz", Distances=LINE, labels=[1, 1, 2, 2])
    np.savez(tmp_path / "b.npz", distances=LINE)
    matrix, labels = read_distances(tmp_path / "a.npz")
    assert np.array_equal(matrix, LINE)
    assert labels.tolist() == ["1", "1", "2", "2"]
    assert read_distances(tmp_path / "b.npz")[1] is None


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"d": LINE}, "no array `distances`, only 'd'"),
        ({"distances": LINE, "labels": [1, 2]}, "for 4 points"),
        ({"distances": LINE, "labels": [1, 2, np.nan, 1]}, "row 3.*missing"),
        ({"distances": changed(0, 1, -1)}, "negative"),
    ],
)
def test_a_faulty_file_is_named(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=f"a.npz.*{message}"):
        read_distances(tmp_path / "a.npz")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_rounding_error_below_zero_is_zero(dtype):
    error = -np.finfo(dtype).eps
    matrix = np.array([[0, error, 0.5], [error, error, 0.5], [0.5, 0.5, 0]], dtype)
    assert check_distances("d", matrix).tolist() == [[0, 0, 0.5], [0, 0, 0.5], [0.5, 0.5, 0]]
    assert check_distances("as a table", matrix.astype(float)).min() == 0
    assert check_distances("small", np.where(matrix > 0, 0.001, matrix).astype(dtype)).min() == 0
    matrix[0, 1] = matrix[1, 0] = -1e-3
    with pytest.raises(InputError, match="cannot be negative"):
        check_distances("d", matrix)
