"""The labels of a table's rows and columns, where it has any."""

import sys
from typing import Any, NamedTuple

from ...inputs.conversion import columns_of, is_from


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


def require_same_labels(data: Any, weights: Any) -> None:
    a, b = labels_of(data, "data"), labels_of(weights, "weights")
    if is_transposed(a, b) or not (agree(a.rows, b.rows) and agree(a.cols, b.cols)):
        raise ValueError(
            "data and weights have different labels: put the weights in the order of "
            "the data, as weights.reindex_like(data) does, or pass weights.to_numpy()."
        )
