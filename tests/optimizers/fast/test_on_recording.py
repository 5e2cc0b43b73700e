"""A recording only proposes steps, so a wrong one loses a little time and no more."""

import pickle
import tracemalloc

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from autograd.extend import defvjp, notrace_primitive, primitive
from pymanopt.manifolds import Euclidean, Product, PSDFixedRank
from replaying import program_of
from support import assert_close, problem_on, solve

import pymanopt_variety as pv

RNG = np.random.default_rng(0)
A = 3 * RNG.standard_normal((40, 3)) @ RNG.standard_normal((3, 30))
W = RNG.uniform(0.01, 1, A.shape) ** 3
VARIETY = pv.DeterminantalVariety(40, 30, 3)
RECORDING = [pv.AcceleratedP2GDR, pv.HRTR]

scaled = primitive(lambda x: np.sqrt(W) * x)
defvjp(scaled, lambda _, x: scaled)


def smooth(x):
    return anp.sum(W * anp.sqrt(1 + (x - A) ** 2))


def by_where(x):
    e = anp.abs(x - A)
    return anp.sum(W * anp.where(e < 1, (x - A) ** 2 / 2, e - 0.5))


def by_a_mask(x):
    e = x - A
    near = anp.abs(e) < 1
    return anp.sum((W * e**2)[near]) / 2 + anp.sum((W * (anp.abs(e) - 0.5))[~near])


def with_a_branch(x):
    fit = anp.sum(W * (x - A) ** 2)
    return fit if fit < 1 else 2 * anp.sqrt(fit) - 1


def off_the_trace(x):
    """Its value and its gradient are those of `smooth`, but only where it is traced."""
    root = notrace_primitive(lambda x: np.sqrt(1 + (x - A) ** 2))(x)
    return anp.sum(W * (root + (1 + (x - A) ** 2) / root)) / 2


def with_a_primitive(x):
    return anp.sum(anp.log(anp.cosh(scaled(x - A))))


REPORTS = {
    smooth: "used",
    by_where: "used",
    with_a_primitive: "used",
    with_a_branch: "used",
    by_a_mask: ("used", "given up"),
    off_the_trace: "given up",
}


@pytest.mark.parametrize("optimizer", RECORDING)
@pytest.mark.parametrize("cost", REPORTS)
def test_the_answer_and_every_cost_are_the_users_own(optimizer, cost):
    seen = set()

    def watched(x):
        seen.add(float(notrace_primitive(float)(value := cost(x))))
        return value

    result = solve(optimizer, pv.matrix_problem(VARIETY, watched))
    plain = solve(optimizer, pv.matrix_problem(VARIETY, cost), record=False)
    assert result.converged and result.recording.startswith(REPORTS[cost])
    assert set(result.history["cost"]) <= seen
    assert_close(result.point.to_dense(), A, 1e-4)
    assert sum(result.work) < 2 * sum(plain.work)


def solved_with_calls(optimizer, manifold, cost, **options):
    calls = []
    counted = pymanopt.function.autograd(manifold)(
        lambda *x: calls.append(None) or cost(*x)
    )
    return solve(optimizer, pymanopt.Problem(manifold, counted), **options), len(calls)


