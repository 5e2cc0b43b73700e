"""Costs in ``(u, s, vt)`` that are right only where the factors are an SVD.

The partial derivatives at an SVD determine the gradient on its stratum, and nothing
more. That holds at a higher rank too. So to get the normal block N times Z, the factors
get orthonormal extra columns Y and Z with tiny singular values, which do not move X.
The gradient on that larger stratum then holds N Z and Nᵀ Y.
"""

from functools import partial

import numpy as np

from ...geometry.factor_calculus import orthonormal_core
from ...geometry.point import Point, free_of, truncated
from ...linalg.arrays import Array, Pair, adjoint
from ...linalg.dense import extend_basis
from ...linalg.operators import Implicit, LowRank, Operator, Primed, Sum
from ...linalg.projected import reject
from ..objective import Evaluation
from .factored import FactoredObjective, PaddedEvaluation, appended, in_chunks


class OrthonormalObjective(FactoredObjective):
    """Hessian products are differences of the gradient."""

    #: The singular value of an extra column as a share of σ₁, for a cost in which a
    #: tiny one is lost; otherwise 0.
    share = 0.0
    #: The relative gap below which two singular values count as repeated.
    gap = 1e-5

    @property
    def has_dense_hessian(self) -> bool:
        return False

    def evaluate(self, point: Point) -> Evaluation:
        # Distinct, and above those of further columns.
        width = max(self.variety.max_rank, len(point.s))
        floor = self.function.tiny * np.linspace(4, 3, width)
        return _OrthonormalEvaluation(self, point, floor)

    def normal_products(self, point: Point, y: Array, z: Array) -> Pair:
        """N z and Nᵀ y, in as few calls as the cost has room for."""
        r, k = self.variety.max_rank, len(point.s)
        count, most = max(y.shape[1], z.shape[1]), min(self.variety.shape) - k
        if most == 0 or count == 0:
            return np.zeros((len(y), z.shape[1])), np.zeros((len(z), y.shape[1]))
        if self.function.is_mirrored and not np.array_equal(y, z):
            both = np.hstack([z, y])
            images = self.normal_products(point, both, both)[0]
            return images[:, : z.shape[1]], images[:, z.shape[1] :]
        chunk = min(max(count, r - k), most) if self.takes_any_width else r - k
        return in_chunks(partial(self._one_call, point), y, z, chunk, r)

    def _one_call(self, point: Point, y: Array, z: Array) -> Pair:
        (u, s, vt), rng = point, np.random.default_rng(0)
        left = extend_basis(u, y, rng)
        right = left if self.function.is_mirrored else extend_basis(adjoint(vt), z, rng)

        def normal(size: float) -> Pair:
            wide = appended(point, left, size * np.linspace(2, 1, y.shape[1]), right)
            gv, gtu = _products(wide, self.function.gradient(wide), slice(len(s), None))
            nz, nty = reject(u, gv), reject(adjoint(vt), gtu)
            return nz @ (adjoint(right) @ z), nty @ (adjoint(left) @ y)

        if not self.share:
            return normal(self.function.tiny)
        size = self.share * (s[0] if len(s) else 1.0)
        return _extrapolated(normal(size), normal(2 * size))


def _extrapolated(near: Pair, far: Pair) -> Pair:
    """From two results whose disturbances are as 1 to 2, that of none."""
    return 2 * near[0] - far[0], 2 * near[1] - far[1]


def _products(point: Point, partials: Point, part: slice) -> Pair:
    """Some columns of ∇f V and ∇fᵀ U, where the singular values are distinct."""
    (u, s, vt), core = point, orthonormal_core(point, partials)
    up = reject(u, partials.u[:, part]) / s[part]
    vp = reject(adjoint(vt), adjoint(partials.vt[part])) / s[part]
    return u @ core[:, part] + up, adjoint(vt) @ adjoint(core[part]) + vp


class _OrthonormalEvaluation(PaddedEvaluation):
    objective: OrthonormalObjective

    @property
    def gradient_noise(self) -> float:
        """The core is divided by the gaps between singular values."""
        s = self._full.s
        gap = float(np.min(1 - s[1:] / s[:-1], initial=1.0))
        return self.precision / max(gap, self.objective.gap)

    def _gradient(self) -> Operator:
        (u, s, vt), objective = self.point, self.objective
        # The operator must not refer to self, which would make a cycle.
        base = truncated(self._full, len(s))
        normal = Implicit(
            objective.variety.shape,
            lambda y, zt: objective.normal_products(base, y, adjoint(zt)),
        )
        gv, gtu = self._tangent_products()
        left, right = np.hstack([reject(u, gv), u]), np.hstack([adjoint(vt), gtu])
        tangent = LowRank(left, right, free_of(self._partials))
        return Primed(Sum(normal, 1.0, tangent), u, vt, (gv, gtu))

    def _tangent_products(self) -> Pair:
        """Between two equal singular values, turning the vectors does not move X, and
        tells nothing. So they are pulled apart by two amounts, and the two results are
        extrapolated back."""
        full, own = self._full, slice(len(self.point.s))
        apart, gap = full.s.copy(), self.objective.gap
        for i in reversed(range(len(apart) - 1)):
            apart[i] = max(apart[i], apart[i + 1] * (1 + gap))
        if np.array_equal(apart, full.s):
            return _products(full, self._partials, own)
        gradient = self._function.gradient
        points = (full._replace(s=s) for s in ((full.s + apart) / 2, apart))
        return _extrapolated(*(_products(x, gradient(x), own) for x in points))
