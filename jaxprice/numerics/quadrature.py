"""Gauss-Legendre rules, as NumPy constants."""

import functools

import numpy as np
from numpy.typing import ArrayLike


@functools.cache
def gauss_legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def panel_rule(edges: ArrayLike, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights of one Gauss-Legendre rule between each pair of neighbouring `edges`."""
    ends = np.asarray(edges, dtype=float)
    nodes, weights = gauss_legendre(order)
    widths = np.diff(ends)[:, None]
    return (ends[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()
