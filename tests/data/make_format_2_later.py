"""Writes format_2_later.pickle. Run it under the code of commit 48c32c0."""

import pickle
from pathlib import Path

import numpy as np

import pymanopt_variety as pv

rng = np.random.default_rng(0)
matrix = rng.standard_normal((6, 6)) + 1j * rng.standard_normal((6, 6))
sets = [
    pv.ElliptopeVariety(6, 4),
    pv.ElliptopeVariety(6, 4, block=2, dtype=complex),
    pv.SpectrahedronVariety(6, 2, dtype=complex),
]
problems = [pv.linear_problem(s, matrix if s.is_complex else matrix.real) for s in sets]
problems.append(pv.completion_problem(matrix, 2, ridge=0.1))
variety = problems[-1].manifold
stored = {
    "matrix": matrix,
    "sets": sets,
    "problems": problems,
    "results": [pv.AcceleratedP2GDR(verbosity=0).run(each) for each in problems],
    "vector": variety.tangent_cone_projection(variety.zero_point(), matrix),
    "refused": pv.compare(problems[0], [pv.PGD()]),
}
Path(__file__).with_name("format_2_later.pickle").write_bytes(pickle.dumps(stored))
