"""CRFDR: CRFD with at most one rank reduction an iteration."""

from dataclasses import dataclass
from functools import partial

from .base import ThresholdOptimizer
from .crfd import ConeOptimizer, crfd_map
from .rfdr import one_reduction
from .steps.state import State, Step


@dataclass(kw_only=True, eq=False)
class CRFDR(ConeOptimizer, ThresholdOptimizer):
    """CRFD with rank reduction. Its accumulation points are B-stationary.

    Minimises a cost with a locally Lipschitz gradient, and no step takes a large SVD.
    From X, an iteration is

        Y = the CRFD step from X
        if 0 < σ_r(X) ≤ Δ:
            Z = the CRFD step from the truncation of X to rank r - 1
            if f(Z) < f(Y):  Y = Z

    Reference: Olikier and Absil, arXiv:2409.12298.

    Examples:
        >>> from pymanopt_variety import CRFDR, gallery
        >>> case = gallery.apocalypse()
        >>> optimizer = CRFDR(cone="entry", verbosity=0)
        >>> result = optimizer.run(case.problem, initial_point=case.initial_point)
        >>> print(f"{result.cost:.4f}, where the least is {case.optimal_cost:.4f}")
        -1.9323, where the least is -1.9323
    """

    def step(self, state: State) -> Step | None:
        crfd = partial(crfd_map, search=self._search, cone=self.cone)
        plain = crfd(state)
        if reduced := one_reduction(crfd, state, self._threshold, rival=plain):
            return reduced
        self._learn(state, plain)
        return plain
