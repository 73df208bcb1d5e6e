import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from lloydsctl.kernels.agreement import LABEL_COSTS, adjusted_rand_index, hamming_error
from lloydsctl.kernels.runtime.threads import row_blocks
from tests import reference


def test_a_case_worked_by_hand():
    labels, target = [0, 0, 1, 1, 1, 2], ["b", "b", "b", "a", "a", "a"]
    assert hamming_error(labels, target) == 2 / 6
    assert adjusted_rand_index(labels, target) == pytest.approx(2 / 17)


@pytest.mark.parametrize(("n", "clusters", "classes"), [(1, 1, 1), (9, 1, 3), (200, 4, 7), (60, 50, 50)])
@pytest.mark.parametrize("name", LABEL_COSTS)
def test_costs_equal_the_reference_however_labels_are_spelled(name, n, clusters, classes):
    rng = np.random.default_rng(n)
    labels, target = rng.integers(0, clusters, n), rng.integers(0, classes, n)
    expected = pytest.approx(reference.cost(name, labels, None, target), abs=1e-14)
    for spelled in labels.astype(np.uint8), labels - 1, labels * 10**12, labels.astype(str):
        assert LABEL_COSTS[name](spelled, target) == expected


def test_the_index_needs_no_table_of_all_pairs_of_labels():
    ids = np.arange(400_000)
    assert adjusted_rand_index(ids // 2, ids // 3) == pytest.approx(adjusted_rand_score(ids // 2, ids // 3))


def test_blocks_cover_the_rows_and_hold_at_least_one():
    assert row_blocks(7, 10, 35) == [slice(0, 3), slice(3, 6), slice(6, 7)]
    assert row_blocks(2, 100, 35) == [slice(0, 1), slice(1, 2)]
    assert row_blocks(0, 0) == []
