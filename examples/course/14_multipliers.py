# %% [markdown]
# # 14. Multipliers
#
# **You will learn** why a penalty alone meets a constraint badly, how a multiplier
# mends that, and what the multiplier tells you afterwards.
#
# **Time:** about 60 minutes, without the exercises. **Builds on:** lessons 6 and 13.
#
# We want the matrix of rank at most 2 that is nearest to a given $A$, but three of its
# entries must have given values $b$. Write $c(X)$ for those entries less $b$:
#
# $$
# \text{minimise } f(X) = \tfrac12 \|X - A\|^2 \quad
# \text{subject to } c(X) = 0, \quad \operatorname{rank} X \le 2.
# $$
#
# No formula projects on this set, so the methods of the earlier lessons cannot stay in
# it. They can stay in the variety, and we move the constraint into the cost.

# %%
import autograd.numpy as np
import matplotlib.pyplot as plt
from scipy.optimize import NonlinearConstraint

from pymanopt_variety import (
    AcceleratedP2GDR,
    DeterminantalVariety,
    constrained,
    matrix_problem,
)

rng = np.random.default_rng(0)
A = rng.standard_normal((8, 2)) @ rng.standard_normal((2, 6))
i, j = [0, 1, 2], [0, 2, 4]
b = A[i, j] + [0.3, -0.2, 0.1]
variety, optimizer = DeterminantalVariety(8, 6, 2), AcceleratedP2GDR(verbosity=0)


def f(X):
    return np.sum((X - A) ** 2) / 2


def c(X):
    return X[i, j] - b


def minimiser(y, w, start=None):
    def cost(X):
        return f(X) + np.sum(y * c(X)) + w / 2 * np.sum(c(X) ** 2)

    return optimizer.run(matrix_problem(variety, cost), initial_point=start).point


# %% [markdown]
# ## A penalty
#
# The argument `y` of `minimiser` comes in the next section. For now we leave it at
# zero, and add only the **penalty** $\frac{w}{2} \|c\|^2$ to the cost. At a
# minimiser, the pull of the penalty balances that of $f$. That pull is $w \, c$, so the
# violation $c$ cannot be zero. It only falls like $1 / w$.

# %%
weights = 10.0 ** np.arange(1, 7)
violations = np.array([c(minimiser(0, w).to_dense()) for w in weights])
for w, violation in zip(weights, violations, strict=True):
    print(f"w = {w:7.0f}: violation {abs(violation).max():.1e}, pull {w * violation}")
assert np.allclose(
    weights[-1] * violations[-1], weights[-2] * violations[-2], rtol=0.01
)

# %% [markdown]
# Eight digits would take $w = 10^8$. The cost would then curve that much more in three
# directions than in the others, and gradient steps would crawl. But look at the last
# column: the pull settles down. Its limit is the vector of **multipliers**.
#
# ## The augmented Lagrangian
#
# If we knew the limit $y$, the term $\langle y, c \rangle$ could supply the pull with
# no violation at all. The function $L = f + \langle y, c \rangle$ is the
# **Lagrangian**, and with the penalty it is called **augmented**:
#
# $$
# L_w(X) = f(X) + \langle y, c(X) \rangle + \frac{w}{2} \|c(X)\|^2.
# $$
#
# Its gradient is that of the plain Lagrangian with the multipliers $y + w \, c$. So
# after minimising it, we take those as our next guess. The weight can stay small.

# %%
y, point, history = np.zeros(3), None, []
for _ in range(8):
    point = minimiser(y, 10, point)
    y = y + 10 * c(point.to_dense())
    history.append(abs(c(point.to_dense())).max())
assert history[-1] < 1e-6

figure, axis = plt.subplots(figsize=(6, 3.6), layout="constrained")
axis.semilogy(range(1, 7), abs(violations).max(axis=1), "o-", label="w grows tenfold")
axis.semilogy(range(1, 9), history, "s--", label="w = 10, and y is updated")
axis.set(xlabel="Problems solved", ylabel="Violation")
axis.legend()
plt.show()

# %% [markdown]
# Both lines fall steadily. But the problems on the first get ever harder, and those on
# the second stay as easy as they were.
#
# ## What the library does
#
# `constrained` runs this loop inside one run. It chooses $w$, and cuts the early
# problems short. The run has converged when $c = 0$ and $X$ is stationary for the
# Lagrangian, in the sense of lesson 6. Along any direction that keeps $c = 0$, the
# slopes of $f$ and $L$ are the same. So no such direction goes downhill.


# %%
def solved(lower, upper):
    entries = NonlinearConstraint(lambda X: X[i, j], lower, upper)
    return optimizer.run(constrained(matrix_problem(variety, f), entries))


result = solved(b, b)
print(f"Ours: {y}\nThe library's: {result.multipliers[0]}")
assert result.converged and np.allclose(result.multipliers[0], y, atol=1e-4)

# %% [markdown]
# ## A multiplier is a price
#
# Raise one value of $b$ by a small $t$. At a stationary point, $L$ does not change to
# first order when $X$ moves. So the least cost changes only through $b$ itself, by
# $-y_k t$. A multiplier says what its constraint costs.

# %%
t = np.array([1e-3, 0, 0])
slope = (solved(b + t, b + t).cost - solved(b - t, b - t).cost) / (2 * t[0])
print(f"The least cost has the slope {slope:.4f}, and the multiplier is {y[0]:.4f}.")
assert np.isclose(slope, -y[0], rtol=1e-3)

# %% [markdown]
# That also tells how an inequality works. A looser bound can never raise the least
# cost. So the multiplier of an upper bound is at least 0, and that of a lower bound at
# most 0. A bound that is not reached costs nothing, and its multiplier is 0. The
# matrix $\Lambda$ of lesson 13 held the multipliers of the unit diagonal, with the
# opposite sign.
#
# ## Exercises
#
# 1. Run the loop with $w = 100$. By what factor does the violation now fall in a round?
# 2. Make $b$ an upper bound only. Predict which multipliers become 0, and check.
# 3. Write the update of the multipliers for the inequalities $c \le 0$. Fill in
#    `answer` below, and `check` will say what is wrong with it.


# %%
def answer(y, w, values):
    """Return the next multipliers, where `values` is c(X)."""


# %%
def check(answer):
    yours = answer(np.array([1.0, 1.0, 1.0]), 10, np.array([0.2, -0.05, -0.3]))
    if yours is None:
        return "Not answered yet."
    if np.min(yours) < 0:
        return "Wrong: the multiplier of an upper bound must not be negative."
    if not np.allclose(yours, [3, 0.5, 0]):
        return "Wrong: where there is slack, a multiplier should fall by w times that."
    return "Right."


print(check(answer))

# %% [markdown]
# The [solutions](solutions/14_multipliers.py) are in a file of their own.
#
# ## Further reading
#
# Liu and Boumal, *Simple algorithms for optimization on Riemannian manifolds with
# constraints* (2020), carry the method over to smooth manifolds. The manual's page on
# general constraints says what holds on the variety.
