import numpy as np
import pytest

from lloydsctl.columns.label_files import read_labels
from lloydsctl.errors import InputError


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("no\n01\nno\n", ["no", "01", "no"]),
        ("0\n1\n0\n", ["0", "1", "0"]),
        ("noise\n1\n2\n", ["noise", "1", "2"]),
        ("Label\r\nred wine\r\nwhite wine\r\nred wine\r\n", ["red wine", "white wine", "red wine"]),
        ("class 1\nclass 2\nclass 1\n", ["class 1", "class 2", "class 1"]),
        ("kind\n1\n2\n1\n", ["1", "2", "1"]),
        (",0\n0,a\n1,b\n2,a\n", ["a", "b", "a"]),
        ("id,class\n7,a\n8,b\n9,a\n", ["a", "b", "a"]),
        ("1 2 1\n", ["1", "2", "1"]),
        ("0,1,2\n", ["0", "1", "2"]),
    ],
)
def test_a_file_of_labels(save, content, labels):
    assert read_labels(save(content), rows=3).tolist() == labels


@pytest.mark.parametrize("header", ["kind", "0"])
def test_a_header_known_only_from_the_count_is_reported(save, caplog, header):
    assert read_labels(save(f"{header}\na\nb\na\n"), rows=3).tolist() == ["a", "b", "a"]
    assert f"'{header}' is read as a header" in caplog.text


def test_an_array_of_labels(tmp_path):
    np.save(tmp_path / "y.npy", [3, 1, 3])
    assert read_labels(tmp_path / "y.npy", rows=3).tolist() == ["3", "1", "3"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\nb\n", "2 labels for 3 rows"),
        ("a\nb\na\nb\n", "4 labels for 3 rows"),
        ("label\na\nb\n", "2 labels for 3 rows"),
        ("u,v\n1,2\n3,4\n5,6\n", "Keep only the labels"),
    ],
)
def test_labels_that_do_not_fit_are_refused(save, content, message):
    with pytest.raises(InputError, match=message):
        read_labels(save(content), rows=3)
