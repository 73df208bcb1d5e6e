"""The cases in which the quick routes to eigenvectors must give way to the safe ones."""

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import ortho_group

from lloydsctl.kernels.geometry.principal import principal_axes
from lloydsctl.kernels.graph import spectrum
from lloydsctl.kernels.runtime.simd import LANES

SPREADS = {
    "distinct": np.arange(60.0, 0, -1),
    "repeated": np.repeat([3.0, 2, 1], [4, 3, 53]),
    "all equal": np.ones(60),
    "close": 1 + 1e-8 * np.arange(60.0, 0, -1),
    "low rank": np.append([5.0, 4], np.full(58, 1e-12)),
}


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("name", SPREADS)
def test_a_few_principal_axes_of_many(name, turned):
    half = np.diag(SPREADS[name]) @ (ortho_group.rvs(60, random_state=0) if turned else np.eye(60))
    points = np.vstack([half, -half])
    _, directions, shares = principal_axes(points, 6, np.ones(120))
    expected = (SPREADS[name] ** 2 / (SPREADS[name] ** 2).sum())[: 2 if name == "low rank" else 6]
    np.testing.assert_allclose(shares, expected, rtol=1e-9)
    np.testing.assert_allclose(directions.T @ directions, np.eye(len(shares)), atol=1e-9)
    np.testing.assert_allclose(
        points.T @ points @ directions / (points**2).sum(), directions * shares, atol=1e-12
    )


def test_a_block_with_parallel_columns_still_gives_orthogonal_vectors():
    random = np.random.default_rng(0)
    weights = random.random((50, 50))
    operator, block = spectrum._normalised(sparse.csr_array(weights + weights.T)), random.random((50, LANES))
    block[:, 1:] = block[:, :1]
    values, vectors, product = spectrum._ritz_pairs(operator, block)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(LANES), atol=1e-12)
    np.testing.assert_allclose(vectors.T @ product, np.diag(values), atol=1e-12)
