"""Newton directions and changes of variable, against dense algebra."""

import numpy as np
import pytest
from support import assert_close

from pymanopt_variety.linalg.eigen import largest_eigenpair
from pymanopt_variety.linalg.newton import equilibration, newton_directions
from pymanopt_variety.linalg.operators import Explicit
from pymanopt_variety.linalg.whitening import fit_whitening

RNG = np.random.default_rng(0)
TURN = np.linalg.qr(RNG.standard_normal((30, 30)))[0]


def test_a_soft_gain_beneath_a_stiff_gradient_is_found():
    values = np.r_[np.geomspace(1e11, 1e12, 29), 1]
    hessian, shares = (TURN * values) @ TURN.T, np.r_[np.ones(29), 1e-3]
    found = newton_directions(hessian.__matmul__, TURN @ shares, 1e-9, 150)
    assert found.is_trusted
    assert_close(found.promise / np.sum(shares**2 / values / 2), 1, 1e-2)


def test_a_small_residual_does_not_end_the_search_for_a_soft_gain():
    """The stiff part is solved in one product, which leaves 1e-5 of the gradient."""
    values = np.r_[np.full(29, 1e12), 1]
    hessian, shares = (TURN * values) @ TURN.T, np.r_[np.ones(29), 5e-5]
    found = newton_directions(hessian.__matmul__, TURN @ shares, 1e-10, 150)
    assert_close(found.promise / np.sum(shares**2 / values / 2), 1, 1e-2)


def test_negative_curvature_is_followed_downhill():
    hessian, gradient = (TURN * np.linspace(-1, 2, 30)) @ TURN.T, TURN[0]
    found = newton_directions(hessian.__matmul__, gradient, 1e-9, 150)
    assert not found.is_trusted and all(step @ gradient < 0 for step in found.steps)


def test_equilibration_undoes_a_scaling_and_leaves_a_balanced_matrix_alone():
    balanced, rng = (TURN * np.linspace(1, 3, 30)) @ TURN.T, np.random.default_rng(0)
    units = np.geomspace(1, 1e9, 30)[:, None]
    hessian = units * balanced * units.T

    def scales_of(matrix):
        def product(z):
            return (matrix @ z.reshape(30, 3)).ravel()

        return equilibration(product, (30, 3), [slice(30)], rng, slack=(1e4, 30))

    scales = scales_of(hessian)[::3, None]
    assert np.linalg.cond(scales * hessian * scales.T) < 1e3
    assert scales_of(balanced) is None


def test_a_gradient_of_pure_rounding_takes_one_product():
    hessian, calls = (TURN * np.geomspace(1, 1e3, 30)) @ TURN.T, []

    def product(z):
        calls.append(z)
        return hessian @ z

    found = newton_directions(product, 1e-15 * TURN[0], 1e-12, 150)
    assert found.is_trusted and len(calls) == 1


@pytest.mark.parametrize("top", [1e-3, -1e-3, -1.0])
def test_the_sign_of_the_largest_eigenvalue_beside_a_cluster(top):
    values = np.r_[5, top, -np.ones(300), -np.geomspace(1, 1e4, 98)]
    value, vector = largest_eigenpair(Explicit(np.diag(values)), np.eye(400, 1), 0.0)
    assert (value > 0) == (top > 0)
    assert value == 0 or values @ vector[:, 0] ** 2 > 0


@pytest.mark.parametrize("full", [True, False])
def test_a_kronecker_product_is_whitened(full):
    rng = np.random.default_rng(0)
    roots = [np.diag(np.geomspace(1, 1e2, n)) for n in (7, 5)]
    if full:
        roots = [np.linalg.qr(rng.standard_normal(r.shape))[0] @ r for r in roots]
    a, b = (root @ root.T for root in roots)
    steps = rng.standard_normal((8, 7, 5))
    whitening = fit_whitening(steps, a @ steps @ b, (full, full), 1e-13)
    p, q = (side.times(np.eye(len(side.forward))) for side in whitening)
    assert np.linalg.cond(np.kron(p.T @ a @ p, q.T @ b @ q)) < 1.5
    assert_close(whitening.whitened(whitening.original(steps)), steps, 1e-9)
