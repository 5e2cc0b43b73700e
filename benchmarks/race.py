"""A race by the clock between AcceleratedP2GDR and what a user would take instead.

Ours and SciPy's L-BFGS-B each run to their own end, or for CAP seconds. The finishing
line is the higher of their final costs, plus 1e-6 of the fall from the peer's start.
pymanopt's solvers are then timed to that line. Every solver differentiates by autograd.
"""

import math
import time
from contextlib import suppress
from functools import partial
from typing import NamedTuple
from unittest import mock

import autograd
import numpy as np
import pymanopt
from autograd.tracer import getval
from common import median, timed, with_peak
from pymanopt.manifolds import Euclidean, FixedRankEmbedded, Product, PSDFixedRank
from pymanopt.optimizers import ConjugateGradient, TrustRegions
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from pymanopt_variety import (
    AcceleratedP2GDR,
    DeterminantalVariety,
    ElliptopeVariety,
    SpectrahedronVariety,
)
from pymanopt_variety.problems.custom import unwrapping

CAP = 15.0
# A race is run again until this many seconds are spent, and the medians count.
_ENOUGH = 4.0
_BOUNDED = {"diagonal": ElliptopeVariety, "trace": SpectrahedronVariety}


class Outcome(NamedTuple):
    """Seconds to the line, and what became of our run."""

    ours: float
    scipy: float
    total: float
    scipy_total: float
    line: float
    status: str
    minimiser: str


class _Finished(Exception):
    pass


def _manifold(family, low_rank):
    (m, n), r = family.shape, family.rank
    manifold = PSDFixedRank(n, r) if family.psd else low_rank(m, n, r)
    if family.unit:
        manifold = _BOUNDED[family.unit](n, r)
    free = [Euclidean(*shape) for shape in family.free]
    return Product([manifold, *free]) if free else manifold


def problem_on(manifold, cost):
    decorate = pymanopt.function.autograd(manifold)
    return pymanopt.Problem(manifold, decorate(lambda *x: cost(*x)))


def small_factors(family):
    ends = np.cumsum([math.prod(shape) for shape in family.factor_shapes])
    scale = 1.0 if family.unit else 0.01
    return scale * np.random.default_rng(0).standard_normal(ends[-1]), ends[:-1]


def _ours(family, **options):
    problem = problem_on(_manifold(family, DeterminantalVariety), family.cost)
    return timed(AcceleratedP2GDR(verbosity=0, **options).run, problem)[1]


def scipy_trace(family):
    """The time and the cost of each call. BLAS gets one thread, since the threads of
    SciPy's and NumPy's would otherwise fight, which slows this peer."""
    (start, cuts), shapes, trace = small_factors(family), family.factor_shapes, []
    both = autograd.value_and_grad(lambda parts: family.factor_cost(*parts))

    def flat(z):
        value, gradient = both(list(map(np.reshape, np.split(z, cuts), shapes)))
        trace.append((time.perf_counter() - began, value))
        if trace[-1][0] > CAP:
            raise _Finished
        return value, np.concatenate([part.ravel() for part in gradient])

    options = {"ftol": 1e-12, "gtol": 0, "maxfun": 10**6, "maxiter": 10**6}
    with threadpool_limits(1), np.errstate(all="ignore"), suppress(_Finished):
        began = time.perf_counter()
        minimize(flat, start, jac=True, method="L-BFGS-B", options=options)
    return np.array(trace).T


def _once(family, peer_family):
    """With a recording and without, against one run of the peer."""
    results = [_ours(family, max_time=CAP, record=x) for x in (True, False)]
    times, costs = scipy_trace(peer_family)
    return [outcome_of(result, times, costs) for result in results]


def outcome_of(result, times, costs):
    history, end = result.history, np.nanmin(costs)
    slack = 1e-6 * (costs[0] - min(result.cost, end))
    line, gap = max(result.cost, end) + slack, result.cost - end
    return Outcome(
        history["time"][np.argmax(history["cost"] <= line)],
        times[np.argmax(costs <= line)],
        result.time,
        times[-1],
        line,
        result.status.name,
        "same" if abs(gap) <= slack else "ours" if gap < 0 else "L-BFGS-B",
    )


def race(family, peer_family):
    """The outcomes with a recording and without. L-BFGS-B may be given the same cost
    in another form."""
    _ours(family, max_iterations=4)  # Loads the kernels.
    began, rounds = time.perf_counter(), []
    while time.perf_counter() - began < _ENOUGH:
        rounds.append(_once(family, peer_family))
    return [_typical(outcomes) for outcomes in zip(*rounds, strict=True)]


def _typical(outcomes):
    columns = zip(*outcomes, strict=True)
    return Outcome(*(x[0] if isinstance(x[0], str) else median(x) for x in columns))


def peaks(family):
    """The most bytes at once: in our run, in one without a recording, in one that
    leaves all derivatives to autograd's public functions, and in SciPy's."""

    def peak(function, **options):
        return with_peak(partial(function, **options), family)[2]

    _ours(family, max_iterations=4)
    own = [peak(_ours, max_time=CAP, record=x) for x in (True, False)]
    with mock.patch.object(unwrapping, "can_trace", return_value=False):
        plain = peak(_ours, max_time=CAP)
    return [*own, plain, peak(scipy_trace)]


def best_of_pymanopt(family, line):
    """The least seconds to the line, and by which solver; or infinity."""
    start, cuts = small_factors(family)
    factors = list(map(np.reshape, np.split(start, cuts), family.factor_shapes))
    spaces = [Euclidean(*shape) for shape in family.factor_shapes]
    flat, first = (Product(spaces), factors) if spaces[1:] else (spaces[0], factors[0])
    contenders = [
        (name, solver, flat, family.factor_cost, first)
        for name, solver in [
            ("CG on factors", ConjugateGradient),
            ("trust regions", TrustRegions),
        ]
    ]
    if not family.psd:
        variety = DeterminantalVariety(*family.shape, family.rank)
        point = variety.nearest_point((factors[0], np.ones(family.rank), factors[1].T))
        point = [point, *factors[2:]] if family.free else point
        manifold = _manifold(family, FixedRankEmbedded)
        contenders.append(("CG", ConjugateGradient, manifold, family.cost, point))
    best = math.inf, ""
    for name, *contender in contenders:
        best = min(best, (to_the_line(*contender, line, min(best[0], CAP)), name))
    return best


def to_the_line(solver, manifold, cost, start, line, budget):
    arrival = [math.inf]

    def watched(*x):
        value, seconds = cost(*x), time.perf_counter() - began
        if getval(value) <= line:
            arrival.append(seconds)
        if getval(value) <= line or seconds > budget:
            raise _Finished
        return value

    limits = {
        "max_iterations": 10**6,
        "max_cost_evaluations": 10**7,
        "min_step_size": 0,
    }
    optimizer = solver(verbosity=0, min_gradient_norm=0, **limits)
    with np.errstate(all="ignore"), suppress(_Finished):
        began = time.perf_counter()
        optimizer.run(problem_on(manifold, watched), initial_point=start)
    return arrival[-1]
