"""A trace of ours, and a recording, give what autograd does."""

import threading
from concurrent.futures import ThreadPoolExecutor

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from replaying import assert_as_autograd
from support import assert_close, least_squares_tail, run_python, solve

import pymanopt_variety as pv
from pymanopt_variety.problems.custom.recording.recorder import gradient_of, traced

RNG = np.random.default_rng(0)
X, A = RNG.standard_normal((2, 9, 7))
B = RNG.standard_normal(7)
ROWS, COLS = RNG.integers(-9, 9, 2500), RNG.integers(-7, 7, 2500)
WEIGHTS = RNG.standard_normal(2500)
COSTS = {
    "linear": lambda x, b: anp.sum(A * x) - anp.sum(b),
    "unused": lambda x, b: anp.sum(x**3),
    "constant": lambda x, b: 1.0,
    "broadcast": lambda x, b: 3 * anp.sum((x * b - b + 2) ** 2.0 * A[:, :1]),
    "one array twice": lambda x, b: anp.sum(x * x + x - x @ x.T @ x),
    "lists": lambda x, b: anp.sum((b * [1, 2, 3, 4, 5, 6, 7]) ** 2 * list(B)),
    "scalars": lambda x, b: (anp.sum(x) * b[0] - 2 * anp.sum(b) ** 2) ** 2,
    "masks": lambda x, b: anp.sum((x > 0) * x**2) + anp.sum(b[b > 0] ** 4),
    "powers": lambda x, b: anp.sum(2.0**x + (b**2) ** (B**2) + x ** np.int64(2)),
    "axes": lambda x, b: anp.sum(anp.sum(x**2, axis=1) ** 2) + x.sum(0) ** 2 @ b,
    "kept axes": lambda x, b: anp.sum(x.sum(-1, keepdims=True) ** 2 * x.sum(-1)),
    "products": lambda x, b: anp.sum(anp.dot(x, A.T) @ x * b) + b @ x.T @ x @ b,
    "stacks": lambda x, b: anp.sum((anp.stack([x, A]) @ x.T) ** 2),
    "rows": lambda x, b: WEIGHTS @ anp.sum((x * b)[ROWS] * x[ROWS[::-1], :], axis=1),
    "columns": lambda x, b: anp.sum(WEIGHTS * x[:, COLS] ** 3),
    "entries": lambda x, b: WEIGHTS @ (x[ROWS, COLS] + b[COLS]) ** 3,
    "table of rows": lambda x, b: anp.sum(anp.sin(x)[ROWS.reshape(50, 50)] ** 2 * b),
    "broadcast indices": lambda x, b: anp.sum(x[ROWS[:60, None], COLS[:60]] ** 3),
    "small integers": lambda x, b: (
        WEIGHTS @ x[ROWS.astype("i1"), COLS.astype("i1")] ** 2
    ),
    "unsigned": lambda x, b: anp.sum(x[(ROWS % 9).astype(np.uint64)] ** 3),
    "complex": lambda x, b: anp.sum(anp.abs((x * (1 + 2j * A))[ROWS] - b) ** 3),
    "single": lambda x, b: anp.sum(A.astype("f4") * x.astype("f4") ** 2),
    "inner gradient": lambda x, b: anp.sum(
        autograd.grad(lambda y: anp.sum(anp.sin(y[ROWS] @ b)))(x) ** 2
    ),
    "inner forward": lambda x, b: autograd.make_jvp(
        lambda y: anp.sum(anp.sin(y[ROWS] @ b))
    )(x)(A)[1],
}


@pytest.mark.filterwarnings("ignore:Output seems independent")
@pytest.mark.parametrize("name", COSTS)
def test_gradients_and_hessian_products(name):
    cost, move = COSTS[name], (A, B[::-1])
    gradient = autograd.grad(lambda both: cost(*both))
    expected = [*gradient((X, B)), *autograd.make_vjp(gradient)((X, B))[0](move)]
    first, backward = traced(lambda *x: gradient_of(cost, *x), (X, B))
    found = [*gradient_of(cost, X, B), *backward(move)]
    for ours, theirs in zip([*first, *found], expected[:2] + expected, strict=True):
        tolerance = 1e-6 if name == "single" else 1e-12
        assert ours.shape == theirs.shape
        assert_close(ours, theirs, tolerance * max(np.abs(theirs).max(), 1))


@pytest.mark.parametrize("name", sorted(COSTS.keys() - {"constant", "masks"}))
def test_a_recording_holds_at_other_arguments(name):
    tolerance = 1e-6 if name == "single" else 1e-12
    assert_as_autograd(COSTS[name], (A, -B), (X, B), tolerance)


