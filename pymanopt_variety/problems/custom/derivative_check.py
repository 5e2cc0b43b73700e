"""Checking a problem's derivatives against Taylor's theorem."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...geometry.point import Point, extent, truncated
from ...geometry.product import assembled, parts_of
from ...geometry.tangent import inner_product, length
from ...linalg.arrays import EPS, Seed
from ..forms.choice import form_of
from ..objective import Evaluation
from ..precision import noise_at
from ..problem import as_solved, evaluate_given_point, has_constraints
from .factored_probe import FactorFormError
from .slopes import Curve, normal_curve, tangent_curve, without_tiny_values

_SLACK = 0.3


@dataclass(frozen=True)
class DerivativeReport:
    """The order in t of the error of each Taylor model, along a curve of length t.

    A slope is ``inf`` if the model is exact to rounding, and NaN if the cost was
    not finite or the check could not be made.

    Attributes:
        gradient_slope: At least 2 if the gradient is right along the stratum.
        normal_slope: At least 2 if it is right in directions that raise the rank.
            It is ``inf`` for a cost that is not defined below rank r.
        hessian_slope: At least 3 if the gradient and the Hessian are right.
        hessian_asymmetry: The relative gap between ⟨a, H b⟩ and ⟨H a, b⟩.
        refusal: Why the optimizers would refuse the cost, if they would.
        precision: The machine epsilon that the cost was found to compute with.

    Examples:
        >>> from pymanopt_variety import check_derivatives, gallery
        >>> report = check_derivatives(gallery.apocalypse().problem, seed=0)
        >>> report.ok, round(report.gradient_slope)
        (True, 2)
    """

    gradient_slope: float = math.nan
    normal_slope: float = math.nan
    hessian_slope: float = math.nan
    hessian_asymmetry: float = math.nan
    refusal: str = ""
    precision: float = EPS

    def _rows(self) -> list[tuple[str, str, bool]]:
        slopes = [
            ("Gradient along the stratum", self.gradient_slope, 2),
            ("Gradient's normal block", self.normal_slope, 2),
            ("Hessian", self.hessian_slope, 3),
        ]
        rows = [
            (name, f"slope {slope:.2f}, needs {order}", slope >= order - _SLACK)
            for name, slope, order in slopes
        ]
        # A Hessian from differences of the gradient has half of its digits.
        gap, allowed = self.hessian_asymmetry, max(1e-4, 30 * self.precision**0.5)
        return [*rows, ("Hessian's symmetry", f"gap {gap:.1e}", gap < allowed)]

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return all(passed for _, _, passed in self._rows())

    def __repr__(self) -> str:
        lines = [
            f"{name:<28}{'ok' if passed else 'WRONG':<7}{finding}"
            for name, finding, passed in self._rows()
        ]
        return self.refusal or "\n".join(lines)


def check_derivatives(
    problem: Any, point: Any = None, *, seed: Seed = None
) -> DerivativeReport:
    """Compare the gradient and the Hessian that the optimizers use with the cost.

    The gradient's normal block, which no check on a manifold can see, is tested
    at the point's truncation to a rank below r. Under constraints it checks a
    Lagrangian, and so their derivatives too. On a ``Product`` of several matrices or
    manifolds it checks each, and reports the worst.

    Args:
        problem: Any problem that the optimizers accept.
        point: Where to check; a random point by default. Singular values below
            σ₁ / 10⁴ are dropped, since no Taylor model holds beyond their size.
        seed: Draws the point and the directions.

    Examples:
        >>> from pymanopt_variety import DeterminantalVariety, matrix_problem
        >>> from pymanopt_variety import check_derivatives
        >>> variety, cost = DeterminantalVariety(4, 3, 2), lambda X: (X**4).sum()
        >>> for gradient in (lambda X: 4 * X**3, lambda X: X**3):
        ...     problem = matrix_problem(variety, cost, gradient=gradient)
        ...     print(check_derivatives(problem, seed=0).ok)
        True
        False
    """
    try:
        problem = as_solved(problem, point, "point")
    except FactorFormError as error:
        return DerivativeReport(refusal=str(error))
    rng, form = np.random.default_rng(seed), form_of(problem)
    if has_constraints(problem):
        problem = problem.with_multipliers(None)
    seeded = parts_of(form.variety.random_point(seed=rng))
    generic = [x._replace(s=(1 + x.s) / 2) if len(x.s) else x for x in seeded]
    point = form.write(assembled(form.variety, generic)) if point is None else point
    try:
        given = evaluate_given_point(problem, point, "point")
    except FactorFormError as error:
        return DerivativeReport(refusal=str(error))
    with np.errstate(all="ignore"):
        found = np.array(
            [_findings(*x, rng) for x in zip(given.parts, generic, strict=True)]
        )
    (along, normal, hessian), (gap, eps) = found[:, :3].min(0), found[:, 3:].max(0)
    return DerivativeReport(
        float(along), float(normal), float(hessian), float(gap), precision=float(eps)
    )


def _findings(
    given: Evaluation, generic: Point, rng: np.random.Generator
) -> tuple[float, ...]:
    """For one part, the three slopes, the asymmetry and the precision.

    On a smooth manifold, the optimizers take the Hessian from the gradient.
    """
    objective, variety = given.objective, given.objective.variety
    if not variety.max_rank:
        curve = tangent_curve(given, variety.random_tangent_vector(given.point, rng))
        return _order(curve, 0.0, given), math.inf, math.inf, 0.0, given.precision
    kept = without_tiny_values(given.point)
    at = objective.evaluate(kept if len(kept.s) else generic)
    lower = objective.attempt(truncated(kept, variety.max_rank - 1))
    a, b = (variety.random_tangent_vector(at.point, rng) for _ in range(2))
    ha, hb = at.hessian_on_stratum(a), at.hessian_on_stratum(b)
    gap, curve = abs(inner_product(a, hb) - inner_product(ha, b)), tangent_curve(at, a)
    has_lower = math.isfinite(lower.cost)
    return (
        _order(curve, 0.0, at),
        _order(normal_curve(lower, rng), 0.0, at) if has_lower else math.inf,
        _order(curve, inner_product(a, ha), at),
        gap and gap / (length(ha) + length(hb)),
        at.precision,
    )


def _order(curve: Curve, bend: float, scale: Evaluation) -> float:
    """The slope of log error against log t, at the shortest steps that show it."""
    s, cost, eps = scale.point.s, curve.at.cost, scale.precision
    reach = s[-1] if len(s) else extent(scale.point) or 1.0

    def errors(steps: Any) -> Any:
        model = cost + curve.slope * steps + bend * steps**2 / 2
        return np.abs([curve.cost(t) for t in steps] - model)

    noise = max(noise_at(curve.at, eps), noise_at(scale, eps))
    steps = np.geomspace(math.sqrt(eps) * reach, 0.3 * reach, 31)
    # On one of the two sides, terms of neighbouring orders do not cancel.
    error = np.fmax(errors(steps), errors(-steps))
    if not np.isfinite(error[:8]).all():
        return math.nan
    # A Hessian from differences of the gradient has half of its digits.
    floor = 100 * noise + 10 * math.sqrt(scale.gradient_noise) * abs(bend) * steps**2
    visible = np.flatnonzero(np.isfinite(error) & (error > floor))[:8]
    if len(visible) < 3:
        return math.inf
    slopes = np.diff(np.log(error[visible])) / np.diff(np.log(steps[visible]))
    return float(np.median(slopes))