G = A @ A.T / 30
WW = W @ W.T / 3 + np.diag(np.geomspace(0.1, 10, 40))
FORMS = {
    "factors": (VARIETY, lambda u, s, vt: smooth((u * s) @ vt)),
    "nuclear": (VARIETY, lambda u, s, vt: smooth((u * s) @ vt) + anp.sum(s)),
    "orthonormal": (
        VARIETY,
        lambda u, s, vt: smooth((u * s) @ vt) + 1e-3 * anp.sum(s**2 + s**4 / 1e4),
    ),
    "free": (
        Product([Euclidean(30), VARIETY]),
        lambda b, u, s, vt: smooth((u * s) @ vt + b + 5) + 0.01 * b @ b,
    ),
    "semidefinite": (PSDFixedRank(40, 2), lambda y: anp.sum(WW * (y @ y.T - G) ** 2)),
    "diagonal": (
        pv.ElliptopeVariety(40, 6),
        lambda u, s, vt: anp.sum(WW * ((u * s) @ vt - G / 30) ** 2),
    ),
    "complex": (
        pv.DeterminantalVariety(40, 30, 3, dtype=complex),
        lambda u, s, vt: anp.sum(W * anp.sqrt(1 + abs((u * s) @ vt - 1j * A) ** 2)),
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_is_recorded_and_called_less(name):
    result, calls = solved_with_calls(pv.AcceleratedP2GDR, *FORMS[name])
    plain, all_calls = solved_with_calls(
        pv.AcceleratedP2GDR, *FORMS[name], record=False
    )
    assert result.converged and result.recording == "used"
    assert plain.recording == "not used: record=False"
    assert result.cost == pytest.approx(plain.cost, rel=1e-9)
    assert calls < all_calls and calls < result.work.costs + result.work.gradients


def test_single_precision_is_no_disagreement():
    problem = pv.matrix_problem(
        VARIETY, lambda x: anp.sum((W * (x - A) ** 2).astype("f4") ** 1.5 + x**2 / 99)
    )
    assert solve(pv.AcceleratedP2GDR, problem).recording == "used"


def test_a_stale_mask_shows_after_a_huge_cost():
    problem = pv.matrix_problem(VARIETY, by_a_mask)
    result = solve(pv.AcceleratedP2GDR, problem, 1e9 * A[::-1])
    plain = solve(pv.AcceleratedP2GDR, problem, 1e9 * A[::-1], record=False)
    assert result.converged and sum(result.work) < 3 * sum(plain.work)


@pytest.mark.parametrize("optimizer", RECORDING)
def test_a_domain_that_python_guards(optimizer):
    """The recording has no such guard, and is finite beyond it."""
    target = np.abs(A[:, :1] * A[:1]) + 0.01

    def cost(x):
        if anp.min(x) <= 0:
            return np.inf
        return anp.sum(x - target * anp.log(anp.abs(x)))

    problem = pv.matrix_problem(pv.DeterminantalVariety(40, 30, 2), cost)
    result = solve(optimizer, problem, np.full(A.shape, 30.0))
    assert result.converged
    assert_close(result.point.to_dense(), target, 1e-4)


def test_terms_that_cancel_are_no_disagreement():
    problem = pv.matrix_problem(
        VARIETY,
        lambda x: anp.sum(anp.logaddexp(x - A, A - x)) - A.size * np.log(2),
    )
    result = solve(pv.AcceleratedP2GDR, problem)
    assert result.converged and result.recording == "used"


def test_nothing_is_kept_from_one_run_to_the_next():
    data, optimizer = A.copy(), pv.AcceleratedP2GDR(verbosity=0)
    problem = pv.matrix_problem(VARIETY, lambda x: smooth(x - (data - A)))
    for _ in range(2):
        assert_close(optimizer.run(problem).point.to_dense(), data, 1e-4)
        data *= -0.5
    assert pickle.loads(pickle.dumps(optimizer)).record


def test_data_that_change_during_a_run():
    shift = [1.0]
    problem = pv.matrix_problem(VARIETY, lambda x: smooth(x - shift[0] * A))
    for iterate in pv.AcceleratedP2GDR().iterate(problem):
        shift[0] = 1.0 if iterate.iteration < 2 else 0.999
    assert_close(iterate.point.to_dense(), 1.999 * A, 1e-4)


def test_the_result_says_why_nothing_was_recorded():
    by_hand = pv.matrix_problem(
        VARIETY, lambda x: np.sum((x - A) ** 2), gradient=lambda x: 2 * (x - A)
    )
    for problem in (by_hand, pv.completion_problem(A, 3)):
        assert "does not come from" in solve(pv.HRTR, problem).recording
    problem = pv.matrix_problem(VARIETY, smooth)
    assert "no fast step" in solve(pv.HRTR, problem, max_iterations=0).recording
    assert solve(pv.P2GDR, problem, max_iterations=3).recording is None
    with pytest.raises(TypeError, match="True or False"):
        pv.AcceleratedP2GDR(record="no")


def test_an_error_of_the_cost_is_raised_from_any_call():
    for last in range(1, 25):
        calls = []

        def cost(x, calls=calls, last=last):
            calls.append(None)
            if len(calls) >= last:
                raise KeyError("mine")
            return by_where(x)

        with pytest.raises(KeyError, match="mine"):
            solve(pv.AcceleratedP2GDR, pv.matrix_problem(VARIETY, cost))


def test_indexed_factors_get_a_model_as_entries_do():
    """The matrix is too large to be read whole."""
    left, right = RNG.standard_normal((2, 6000, 2))
    i, j = RNG.integers(6000, size=(2, 120_000))
    seen = np.sum(left[i] * right[j], axis=1)
    problem = problem_on(
        pv.DeterminantalVariety(6000, 6000, 2),
        lambda u, s, vt: anp.sum((anp.sum(u[i] * s * vt.T[j], axis=1) - seen) ** 2),
    )
    result = solve(pv.AcceleratedP2GDR, problem, target_cost=1e-12)
    assert result.cost <= 1e-12 and "entry model" in result.history["step_kind"]


def test_a_recording_needs_no_more_memory_than_autograd():
    x, data = RNG.standard_normal((2, 500, 400))

    def cost(x):
        return anp.sum(anp.logaddexp(0, 2 * (x - data) + 1 - data) ** 2)

    def peak(function):
        tracemalloc.start()
        try:
            function()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    ours = peak(lambda: program_of(cost, [x])([x])[1]([1.0]))
    assert round(ours / x.nbytes) <= peak(lambda: autograd.grad(cost)(x)) / x.nbytes
