# %% [markdown]
# # 3. An apocalypse, and how the Δ-rank ends it
#
# On this 3-by-3 problem P2GD does all that one could ask: the cost falls, and the
# measure of stationarity tends to zero. Yet its limit is not stationary.

# %%
import matplotlib.pyplot as plt
import numpy as np

from pymanopt_variety import P2GD, P2GDR, compare, gallery, stationarity

case = gallery.apocalypse()
steps = {"initial_step_size": 1.6, "sufficient_decrease": 0.2, "verbosity": 0}
end = P2GD(**steps).run(case.problem, initial_point=case.initial_point)
print("At the last iterate:", stationarity(case.problem, end.point))
print("At the limit:       ", stationarity(case.problem, np.diag([1.0, 0, 0])))

# %% [markdown]
# Every iterate has rank 2, so its tangent space cannot see the entry X₃₃. The limit
# has rank 1, and there the tangent cone can. The warning sign is σ₂ tending to zero.
#
# The Δ-rank counts the singular values above Δ. When it is below the rank, P2GDR
# also tries a step from the truncated point, and keeps the better of the two.

# %%
comparison = compare(
    case.problem,
    {
        "P2GD": P2GD(**steps),
        "P2GDR, Δ = 0.1": P2GDR(delta=0.1, **steps),
        "P2GDR, Δ = 0.0001": P2GDR(delta=1e-4, **steps),
    },
    initial_point=case.initial_point,
)
print(comparison)
comparison.plot("iterations")
plt.show()

# %% [markdown]
# **Exercise.** Along P2GD's iterates σ₂ = 0.6ⁱ. Predict the iteration at which P2GDR
# leaves for a given Δ, and check it. What happens with Δ = 1e-14, and why?
