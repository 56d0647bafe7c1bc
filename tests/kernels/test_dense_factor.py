"""The dense factor, whole and by blocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from foreco_tidy.kernels.solvers.dense_factor import BLOCK_ROWS, DenseFactor


@pytest.mark.parametrize("size", [1, BLOCK_ROWS, BLOCK_ROWS + 1, 3 * BLOCK_ROWS + 17])
@pytest.mark.parametrize("stack", [(), (2,)])
def test_it_solves_and_whitens(size, stack):
    random = np.random.default_rng(size)
    root, right = (random.normal(size=(*stack, size, width)) for width in (2 * size, 3))
    matrix, given = root @ root.swapaxes(-1, -2), right.copy()
    factor = DenseFactor(matrix)
    assert_allclose(matrix @ factor.solve(right), given, atol=1e-12)
    assert_allclose(np.linalg.norm(factor.whitener @ root, axis=-1), 1, atol=1e-12)
    assert (right == given).all()
