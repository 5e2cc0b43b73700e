"""The scikit-learn face of the imputer."""

import warnings
from contextlib import nullcontext
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import (
    check_array,
    check_is_fitted,
    check_random_state,
    validate_data,
)
from tqdm import tqdm

from ..inputs import (
    Labels,
    NotANumberError,
    agree,
    checked_integer,
    checked_number,
    columns_of,
    is_transposed,
    labels_of,
    real_array,
)
from ..linalg import Array
from ..problems.completion import (
    as_table,
    no_observed_entry,
    read_loss,
)
from ..runtime import require_dense_fits, require_factors_fit, showing_notices
from .entries import Entries
from .fitting import Fitting

# In units of a column's robust spread.
_HUBER_SCALE = 0.3


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fill the holes of a table from a model of low rank.

    Columns are first brought to a common scale. Up to 200 columns, under the squared
    loss, rows are modelled as Gaussian with a covariance that is low rank plus
    diagonal, and a hole gets its conditional mean. Otherwise `AcceleratedP2GDR` fits a
    low-rank matrix to what row and column offsets leave. Tables come in any form that
    `completion_problem` takes.

    Args:
        rank: The bound on the rank beside the row and column offsets, where 0 leaves
            them alone. ``"auto"`` chooses it on held-out entries.
        ridge: How far the low-rank part is shrunken, or ``"auto"``.
        loss: ``"squared"``; ``"huber"`` for data with outliers; or ``"logistic"``
            for binary data, whose holes are filled with expected values.
        random_state: Seeds the choice of the held-out entries. With ``None``, it
            follows ``np.random.seed``.
        min_value: The least value of a fill: one number, or one for each column.
        max_value: The greatest value of a fill, likewise.
        max_iterations: The budget of the final fit, which warns if it is spent.
        verbose: Whether to show progress.

    Attributes:
        rank_: The bound on the rank that was used.
        ridge_: The ridge that was used.

    Examples:
        >>> import numpy as np
        >>> from pymanopt_variety.impute import LowRankImputer
        >>> table = np.outer(np.arange(30.0), [1, 2, 3, 4])
        >>> imputer = LowRankImputer(random_state=0).fit(table)
        >>> imputer.transform([[10, 20, np.nan, 40]]).round(1)
        array([[10., 20., 30., 40.]])
    """

    def __init__(
        self,
        rank: int | str = "auto",
        ridge: float | str = "auto",
        loss: str = "squared",
        random_state: Any = None,
        *,
        min_value: ArrayLike | None = -np.inf,
        max_value: ArrayLike | None = np.inf,
        max_iterations: int = 1000,
        verbose: bool = False,
    ) -> None:
        self.rank = rank
        self.ridge = ridge
        self.loss = loss
        self.random_state = random_state
        self.min_value = min_value
        self.max_value = max_value
        self.max_iterations = max_iterations
        self.verbose = verbose

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An imputer of stored format 1 has neither bounds nor labels."""
        bounds = {"min_value": -np.inf, "max_value": np.inf}
        fitted = {"_labels": Labels(), "_bounds": None} if "rank_" in state else {}
        super().__setstate__(bounds | fitted | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from the observed entries of ``X``; ``y`` is ignored.

        If that fails or is interrupted, the imputer stays as it was.
        """
        before = dict(vars(self))
        try:
            self._fit(X)
        except BaseException:
            self.__dict__ = before
            raise
        return self

    def _fit(self, X: Any) -> None:
        loss = read_loss(self.loss, _HUBER_SCALE if self.loss == "huber" else None)
        budget = checked_integer(self.max_iterations, "max_iterations", 1)
        entries = self._read(X, reset=True)
        rank, ridge = None, None
        if self.rank != "auto":
            rank = checked_integer(
                self.rank, "rank, unless 'auto',", 0, min(entries.shape)
            )
        if self.ridge != "auto":
            ridge = checked_number(self.ridge, "ridge, unless 'auto',", "[0, inf)")
        if len(entries.values) == 0:
            raise no_observed_entry()
        require_factors_fit(entries.shape, rank or 1)
        bounds, rng = self._read_bounds(entries.shape[1]), _generator(self.random_state)
        notices = showing_notices(tqdm.write) if self.verbose else nullcontext()
        with tqdm(unit=" fits", disable=not self.verbose) as progress, notices:

            def on_fit(rank: int, ridge: float) -> None:
                progress.set_description_str(f"Rank {rank}, ridge {ridge:.2g}")
                progress.update()

            units, fit = Fitting(loss, rank, ridge, budget, rng, on_fit).run(entries)
        if not fit.converged:
            warnings.warn(
                f"The fit did not converge in {budget} iterations: raise "
                "max_iterations or ridge, or lower rank.",
                ConvergenceWarning,
                stacklevel=3,
            )
        self.rank_, self.ridge_ = fit.rank, fit.ridge
        self._units, self._model, self._bounds = units, fit.model, bounds
        self._labels = labels_of(X, "X")._replace(rows=None)

    def transform(self, X: Any) -> Array:
        """Return ``X`` as a dense array with its holes filled.

        Each row is filled on its own, so it need not be a training row.
        Observed values come back untouched.
        """
        check_is_fitted(self, "rank_")
        entries = self._read(X, reset=False)
        require_dense_fits(entries.shape, "use predict_entries(rows, cols)")
        model = self._model.for_rows(self._units.standardise(entries))
        filled = self._restore(model.to_dense(), np.arange(entries.shape[1]))
        filled[entries.rows, entries.cols] = entries.values
        return filled

    def predict_entries(self, rows: ArrayLike, cols: ArrayLike) -> Array:
        """Predict at positions of the training table, which is never formed."""
        check_is_fitted(self, "rank_")
        i, j = np.broadcast_arrays(rows, cols)
        if i.size == 0:
            return np.empty(i.shape)
        return self._restore(self._model.at(i, j), j)

    def _restore(self, x: Array, cols: Any) -> Array:
        values = self._units.restore(x, cols)
        return (
            values if self._bounds is None else np.clip(values, *self._bounds[:, cols])
        )

    def _read_bounds(self, n: int) -> Array:
        bounds = np.array([np.full(n, -np.inf), np.full(n, np.inf)])
        for row, name in zip(bounds, ("min_value", "max_value"), strict=True):
            if (given := getattr(self, name)) is None:
                continue
            values = real_array(given, name)
            if values.shape not in ((), (n,)) or np.isnan(values).any():
                raise ValueError(
                    f"{name} must be one number or one for each of the {n} columns, "
                    f"with infinity for no bound; got {given!r}."
                )
            row[:] = values
        if not (bounds[0] < bounds[1]).all():
            raise ValueError("min_value must be below max_value in every column.")
        return bounds

    def _read(self, X: Any, *, reset: bool) -> Entries:
        # scikit-learn's own conversion would drop masks, add up duplicate sparse
        # entries, and not name a column of text. Its errors are conventions, though.
        checks = {"dtype": np.float64, "ensure_all_finite": False}
        try:
            table = as_table(X, "X")
        except NotANumberError:
            if columns_of(X) is not None:
                raise
            table = check_array(X, **checks)  # It also reads numerals.
        if not sparse.issparse(table):
            check_array(table, estimator=self, **checks)
        entries = Entries.read(table)
        labelled = X if columns_of(X) is not None else table
        validate_data(self, labelled, reset=reset, skip_check_array=True)
        if not reset:
            self._require_known_labels(labels_of(X, "X"))
        return entries

    def _require_known_labels(self, labels: Labels) -> None:
        if is_transposed(labels, self._labels) or not agree(
            labels.cols, self._labels.cols
        ):
            raise ValueError(
                "The columns of X have other labels than in fit, or another order: "
                "select them in the order of the training table."
            )


def _generator(random_state: Any) -> np.random.Generator:
    if random_state is None or isinstance(random_state, np.random.RandomState):
        random_state = check_random_state(random_state).randint(2**31 - 1)
    return np.random.default_rng(random_state)
