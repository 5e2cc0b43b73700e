# %% [markdown]
# # 11. A solver of your own
#
# **You will learn** to turn an idea for an iteration into a working solver, to see it
# fall into the trap, and to mend it.
#
# **Time:** about 75 minutes, without the exercises. **Builds on:** lessons 2 and 7.
#
# A solver has two parts. The **iteration map** takes one point to the next, and holds
# the idea. The loop around it counts iterations, keeps a history, and decides when to
# stop. The library supplies the loop. You derive a class from `VarietyOptimizer`, and
# write the map as its method `step`.
#
# `step` receives a **state**: a point that knows its cost, and computes its derivatives
# when they are asked for.
#
# | in the formulas | in the code |
# |---|---|
# | $f(X)$ | `X.cost` |
# | $G$, the projection of $-\nabla f(X)$ on the tangent cone | `X.direction` |
# | $s(X) = \lVert G \rVert$ | `X.stationarity` |
# | the state at $R_X(Z)$ | `X.evaluate(X.variety.retraction(X.point, Z))` |
# | the state at the truncation $[X]_k$ | `X.truncated(k)` |
#
# ## The idea: momentum
#
# The **heavy-ball method** adds a fraction $\mu$ of the last move to each gradient
# step, as if the iterate had inertia. Like conjugate gradients, it damps the zigzag in
# a narrow valley. We carry the last move to the tangent space by the projection $P_X$,
# as in lesson 2:
#
# $$
# Y = R_X(\alpha G + \mu \, P_X(X - X_-)),
# $$
#
# where $X_-$ is the iterate before $X$. Momentum can overshoot. So we accept $Y$ only
# if it passes the Armijo test of P2GD, $f(Y) < f(X) - c \, \alpha \, s(X)^2$. Otherwise
# we halve $\alpha$, and quarter $\mu$ so that the plain gradient step takes over.
#
# A solver that remembers something sets it up in `prepare`, which is called once for
# each run. The fields of the dataclass become keywords.

# %%
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np

from pymanopt_variety import Status, compare, gallery
from pymanopt_variety.extend import VarietyOptimizer


@dataclass
class HeavyBall(VarietyOptimizer):
    alpha: float = 1.0
    mu: float = 0.7

    def prepare(self, start):
        self.last = start

    def move(self, X, last):
        inertia = X.variety.projection(X.point, X.matrix - last.matrix)
        for i in range(40):
            alpha, mu = self.alpha / 2**i, self.mu / 4**i
            Z = alpha * X.direction + mu * inertia
            Y = X.evaluate(X.variety.retraction(X.point, Z))
            if Y.cost < X.cost - 1e-4 * alpha * X.stationarity**2:
                return Y
        return X  # Rounding hides every further decrease.

    def step(self, X):
        Y, self.last = self.move(X, self.last), X
        return Y


# %% [markdown]
# That is a complete solver. It has `run` and `iterate`, takes budgets such as
# `max_iterations`, and works in `compare`. With $\mu = 0$ it is P2GD, so we can see
# what the idea is worth on a completion problem.

# %%
easy = gallery.completion(40, 30, 3, observed=480, seed=2)
solvers = {f"mu = {mu}": HeavyBall(mu=mu) for mu in (0, 0.4, 0.7)}
race = compare(
    easy.problem, solvers, initial_point=easy.initial_point, target_cost=1e-12
)
assert race.rows[2]["work"] < race.rows[0]["work"] / 2
race.plot("evaluations", "cost")
plt.show()

# %% [markdown]
# Each run crawls along a long, flat valley before it finds the way down. That is where
# inertia pays: the small steps all point one way, and add up. With $\mu = 0.7$, the
# valley takes a fraction of the work.
#
# ## Into the trap
#
# A new solver should meet the apocalypse of lesson 7 before it meets a user.

# %%
case = gallery.apocalypse()
result = HeavyBall(mu=0.1, verbosity=0).run(
    case.problem, initial_point=case.initial_point
)
print(result.stopping_criterion)
assert result.status is Status.STALLED and np.isclose(result.cost, -0.5)

# %% [markdown]
# Momentum does not help, since every past move is as blind to $X_{33}$ as the gradient
# is. The measure has gone to zero, but the loop does not report convergence. It has
# looked one rank down, and found that the cost still falls from there. It tells you so,
# and leaves the mending to you.
#
# ## The remedy
#
# We do what P2GDR does. Where the Δ-rank is below the rank, we also step from each
# truncation, without momentum, and keep the best candidate.


# %%
@dataclass
class SafeHeavyBall(HeavyBall):
    delta: float = 0.01

    def step(self, X):
        candidates = [super().step(X)]
        for k in range(X.variety.delta_rank(X.point, self.delta), X.rank):
            lower = X.truncated(k)
            candidates.append(self.move(lower, last=lower))
        return min(candidates, key=lambda Y: Y.cost)


solvers = [HeavyBall(mu=0.1), SafeHeavyBall(mu=0.1)]
comparison = compare(case.problem, solvers, initial_point=case.initial_point)
assert np.isclose(comparison.results["SafeHeavyBall"].cost, case.optimal_cost)
print(comparison)
comparison.plot("iterations")
plt.show()

# %% [markdown]
# The two runs agree until the least singular value passes $\Delta$, in the last panel.
# Then the mended one drops to the true minimum. This pattern is general: take any step
# that you like, as long as the steps of P2GDR compete with it where it matters. The
# library's `AcceleratedP2GDR` is built in that way.
#
# ## Exercises
#
# 1. Write PGD with a fixed step size, $Y = [X - \alpha \nabla f(X)]_r$. You need
#    `X.matrix`, `X.gradient` and `X.variety.nearest_point`. Is it trapped?
# 2. Is more momentum always better? Try $\mu = 0.99$.
# 3. Write a step of PGD that finds its own step size. Start at $\alpha = 4$, and halve
#    it until the cost falls. Fill in `answer` below, and `check` will say what is wrong
#    with it.


# %%
def answer(X):
    """Return the next state, or X itself if no step lowers the cost."""


# %%
def check(answer):
    class Yours(VarietyOptimizer):
        def step(self, X):
            return answer(X)

    optimizer = Yours(max_iterations=300, verbosity=0)
    result = optimizer.run(case.problem, initial_point=case.initial_point)
    rises = np.flatnonzero(np.diff(result.history["cost"]) > 0)
    if result.iterations == 0:
        return "Not answered yet: no step was taken."
    if len(rises):
        return f"Wrong: the cost rises in iteration {rises[0] + 1}. Backtrack."
    if np.isclose(result.cost, -0.5):
        return "Wrong: it is trapped. Use the whole gradient, not its projection."
    if not np.isclose(result.cost, case.optimal_cost):
        return f"Wrong: it ends at the cost {result.cost:.4g}, above the least."
    return "Right."


print(check(answer))

# %% [markdown]
# The [solutions](solutions/11_own_solver.py) are in a file of their own.
#
# ## Further reading
#
# Section 3 of Olikier, Gallivan and Absil,
# [arXiv:2201.03962](https://arxiv.org/abs/2201.03962), gives the property of a map from
# which the guarantee follows. Use it to prove that your own solver is safe.
