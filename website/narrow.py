"""A figure laid out again, which the site shows on a phone in place of the other."""

import base64
import copy
import io
from typing import Any

from matplotlib.figure import Figure

#: The key of the narrow picture among the outputs of a notebook's cell.
MIME = "application/x-narrow-png"
# In inches. At this width, ten points come to twelve pixels on a screen of 390.
WIDTH, PANEL, LEGEND_ROW = 4.1, 3.0, 0.25


def narrowed(figure: Figure) -> Figure:
    """A copy with its panels one above the other, and its legend on top."""
    figure = copy.deepcopy(figure)
    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    grid = figure.add_gridspec(len(panels), 1)
    for place, ax in enumerate(panels):
        ax.set_subplotspec(grid[place])
    rows = 0
    for legend in [*figure.legends]:
        names = [text.get_text() for text in legend.get_texts()]
        figure.legends.remove(legend)
        figure.legend(legend.legend_handles, names, loc="outside upper center")
        rows += len(names)
    figure.set_size_inches(WIDTH, PANEL * len(panels) + LEGEND_ROW * rows)
    return figure


def load_ipython_extension(shell: Any) -> None:
    """Makes each figure that a notebook shows come with its narrow picture."""

    def bundle(figure: Figure, **_: Any) -> dict[str, str]:
        narrowed(figure).savefig(file := io.BytesIO(), dpi=150, bbox_inches="tight")
        return {MIME: base64.b64encode(file.getvalue()).decode()}

    shell.enable_matplotlib("inline")
    shell.display_formatter.mimebundle_formatter.for_type(Figure, bundle)
