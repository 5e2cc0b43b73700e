"""What is learned of a cost's structure, each part against a dense formula."""

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from support import GENERAL_KINDS, assert_close, general_problem, problem_on

import pymanopt_variety as pv
from pymanopt_variety.problems.custom.entry_model import exact_model, is_entrywise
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


def indexed(left, right, rows, cols):
    return anp.sum(left[rows] * right.T[cols], axis=1)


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
    model = exact_model(at, at.objective.evaluate)
    first, second = map(model.evaluate, (POINT, OTHER))
    x = OTHER.to_dense()
    assert_close(second.cost - first.cost, cost(x) - at.cost)
    assert_close(second.gradient.to_dense(), w * (x - A) + ridge * x)
    assert model.row_structure().count == np.count_nonzero(w)


@pytest.mark.parametrize("ridge", [0, 0.1])
@pytest.mark.parametrize("gather", [indexed, pv.entries])
@pytest.mark.parametrize("shape", [(90, 60), (60, 90)])
def test_gathered_entries_are_read_with_their_repeats(ridge, gather, shape):
    rng = np.random.default_rng(0)
    rows, cols = (rng.integers(size, size=400) for size in shape)
    a, w = rng.standard_normal(400), rng.integers(3, size=400)
    variety = pv.DeterminantalVariety(*shape, 3)

    def cost(u, s, vt):
        squares = (gather(u * s, vt, rows, cols) - a) ** 2
        return 0.5 * (w @ squares + ridge * anp.sum(s**2))

    point, other = (variety.random_point(seed=seed) for seed in (1, 2))
    at = evaluate_given_point(problem_on(variety, cost), point, "point")
    x = other.to_dense()
    expected = ridge * x
    np.add.at(expected, (rows, cols), w * (x[rows, cols] - a))
    model = exact_model(at, at.objective.evaluate)
    assert_close(model.evaluate(other).gradient.to_dense(), expected)


@every_kind
@pytest.mark.parametrize(
    "cost",
    [
        lambda x: anp.sum(anp.cosh(x - A)),
        lambda x: anp.sum(anp.maximum(x, 0) ** 2 - A * x),
        lambda x: anp.sum((W - 1) * (x - A) ** 2),
        lambda x: anp.sum(W * x**2 - A * x),
    ],
    ids=["curved", "two parabolas", "concave in places", "linear in places"],
)
def test_other_sums_have_no_model(kind, cost):
    at = evaluated(kind, cost)
    assert exact_model(at, at.objective.evaluate) is None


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
