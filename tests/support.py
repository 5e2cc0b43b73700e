"""Problems in each of their forms, and dense answers to test against."""

import gc
import re
import subprocess
import sys
import textwrap
import tracemalloc
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Euclidean, FixedRankEmbedded, Product, PSDFixedRank
from pymanopt.optimizers.optimizer import Optimizer

import pymanopt_variety as pv
from pymanopt_variety.extend import BoundedRankSet
from pymanopt_variety.kernels import choice as kernel_choice

FIRST_ORDER = [pv.PGD, pv.P2GD, pv.P2GDR, pv.P2GDPGD, pv.RFD, pv.RFDR]
GUARANTEED = [pv.PGD, pv.P2GDR, pv.P2GDPGD, pv.RFDR, pv.HRTR, pv.AcceleratedP2GDR]
ALL = [pv.P2GD, pv.RFD, *GUARANTEED]
GENERAL_KINDS = [
    "factored",
    "fixed_rank",
    "factored_by_hand",
    "matrix",
    "matrix_by_hand",
]
KINDS = [*GENERAL_KINDS, "plain", "compiled"]
FIELDS = [float, complex]
PATHS = ["plain", "compiled"]
# For another process: pymanopt would otherwise take seconds to import these backends.
LIGHT_IMPORT = (
    "import sys; heavy = dict(torch=None, jax=None, tensorflow=None)\n"
    "sys.modules.update(heavy); import pymanopt; [*map(sys.modules.pop, heavy)]\n"
)


def gaussian(rng, shape, dtype=complex):
    """From a generator or a seed."""
    rng = np.random.default_rng(rng)
    real = rng.standard_normal(shape)
    return (
        real + 1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else real
    )


def square(z):
    """The squared modulus, under autograd too."""
    return anp.real(z * anp.conj(z)) if z.dtype.kind == "c" else z**2


def norm2(z):
    """The squared norm, under autograd."""
    return anp.sum(square(z))


def solve(optimizer, problem, start=None, **options):
    options = {"verbosity": 0, "max_iterations": 20_000, **options}
    return optimizer(**options).run(problem, initial_point=start)


class Descent(Optimizer):
    """A user's solver in pymanopt's style, which never looks at its budgets."""

    def __init__(self, how):
        super().__init__()
        self.how = how

    def run(self, problem, *, initial_point=None):
        manifold, x = problem.manifold, initial_point
        for _ in range(300):
            if self.how == "riemannian":
                gradient = problem.riemannian_gradient(x)
            elif self.how == "euclidean":
                partials = problem.euclidean_gradient(x)
                gradient = manifold.euclidean_to_riemannian_gradient(x, partials)
            else:
                gradient = manifold.projection(x, pv.ambient_gradient(problem, x))
            x = manifold.retraction(x, -0.9 * gradient)
        facts = {"cost": problem.cost(x), "stopping_criterion": "done"}
        return self._return_result(start_time=0, point=x, iterations=300, **facts)


class Faulty(Optimizer):
    """It raises on the problems given, or on all, and otherwise is P2GDR."""

    def __init__(self, error, *problems):
        super().__init__()
        self.error, self.manifolds = error, [problem.manifold for problem in problems]

    def run(self, problem, *, initial_point=None):
        if problem.manifold in self.manifolds or not self.manifolds:
            raise self.error
        return pv.P2GDR(verbosity=0).run(problem, initial_point=initial_point)


@contextmanager
def forcing(path):
    """Sums over entries take the "plain" or the "compiled" path, at any size."""
    few = {"plain": np.inf, "compiled": -1}[path]
    with patch.multiple(kernel_choice, _FEW_PLACES=few, _FEW_ENTRIES=-1):
        yield


def completion_on(path, *args, **kwargs):
    with forcing(path):
        return pv.completion_problem(*args, **kwargs)


def problem_on(manifold, cost, **keywords):
    """A problem with an autograd cost, which may have any signature."""
    decorate = pymanopt.function.autograd(manifold)
    return pymanopt.Problem(manifold, decorate(lambda *x: cost(*x)), **keywords)


def backend_problem(backend, form, cost, shape, rank=2):
    """A function of X under a backend, in one of the forms that users write."""
    decorate, (m, n) = getattr(pymanopt.function, backend), shape
    if form == "matrix":
        variety = pv.DeterminantalVariety(m, n, rank)
        return pv.matrix_problem(variety, cost, backend=decorate)
    manifold = PSDFixedRank(n, rank) if form == "y" else FixedRankEmbedded(m, n, rank)
    manifold = Product([manifold, Euclidean(n)]) if form == "free" else manifold
    function = {
        "y": lambda y: cost(y @ y.T),
        "factors": lambda u, s, vt: cost((u * s) @ vt),
        "free": lambda u, s, vt, b: cost((u * s) @ vt + b),
    }[form]
    return pymanopt.Problem(manifold, decorate(manifold)(function))


