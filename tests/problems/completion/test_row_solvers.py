"""The row problems of a sum over entries, against their normal equations."""

import numpy as np
import pytest
from support import PATHS, assert_close, completion_on

RNG = np.random.default_rng(0)
A = RNG.standard_normal((8, 150))
W = RNG.uniform(0.5, 1, A.shape) * (RNG.uniform(size=A.shape) < 0.8)


def best_left(a, w, right, penalty):
    grams = np.einsum("ij,ja,jb->iab", w, right, right) + np.diag(penalty)
    return np.linalg.solve(grams, ((w * a) @ right)[..., None])[..., 0]


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("k", [1, 5])
def test_row_solves_match_the_normal_equations(path, transposed, k):
    rows = completion_on(path, A, 5, weights=W, ridge=0.1)._objective.row_structure()
    a, w, rows = (A.T, W.T, rows.T) if transposed else (A, W, rows)
    rng, penalty = np.random.default_rng(1), np.linspace(0.1, 0.3, k)
    right = 2 * np.linalg.qr(rng.standard_normal((a.shape[1], k)))[0]
    start, trust = rng.standard_normal((len(a), k)), rng.uniform(size=len(right))
    for given, weights in ((None, w), (trust, w * trust)):
        left, misfits = rows.improve(start, right, penalty, given)
        assert_close(left, best_left(a, weights, right, penalty + 0.1 * 4), 1e-9)
        costs = np.sum(w * (start @ right.T - a) ** 2, axis=1) / 2
        assert_close(misfits * w.sum(axis=1), costs)


@pytest.mark.parametrize("ridge", [0.0, 0.5])
@pytest.mark.parametrize(
    ("path", "k"), [("compiled", 20), ("compiled", 37), ("plain", 37)]
)
def test_row_solves_at_a_high_rank(path, ridge, k):
    """They are exact without a ridge, and with one they gain nearly as much."""
    rng = np.random.default_rng(0)
    a, start = rng.standard_normal((300, 60)), rng.standard_normal((300, k))
    w = rng.uniform(0.5, 1, a.shape) * (rng.uniform(size=a.shape) < 0.2)
    right, penalty = np.linalg.qr(a[:60, :k])[0], np.full(k, 1e-4)
    rows = completion_on(path, a, k, weights=w, ridge=ridge)._objective.row_structure()
    exact = best_left(a, w, right, penalty + ridge)

    def excess(left):
        error = left - exact
        return np.sum(w * (error @ right.T) ** 2) + np.sum((penalty + ridge) * error**2)

    left = rows.improve(start, right, penalty)[0]
    assert excess(left) < (0.3**2 if ridge else 1e-12) * excess(start)


def test_a_wide_matrix_at_a_high_rank_has_the_dense_gradient():
    rng = np.random.default_rng(0)
    a = rng.standard_normal((40, 300))
    w = 1.0 * (rng.uniform(size=a.shape) < 0.2)
    problem = completion_on("compiled", a, 35, weights=w)
    u, _, vt = point = problem.manifold.random_point(seed=0)
    gv, gtu = problem._objective.evaluate(point).gradient.products(u, vt)
    gradient = w * (point.to_dense() - a)
    assert_close(gv, gradient @ vt.T)
    assert_close(gtu, gradient.T @ u)


@pytest.mark.parametrize("path", PATHS)
def test_the_reduced_model_is_the_schur_complement_of_gauss_newton(path):
    rows = completion_on(path, A, 2, weights=W)._objective.row_structure()
    right, penalty = np.linalg.qr(A[:, :2])[0], np.full(2, 0.01)
    left = best_left(A.T, W.T, right, penalty)
    root = np.sqrt(W.T).reshape(-1, 1)
    by_left = root * np.kron(np.eye(150), right)
    by_right = root * np.einsum("jk,ia->ijka", np.eye(8), left).reshape(1200, 16)
    cross = by_left.T @ by_right
    inner = np.linalg.solve(by_left.T @ by_left + 0.01 * np.eye(300), cross)
    gradient, hessian = rows.T.reduced_model(left, right, penalty)
    assert_close(hessian, by_right.T @ by_right - cross.T @ inner, 1e-7)
    assert_close(gradient, (W * (right @ left.T - A)) @ left)
