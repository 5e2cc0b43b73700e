"""Recover a vector x from the squares of 10 n Gaussian measurements.

Each square (aᵀx)² is linear in X = x xᵀ, so the fit is convex in X. We allow rank 2:
a B-stationary point of lower rank is then a global minimiser over all X ⪰ 0.
"""

import autograd.numpy as np
import pymanopt

from pymanopt_variety import AcceleratedP2GDR, PSDVariety

n, rng = 100, np.random.default_rng(0)
signal = rng.standard_normal(n)
sensors = rng.standard_normal((10 * n, n))
squares = (sensors @ signal) ** 2
variety = PSDVariety(n, 2)


@pymanopt.function.autograd(variety)
def cost(u, s, vt):
    return np.mean(((sensors @ u) ** 2 @ s - squares) ** 2)


result = AcceleratedP2GDR().run(pymanopt.Problem(variety, cost))
u, s, _ = result.point
found = np.sqrt(s[0]) * u[:, 0] * np.sign(u[:, 0] @ signal)
error = np.linalg.norm(found - signal) / np.linalg.norm(signal)
print(f"Rank {len(s)}; relative error of the signal, up to its sign: {error:.1e}")
