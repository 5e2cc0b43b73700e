"""``starts``, ``callback``, and the frame in which a factor Y comes back."""

import pickle
import time
from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import (
    Elliptope,
    Euclidean,
    Oblique,
    Product,
    PSDFixedRank,
    PSDFixedRankComplex,
    Sphere,
)
from pymanopt.optimizers import ConjugateGradient, NelderMead
from scipy.optimize import Bounds
from sklearn.datasets import load_breast_cancer
from support import ALL, assert_close, gaussian, norm2, problem_on, solve

import pymanopt_variety as pv
from pymanopt_variety import gallery

A, B = np.random.default_rng(0).standard_normal((2, 9, 3))
COMPLETION = gallery.completion(40, 30, 3, observed=700, seed=1).problem


def restarted(problem, starts, start=None, **options):
    optimizer = pv.AcceleratedP2GDR(verbosity=0, **options)
    return optimizer.run(problem, initial_point=start, starts=starts)


def two_wells(unit=1.0):
    """The gradient at zero leads to the well at 1. That at -1 is the deeper."""

    def cost(x):
        x = anp.sum(x) / unit
        return (x**2 - 1) ** 2 + x**3 / 2 - x / 10

    return pv.matrix_problem(pv.DeterminantalVariety(1, 1, 1), cost)


ROOTS = np.sort(np.roots([4, 1.5, -4, -0.1]))
DEEP, _, SHALLOW = np.polyval([1, 0.5, -2, -0.1, 1], ROOTS)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_the_best_start_wins_at_any_scale(unit):
    result = restarted(two_wells(unit), 8, [[unit]])
    assert result.converged and len(result.start_costs) == 8
    assert result.start_costs[0] == pytest.approx(SHALLOW)
    assert result.cost == min(result.start_costs) == pytest.approx(DEEP)
    assert result.point.to_dense().item() == pytest.approx(unit * ROOTS[0])


def test_factor_analysis_leaves_a_poor_minimiser():
    """The better value is the one that pymanopt's conjugate gradients find."""
    correlations = np.corrcoef(load_breast_cancer().data.T)

    def cost(y, z):
        model = y @ y.T + anp.diag(anp.exp(z))
        fit = anp.trace(anp.linalg.solve(model, correlations))
        return anp.linalg.slogdet(model)[1] + fit

    problem = problem_on(Product([PSDFixedRank(30, 3), Euclidean(30)]), cost)
    assert restarted(problem, 6).cost < -14.2


def test_the_seed_draws_the_starts():
    problem = problem_on(Sphere(3), lambda x: anp.sum(anp.sin(9 * x + A[0])))
    first, again, other = (restarted(problem, 5, seed=x).start_costs for x in (1, 1, 2))
    assert first == again != other and first[0] == pytest.approx(other[0])
    assert len(set(np.round(first, 6))) > 1


def test_one_start_is_the_plain_run():
    plain, three = (restarted(COMPLETION, starts) for starts in (1, 3))
    assert plain.start_costs == (plain.cost,) == three.start_costs[:1]
    assert sum(three.work) > 2 * sum(plain.work)
    assert pickle.loads(pickle.dumps(three)).start_costs == three.start_costs


def test_the_starts_share_max_time(monkeypatch):
    ticks = iter(range(10**9))
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))
    result = restarted(two_wells(), 1000, max_time=2000)
    assert 1 < len(result.start_costs) < 50 and 2000 <= result.time < 2100


def test_reaching_the_target_ends_all_starts():
    result = restarted(two_wells(), 100, [[1.0]], target_cost=DEEP + 0.1)
    assert result.status is pv.Status.TARGET_COST and len(result.start_costs) < 20


def test_random_starts_find_the_domain():
    def cost(x):
        return anp.sum(x - abs(A) * anp.log(x))

    result = restarted(pv.matrix_problem(pv.DeterminantalVariety(9, 3, 1), cost), 3)
    best = np.outer(abs(A).sum(1), abs(A).sum(0)) / abs(A).sum()
    assert result.start_costs == pytest.approx([cost(best)] * 3)


def test_a_feasible_end_beats_a_lower_one_that_is_not():
    problem = pv.matrix_problem(pv.DeterminantalVariety(1, 1, 1), anp.sum)
    positive = pv.constrained(problem, Bounds(0, np.inf))
    result = restarted(positive, 8, [[-1.0]], max_iterations=0)
    assert result.violation == 0 and result.cost > 0 > min(result.start_costs)


@pytest.mark.parametrize("starts", [0, 1.5, None])
def test_bad_starts(starts):
    with pytest.raises((TypeError, ValueError), match="starts"):
        restarted(COMPLETION, starts)


def stopping_after(count, seen):
    def watch(iterate):
        seen.append(iterate)
        if len(seen) == count:
            raise StopIteration

    return watch


@pytest.mark.parametrize("optimizer", [*ALL, pv.CRFD, pv.CRFDR])
@pytest.mark.parametrize("count", [1, 3])
def test_a_callback_sees_each_iterate_and_can_stop_the_run(optimizer, count):
    result = solve(optimizer, COMPLETION, callback=stopping_after(count, seen := []))
    assert result.status is pv.Status.CALLBACK and not result.converged
    assert [x.iteration for x in seen] == [*range(count)]
    assert [x.cost for x in seen] == result.history["cost"].tolist()
    assert_close(result.point.to_dense(), seen[-1].point.to_dense())
    assert pickle.loads(pickle.dumps(result)).cost == seen[-1].cost


