# %% [markdown]
# # 4. The L Rᵀ lift, and HRTR
#
# Writing X = L Rᵀ removes the constraint, but adds critical points. The 1-by-1 case
# shows it: g(l, r) = ½ (l r - 1)² has a saddle at the origin, and its minimisers form
# a hyperbola. HRTR keeps the factors balanced, here l = r.

# %%
import matplotlib.pyplot as plt
import numpy as np

from pymanopt_variety import HRTR, completion_problem

left, right = np.meshgrid(*[np.linspace(-2, 2, 201)] * 2)
figure, ax = plt.subplots(layout="constrained")
levels = ax.contourf(
    left, right, (left * right - 1) ** 2 / 2, np.linspace(0, 2, 17), extend="max"
)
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
# Only second-order critical points of g are sure to be B-stationary for f. To fit a
# matrix with singular values 5, 4, 3, 2, 1 at rank 2, start from its second and third
# triplets. The gradient of g is zero there, but its Hessian has the eigenvalue 3 - 5.

# %%
problem = completion_problem(np.diag([5.0, 4, 3, 2, 1]), rank=2)
saddle = np.diag([0.0, 4, 3, 0, 0])
stay = HRTR(max_iterations=0, verbosity=0).run(problem, initial_point=saddle)
print(f"Least eigenvalue at the saddle: {stay.min_hessian_eigenvalue:.6f}")

result = HRTR().run(problem, initial_point=saddle)
print(f"Least eigenvalue at the end: {result.min_hessian_eigenvalue:.1e}")
result.plot()
plt.show()

# %% [markdown]
# **Exercise.** The least eigenvalue at the minimiser is zero, not positive. Find the
# directions responsible, from (L M)(R M⁻ᵀ)ᵀ = L Rᵀ. How many are there?
