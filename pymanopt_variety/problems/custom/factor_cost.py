"""A user's cost as a function of ``(u, s, vt)`` and free variables, in any form."""

import math
from collections.abc import Callable

from ...geometry.normalisation import Dual
from ...geometry.point import Point, joined, scaled
from ...geometry.tangent import in_factors
from ...linalg.arrays import adjoint, column_dots
from ...runtime.meter import passes_for_columns
from ..door import call_or
from ..forms.factors import Arrays, Form
from .backend import Differentiable
from .recording.footprint import Footprint


class FactorCost:
    """Its variable need not be an SVD. Derivatives are shaped like it.

    Attributes:
        is_mirrored: Whether the factors are (u, s, uᵀ), so that only du + dv has a
            meaning.
        may_be_probed: Whether the derivatives can be asked for at factors that are
            not orthonormal.
    """

    #: The singular value of an extra column. Its cube is still a normal float.
    tiny = 2.0**-300
    #: This multiple of ``sum(s)`` is left out, which makes the rest smooth.
    nuclear = 0.0

    def __init__(self, raw: Differentiable, form: Form) -> None:
        self.raw = raw
        self.form, self.is_mirrored = form, form.variety.is_semidefinite
        # In Y, the Riemannian gradient of a function of Y Yᵀ is the Euclidean one.
        self.may_be_probed = not (
            raw.functions.riemannian_gradient and form.has_orthonormal_factors
        )

    def footprint(self, x: Point) -> Footprint:
        return self.raw.footprint(self.form.arguments(x), self._passes(x))

    def value(
        self, x: Point, *, is_alone: bool = False
    ) -> tuple[float, Callable[[], Point] | None]:
        """The cost, and where it comes cheaply, a function for the gradient."""
        cost, backward = self.raw.value(
            self.form.arguments(x), self._passes(x), is_alone=is_alone
        )
        if self.nuclear:
            cost -= self.nuclear * float(x.s.sum())
        return cost, (lambda: self._partials(x, backward())) if backward else None

    def gradient(self, x: Point) -> Point:
        form, given = self.form, self.raw.functions.riemannian_gradient
        if self.may_be_probed or given is None:
            gradient = self.raw.gradient(form.arguments(x), self._passes(x))
            return self._partials(x, gradient)
        outside = object()
        value = call_or(outside, given, form.write(x), gradients=self._passes(x))
        if value is outside:
            return scaled(x, math.nan)._replace(u=x.u * math.nan, vt=x.vt * math.nan)
        # The derivatives of the linear function that has this Riemannian gradient.
        vector = form.read_vector(x, value, "riemannian_gradient")
        gv, gtu = in_factors(vector).products(x.u, x.vt)
        if normalisation := form.variety.normalisation:
            # It lacks some Λ, which differs from one rank to the next. S does not.
            gv = gtu = Dual(in_factors(vector), x, normalisation).products(x.u, x.vt)[0]
        ds = column_dots(x.u, gv) - self.nuclear
        return joined(gv * x.s, ds, adjoint(gtu * x.s), vector.free)

    def _passes(self, x: Point) -> int:
        return passes_for_columns(len(x.s), self.form.variety.max_rank)

    def _partials(self, x: Point, gradient: Arrays) -> Point:
        found = self.form.partials(x, gradient)
        return found._replace(s=found.s - self.nuclear) if self.nuclear else found
