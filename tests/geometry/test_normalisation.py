"""The algebra of the constraints, against dense formulas."""

import numpy as np
import pytest
from scipy import sparse

from pymanopt_variety.geometry.normalisation import Normalisation
from pymanopt_variety.linalg.arrays import adjoint, gaussian


@pytest.mark.parametrize("dtype", [np.dtype(float), np.dtype(complex)])
@pytest.mark.parametrize("shape", [(6, 1), (3, 2), (2, 3), (1, 1)])
def test_the_coupling_is_the_matrix_of_its_map(shape, dtype):
    rng, normalisation = np.random.default_rng(0), Normalisation(*shape)
    y, z, half = (gaussian(rng, (6, k), dtype) for k in (4, 4, 6))
    g, multipliers = half @ adjoint(half), normalisation.blocks(z, y)
    image = normalisation.blocks(g @ normalisation.times(multipliers, y), y)
    matrix = normalisation.coupling(g, y)
    assert np.allclose(matrix @ multipliers.ravel(), image.ravel())
    assert np.allclose(matrix, adjoint(matrix)) and np.linalg.eigvalsh(matrix)[0] > 0


def test_the_parts_keep_blocks_and_neighbours_together():
    matrix = sparse.coo_array(([1.0, 1.0], ([1, 6], [6, 1])), (10, 10))

    def parts(normalisation, least):
        return [rows.tolist() for rows in normalisation.parts(matrix, least)]

    assert parts(Normalisation(5, 2), 1) == [[0, 1, 6, 7], [2, 3], [4, 5], [8, 9]]
    assert parts(Normalisation(5, 2), 5) == [[0, 1, 6, 7, 2, 3], [4, 5, 8, 9]]
    assert parts(Normalisation(1, 1), 1) == [list(range(10))]


@pytest.mark.parametrize("scale", [1e-160, 1, 1e150, 1e200])
@pytest.mark.parametrize("spread", [1, 2.5, 1e3, 1e10])
def test_a_block_is_replaced_by_its_polar_factor(spread, scale):
    rng = np.random.default_rng(0)
    u, _, vt = np.linalg.svd(rng.standard_normal((20, 2, 4)), full_matrices=False)
    y = (scale * u * [1, 1 / spread] @ vt).reshape(40, 4)
    found = Normalisation(20, 2).normalised(y)
    assert Normalisation(20, 2).error(found) < 1e-14
    assert np.allclose(found, (u @ vt).reshape(40, 4), atol=1e-14 * spread)
