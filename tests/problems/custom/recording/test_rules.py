"""Rules and shortcuts agree with autograd, on seeded random expressions."""

import tracemalloc

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.scipy.special import logsumexp
from replaying import assert_as_autograd, program_of
from support import allocating_at_most

from pymanopt_variety.problems.custom.entries import gather
from pymanopt_variety.problems.custom.recording.rules import RULES, squares
from pymanopt_variety.problems.custom.recording.shortcuts import SHORTCUTS


def size(x):
    """Real and positive."""
    return 1 + anp.real(x * anp.conj(x))


def axis_of(x, rng):
    axes = [None, *range(-x.ndim, x.ndim), tuple(range(min(x.ndim, 2)))]
    return axes[rng.integers(len(axes))]


def reduced(function):
    def apply(x, _, rng):
        x = x[:]
        axis, keepdims = axis_of(x, rng), bool(rng.integers(2))
        if function is anp.sum and rng.integers(2):
            return function(x, axis)
        return function(x, axis=axis, keepdims=keepdims)

    return apply


def indexed(x, _, rng):
    i = rng.integers(-len(x), len(x), rng.choice([3, 2100]))
    k = rng.integers(x.shape[-1], size=len(i))
    indices = [i, (i, slice(None)), (i, k), (slice(None), k), (slice(None), None), 0]
    found = x[indices[rng.integers(len(indices))]]
    return anp.mean(found, axis=int(np.argmax(found.shape))) if found.ndim else found


STEPS = [
    lambda x, y, _: x + y,
    lambda x, y, _: x - y,
    lambda x, y, _: x * y,
    lambda x, y, _: x / (1j + size(y) if anp.iscomplexobj(y) else size(y)),
    lambda x, y, _: -x,
    lambda x, y, _: 0.5 * x**2,
    lambda x, y, _: anp.square(x) / 3,
    lambda x, y, _: size(x) ** -1.5,
    lambda x, y, _: anp.sqrt(size(x)),
    lambda x, y, _: anp.exp(x / size(x)),
    lambda x, y, _: anp.log(size(x) + x),
    lambda x, y, _: anp.logaddexp(anp.real(x), anp.real(y)),
    lambda x, y, _: anp.logaddexp(0, anp.real(x)),
    lambda x, y, _: x.T,
    lambda x, y, _: x @ y,
    lambda x, y, _: anp.dot(x + 0 * anp.sum(y), y + 0 * anp.sum(x)),
    lambda x, y, _: anp.trace(x @ y.T),
    lambda x, y, _: y @ (x[:, :1] @ anp.real(x[:1])),
    lambda x, y, _: anp.real(x[:, :1]) @ x[:1] @ y,
    lambda x, y, _: anp.sum(x * y),
    lambda x, y, _: anp.sum(1 / size(x) - x * y),
    lambda x, y, _: anp.sum(y * x**2),
    lambda x, y, _: anp.mean(x**2),
    lambda x, y, _: anp.einsum("ij,ij->i", x, y),
    lambda x, y, _: anp.where(anp.real(x[:]) > 0, x, x / 2),
    lambda x, y, _: (anp.real(x[:]) < 0) * x + anp.sign(anp.real(x)),
    lambda x, y, _: anp.sin(anp.log(size(x))),
    lambda x, y, rng: reduced(logsumexp)(anp.real(x), y, rng),
    reduced(anp.sum),
    reduced(anp.mean),
    indexed,
]


def expression(seed):
    """A function that takes the same random steps in each call, and two points."""
    rng = np.random.default_rng(seed)
    m, n = (50, 45) if seed % 4 == 0 else (4, 3)
    shapes = [(m, n), (n, n), (n,), (m, 1), (), (2, m, n)]
    kinds = rng.integers(2, size=len(shapes)) * (seed % 2)

    def draw():
        parts = (rng.standard_normal((2, *shape)) for shape in shapes)
        pairs = zip(parts, kinds, strict=True)
        return [np.asarray(a + 1j * b if kind else a) for (a, b), kind in pairs]

    constants = [*draw(), 2.0, rng.random((m, n)) < 0.5]
    first, second = draw(), draw()

    def cost(*args):
        choices, pool = np.random.default_rng(seed), list(args)
        while len(pool) < len(args) + 10:
            step, others = STEPS[choices.integers(len(STEPS))], pool + constants[-8:]
            x = pool[-1 - choices.integers(min(len(pool), 7))]
            y = others[choices.integers(len(others))]
            try:
                found = step(x, y, choices)
            except (ValueError, IndexError, AttributeError, TypeError):
                continue  # The shapes do not fit, or the step is for real numbers.
            if found.size < 10**5:
                pool.append(found)
        return sum(anp.sum(anp.log(size(x))) for x in pool[len(args) :])

    return cost, first, second


@pytest.mark.parametrize("seed", range(300))
def test_a_random_expression(seed):
    assert_as_autograd(*expression(seed), 1e-9)


def test_the_expressions_reach_every_rule_and_shortcut():
    programs = (program_of(*expression(seed)[:2]) for seed in range(150))
    met = {op.function for program in programs for op in program.ops}
    assert RULES.keys() <= met and SHORTCUTS.keys() <= met


