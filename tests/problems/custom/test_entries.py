"""`entries` against indexing the product, under each backend."""

import sys
import tracemalloc
from types import SimpleNamespace

import autograd
import autograd.numpy as anp
import numpy as np
import pandas as pd
import pymanopt
import pytest
from autograd.test_util import check_grads
from pymanopt.manifolds import FixedRankEmbedded, PSDFixedRank
from pymanopt.optimizers import ConjugateGradient, TrustRegions
from support import PATHS, arrays_of, assert_close, problem_on, solve

import pymanopt_variety as pv

RNG = np.random.default_rng(0)
LEFT, RIGHT = RNG.standard_normal((9, 5)), RNG.standard_normal((5, 7))
ROWS, COLS = RNG.integers(-9, 9, 80), RNG.integers(-7, 7, 80)  # With repeats.
DATA = RNG.standard_normal(80)
BACKENDS = ["autograd", "pytorch", "jax"]


@pytest.fixture(params=PATHS)
def path(request, monkeypatch):
    few = {"plain": np.inf, "compiled": -1}[request.param]
    monkeypatch.setattr("pymanopt_variety.kernels.choice._FEW_ENTRIES", few)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("rows", "cols"),
    [
        (ROWS, COLS),
        (ROWS.astype(np.int8), (COLS % 7).astype(np.uint64)),
        (ROWS[::-2], COLS[::2]),
        (ROWS[:4, None], COLS[:3]),
        (pd.Series(ROWS, index=ROWS), list(COLS)),
        (2, COLS),
        (2, -1),
        (ROWS[:0], COLS[:0]),
    ],
)
def test_it_is_the_indexed_product(path, backend, rows, cols):
    _, convert = arrays_of(backend)
    found = pv.entries(convert(LEFT), convert(RIGHT), rows, cols)
    expected = (LEFT @ RIGHT)[np.asarray(rows), np.asarray(cols)]
    assert np.shape(found) == expected.shape
    assert_close(np.asarray(found), expected)


@pytest.mark.parametrize("rank", [0, 1, 4, 13, 300])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int64, np.complex128])
def test_any_rank_and_type(path, rank, dtype):
    left, right = (RNG.integers(-3, 4, s).astype(dtype) for s in ((9, rank), (rank, 7)))
    left = left * (1 + 2j) if dtype is np.complex128 else left
    found = pv.entries(left, right, ROWS, COLS)
    assert found.dtype == dtype and np.array_equal(found, (left @ right)[ROWS, COLS])


def test_factors_that_are_too_large_for_the_cache():
    left, right = RNG.standard_normal((40_000, 3)), RNG.standard_normal((3, 500))
    rows, cols = RNG.integers(500, size=(2, 20_000)) * [[80], [1]]
    ours, theirs = (
        autograd.grad(lambda x, f=f: anp.sum(anp.sin(f(*x))))((left, right))
        for f in (
            lambda a, b: pv.entries(a, b, rows, cols),
            lambda a, b: anp.sum(a[rows] * b.T[cols], axis=1),
        )
    )
    assert_close(np.vstack([ours[0], ours[1].T]), np.vstack([theirs[0], theirs[1].T]))


def test_threads_share_many_entries():
    rows, cols = RNG.integers(9, size=300_001), RNG.integers(7, size=300_001)
    counts = np.zeros((9, 7))
    np.add.at(counts, (rows, cols), 1)
    gradient = autograd.grad(lambda x: anp.sum(pv.entries(x, RIGHT, rows, cols) ** 2))
    assert_close(gradient(LEFT), 2 * (counts * (LEFT @ RIGHT)) @ RIGHT.T, 1e-6)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("rows", "cols", "error", "message"),
    [
        ([0, 9], [0, 0], IndexError, "rows must hold indices below 9, got 9: number"),
        ([0, 0], [1, 7], IndexError, "cols .* count from 1"),
        ([-10], [0], IndexError, "got -10"),
        ([2**40], [0], IndexError, "below 9"),
        ([0.0], [1], TypeError, "integers.*astype"),
        ([True], [1], TypeError, "nonzero"),
        (["a"], [1], TypeError, "factorize"),
        ([0, 1], [0, 1, 2], ValueError, "one row and one column"),
        (np.ma.array([0], mask=[True]), [0], ValueError, "masked"),
    ],
)
def test_bad_indices(backend, rows, cols, error, message):
    _, convert = arrays_of(backend)
    with pytest.raises(error, match=message):
        pv.entries(convert(LEFT), convert(RIGHT), rows, cols)


