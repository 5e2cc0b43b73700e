"""Problems whose constraints are written in autograd, and a peer that solves them."""

import time
from collections import namedtuple

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
from programs import random_graph
from pymanopt.manifolds import PSDFixedRank
from scipy.optimize import NonlinearConstraint, minimize
from scipy.spatial import KDTree

from pymanopt_variety import DeterminantalVariety, constrained, matrix_problem

# The functions take Y if `start` is one factor, and X if it is a pair. Each constraint
# is a function, its two bounds, and the length of the gradient of one value.
Case = namedtuple("Case", "cost constraints start")


def leading(A, r):
    u, s, vt = np.linalg.svd(A, full_matrices=False)
    return u[:, :r] * s[:r] ** 0.5, vt[:r].T * s[:r] ** 0.5


def hankel(length=300, rows=100):
    t, rng = np.arange(length), np.random.default_rng(1)
    signal = sum(np.exp(-t / 150) * np.cos(w * t + w) for w in (0.3, 0.7, 1.6))
    at = t[:rows, None] + t[: length - rows + 1]
    H = (signal + 0.5 * rng.standard_normal(length))[at]
    W = 1 / np.bincount(at.ravel())[at]
    shifts = lambda X: X[1:, :-1] - X[:-1, 1:], 0, 0, 2**0.5
    return Case(lambda X: anp.sum(W * (X - H) ** 2) / 2, [shifts], leading(H, 6))


def nonnegative(m=200, n=150, r=10):
    rng = np.random.default_rng(0)
    A = rng.uniform(size=(m, 2 * r)) ** 8 @ rng.uniform(size=(2 * r, n)) ** 8
    floor = lambda X: X, 0, np.inf, 1
    return Case(lambda X: anp.sum((X - A) ** 2) / 2, [floor], leading(A, r))


def markov_chain(n=120, r=6):
    rng = np.random.default_rng(0)
    P = rng.dirichlet([0.3] * r, n) @ rng.dirichlet([0.1] * n, r)
    F = rng.multinomial(200, P) / 200
    rows = lambda X: anp.sum(X, axis=1), 1, 1, n**0.5
    floor = lambda X: X, 0, np.inf, 1
    return Case(lambda X: anp.sum((X - F) ** 2) / 2, [rows, floor], leading(F, r))


def stressed_correlations(n=150, r=15):
    rng = np.random.default_rng(0)
    C = np.corrcoef(rng.standard_normal((n, 8)) @ rng.standard_normal((8, 60)))
    i, j = rng.permutation(n)[:60].reshape(2, -1)
    constraints = [
        (lambda Y: anp.sum(Y**2, axis=1), 1, 1, 1),
        (lambda Y: anp.sum(Y[i] * Y[j], axis=1), 0.7, np.inf, 1),
    ]
    start = rng.standard_normal((n, r)) / r**0.5
    return Case(lambda Y: anp.sum((Y @ Y.T - C) ** 2) / 2, constraints, start)


def k_means(n=100, k=4):
    """The relaxation of Peng and Wei."""
    rng = np.random.default_rng(0)
    points = 3 * np.eye(k)[np.arange(n) % k] + 0.6 * rng.standard_normal((n, k))
    constraints = [
        (lambda Y: Y @ anp.sum(Y, axis=0), 1, 1, n**0.5),
        (lambda Y: anp.sum(Y**2), k, k, n**0.5),
        (lambda Y: Y @ Y.T, 0, np.inf, 1),
    ]
    start = rng.uniform(size=(n, 3 * k)) / n**0.5
    return Case(lambda Y: -anp.sum((points.T @ Y) ** 2), constraints, start)


def unfolding(n=200, r=6):
    """The largest variance at which no neighbours on a spiral move apart."""
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(3, 9, n))
    points = np.c_[t * np.cos(t), t * np.sin(t), rng.uniform(0, 6, n)] / 5
    i, j = np.repeat(np.arange(n), 7), KDTree(points).query(points, 8)[1][:, 1:].ravel()
    lengths = np.sum((points[i] - points[j]) ** 2, axis=1)
    near = lambda Y: anp.sum((Y[i] - Y[j]) ** 2, axis=1), -np.inf, lengths, 2
    start = np.c_[points, 0.1 * rng.standard_normal((n, r - 3))]

    def cost(Y):  # It also draws the mean to zero.
        return 2 * anp.sum(anp.sum(Y, axis=0) ** 2) / n - anp.sum(Y**2)

    return Case(cost, [near], start)


