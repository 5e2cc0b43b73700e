"""The outcome of a comparison, as a table and as a figure."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ..linalg import Array
from ..optimizers import draw
from .formats import Column, Table, rounded, shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRAPPED = "TRAPPED: ended near a lower rank, with descent still available there."
# As wide as the longest of our own reasons.
_REASON_WIDTH = 20


@dataclass(repr=False)
class Comparison:
    """What `compare` found. Printed or shown in a notebook, it is a table.

    Attributes:
        results: For each name, the result that the optimizer returned.
        errors: For each optimizer that raised instead, the exception.
        rows: One dict for each optimizer, fit for ``pandas.DataFrame``. It holds more
            than the table shows. ``"work"`` is the sum of ``"costs"``, ``"gradients"``
            and ``"hessian products"``. ``"trapped"`` says whether the run ended near a
            lower rank with descent still available.
        histories: For each name, the arrays ``cost``, ``stationarity``,
            ``smallest_singular_value``, ``time`` and ``work``, with one entry for each
            iterate.

    Examples:
        >>> from pymanopt_variety import P2GDR, compare, gallery
        >>> comparison = compare(gallery.m_stationary().problem, {"ours": P2GDR()})
        >>> comparison.results["ours"].converged, comparison.rows[0]["rank"]
        (True, 1)
    """

    results: dict[str, Any] = field(default_factory=dict)
    errors: dict[str, Exception] = field(default_factory=dict)
    rows: list[dict[str, Any]] = field(default_factory=list)
    histories: dict[str, dict[str, Array]] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Older pickles hold ``_histories``."""
        self.__dict__.update({name.lstrip("_"): value for name, value in state.items()})

    def plot(
        self,
        x: str = "time",
        y: str | None = None,
        *,
        optimal_cost: float | None = None,
        ax: Any = None,
    ) -> Figure:
        """Draw one curve for each optimizer, and return the figure.

        Args:
            x: ``"time"``, ``"iterations"``, or ``"evaluations"`` for the work.
            y: ``"cost"``, ``"gap"`` for f - f* on a log axis, ``"stationarity"``,
                ``"smallest_singular_value"`` or ``"violation"``. By default there are
                three panels, of which the first shows the gap, or the cost if f* is
                near zero. Under constraints, the last shows the violation.
            optimal_cost: f*. By default it is the least cost of any curve; and under
                constraints, the cost at the end with the least violation.
            ax: A matplotlib ``Axes`` to draw the first panel in, or one for each panel.
        """
        return draw(self.histories, x, y, optimal_cost, ax)

    def to_latex(self) -> str:
        """The table as a LaTeX ``tabular``, which needs no package."""
        return self._table().latex()

    def _table(self) -> Table:
        def cells(key: str, form: Any) -> list[str]:
            return [
                "-" if row.get(key) is None else form(row[key]) for row in self.rows
            ]

        columns = [
            Column("optimizer", cells("optimizer", str), is_number=False),
            Column("cost", cells("cost", _cost)),
            Column("time", cells("time", rounded)),
            Column("iter.", cells("iterations", str), spare=2),
            Column("work", cells("work", str)),
            Column("rank", cells("rank", str), spare=3),
            Column("measure", cells("bouligand", "{:.1e}".format), spare=1),
            Column("stopped", list(map(self._reason, self.rows)), is_number=False),
        ]
        if any("violation" in row for row in self.rows):
            columns.insert(2, Column("violation", cells("violation", "{:.1e}".format)))
        notes = [_TRAPPED] * any(row.get("trapped") for row in self.rows)
        failed = (row for row in self.rows if row["optimizer"] in self.errors)
        notes += [f"{row['optimizer']} raised {row['stopped']}" for row in failed]
        return Table(columns, notes)

    def _reason(self, row: dict[str, Any]) -> str:
        if row["optimizer"] in self.errors:
            return "error"
        reason = "TRAPPED" if row.get("trapped") else row["stopped"]
        return shortened(" ".join(reason.split()), _REASON_WIDTH)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def _cost(value: float) -> str:
    """The later digits of a tiny cost tell nothing."""
    return f"{value:.2e}" if 0 < abs(value) < 1e-4 else f"{value:.8g}"