RNG = np.random.default_rng(0)
I, J = RNG.integers(-300, 300, 5000), RNG.integers(150, size=5000)  # noqa: E741
GATHERS = {
    "rows": lambda u, s, vt: anp.sum((u * s)[I] * vt.T[J], axis=1),
    "method": lambda u, s, vt: (u[I, :] * (s * vt.T)[J, :]).sum(-1),
    "scaled rows": lambda u, s, vt: anp.sum(u[I] * s * vt.T[J], 1),
    "scaled last": lambda u, s, vt: anp.sum(u[I] * vt[:, J].T * s, axis=1),
    "einsum": lambda u, s, vt: anp.einsum("nk,nk->n", (u * s)[I], vt.T[J]),
    "whole product": lambda u, s, vt: ((u * s) @ vt)[I, J],
    "one factor": lambda u, s, vt: anp.sum(u[I] * u[J], axis=1) * s[0] * vt[0, 0],
}


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", GATHERS)
def test_gathered_products_reach_the_kernels(name, dtype):
    def draw():
        u, vt = (RNG.standard_normal((n, 6)).view(dtype)[:, :3] for n in (300, 150))
        return u, RNG.random(3), vt.T

    def cost(*factors):
        return anp.sum(anp.log(size(GATHERS[name](*factors))))

    ops = assert_as_autograd(cost, draw(), draw()).ops
    assert gather in {op.function for op in ops}
    assert max(np.prod(op.shape) for op in ops) == len(I)


@pytest.mark.parametrize("weights", [RNG.random((4, 3)) < 0.5, RNG.random(3), 2])
def test_weighted_squares_are_one_inner_product(weights):
    first, second = RNG.standard_normal((2, 1, 4, 3))
    program = assert_as_autograd(lambda x: anp.sum(weights * x**2), first, second)
    assert [op.function for op in program.ops] == [anp.multiply, squares]


def test_a_difference_of_products_is_two_inner_products():
    a, b, *args = RNG.standard_normal((4, 1, 50, 45))
    ops = assert_as_autograd(lambda x: anp.sum(a[0] * anp.exp(x) - b[0] * x), *args).ops
    assert [op.function for op in ops if op.shape] == [anp.exp]


def test_a_long_sum_of_products():
    def cost(x):
        return anp.sum(sum(np.full(3, k) * x for k in np.arange(600.0)))

    assert_as_autograd(cost, *RNG.standard_normal((2, 1, 3)))


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_thin_product_is_not_formed_for_a_further_product(dtype):
    a, b = RNG.standard_normal((5, 40)), RNG.standard_normal((30, 6)).astype(dtype)

    def draw():
        return RNG.standard_normal((40, 2)), (1 + dtype(1)) ** 1.5 * RNG.random((2, 30))

    def cost(left, right):
        return anp.sum(anp.log(size(anp.dot(a @ (left @ right), b))))

    ops = assert_as_autograd(cost, draw(), draw()).ops
    assert max(np.prod(op.shape) for op in ops) == 5 * 6


@pytest.mark.parametrize("largest", [30, 708, 720, 1e300])
def test_softplus_keeps_its_digits(largest):
    x = np.array([-700, -40, -1e-9, 0, 3, largest])
    program = program_of(lambda x: anp.logaddexp(0, x), [x])
    np.testing.assert_allclose(program([x])[0][0], np.logaddexp(0, x), 1e-15)


def test_half_a_sum_of_squares_goes_back_without_a_copy():
    data = RNG.standard_normal((300, 200))
    args = [RNG.standard_normal(shape) for shape in [(300, 2), (2, 200)]]

    def cost(left, right):
        return 0.5 * anp.sum((left @ right - data) ** 2)

    _, backward = assert_as_autograd(cost, args, args)(args)
    with allocating_at_most(data.nbytes / 1e7):
        backward([1.0])


def test_a_gradient_that_is_a_constant_is_a_copy_of_it():
    data = RNG.standard_normal((60, 50))
    program = program_of(lambda x: anp.sum(data * x), [data + 1])
    (gradient,) = program([data + 2])[1]([1.0])
    assert np.array_equal(gradient, data) and not np.shares_memory(gradient, data)


def test_a_chain_of_sums_needs_one_array():
    data = RNG.standard_normal((300, 200))

    def cost(left, right):
        return anp.sum((-(2 * (left @ right) + data[0]) - data) ** 2)

    args = [RNG.standard_normal(shape) for shape in [(300, 2), (2, 200)]]
    program, kept = assert_as_autograd(cost, args, args), data.copy()
    tracemalloc.start()
    program(args)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * data.nbytes and np.array_equal(data, kept)


@pytest.mark.parametrize(
    "constant",
    [RNG.random((4, 3)).tolist(), RNG.random((3, 4)).T, RNG.random((4, 3)) < 0.5],
    ids=["list", "by columns", "mask"],
)
def test_a_small_constant_is_converted_once(constant):
    first, second = RNG.standard_normal((2, 1, 4, 3))
    program = assert_as_autograd(
        lambda x: anp.sum(anp.exp(x * constant)), first, second
    )
    converted = program.ops[0].args[1]
    assert converted.dtype == float and converted.flags.c_contiguous


@pytest.mark.parametrize("order", [np.sort, lambda i: np.repeat(i[:500], 10)])
def test_places_that_come_in_runs(order):
    i, weights = order(I), RNG.random(len(I))
    first, second = RNG.standard_normal((2, 1, 300))
    ops = assert_as_autograd(lambda x: anp.exp(x[i]) @ weights, first, second).ops
    assert len(ops[0].args[0]._runs) <= 600


def test_a_small_product_is_formed_once_for_all_its_entries():
    def cost(y):
        gram = y @ y.T
        return anp.sum(anp.exp(gram[J, J] - gram[J, J[::-1]]))

    ops = assert_as_autograd(cost, *RNG.random((2, 1, 170, 2))).ops
    assert gather not in {op.function for op in ops}