def lovasz_number(n=300, r=40):
    i, j = random_graph(n, 10)
    constraints = [
        (lambda Y: anp.sum(Y**2), 1, 1, n**0.5),
        (lambda Y: anp.sum(Y[i] * Y[j], axis=1), 0, 0, 1),
    ]
    start = np.random.default_rng(0).standard_normal((n, r)) / (n * r) ** 0.5
    return Case(lambda Y: -anp.sum(anp.sum(Y, axis=0) ** 2), constraints, start)


CASES = [
    hankel,
    nonnegative,
    markov_chain,
    stressed_correlations,
    k_means,
    unfolding,
    lovasz_number,
]


def as_problem(case):
    """The problem, and its start."""
    constraints = [NonlinearConstraint(*c[:3]) for c in case.constraints]
    if isinstance(case.start, tuple):
        (m, r), (n, _) = (factor.shape for factor in case.start)
        problem = matrix_problem(DeterminantalVariety(m, n, r), case.cost)
        return constrained(problem, constraints), case.start
    manifold = PSDFixedRank(*case.start.shape)
    cost = pymanopt.function.autograd(manifold)(case.cost)
    return constrained(pymanopt.Problem(manifold, cost), constraints), case.start


def on_factors(case, max_time):
    """Yield seconds, cost and violation, from L-BFGS-B in our outer loop.

    The first penalty, the tolerances and the budgets follow the rules of our runs. It
    is even given the exact scale of each constraint.
    """
    began, is_pair = time.perf_counter(), isinstance(case.start, tuple)
    Z = np.vstack(case.start) if is_pair else case.start
    m, shape, z = len(case.start[0]), Z.shape, Z.ravel()

    def argument(z):
        Z = anp.reshape(z, shape)
        return Z[:m] @ Z[m:].T if is_pair else Z

    def excesses(x):
        for (function, lower, upper, _), y, w in zip(*terms, strict=True):
            c = function(x)
            yield anp.minimum(anp.maximum(c - upper, -y / w), c - lower)

    def lagrangian(z):
        x = argument(z)
        parts = zip(excesses(x), *terms[1:], strict=True)
        return case.cost(x) + sum(anp.sum(e * (y + w * e / 2)) for e, y, w in parts)

    def evaluated(z):
        value, latest[:] = both(z)
        return value, latest.copy()

    def stop_if_solved(intermediate_result):
        is_late = time.perf_counter() - began > max_time
        if is_late or np.linalg.norm(latest) <= tolerance:
            raise StopIteration

    both, latest = autograd.value_and_grad(lagrangian), 0 * z
    slope = autograd.grad(lambda z: case.cost(argument(z)))(z)
    size = np.linalg.norm(argument(z) if is_pair else Z.T @ Z)
    rho = 10 * max(np.linalg.norm(slope) / np.linalg.norm(z) / size, float(is_pair))
    lengths = [c[3] for c in case.constraints]
    penalties = [rho] * len(lengths)
    multipliers = [0.0] * len(lengths)
    tolerance, budget, last = np.inf, 500, np.inf
    while time.perf_counter() - began < max_time:
        weights = [p / d**2 for p, d in zip(penalties, lengths, strict=True)]
        terms = case.constraints, multipliers, weights
        first = np.linalg.norm(evaluated(z)[1])
        tolerance = np.clip(tolerance, 1e-4 * first, 0.1 * first)
        options = {"maxfun": budget, "ftol": 0, "gtol": 0}
        found = minimize(
            evaluated,
            z,
            jac=True,
            method="L-BFGS-B",
            callback=stop_if_solved,
            options=options,
        )
        z, x, is_lagging = found.x, argument(found.x), found.nfev >= budget
        excess = list(excesses(x))
        gaps = [np.abs(e) / d for e, d in zip(excess, lengths, strict=True)]
        gap, worst = np.sqrt(sum(np.sum(g**2) for g in gaps)), max(map(np.max, gaps))
        multipliers = [y + w * e for e, y, w in zip(excess, *terms[1:], strict=True)]
        if is_lagging:
            penalties = [
                np.minimum(p, max(map(np.max, penalties)) / 4) for p in penalties
            ]
        elif gap > last / 2:
            penalties = [
                p * 6 ** np.cbrt(g / worst)
                for p, g in zip(penalties, gaps, strict=True)
            ]
        budget, last = int(budget * (1.3 if is_lagging else 1)), gap
        outside = ((f(x), lower, upper) for f, lower, upper, _ in case.constraints)
        violation = max(np.max(abs(c - np.clip(c, *bounds))) for c, *bounds in outside)
        yield time.perf_counter() - began, case.cost(x), violation
