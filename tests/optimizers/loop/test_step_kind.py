"""A run says which kind of step made each iterate."""

import copy

import matplotlib.pyplot as plt
import pytest
from support import assert_close, solve

import pymanopt_variety as pv
from pymanopt_variety import gallery
from pymanopt_variety.extend import Step, VarietyOptimizer

TRAP = gallery.apocalypse()


@pytest.mark.parametrize(
    ("optimizer", "kinds"),
    [
        (pv.PGD, {"PGD"}),
        (pv.P2GD, {"P2GD"}),
        (pv.RFD, {"RFD"}),
        (pv.CRFD, {"RFD"}),
        (pv.P2GDR, {"P2GD", "rank reduction"}),
        (pv.RFDR, {"RFD", "rank reduction"}),
        (pv.CRFDR, {"RFD", "rank reduction"}),
        (pv.P2GDPGD, {"P2GD", "PGD"}),
    ],
)
def test_the_kinds_of_the_papers_methods(optimizer, kinds):
    options = {"initial_step_size": 1.6, "max_iterations": 12}
    options |= {"delta": 0.1} if len(kinds) == 2 else {}
    result = solve(optimizer, TRAP.problem, TRAP.initial_point, **options)
    first, *others = result.history["step_kind"].tolist()
    assert first == "start" and set(others) == kinds
    assert others.count("rank reduction") == result.rank_reductions_used
    assert others.count("PGD") == result.pgd_steps


@pytest.mark.parametrize(
    ("optimizer", "case", "kind"),
    [
        (pv.AcceleratedP2GDR, TRAP, "L-BFGS"),
        (
            pv.AcceleratedP2GDR,
            gallery.completion(40, 30, 2, observed=500),
            "alternation",
        ),
        (pv.HRTR, TRAP, "trust region"),
        (pv.CRFDR, gallery.completion(40, 30, 2, observed=500), "CRFD"),
    ],
)
def test_the_kinds_of_other_steps(optimizer, case, kind):
    kinds = solve(optimizer, case.problem, max_iterations=30).history["step_kind"]
    assert kind in kinds and "step" not in kinds


class Halving(VarietyOptimizer):
    def step(self, x):
        y = x.evaluate(x.variety.retraction(x.point, x.direction / 2))
        return Step(y, 0.5, x.stationarity / 2, kind="half") if x.rank else y


def test_a_users_step_names_its_kind_in_the_table_and_the_plot(capsys):
    result = Halving(max_iterations=2).run(gallery.m_stationary().problem)
    assert result.history["step_kind"].tolist() == ["start", "step", "half"]
    _, header, *rows = capsys.readouterr().out.splitlines()[:5]
    assert header.endswith("Step kind")
    assert [row.split()[-1] for row in rows] == ["start", "step", "half"]
    (axis,) = result.plot(y="cost").axes
    marks = {mark.get_label(): mark.get_offsets() for mark in axis.collections}
    plt.close("all")
    assert list(marks) == ["step", "half"]
    assert_close(marks["half"], [[2, result.cost]])


def test_a_step_is_still_a_triple():
    step = Step("state", 1.0, 2.0, kind="mine")
    assert step == ("state", 1.0, 2.0) and Step(*step).kind == "step"
    assert step._replace(size=3.0).kind == copy.copy(step).kind == "mine"
    with pytest.raises(TypeError, match="short name"):
        Step("state", 1.0, 2.0, kind=None)
