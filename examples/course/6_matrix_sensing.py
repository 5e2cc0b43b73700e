# %% [markdown]
# # 6. Your own cost: matrix sensing
#
# We see a matrix of rank 2 only through its inner products with random matrices.
# Write the cost with `autograd.numpy`, and the derivatives come by themselves.

# %%
import autograd.numpy as np
import matplotlib.pyplot as plt
import pymanopt

from pymanopt_variety import AcceleratedP2GDR, DeterminantalVariety, check_derivatives

m, n, rank = 20, 15, 2
variety = DeterminantalVariety(m, n, rank)
rng = np.random.default_rng(0)
truth = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n))


def sensing_problem(count):
    sensors = rng.standard_normal((count, m * n))
    readings = sensors @ truth.ravel()

    @pymanopt.function.autograd(variety)
    def cost(u, s, vt):
        return np.mean((sensors @ np.ravel((u * s) @ vt) - readings) ** 2)

    return pymanopt.Problem(variety, cost)


print(check_derivatives(sensing_problem(200), seed=0))

# %% [markdown]
# The matrix has 300 entries, but only (m + n - r) r = 66 degrees of freedom. How many
# readings does it take?

# %%
counts, errors = [40, 60, 80, 100, 120, 160, 200], []
for count in counts:
    result = AcceleratedP2GDR(max_iterations=500, verbosity=0).run(
        sensing_problem(count)
    )
    errors.append(
        np.linalg.norm(result.point.to_dense() - truth) / np.linalg.norm(truth)
    )

figure, ax = plt.subplots(layout="constrained")
ax.semilogy(counts, errors, "o-", color="#0072B2", label="AcceleratedP2GDR")
ax.axvline(variety.dim, color="black", linestyle="--", label="Degrees of freedom")
ax.set(xlabel="Number of readings", ylabel="Relative error of the matrix")
ax.legend()
plt.show()

# %% [markdown]
# **Exercise.** With 40 readings the cost reaches zero and the error does not. Why?
# Then bound the rank by 4 instead of 2, and look at `result.point.s`.
