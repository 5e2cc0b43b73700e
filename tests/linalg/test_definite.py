"""Proofs of definiteness, against dense eigenvalues."""

import numpy as np
import pytest
from scipy import sparse

from pymanopt_variety.linalg import definite


def graph(n, degree, seed=0):
    rng = np.random.default_rng(seed)
    half = sparse.random_array((n, n), density=degree / 2 / n, random_state=rng)
    return (half + half.T + sparse.diags_array(rng.standard_normal(n))).tocsr()


def least(matrix):
    return np.linalg.eigvalsh(matrix.toarray())[0]


@pytest.mark.parametrize("is_dense", [False, True])
@pytest.mark.parametrize(("n", "degree"), [(40, 4), (700, 1), (700, 5)])
def test_a_factorisation_exists_just_above_the_least_eigenvalue(n, degree, is_dense):
    matrix = graph(n, degree)
    edge, given = -least(matrix), matrix.toarray() if is_dense else matrix
    assert definite.cholesky(given, edge - 1e-9) is None
    assert np.ptp(definite.cholesky(given, edge + 1e-9).shifts) < 1e-9
    block = np.random.default_rng(0).standard_normal((n, 2))
    solution = definite.cholesky(given, edge + 1).solve(block)
    assert np.allclose(matrix @ solution + (edge + 1) * solution, block)


@pytest.mark.parametrize("guess", [0.0, 0.5, 1.0])
def test_a_poor_guess_costs_only_factorisations(guess):
    matrix = graph(400, 8)
    edge = -least(matrix)
    shifts = definite.least_shifted(matrix, guess * edge).shifts
    assert edge <= shifts.min() <= shifts.max() < 1.26 * edge


def test_gershgorins_shifts_are_enough():
    matrix = graph(200, 5)
    assert least(matrix + sparse.diags_array(definite.dominating_shifts(matrix))) >= 0


def test_a_factor_that_fills_in_is_given_up(monkeypatch):
    monkeypatch.setattr(definite, "MAX_ORDER", 300)
    matrix = graph(1500, 10)
    with pytest.raises(definite.FillInError):
        definite.cholesky(matrix, 100.0)
    assert definite.least_shifted(matrix, 8.0) is None


def mesh(dtype):
    rng, n = np.random.default_rng(0), 600
    bands = [rng.standard_normal((n - k, 2)) @ [1, 1j] for k in (1, 20)]
    half = sparse.diags_array(bands, offsets=[1, 20])
    half = half if dtype is complex else half.real
    order = rng.permutation(n)
    return (half + half.conj().T).tocsr()[order][:, order]


@pytest.mark.parametrize("widest", [700, 0])
@pytest.mark.parametrize("dtype", [float, complex])
def test_each_way_to_factor_a_mesh_gives_a_proof(dtype, widest, monkeypatch):
    monkeypatch.setattr(definite, "_NARROW", widest)
    matrix = mesh(dtype)
    edge = -least(matrix)
    assert definite.cholesky(matrix, edge - 1e-9) is None
    factor = definite.cholesky(matrix, edge + 1e-9)
    assert bool(factor.rounds) == (widest < 700)
    rounding = factor.shifts - factor.shift
    assert 600 * np.finfo(float).eps < rounding.min() < rounding.sum() < 1e-7
    block = np.ones((600, 2), dtype)
    solution = definite.cholesky(matrix, edge + 1).solve(block)
    assert np.allclose(matrix @ solution + (edge + 1) * solution, block)


def test_a_pivot_of_zero_is_no_proof():
    for block in ([[1, 1], [1, 1]], [[1, 1, 1], [1, 1, 2], [1, 2, 1]]):
        matrix = sparse.block_diag(200 * [np.array(block, float)], "csr")
        assert definite.cholesky(sparse.csr_array(matrix), 0.0) is None
