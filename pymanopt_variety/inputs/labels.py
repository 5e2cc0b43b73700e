"""The labels of a table's rows and columns, and whether they go together."""

import sys
from typing import Any, NamedTuple

from .conversion import columns_of, is_from


class Labels(NamedTuple):
    """A sequence for each axis or ``None``, and the names of the two axes."""

    rows: Any = None
    cols: Any = None
    axes: tuple[Any, ...] = (None, None)


def labels_of(table: Any, name: str) -> Labels:
    """Those of a two-dimensional table."""
    if is_from(table, "pandas", "DataFrame"):
        return Labels(
            table.index, table.columns, (table.index.name, table.columns.name)
        )
    if is_from(table, "xarray", "DataArray"):
        rows, cols = map(table.indexes.get, table.dims)
        return Labels(rows, cols, table.dims)
    if (columns := columns_of(table)) is not None:
        return Labels(cols=[label for label, _ in columns])
    rows = table if isinstance(table, list | tuple) else []
    labelled = [labels for labels in map(_of_row, rows) if labels is not None]
    if not all(agree(labelled[0], labels) for labels in labelled):
        raise ValueError(
            f"The rows of {name} have different labels: align them with "
            "pandas.DataFrame(rows)."
        )
    return Labels(cols=next(iter(labelled), None))


def _of_row(row: Any) -> Any:
    if is_from(row, "pandas", "Series"):
        return row.index
    if is_from(row, "xarray", "DataArray"):
        return row.indexes.get(row.dims[0])
    return None


def agree(a: Any, b: Any) -> bool:
    """Whether two axes have the same labels in the same order, or one has none."""
    if a is None or b is None:
        return True
    if pandas := sys.modules.get("pandas"):  # It lets a NaN label equal itself.
        return bool(pandas.Index(a).equals(pandas.Index(b)))
    return list(a) == list(b)


def is_transposed(a: Labels, b: Labels) -> bool:
    """Whether an axis of one table bears the name of the other axis of the other."""
    return any(
        name is not None and name == b.axes[1 - i] and name != b.axes[i]
        for i, name in enumerate(a.axes)
    )


def require_matching_axes(table: Any, name: str) -> None:
    """For a square matrix whose row i and column i stand for the same thing.

    Labels are compared as text, since a CSV file turns those of the columns into that.
    An axis that is merely numbered from 0 goes with any names on the other.
    """
    labels = labels_of(table, name)
    if labels.rows is None or labels.cols is None or agree(labels.rows, labels.cols):
        return
    rows, cols = (list(map(str, axis)) for axis in labels[:2])
    is_numbered = list(map(str, range(len(rows)))) in (rows, cols)
    if rows != cols and not (is_numbered and set(rows).isdisjoint(cols)):
        raise ValueError(
            f"The rows and the columns of {name} have different labels, or another "
            "order, but on this set row i and column i stand for the same thing. Align "
            "them with frame.reindex(index=labels, columns=labels, fill_value=0), or "
            "pass frame.to_numpy() to match them by position."
        )
