"""Real problems with several factors, against what a user would take instead.

python benchmarks/products.py [--only seconds many_factors]

The race is that of race.py. The data come with scikit-learn and matplotlib.
"""

import math
from collections.abc import Callable
from statistics import geometric_mean
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from common import median, run_parts, table, timed
from matplotlib import cbook, image
from pymanopt.manifolds import (
    Euclidean,
    FixedRankEmbedded,
    Positive,
    Product,
    PSDFixedRank,
)
from pymanopt.optimizers import ConjugateGradient
from race import CAP, outcome_of, problem_on, scipy_trace, small_factors, to_the_line
from sklearn.datasets import load_breast_cancer, load_digits

from pymanopt_variety import AcceleratedP2GDR, DeterminantalVariety

ROUNDS = 5


class Model(NamedTuple):
    """A cost of L and R for each matrix, of Y, of variances, and of free variables."""

    manifolds: list
    of_factors: Callable
    unit = None

    def cost(self, *args):
        rest, factors = iter(args), []
        for manifold in self.manifolds:
            if isinstance(manifold, FixedRankEmbedded):
                factors += [next(rest) * next(rest), next(rest).T]
            else:
                factors.append(next(rest))
        return self.of_factors(*factors)

    @property
    def factor_shapes(self):
        return [shape for manifold in self.manifolds for shape in _shapes(manifold)]

    def factor_cost(self, *factors):
        """Without constraints: a variance is the exponential of its variable."""
        kinds = (x for x in self.manifolds for _ in _shapes(x))
        pairs = zip(factors, kinds, strict=True)
        return self.of_factors(
            *(anp.exp(z) if isinstance(kind, Positive) else z for z, kind in pairs)
        )

    def point(self, factors):
        """The same start, on the manifolds."""
        rest, point = iter(factors), []
        for manifold in self.manifolds:
            first = next(rest)
            if isinstance(manifold, FixedRankEmbedded):
                variety = DeterminantalVariety(manifold._m, manifold._n, manifold._k)
                first = variety.nearest_point(first @ next(rest).T)
            point.append(np.exp(first) if isinstance(manifold, Positive) else first)
        return point


def _shapes(manifold):
    if isinstance(manifold, FixedRankEmbedded):
        return [(manifold._m, manifold._k), (manifold._n, manifold._k)]
    return [manifold.random_point().shape]


def _squares(left, right):
    return anp.sum((left.T @ left) * (right.T @ right))


def two_views():
    """The middle rows of a digit, from its top and from its bottom."""
    images = load_digits().images / 16
    images = images - images.mean(0)
    parts = images[:, :3], images[:, 5:], images[:, 3:5]
    top, bottom, middle = (part.reshape(len(images), -1) for part in parts)

    def cost(a, b, c, d):
        errors = top @ a @ b.T + bottom @ c @ d.T - middle
        ridge = _squares(a, b) + _squares(c, d)
        return anp.sum(errors**2) / len(images) + 1e-4 * ridge

    return Model([FixedRankEmbedded(24, 16, 2), FixedRankEmbedded(24, 16, 4)], cost)


def _factor_analysis(covariance, rank):
    def cost(y, variances):
        model = y @ y.T + anp.diag(variances[:, 0])
        fit = anp.trace(anp.linalg.solve(model, covariance))
        return anp.linalg.slogdet(model)[1] + fit

    n = len(covariance)
    return Model([PSDFixedRank(n, rank), Positive(n, 1)], cost)


def factors_of_digits():
    """Ten factors of the pixels that vary, by maximum likelihood."""
    pixels = load_digits().data
    return _factor_analysis(np.cov(pixels[:, pixels.std(0) > 0].T), 10)


def factors_of_tumours():
    """Two factors of 30 measurements, whose units differ by 10⁵."""
    return _factor_analysis(np.cov(load_breast_cancer().data.T), 2)


