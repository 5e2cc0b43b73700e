"""Semidefinite programs, as C, A and b of: minimise <C, X> with A @ X.ravel() = b.

Some are read from SDPLIB 1.2 (Borchers, 1999). The others are seeded relatives.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from pymanopt_variety import PSDVariety, constrained, linear_problem


def sdplib(folder, name):
    """With the orders of the blocks that lie on the diagonal of X."""
    data = np.load(Path(folder, "sdplib", f"{name}.npz"))
    n, b = int(data["blocks"].sum()), data["b"]
    corner = np.append(0, np.cumsum(data["blocks"]))[data["block"]]
    i, j = corner + data["row"], corner + data["col"]
    rows = symmetric_rows(data["matrix"], i, j, data["value"], n)
    return sparse.csr_array(rows[[0]].reshape(n, n)), rows[1:], b, data["blocks"]


def symmetric_rows(k, i, j, values, n):
    """Row k has the value at X[i, j] and at X[j, i]."""
    k, i, j, values = (x.ravel() for x in np.broadcast_arrays(k, i, j, values))
    off = i != j
    places = np.append(k, k[off]), np.append(i * n + j, (j * n + i)[off])
    data = np.append(values, values[off]).astype(float)
    return sparse.csr_array((data, places), (k.max() + 1, n * n))


def unit_diagonal(n):
    return symmetric_rows(*3 * [np.arange(n)], 1, n)


def random_graph(n, degree, seed=0):
    """The two ends of each edge."""
    i, j = np.random.default_rng(seed).integers(n, size=(2, int(n * degree / 2)))
    return np.unique([np.minimum(i, j)[i != j], np.maximum(i, j)[i != j]], axis=1)


def torus(height, width):
    nodes = np.arange(height * width).reshape(height, width)
    return np.tile(nodes.ravel(), 2), np.append(*(np.roll(nodes, 1, k) for k in (0, 1)))


def laplacian(n, edges, weights=1.0):
    half = sparse.coo_array((weights * np.ones(len(edges[0])), tuple(edges)), (n, n))
    both = (half + half.T).tocsr()
    return sparse.csr_array(sparse.diags_array(both.sum(axis=1)) - both)


def theta(n, edges):
    """Lovász's number: a unit trace, and zeros at the edges."""
    zeros = symmetric_rows(np.arange(len(edges[0])), *edges, 1, n)
    trace = symmetric_rows(0, np.arange(n), np.arange(n), 1, n)
    A = sparse.vstack([trace, zeros], format="csr")
    return sparse.csr_array(-np.ones((n, n))), A, np.eye(1, A.shape[0])[0]


def theta_by_signs(n, edges):
    """The same number from a unit diagonal, as in SDPLIB's thetaG11."""
    (i, j), nodes, last = edges, np.arange(n), np.full(len(edges[0]), n)
    ends = np.array([[i, j, last, i, i, j], [i, j, last, j, last, last]])
    squares = symmetric_rows(np.arange(len(i)), *ends, 1, n + 1)
    A = sparse.vstack([unit_diagonal(n + 1), squares], format="csr")
    C = symmetric_rows(0, nodes, [nodes, 0 * nodes + n], [[-0.5], [-0.25]], n + 1)
    return sparse.csr_array(C.reshape(n + 1, n + 1)), A, np.ones(A.shape[0])


def max_cut(n, edges, weights=1.0):
    return -laplacian(n, edges, weights) / 4, unit_diagonal(n), np.ones(n)


def bisection(n, edges):
    """No feasible X is positive definite, so the multipliers need not be bounded."""
    A = sparse.vstack([sparse.csr_array(np.ones((1, n * n))), unit_diagonal(n)], "csr")
    return laplacian(n, edges) / 4, A, np.append(0, np.ones(n))


