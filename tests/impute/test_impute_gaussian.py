"""The imputer's Gaussian model, and tables with awkward columns."""

from contextlib import nullcontext

import numpy as np
import pytest
from sklearn import datasets
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from support import assert_close

from pymanopt_variety.impute import LowRankImputer
from pymanopt_variety.impute.gaussian import Moments, Patterns, estimate


def noisy(m=200, n=8, rank=2):
    """A truth of low rank, and a noisy copy with holes."""
    rng = np.random.default_rng(0)
    truth = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n))
    table = truth + 0.1 * rng.standard_normal((m, n))
    return truth, np.where(rng.random((m, n)) < 0.15, np.nan, table)


def test_conditional_moments_against_the_textbook_formulas():
    rng = np.random.default_rng(0)
    root, mean = rng.standard_normal((6, 6)), rng.standard_normal(6)
    covariance, table = root @ root.T + np.eye(6), rng.standard_normal((150, 6))
    table[rng.random(table.shape) < np.linspace(0, 1, 150)[:, None]] = np.nan

    def given(row, known):
        gain = np.linalg.solve(covariance[known][:, known], covariance[known]).T
        return mean + gain @ (row - mean)[known], covariance - gain @ covariance[known]

    means, covariances = zip(
        *(given(row, ~np.isnan(row)) for row in table), strict=True
    )
    filled, uncertainty = Patterns(table).conditional(mean, covariance)
    assert_close(filled, means)
    assert_close(uncertainty, sum(covariances))
    expected = [
        [
            (row - given(row, ~np.isnan(row) & (np.arange(6) != j))[0])[j]
            for j in range(6)
        ]
        for row in table
    ]
    errors = Patterns(table).left_out_errors(mean, covariance)
    assert_close(errors, np.nan_to_num(expected))


def test_at_full_rank_one_incomplete_column_is_a_regression():
    rng = np.random.default_rng(0)
    table = rng.standard_normal((4000, 3)) @ rng.standard_normal((3, 3))
    table[table[:, 0] > 0.5, 2] = np.nan
    holes, design = np.isnan(table[:, 2]), np.c_[table[:, :2], np.ones(4000)]
    expected = design[holes] @ np.linalg.lstsq(design[~holes], table[~holes, 2])[0]
    fit = estimate(Patterns(table), 3, 0.0, Moments.standard(3), 1e-9, 1000)
    filled, _ = Patterns(table).conditional(fit.model.mean, fit.model.covariance)
    assert fit.converged
    assert_close(filled[holes, 2], expected, 1e-5)


@pytest.mark.filterwarnings("ignore:.*IterativeImputer")
@pytest.mark.parametrize("name", ["wine", "diabetes", "breast_cancer", "iris"])
def test_real_tables_beside_iterative_imputer(name):
    truth = getattr(datasets, f"load_{name}")().data
    truth = (truth - truth.mean(axis=0)) / truth.std(axis=0)
    hidden = np.random.default_rng(10).uniform(size=truth.shape) < 0.25
    ours, theirs = (
        np.linalg.norm(
            kind(random_state=0).fit_transform(np.where(hidden, np.nan, truth)) - truth
        )
        for kind in (LowRankImputer, IterativeImputer)
    )
    assert ours < 1.01 * theirs


# Between them, these take both models.
both_models = pytest.mark.parametrize(
    "options",
    [{}, {"loss": "huber", "rank": 2, "ridge": 0.01}],
    ids=["gaussian", "factors"],
)


@both_models
@pytest.mark.parametrize("means", [[170, 70, 40, 120, 1], [0, 0, 0, 0, 1]])
def test_a_rare_column_keeps_its_own_unit(options, means):
    rng = np.random.default_rng(0)
    z = 0.7 * rng.standard_normal((300, 1)) + 0.7 * rng.standard_normal((300, 5))
    table = means + z * [9, 12, 12, 15, 0.1]
    table[4:, 4] = np.nan
    filled = LowRankImputer(random_state=0, **options).fit_transform(table)[:, 4]
    assert filled.min() > 0.5 and filled.max() < 1.5


@pytest.mark.parametrize(
    ("rank", "ridge"), [(3, 0.05), (4, 0.05), (6, "auto"), (19, 1e-4)]
)
def test_a_spare_rank_ruins_no_column(rank, ridge):
    truth, table = noisy(1000, 20, 3)
    filled = LowRankImputer(rank, ridge, random_state=0).fit_transform(table)
    errors = np.ma.array(filled - truth, mask=~np.isnan(table)).std(axis=0)
    assert (errors < 0.2 * truth.std(axis=0)).all()


@pytest.mark.parametrize(
    ("shape", "loss"), [((1000, 20), "huber"), ((300, 210), "squared")]
)
@pytest.mark.parametrize("rank", [4, 6])
def test_a_spare_rank_of_the_factors_ruins_no_column(shape, loss, rank):
    truth, table = noisy(*shape, 3)
    filled = LowRankImputer(rank, 0.05, loss, random_state=0).fit_transform(table)
    errors = np.ma.array(filled - truth, mask=~np.isnan(table)).std(axis=0)
    assert (errors < 0.4 * truth.std(axis=0)).all()