def test_a_factor_that_is_not_transposed():
    with pytest.raises(ValueError, match=r"\(9, 5\) and \(7, 5\): pass left as"):
        pv.entries(LEFT, RIGHT.T, ROWS, COLS)


@pytest.mark.parametrize(
    ("rows", "error", "message"),
    [(ROWS + 1, IndexError, "below 9"), (ROWS[1:], ValueError, "one row and one")],
)
def test_a_run_passes_such_an_error_on(rows, error, message):
    problem = problem_on(
        pv.DeterminantalVariety(9, 7, 2),
        lambda u, s, vt: anp.sum(pv.entries(u * s, vt, rows, COLS) ** 2),
    )
    with pytest.raises(error, match=message):
        solve(pv.AcceleratedP2GDR, problem)


def test_indices_may_change_in_place(path):
    rows = ROWS.copy()
    backward, _ = autograd.make_vjp(lambda x: pv.entries(x, RIGHT, rows, COLS))(LEFT)
    rows[:] = 3
    assert_close(pv.entries(LEFT, RIGHT, rows, COLS), (LEFT @ RIGHT)[3, COLS])
    plain, _ = autograd.make_vjp(lambda x: (x @ RIGHT)[ROWS, COLS])(LEFT)
    assert_close(backward(DATA), plain(DATA))


@pytest.mark.parametrize("scale", [1.0, 1 + 2j])
def test_autograd_differentiates_it_twice_in_both_modes(path, scale):
    np.random.seed(0)  # noqa: NPY002
    for function in (
        lambda x: pv.entries(x, x.T, ROWS, COLS),
        lambda x: pv.entries(scale * x[:, ::-1], x.T, ROWS[:4, None], COLS[:3]),
    ):
        check_grads(function, order=2)(LEFT)


@pytest.mark.parametrize("scale", [1.0, 1 + 2j])
@pytest.mark.filterwarnings("ignore:`torch.jit.script")
def test_pytorch_differentiates_it_twice(path, scale):
    torch = pytest.importorskip("torch")
    factors = [torch.tensor(x, requires_grad=True) for x in (scale * LEFT, RIGHT)]

    def function(left, right):
        return pv.entries(left, right, torch.tensor(ROWS), COLS)

    assert torch.autograd.gradcheck(
        function, factors, fast_mode=True, check_forward_ad=True
    )
    assert torch.autograd.gradgradcheck(function, factors, fast_mode=True)


@pytest.mark.parametrize("backend", ["jax", "pytorch"])
@pytest.mark.parametrize("batched", [{0}, {1}, {2}, {2, 3}, {0, 1, 2, 3}], ids=str)
def test_it_can_be_batched_over_any_arguments(backend, batched):
    _, convert = arrays_of(backend)
    vmap = sys.modules["jax" if backend == "jax" else "torch"].vmap
    first = LEFT, RIGHT, ROWS, COLS
    second = [np.roll(x, 1) if i in batched else x for i, x in enumerate(first)]
    arguments = (
        convert(np.stack([a, b])) if i in batched else a
        for i, (a, b) in enumerate(zip(first, second, strict=True))
    )
    axes = tuple(0 if i in batched else None for i in range(4))
    expected = [(a @ b)[i, j] for a, b, i, j in (first, second)]
    assert_close(np.asarray(vmap(pv.entries, axes)(*arguments)), expected)


