"""Each rule of a run under constraints has problems that take more work without it."""

import math

import constrained_fields as fields
import numpy as np
import pytest
from programs import (
    as_problem,
    bisection,
    max_cut,
    random_graph,
    theta,
    theta_by_signs,
    torus,
    truss,
)
from scipy.optimize import Bounds
from support import gaussian, solve

import pymanopt_variety as pv
from pymanopt_variety.geometry import semidefinite
from pymanopt_variety.linalg import eigen
from pymanopt_variety.optimizers.fast import factorised, schedule
from pymanopt_variety.optimizers.loop import optimality, penalties, subproblems
from pymanopt_variety.optimizers.loop.driver import Loop
from pymanopt_variety.optimizers.loop.penalties import Penalties
from pymanopt_variety.optimizers.steps.quasi_newton import QuasiNewton
from pymanopt_variety.problems.constraints import lagrangian

FAST = pv.AcceleratedP2GDR


def trusses(*seeds):
    return [as_problem(*truss(30, 16, seed)) for seed in seeds]


def thin_cuts(*seeds):
    signs = (np.random.default_rng(seed).choice([-1.0, 1.0], 420) for seed in seeds)
    return [as_problem(*max_cut(210, torus(70, 3), weights)) for weights in signs]


def from_fields(make, *sizes):
    return [fields.as_problem(make(*size))[0] for size in sizes]


def bisections():
    return [as_problem(*bisection(60, random_graph(60, 4)))]


def thetas():
    return [as_problem(*theta(100, random_graph(100, 10, seed))) for seed in (1, 4)]


def thin_theta():
    return [as_problem(*theta_by_signs(100, torus(25, 4)))]


def forgetful(self, state, *args, burst=QuasiNewton.burst):
    if self._chart and self._chart.at is not state.at:
        self._chart = None
    return burst(self, state, *args)


NO_SCHUR = factorised, "schur_price", lambda state: math.inf
RULES = {
    "shaking": (lambda: trusses(0, 4), (subproblems, "_STUCK", 1.0)),
    "no sliding": (
        lambda: from_fields(fields.lovasz_number, (50, 15), (90, 20)),
        (optimality, "_CANCELLED", 0.0),
    ),
    "a look for a rise": (thetas, (subproblems, "MEASURE_TOL", 1.0)),
    "a penalty for each value": (
        bisections,
        (Penalties, "raise_worst", lambda self, at: self.scale_all(6)),
    ),
    "the memory of L-BFGS": (
        lambda: from_fields(fields.hankel, (60, 20), (100, 30)),
        (QuasiNewton, "burst", forgetful),
    ),
    "the Schur complement": (thin_theta, NO_SCHUR),
    "no step of Newton's": (
        lambda: thin_cuts(2, 4),
        (schedule, "lagrangian_in", lambda objective: None),
    ),
}


def assert_pays(problems, switch, monkeypatch):
    results = [solve(FAST, problem) for problem in problems]
    assert all(result.converged for result in results)
    most = 1.25 * sum(sum(result.work) for result in results)

    def spent(loop):
        return pv.Status.MAX_TIME if loop.run.passes > most else None

    monkeypatch.setattr(Loop, "_spent", spent)
    monkeypatch.setattr(*switch)
    assert sum(sum(solve(FAST, problem).work) for problem in problems) > most


@pytest.mark.parametrize("rule", RULES)
def test_the_rule_pays(rule, monkeypatch):
    make, switch = RULES[rule]
    assert_pays(make(), switch, monkeypatch)


def test_penalties_that_start_too_high_come_down(monkeypatch):
    monkeypatch.setattr(penalties, "_FIRST", 1e8)
    monkeypatch.setattr(factorised, "valley_price", lambda state: math.inf)
    problem = pv.completion_problem(gaussian(0, (8, 6), float), 2)
    switch = Penalties, "lower_highest", lambda self: None
    assert_pays([pv.constrained(problem, Bounds(-0.5, 0.5))], switch, monkeypatch)


def test_a_wall_is_not_taken_for_a_minimum(monkeypatch):
    a = gaussian(0, (4, 5), float)
    problem = pv.constrained(pv.completion_problem(a, 4), Bounds(-0.5, 0.5))
    monkeypatch.setattr(penalties, "_FIRST", 1e22)
    monkeypatch.setattr(factorised, "valley_price", lambda state: math.inf)
    result = solve(FAST, problem)
    assert result.converged and "lower penalty" in result.history["step_kind"]
    np.testing.assert_allclose(result.point.to_dense(), a.clip(-0.5, 0.5), atol=1e-5)


def test_a_long_run_need_not_resolve_the_cluster_of_its_dual_matrix(monkeypatch):
    (problem,) = thin_theta()
    monkeypatch.setattr(semidefinite, "largest_eigenpair", lambda *_: None)
    monkeypatch.setattr(*NO_SCHUR)
    result = solve(FAST, problem)
    # It is four times Lovász's number of the odd ring.
    assert result.converged and result.cost == pytest.approx(
        -100 / (1 + 1 / np.cos(np.pi / 25))
    )


def test_a_quick_run_goes_to_the_rounding_of_the_cost():
    for a in (gaussian(seed, (4, 5), float) for seed in range(30)):
        problem = pv.constrained(pv.completion_problem(a, 4), Bounds(-0.5, 1))
        x = solve(FAST, problem).point.to_dense()
        np.testing.assert_allclose(x, a.clip(-0.5, 1), atol=5e-7)


def test_the_cone_of_dual_matrices_spares_eigenvectors(monkeypatch):
    problem, widths, leading = (
        as_problem(*max_cut(400, torus(20, 20))),
        [],
        eigen._leading,
    )

    def counted(operator, count, *rest):
        widths.append(count)
        return leading(operator, count, *rest)

    monkeypatch.setattr(eigen, "_leading", counted)
    assert solve(FAST, problem).cost == pytest.approx(-800)
    ours, widths[:] = sum(widths), []
    monkeypatch.setattr(lagrangian, "for_dual_matrices", lambda variety: variety)
    solve(FAST, problem)
    assert sum(widths) > 3 * ours
