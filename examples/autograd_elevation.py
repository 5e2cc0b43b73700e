"""Fit the elevation map with a cost of your own, which also asks for smoothness."""

import autograd.numpy as np
import pymanopt
from matplotlib import cbook

from pymanopt_variety import P2GDR, DeterminantalVariety

elevation = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
seen = np.random.default_rng(0).uniform(size=elevation.shape) >= 0.6
variety = DeterminantalVariety(*elevation.shape, 20)


@pymanopt.function.autograd(variety)
def cost(u, s, vt):
    x = (u * s) @ vt
    roughness = np.sum((x[1:] - x[:-1]) ** 2) + np.sum((x[:, 1:] - x[:, :-1]) ** 2)
    return np.sum(seen * (x - elevation) ** 2) + 0.1 * roughness


result = P2GDR(min_gradient_norm=1.0).run(pymanopt.Problem(variety, cost))
error = np.sqrt(np.mean((result.point.to_dense() - elevation)[~seen] ** 2))
print(f"Root-mean-square error on the hidden entries: {error:.1f} m")
