"""The least size of a cluster decides which k are worth a fit."""

import numpy as np
import pytest

import lloydsctl

POINTS = np.random.default_rng(0).normal(20 * np.eye(3)[np.arange(90) % 3])


@pytest.mark.parametrize(("least", "k"), [(30, 3), (31, 2)])
def test_clusters_that_have_exactly_the_least_size_are_kept(least, k):
    assert lloydsctl.cluster(POINTS, min_size=least, scale="none", restarts=10).k == k
