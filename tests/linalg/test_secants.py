"""The memory of L-BFGS, against the dense update."""

import numpy as np
import pytest
from support import assert_close

from pymanopt_variety.linalg.secants import Secants


@pytest.mark.parametrize(("size", "kept"), [(12, 11), (2**14, 8)])
def test_secants_give_the_bfgs_update_of_the_latest_pairs(size, kept):
    rng, secants = np.random.default_rng(0), Secants(size)
    steps, vector = np.zeros((11, size)), np.zeros(size)
    steps[:, :12], vector[:12] = rng.standard_normal((11, 12)), rng.standard_normal(12)
    changes = steps * rng.uniform(1, 5, steps.shape)
    for s, y in zip(steps, changes, strict=True):
        secants.add(s, y)
    inverse = 0.3 * np.eye(12)
    for s, y in zip(steps[-kept:, :12], changes[-kept:, :12], strict=True):
        v = np.eye(12) - np.outer(y, s) / (s @ y)
        inverse = v.T @ inverse @ v + np.outer(s, s) / (s @ y)
    assert_close(secants.solve(vector, lambda z: 0.3 * z)[:12], inverse @ vector[:12])
