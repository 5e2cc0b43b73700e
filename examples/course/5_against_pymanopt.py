# %% [markdown]
# # 5. Against pymanopt's solvers, on one `Problem`
#
# pymanopt's solvers work on the manifold of matrices of rank exactly r. It is not
# closed, and on this weighted fit they run toward its edge.

# %%
import matplotlib.pyplot as plt
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

from pymanopt_variety import HRTR, P2GDR, AcceleratedP2GDR, compare, gallery

case = gallery.weighted_approximation(60, 40, 6)
comparison = compare(
    case.problem, [P2GDR(), ConjugateGradient()], initial_point=case.initial_point
)
print(comparison)
trap = comparison.plot("iterations")
plt.show()

# %% [markdown]
# Both have a tiny gradient at the end, and only one is at the optimum. Where no
# singular value collapses, all solvers find a minimiser, and speed decides.

# %%
case = gallery.completion(60, 40, 2, observed=1200, seed=1)
solvers = [AcceleratedP2GDR(), P2GDR(), HRTR()]
solvers += [SteepestDescent(), ConjugateGradient(), TrustRegions()]
comparison = compare(case.problem, solvers, initial_point=case.initial_point)
print(comparison)
comparison.plot("iterations")
plt.show()

# %% [markdown]
# **Exercise.** Iterations flatter the methods whose steps are costly: plot against
# `"time"`. Then run the first problem from `compare`'s default random start. Is
# `ConjugateGradient` still trapped?
