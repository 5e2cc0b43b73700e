"""What can be learned of a cost that is a sum over entries.

Its Hessian multiplies each entry by a curvature of its own. So the change of ∇f, when
all entries of X rise by the same amount, shows the whole Hessian.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ...geometry.point import Point, from_svd, with_matrix
from ...kernels.losses import Loss
from ...kernels.observations import Observations, index_type
from ...linalg.arrays import Array, adjoint, inner, norm
from ...linalg.dense import product_svd
from ..completion.entry_sum import EntrySum
from ..completion.reading import weighted
from ..objective import Evaluation, Objective
from ..penalties import with_ridge
from .declared import Slopes
from .interface import CustomEvaluation, CustomObjective

Evaluate: TypeAlias = Callable[[Point], Evaluation]

_SHRINKING = 15 / 16
# Above the rounding of single precision, beside a change of that size.
_TOLERANCE = 1e-4
# Two rises of ∇f count as equal within this share, which single precision can meet.
_EQUAL = 1e-5
# Beside the largest entry of ∇f, one of this size is taken for a rounded zero.
_NOISE = 1e-14
# A call gets at most this many passes' worth of columns, which bounds its memory.
_PASSES_AT_ONCE = 4
# This many entries find a value that a clear majority has.
_SAMPLE = 2001


class _Reading(NamedTuple):
    """∇f at zero in compressed rows, the rise of each of those entries, and a ridge."""

    slopes: Any
    rises: Array
    ridge: float


def is_entrywise(at: Evaluation, evaluate: Evaluate, rng: np.random.Generator) -> bool:
    """Whether shrinking half of the rows of X leaves ∇f as it is in the others, and
    likewise for the columns.

    That takes one or two evaluations, inside the set, and nothing of size m n.
    """
    u, s, vt = at.point
    factors = [u * s, adjoint(vt)]
    before = at.lifted_gradient(*factors)
    for side, factor in enumerate(factors):
        shrunk = rng.permutation(len(factor)) % 2 == 0
        moved = factors.copy()
        moved[side] = factor * np.where(shrunk, _SHRINKING, 1.0)[:, None]
        there = evaluate(_product(moved[0], moved[1], at.point))
        if not math.isfinite(there.cost):
            return False
        change = there.lifted_gradient(*moved)[side] - before[side]
        if not norm(change[~shrunk]) < _TOLERANCE * norm(change[shrunk]):
            return False
    return True


def _product(left: Array, right: Array, like: Point) -> Point:
    return with_matrix(like, from_svd(*product_svd(left, right)))


def _width(at: Evaluation) -> int:
    assert isinstance(at.objective, CustomObjective)
    columns = _PASSES_AT_ONCE * at.objective.columns_a_pass(at.point)
    return int(min(columns, max(at.objective.variety.shape)))


def exact_model(at: Evaluation, evaluate: Evaluate) -> Objective | None:
    """½ Σ w (X - target)² + ½ ridge ‖X‖², if that has the gradient of f at zero, at a
    constant matrix and at the given point. It may then be f itself, less a constant."""
    variety, size = at.objective.variety, norm(at.point.s)
    m, n = variety.shape
    if not _is_parabola(at, evaluate):
        return None
    ones = np.full((m, 1), m**-0.5), np.full((1, n), n**-0.5)
    low = evaluate(variety.zero_point())
    high = evaluate(Point(ones[0], np.array([size]), ones[1]))
    if not math.isfinite(low.cost + high.cost):
        return None
    level = size / math.sqrt(m * n)
    if (read := _declared(low, high) or _read(low, high, level)) is None:
        return None
    slopes, weights, ridge = read.slopes, read.rises.real / level, read.ridge
    is_used = (slopes.data != 0) | (weights != 0)
    if not (is_used.any() and weights[is_used].min() > 0):
        return None
    targets = -slopes.data / np.where(is_used, weights, 1.0)
    if not math.isfinite(norm(targets)):
        return None
    starts, cols = slopes.indptr.astype(np.int64), slopes.indices.astype(index_type(n))
    observed = Observations((m, n), starts, cols, targets, weights)
    fit = EntrySum(weighted(observed, weights), variety.max_rank, Loss())
    model = with_ridge(fit, ridge)
    assert isinstance(at, CustomEvaluation)
    return model if at.in_model(model) else None


def _is_parabola(at: Evaluation, evaluate: Evaluate) -> bool:
    """Whether the cost is one on the ray to the point, which is quickly seen."""
    u, s, vt = at.point
    states = [evaluate(Point(u, share * s, vt)) for share in (1 / 3, 2 / 3)] + [at]
    if not all(math.isfinite(state.cost) for state in states):
        return False
    a, b, c = (state.gradient.products(u, vt)[0] for state in states)
    return norm(a - 2 * b + c) <= _TOLERANCE * (norm(a) + norm(c))


def _declared(low: Evaluation, high: Evaluation) -> _Reading | None:
    assert isinstance(low, CustomEvaluation) and isinstance(high, CustomEvaluation)
    first, second = low.declared, high.declared
    if not (isinstance(first, Slopes) and isinstance(second, Slopes)):
        return None
    (_, *before), (_, *after) = first.pairs, second.pairs
    if not all(np.array_equal(a, b) for a, b in zip(before, after, strict=True)):
        return None
    slopes, rises = (
        first.pairs.matrix(values).tocsr()
        for values in (first.values, second.values - first.values)
    )
    u, s, vt = high.point
    whole, part = (inner(u, g.products(u, vt)[0]) for g in (high.gradient, second))
    is_clear = whole - part > _NOISE * norm(second.values) * math.sqrt(len(u))
    return _Reading(slopes, rises.data, (whole - part) / s[0] if is_clear else 0.0)


def _read(low: Evaluation, high: Evaluation, level: float) -> _Reading | None:
    """The same, from all of ∇f. A ridge shows as one rise that most entries have."""
    assert isinstance(low.objective, CustomObjective)
    if low.objective.dense_price(low.point) == math.inf:
        return None
    slopes, rises = _whole(low), _whole(high)
    noise = _NOISE * np.abs(rises).max()
    rises = (rises - slopes).real
    # The median of a sample, since that of all entries is slow among many ties.
    sample = rises.take(np.random.default_rng(0).integers(rises.size, size=_SAMPLE))
    common = float(np.sort(sample)[_SAMPLE // 2])
    has_slope = np.abs(slopes) > noise
    used = has_slope | ~(np.abs(rises - common) <= noise + _EQUAL * abs(common))
    if not (
        common > noise and 0 < 2 * used.sum() < used.size and rises[used].min() > common
    ):
        common, used = 0.0, has_slope | ~(np.abs(rises) <= noise)
    kept = sparse.csr_array(used)
    kept.data = slopes[used]
    return _Reading(kept, rises[used] - common, common / level)


def _whole(at: Evaluation) -> Array:
    gradient, width = at.gradient, _width(at)
    if gradient.is_dense or (isinstance(at, CustomEvaluation) and at.declared):
        return gradient.to_dense()
    tall, n = gradient.tall(), min(gradient.shape)
    blocks = (np.eye(n, min(width, n - j), -j) for j in range(0, n, width))
    whole = np.hstack([tall.times(block) for block in blocks])
    return whole if tall is gradient else np.ascontiguousarray(adjoint(whole))
