"""What a run makes of a cost that shows its gradient, and of one that only seems to."""

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import threadpoolctl
from pymanopt.manifolds import Euclidean, Product, PSDFixedRank
from support import arrays_of, assert_close, problem_on, solve

import pymanopt_variety as pv
from pymanopt_variety.problems.custom import factored
from pymanopt_variety.problems.problem import evaluate_given_point
from pymanopt_variety.runtime import meter

RNG = np.random.default_rng(0)
N = 12
ROWS, COLS = RNG.integers(N, size=(2, 150))
DATA, K = RNG.standard_normal(150), RNG.standard_normal((N, N))


def loss(x):
    return anp.sum(anp.cosh(x - DATA))


def at_pairs(left, right):
    return pv.entries(left, right, ROWS, COLS)


# For each, a cost of L and R with X = L @ R, and whether it shows all of its gradient.
COSTS = {
    "entries": (lambda a, b: loss(at_pairs(a, b)), True),
    "twice": (lambda a, b: loss(at_pairs(a, b) - pv.entries(a, b, COLS, COLS)), True),
    "formed": (lambda a, b: anp.sum(anp.cosh(K @ (a @ b))), True),
    "dot": (lambda a, b: loss(anp.dot(a, b)[ROWS, COLS]), True),
    "scaled": (lambda a, b: loss(at_pairs(2 * a, b)), False),
    "features": (lambda a, b: loss(at_pairs(K @ a, b)), False),
    "a further term": (lambda a, b: loss(at_pairs(a, b)) + K[0] @ a @ b @ K[1], False),
    "formed twice": (lambda a, b: anp.sum((a @ b + K) * anp.sin(a @ b + K)), False),
}


@pytest.mark.parametrize("name", COSTS)
@pytest.mark.parametrize("rank", [0, 2, 3])
@pytest.mark.parametrize("form", ["factors", "y"])
def test_the_gradient_is_right_whether_or_not_it_is_shown(name, rank, form):
    cost, is_shown = COSTS[name]
    variety = pv.PSDVariety(N, 3) if form == "y" else pv.DeterminantalVariety(N, N, 3)
    problem = problem_on(variety, lambda u, s, vt: cost(u * s, vt) + anp.sum(s**2))
    if form == "y":
        problem = problem_on(PSDFixedRank(N, 3), lambda y: cost(y, y.T))
    point = variety.random_point(rank, seed=0)
    x = point.to_dense()
    expected = autograd.grad(lambda x: cost(x, np.eye(N)))(x)
    expected = (expected + expected.T) / 2 if form == "y" else expected + 2 * x
    assert_close(pv.ambient_gradient(problem, point) @ np.eye(N), expected, 1e-10)
    assert (evaluate_given_point(problem, point, "").declared is not None) == is_shown


def test_a_term_that_shows_only_far_from_the_start_is_not_missed():
    def cost(a, b):
        return loss(at_pairs(a, b)) + anp.maximum(anp.sum(a[0] * b[:, 0]) - 5, 0) ** 2

    variety = pv.DeterminantalVariety(N, N, 3)
    problem = problem_on(variety, lambda u, s, vt: cost(u * s, vt))
    objective = evaluate_given_point(problem, None, "").objective
    x = np.diag([7.0] + [0] * (N - 1))
    assert objective.declares
    assert_close(
        objective.evaluate(variety.nearest_point(x)).gradient.to_dense(),
        autograd.grad(lambda x: cost(x, np.eye(N)))(x),
    )


@pytest.mark.parametrize(("count", "threads"), [(20_000, 2), (200_000, 1)])
def test_blas_leaves_the_cores_to_the_kernels_of_many_entries(count, threads):
    (rows, cols), seen = RNG.integers(500, size=(2, count)), []
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas")

    def cost(u, s, vt):
        seen.append(max(library["num_threads"] for library in blas.info()))
        return anp.sum(anp.cosh(pv.entries(u * s, vt, rows, cols) - 1))

    problem = problem_on(pv.DeterminantalVariety(500, 500, 2), cost)
    with blas.limit(limits=2):
        solve(pv.P2GDR, problem, max_iterations=2)
        assert seen[-1] == threads and blas.info()[0]["num_threads"] == 2


def planted(m, n, rank, count):
    rng = np.random.default_rng(1)
    left, right = rng.standard_normal((m, rank)), rng.standard_normal((rank, n))
    rows, cols = rng.integers(m, size=count), rng.integers(n, size=count)
    return left, right, rows, cols, np.einsum("ek,ke->e", left[rows], right[:, cols])


@pytest.mark.parametrize("backend", ["autograd", "pytorch"])
def test_a_large_sum_of_squares_is_solved_by_alternation_without_wide_calls(
    backend, monkeypatch
):
    # Only calls of the user's gradient are to count.
    monkeypatch.setattr(meter.StandIn, "add", meter.Meter.add)
    monkeypatch.setattr(factored, "charge_products", lambda *args: None)
    (module, convert), widths = arrays_of(backend), set()
    left, right, rows, cols, values = planted(6000, 5000, 2, 120_000)
    variety = pv.DeterminantalVariety(6000, 5000, 2)

    @getattr(pymanopt.function, backend)(variety)
    def cost(u, s, vt):
        widths.add(len(s))
        return module.sum((pv.entries(u * s, vt, rows, cols) - convert(values)) ** 2)

    result = solve(pv.AcceleratedP2GDR, pymanopt.Problem(variety, cost))
    assert result.converged and "entry model" in result.history["step_kind"]
    assert max(widths) == 3 and result.work.gradients < 60
    assert_close(result.point.entries(np.arange(6000), 0), left @ right[:, 0], 1e-6)


@pytest.mark.parametrize("optimizer", [pv.AcceleratedP2GDR, pv.HRTR])
def test_a_link_and_offsets_on_rows_of_very_unequal_weight(optimizer):
    left, right, rows, cols, values = planted(150, 100, 2, 6000)
    a, b = RNG.standard_normal(150), RNG.standard_normal(100)
    weights, seen = np.geomspace(1, 1e4, 150)[rows], values + a[rows] + b[cols]

    def cost(u, s, vt, c, d):
        gaps = pv.entries(u * s, vt, rows, cols) + c[rows] + d[cols] - seen
        return weights @ (gaps**2 + 0.1 * gaps**4)

    manifold = Product(
        [pv.DeterminantalVariety(150, 100, 2), Euclidean(150), Euclidean(100)]
    )
    result = solve(optimizer, problem_on(manifold, cost))
    point, c, d = result.point
    assert result.converged
    assert_close(point.to_dense() + c[:, None] + d, left @ right + a[:, None] + b, 1e-6)


def test_rows_that_run_away_are_trimmed_beside_offsets():
    left, right, rows, cols, values = planted(1500, 1500, 2, 21_000)
    offsets, mine = np.random.default_rng(0).standard_normal(1500), rows == 0
    seen = values + offsets[rows]
    # The first row has grown, and has bent the columns that it meets to itself.
    left[0], right[0, cols[mine]] = (1000, 0), values[mine] / 1000
    start = [(left, np.ones(2), right), offsets]
    problem = problem_on(
        Product([pv.DeterminantalVariety(1500, 1500, 2), Euclidean(1500)]),
        lambda u, s, vt, c: anp.sum(
            (pv.entries(u * s, vt, rows, cols) + c[rows] - seen) ** 2
        ),
    )
    result = solve(
        pv.AcceleratedP2GDR, problem, start, target_cost=1e-8, max_iterations=400
    )
    assert result.cost <= 1e-8 and "trimming" in result.history["step_kind"]