def box(n, edges, weights=1.0):
    """A quadratic over a box, with a slack on the diagonal, as in SDPLIB's qpG11."""
    C = sparse.block_diag([-laplacian(n, edges, weights), sparse.csr_array((n, n))])
    both = np.arange(2 * n)
    return (
        sparse.csr_array(C),
        symmetric_rows(both % n, both, both, 1, 2 * n),
        np.ones(n),
    )


def truss(bars, freedoms, seed=0, loads=3):
    """The stiffest truss under several loads. X has a small block for each bar."""
    rng, size = np.random.default_rng(seed), loads + 1
    B = rng.standard_normal((bars, freedoms))
    B *= rng.uniform(size=B.shape) < 4 / freedoms
    B[:freedoms] += np.eye(freedoms)
    (bar, k), load = B.nonzero(), np.arange(loads)[:, None]
    n, corners = size * bars + 1, size * np.arange(bars)
    forces = load * freedoms + k, size * bar, size * bar + 1 + load, B[bar, k]
    A = sparse.vstack(
        [
            symmetric_rows(*forces, n),
            symmetric_rows(load, corners + 1 + load, corners + 1 + load, 1, n),
            symmetric_rows(0, *2 * [size * np.arange(bars + 1)], [1] * bars + [-1], n),
        ],
        format="csr",
    )
    f = rng.standard_normal(loads * freedoms) * (
        rng.uniform(size=loads * freedoms) < 0.2
    )
    return sparse.diags_array(np.eye(n)[-1]).tocsr(), A, np.r_[f, np.ones(loads), 0]


def scs(C, A, b, tolerance, max_time):
    """Seconds, and X. SCS takes the dual program, which has fewer unknowns."""
    import scs

    n = C.shape[0]
    j, i = np.triu_indices(n)
    scales = np.where(i == j, 1, 2**0.5)
    packed = sparse.csc_array(A.tocsc()[:, i * n + j].T.multiply(scales[:, None]))
    data = {"A": packed, "b": C.toarray()[i, j] * scales, "c": -b}
    options = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iters": 10**7}
    began = time.perf_counter()
    found = scs.solve(
        data, {"s": [n]}, time_limit_secs=max_time, verbose=False, **options
    )
    seconds, X = time.perf_counter() - began, np.zeros((n, n))
    X[i, j] = X[j, i] = found["y"] / scales
    return seconds, X


def csdp(C, A, b, tolerance, max_time, blocks=None):
    """Seconds and the minimum, from the program ``csdp``. It is told of any blocks."""
    n = C.shape[0]
    blocks = np.array([n] if blocks is None else blocks)
    rows = sparse.vstack([-C.reshape(1, n * n), A]).tocoo()
    i, j = np.divmod(rows.col, n)
    block = np.searchsorted(np.cumsum(blocks), i, side="right")
    corner = np.append(0, np.cumsum(blocks))[block]
    table = np.c_[rows.row, block + 1, i - corner + 1, j - corner + 1, rows.data]
    lines = [[len(b)], [len(blocks)], blocks, b]
    header = "\n".join(" ".join(map(str, line)) for line in lines)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "program.dat-s")
        np.savetxt(path, table[i <= j], "%d %d %d %d %.17g", header=header, comments="")
        settings = "".join(f"{k}={tolerance}\n" for k in ("axtol", "atytol", "objtol"))
        Path(folder, "param.csdp").write_text(settings)
        began = time.perf_counter()
        try:
            run = subprocess.run(
                ["csdp", path], cwd=folder, capture_output=True, timeout=max_time
            )
        except subprocess.TimeoutExpired:
            return np.inf, np.nan
    value = run.stdout.decode().split("Primal objective value:")[1].split()[0]
    return time.perf_counter() - began, -float(value)


def as_problem(C, A, b, rank=None):
    """By default at a rank that some minimiser is known not to exceed."""
    n = C.shape[0]
    variety = PSDVariety(n, rank or min(n, int((2 * len(b)) ** 0.5) + 1))
    return constrained(linear_problem(variety, C), LinearConstraint(A, b, b))
