"""On random, badly conditioned problems, a dense method agrees with ``converged``."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import least_squares
from support import ALL, solve

import pymanopt_variety as pv


class Case:
    """½ ‖A vec(X) - b‖², where A has a given condition number."""

    def __init__(self, seed, condition):
        rng = self.rng = np.random.default_rng(seed)
        self.is_psd, self.rank = seed % 4 == 3, int(rng.integers(1, 4))
        m, n = self.shape = (
            (5, 5) if self.is_psd else tuple(rng.integers(4, 8, 2).tolist())
        )
        self.variety = pv.DeterminantalVariety(m, n, self.rank)
        if self.is_psd:
            self.variety = pv.PSDVariety(n, self.rank)
        self.a = self.stretched(rng.integers(5), condition**0.5)
        truth = self.variety.random_point(int(rng.integers(1, self.rank + 1)), rng)
        self.truth = 10 ** rng.uniform(-3, 3) * truth.to_dense()
        noise = rng.choice([0, 1e-3, 0.3]) * np.abs(self.truth).mean()
        self.b = self.a @ self.truth.ravel() + noise * rng.standard_normal(m * n)

    def stretched(self, way, most):
        (m, n), rng = self.shape, self.rng
        turn = np.linalg.qr(rng.standard_normal((m * n, m * n)))[0]

        def spread(size, top):
            return rng.permutation(np.geomspace(1, top, size))

        few = np.where(np.arange(m * n) < rng.integers(1, 4), most, 1.0)
        return [
            spread(m * n, most)[:, None] * turn,
            few[:, None] * turn,
            np.diag(rng.permutation(few)),
            turn * np.repeat(spread(m, most), n),
            turn * np.outer(spread(m, most**0.5), spread(n, most**0.5)).ravel(),
        ][way]

    def residuals(self, x):
        return self.a @ x.ravel() - self.b

    def problem(self):
        def hessian(x, dx):
            return (self.a.T @ (self.a @ dx.ravel())).reshape(self.shape)

        return pv.matrix_problem(
            self.variety,
            lambda x: 0.5 * np.sum(self.residuals(x) ** 2),
            gradient=lambda x: (self.a.T @ self.residuals(x)).reshape(self.shape),
            hessian=hessian if self.rng.integers(2) else None,
        )

    def start(self):
        """Zero, far off, near the truth, or where only the stiff directions fit."""
        way, size = self.rng.integers(4), np.linalg.norm(self.truth)
        other = size * self.variety.random_point(seed=self.rng).to_dense()
        if way == 3:
            stiff = np.linalg.svd(self.a)[2][:3]
            for _ in range(100):
                other -= (stiff.T @ stiff @ (other - self.truth).ravel()).reshape(
                    self.shape
                )
                other = self.variety.nearest_point(other).to_dense()
        x = [0 * other, 1e4 * other, self.truth + 1e-3 * other, other][way]
        return self.variety.nearest_point(x)

    def polished(self, point):
        """The cost that Levenberg-Marquardt on the factors reaches from a point."""
        (m, n), (u, s, vt) = self.shape, point.padded(self.rank)
        roots = np.sqrt(np.maximum(s, 1e-12 * np.linalg.norm(self.truth)))
        start = u * roots if self.is_psd else np.vstack([u, vt.T]) * roots

        def residuals(z):
            factors = z.reshape(start.shape)
            # Rows of zeros, since the method wants no more unknowns than residuals.
            return np.append(self.residuals(factors[:m] @ factors[-n:].T), 0 * z)

        options = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 100}
        return least_squares(residuals, start.ravel(), jac="cs", **options).cost

    def material(self, cost):
        """A millionth of the cost, or what an error in X's 13th digit may cost."""
        return (
            1e-6 * cost
            + (1e-13 * np.linalg.norm(self.a, 2) * np.linalg.norm(self.truth)) ** 2
        )


def optimizer_for(case, seed):
    fast = [pv.AcceleratedP2GDR, pv.HRTR] * 3
    choices = [o for o in [*ALL, *fast] if not (case.is_psd and "RFD" in o.__name__)]
    return choices[seed // 4 % len(choices)]


def test_a_converged_run_leaves_nothing_to_gain():
    """Plain gradient methods often run out of iterations, but most runs converge."""
    outcomes = []
    for condition, seed in product([1e4, 1e8, 1e12], range(0, 56 * 3, 7)):
        case = Case(seed, condition)
        optimizer = optimizer_for(case, seed)
        result = solve(optimizer, case.problem(), case.start(), max_iterations=300)
        if result.converged:
            gain = result.cost - case.polished(result.point)
            assert gain <= case.material(result.cost), (condition, seed)
        else:
            assert result.status in (pv.Status.MAX_ITERATIONS, pv.Status.STALLED)
        outcomes.append((optimizer in (pv.AcceleratedP2GDR, pv.HRTR), result.converged))
    is_fast, converged = np.transpose(outcomes)
    assert converged.mean() > 0.5 and converged[is_fast].mean() > 0.75


@pytest.mark.parametrize("seed", range(0, 56 * 3, 5))
def test_a_well_conditioned_problem_converges(seed):
    case = Case(seed, 30)
    result = solve(optimizer_for(case, seed), case.problem(), case.start())
    assert result.converged
    assert result.cost - case.polished(result.point) <= case.material(result.cost)


def test_scales_that_were_learned_from_noise_hide_no_gain():
    case = Case(217, 1e12)
    result = solve(pv.AcceleratedP2GDR, case.problem(), case.start())
    assert result.converged
    assert result.cost - case.polished(result.point) <= case.material(result.cost)


def test_a_rise_that_pays_only_with_a_move_along_the_stratum_is_found():
    case = Case(434, 1e12)
    problem, start = case.problem(), case.start()
    result = solve(pv.AcceleratedP2GDR, problem, start, max_iterations=300)
    assert len(result.point.s) == case.rank
    gain = result.cost - case.polished(result.point)
    assert not result.converged or gain <= case.material(result.cost)