# PyTorch warns of its own use of these.
@pytest.mark.filterwarnings("ignore:`torch.jit.script")
def test_it_can_be_transformed_and_compiled_by_pytorch():
    torch = pytest.importorskip("torch")
    left, right = torch.tensor(LEFT, requires_grad=True), torch.tensor(RIGHT)

    def cost(x):
        return (pv.entries(x, right, ROWS, COLS) ** 3).sum()

    def plain(x):
        return ((x @ right)[ROWS, COLS] ** 3).sum()

    assert torch.allclose(*(torch.func.hessian(f)(left) for f in (cost, plain)))
    torch.compile(cost, backend="eager", fullgraph=True)(left).backward()
    assert torch.allclose(left.grad, torch.func.grad(plain)(left))
    with pytest.raises(TypeError, match="integers"):
        torch.func.grad(lambda x: pv.entries(x, right, ROWS > 0, COLS).sum())(left)


def test_tensorflow_is_refused(monkeypatch):
    tensor = type("Tensor", (), {"__array__": lambda *_, **__: LEFT})
    module = SimpleNamespace(Tensor=tensor, Variable=tensor)
    monkeypatch.setitem(sys.modules, "tensorflow", module)
    with pytest.raises(TypeError, match=r"TensorFlow.*tf\.gather"):
        pv.entries(tensor(), RIGHT, ROWS, COLS)


def test_jax_compiles_it_with_traced_indices():
    jax = pytest.importorskip("jax")
    compiled = jax.jit(pv.entries)
    assert_close(
        np.asarray(compiled(LEFT, RIGHT, ROWS, COLS)), (LEFT @ RIGHT)[ROWS, COLS]
    )
    assert np.isnan(compiled(LEFT, RIGHT, np.full(80, 9), COLS)).all()


@pytest.mark.parametrize("backend", BACKENDS)
def test_its_derivatives_under_pymanopt_are_those_of_indexing(backend):
    module, convert = arrays_of(backend)
    manifold, decorate = PSDFixedRank(9, 5), getattr(pymanopt.function, backend)
    ours = pymanopt.Problem(
        manifold,
        decorate(manifold)(
            lambda y: module.sum((pv.entries(y, y.T, ROWS, COLS) - convert(DATA)) ** 4)
        ),
    )
    plain = problem_on(manifold, lambda y: anp.sum(((y @ y.T)[ROWS, COLS] - DATA) ** 4))
    move = LEFT[::-1].copy()
    assert_close(ours.euclidean_gradient(LEFT), plain.euclidean_gradient(LEFT), 1e-8)
    assert_close(*(p.euclidean_hessian(LEFT, move) for p in (ours, plain)), 1e-8)


@pytest.mark.parametrize(
    ("solver", "manifold"),
    [
        (ConjugateGradient, FixedRankEmbedded(9, 7, 1)),
        (TrustRegions, pv.DeterminantalVariety(9, 7, 1)),
    ],
)
def test_pymanopts_solvers_complete_a_matrix_with_it(solver, manifold):
    truth = np.outer(np.arange(1, 10), np.arange(2, 9)) / 20
    problem = problem_on(
        manifold,
        lambda u, s, vt: anp.sum(
            (pv.entries(u * s, vt, ROWS, COLS) - truth[ROWS, COLS]) ** 2
        ),
    )
    start = pv.DeterminantalVariety(9, 7, 1).nearest_point(np.ones((9, 7)))
    u, s, vt = solver(verbosity=0).run(problem, initial_point=start).point
    assert_close((u * s) @ vt, truth, 1e-4)


def test_its_memory_does_not_grow_with_the_rank(path):
    count = 200_000
    rows, cols = RNG.integers(50, size=(2, count))
    y = RNG.standard_normal((50, 64))
    product = autograd.hessian_vector_product(
        lambda y: anp.sum(pv.entries(y, y.T, rows, cols) ** 2)
    )
    product(y, y)  # Loads the kernels.
    tracemalloc.start()
    product(y, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * 8 * count
