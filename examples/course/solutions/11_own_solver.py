# %% [markdown]
# # Solutions to lesson 11
#
# These answer the exercises of [11. A solver of your own](../11_own_solver.py). We
# first run that lesson, and take what it defines.

# %%
import numpy as np
from _lessons import run_lesson

from pymanopt_variety.extend import VarietyOptimizer

lesson = run_lesson(11)
case, HeavyBall, easy = lesson.case, lesson.HeavyBall, lesson.easy
race, check = lesson.race, lesson.check


# %% [markdown]
# **1.** It is one line. It sees the whole gradient, so it escapes as soon as $\alpha$
# times the hidden slope exceeds $\sigma_2$. A fixed step must be short enough for the
# cost's curvature, and 0.2 is.


# %%
class FixedStepPGD(VarietyOptimizer):
    def step(self, X):
        return X.evaluate(X.variety.nearest_point(X.matrix - 0.2 * X.gradient))


result = FixedStepPGD(verbosity=0).run(case.problem, initial_point=case.initial_point)
assert result.converged and np.isclose(result.cost, case.optimal_cost)

# %% [markdown]
# **2.** Without a test it would not be: too much momentum makes the iterate swing to
# and fro. Here the Armijo test refuses each swing that would go uphill, and so acts as
# a brake. So the cost never rises, and the price of too much momentum is only the
# refused trials.

# %%
heavy = HeavyBall(mu=0.99, target_cost=1e-12, verbosity=0)
result = heavy.run(easy.problem, initial_point=easy.initial_point)
print(f"Work: {sum(result.work)}, against {race.rows[2]['work']} with mu = 0.7")
assert np.all(np.diff(result.history["cost"]) < 0)
assert result.work.costs > result.iterations + 1

# %% [markdown]
# **3.** Every trial truncates a step along the whole gradient.


# %%
def answer(X):
    for alpha in 4 / 2.0 ** np.arange(40):
        Y = X.evaluate(X.variety.nearest_point(X.matrix - alpha * X.gradient))
        if Y.cost < X.cost:
            return Y
    return X


def along_the_cone(alpha):
    return lambda X: X.evaluate(X.variety.retraction(X.point, alpha * X.direction))


assert check(answer) == "Right."
assert "trapped" in check(along_the_cone(1.0))
assert "rises" in check(along_the_cone(2.01))
