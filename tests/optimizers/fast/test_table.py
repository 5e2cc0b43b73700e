"""Each row of the schedule has a problem that takes far more work without it."""

import autograd.numpy as anp
import numpy as np
import pytest
from common import hard_completion
from pymanopt.manifolds import Euclidean, Product, SymmetricPositiveDefinite
from sklearn.datasets import load_wine
from stiff_problems import phase_cut
from support import problem_on, solve

import pymanopt_variety as pv
from pymanopt_variety import HRTR, AcceleratedP2GDR, Status
from pymanopt_variety.optimizers.fast import schedule
from pymanopt_variety.optimizers.loop.driver import Loop

# Each of these gives an optimizer, a problem, a start and a cost just above the least.


def banded_entries():
    rng = np.random.default_rng(0)
    a = rng.standard_normal((24, 3)) * [30, 3, 1] @ rng.standard_normal((3, 70))
    offsets = np.arange(24)[:, None] - np.linspace(0, 17, 70).round()
    data = np.where((offsets >= 0) & (offsets < 7), a, np.nan)
    return AcceleratedP2GDR, pv.completion_problem(data, 3), None, 1e-8


def few_entries():
    data, _ = hard_completion(1e5, 2.5, seed=0, n=200, rank=4)
    return HRTR, pv.completion_problem(data, 4), None, 1e-8


def few_entries_in_an_own_cost(optimizer=AcceleratedP2GDR):
    data, _ = hard_completion(1e5, 2.5, seed=0, n=200, rank=4)

    def cost(u, s, vt):
        return anp.sum((pv.entries(u * s, vt, data.row, data.col) - data.data) ** 2)

    return optimizer, problem_on(pv.DeterminantalVariety(200, 200, 4), cost), None, 1e-8


def the_same_under_trust_regions():
    return few_entries_in_an_own_cost(HRTR)


def a_row_that_has_run_away():
    n, rng = 400, np.random.default_rng(0)
    left, right = rng.normal(size=(2, n, 2))
    rows, cols = np.divmod(rng.choice(n * n, 15 * n, replace=False), n)
    values = np.sum(left[rows] * right[cols], axis=1)

    def cost(u, s, vt):
        squares = (pv.entries(u * s, vt, rows, cols) - values) ** 2
        return anp.sum(squares + 0.01 * squares**2)

    bent, mine = right.copy(), rows == 0
    bent[cols[mine], 0] = values[mine] / 300
    start = np.vstack([[300, 0], left[1:]]), bent
    problem = problem_on(pv.DeterminantalVariety(n, n, 2), cost)
    return AcceleratedP2GDR, problem, start, 1e-8


def regression(spectrum, **keywords):
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.standard_normal((30, 30)))[0]
    features = rng.standard_normal((100, 30)) * spectrum @ turn
    responses = features @ rng.standard_normal((30, 3)) @ rng.standard_normal((3, 40))
    problem = pv.matrix_problem(
        pv.DeterminantalVariety(30, 40, 3),
        lambda x: anp.sum((features @ x - responses) ** 2),
        **keywords,
    )
    return AcceleratedP2GDR, problem, None, 1e-10


def a_preconditioner_that_does_harm():
    weights = np.geomspace(1, 1e4, 30)[:, None]
    return regression(np.geomspace(1, 0.1, 30), preconditioner=lambda z: weights * z)


def a_covariance_in_raw_units():
    covariance = np.cov(load_wine().data.T)
    problem = problem_on(
        SymmetricPositiveDefinite(13), lambda x: anp.sum((x - covariance) ** 2)
    )
    return HRTR, problem, None, 1e6


def covariates_in_raw_units():
    rng, units = np.random.default_rng(0), np.logspace(-6, 6, 12)
    covariates = rng.standard_normal((40, 30, 12)) * units
    table = rng.standard_normal((40, 2)) @ rng.standard_normal((2, 30))
    table += covariates @ (1 / units)
    problem = problem_on(
        Product([pv.DeterminantalVariety(40, 30, 2), Euclidean(12)]),
        lambda u, s, vt, b: anp.sum(
            ((u * s) @ vt + anp.dot(covariates, b) - table) ** 2
        ),
    )
    return AcceleratedP2GDR, problem, None, 1e-8


def collinear_features():
    return regression(np.geomspace(1, 1e-4, 30))


def one_stiff_direction():
    """It has too many unknowns for its whole Hessian to be cheap."""
    rng = np.random.default_rng(2)
    a = rng.standard_normal((200, 2)) @ rng.standard_normal((2, 150))
    stiff = rng.standard_normal(a.shape)
    problem = pv.matrix_problem(
        pv.DeterminantalVariety(200, 150, 2),
        lambda x: anp.sum((x - a) ** 2) + 1e4 * anp.sum(stiff * (x - a)) ** 2,
    )
    return AcceleratedP2GDR, problem, None, 1e-8


def noisy_phases():
    return AcceleratedP2GDR, phase_cut(24, 150, 0.02), None, 0.02741007


CASES = [
    banded_entries,
    few_entries,
    the_same_under_trust_regions,
    few_entries_in_an_own_cost,
    a_row_that_has_run_away,
    a_preconditioner_that_does_harm,
    a_covariance_in_raw_units,
    covariates_in_raw_units,
    collinear_features,
    noisy_phases,
    one_stiff_direction,
]


@pytest.mark.parametrize(
    ("row", "make"),
    list(zip(schedule.TABLE, CASES, strict=True)),
    ids=[make.__name__ for make in CASES],
)
def test_the_row_pays(row, make, monkeypatch):
    optimizer, problem, start, target = make()
    result = solve(optimizer, problem, start, target_cost=target, max_iterations=500)
    assert result.status is Status.TARGET_COST

    most = 1.5 * sum(result.work)

    def spent(loop):
        return Status.MAX_TIME if loop.run.passes > most else None

    monkeypatch.setattr(Loop, "_spent", spent)
    monkeypatch.setattr(schedule, "TABLE", [x for x in schedule.TABLE if x is not row])
    without = solve(optimizer, problem, start, target_cost=target)
    assert without.cost > target or sum(without.work) > most
