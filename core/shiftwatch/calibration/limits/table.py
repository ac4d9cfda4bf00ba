"""Reads and interpolates the table that benchmarks/limit_tables.py generates."""

import math
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from shiftwatch.base.arrays import Floats


@dataclass(frozen=True)
class Table:
    """A law's quantiles less those of sup |W|, by dimension, shape (gamma or span) and alpha."""

    dimensions: Floats
    shapes: Floats
    alphas: Floats
    values: Floats

    def excess(self, dimension: int, shape: float, alpha: float) -> float:
        """Cubic interpolation, on the scales in which the excess is closest to linear."""
        by_dimension = _cubic_weights(np.log(self.dimensions), math.log(dimension))
        by_shape = _cubic_weights(self.shapes, shape)
        by_alpha = _cubic_weights(np.log(-np.log(self.alphas)), math.log(-math.log(alpha)))
        return float(by_dimension @ (self.values @ by_alpha) @ by_shape)


def load_table(law: str) -> Table:
    return _tables()[law]


@cache
def _tables() -> dict[str, Table]:
    text = files("shiftwatch.calibration.limits").joinpath("table.txt").read_text("utf-8")
    tables = {}
    for block in text.strip().split("\n\n")[1:]:
        header, *lines = block.splitlines()
        law, *levels = header.split()
        rows = np.array([line.split() for line in lines], dtype=np.float64)
        dimensions, shapes = np.unique(rows[:, 0]), np.unique(rows[:, 1])
        values = rows[:, 2:].reshape(len(dimensions), len(shapes), len(levels))
        tables[law] = Table(dimensions, shapes, np.array(levels, dtype=np.float64), values)
    return tables


def _cubic_weights(nodes: Floats, point: float) -> Floats:
    """Lagrange's weights on the four of the ascending nodes that surround a point."""
    first = min(max(int(np.searchsorted(nodes, point)) - 2, 0), len(nodes) - 4)
    near = range(first, first + 4)
    weights = np.zeros(len(nodes))
    for i in near:
        weights[i] = math.prod((point - nodes[j]) / (nodes[i] - nodes[j]) for j in near if j != i)
    return weights
