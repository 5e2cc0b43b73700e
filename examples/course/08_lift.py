# %% [markdown]
# # 8. The lift, and HRTR
#
# **You will learn** what happens when the constraint is removed by writing $X$ as a
# product, and why that approach needs second derivatives to be safe.
#
# **Time:** about 45 minutes, without the exercises. **Builds on:** lessons 4 and 6.
#
# Every $m \times n$ matrix of rank at most $r$ is a product $L R^\top$, where $L$ and
# $R$ have $r$ columns. So we may minimise
#
# $$
# g(L, R) = f(L R^\top)
# $$
#
# with no constraint at all. A smooth parametrisation like this is called a **lift**. It
# is popular, since any solver can run on it. By the chain rule,
#
# $$
# \nabla_L g = \nabla f(X) \, R, \qquad \nabla_R g = \nabla f(X)^\top L.
# $$
#
# A **critical point** of $g$ is one where both vanish. The singular points have not
# gone away, however. If a column is zero in both $L$ and $R$, then its gradient is zero
# too, whatever $\nabla f$ is. So the lift has critical points that are not stationary
# for $f$.
#
# ## The smallest case
#
# For $1 \times 1$ matrices, take $f(x) = \frac12 (x - 1)^2$, so that
# $g(l, r) = \frac12 (l r - 1)^2$.

# %%
import autograd
import autograd.numpy as np
import matplotlib.pyplot as plt
from pymanopt.optimizers import ConjugateGradient

from pymanopt_variety import HRTR, OnFactors, completion_problem, stationarity

left, right = np.meshgrid(*[np.linspace(-2, 2, 201)] * 2)
figure, ax = plt.subplots(layout="constrained")
heights = (left * right - 1) ** 2 / 2
levels = ax.contourf(left, right, heights, np.linspace(0, 2, 17), extend="max")
t = np.linspace(0.5, 2, 50)
ax.plot(t, 1 / t, -t, -1 / t, color="#E69F00", linewidth=2)
ax.lines[0].set_label("Minimisers")
ax.plot([-2, 2], [-2, 2], "--", color="#56B4E9", label="Balanced factors")
ax.plot(0, 0, "wX", ms=11, mec="black", label="Saddle")
ax.set(xlabel="l", ylabel="r", aspect="equal")
ax.legend(loc="upper left")
figure.colorbar(levels, label="g(l, r)")
plt.show()

# %% [markdown]
# There are two things to see. The origin is a critical point of $g$, although
# $f'(0) = -1$. It is a saddle: $g$ falls along the dashed line, but only at second
# order. And the single minimiser of $f$ has become a whole hyperbola, along which one
# factor can grow without bound. Factors with $L^\top L = R^\top R$ are called
# **balanced**, and they avoid that. From an SVD we get them as $L = U \Sigma^{1/2}$ and
# $R = V \Sigma^{1/2}$.
#
# ## A critical point that is not B-stationary
#
# Now fit $A = \operatorname{diag}(5, 4, 3, 2, 1)$ at rank 2, with
# $f(X) = \frac12 \|X - A\|^2$. The minimiser keeps the entries 5 and 4. We look at
# $X = \operatorname{diag}(5, 0, 0, 0, 0)$, which leaves a rank unused.

# %%
A = np.diag([5.0, 4, 3, 2, 1])
problem = completion_problem(A, rank=2)


def g(factors):
    L, R = np.reshape(factors, (2, 5, 2))
    return np.sum((L @ R.T - A) ** 2) / 2


def examine(X):
    """The norm of the gradient of g, and the eigenvalues of its Hessian."""
    u, s, vt = np.linalg.svd(X)
    factors = np.ravel(np.array([u[:, :2], vt[:2].T]) * np.sqrt(s[:2]))
    hessian = autograd.hessian(g)(factors)
    return np.linalg.norm(autograd.grad(g)(factors)), np.linalg.eigvalsh(hessian)