@pytest.mark.parametrize(
    "name",
    [
        "core.add_outgrads",
        "tracer.notrace_primitives",
        "tracer.getval",
        "util.toposort",
    ],
)
def test_a_private_name_of_autograd_may_go(name):
    """autograd's own functions keep the old module, as if it had been renamed."""
    module, name = name.split(".")
    code = f"""
import sys, types
import autograd, autograd.numpy as np, pymanopt
old = autograd.{module}
new = autograd.{module} = sys.modules[old.__name__] = types.ModuleType(old.__name__)
vars(new).update(vars(old))
del new.{name}
import pymanopt_variety as pv
A = np.diag([3.0, 2.0, 1.0])
variety = pv.DeterminantalVariety(3, 3, 2)
problem = pv.matrix_problem(variety, lambda X: np.sum((X - A) ** 2))
result = pv.AcceleratedP2GDR(verbosity=0).run(problem)
assert result.converged and abs(result.cost - 1) < 1e-9, result
assert "version of autograd" in result.recording
"""
    run_python(code)


def test_a_gradient_shares_no_memory_with_the_data():
    gradient, ones = gradient_of(lambda x, b: anp.sum(A * x) + anp.sum(b), X, B)
    assert not np.shares_memory(gradient, A) and ones.flags.c_contiguous


def test_a_users_own_rule_gets_an_array_that_it_may_overwrite():
    def back(g):
        assert g.flags.c_contiguous
        g *= A
        return g

    scaled, data = autograd.extend.primitive(lambda x: A * x), A.copy()
    autograd.extend.defvjp(scaled, lambda *_: back)
    (gradient,) = gradient_of(
        lambda x: anp.sum(scaled(x)) + anp.sum(data * scaled(x)), X
    )
    assert_close(gradient, A + A * A)
    assert np.array_equal(data, A) and data.flags.writeable


def test_an_index_out_of_range_is_still_an_error():
    with pytest.raises(IndexError, match="out of bounds"):
        gradient_of(lambda x: anp.sum(x[ROWS + 1]), X)


@pytest.mark.skipif(
    not hasattr(autograd.numpy.numpy_boxes.ArrayBox, "__array_ufunc__"),
    reason="autograd can from 1.9 on",
)
def test_a_cost_may_compute_with_labelled_arrays():
    labelled = pytest.importorskip("xarray").DataArray(A)
    problem = pv.matrix_problem(
        pv.DeterminantalVariety(9, 7, 2), lambda x: anp.sum(((x - labelled) ** 2).data)
    )
    assert_close(solve(pv.AcceleratedP2GDR, problem).cost, least_squares_tail(A, 2))


@pytest.mark.parametrize(
    "real",
    [lambda x: A @ x.T @ A, lambda x: x[ROWS].reshape(10, -1)[:9], lambda x: x.T.T],
    ids=["product", "rows", "neither"],
)
def test_a_real_array_inside_a_complex_solve(real):
    """autograd's rule for solve gives it a complex derivative."""
    matrix = np.eye(9) + 0.2j * X @ A.T

    def cost(z):
        solved = anp.linalg.solve(matrix, real(anp.real(z)))
        return anp.sum(anp.abs(solved - 1j) ** 2) + anp.sum(anp.imag(z) ** 2)

    z, move = X + 1j * A, A - 2j * X
    slope = (cost(z + 1e-3 * move) - cost(z - 1e-3 * move)) / 2e-3
    assert np.isclose(np.sum(gradient_of(cost, z)[0] * move).real, slope)


def test_an_inner_derivative_while_another_thread_leaves_its_trace():
    inside, leave = threading.Event(), threading.Event()

    def theirs(x):
        inside.set()
        leave.wait(5)
        return anp.sum(x)

    def ours(x):
        leave.set()
        job.result()
        return anp.sum(autograd.elementwise_grad(lambda t: x * anp.sin(t))(0 * A) ** 2)

    with ThreadPoolExecutor(1) as other:
        job = other.submit(autograd.grad(theirs), X)
        inside.wait(5)
        assert_close(gradient_of(ours, X)[0], 2 * X)


@pytest.mark.parametrize(
    ("cost", "cure"),
    [
        (lambda x: anp.trace(x).real, r"np\.real\(x\)"),
        (lambda x: anp.sum(x.imag), r"np\.imag\(x\)"),
        (lambda x: anp.real(anp.sum(x.conj() * x)), r"np\.conj\(x\)"),
        (lambda x: anp.sum(anp.linalg.eigvalsh(x) ** 2), r"eigh\(x\)\[0\]"),
        (lambda x: anp.sum(anp.linalg.svdvals(x) ** 2), "compute_uv=False"),
    ],
)
def test_what_autograd_lacks_is_given_another_spelling(cost, cure):
    problem = pv.matrix_problem(pv.SpectrahedronVariety(2, 2, dtype=complex), cost)
    with pytest.raises(TypeError, match=cure):
        solve(pv.AcceleratedP2GDR, problem)
