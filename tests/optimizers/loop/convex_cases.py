"""Random convex problems, each with a dense oracle that judges a result.

    python tests/optimizers/loop/convex_cases.py FIRST LAST

runs the seeds in that range, and prints each false verdict and the counts.
"""

import sys
from collections import Counter

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds import Euclidean, FixedRankEmbedded, Product, PSDFixedRank

import pymanopt_variety as pv

OPTIMIZERS = [pv.AcceleratedP2GDR] * 4 + [pv.HRTR] * 2 + [pv.P2GDR, pv.P2GDPGD]
# Each is a function of the residual, with curvature 1 at zero and at most that.
LOSSES = [
    lambda d: d**2 / 2,
    lambda d: anp.sqrt(1 + d**2) - 1,
    lambda d: anp.logaddexp(d, -d) - np.log(2),
]
# A converged run may leave this excess, which is some thousand roundings.
MATERIAL = 1e-12


class Case:
    """unit · (Σ w loss(Z + b - A) + ½ ridge ‖Z‖² + weight ‖Z‖_*), for Z = X / scale."""

    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        pick = self.pick = lambda *options: options[rng.integers(len(options))]
        self.is_psd = rng.uniform() < 0.3
        m, n = rng.integers(2, 8, 2).tolist()
        m, n = self.shape = (n, n) if self.is_psd else (m, n)
        self.rank = int(rng.integers(1, min(m, n) + 1))
        self.form = pick("matrix", "by hand", "loss", "factors", "manifold", "core")
        self.form = "matrix" if self.is_psd and self.form == "loss" else self.form
        in_factors = self.form in ("factors", "manifold", "core")
        self.has_free = in_factors and rng.uniform() < 0.4
        self.scale, self.unit = (
            10.0 ** pick(0, rng.uniform(-4, 4)),
            10.0 ** pick(0, rng.uniform(-6, 6)),
        )
        self.loss, self.ridge = pick(*LOSSES), pick(0.0, 1e-10, 0.1)
        if self.is_psd and self.has_free:  # X could cancel b, and grow without bound.
            self.ridge = 0.1
        self.w = pick(np.ones((m, n)), rng.uniform(0.3, 1, (m, n)))
        self.a = self.target()
        # From this weight on, the minimiser is X = 0.
        most = np.linalg.norm(self.gradients(0 * self.a, 0)[0], 2)
        self.weight = most * pick(0, 0, 0, rng.uniform(), rng.uniform(), 1, 1 - 1e-9, 2)
        self.optimizer = pick(*OPTIMIZERS)

    def target(self):
        (m, n), rng = self.shape, self.rng
        k = rng.integers(min(m, n) + 1)
        left, right = rng.standard_normal((m, k)), rng.standard_normal((n, k))
        a = left @ right.T
        if self.is_psd:
            a = left * self.pick(1, 1, -1, rng.choice([-1, 1], k)) @ left.T
        a = a + self.pick(0, 0, 0.1) * rng.standard_normal((m, n))
        if self.has_free:
            a = a + self.pick(-a.mean(axis=0), 0, rng.standard_normal(n))
        return a

    def fit(self, z, b):
        return anp.sum(self.w * self.loss(z + b - self.a))

    def gradients(self, z, b):
        slopes = autograd.grad(self.fit)(z, b)
        gradient = slopes + self.ridge * z
        symmetric = (gradient + gradient.T) / 2 if self.is_psd else gradient
        return symmetric, slopes.sum(axis=0) * self.has_free

    def problem(self):
        (m, n), r, scale, unit = self.shape, self.rank, self.scale, self.unit
        variety = (
            pv.PSDVariety(n, r) if self.is_psd else pv.DeterminantalVariety(m, n, r)
        )
        self.variety, nuclear = variety, unit * self.weight / scale

        def smooth(x):
            return unit * (
                self.fit(x / scale, 0) + self.ridge / 2 * anp.sum((x / scale) ** 2)
            )

        if self.form == "loss":
            return pv.completion_problem(
                scale * self.a,
                r,
                weights=unit * self.w,
                ridge=unit * self.ridge / scale**2,
                nuclear=nuclear,
                loss=lambda x, a: self.loss((x - a) / scale),
            )
        if self.form in ("matrix", "by hand"):
            gradient = autograd.grad(smooth) if self.form == "by hand" else None
            return pv.matrix_problem(
                variety, smooth, gradient=gradient, nuclear=nuclear
            )
        manifold, cost = variety, self.in_factors
        if self.form == "manifold" and self.is_psd:
            manifold, cost = PSDFixedRank(n, r), self.in_one_factor
        elif self.form == "manifold":
            manifold = FixedRankEmbedded(m, n, r)
        manifold = Product([manifold, Euclidean(n)]) if self.has_free else manifold
        decorate = pymanopt.function.autograd(manifold)
        return pymanopt.Problem(manifold, decorate(lambda *x: unit * cost(*x)))

    def in_factors(self, u, s, vt, b=0):
        s = s / self.scale
        # The first way to write ‖Z‖² counts on orthonormal factors.
        square = anp.sum((u * s) ** 2 if self.form == "core" else s**2)
        penalty = self.ridge / 2 * square + self.weight * anp.sum(s)
        return self.fit((u * s) @ vt, b / self.scale) + penalty

    def in_one_factor(self, y, b=0):
        z = y @ y.T / self.scale
        penalty = self.ridge / 2 * anp.sum(z**2) + self.weight * anp.trace(z)
        return self.fit(z, b / self.scale) + penalty

    @property
    def is_in_y(self):
        return self.form == "manifold" and self.is_psd

    def start(self):
        size = self.pick(None, None, 0.0, 1e-6, 1.0, 100.0)
        if size is None:
            return None
        rank = int(self.rng.integers(1, self.rank + 1))
        u, s, vt = self.variety.random_point(rank, self.rng)
        s = size * self.scale * s
        start = u * np.sqrt(s) if self.is_in_y else (u * s) @ vt
        free = size * self.scale * self.rng.standard_normal(self.shape[1])
        return [start, free] if self.has_free else start

    def cost(self, z, b):
        penalty = self.ridge / 2 * np.sum(z**2) + self.weight * np.linalg.norm(z, "nuc")
        return self.fit(z, b) + penalty

    def excess(self, point):
        """What a dense proximal gradient step gains, as a share of 1 + the cost.

        A short one gains nothing at a stationary point. Below rank r such a point is
        certified as a global minimiser, so there the step is long, and of any rank.
        """
        x, b = point if self.has_free else (point, 0)
        z = (x @ x.T if self.is_in_y else x.to_dense()) / self.scale
        b, is_low = b / self.scale, np.linalg.matrix_rank(z, 1e-9) < self.rank
        alpha, rank = (0.4, None) if is_low else (0.01, self.rank)
        gradient, free = self.gradients(z, b)
        if self.is_psd:
            s, u = (part[..., ::-1] for part in np.linalg.eigh(z - alpha * gradient))
            vt = u.T
        else:
            u, s, vt = np.linalg.svd(z - alpha * gradient, full_matrices=False)
        new = (u * np.maximum(s - alpha * self.weight, 0))[:, :rank] @ vt[:rank]
        cost = self.cost(z, b)
        return (cost - self.cost(new, b - alpha * free / len(z))) / (1 + cost)


def verdict(seed):
    """The status of a run, and what is false about it, if anything."""
    case = Case(seed)
    optimizer = case.optimizer(verbosity=0, max_iterations=1000)
    result = optimizer.run(case.problem(), initial_point=case.start())
    excess = case.excess(result.point)
    if result.converged:
        return result.status.name, "" if excess <= MATERIAL else f"excess {excess:.0e}"
    # The cost is smooth and has a minimiser, so only a budget may end a run early.
    is_true = result.status is pv.Status.MAX_ITERATIONS
    return result.status.name, "" if is_true else f"excess {excess:.0e}"


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        status, fault = verdict(seed)
        counts[status, "false" if fault else "true"] += 1
        if fault:
            print(seed, status, fault, flush=True)
    print(dict(counts))
