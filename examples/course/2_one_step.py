# %% [markdown]
# # 2. One step of P2GD, by hand
#
# P2GD projects twice: the negative gradient on the tangent cone, and the trial point
# back on the variety. We minimise f(X) = ½ ‖X - A‖², whose gradient is X - A.

# %%
import matplotlib.pyplot as plt
import numpy as np

from pymanopt_variety import P2GD, completion_problem

a = np.random.default_rng(0).standard_normal((8, 6))
problem = completion_problem(a, rank=3)
variety = problem.manifold
point = variety.random_point(rank=2, seed=1)

direction = variety.tangent_cone_projection(point, a - point.to_dense())
measure = variety.norm(point, direction)

# %% [markdown]
# Now backtrack: halve α until the cost has fallen by at least c α ‖G‖².

# %%
c, tried = 0.3, [5.0]


def cost_at(alpha):
    return problem.cost(variety.retraction(point, alpha * direction))


while cost_at(tried[-1]) > cost_at(0) - c * tried[-1] * measure**2:
    tried.append(tried[-1] / 2)
by_hand = variety.retraction(point, tried[-1] * direction)
print(f"Step {tried[-1]}: the rank went from 2 to {variety.rank(by_hand)}.")

optimizer = P2GD(initial_step_size=5.0, sufficient_decrease=c)
steps = optimizer.iterate(problem, initial_point=point)
start, first = next(steps), next(steps)
assert np.allclose(first.point.to_dense(), by_hand.to_dense())

# %%
alphas = np.linspace(0, 2.8, 100)
figure, ax = plt.subplots(layout="constrained")
ax.plot(alphas, [cost_at(t) for t in alphas], color="#0072B2", label="Cost")
ax.plot(alphas, start.cost - c * alphas * measure**2, "k--", label="Armijo bound")
ax.plot(tried[1], cost_at(tried[1]), "X", color="#D55E00", ms=9, label="Refused")
ax.plot(tried[-1], first.cost, "o", color="#009E73", ms=9, label="Accepted")
ax.set(xlabel="Step size α", ylabel="Cost after the retraction")
ax.legend()
plt.show()

# %% [markdown]
# **Exercise.** Use `restricted_tangent_cone_projection` instead, and check that
# X + α G has rank at most 3 with no retraction. Compare your step with that of `RFD`.
