"""Stiff problems finish, in little work, at answers that are known by other means."""

import time

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Product
from scipy import sparse
from stiff_problems import (
    OVERLAPPING,
    averaging,
    chain,
    gauss_newton,
    phase_cut,
    small_parts,
    trusted_blocks,
    uneven_variances,
)
from support import assert_close, problem_on, solve

import pymanopt_variety as pv
from pymanopt_variety import HRTR, AcceleratedP2GDR, Status
from pymanopt_variety.geometry import dual_cone
from pymanopt_variety.linalg import definite
from pymanopt_variety.optimizers.fast import factorised, schedule
from pymanopt_variety.optimizers.steps import valley

both_optimizers = pytest.mark.parametrize("optimizer", [AcceleratedP2GDR, HRTR])


def kinds(result):
    return set(result.history["step_kind"])


@both_optimizers
@pytest.mark.parametrize(("count", "d"), [(1000, 2), (400, 3)])
def test_a_chain_of_poses(optimizer, count, d):
    laplacian = chain(count, d)
    result = solve(optimizer, averaging(laplacian, d))
    assert result.converged and sum(result.work) < 1000
    assert result.cost == pytest.approx(gauss_newton(laplacian, d), rel=1e-9)


def test_a_ring_of_complex_phases():
    """Its turns sum to an angle, which the best phases share out evenly."""
    n, angles = 3000, np.random.default_rng(0).uniform(-3, 3, 3000)
    angles += (1 - angles.sum()) / n
    turns = sparse.coo_array((np.exp(1j * angles), (range(n), np.roll(range(n), 1))))
    matrix = 2 * sparse.eye_array(n) - turns - turns.conj().T
    problem = pv.linear_problem(pv.ElliptopeVariety(n, 3, dtype=complex), matrix)
    result = solve(AcceleratedP2GDR, problem)
    assert result.converged and sum(result.work) < 3000
    assert result.cost == pytest.approx(4 * n * np.sin(1 / (2 * n)) ** 2, rel=1e-7)


def turned_by_blocks(seed=0):
    """PhaseCut for complex 2-by-2 blocks."""
    rng = np.random.default_rng(seed)
    sensors, signal = rng.standard_normal((140, 40, 2)), rng.standard_normal((40, 2))
    sensors = sensors @ [1, 1j]
    seen = (sensors @ signal + 0.05 * rng.standard_normal((140, 2))).reshape(70, 2, 2)
    moduli = sparse.block_diag(list(seen)).toarray()
    rest = np.eye(140) - sensors @ np.linalg.pinv(sensors)
    variety = pv.ElliptopeVariety(140, 14, block=2, dtype=complex)
    return pv.linear_problem(variety, moduli.conj().T @ rest @ moduli)


LINEAR = {
    "phases": lambda: phase_cut(24, 150, 0.02),
    "few phases": lambda: phase_cut(16, 100, 0.02),
    "blocks": turned_by_blocks,
    "parts": lambda: small_parts(20, 8),
    "many parts": lambda: small_parts(400, 6, seed=1),
}


@pytest.mark.parametrize("name", LINEAR)
def test_data_that_are_not_consistent(name):
    result = solve(AcceleratedP2GDR, problem := LINEAR[name](), max_iterations=30)
    assert result.converged and sum(result.work) < 4000
    assert "factored data" in kinds(result)
    assert result.cost - pv.lower_bound(problem, result.point) < 1e-4


def test_a_rank_that_is_too_low_for_the_minimum():
    """Then S has negative eigenvalues, and its factorisation helps only a little."""
    rows = np.random.default_rng(0).standard_normal((76, 150))
    rows *= np.geomspace(1, 0.01, 76)[:, None]
    problem = pv.linear_problem(pv.ElliptopeVariety(150, 2), rows.T @ rows)
    result = solve(AcceleratedP2GDR, problem, max_iterations=60)
    assert result.converged and sum(result.work) < 30_000


def test_the_least_eigenvalue_of_a_stiff_matrix():
    n = 600
    matrix = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    problem = pv.linear_problem(pv.SpectrahedronVariety(n, 2), matrix)
    result = solve(AcceleratedP2GDR, problem)
    assert result.converged and "factored data" in kinds(result)
    assert result.cost == pytest.approx(4 * np.sin(np.pi / (2 * n + 2)) ** 2, rel=1e-9)


@pytest.mark.parametrize("trust", [1e4, 1e6])
def test_one_trusted_block(trust):
    """Clarabel gives the value at 10⁴, and it changes in the ninth digit after that."""
    result = solve(AcceleratedP2GDR, trusted_blocks(12, trust))
    assert result.converged and result.cost == pytest.approx(2.1198213, rel=1e-7)


def test_uneven_variances():
    result = solve(AcceleratedP2GDR, uneven_variances(20, 1e-3))
    assert result.converged and result.cost == pytest.approx(4.782887e-4, rel=1e-6)


@both_optimizers
def test_trusted_blocks_that_overlap(optimizer):
    """The cost grows with the weights, so a bound at lower ones holds."""
    mild = trusted_blocks(12, 1e3, 1, OVERLAPPING)
    bound = pv.lower_bound(mild, solve(AcceleratedP2GDR, mild).point)
    result = solve(
        optimizer, trusted_blocks(12, 1e6, 1, OVERLAPPING), max_iterations=600
    )
    assert result.converged and "whole Hessian" in kinds(result)
    assert bound <= result.cost < bound * (1 + 1e-5)


