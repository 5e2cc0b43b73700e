"""The schedule tries an option only in a slow run, and ever more rarely if it fails."""

from types import SimpleNamespace

from pymanopt_variety.optimizers.fast.schedule import Option, Schedule
from pymanopt_variety.optimizers.steps.state import FastStep


class Scripted(FastStep):
    """It costs a pass and multiplies the measure. Without a factor it finds nothing."""

    def __init__(self, factor):
        self.factor, self.calls = factor, []

    def step(self, state):
        self.calls.append(state.run.passes)
        state.run.passes += 1
        state.stationarity *= self.factor or 1
        return self.factor


def followed(usual, option, applies=True, passes=1000):
    state = SimpleNamespace(
        run=SimpleNamespace(passes=0), is_zero=False, stationarity=1.0
    )
    row = Option(lambda run: option, lambda state: applies, wait=10, fall=0.5)
    schedule = Schedule(usual, [row])
    while state.run.passes < passes:
        assert schedule.step(state)
    return option.calls


def test_a_fast_run_tries_nothing():
    assert followed(Scripted(0.9), Scripted(0.5)) == []


def test_an_option_that_does_not_apply_is_never_tried():
    assert followed(Scripted(1.0), Scripted(0.5), applies=False) == []


def test_an_option_that_fails_waits_twice_as_long_each_time():
    assert followed(Scripted(1.0), Scripted(None)) == [10, 31, 72, 153, 314, 635]


def test_an_option_that_pays_is_kept():
    assert followed(Scripted(1.0), Scripted(0.9)) == list(range(10, 1000))


def test_an_option_that_crawls_takes_a_vanishing_share():
    assert 0 < len(followed(Scripted(1.0), Scripted(1.0), passes=20_000)) < 600


def test_what_one_option_spends_does_not_make_another_due():
    class Costly(Scripted):
        def step(self, state):
            state.run.passes += 1000

    state = SimpleNamespace(
        run=SimpleNamespace(passes=0), is_zero=False, stationarity=1.0
    )
    usual, late = Scripted(1.0), Scripted(None)
    table = [
        Option(lambda run: Costly(None), lambda state: True, wait=10, fall=0.5),
        Option(lambda run: late, lambda state: True, wait=100, fall=0.5),
    ]
    schedule = Schedule(usual, table)
    while not late.calls:
        schedule.step(state)
    assert len(usual.calls) == 101