X = np.diag([5.0, 0, 0, 0, 0])
gradient, eigenvalues = examine(X)
measure = stationarity(problem, X).bouligand
print(f"Gradient of g: {gradient:.3f}   s(X): {measure:.3f}")
print(f"Least eigenvalue of the Hessian of g: {eigenvalues[0]:.3f}")
assert np.allclose([gradient, measure, eigenvalues[0]], [0, 4, -4])

# %% [markdown]
# The gradient of $g$ is zero, while $s(X) = 4$. The slope that the lift has lost turns
# up in its Hessian, as the eigenvalue $-4$. Here is why. Fill the empty columns with
# $t u$ and $t v$, for unit vectors $u$ and $v$. That adds $t^2 u v^\top$ to $X$, so
#
# $$
# g = f(X) + t^2 \, u^\top \nabla f(X) \, v + O(t^4).
# $$
#
# Unless $\nabla f(X) = 0$, some choice of $u$ and $v$ makes the second term negative.
#
# A critical point is **second-order critical** if its Hessian has no negative
# eigenvalue. We have just seen that such a point, with an empty column, has
# $\nabla f(X) = 0$. At rank $r$, any critical point has a zero Riemannian gradient.
# Levin, Kileel and Boumal prove the general statement: every second-order critical
# point of $g$ gives a B-stationary point of $f$.
#
# ## HRTR
#
# Their method **HRTR**, hooked Riemannian trust regions, is built on that. It runs
# trust regions on $g$, and follows negative curvature where the gradient is small.
# After each step comes the **hook**, which balances the factors again, so that they
# stay bounded as long as $X$ does.
#
# We set it beside a method that uses first derivatives only. `OnFactors` runs any of
# pymanopt's solvers on the lift.

# %%
stuck = OnFactors(ConjugateGradient(verbosity=0)).run(problem, initial_point=X)
result = HRTR(verbosity=0).run(problem, initial_point=X)
print(f"Conjugate gradients on the factors: cost {stuck.cost:.3f}")
print(f"HRTR: cost {result.cost:.3f}, rank {len(result.point.s)}")
assert np.allclose([stuck.cost, result.cost], [15, 7])
assert abs(result.min_hessian_eigenvalue) < 1e-6

# %% [markdown]
# Conjugate gradients do not move. HRTR reaches the least cost,
# $\frac12 (3^2 + 2^2 + 1^2) = 7$, and reports that no eigenvalue is negative there. The
# library's version saves work: it leaves a singular point by a step of P2GDR, and
# computes the least eigenvalue only where the run would end.
#
# ## Exercises
#
# 1. Is $\operatorname{diag}(0, 4, 3, 0, 0)$ B-stationary? Is it second-order critical?
#    What do `HRTR` and a first-order method make of it?
# 2. At the minimiser, the least eigenvalue is zero and not positive. How many
#    eigenvalues are zero, and why?
# 3. Write the hook. Fill in `answer` below, and `check` will say what is wrong with it.


# %%
def answer(L, R):
    """Return balanced factors that have the same product."""


# %%
def check(answer):
    rng = np.random.default_rng(0)
    L, R = 100 * rng.standard_normal((6, 2)), rng.standard_normal((4, 2))
    factors = answer(L, R)
    if factors is None:
        return "Not answered yet."
    left, right = factors
    if (left.shape, right.shape) != (L.shape, R.shape):
        return f"Wrong: the shapes must stay, but are {left.shape} and {right.shape}."
    if not np.allclose(left @ right.T, L @ R.T):
        return "Wrong: the product has changed."
    if not np.allclose(left.T @ left, right.T @ right):
        return "Wrong: the product is right, but L.T @ L is not R.T @ R."
    return "Right."


print(check(answer))

# %% [markdown]
# The [solutions](solutions/08_lift.py) are in a file of their own.
#
# ## Further reading
#
# Section 1.2 and appendix A of Olikier, Gallivan and Absil,
# [arXiv:2201.03962](https://arxiv.org/abs/2201.03962), describe HRTR and how to
# implement it.
