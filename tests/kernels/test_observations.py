import numpy as np
import pytest

from pymanopt_variety.kernels.observations import Observations

RNG = np.random.default_rng(0)
# With an empty row, an empty column, and observed values of zero.
SEEN = (RNG.random((6, 11)) < 0.6) & (np.arange(6) != 2)[:, None] & (np.arange(11) != 4)
VALUES = SEEN * (RNG.integers(2, size=(6, 11)) * (RNG.random((6, 11)) + 1j))
WEIGHTS = SEEN * RNG.uniform(1, 2, (6, 11))
STARTS = np.r_[0, SEEN.sum(axis=1).cumsum()]
OBSERVED = Observations((6, 11), STARTS, SEEN.nonzero()[1], VALUES[SEEN], WEIGHTS[SEEN])


def assert_holds(observed, seen, values, weights):
    assert np.array_equal(observed.scattered(1.0), seen)
    assert np.array_equal(observed.scattered(observed.values), values)
    assert np.array_equal(observed.scattered(observed.weights), weights)


@pytest.mark.parametrize("panels", [1, 2, 5, 11])
def test_panels_and_the_adjoint_keep_every_entry(panels):
    cut = OBSERVED.in_panels(panels)
    assert_holds(cut, SEEN, VALUES, WEIGHTS)
    assert_holds(cut.adjoint(), SEEN.T, VALUES.conj().T, WEIGHTS.T)
    assert np.array_equal(cut.adjoint().cols, SEEN.T.nonzero()[1])


def test_panels_are_stored_one_after_the_other():
    parts = [first + SEEN[:, first : first + 4].nonzero()[1] for first in (0, 4, 8)]
    assert np.array_equal(OBSERVED.in_panels(3).cols, np.concatenate(parts))
