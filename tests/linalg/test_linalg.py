import numpy as np
import pytest
import threadpoolctl
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support import assert_close, assert_is_point, best_of_rank, with_spectrum

from pymanopt_variety import DeterminantalVariety
from pymanopt_variety.linalg import dense, tall
from pymanopt_variety.runtime.threads import serial_blas

SPECTRA = {
    "zero": [0.0],
    "low rank": [3.0, 1.0],
    "repeated": [2.0] * 5 + [1.0] * 20,
    "graded": 10.0 ** -np.arange(0, 16, 2.0),
    "slow decay": np.linspace(1, 0.5, 140),
}


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("shape", [(300, 280), (150, 200)])
def test_truncated_svd_matches_lapack(name, wrap, shape):
    a = with_spectrum(*shape, SPECTRA[name])
    point = DeterminantalVariety(*shape, 5).nearest_point(wrap(a))
    assert_is_point(point)
    assert len(point.s) == min(5, np.count_nonzero(SPECTRA[name]))
    assert_close(point.to_dense(), best_of_rank(a, 5))


def test_truncated_svd_of_a_coordinate_matrix_of_full_order():
    a = sparse.diags_array(np.arange(1.0, 101.0))
    assert_close(DeterminantalVariety(100, 100, 3).nearest_point(a).s, [100, 99, 98])
    whole = DeterminantalVariety(100, 100, 100).nearest_point(a)
    assert_close(whole.to_dense(), a.toarray())


def test_svd_falls_back_on_the_other_driver(monkeypatch):
    def fail(*args, **kwargs):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "svd", fail)
    assert_close(dense.svd(np.diag([1.0, 3.0]))[1], [3, 1])


@pytest.mark.parametrize("least", [1.0, 1e-2, 1e-5, 1e-9, 0.0])
@pytest.mark.parametrize("scale", [1.0, 1e-170, 1e170])
def test_thin_qr_at_any_conditioning(least, scale):
    a = with_spectrum(500, 8, np.linspace(1, least, 8))
    q, r = dense.thin_qr(scale * a)
    assert_close(q.T @ q, np.eye(8), 1e-14)
    assert_close(q @ (r / scale), a, 1e-14)
    with np.errstate(over="ignore", invalid="ignore"):
        u, s, vt = dense.thin_svd(scale * a)
    assert_close(u.T @ u, np.eye(8), 1e-14)
    assert_close((u * (s / scale)) @ vt, a, 1e-14)


def test_an_operator_without_transpose_is_refused():
    operator = LinearOperator((90, 80), matvec=lambda x: np.resize(x, 90))
    with pytest.raises(TypeError, match="rmatvec"):
        DeterminantalVariety(90, 80, 2).nearest_point(operator)


def test_blas_threads_are_restored():
    def counts():
        info = threadpoolctl.threadpool_info()
        return [lib["num_threads"] for lib in info if lib["user_api"] == "blas"]

    before = counts()
    with pytest.raises(KeyError), serial_blas, serial_blas:
        assert counts() == [1] * len(before)
        raise KeyError
    assert counts() == before


def test_tall_products_are_the_same_when_threads_share_them():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((2, 9000, 40))
    with threadpoolctl.threadpool_limits(2), serial_blas:
        assert len(tall.by_rows(a, lambda rows: rows)) > 1
        found = tall.gram(a), tall.times(a, b[:40]), tall.plus_scaled(a, b, a[0])
    for ours, expected in zip(found, (a.T @ a, a @ b[:40], a + b * a[0]), strict=True):
        assert_close(ours, expected, 1e-9)
