"""The fit of scales to secants, against Hessians whose inverse is known."""

import numpy as np
from support import assert_close

from pymanopt_variety.linalg.scales import Scales

ROWS, COLUMNS = np.geomspace(1e-2, 1e2, 40), np.array([30.0, 1.0, 0.1])


def fitted(hessian, sizes, count, guess=None):
    rng, scales = (
        np.random.default_rng(0),
        Scales(np.ones(40) if guess is None else guess),
    )
    scales.resize(3)
    for _ in range(count):
        s = rng.standard_normal(hessian.shape)
        scales.learn(s, hessian * s, sizes)
    return scales


def whole(scales, sizes):
    return scales.level * np.outer(scales.rows, scales.columns / sizes)


def test_a_product_of_rows_and_columns_is_inverted_whatever_was_expected():
    hessian, sizes = 7 * np.outer(ROWS, COLUMNS), COLUMNS[::-1]
    assert_close(whole(fitted(hessian, sizes, 3000), sizes) * hessian, 1, 0.03)


def test_one_secant_is_enough_where_the_guess_is_right():
    hessian = 7 * np.outer(ROWS, COLUMNS)
    scales = fitted(hessian, COLUMNS, 1, guess=1 / ROWS)
    assert_close(whole(scales, COLUMNS) * hessian, 1, 1e-6)


def test_a_row_without_curvature_keeps_a_finite_scale():
    hessian = np.outer(ROWS > 1, COLUMNS)
    assert np.isfinite(whole(fitted(hessian, COLUMNS, 30), COLUMNS)).all()


def test_what_was_learned_outlasts_a_change_of_rank():
    scales = fitted(np.outer(ROWS, COLUMNS), np.ones(3), 30)
    before = whole(scales, 1)
    scales.resize(2)
    assert_close(whole(scales, 1), before[:, :2])
    scales.resize(4)
    assert_close(whole(scales, 1), before[:, [0, 1, 1, 1]])
