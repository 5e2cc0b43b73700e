"""What a run believes of a user's cost is tested against the cost's plain values."""

from itertools import product

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, FixedRankEmbedded, Product
from support import (
    arrays_of,
    assert_close,
    backend_problem,
    least_squares_tail,
    problem_on,
    solve,
    with_spectrum,
)

import pymanopt_variety as pv
from pymanopt_variety import AcceleratedP2GDR, Status
from pymanopt_variety.optimizers.loop import audit
from pymanopt_variety.problems.custom import factored
from pymanopt_variety.problems.custom.interface import CustomEvaluation

A = with_spectrum(8, 6, [9, 5, 0.5, 0.2])
GRAM = A.T @ A / 9
FORMS = ["matrix", "factors", "y", "free"]
every_form = pytest.mark.parametrize("form", FORMS)


def target(form):
    return GRAM if form == "y" else A


def least(form):
    return least_squares_tail(A - A.mean(axis=0) if form == "free" else target(form), 2)


def cut_off(backend):
    if backend == "jax":
        return pytest.importorskip("jax").lax.stop_gradient
    return autograd.tracer.getval if backend == "autograd" else lambda x: x.detach()


@pytest.mark.parametrize(
    ("backend", "form", "share"),
    [
        *product(["autograd"], FORMS, [1.0, 0.01]),
        ("pytorch", "y", 0.01),
        ("jax", "matrix", 1.0),
    ],
)
def test_a_cost_that_is_cut_off_from_its_graph(backend, form, share):
    (xp, convert), cut = arrays_of(backend), cut_off(backend)
    a = convert(target(form))

    def cost(x):
        return (1 - share) * xp.sum((x - a) ** 2) + share * xp.sum((cut(x) - 1) ** 2)

    result = solve(AcceleratedP2GDR, backend_problem(backend, form, cost, a.shape))
    assert result.status is Status.WRONG_GRADIENT
    assert "cut off from the graph" in result.stopping_criterion


