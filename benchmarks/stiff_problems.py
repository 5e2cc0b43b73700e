"""Problems on which steps along the gradient crawl. All are synthetic."""

import autograd.numpy as anp
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from pymanopt_variety import ElliptopeVariety, linear_problem, matrix_problem

#: Blocks for `trusted_blocks`. The first two share a row, which makes the valley curve.
OVERLAPPING = range(4), range(3, 6), range(7, 11)


def _gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def trusted_blocks(n, trust, seed=3, blocks=(range(4),)):
    """Guessed correlations under a weighted norm. Those within a block are trusted."""
    guess = np.tril(np.random.default_rng(seed).uniform(-0.9, 0.9, (n, n)).round(1), -1)
    guess, weights = guess + guess.T, np.ones((n, n))
    for block in (np.ix_(rows, rows) for rows in blocks):
        guess[block], weights[block] = 0.6, trust
    np.fill_diagonal(guess, 1)
    return matrix_problem(
        ElliptopeVariety(n, n), lambda x: anp.linalg.norm(weights * (x - guess))
    )


def uneven_variances(n, least, seed=0):
    """The nearest covariance matrix that keeps deviations from ``least`` to 1."""
    rng, spread = np.random.default_rng(seed), np.geomspace(least, 1, n)
    table = rng.standard_normal((60, 3)) @ rng.standard_normal((3, n))
    table += rng.standard_normal((60, n))
    given = pd.DataFrame(table).mask(rng.uniform(size=table.shape) < 0.4).corr()
    scale = np.outer(spread, spread)
    given = given.to_numpy() * scale
    return matrix_problem(
        ElliptopeVariety(n, n), lambda x: anp.sum((x * scale - given) ** 2)
    )


def phase_cut(n, m, noise, seed=2, rank=10):
    """The phases of m noisy measurements of n unknowns."""
    rng = np.random.default_rng(seed)
    sensors, signal = _gaussian(rng, m, n), _gaussian(rng, n)
    moduli = abs(sensors @ signal) + noise * rng.standard_normal(m)
    matrix = np.outer(moduli, moduli) * (np.eye(m) - sensors @ np.linalg.pinv(sensors))
    return linear_problem(ElliptopeVariety(m, rank, dtype=complex), matrix)


def small_parts(count, size, seed=6):
    """A linear cost whose graph falls apart."""
    seeds = np.random.default_rng(seed).integers(10**6, size=count)
    parts = [_gaussian(np.random.default_rng(int(x)), size, size) for x in seeds]
    matrix = sparse.block_diag([(a + a.conj().T) / 2 for a in parts])
    return linear_problem(ElliptopeVariety(count * size, size, dtype=complex), matrix)


def chain(count, d, seed=1, loops=10, noise=0.02):
    """The connection Laplacian of noisy odometry in d dimensions, with a few loops."""
    rng = np.random.default_rng(seed)
    ends = np.sort([rng.choice(count, 2, replace=False) for _ in range(loops)])
    i, j = np.r_[: count - 1, ends[:, 0]], np.r_[1:count, ends[:, 1]]
    axes = np.ones(3) if d == 3 else np.array([0, 0, 1])
    poses = Rotation.from_rotvec(axes * rng.standard_normal((count, 3)))
    errors = Rotation.from_rotvec(noise * axes * rng.standard_normal((len(i), 3)))
    seen = (poses[i].inv() * poses[j] * errors).as_matrix()[:, :d, :d]

    def spread(blocks, to):
        layout = blocks, to, np.arange(len(to) + 1)
        return sparse.bsr_array(layout, shape=(d * len(to), d * count)).tocsr()

    edges = spread(np.tile(np.eye(d), (len(i), 1, 1)), j)
    edges = edges - spread(seen.swapaxes(1, 2), i)
    return sparse.csc_array(100 * edges.T @ edges)


def averaging(laplacian, d):
    return linear_problem(ElliptopeVariety(laplacian.shape[0], 5, block=d), laplacian)


def gauss_newton(laplacian, d):
    """The cost after a linear start and sparse Gauss-Newton steps on the rotations."""
    count, eye = laplacian.shape[0] // d, np.eye(d)
    turns = [np.outer(eye[a], eye[b]) for a in range(d) for b in range(a)]
    turns = np.array([x - x.T for x in turns])
    y = np.vstack([eye, -splu(laplacian[d:, d:]).solve(laplacian[d:, :d].toarray())])
    form, last = sparse.kron(laplacian, sparse.eye(d), "csr"), np.inf
    while True:
        u, _, vt = np.linalg.svd(y.reshape(count, d, d))
        y = (poses := u @ vt).ravel()
        if last - (cost := y @ (form @ y)) < 1e-11 * cost:
            return cost
        blocks = np.einsum("nab,kbc->nack", poses, turns).reshape(count, d * d, -1)
        jacobian = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)))
        jacobian = jacobian.tocsc()[:, len(turns) :]
        system = splu(sparse.csc_array(jacobian.T @ form @ jacobian))
        y, last = y - jacobian @ system.solve(jacobian.T @ (form @ y)), cost
