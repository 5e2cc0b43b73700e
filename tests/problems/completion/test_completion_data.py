"""The forms that the data of a completion problem may take."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import PATHS, assert_close, completion_on, solve

import pymanopt_variety as pv
from pymanopt_variety.kernels import layouts
from pymanopt_variety.kernels.losses import Loss
from pymanopt_variety.linalg.arrays import Factors
from pymanopt_variety.problems.completion.entry_sum import EntrySum
from pymanopt_variety.problems.completion.reading import read_observations

NAN = np.nan
# It has an explicit zero, an empty row and an empty column.
TABLE = np.array([[1, 0, NAN, NAN], [NAN, NAN, NAN, NAN], [NAN, NAN, 3, NAN]])
SEEN = ~np.isnan(TABLE)
COO = sparse.coo_array((TABLE[SEEN], np.nonzero(SEEN)), TABLE.shape)
POINT = pv.DeterminantalVariety(3, 4, 2).random_point(seed=0)
FORMS = {
    "array": TABLE,
    "float32": TABLE.astype(np.float32),
    "fortran": np.asfortranarray(TABLE),
    "list": TABLE.tolist(),
    "list with None": np.where(SEEN, TABLE, None).tolist(),
    "masked integers": np.ma.array(np.nan_to_num(TABLE).astype(int), mask=~SEEN),
    "masked infinity": np.ma.masked_invalid(np.where(SEEN, TABLE, np.inf)),
    "frame": pd.DataFrame(TABLE),
    "nullable frame": pd.DataFrame(TABLE).astype(
        {0: "Int64", 1: "boolean", 3: "Float32"}
    ),
    "integer coo": COO.astype(np.int8),
    "csr_matrix": sparse.csr_matrix(COO),
    "bsr": COO.tobsr(blocksize=(1, 1)),
    **{name: COO.asformat(name) for name in ("coo", "csr", "csc", "lil", "dok")},
}


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("name", FORMS)
@pytest.mark.filterwarnings("ignore:data is a BSR matrix")
def test_every_form_gives_the_same_cost(name, path):
    problem = completion_on(path, FORMS[name], 2)
    assert_close(problem.cost(POINT), 0.5 * np.nansum((POINT.to_dense() - TABLE) ** 2))
    result = solve(pv.P2GDR, problem)
    assert result.converged
    assert_close(result.point.to_dense(), np.nan_to_num(TABLE), 1e-9)


def test_a_diagonal_matrix_keeps_its_zeros():
    data = sparse.dia_array(([[1.0, 0.0, 2.0, 9.0]], [0]), shape=(3, 4))
    expected = 0.5 * np.sum((np.diag(POINT.to_dense()) - [1, 0, 2]) ** 2)
    with pytest.warns(UserWarning, match="DIA.*eliminate_zeros"):
        assert_close(pv.completion_problem(data, 2).cost(POINT), expected)


def test_the_padding_of_blocks_is_pointed_out():
    with pytest.warns(UserWarning, match="BSR.*counts as an observation") as caught:
        pv.completion_problem(sparse.eye_array(4).tobsr((2, 2)), 1)
    assert caught[0].filename == __file__
    assert "4 entries" in repr(
        pv.completion_problem(sparse.eye_array(4).tobsr((1, 1)), 1)
    )


@pytest.mark.parametrize("form", [np.array, sparse.csc_array, pd.DataFrame])
@pytest.mark.parametrize("path", PATHS)
def test_weights_and_ridge(form, path):
    w, x = np.arange(12.0).reshape(3, 4), POINT.to_dense()
    problem = completion_on(path, COO, 2, weights=form(w), ridge=0.7)
    expected = 0.5 * np.nansum(w * (x - TABLE) ** 2) + 0.35 * np.sum(x**2)
    assert_close(problem.cost(POINT), expected)


def test_the_data_is_neither_changed_nor_shared():
    unsorted = sparse.csr_array(([0.0, 1.0, 3.0], [1, 0, 2], [0, 2, 2, 3]), (3, 4))
    problem = completion_on("compiled", unsorted, 2)
    assert unsorted.indices.tolist() == [1, 0, 2]
    unsorted.data[:] = 7
    assert_close(problem.cost(problem.manifold.zero_point()), 5)


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("r", [3, 9, 33])
def test_threads_share_skewed_rows(threads, r):
    rng = np.random.default_rng(0)
    a = rng.standard_normal((400, 2000))
    seen = rng.uniform(size=a.shape) < np.where(np.arange(400) < 60, 1, 0.02)[:, None]
    variety = pv.DeterminantalVariety(*a.shape, r)
    observed = read_observations(np.where(seen, a, NAN))
    objective = EntrySum(observed, r, Loss(), threads)
    shares = [
        sum(observed.starts[j] - observed.starts[i] for i, j in share)
        for share in objective.passes.shares.runs
    ]
    assert len(shares) == threads and max(shares) < 1.15 * seen.sum() / threads
    point = variety.random_point(seed=rng)
    at, residual = objective.evaluate(point), seen * (point.to_dense() - a)
    assert_close(at.cost, 0.5 * np.sum(residual**2), 1e-8)
    for y, _, zt in (point, variety.random_point(2, rng)):
        gz, gty = at.gradient.products(y, zt)
        assert_close(gz, residual @ zt.T)
        assert_close(gty, residual.T @ y)


def test_each_thread_gets_its_part_of_both_long_and_short_rows():
    counts = np.where(np.arange(50_000) < 1000, 3000, 40)
    cols = np.concatenate([np.arange(count) for count in counts])
    values = np.cos(np.arange(len(cols)))
    data = sparse.csr_array((values, cols, np.append(0, np.cumsum(counts))))
    variety = pv.DeterminantalVariety(*data.shape, 1)
    objective = EntrySum(read_observations(data), 1, Loss(), 2)
    for share in objective.passes.shares.runs:
        mine = np.concatenate([counts[first:last] for first, last in share])
        assert 400 < np.sum(mine == 3000) < 600 and 20_000 < np.sum(mine == 40) < 29_000
    y, _, zt = variety.random_point(seed=0)
    gz, gty = objective.evaluate(variety.zero_point()).gradient.products(y, zt)
    assert_close(gz, -data @ zt.T)
    assert_close(gty, -data.T @ y)


@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
def test_many_weights_meet_their_entries(form):
    rng = np.random.default_rng(0)
    a, w = rng.uniform(size=(2, 9, 90_000))
    # Empty rows at both ends, and rows both longer and shorter than a block.
    shares = np.array([0, 1, 0.01, 0, 0.5, 0.5, 1, 0.1, 0])[:, None]
    seen, w = rng.uniform(size=a.shape) < shares, w * (w > 0.3)
    observed = read_observations(np.where(seen, a, NAN), form(w))
    assert (observed.scattered(observed.weights) == seen * w).all()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_panels_change_no_answer(monkeypatch, loss, weighted):
    rng = np.random.default_rng(0)
    a, w = rng.uniform(0, 3, size=(2, 30, 401))
    a[rng.uniform(size=a.shape) < 0.6], a[4], a[:, 100:200] = NAN, NAN, NAN
    options = {"loss": loss, "weights": w if weighted else None}
    dense = completion_on("plain", a, 3, **options)
    monkeypatch.setattr(layouts, "_PANEL_BYTES", 2000)
    panelled = completion_on("compiled", a, 3, **options)
    assert len(panelled._objective.observed.starts) == 7 * 30 + 1
    point = dense.manifold.random_point(2, seed=0)
    (u, _, vt), (y, _, zt) = point, dense.manifold.random_point(2, seed=1)

    def answers(problem):
        at, rows = (
            problem._objective.evaluate(point),
            problem._objective.row_structure(),
        )
        penalty, trust = np.full(2, 0.1), np.linspace(0.5, 1, 401)
        return (
            at.cost,
            at.gradient.to_dense(),
            *at.gradient.products(u, vt),
            *at.gradient.products(y, zt),
            *at.joint_hessian(Factors(y, zt.T)),
            *rows.improve(u, vt.T, penalty, trust),
            *rows.T.improve(vt.T, u, penalty),
            rows.pair_count(),
        )

    for ours, expected in zip(answers(panelled), answers(dense), strict=True):
        assert_close(ours, expected, 1e-9)


TWICE = sparse.coo_array(([1.0, 2.0, 3.0], ([0, 1, 1], [0, 2, 2])), (3, 4))


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (np.where(SEEN, np.inf, 1), {}, ValueError, r"inf at \(0, 0\)"),
        (COO * NAN, {}, ValueError, "leave it out"),
        (TABLE * 1j, {"loss": "huber"}, ValueError, "Complex data takes only"),
        (COO, {"weights": COO * 1j}, TypeError, "weights is complex"),
        ([["1", "2"]], {}, TypeError, "numeric"),
        ([[1.0, None, "2"]], {}, TypeError, "numeric"),
        (pd.DataFrame({"a": [1.0], "city": ["x"]}), {}, TypeError, "'city'"),
        (pd.DataFrame({"day": pd.to_datetime(["2020"])}), {}, TypeError, "'day'"),
        ([[1, 2], [3]], {}, ValueError, "same length"),
        ([1, 2], {}, ValueError, "two-dimensional"),
        (TABLE * NAN, {}, ValueError, "no observed entry"),
        (sparse.csr_array((3, 4)), {}, ValueError, "no observed entry"),
        (TABLE, {"weights": 0 * SEEN}, ValueError, "no observed entry"),
        (TABLE, {"weights": -1 * SEEN}, ValueError, "not negative"),
        (TABLE, {"weights": np.ones(4)}, ValueError, "two-dimensional"),
        (TABLE, {"weights": SEEN.T}, ValueError, "shape"),
        (
            pd.DataFrame(TABLE),
            {"weights": pd.DataFrame(SEEN)[::-1]},
            ValueError,
            "labels",
        ),
        (TWICE, {}, ValueError, r"\(1, 2\) twice"),
        (sparse.csr_array(([1, 2], [1, 1], [0, 2]), (1, 2)), {}, ValueError, "twice"),
        (TABLE, {"rank": 4}, ValueError, "from 1 to 3"),
        (TABLE, {"ridge": -1}, ValueError, "ridge"),
        (TABLE, {"loss": "cubic"}, ValueError, "squared"),
    ],
)
def test_bad_data(data, options, error, message):
    with pytest.raises(error, match=message):
        pv.completion_problem(data, **{"rank": 1, **options})
