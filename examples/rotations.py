"""Averaging rotations: find where 500 cameras point, from noisy turns between pairs.

Stack the rotations in Y, whose 3-by-3 blocks are then orthogonal. So X = Y Yᵀ has
identity blocks on its diagonal, and the sum of squared errors is linear in X. We allow
X a rank of 5, which avoids poor local minima, and round the answer to true rotations.
The data are synthetic: a long chain of cameras, with a few loops closed.
"""

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from pymanopt_variety import (
    AcceleratedP2GDR,
    ElliptopeVariety,
    linear_problem,
    lower_bound,
)

n, rng = 500, np.random.default_rng(0)
truth = Rotation.from_quat(rng.standard_normal((n, 4)))
loops = [rng.choice(n, 2, replace=False) for _ in range(40)]
i, j = np.vstack([np.column_stack([range(n - 1), range(1, n)]), loops]).T
noise = Rotation.from_rotvec(0.01 * rng.standard_normal((len(i), 3)))
turns = (noise * truth[j] * truth[i].inv()).as_matrix()


def at_cameras(blocks, cameras):
    layout = blocks, cameras, np.arange(len(cameras) + 1)
    return sparse.bsr_array(layout, shape=(3 * len(cameras), 3 * n))


# B Y holds the error of each pair: one rotation, less the turn times the other.
B = at_cameras(np.tile(np.eye(3), (len(j), 1, 1)), j) - at_cameras(turns, i)
problem = linear_problem(ElliptopeVariety(3 * n, 5, block=3), B.T @ B)
result = AcceleratedP2GDR(verbosity=1).run(problem)

u, s, _ = result.point
blocks = (u[:, :3] * np.sqrt(s[:3])).reshape(n, 3, 3)
# X does not change if all blocks are mirrored, so make most determinants positive.
blocks[:, :, 2] *= np.sign(np.linalg.det(blocks).sum())
# The nearest rotation to a block comes from its SVD, with the sign of the last vector
# chosen for a determinant of +1.
left, _, right = np.linalg.svd(blocks)
left[:, :, 2] *= np.sign(np.linalg.det(left @ right))[:, None]
rotations = left @ right

cost = np.sum((B @ rotations.reshape(-1, 3)) ** 2)
gap = cost - lower_bound(problem, result.point)
# Only turns between cameras were seen, so all may be off by one common rotation.
offsets = truth.inv() * Rotation.from_matrix(rotations)
error = np.degrees((offsets * offsets.mean().inv()).magnitude().mean())
print(f"The cameras are off by {error:.1f} degrees on average.")
print(f"No rotations have a cost that is lower by more than {gap:.0e}.")