def unfoldings():
    """A colour photograph with half of its numbers, as a sum of two unfoldings."""
    with cbook.get_sample_data("grace_hopper.jpg") as file:
        photo = image.imread(file)[::4, ::4] / 255
    (m, n, k), rank = photo.shape, 8
    is_seen = np.random.default_rng(0).random(photo.shape) < 0.5

    def cost(a, b, c, d):
        by_rows = anp.reshape(a @ b.T, (m, n, k))
        by_columns = anp.swapaxes(anp.reshape(c @ d.T, (n, m, k)), 0, 1)
        ridge = _squares(a, b) + _squares(c, d)
        return anp.sum((is_seen * (by_rows + by_columns - photo)) ** 2) + 1e-2 * ridge

    sides = (m, n * k), (n, m * k)
    return Model([FixedRankEmbedded(*side, rank) for side in sides], cost)


def multilinear_classifier():
    """Softmax on the digits, with a matrix for their pixels, one for the products of
    neighbouring pixels, and an intercept."""
    digits = load_digits()
    pixels, labels = digits.data / 16, np.eye(10)[digits.target]
    pairs = pixels[:, 1:] * pixels[:, :-1]

    def cost(a, b, c, d, intercept):
        scores = pixels @ a @ b.T + pairs @ c @ d.T + intercept
        loss = anp.log(anp.sum(anp.exp(scores), axis=1)) - anp.sum(scores * labels, 1)
        return anp.mean(loss) + 1e-3 * (_squares(a, b) + _squares(c, d))

    matrices = [FixedRankEmbedded(64, 10, 4), FixedRankEmbedded(63, 10, 3)]
    return Model([*matrices, Euclidean(10)], cost)


MODELS = [
    two_views,
    factors_of_digits,
    factors_of_tumours,
    unfoldings,
    multilinear_classifier,
]


def _ours(model):
    problem = problem_on(Product(model.manifolds), model.cost)
    return timed(AcceleratedP2GDR(verbosity=0, max_time=CAP).run, problem)[1]


def _conjugate_gradients(model, line):
    """The better of two runs: on the manifolds, and on the factors."""
    start, cuts = small_factors(model)
    factors = list(map(np.reshape, np.split(start, cuts), model.factor_shapes))
    flat = Product([Euclidean(*shape) for shape in model.factor_shapes])
    best = math.inf
    for contender in [
        (Product(model.manifolds), model.cost, model.point(factors)),
        (flat, model.factor_cost, factors),
    ]:
        best = min(
            best, to_the_line(ConjugateGradient, *contender, line, min(best, CAP))
        )
    return best


def seconds(_):
    rows = []
    for make in MODELS:
        model = make()
        _ours(model)
        runs = [outcome_of(_ours(model), *scipy_trace(model)) for _ in range(ROUNDS)]
        ours, scipy, total, scipy_total = map(median, [*zip(*runs, strict=True)][:4])
        theirs, last = _conjugate_gradients(model, runs[0].line), runs[0]
        ratios = scipy / ours, scipy_total / total, min(theirs, CAP) / ours
        rows.append([make.__name__, ours, scipy, theirs, *ratios, *last[:-3:-1]])
    means = [geometric_mean(row[i] for row in rows) for i in (4, 5, 6)]
    header = ["problem", "ours", "L-BFGS-B", "CG", "over L-BFGS-B", "to the end"]
    header += ["over CG", "lower end", "status"]
    table("Seconds to the line", header, [*rows, ["mean", "", "", "", *means, "", ""]])


def many_factors(_):
    """Matrices that are each fitted to data, and tied to their neighbours."""
    rows = []
    for count in 2, 8, 32:
        data = np.random.default_rng(0).standard_normal((count, 20, 15))

        def cost(*factors, data=data):
            pairs = zip(factors[::2], factors[1::2], strict=True)
            stack = anp.stack([left @ right.T for left, right in pairs])
            return anp.sum((stack - data) ** 2) + anp.sum((stack[1:] - stack[:-1]) ** 2)

        model = Model([FixedRankEmbedded(20, 15, 3)] * count, cost)
        result, scipy = _ours(model), scipy_trace(model)[0][-1]
        rows.append([count, result.time, scipy, sum(result.work), result.status.name])
    header = ["matrices", "ours", "L-BFGS-B", "our passes", "status"]
    table("Seconds to the end", header, rows)


if __name__ == "__main__":
    run_parts(__doc__, [seconds, many_factors])
