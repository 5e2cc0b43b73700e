"""What a cost that is a sum over entries can offer beyond its derivatives."""

from abc import ABC, abstractmethod

from ..geometry.point import Point
from ..linalg.arrays import Array, Pair


class RowStructure(ABC):
    """With X = L Rᵀ and R fixed, the cost splits into one small problem per row of L.

    ``right`` has orthogonal columns, and ``penalty`` adds ½ Σ penalty[c] ‖L[:, c]‖² to
    the cost.
    """

    #: The number of entries in the sum.
    count: int
    #: The mean weight of an entry, over the whole matrix.
    density: float
    #: The weight of ½ ‖X‖² in the cost.
    ridge = 0.0
    #: Whether each row's problem is a linear least-squares problem.
    is_quadratic: bool
    #: The cost of a perfect fit to every entry, as far as it is known.
    floor = 0.0

    def misfit(self, point: Point, cost: float) -> float:
        """About how far a point's cost is above that of a perfect fit."""
        return max(cost - self.floor, 0.0)

    def is_well_penalised(self, point: Point, nuclear: float) -> bool:
        """Whether the penalties are sizeable beside the data's weight.

        They then leave no narrow valleys, and let no row run away.
        """
        curvature = self.ridge + nuclear / float(point.s[0])
        return curvature > 1e-3 * self.density

    @property
    @abstractmethod
    def T(self) -> "RowStructure":
        """The problems of the columns."""

    @abstractmethod
    def improve(
        self, left: Array, right: Array, penalty: Array, trust: Array | None = None
    ) -> Pair:
        """A better ``left``, and the mean loss in each row before it moved.

        Each row goes to the minimiser of a quadratic model. ``trust`` holds a number
        for each row of ``right``, which scales the weights of its entries.
        """

    def for_reduced_models(self, rank: int) -> "RowStructure":
        """The same problems, in the form that suits many calls of `reduced_model`."""
        return self

    @abstractmethod
    def reduced_model(self, left: Array, right: Array, penalty: Array) -> Pair:
        """Kaufman's Gauss-Newton model in ``right``, for the ``left`` of `improve`.

        The gradient is shaped like ``right``, and the Hessian acts on it flattened.
        """

    @abstractmethod
    def pair_count(self) -> float:
        """The number of pairs of entries that share a row."""
