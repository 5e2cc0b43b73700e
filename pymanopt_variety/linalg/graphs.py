"""A sparse matrix, read as a graph."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .arrays import Indices


def part_labels(starts: Indices, cols: Indices, size: int) -> Indices:
    """For each compressed row of a square matrix, the number of its connected part.

    Each block of ``size`` rows counts as one node.
    """
    links = np.ones(len(cols)), cols // size, starts[::size].copy()
    graph = sparse.csr_array(links, 2 * (len(links[2]) - 1,))
    return np.repeat(connected_components(graph, directed=False)[1], size)
