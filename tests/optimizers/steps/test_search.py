"""The search by parabolas, on costs whose minimum along the path is known."""

import math
from types import SimpleNamespace

import pytest

from pymanopt_variety.optimizers.steps.search import by_parabolas


def searched(cost, slope, t, **options):
    def trial(t):
        return SimpleNamespace(cost=cost(t))

    found = by_parabolas(cost(0.0), trial, slope, t, **options)
    return found and found[1]


def parabola(t):
    return (t - 3) ** 2


@pytest.mark.parametrize("t", [1e-12, 1e-3, 1.0, 5.0, 1e20])
def test_it_finds_the_minimum_of_a_parabola_from_any_scale(t):
    assert searched(parabola, -6.0, t) == pytest.approx(3, rel=0.1)


def test_a_rough_search_takes_the_first_step_that_passes():
    assert searched(parabola, -6.0, 0.5, is_rough=True) == 0.5
    assert searched(parabola, -6.0, 10.0, is_rough=True) == pytest.approx(3)


@pytest.mark.parametrize("outside", [math.nan, math.inf, -math.inf])
def test_it_stays_in_the_domain(outside):
    assert 0.01 < searched(lambda t: parabola(t) if t < 1 else outside, -6.0, 1e6) < 1


@pytest.mark.parametrize("t", [1e-6, 1.0, 1e6])
def test_only_a_gain_above_the_least_counts(t):
    assert searched(parabola, -6.0, t, least_gain=9.5) is None
    assert 9 - parabola(searched(parabola, -6.0, t, least_gain=8.5)) > 8.5


@pytest.mark.parametrize("slope", [-1.0, 0.0, 1.0, math.nan])
def test_a_false_slope_finds_nothing(slope):
    assert searched(lambda t: 1 + t, slope, 1.0) is None
