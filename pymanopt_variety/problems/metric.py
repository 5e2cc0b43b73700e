"""The one metric: what a run knows of its cost's curvature.

It is the first guess of L-BFGS, and the shape of a trust region. It has three layers.

1. The Gram matrix of each factor weighs the moves of the other. That removes the
   conditioning that the spread of the singular values would add.
2. On top of that, each row and column of a factor, and each free variable, has a scale.
   Those are fitted to the run's own steps, so they take no call of the cost.
3. Below both may lie a change of variable, which a slow run finds by probes.

A preconditioner takes the place of all three.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ..linalg.arrays import Array, adjoint, inner, norm
from ..linalg.newton import equilibration
from ..linalg.scales import Scales
from ..linalg.whitening import Side, Whitening
from .chart import Chart, FactorChart
from .objective import Evaluation, Objective
from .stratum_chart import StratumChart

#: For a chart, the map from a gradient to a move.
Inverse: TypeAlias = Callable[[Chart, Array], Array]

# A fit takes as long as a small cost does. So one secant more is passed over after each
# so many, up to this number in a row. That adds 3% to the steps of a run.
_THINNING, _MOST_SKIPPED = 5, 3
# It decomposes the Gram matrix, which takes about a step for each so many columns.
_WIDE = 64
# A probe leaves curvatures alone that are within the first factor of each other, since
# mending them would cost L-BFGS its memory. Others are brought within the second.
_SLACK = 300.0, 8.0
# With this many random vectors, chance alone seldom sets two curvatures so far apart.
_SAMPLES = 4
# The length of their differences. It leaves two digits in single precision, so the
# precision need not be measured, which would take longer than the probe.
_REACH = 1e-5
# The axes and the sizes of the one column that holds the free variables.
_ONE_COLUMN = np.eye(1), np.ones(1)


class Norm(NamedTuple):
    """The metric in one chart. A move's ``length`` is about that of the change of X.

    ``solve`` applies the inverse of its matrix, and so turns a gradient into a move.
    """

    length: Callable[[Array], float]
    solve: Callable[[Array], Array]

    def square(self, gradient: Array) -> float:
        """The squared norm of a gradient."""
        return inner(gradient, self.solve(gradient))


class _Block(NamedTuple):
    """A factor or the free variables, with its part of `Chart.axes`."""

    scales: Scales
    axes: Array
    sizes: Array


class Metric:
    """It changes a little with each secant. For a larger change, a run takes a new one.

    Args:
        objective: The cost.
        whitening: A change of variable.
        is_preconditioned: Whether to use the user's preconditioner, if there is one.
        inverse: A preconditioner of our own, which is near the inverse Hessian.

    Attributes:
        scale: The multiple of `Norm.solve` that is Newton's step, or 0 if unknown.
    """

    def __init__(
        self,
        objective: Objective,
        whitening: Whitening | None = None,
        *,
        is_preconditioned: bool = True,
        inverse: Inverse | None = None,
    ) -> None:
        self.whitening, self._inverse = whitening, inverse
        self.scale = 1.0 if inverse else 0.0
        self.is_preconditioned = is_preconditioned and bool(objective.preconditioner)
        variety, self._lift = objective.variety, objective.variety.lift
        heights = *variety.shape[: len(self._lift.blocks)], self._lift.count
        self._scales = [Scales(np.ones(height)) for height in heights if height]
        self._offered = self._due = 0

    def chart(self, at: Evaluation) -> Chart:
        """The chart in which to step from a point."""
        if self.is_preconditioned and (chart := StratumChart.preconditioned(at)):
            return chart
        is_lifted = at.objective.variety.is_lifted
        return FactorChart(at, self.whitening) if is_lifted else StratumChart(at)

    def norm(self, chart: Chart, stride: float) -> Norm:
        """For moves of about the length ``stride``."""
        if self._inverse is not None:
            return Norm(chart.length, partial(self._inverse, chart))
        if isinstance(chart, StratumChart) and chart.is_preconditioned:
            return Norm(chart.length, chart.preconditioned_move)
        rows, columns = self._roots(chart, stride)

        def length(z: Array) -> float:
            inverses = [c / np.sum(abs(c) ** 2, axis=0) for c in columns]
            return norm(self._times(1 / rows, inverses, z))

        squares = rows * rows, [c @ adjoint(c) for c in columns]
        return Norm(length, partial(self._times, *squares))

    def is_due(self) -> bool:
        """Ask once for each secant: whether to `learn` it, and to take a new `norm`."""
        self._offered += 1
        if self._offered < self._due:
            return self.is_preconditioned or self._inverse is not None
        width = max((len(scales.columns) for scales in self._scales), default=0)
        skipped = min(self._offered // _THINNING, _MOST_SKIPPED)
        self._due = self._offered + 1 + max(skipped, width // _WIDE)
        return True

    @property
    def level(self) -> float:
        """The multiple of `Norm.solve` that fits the secants, or 0 without any."""
        return next((scales.level for scales in self._scales if scales.count), 0.0)

    def learn(
        self, chart: Chart, stride: float, s: Array, y: Array, curvature: float = 0.0
    ) -> None:
        """Take in a move s, over which the gradient has changed by y. If they are
        pieces of longer vectors, ``curvature`` is the inner product of those."""
        curvature = curvature or inner(s, y)
        if self._inverse or not 0 < curvature < math.inf:
            return
        pair = (self._parts(z / math.sqrt(curvature)) for z in (s, y))
        for block, step, change in zip(self._blocks(chart, stride), *pair, strict=True):
            block.scales.learn(step @ block.axes, change @ block.axes, block.sizes)

    def rescaled(self, chart: Chart, rng: np.random.Generator) -> Metric | None:
        """A better one, if Hessian products with random moves show scales to be off.

        Secants are slow to show the units of a feature, since a step is itself large
        where the gradient is. X must not be zero.
        """
        lift, (rows, columns) = self._lift, self._roots(chart, 0.0)

        def hessian(z: Array) -> Array:
            move = self._times(rows, [*map(adjoint, columns)], z)
            return self._times(rows, columns, chart.differenced(move, _REACH))

        shape = lift.table(chart.gradient).view(float).shape
        found = equilibration(
            hessian, shape, lift.blocks, rng, lift.count, slack=_SLACK, samples=_SAMPLES
        )
        if found is None:
            return None
        new, parts = copy.copy(self), self._parts(found)
        factors = (np.min(part.real, axis=1) ** 2 for part in parts)
        new._scales = [*map(Scales.corrected, self._scales, factors)]
        new._offered = new._due = 0
        return new

    @property
    def variable(self) -> Whitening:
        """The change of variable that the whitening and the rows' scales amount to."""
        roots = [np.sqrt(x.rows) for x in self._scales[: len(self._lift.blocks)]]
        own = Whitening(*(Side(root, 1 / root) for root in (roots[0], roots[-1])))
        return self.whitening.then(own) if self.whitening else own

    def _parts(self, z: Array) -> list[Array]:
        """The tables in a vector: the factors, and a column of free variables."""
        lift, table = self._lift, self._lift.table(z)
        parts = [table[block] for block in lift.blocks] if table.size else []
        return [*parts, z[-lift.count :, None]] if lift.count else parts

    def _blocks(self, chart: Chart, stride: float) -> list[_Block]:
        """One for each of the `_parts`."""
        axes, sizes = chart.axes(stride)
        factors = self._scales[: len(self._lift.blocks)] if sizes.size else []
        for scales in factors:
            scales.resize(sizes.shape[1])
        free = [_Block(self._scales[-1], *_ONE_COLUMN)] if self._lift.count else []
        return [*map(_Block, factors, axes, sizes), *free]

    def _roots(self, chart: Chart, stride: float) -> tuple[Array, list[Array]]:
        """A weight w for each unknown and a matrix C for each factor, such that
        `Norm.solve` multiplies by w² and by C Cᵀ."""
        blocks, rows, columns = self._blocks(chart, stride), [], []
        level = next((scales.level for scales, *_ in blocks if scales.level), 1.0)
        for scales, axes, sizes in blocks:
            squares = (scales.level / level or 1.0) * scales.columns / sizes
            if axes is _ONE_COLUMN[0]:
                rows.append(np.sqrt(scales.rows * squares))
            else:
                numbers = len(sizes) * self._lift.dtype.itemsize // 8
                rows.append(np.sqrt(scales.rows).repeat(numbers))
                columns.append(axes * np.sqrt(squares))
        return np.concatenate(rows), columns

    def _times(self, rows: Array, columns: Sequence[Array], z: Array) -> Array:
        result = rows * z
        table = self._lift.table(result)
        for block, c in zip(self._lift.blocks, columns, strict=False):
            table[block] = table[block] @ c
        return result
