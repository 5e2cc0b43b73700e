# %% [markdown]
# # Solutions to lesson 2
#
# These answer the exercises of [2. Transport and conjugate
# gradients](../02_conjugate_gradients.py). We first run that lesson, and take what it
# defines.

# %%
import numpy as np
from _lessons import run_lesson

lesson = run_lesson(2)
manifold, transport, Z = lesson.manifold, lesson.transport, lesson.Z
start, minimise, check = lesson.start, lesson.minimise, lesson.check


# %% [markdown]
# **1.** An orthogonal projection never lengthens a vector. What it drops is lost, so
# the round trip comes back shorter. We check that with a point that is far away.

# %%
far = manifold.random_point(seed=3)
there = transport(far, Z)
back = transport(start, there)
assert manifold.norm(start, back) < manifold.norm(far, there) < manifold.norm(start, Z)

# %% [markdown]
# **2.** It jams. Suppose that a direction is poor, so that the step is tiny and
# $G_+ \approx T(G)$. The rule of Polak and Ribière then gives $\beta \approx 0$, which
# is a restart. That of Fletcher and Reeves gives $\beta \approx 1$, which keeps the
# poor direction, again and again. It needs a more exact line search than ours, or
# regular restarts.

# %%
betas = []


def fletcher_reeves(G, new, old):
    betas.append(np.sum(new * new) / np.sum(G * G))
    return betas[-1]


jammed = minimise(start, fletcher_reeves)
print(f"Cost {jammed[-1]:.0e} after {len(betas)} iterations")
print(f"Median beta: {np.median(betas):.3f}")
assert jammed[-1] > 1e-12 and abs(np.median(betas) - 1) < 0.05

# %% [markdown]
# **3.** We project, and then restore the length. The price is that the map is no longer
# linear.


# %%
def answer(Y, Z):
    moved = transport(Y, Z)
    return moved * (np.linalg.norm(Z.to_dense()) / manifold.norm(Y, moved))


assert check(answer) == "Right."
assert "length 3" in check(transport)
assert "not tangent" in check(lambda Y, Z: Z)
