# %% [markdown]
# # Solutions to lesson 8
#
# These answer the exercises of [8. The lift, and HRTR](../08_lift.py). We first run
# that lesson, and take what it defines.

# %%
import autograd.numpy as np
from _lessons import run_lesson

from pymanopt_variety import HRTR, stationarity

lesson = run_lesson(8)
problem, examine, check = lesson.problem, lesson.examine, lesson.check


# %% [markdown]
# **1.** It has rank 2 and a zero Riemannian gradient, so it is B-stationary, and a
# first-order method may stop there. But turning the direction of the entry 3 toward
# that of the entry 5 lowers the cost, with the eigenvalue $3 - 5$. So second-order
# criticality is the stronger property, and HRTR goes on.

# %%
saddle = np.diag([0.0, 4, 3, 0, 0])
assert stationarity(problem, saddle).bouligand < 1e-12
assert np.isclose(examine(saddle)[1][0], 3 - 5)
assert np.isclose(HRTR(verbosity=0).run(problem, initial_point=saddle).cost, 7)

# %% [markdown]
# **2.** For any invertible $r \times r$ matrix $M$, the factors $L M$ and $R M^{-\top}$
# have the same product. So $g$ is constant along $r^2 = 4$ directions, like the
# hyperbola in the picture.

# %%
assert np.sum(np.abs(examine(np.diag([5.0, 4, 0, 0, 0]))[1]) < 1e-9) == 4

# %% [markdown]
# **3.** Each factor gets the square roots of the singular values of the product.


# %%
def answer(L, R):
    u, s, vt = np.linalg.svd(L @ R.T)
    r = L.shape[1]
    return u[:, :r] * np.sqrt(s[:r]), vt[:r].T * np.sqrt(s[:r])


assert check(answer) == "Right."
assert "L.T @ L is not" in check(lambda L, R: (L / 10, 10 * R))
assert "has changed" in check(lambda L, R: (L / 10, R))