def test_a_callback_that_only_watches_changes_nothing():
    plain = solve(pv.AcceleratedP2GDR, COMPLETION)
    result = solve(pv.AcceleratedP2GDR, COMPLETION, callback=(seen := []).append)
    assert result.converged and [x.cost for x in seen] == plain.history["cost"].tolist()


def test_a_callback_ends_iterate_and_further_starts_and_a_comparison():
    optimizer = pv.P2GDR(callback=stopping_after(3, []))
    assert len([*optimizer.iterate(COMPLETION)]) == 3
    assert (
        len(restarted(COMPLETION, 5, callback=stopping_after(2, [])).start_costs) == 1
    )
    optimizer = pv.P2GDR(callback=stopping_after(4, seen := []))
    (row,) = pv.compare(COMPLETION, [optimizer]).rows
    assert row["stopped"] == "callback" and [x.iteration for x in seen] == [0, 1, 2, 3]


@pytest.mark.parametrize("solver", [ConjugateGradient, NelderMead])
def test_a_callback_on_factors(solver):
    watch = stopping_after(3, seen := [])
    problem = pv.completion_problem(A, 1)
    result = pv.OnFactors(solver(verbosity=0), callback=watch).run(problem)
    assert seen[0].cost > seen[1].cost > seen[2].cost == result.cost
    assert problem.cost(result.point) == pytest.approx(result.cost)
    assert "callback" in result.stopping_criterion


def test_the_errors_of_a_callback_are_the_users():
    with pytest.raises(ZeroDivisionError):
        solve(pv.P2GDR, COMPLETION, callback=lambda iterate: 1 / 0)
    with pytest.raises(TypeError, match="callback must be a function"):
        pv.P2GDR(callback=[])


class Plain(pv.P2GDR):
    pass


@dataclass(kw_only=True)
class WithKeyword(pv.P2GDR):
    momentum: float = 0.0


@pytest.mark.parametrize("optimizer", [*ALL, Plain, WithKeyword])
def test_an_unknown_keyword_names_the_users_class(optimizer):
    words = (
        rf"^{optimizer.__name__}\(\) .* 'max_iteration'. Did you mean 'max_iterations'"
    )
    with pytest.raises(TypeError, match=words):
        optimizer(max_iteration=3)


def unit_rows(y):
    return y / np.linalg.norm(y, axis=1, keepdims=True)


FRAMES = [PSDFixedRank(9, 3), PSDFixedRankComplex(9, 3), Elliptope(9, 3), Oblique(3, 9)]


def framed(manifold):
    """A problem, an optimal Y with rows for the nodes, and the manifold's layout."""
    dtype = complex if isinstance(manifold, PSDFixedRankComplex) else float
    z = unit_rows(gaussian(np.random.default_rng(1), (9, 3), dtype))
    laid = anp.transpose if isinstance(manifold, Oblique) else lambda y: y

    def cost(y):
        return norm2(laid(y) @ anp.conj(laid(y)).T - z @ z.conj().T)

    return problem_on(manifold, cost), z, laid


@pytest.mark.parametrize("manifold", FRAMES, ids=lambda x: type(x).__name__)
def test_a_run_returns_the_factor_that_is_nearest_to_its_start(manifold):
    problem, z, laid = framed(manifold)
    assert_close(solve(pv.P2GDR, problem, laid(z)).point, laid(z), 1e-12)
    start = unit_rows(z + 0.3 * B)
    left, _, right = np.linalg.svd(z.conj().T @ start)
    nearest, start = laid(z @ left @ right), laid(start)
    rival = pv.OnFactors(ConjugateGradient(verbosity=0, min_gradient_norm=1e-9))
    for result in [
        solve(pv.HRTR, problem, start, callback=(seen := []).append),
        restarted(problem, 3, start),
        rival.run(problem, initial_point=start),
        pv.compare(problem, [pv.P2GDR()], initial_point=start).results["P2GDR"],
    ]:
        assert_close(result.point, nearest, 1e-5)
    assert_close(seen[0].point, start, 1e-12)


@pytest.mark.parametrize("other", [Euclidean(3), Sphere(3), PSDFixedRank(3, 1)])
def test_each_factor_of_a_product_keeps_its_frame(other):
    z = unit_rows(B)[0][:, None] if isinstance(other, PSDFixedRank) else unit_rows(B)[0]

    def cost(w, y):
        w = anp.ravel(w)
        return norm2(y @ y.T - A @ A.T) + norm2(anp.outer(w, w) - np.outer(z, z))

    problem = problem_on(Product([other, PSDFixedRank(9, 3)]), cost)
    result = solve(pv.AcceleratedP2GDR, problem, [-z, 1.1 * A])
    assert_close(result.point[0], -z, 1e-6)
    assert_close(result.point[1], A, 1e-6)


def test_a_narrower_start_keeps_its_columns_and_its_zeros():
    problem = problem_on(PSDFixedRank(9, 4), lambda y: norm2(y @ y.T - A @ A.T))
    y = solve(pv.AcceleratedP2GDR, problem, A).point
    assert_close(y[:, :3], A, 1e-12)
    assert not y[:, 3].any()