@pytest.mark.parametrize("shape", [(6, 8), (150, 100)], ids=str)
@pytest.mark.parametrize("share", [1, 0.05])
@pytest.mark.parametrize("start", [None, 0, 1])
def test_it_is_found_in_single_precision(shape, share, start):
    a, b = np.random.default_rng(1).standard_normal((2, *shape), "f4")

    def cost(x):
        x = x.astype("f4")
        unseen = np.mean((cut_off("autograd")(x) - b) ** 2)
        return (1 - share) * anp.mean((x - a) ** 2) + share * unseen

    problem = backend_problem("autograd", "matrix", cost, shape)
    start = None if start is None else start * with_spectrum(*shape, [1, 0.5])
    assert solve(AcceleratedP2GDR, problem, start).status is Status.WRONG_GRADIENT


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("block", [1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_it_is_found_where_no_move_keeps_the_rank(dtype, block, seed):
    variety = pv.ElliptopeVariety(21, 5, block)
    corner = variety.random_point(block, seed=seed).to_dense()
    unseen = 3 * np.random.default_rng(seed).standard_normal((21, 21))

    def cost(x):
        total = np.sum(unseen * cut_off("autograd")(x)) - anp.sum(corner * x)
        return total.astype(dtype)

    problem = pv.matrix_problem(variety, cost)
    assert solve(AcceleratedP2GDR, problem).status is Status.WRONG_GRADIENT
    with pytest.warns(UserWarning, match="does not match the cost"):
        assert pv.lower_bound(problem, corner) == -np.inf


@pytest.mark.parametrize("optimizer", [AcceleratedP2GDR, pv.HRTR])
@pytest.mark.parametrize("weight", [1, 0.01])
def test_an_infinite_slope_toward_a_higher_rank_is_followed(optimizer, weight):
    b = np.array([3.0, 1, -0.5, -1])

    def cost(u, s, vt):
        return anp.sum(((u * s) @ vt - np.diag(b)) ** 2) - weight * anp.sum(anp.sqrt(s))

    problem = problem_on(pv.PSDVariety(4, 4), cost)
    result = solve(optimizer, problem)
    # The root of each eigenvalue solves 4 y (y² - b) = weight.
    roots = np.array([np.roots([4, 0, -4 * x, -weight]).real.max() for x in b])
    assert result.converged and len(result.point.s) == 4
    assert_close(result.cost, np.sum((roots**2 - b) ** 2 - weight * roots))
    with pytest.warns(UserWarning, match="infinite slope"):
        pv.stationarity(problem, np.diag([3.0, 1, 0, 0]))


@pytest.mark.parametrize("stiffness", [0, 1e7])
def test_the_one_direction_in_which_an_entropy_gains_is_found(stiffness):
    """Toward the other eigenvectors, the gain is below exp(-100)."""
    energies, heat = np.r_[0, 0.05, np.linspace(1, 2, 18)], 0.01

    def cost(u, s, vt):
        x, kept = (u * s) @ vt, s[s > 1e-14]
        penalty = stiffness * anp.sum(x[2:, 2:] ** 2)
        return energies @ anp.diag(x) + penalty + heat * kept @ anp.log(kept)

    problem = problem_on(pv.SpectrahedronVariety(20, 2), cost)
    result = solve(AcceleratedP2GDR, problem, np.diag(np.eye(20)[0]))
    assert_close(result.cost, -heat * np.log1p(np.exp(-5)), 1e-9)


def test_a_pytorch_cost_that_goes_through_numpy():
    torch = pytest.importorskip("torch")

    def cost(x):
        return torch.tensor(np.sum((x.detach().numpy() - A) ** 2))

    problem = backend_problem("pytorch", "factors", cost, A.shape)
    assert solve(AcceleratedP2GDR, problem).status is Status.WRONG_GRADIENT


@pytest.mark.parametrize("unit", [1e-8, 1e12])
@pytest.mark.parametrize("start", [0, 1e-12, 1])
@pytest.mark.parametrize("options", [{}, {"min_gradient_norm": 1e-6}])
def test_it_is_found_on_any_scale(unit, start, options):
    cut = cut_off("autograd")
    problem = backend_problem(
        "autograd", "matrix", lambda x: anp.sum((cut(x) - unit * A) ** 2), A.shape
    )
    start = start * unit * with_spectrum(8, 6, [2, 1], seed=1)
    assert solve(pv.P2GDR, problem, start, **options).status is Status.WRONG_GRADIENT


@pytest.mark.parametrize("unit", [1, 1e5, 1e6, 1e8])
@pytest.mark.parametrize("share", [None, 0.5])
def test_one_variable_that_is_cut_off(unit, share):
    def cost(u, s, vt, b, c):
        fit = anp.sum(((u * s) @ vt + b - A) ** 2)
        return fit + anp.sum((cut_off("autograd")(c) / unit - 1) ** 2)

    manifold = Product([FixedRankEmbedded(8, 6, 2), Euclidean(6), Euclidean(1)])
    x = with_spectrum(8, 6, [2, 1], seed=1)
    start = share and [x, np.zeros(6), np.array([share * unit])]
    result = solve(AcceleratedP2GDR, problem_on(manifold, cost), start)
    assert result.status is Status.WRONG_GRADIENT


def test_a_loss_that_is_cut_off():
    cut = cut_off("autograd")
    problem = pv.completion_problem(
        A, 2, ridge=0.1, loss=lambda x, a: (cut(x) - a) ** 2
    )
    assert solve(AcceleratedP2GDR, problem).status is Status.WRONG_GRADIENT


@pytest.mark.parametrize("floor", [1e-12, 1e-9, 1e-6])
@pytest.mark.parametrize("unit", [1, 0.5, 0.25])
@pytest.mark.parametrize(
    "variety", [pv.PSDVariety(4, 4), pv.DeterminantalVariety(4, 4, 3)], ids=repr
)
def test_a_cost_that_drops_tiny_singular_values(floor, unit, variety):
    def cost(u, s, vt):
        keep = s > floor
        x = (u[:, keep] * s[keep]) @ vt[keep]
        return anp.sum((x - unit * np.diag([3, 2, 1.5, -1])) ** 2)

    problem, start = problem_on(variety, cost), np.diag([3.0 * unit, 0, 0, 0])
    result = solve(AcceleratedP2GDR, problem, start)
    assert result.converged
    assert_close(result.cost, unit**2)
    assert_close(pv.stationarity(problem, start).bouligand, 2 * 2.5 * unit, 1e-6)


@pytest.mark.parametrize("ask", [pv.stationarity, pv.ambient_gradient])
def test_a_question_about_a_point_warns_of_a_wrong_gradient(ask):
    cut = cut_off("autograd")
    problem = backend_problem(
        "autograd", "factors", lambda x: anp.sum((cut(x) - A) ** 2), A.shape
    )
    with pytest.warns(UserWarning, match="does not match the cost"):
        ask(problem, with_spectrum(8, 6, [2, 1], seed=1))


def test_a_nuclear_weight_that_the_first_probe_misses():
    rng = np.random.default_rng(0)
    features, weight = 30 * rng.standard_normal((40, 5)), 450.0
    truth = 0.01 * rng.standard_normal((5, 1)) @ rng.standard_normal((1, 4))
    counts = rng.poisson(np.exp(features @ truth))

    def cost(u, s, vt):
        rates = features @ (u * s) @ vt
        return anp.sum(anp.exp(rates) - counts * rates) + weight * anp.sum(s)

    result = solve(AcceleratedP2GDR, problem_on(pv.DeterminantalVariety(5, 4, 3), cost))
    u, _, vt = result.point
    gradient = features.T @ (np.exp(features @ result.point.to_dense()) - counts)
    assert result.converged and np.linalg.norm(gradient, 2) <= weight * (1 + 1e-6)
    assert_close(gradient @ vt.T, -weight * u, 1e-6 * weight)


def test_a_penalty_on_orthonormal_factors_that_is_off_near_the_start():
    def cost(u, s, vt):
        excess = anp.maximum(anp.sum((u * s) ** 2) - 25, 0)
        return anp.sum(((u * s) @ vt - A) ** 2) / 2 + 0.01 * excess**2

    result = solve(AcceleratedP2GDR, problem_on(pv.DeterminantalVariety(8, 6, 1), cost))
    assert result.converged
    assert_close(result.point.s, np.roots([0.04, 0, 1 - 1, -9]).real.max(), 1e-6)


@every_form
@pytest.mark.parametrize("kind", ["batches", "noise"])
def test_a_random_cost_is_told_so_and_never_converges(form, kind):
    a, rng = target(form), np.random.default_rng(5)

    def cost(x):
        if kind == "noise":
            return anp.sum((x - a) ** 2) + 1e-6 * rng.standard_normal()
        rows = rng.choice(len(a), 4, replace=False)
        return anp.sum((x[rows] - a[rows]) ** 2)

    problem = backend_problem("autograd", form, cost, a.shape)
    with pytest.warns(UserWarning, match="two values at one point") as caught:
        solve(AcceleratedP2GDR, problem, max_iterations=2)
    assert len(caught) == 1 and caught[0].filename.endswith("support.py")
    with pytest.warns(UserWarning, match="two values at one point"):
        result = solve(AcceleratedP2GDR, problem)
    assert result.status is Status.STALLED and "two values" in result.stopping_criterion


def test_a_random_loss():
    rng = np.random.default_rng(0)
    problem = pv.completion_problem(
        A, 2, loss=lambda x, a: (x - a + 0.01 * rng.standard_normal(len(a))) ** 2
    )
    with pytest.warns(UserWarning, match="two values at one point"):
        assert not solve(AcceleratedP2GDR, problem).converged


@every_form
@pytest.mark.parametrize("kind", ["double", "single", "cancelling"])
def test_a_sum_whose_order_varies_is_accepted(form, kind):
    a, rng = target(form), np.random.default_rng(0)

    def cost(x):
        order = rng.permutation(a.size)
        x, b = anp.ravel(x)[order], a.ravel()[order]
        if kind == "cancelling":
            return anp.sum(x * x) - 2 * anp.sum(x * b) + np.sum(b * b)
        return anp.sum((x - b).astype("f4" if kind == "single" else "f8") ** 2)

    result = solve(AcceleratedP2GDR, backend_problem("autograd", form, cost, a.shape))
    assert result.converged
    assert_close(result.cost, least(form), 1e-4 if kind == "single" else 1e-9)


@pytest.mark.parametrize("form", ["matrix", "y"])
@pytest.mark.parametrize("outside", [1e10, 300.0, np.inf])
def test_the_wall_of_a_box_is_not_rounding(form, outside):
    a = target(form)

    def cost(x):
        is_outside = anp.abs(x).max() > 0.6 * np.abs(a).max()
        return outside + 0 * x[0, 0] if is_outside else anp.sum((x - a) ** 2)

    result = solve(AcceleratedP2GDR, backend_problem("autograd", form, cost, a.shape))
    assert result.status is Status.STALLED and "an edge" in result.stopping_criterion


KINKS = {
    "L1": lambda x, a: anp.abs(x - a),
    "pinball": lambda x, a: anp.maximum(0.8 * (a - x), 0.2 * (x - a)),
    "hinge": lambda x, a: anp.maximum(0, 1 - np.sign(a) * x) + 0.05 * x**2,
}


@pytest.mark.parametrize("name", KINKS)
@pytest.mark.parametrize(
    ("form", "optimizer"),
    [("loss", AcceleratedP2GDR), ("matrix", pv.P2GDR), ("factors", pv.HRTR)],
)
def test_a_loss_with_a_kink_ends_promptly(name, form, optimizer):
    loss = KINKS[name]
    if form == "loss":
        problem = pv.completion_problem(A, 2, loss=loss)
    else:
        problem = backend_problem(
            "autograd", form, lambda x: anp.sum(loss(x, A)), A.shape
        )
    result = solve(optimizer, problem, max_iterations=500)
    assert result.status is Status.STALLED
    assert "sqrt(d**2 + eps**2)" in result.stopping_criterion


@pytest.mark.parametrize(
    "loss",
    [
        lambda x, a: anp.sqrt((x - a) ** 2 + 1e-3**2),
        lambda x, a: 0.01 * anp.logaddexp(0.8 * (a - x) / 0.01, 0.2 * (x - a) / 0.01),
    ],
)
def test_the_smooth_forms_that_the_message_shows_converge(loss):
    problem = backend_problem(
        "autograd", "matrix", lambda x: anp.sum(loss(x, A)), A.shape
    )
    assert solve(AcceleratedP2GDR, problem).converged


@every_form
@pytest.mark.parametrize("rank", [2, 5])
def test_the_checks_take_about_ten_calls(form, rank, monkeypatch):
    monkeypatch.setattr(factored, "charge_products", lambda *args: None)  # No calls.
    a = target(form)
    problem = backend_problem(
        "autograd", form, lambda x: anp.sum((x - a) ** 2), a.shape, rank
    )
    checked = solve(pv.P2GDR, problem)
    monkeypatch.setattr(audit, "looks_right", lambda *args: True)
    monkeypatch.setattr(audit, "is_random", lambda *args: False)
    monkeypatch.setattr(CustomEvaluation, "_agrees", lambda *args: True)
    plain = solve(pv.P2GDR, problem)
    assert checked.converged and checked.cost == plain.cost
    assert 0 < sum(checked.work) - sum(plain.work) <= 12


@pytest.mark.parametrize("place", range(3))
def test_a_factor_that_is_cut_off_is_not_called_a_kink(place):
    def cost(*factors):
        u, s, vt = (
            cut_off("autograd")(x) if i == place else x for i, x in enumerate(factors)
        )
        return anp.sum(((u * s) @ vt - A) ** 2)

    result = solve(AcceleratedP2GDR, problem_on(FixedRankEmbedded(8, 6, 2), cost))
    assert result.status is Status.WRONG_GRADIENT


def test_a_nuclear_weight_that_depends_on_the_point():
    def cost(u, s, vt):
        return anp.sum(((u * s) @ vt - A) ** 2) + anp.maximum(anp.sum(s) - 8, 0) ** 2

    result = solve(AcceleratedP2GDR, problem_on(pv.DeterminantalVariety(8, 6, 4), cost))
    assert result.converged
    assert_close(result.point.s, [7, 3], 1e-6)


def test_a_method_that_cannot_use_the_new_form_stalls():
    problem = backend_problem(
        "autograd",
        "matrix",
        lambda x: anp.sum((x - A) ** 2) + 2 * anp.linalg.norm(x, "nuc"),
        A.shape,
        4,
    )
    result = solve(pv.CRFDR, problem)
    assert result.status is Status.STALLED and "use P2GDR" in result.stopping_criterion


def test_a_kink_whose_subgradient_is_zero_is_a_minimiser():
    a = with_spectrum(8, 6, [3])
    start = pv.DeterminantalVariety(8, 6, 2).as_point(a)
    a = start.to_dense()
    problem = backend_problem(
        "autograd", "matrix", lambda x: anp.sum(anp.abs(x - a)), a.shape
    )
    assert solve(AcceleratedP2GDR, problem, start).converged


def test_the_message_for_a_norm_says_to_square_it():
    a = with_spectrum(8, 6, [3, 1])
    problem = backend_problem(
        "autograd", "matrix", lambda x: anp.linalg.norm(x - a) + 0 * x[0, 0], a.shape
    )
    result = solve(AcceleratedP2GDR, problem, with_spectrum(8, 6, [1, 1], seed=1))
    assert result.status is Status.STALLED
    assert "square a norm" in result.stopping_criterion
