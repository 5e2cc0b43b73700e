# %% [markdown]
# # 7. An apocalypse, and how to end it
#
# **You will learn** how a descent method can converge to a point that is not stationary
# while its measure of stationarity tends to zero, and two ways to prevent that.
#
# **Time:** about 60 minutes, without the exercises. **Builds on:** lesson 6.
#
# ## The cost
#
# We minimise over the $3 \times 3$ matrices of rank at most 2. The example is due to
# Levin, Kileel and Boumal. Its cost is a quadratic in the upper left block, plus a
# function $\phi$ of the last entry:
#
# $$
# f(X) = \frac{(X_{11} - 1)^2 + X_{12}^2}{2} + \frac{X_{21}^2 + X_{22}^2}{8}
# + \phi(X_{33}),
# $$
#
# $$
# \phi(t) = \frac{t^4}{4} - \frac{(t + 1)^2}{2}.
# $$
#
# The block wants to be $\operatorname{diag}(1, 0)$, which uses one rank. The other rank
# is best spent on $X_{33}$, since $\phi'(0) = -1$ and $\phi$ falls until
# $t \approx 1.32$. But we start at $\operatorname{diag}(2, 1, 0)$, where that rank is
# spent on $X_{22}$.

# %%
import matplotlib.pyplot as plt
import numpy as np

from pymanopt_variety import P2GD, P2GDPGD, P2GDR, compare, gallery, stationarity

case = gallery.apocalypse()
problem, start = case.problem, case.initial_point
settings = {"initial_step_size": 1.6, "sufficient_decrease": 0.2, "verbosity": 0}


def path(optimizer):
    iterates = optimizer.iterate(problem, initial_point=start)
    return np.array([np.diag(iterate.point.to_dense()) for iterate in iterates])


trapped = path(P2GD(**settings))
for i in range(20):
    assert np.allclose(trapped[i], [1 + (-0.6) ** i, 0.6**i, 0])
for name, X in {"At the last iterate": trapped[-1], "At the limit": [1, 0, 0]}.items():
    print(f"{name}, s(X) = {stationarity(problem, np.diag(X)).bouligand:.1e}")

# %% [markdown]
# With the step size 1.6, the iterates of P2GD are
#
# $$
# X_i = \operatorname{diag}(1 + (-0.6)^i, \; 0.6^i, \; 0).
# $$
#
# Each has rank 2, so its tangent cone is a tangent space. The entry $X_{33}$ is normal
# to that space, and the projection discards its slope. So $s(X_i)$ tends to zero. But
# the limit $\operatorname{diag}(1, 0, 0)$ has rank 1. There the tangent cone holds the
# direction of $X_{33}$, and $s = 1$.
#
# Such a sequence is an **apocalypse**: it converges, the measure tends to zero along
# it, and yet the measure is positive at its limit. The limit is M-stationary and not
# B-stationary. No test on $s(X_i)$ can reveal this. The warning sign is elsewhere: the
# singular value $\sigma_2 = 0.6^i$ tends to zero.
#
# ## The Δ-rank
#
# Choose a threshold $\Delta > 0$. The **Δ-rank** of $X$ is the number of its singular
# values above $\Delta$. Where it is below the rank, $X$ is near a singular point, and a
# method should take a precaution. There are two.
#
# **P2GDR** is P2GD with rank reduction. For each $k$ from the Δ-rank up to the rank, it
# takes a P2GD step from the truncation $[X]_k$. It keeps the result of least cost:
#
# $$
# X_+ = \text{the best of } \text{P2GD}([X]_k), \qquad
# \operatorname{rank}_\Delta X \le k \le \operatorname{rank} X.
# $$
#
# The truncated point is singular, so its tangent cone sees what was hidden. Since the
# plain step is among the candidates, a false alarm costs only time.
#
# **P2GD-PGD** takes a P2GD step where the Δ-rank equals the rank, and a PGD step
# elsewhere. PGD truncates $X - \alpha \nabla f(X)$, with the whole gradient, so nothing
# is hidden from it. Its large SVD is paid for only near a singular point.

