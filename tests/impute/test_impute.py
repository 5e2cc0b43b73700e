import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import allocating_at_most, assert_close

from pymanopt_variety.impute import LowRankImputer

RNG = np.random.default_rng(0)
TRUTH = RNG.standard_normal((200, 2)) @ RNG.standard_normal((2, 30)) + np.arange(30)
HIDDEN = RNG.uniform(size=TRUTH.shape) < 0.3
TABLE = np.where(HIDDEN, np.nan, TRUTH + 0.01 * RNG.standard_normal(TRUTH.shape))


def fixed(**options):
    return LowRankImputer(**{"rank": 3, "ridge": 1e-3, "random_state": 0, **options})


def rms(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.mark.filterwarnings("ignore:data is a (BSR|DIA) matrix")
@parametrize_with_checks([LowRankImputer()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_defaults_fill_new_rows_and_leave_observed_values_alone():
    imputer = LowRankImputer(random_state=0).fit(TABLE[:150])
    filled = imputer.transform(TABLE)
    assert 2 <= imputer.rank_ <= 6
    assert np.array_equal(filled[~HIDDEN], TABLE[~HIDDEN])
    assert rms((filled - TRUTH)[150:][HIDDEN[150:]]) < 0.03
    rows, cols = np.nonzero(HIDDEN[:150])
    assert_close(imputer.predict_entries(rows, cols), filled[rows, cols])


def test_units_of_columns_do_not_matter():
    units = 10.0 ** np.linspace(-8, 8, 30)
    assert_close(
        fixed().fit_transform(TABLE * units) / units, fixed().fit_transform(TABLE), 1e-5
    )


@pytest.mark.parametrize("first", range(0, 200, 25))
def test_units_of_thin_columns_do_not_drown_the_others(first):
    units, rows = np.where(np.arange(30) == 4, 1e6, 1.0), slice(first, first + 25)
    filled = fixed().fit_transform(TABLE[rows] * units) / units
    assert rms((filled - TRUTH[rows])[HIDDEN[rows]]) < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_noise_gets_offsets_alone(seed):
    noise = np.where(
        HIDDEN, np.nan, np.random.default_rng(seed).normal(size=TABLE.shape)
    )
    assert LowRankImputer(random_state=seed).fit(noise).rank_ == 0


def test_every_form_of_data_gives_the_same_table():
    expected = fixed().fit_transform(TABLE)
    stored = sparse.coo_array((TABLE[~HIDDEN], np.nonzero(~HIDDEN)), TABLE.shape)
    masked = np.ma.array(np.nan_to_num(TABLE), mask=HIDDEN)
    for form in (stored, masked, TABLE.tolist(), pd.DataFrame(TABLE).astype("Float64")):
        assert_close(fixed().fit_transform(form), expected)


def test_empty_and_constant_lines_fall_back_on_offsets():
    table = TABLE.copy()
    table[:, 1] = np.where(HIDDEN[:, 1], np.nan, 7.0)
    table[0], table[:, 0] = np.nan, np.nan
    imputer = fixed().fit(table)
    filled = imputer.transform(table)
    assert np.isfinite(filled).all() and (filled[:, 1] == 7).all()
    assert_close(filled[0, 1:], [7, *TRUTH[1:, 2:].mean(axis=0)], 0.005)
    assert_close(imputer.transform(table[:1]), filled[:1])


def test_labels_survive_and_text_is_refused_by_name():
    frame = pd.DataFrame(TABLE).add_prefix("c").add_prefix("r", axis=0)
    filled = fixed().set_output(transform="pandas").fit_transform(frame)
    assert filled.index.equals(frame.index) and filled.columns.equals(frame.columns)
    with pytest.raises(TypeError, match="'city'"):
        fixed().fit(frame.assign(city="Ghent"))


def test_huber_ignores_outliers():
    spoiled = TABLE + 100 * (np.random.default_rng(1).uniform(size=TABLE.shape) < 0.04)
    robust, plain = (
        rms((fixed(loss=loss, ridge=0.01).fit_transform(spoiled) - TRUTH)[HIDDEN])
        for loss in ("huber", "squared")
    )
    assert robust < 0.3 and plain > 3


@pytest.mark.parametrize("low", [0, -1])
def test_logistic_fills_in_expected_values(low):
    signs = np.where(np.arange(30) < TRUTH, 1.0, low)
    imputer = LowRankImputer(2, loss="logistic", random_state=0)
    filled = imputer.fit_transform(np.where(HIDDEN, np.nan, signs))[HIDDEN]
    assert low < filled.min() and filled.max() < 1
    assert np.mean((filled > (1 + low) / 2) == (signs[HIDDEN] == 1)) > 0.85


def test_grid_search_over_a_pipeline():
    pipeline = make_pipeline(fixed(), LinearRegression())
    search = GridSearchCV(pipeline, {"lowrankimputer__rank": [0, 3]}, cv=2)
    assert search.fit(TABLE, TRUTH[:, 0]).best_params_ == {"lowrankimputer__rank": 3}


def test_a_huge_sparse_table_is_never_formed():
    n, rng = 30_000, np.random.default_rng(0)
    rows, cols = np.divmod(rng.choice(n * n, 60_000, replace=False), n)
    data = sparse.coo_array((rng.integers(1, 6, 60_000), (rows, cols)), (n, n))
    with allocating_at_most(150):
        predicted = fixed(rank=1, ridge=1.0).fit(data).predict_entries(cols, rows)
    assert rms(predicted - 3) < 0.3  # The ratings are noise around 3.


def test_progress_and_the_warning(capsys):
    with pytest.warns(ConvergenceWarning, match="max_iterations"):
        fixed(max_iterations=1, verbose=True).fit(TABLE)
    assert "Rank 3" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options", [{"rank": 31}, {"rank": "best"}, {"ridge": -1}, {"loss": "cubic"}]
)
def test_bad_parameters_are_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        fixed(**options).fit(TABLE)
