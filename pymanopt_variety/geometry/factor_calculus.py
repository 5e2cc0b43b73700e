"""From derivatives in ``(u, s, vt)`` to derivatives in X.

A function of the factors is taken to be ``g((u * s) @ vt) + h(s)``. With
G = ∇g(X), its partial derivatives are

    du = G V S,    dv = Gᵀ U S,    ds = diag(Uᵀ G V) + ∇h(s),

and its gradient in X is G + U diag(∇h) Vᵀ. Nothing below divides by the gap
between two singular values that are close. In the complex case, a transpose conjugates,
and ds takes the real part.
"""

import numpy as np

from ..linalg.arrays import Array, Pair, Triple, adjoint, column_dots
from ..linalg.operators import Operator
from ..linalg.projected import reject
from .point import Point
from .tangent import TangentVector

_CLUSTER = 1e-5


def mirrored(du: Array, ds: Array, dvt: Array) -> Triple:
    """Partial derivatives at vt = uᵀ, shared equally between the two factors.

    A function of a symmetric matrix may use u, vt or both in any proportion.
    """
    mean = 0.5 * (du + adjoint(dvt))
    return mean, ds, adjoint(mean)


def split_gradient(point: Point, partials: Triple) -> Triple:
    """Return G V, Gᵀ U and ∇h."""
    du, ds, dvt = partials
    gv = du / point.s
    return gv, adjoint(dvt) / point.s, ds - column_dots(point.u, gv)


def gradient_products(point: Point, partials: Triple) -> Pair:
    """Return ∇f V and ∇fᵀ U."""
    gv, gtu, slope = split_gradient(point, partials)
    return gv + point.u * slope, gtu + adjoint(point.vt) * slope


def riemannian_gradient(point: Point, partials: Triple) -> TangentVector:
    """The gradient on the stratum, for any function of X written in factors."""
    s, vt = point.s, point.vt
    gv, gtu = gradient_products(point, partials)
    core = adjoint(point.u) @ gv
    # The two sides disagree about the core if the function uses orthonormality
    # in some other way than through h. Turning u or v within its span must change
    # it as the core predicts, which fixes the core wherever s has a gap.
    turn = (vt @ gtu - adjoint(core)) * s
    core += (turn - adjoint(turn)) * s[:, None] / (s + s[:, None]) * _inverse_gaps(s)
    return TangentVector(point, core, reject(point.u, gv), reject(adjoint(vt), gtu))


def orthonormal_core(point: Point, partials: Triple) -> Array:
    """Uᵀ ∇f V, for a function that is right only at an SVD, with distinct values.

    Such a function is known only along turns of u and of v within their spans. Turning
    both gives the symmetric part, and turning them against each other the rest.
    """
    (u, s, vt), (du, ds, dvt) = point, partials
    a, b = (turn - adjoint(turn) for turn in (adjoint(u) @ du, vt @ adjoint(dvt)))
    gaps = s - s[:, None]
    symmetric = np.divide(a + b, gaps, out=np.zeros_like(a), where=gaps != 0)
    return 0.5 * (symmetric + (a - b) / (s + s[:, None])) + np.diag(ds)


def factor_velocity(point: Point, a: Array, b: Array) -> Triple:
    """A velocity of ``(u, s, vt)`` that moves X by ``a Rᵀ + L bᵀ``.

    Here L = U √S and R = V √S. The velocity of ``s`` is that of the singular
    values of X, which is what ``h`` must see.
    """
    u, s, vt = point
    du, dv = a / np.sqrt(s), b / np.sqrt(s)
    along_u, along_v = column_dots(u, du), column_dots(adjoint(vt), dv)
    du, dv = du - u * along_u, dv - adjoint(vt) * along_v
    return du, s * (along_u + along_v), adjoint(dv)


def lifted_hessian(
    point: Point, partials: Triple, change: Triple, a: Array, b: Array
) -> Pair:
    """The Hessian of (L, R) ↦ f(L Rᵀ) applied to ``(a, b)``.

    ``change`` is the derivative of ``partials`` along `factor_velocity`.
    """
    u, s, vt = point
    v, root = adjoint(vt), np.sqrt(s)
    gv, gtu, slope = split_gradient(point, partials)
    du, dv = a / root, b / root
    along_u, along_v = column_dots(u, du), column_dots(v, dv)
    # With H = ∇²g[Ẋ], these are H V + G dv and Hᵀ U + Gᵀ du.
    left = change[0] / s - gv * along_u
    right = adjoint(change[2]) / s - gtu * along_v
    slope_change = change[1] - column_dots(u, change[0]) / s - column_dots(du, gv)
    slope_change += (2 * along_u + along_v) * column_dots(u, gv)

    # The same two products for the spectral function X ↦ h(σ(X)).
    turn_u, turn_v = adjoint(u) @ du, vt @ dv
    core = turn_u * s + adjoint(turn_v * s)
    mean = (slope + slope[:, None]) / (s + s[:, None])
    inverse = _inverse_gaps(s)
    # Within a cluster the divided difference is noise. The mean slope that stands
    # in for it is exact for sum(s**2).
    divided = np.where(inverse != 0, (slope - slope[:, None]) * inverse, mean)
    core = 0.5 * (divided * (core + adjoint(core)) + mean * (core - adjoint(core)))
    np.fill_diagonal(core.real, slope_change)  # The imaginary part turns a phase.
    left += u @ (core + slope[:, None] * turn_v) + (du - u @ turn_u) * slope
    right += v @ (adjoint(core) + slope[:, None] * turn_u) + (dv - v @ turn_v) * slope
    return left * root, right * root


def lifted_velocity(vector: TangentVector) -> Pair:
    """``(a, b)`` with ``a Rᵀ + L bᵀ = vector``, for a vector along the stratum."""
    # Half of the core goes to each side, so that a symmetric vector gives a = b.
    (u, s, vt), half = vector.point, 0.5 * vector.core
    a, b = u @ half + vector.up, adjoint(half @ vt) + vector.vp
    return a / np.sqrt(s), b / np.sqrt(s)


def on_stratum(s: Array, steepest: Operator, move: Pair, lifted: Pair) -> Pair:
    """H V and Hᵀ U for the Riemannian Hessian H, from the lift's product with a move.

    The lift's has all of ∇f where the Riemannian has its normal block. So the tangent
    part, ``steepest``, is taken out.
    """
    gb, gta = steepest.products(move[0], adjoint(move[1]))
    return (lifted[0] - gb) / np.sqrt(s), (lifted[1] - gta) / np.sqrt(s)


def _inverse_gaps(s: Array) -> Array:
    """The matrix 1 / (s[j] - s[i]), with 0 within clusters."""
    gaps = s - s[:, None]
    apart = np.abs(gaps) > _CLUSTER * (s + s[:, None])
    return np.divide(1.0, gaps, out=np.zeros_like(gaps), where=apart)