# %%
x22, x33 = np.meshgrid(np.linspace(-0.3, 1.1, 60), np.linspace(-0.4, 1.9, 60))
figure, ax = plt.subplots(layout="constrained")
costs = x22**2 / 8 + x33**4 / 4 - (x33 + 1) ** 2 / 2
figure.colorbar(ax.contourf(x22, x33, costs, 20, cmap="Greys_r", alpha=0.6), label="f")
ax.axhline(0, color="black", label="Rank at most 2")
ax.axvline(0, color="black")
ax.plot(*trapped[:, 1:].T, "o", color="#D55E00", ms=9, label="P2GD")
escaped = path(P2GDR(delta=0.1, **settings))
ax.plot(*escaped[:, 1:].T, ".--", color="#0072B2", ms=9, label="P2GDR, delta = 0.1")
ax.set(xlabel="$X_{22}$", ylabel="$X_{33}$", title="The cost where $X_{11} = 1$")
ax.legend()
plt.show()

# %% [markdown]
# The picture shows the cost on the matrices $\operatorname{diag}(1, X_{22}, X_{33})$,
# where darker is lower. Only the two black axes have rank at most 2. P2GD slides along
# the horizontal one toward the crossing, and never arrives, so it never sees the
# turning. P2GDR jumps to the crossing once it is within $\Delta$, and follows the other
# axis to the minimum.

# %%
optimizers = {
    "P2GDR, delta = 0.1": P2GDR(delta=0.1, **settings),
    "P2GD": P2GD(**settings),
    "P2GDR, delta = 0.0001": P2GDR(delta=1e-4, **settings),
    "P2GD-PGD, delta = 0.1": P2GDPGD(delta=0.1, **settings),
}
comparison = compare(problem, optimizers, initial_point=start)
assert [row["trapped"] for row in comparison.rows] == [False, True, False, False]
print(comparison)
comparison.plot("iterations")
plt.show()

# %% [markdown]
# The first panel shows how far the cost is above its least value, and there P2GD stays
# flat. In the second, its measure falls as nicely as the others do. The third gives it
# away. A smaller $\Delta$ only delays the escape. On this example, the curve of
# P2GD-PGD lies on that of P2GDR.
#
# You can [move this picture yourself](../../docs/trap-figure.html): drag the start and
# $\Delta$, and watch both methods.
#
# ## What the run did
#
# A result records the kind of each step. Here one rank reduction among plain steps
# makes all the difference.

# %%
kinds = comparison.results["P2GDR, delta = 0.1"].history["step_kind"]
print(*kinds[:9], sep=", ")
assert kinds[6] == "rank reduction" and set(kinds[1:6]) == {"P2GD"}

# %% [markdown]
# ## The theorem
#
# An **accumulation point** of a sequence is the limit of some subsequence. Olikier,
# Gallivan and Absil prove, in arXiv:2201.03962, that every accumulation point of P2GDR
# and of P2GD-PGD is B-stationary, for every $\Delta > 0$. They assume that $\nabla f$
# is **locally Lipschitz**: on a bounded set, it changes by at most a constant times the
# change of $X$.
#
# The idea is this. Near a point that is not B-stationary, one candidate always lowers
# the cost by some fixed amount. But along a convergent subsequence the costs converge,
# so the decreases must tend to zero.
#
# ## Exercises
#
# 1. For a given $\Delta$, predict the first iterate of P2GDR with $X_{33} \ne 0$.
# 2. What does PGD do from this start?
# 3. In floating-point arithmetic, would $\Delta = 10^{-14}$ ever be reached?
# 4. Write the rule by which P2GDR chooses the ranks that it steps from. Fill in
#    `answer` below, and `check` will say what is wrong with it.


# %%
def answer(s, delta):
    """Return a list of ranks, for a point with the positive singular values s."""


# %%
def check(answer):
    s = np.array([2, 0.5, 0.1, 0.01])
    for delta, count in (1e-3, 1), (0.2, 3), (0.1, 3), (5, 5):
        ranks = answer(s, delta)
        if ranks is None:
            return "Not answered yet."
        case = f"for s = {s} and delta = {delta}, you give {list(ranks)}"
        if 4 not in ranks:
            return f"Wrong: {case}. The step from X itself always competes."
        if sorted(ranks) != list(range(5 - count, 5)):
            return f"Wrong: {case}. Drop each value up to delta in turn, and no other."
    return "Right."


print(check(answer))

# %% [markdown]
# The [solutions](solutions/07_apocalypse.py) are in a file of their own.
#
# ## Further reading
#
# In Olikier, Gallivan and Absil, [arXiv:2201.03962](https://arxiv.org/abs/2201.03962),
# section 6 proves the theorem for P2GDR, and section 7 for P2GD-PGD.
