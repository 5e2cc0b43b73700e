"""What is learned of a cost's structure, each part against a dense formula."""

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from support import GENERAL_KINDS, assert_close, general_problem

import pymanopt_variety as pv
from pymanopt_variety.problems.custom.entry_model import EntryModel, is_entrywise
from pymanopt_variety.problems.problem import evaluate_given_point

RNG = np.random.default_rng(0)
A = RNG.standard_normal((30, 22))
W = RNG.uniform(0.5, 2, A.shape) * (RNG.uniform(size=A.shape) < 0.2)
VARIETY = pv.DeterminantalVariety(30, 22, 3)
POINT, OTHER = (VARIETY.random_point(seed=seed) for seed in (1, 2))
every_kind = pytest.mark.parametrize("kind", GENERAL_KINDS)


def evaluated(kind, cost, variety=VARIETY, point=POINT):
    problem = general_problem(kind, variety, cost, autograd.grad(cost))
    return evaluate_given_point(problem, point, "point")


def gathered(a, w, loss, ridge):
    rows, cols = np.nonzero(w)
    variety = pv.DeterminantalVariety(*a.shape, 3)

    @pymanopt.function.autograd(variety)
    def cost(u, s, vt):
        losses = loss((u[rows] * vt.T[cols]) @ s - a[rows, cols])
        return w[rows, cols] @ losses + 0.5 * ridge * anp.sum(s**2)

    return pymanopt.Problem(variety, cost)


@every_kind
@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        (lambda x: anp.sum(W * (x - A) ** 2), True),
        (lambda x: anp.sum(anp.exp(x) - A * x), True),
        (lambda x: anp.sum((A.T @ x) ** 2), False),
        (lambda x: anp.sum((x @ A.T) ** 2), False),
        (lambda x: anp.sum((x - A) ** 2) + anp.sum(x) ** 2, False),
    ],
)
def test_sums_over_entries_are_told_from_other_costs(kind, cost, expected):
    at = evaluated(kind, cost)
    assert is_entrywise(at, at.objective.evaluate, np.random.default_rng(0)) == expected


@every_kind
@pytest.mark.parametrize("ridge", [0, 0.1])
@pytest.mark.parametrize("w", [W, W + 1])
def test_the_model_of_a_quadratic_is_the_cost_less_a_constant(kind, ridge, w):
    def cost(x):
        return 0.5 * anp.sum(w * (x - A) ** 2 + ridge * x**2) + 7

    at = evaluated(kind, cost)
    model = EntryModel(at, at.objective.evaluate)
    first, second = map(model.objective().evaluate, (POINT, OTHER))
    x = OTHER.to_dense()
    assert model.is_exact
    assert_close(second.cost - first.cost, cost(x) - at.cost)
    assert_close(second.gradient.to_dense(), w * (x - A) + ridge * x)
    assert model.objective().row_structure().count == np.count_nonzero(w)


@pytest.mark.parametrize("ridge", [0, 0.1])
@pytest.mark.parametrize("shape", [(90, 60), (60, 90)])
def test_gathered_entries_are_read_a_few_columns_at_a_time(ridge, shape):
    rng = np.random.default_rng(0)
    a, w = rng.standard_normal(shape), 1.0 * (rng.uniform(size=shape) < 0.05)
    problem = gathered(a, w, anp.cosh, ridge)
    point, other = (problem.manifold.random_point(seed=seed) for seed in (1, 2))
    at = evaluate_given_point(problem, point, "point")
    model = EntryModel(at, at.objective.evaluate)
    model.move_to(at.objective.evaluate(other))
    x = other.to_dense()
    assert (
        not model.is_exact and model.price(other) < at.objective.dense_price(other) / 2
    )
    assert_close(
        model.objective().evaluate(other).gradient.to_dense(),
        w * np.sinh(x - a) + ridge * x,
    )


def test_after_a_short_step_the_weights_are_second_derivatives():
    at = evaluated("matrix", lambda x: anp.sum(anp.cosh(x) - A * x))
    model = EntryModel(at, at.objective.evaluate)
    for i in range(12):
        point = POINT._replace(s=POINT.s * (1 + 1e-3 * i))
        model.move_to(at.objective.evaluate(point))
    x, y = point.to_dense(), OTHER.to_dense()
    expected = np.sinh(x) - A + np.cosh(x) * (y - x)
    assert_close(model.objective().evaluate(OTHER).gradient.to_dense(), expected, 1e-3)


def quartic(x):
    return anp.sum((x - A[: len(x)]) ** 4) + anp.sum((A @ x[:22]) ** 2)


@every_kind
@pytest.mark.parametrize("variety", [VARIETY, pv.PSDVariety(22, 3)], ids=str)
def test_the_dense_hessian(kind, variety):
    is_psd = isinstance(variety, pv.PSDVariety)
    if is_psd and kind == "fixed_rank":
        kind = "factored"
    point = variety.random_point(seed=0)
    z = np.random.default_rng(0).standard_normal(variety.shape)
    z = z + z.T if is_psd else z
    ours = evaluated(kind, quartic, variety, point).objective.dense_hessian(point)(z)
    expected = autograd.hessian_vector_product(quartic)(point.to_dense(), z)
    if is_psd:
        ours, expected = ours + ours.T, expected + expected.T
    assert_close(ours, expected, 1e-4 * np.abs(expected).max())
