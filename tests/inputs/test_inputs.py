"""Data as other libraries hold it, at every entrance."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pymanopt
import pytest
import xarray as xr
from scipy import sparse
from support import allocating_at_most, assert_close, problem_on, solve, with_spectrum

import pymanopt_variety as pv
from pymanopt_variety.impute import LowRankImputer

RNG = np.random.default_rng(0)
TRUTH = with_spectrum(12, 6, [9, 4])
HOLES = RNG.uniform(size=TRUTH.shape) < 0.2
TABLE = np.where(HOLES, np.nan, TRUTH)
VARIETY = pv.DeterminantalVariety(12, 6, 2)
POINT = VARIETY.random_point(seed=0)
NAMES = list("abcdef")


def marked(mark, number=float):
    def form(table):
        rows = [[mark if x != x else number(x) for x in row] for row in table.tolist()]
        return np.array(rows, dtype=object)

    return form


def masked(table):
    return np.ma.masked_equal(np.nan_to_num(table, nan=-9999), -9999)


def tensor(table, **options):
    return pytest.importorskip("torch").tensor(table, **options)


FORMS = {
    "masked rows": lambda t: list(masked(t)),
    "masked constants": lambda t: [list(row) for row in masked(t)],
    "masked text": lambda t: np.ma.array(marked("n/a")(t), mask=np.isnan(t)),
    "None": marked(None),
    "NA": marked(pd.NA),
    "NaT": marked(pd.NaT),
    "NumPy's NaT": marked(np.datetime64("NaT", "s")),
    "Decimal": marked(Decimal("NaN"), Decimal),
    "list with NA": lambda t: marked(pd.NA)(t).tolist(),
    "frame of decimals": lambda t: pd.DataFrame(marked(None, Decimal)(t)),
    "nullable array": lambda t: pd.DataFrame(t).convert_dtypes().to_numpy(),
    "list of Series": lambda t: [row for _, row in pd.DataFrame(t).iterrows()],
    "polars": lambda t: pl.DataFrame(t, orient="row").fill_nan(None),
    "arrow": lambda t: pa.Table.from_pandas(pd.DataFrame(t, columns=NAMES)),
    "xarray": xr.DataArray,
    "tensor": lambda t: tensor(t, requires_grad=True),
    "list of tensors": lambda t: list(tensor(t, requires_grad=True)),
}


def fills(table):
    return LowRankImputer(2, 0.01).fit_transform(table)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_entrance_reads_every_form(form):
    squares, w = (POINT.to_dense() - TABLE) ** 2 / 2, np.abs(TABLE)
    assert_close(pv.completion_problem(form(TABLE), 2).cost(POINT), np.nansum(squares))
    problem = pv.completion_problem(TABLE, 2, weights=form(w))
    assert_close(problem.cost(POINT), np.nansum(w * squares))
    assert_close(fills(form(TABLE)), fills(TABLE))
    assert_close(VARIETY.nearest_point(form(TRUTH)).to_dense(), TRUTH)
    assert_close(solve(pv.P2GDR, problem, form(TRUTH)).history["cost"][0], 0)
    with pytest.raises(ValueError, match="NaN, masked"):
        VARIETY.nearest_point(form(TABLE))


SINGLE = {
    "pandas": pd.DataFrame,
    "nullable": lambda t: pd.DataFrame(t).astype("Float32"),
    "polars": lambda t: pl.DataFrame(t, orient="row"),
    "xarray": xr.DataArray,
    "rows": list,
    "sparse": sparse.csr_array,
    "tensor": tensor,
    "jax": lambda t: pytest.importorskip("jax.numpy").asarray(t),
    "factors": lambda t: [tensor(x) for x in np.linalg.svd(t, full_matrices=False)],
}


@pytest.mark.parametrize("form", SINGLE.values(), ids=SINGLE)
def test_a_start_in_single_precision(form):
    start = form(TRUTH.astype(np.float32))
    result = solve(pv.P2GDR, pv.completion_problem(TABLE, 2), start, max_iterations=0)
    assert_close(result.point.to_dense(), TRUTH, 1e-5)


def test_half_precision():
    torch, jnp = pytest.importorskip("torch"), pytest.importorskip("jax.numpy")
    table = [[1, np.nan], [0.5, 2]]
    for data in (tensor(table, dtype=torch.bfloat16), jnp.array(table, jnp.bfloat16)):
        problem = pv.completion_problem(data, 1)
        assert problem.cost(problem.manifold.zero_point()) == 5.25 / 2


class Endless:
    """Like a sparse type of another library, it could be read entry by entry."""

    shape = VARIETY.shape

    def __len__(self):
        return 12

    def __getitem__(self, index):
        raise AssertionError("It was iterated over.")


def jax_sparse():
    return pytest.importorskip("jax.experimental.sparse").BCOO.fromdense(TRUTH)


ENTRANCES = {
    "data": lambda x: pv.completion_problem(x, 2),
    "weights": lambda x: pv.completion_problem(TABLE, 2, weights=x),
    "start": lambda x: solve(pv.P2GDR, pv.completion_problem(TABLE, 2), x),
    "geometry": lambda x: VARIETY.tangent_cone_projection(POINT, x),
    "fit": fills,
    "transform": lambda x: LowRankImputer(2, 0.01).fit(TABLE).transform(x),
}
every_entrance = pytest.mark.parametrize("enter", ENTRANCES.values(), ids=ENTRANCES)


@every_entrance
@pytest.mark.parametrize(
    "make",
    [
        Endless,
        lambda: [Endless()] * 3,
        jax_sparse,
        lambda: tensor(TRUTH).to_sparse(),
        lambda: pl.DataFrame(TRUTH, orient="row").lazy(),
        lambda: xr.Dataset({"a": (("x", "y"), TRUTH)}),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_remedy(enter, make):
    with pytest.raises(TypeError, match="coo_array"):
        enter(make())


@every_entrance
def test_dates_are_not_numbers(enter):
    days = np.where(HOLES, np.datetime64("NaT", "s"), np.datetime64("2020-01-01", "s"))
    for table in (
        days,
        days - days[~HOLES][0],
        pd.DataFrame(days),
        days.astype(object),
    ):
        with pytest.raises(TypeError, match=r"numeric|real number"):
            enter(table)


def test_a_column_of_text_or_dates_is_named():
    for extra in ("x", datetime.date(2020, 1, 1)):
        with pytest.raises(TypeError, match="'when'"):
            fills(pl.DataFrame(TABLE, orient="row").with_columns(when=pl.lit(extra)))


def damaged(form, part, change):
    matrix = sparse.coo_array(np.abs(TRUTH)).asformat(form)
    setattr(matrix, part, change(getattr(matrix, part)))
    return matrix


def shifted(lists):
    for columns in lists:
        columns[-1] += 10**6
    return lists


@every_entrance
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("csr", "indices", lambda i: i + 1), "column index 6.*count from 1"),
        (("csc", "indices", lambda i: i + 1), "row index 12.*count from 1"),
        (("csr", "indices", lambda i: i - 1), "column index -1"),
        (("bsr", "indices", lambda i: i + 10**6), "enlarge the shape"),
        (("coo", "row", lambda i: i * 10**6), "row index 11000000"),
        (("lil", "rows", shifted), "column index 1000005"),
        (("csr", "indptr", lambda p: p + 1), "rises from 0"),
        (("csr", "indptr", lambda p: np.where(p == 6, 10**6, p)), "rises from 0"),
        (("csr", "indptr", lambda p: p[:-1]), "length 13"),
        (("csr", "indptr", lambda p: 2 * p), "ends within"),
        (("csr", "data", lambda x: x[:5]), "as many values"),
        (("coo", "data", lambda x: x[:5]), "as many values"),
    ],
)
def test_a_damaged_sparse_matrix_is_refused(enter, arguments, message):
    with pytest.raises(ValueError, match=message):
        enter(damaged(*arguments))


@every_entrance
def test_raw_ids_are_refused_before_anything_is_allocated(enter):
    ids = sparse.coo_array(([1.0, 2], ([0, 10**12 - 1], [1, 5])), (10**12, 6))
    with allocating_at_most(5), pytest.raises(ValueError, match=r"raw ids|shape"):
        enter(ids)


def test_an_own_cost_whose_factors_cannot_fit_is_refused():
    problem = problem_on(pv.DeterminantalVariety(10**12, 5, 2), lambda u, s, vt: s @ s)
    with pytest.raises(ValueError, match="lower the rank"):
        solve(pv.P2GDR, problem)


def labelled(kind, table, columns):
    if kind == "xarray":
        return xr.DataArray(table, {"item": columns}, ("user", "item"))
    frame = pd.DataFrame(table, columns=columns)
    return frame if kind == "pandas" else pl.from_pandas(frame)


@pytest.mark.parametrize(
    ("first", "second", "columns"),
    [
        ("pandas", "pandas", list(range(101, 107))),
        ("pandas", "pandas", [0.5, np.nan, 1, 2, 3, 4]),
        ("pandas", "pandas", pd.MultiIndex.from_product([[1, 2], [3, 4, 5]])),
        ("pandas", "xarray", pd.date_range("2020", periods=6)),
        ("xarray", "xarray", NAMES),
        ("polars", "polars", NAMES),
        ("polars", "pandas", NAMES),
    ],
)
def test_labels_must_agree(first, second, columns):
    data, imputer = labelled(first, TABLE, columns), LowRankImputer(2, 0.01)
    same, other = (labelled(second, TABLE**2, c) for c in (columns, columns[::-1]))
    problem = pv.completion_problem(data, 2, weights=same)
    assert_close(problem.cost(VARIETY.zero_point()), np.nansum(TABLE**4) / 2)
    assert_close(
        imputer.fit(data).transform(labelled(second, TABLE, columns)), fills(TABLE)
    )
    with pytest.raises(ValueError, match="different labels"):
        pv.completion_problem(data, 2, weights=other)
    with pytest.raises(ValueError, match=r"other labels|same order"):
        imputer.transform(other)


def test_swapped_axes_and_unaligned_rows_are_refused():
    square = xr.DataArray(np.abs(TRUTH[:6]), dims=("user", "item"))
    with pytest.raises(ValueError, match="different labels"):
        pv.completion_problem(square, 2, weights=square.T)
    with pytest.raises(ValueError, match="other labels"):
        LowRankImputer(2, 0.01).fit(square).transform(square.T)
    row = pd.Series(TRUTH[0], NAMES)
    with pytest.raises(ValueError, match="different labels"):
        pv.completion_problem([row, row[::-1]], 1)


@pytest.mark.parametrize("optimizer", [pv.P2GDR, pv.HRTR, pv.AcceleratedP2GDR])
@pytest.mark.parametrize("is_factored", [False, True])
def test_a_cost_may_hold_tensors_that_require_a_gradient(optimizer, is_factored):
    torch, backend = pytest.importorskip("torch"), pymanopt.function.pytorch
    weight = torch.nn.Parameter(tensor(TRUTH))
    target = weight * torch.ones_like(weight)  # Its graph can be gone through once.

    def cost(x):
        return torch.cosh(x - target).sum()

    problem = pv.matrix_problem(VARIETY, cost, backend=backend)
    if is_factored:
        factored = backend(VARIETY)(lambda u, s, vt: cost((u * s) @ vt))
        problem = pymanopt.Problem(VARIETY, factored)
    with torch.no_grad():
        result = solve(optimizer, problem)
    assert not pv.compare(problem, [optimizer(max_iterations=2)]).errors
    assert result.converged and weight.grad is None
    assert_close(result.point.to_dense(), TRUTH, 1e-5)


OTHER = VARIETY.random_point(seed=1)
HERE, THERE = (VARIETY.projection(point, TRUTH) for point in (POINT, OTHER))


@pytest.mark.parametrize(
    "call",
    [
        lambda z: VARIETY.inner_product(POINT, z, HERE),
        lambda z: VARIETY.inner_product(POINT, HERE, z),
        lambda z: VARIETY.norm(POINT, z),
        lambda z: VARIETY.retraction(POINT, z),
        lambda z: VARIETY.transport(POINT, OTHER, z),
        lambda z: VARIETY.embedding(POINT, z),
        lambda z: VARIETY.euclidean_to_riemannian_hessian(POINT, POINT, POINT, z),
        lambda z: pv.completion_problem(TABLE, 2).riemannian_hessian(POINT, z),
        lambda z: HERE - z,
    ],
)
def test_a_vector_must_be_tangent_at_the_point(call):
    with pytest.raises(ValueError, match="another point"):
        call(THERE)
    with pytest.raises(TypeError, match="Expected a tangent vector"):
        call(TRUTH)


def test_a_vector_is_scaled_by_numbers_only():
    with pytest.raises(TypeError, match="number only"):
        HERE * np.array([1.0, 2.0])


def test_a_transported_vector_meets_one_at_its_origin():
    moved = VARIETY.transport(POINT, OTHER, HERE)
    expected = np.vdot(HERE.to_dense(), moved.to_dense())
    assert_close(VARIETY.inner_product(POINT, HERE, moved), expected)


@pytest.mark.parametrize(
    "rule",
    ["FletcherReeves", "PolakRibiere", "HestenesStiefel", "HagerZhang", "LiuStorey"],
)
def test_every_rule_of_conjugate_gradients_passes_the_checks(rule):
    solver = pymanopt.optimizers.ConjugateGradient(rule, verbosity=0)
    result = solver.run(pv.completion_problem(TRUTH, 2), initial_point=POINT)
    assert_close(result.point.to_dense(), TRUTH, 1e-4)


SQUARE = np.array([[2.0, 1, 0], [1, 2, 0], [0, 0, 1]])
SYMMETRIC_ENTRANCES = [
    lambda x: pv.linear_problem(pv.ElliptopeVariety(3, 3), x).cost(
        pv.ElliptopeVariety(3, 3).as_point(SQUARE)
    ),
    lambda x: pv.PSDVariety(3, 2).nearest_point(x).to_dense(),
    lambda x: pv.SpectrahedronVariety(3, 3).as_point(x).to_dense(),
    lambda x: (
        pv.stationarity(
            pv.linear_problem(pv.ElliptopeVariety(3, 3), SQUARE), x
        ).bouligand
    ),
]


@pytest.mark.parametrize("enter", SYMMETRIC_ENTRANCES)
def test_a_symmetric_matrix_has_the_same_labels_on_both_axes(enter):
    def tables(rows, cols):
        yield pd.DataFrame(SQUARE, list(rows), list(cols))
        yield xr.DataArray(SQUARE, {"i": list(rows), "j": list(cols)})

    for axes in [("abc", "abc"), (range(3), "abc"), ([7, 5, 6], "756")]:
        for table in tables(*axes):
            assert_close(enter(table), enter(SQUARE))
    for axes in [("abc", "bac"), ("abc", "bcd"), ("abc", "xyz"), (range(3), [1, 2, 3])]:
        for table in tables(*axes):
            with pytest.raises(ValueError, match=r"different labels.*reindex"):
                enter(table)
            assert_close(pv.DeterminantalVariety(3, 3, 3).as_point(table).s, [3, 1, 1])


@pytest.mark.parametrize(
    "enter",
    [
        lambda problem: pv.compare(problem, [pv.P2GDR()]),
        lambda problem: pv.compare_many([problem], [pv.P2GDR()]),
        pv.OnFactors(pymanopt.optimizers.SteepestDescent()).run,
        pv.check_derivatives,
    ],
)
def test_every_entrance_refuses_a_set_that_cannot_fit(enter):
    problem = problem_on(pv.PSDVariety(10**7, 10**7), lambda u, s, vt: s @ s)
    with pytest.raises(ValueError, match="GiB"):
        enter(problem)
