"""Rows and numbers that `auto` cannot use, though a named method can."""

import logging

import numpy as np
import pandas as pd
import pytest

import lloydsctl
from lloydsctl import InputError

GROUPS = np.repeat([0, 1, 2], 12)
FRAME = pd.DataFrame(np.random.default_rng(0).normal(np.eye(3)[GROUPS, :2] * 5 + 3, 0.2), columns=["a", "b"])


@pytest.mark.parametrize(("size", "fault"), [(1e307, "large"), (1e-320, "small")])
def test_numbers_that_a_search_cannot_compute_with_are_refused(size, fault):
    frame, message = FRAME * [size, size / 2], f"too {fault}.*column 'a'.*power of ten"
    labelled = frame.assign(known=np.array(list("xyz"))[GROUPS])
    with pytest.raises(InputError, match=message):
        lloydsctl.cluster(frame)
    with pytest.raises(InputError, match=message):
        lloydsctl.cluster(labelled, label="known")
    with pytest.raises(InputError, match=message):
        lloydsctl.learn(points=labelled, label="known")
    with pytest.raises(InputError, match=f"too {fault}"):
        lloydsctl.learn(points=frame.to_numpy(), labels=GROUPS)


@pytest.mark.parametrize("size", [1e307, 1e-320])
def test_a_named_method_still_clusters_them(size):
    labels = lloydsctl.cluster(FRAME * size, k=3, alpha=20).labels
    assert len(set(labels)) == len(set(zip(labels, GROUPS, strict=True))) == 3


def test_a_row_of_gaps_has_no_say_in_auto_and_keeps_its_say_in_a_named_method(caplog):
    with_gaps = FRAME.reindex(range(-1, len(FRAME)))
    with caplog.at_level(logging.INFO):
        assert lloydsctl.cluster(with_gaps, k=3).labels.tolist() == [
            -1,
            *lloydsctl.cluster(FRAME, k=3).labels,
        ]
    assert caplog.text.count("again, once the rows of gaps are deleted") == 1
    assert lloydsctl.cluster(with_gaps, k=3, alpha=2).labels.min() == 0