def test_an_exact_table_with_many_holes_is_recovered():
    truth, _ = noisy(30, 30)
    table = np.where(np.random.default_rng(1).random(truth.shape) < 0.5, np.nan, truth)
    assert_close(LowRankImputer(random_state=0).fit_transform(table), truth, 5e-3)


SHARES = np.random.default_rng(0).dirichlet(np.ones(5), 200)


@both_models
@pytest.mark.parametrize(
    ("trained", "later", "has_varied"),
    [
        (np.full(200, np.nan), 5e4, False),
        (np.full(200, np.nan), 0.5, False),
        (SHARES.sum(axis=1), 0.999, False),
        (SHARES.astype(np.float32).sum(axis=1), 1.000001, False),
        (SHARES.sum(axis=1) - 1, 1e-3, True),
        (1 + 1e-9 * SHARES[:, 0], 0.999, True),
        (np.append([1.0, 1.001], np.full(198, np.nan)), 2, True),
    ],
    ids=["empty", "empty, small", "double", "single", "zero", "narrow", "two values"],
)
def test_a_column_unlike_that_in_training_spoils_no_other(
    options, trained, later, has_varied
):
    _, table = noisy()
    imputer = LowRankImputer(random_state=0, **options).fit(np.c_[table, trained])
    expected = imputer.transform(np.c_[table, np.full(200, np.nan)])
    with pytest.warns(match="not used to fill") if has_varied else nullcontext():
        filled = imputer.transform(np.c_[table, np.full(200, later)])
    assert (filled[:, 8] == later).all()
    assert_close(filled[:, :8], expected[:, :8], 1e-9)


def test_a_row_that_is_large_throughout_is_extrapolated():
    truth, table = noisy()
    row = np.append(np.nan, 100 * truth[0, 1:])
    filled = LowRankImputer(random_state=0).fit(table).transform([row])
    assert_close(filled[0] / 100, truth[0], 0.1)


@both_models
@pytest.mark.parametrize("low", [-0.5, np.linspace(-1, 0, 8), None])
def test_bounds_hold_for_fills_only(options, low):
    _, table = noisy()
    holes, free = np.isnan(table), LowRankImputer(random_state=0, **options)
    bounded = LowRankImputer(random_state=0, min_value=low, max_value=1, **options)
    expected = np.where(holes, np.clip(free.fit_transform(table), low, 1), table)
    assert_close(bounded.fit_transform(table), expected)
    assert_close(bounded.predict_entries(*np.nonzero(holes)), expected[holes])


@pytest.mark.parametrize(
    "bounds",
    [{"min_value": [0, 1]}, {"max_value": np.nan}, {"min_value": 1, "max_value": 1}],
)
def test_bad_bounds(bounds):
    with pytest.raises(ValueError, match=next(iter(bounds))):
        LowRankImputer(**bounds).fit(noisy()[1])


def test_a_wide_table_gets_factors_and_fills_new_rows():
    truth, table = noisy(60, 210)
    imputer = LowRankImputer(ridge=1e-3, random_state=0).fit(table[:50])
    errors = (imputer.transform(table[50:]) - truth[50:])[np.isnan(table[50:])]
    assert np.sqrt(np.mean(errors**2)) < 0.1


def test_numerals_are_read():
    _, table = noisy(20)
    imputer = LowRankImputer(2, 0.01)
    assert_close(imputer.fit_transform(table.astype(str)), imputer.fit_transform(table))


def test_a_lone_far_value_is_extrapolated():
    x = np.array([2.0, 5, 6, 9, 13, 17, 11])
    imputer = LowRankImputer(random_state=0).fit(np.c_[x, 3 * x])
    assert_close(imputer.transform([[200, np.nan]])[0, 1], 600, 10)


def test_without_a_random_state_it_follows_numpys_seed():
    def fitted(seed):
        np.random.seed(seed)  # noqa: NPY002
        filled = LowRankImputer().fit_transform(noisy()[1][:30])
        return filled, np.random.rand()  # noqa: NPY002

    (first, after), (second, _) = fitted(0), fitted(0)
    assert np.array_equal(first, second)
    assert after != np.random.RandomState(0).rand()  # It has drawn its seed from there.


@pytest.mark.parametrize(
    "fault", [{"rank": 99}, {"min_value": [0, 1]}, {"loss": "logistic"}]
)
def test_a_refit_that_fails_leaves_the_imputer_as_it_was(fault):
    _, table = noisy()
    imputer = LowRankImputer(rank=2, ridge=0.1, random_state=0)
    with pytest.raises(ValueError):
        imputer.set_params(**fault).fit(table)
    assert not hasattr(imputer, "n_features_in_")
    imputer = LowRankImputer(rank=2, ridge=0.1, random_state=0).fit(table)
    expected = imputer.transform(table)
    with pytest.raises(ValueError):
        imputer.set_params(**fault).fit(table[:, :5])
    assert np.array_equal(imputer.transform(table), expected)