def test_a_factorisation_finds_the_rank_of_a_correlation_matrix(monkeypatch):
    half = np.triu(np.random.default_rng(0).uniform(-1, 1, (260, 260)), 1)
    problem = pv.matrix_problem(
        pv.ElliptopeVariety(260, 260), lambda x: anp.sum((x - half - half.T) ** 2)
    )
    result = solve(AcceleratedP2GDR, problem)
    monkeypatch.setattr(dual_cone, "_CHEAP", 0)
    without = solve(AcceleratedP2GDR, problem)
    assert result.converged and result.cost == pytest.approx(without.cost, rel=1e-12)
    assert 1.2 * sum(result.work) < sum(without.work)


def test_a_small_dual_matrix_is_decomposed_whole():
    """Lanczos takes 600 products on the cluster at the end of its spectrum."""
    problem = small_parts(20, 8)
    start = solve(AcceleratedP2GDR, problem).point
    assert (
        solve(AcceleratedP2GDR, problem, start, max_iterations=0).work.gradients < 200
    )


SETS = [
    pv.DeterminantalVariety(7, 6, 2),
    pv.DeterminantalVariety(5, 4, 2, dtype=complex),
    pv.PSDVariety(7, 2),
    pv.ElliptopeVariety(8, 3, block=2),
    pv.SpectrahedronVariety(6, 2, dtype=complex),
]


@pytest.mark.parametrize("has_free", [False, True])
@pytest.mark.parametrize("variety", SETS, ids=repr)
def test_the_whole_hessian_serves_every_set(variety, has_free, monkeypatch):
    rng, truth = np.random.default_rng(0), variety.random_point(seed=1).to_dense()
    stiff = rng.standard_normal((3, truth.size))

    def fit(u, s, vt, b=(1.0,)):
        error = anp.ravel((u * s) @ vt - truth)
        errors = anp.concatenate([error, 1e4 * (stiff @ error + b[0] - 1)])
        return anp.sum(anp.real(errors * anp.conj(errors))) + (b[0] - 1) ** 2

    problem = problem_on(Product([variety, Euclidean(1)]), fit)
    if not has_free:
        problem = problem_on(variety, lambda u, s, vt: fit(u, s, vt))
    monkeypatch.setattr(schedule, "TABLE", schedule.TABLE[-2:-1])
    result = solve(AcceleratedP2GDR, problem, target_cost=1e-14)
    assert "whole Hessian" in kinds(result) and sum(result.work) < 4000
    point = result.point[0] if has_free else result.point
    assert_close(point.to_dense(), truth, 1e-6)


@pytest.mark.parametrize("most", range(330, 480, 30))
def test_the_budget_of_costs_holds_in_a_valley(most, monkeypatch):
    monkeypatch.setattr(schedule, "TABLE", schedule.TABLE[-2:-1])
    monkeypatch.setattr(factorised, "valley_price", lambda state: 300)
    problem = trusted_blocks(12, 1e6, 1, OVERLAPPING)
    result = solve(AcceleratedP2GDR, problem, max_cost_evaluations=most)
    assert result.status is Status.MAX_COST_EVALUATIONS
    assert result.work.costs < most + 15


def refuse(*_):
    raise AssertionError("It has been begun.")


def test_a_factorisation_that_would_not_fit_is_never_begun(monkeypatch):
    problem = averaging(chain(1000, 2), 2)
    monkeypatch.setattr(definite, "dense_fits", lambda *_: False)
    monkeypatch.setattr(factorised, "least_shifted", refuse)
    assert kinds(solve(AcceleratedP2GDR, problem, max_iterations=6)) == {
        "start",
        "row sweeps",
    }


def test_a_wide_graph_has_no_price():
    n, rng = 40_000, np.random.default_rng(0)
    half = sparse.coo_array((np.ones(3 * n), rng.integers(n, size=(2, 3 * n))), (n, n))
    assert definite.factor_width(sparse.csr_array(half + half.T)) == np.inf


def test_a_large_hessian_is_never_begun(monkeypatch):
    monkeypatch.setattr(valley, "_MOST_UNKNOWNS", 50)
    monkeypatch.setattr(valley.Valley, "step", refuse)
    problem = trusted_blocks(12, 1e6, 1, OVERLAPPING)
    assert sum(solve(AcceleratedP2GDR, problem, max_iterations=200).work) > 5000


def test_the_time_is_checked_between_factorisations(monkeypatch):
    """The clock jumps during the first of the three that a shift takes here."""
    problem, calls, now = averaging(chain(1000, 2), 2), [], time.perf_counter
    factor = definite._narrow
    monkeypatch.setattr(definite, "_narrow", lambda x: calls.append(1) or factor(x))
    monkeypatch.setattr(time, "perf_counter", lambda: now() + 1e3 * len(calls))
    result = solve(AcceleratedP2GDR, problem, max_time=500)
    assert result.status is Status.MAX_TIME and len(calls) == 1
