# %% [markdown]
# # Solutions to lesson 14
#
# These answer the exercises of [14. Multipliers](../14_multipliers.py). We first run
# that lesson, and take what it defines.

# %%
import numpy as np
from _lessons import run_lesson

lesson = run_lesson(14)
c, minimiser, check = lesson.c, lesson.minimiser, lesson.check


# %% [markdown]
# **1.** By about ten times as much as with $w = 10$. If the least cost has the
# curvature $h$ in $b$, a round divides the error of $y$ by $1 + w / h$. So a higher
# weight takes fewer rounds, and makes each of them harder.

# %%
first = c(minimiser(0, 100).to_dense())
second = c(minimiser(100 * first, 100).to_dense())
factor = abs(first).max() / abs(second).max()
assert 5 < factor / (lesson.history[0] / lesson.history[1]) < 12

# %% [markdown]
# **2.** The first and the last values of $b$ lie above the entries of $A$, so those
# bounds are not reached. Only the second holds its entry down, with a positive
# multiplier.

# %%
(y,) = lesson.solved(-np.inf, lesson.b).multipliers
assert y[0] == y[2] == 0 < y[1]

# %% [markdown]
# **3.** Take the same step, and cut it off at zero. Slack must be allowed to lower a
# multiplier, or one that has grown too large would never come back.


# %%
def answer(y, w, values):
    return np.maximum(y + w * values, 0)


assert check(answer) == "Right."
assert "negative" in check(lambda y, w, values: y + w * values)
assert "slack" in check(lambda y, w, values: y + w * np.maximum(values, 0))