def arrays_of(backend):
    """A backend's module of arrays, and its function that converts NumPy's."""
    if backend == "autograd":
        return anp, np.asarray
    module = pytest.importorskip({"jax": "jax.numpy", "pytorch": "torch"}[backend])
    return module, module.asarray


def least_squares_tail(a, r):
    """The squared distance from a matrix to those of rank r."""
    return np.sum(np.linalg.svdvals(a)[r:] ** 2)


def general_problem(kind, variety, cost, gradient=None):
    if kind == "matrix":
        return pv.matrix_problem(variety, cost)
    if kind == "matrix_by_hand":
        return pv.matrix_problem(variety, cost, gradient=gradient)
    if kind == "fixed_rank":
        variety = FixedRankEmbedded(*variety.shape, variety.max_rank)

    def factored(u, s, vt):
        return cost((u * s) @ vt)

    if kind != "factored_by_hand":
        return pymanopt.Problem(variety, pymanopt.function.autograd(variety)(factored))

    def partials(u, s, vt):
        g = gradient((u * s) @ vt)
        return (
            g @ vt.conj().T * s,
            np.diag(u.conj().T @ g @ vt.conj().T).real,
            s[:, None] * (u.conj().T @ g),
        )

    plain = pymanopt.function.numpy(variety)
    return pymanopt.Problem(
        variety, plain(factored), euclidean_gradient=plain(partials)
    )


def fit_problem(kind, a, r, w=None, ridge=0.0):
    """½ Σ w (X - a)² + ½ ridge ‖X‖²."""
    w = np.ones(a.shape) if w is None else w
    if kind in PATHS:
        return completion_on(kind, a, r, weights=w, ridge=ridge)
    return general_problem(
        kind,
        pv.DeterminantalVariety(*a.shape, r, dtype=np.result_type(a, float)),
        lambda x: 0.5 * anp.sum(w * square(x - a) + ridge * square(x)),
        lambda x: w * (x - a) + ridge * x,
    )


def with_spectrum(m, n, values, seed=0):
    rng = np.random.default_rng(seed)
    u, v = (np.linalg.qr(rng.standard_normal((k, len(values))))[0] for k in (m, n))
    return (u * values) @ v.T


def best_of_rank(a, r):
    u, s, vt = np.linalg.svd(a, full_matrices=False)
    return (u[:, :r] * s[:r]) @ vt[:r]


def normal_block(point, z):
    u, _, vt = point
    return (
        (np.eye(len(u)) - u @ u.conj().T) @ z @ (np.eye(vt.shape[1]) - vt.conj().T @ vt)
    )


def dense_tangent_projection(point, z, r):
    block = normal_block(point, z)
    return z - block + best_of_rank(block, r - len(point.s))


def assert_close(actual, expected, tol=1e-10):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tol)


def assert_is_point(point):
    u, s, vt = point
    assert_close(u.conj().T @ u, np.eye(len(s)), 1e-13)
    assert_close(vt @ vt.conj().T, np.eye(len(s)), 1e-13)
    assert (s > 0).all() and (np.diff(s) <= 0).all()


@contextmanager
def allocating_at_most(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


@contextmanager
def without_collector():
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def names_in_page(name, module="__main__"):
    """What the snippets of a page of the manual define, when they are run in turn."""
    text = (Path(__file__).parent.parent / "docs" / name).read_text(encoding="utf-8")
    snippets = re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    assert len(snippets) == text.count("```python")
    names = {"__name__": module}
    exec(compile("\n".join(snippets), name, "exec"), names)
    return names


def run_python(code, **options):
    """The output of a fresh interpreter, in which pymanopt finds no heavy backend."""
    command = [
        sys.executable,
        "-W",
        "error",
        "-c",
        LIGHT_IMPORT + textwrap.dedent(code),
    ]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def peak_bytes_of(code):
    """The peak resident memory of a fresh interpreter that runs the code."""
    if sys.platform != "linux":
        pytest.skip("reads the peak from /proc")
    report = "import pathlib; print(pathlib.Path('/proc/self/status').read_text())"
    status = run_python(textwrap.dedent(code) + report)
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


class Hermitian(BoundedRankSet):
    """A user's own set, which on real numbers holds the symmetric matrices."""

    def project_on_span(self, matrix):
        return (matrix + matrix.H) / 2

    def truncate(self, matrix, rank, **accuracy):
        values, vectors = np.linalg.eigh(matrix.to_dense())
        kept = np.argsort(-abs(values))[:rank]
        return vectors[:, kept], values[kept], vectors[:, kept].conj().T
