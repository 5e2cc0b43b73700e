"""Problems with known answers on the sets with a fixed diagonal or trace."""

import numpy as np
import pytest
from scipy import sparse

import pymanopt_variety as pv

N = 12
SETS = [
    pv.ElliptopeVariety(N, 6),
    pv.ElliptopeVariety(N, 7, block=3),
    pv.SpectrahedronVariety(N, 6),
]
each_set = pytest.mark.parametrize("variety", SETS, ids=repr)


def blocks_of(variety):
    """A mask of the diagonal blocks; for unit trace, the identity."""
    d = getattr(variety, "block", 1)
    return np.kron(np.eye(variety.shape[0] // d), np.ones((d, d)))


def planted(variety, rank=4, seed=0):
    """A point X, and a matrix G = S + Λ with S ⪰ 0 and S X = 0.

    So X is the minimiser of ⟨G, ·⟩, and the nearest point to X - G.
    """
    rng, n = np.random.default_rng(seed), variety.shape[0]
    point = variety.random_point(rank, seed=rng)
    rest, noise = np.eye(n) - point.u @ point.u.T, rng.standard_normal((n, n))
    multipliers = blocks_of(variety) * (noise + noise.T)
    if isinstance(variety, pv.SpectrahedronVariety):
        multipliers = np.eye(n)
    return point.to_dense(), rest @ np.diag(rng.uniform(1, 2, n)) @ rest + multipliers


def ring(n):
    """Its relaxed cut has the value n (1 + cos(π / n)) / 2, for odd n."""
    graph = sparse.coo_array((np.ones(n), (np.arange(n), (np.arange(n) + 1) % n)))
    cost = (graph + graph.T - 2 * sparse.eye_array(n)) / 4
    return cost, -n * (1 + np.cos(np.pi / n)) / 2


def dense_bound(variety, x, cost, gradient):
    n, product = len(x), (gradient @ x + x @ gradient) / 2
    multipliers = blocks_of(variety) * product
    if isinstance(variety, pv.SpectrahedronVariety):
        multipliers = np.trace(product) * np.eye(n)
    return cost + np.trace(x) * min(0, np.linalg.eigvalsh(gradient - multipliers)[0])
