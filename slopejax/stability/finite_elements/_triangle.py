"""Lagrange triangles: their nodes, shape functions and Gauss points, in area coordinates."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial

from slopejax._arrays import Array


@dataclass(frozen=True, eq=False)
class Triangle:
    """A kind of triangular element, with its rule of integration.

    Attributes:
        order: The degree of its shape functions.
        points: The area coordinates of its Gauss points, shaped (points, 3).
        weights: The share of the area that each Gauss point stands for.
    """

    order: int
    points: Array
    weights: Array

    @cached_property
    def lattice(self) -> Array:
        """Each node's area coordinates times the order, shaped (nodes, 3)."""
        pairs = [(i, j) for i in range(self.order + 1) for j in range(self.order + 1 - i)]
        return np.array([(i, j, self.order - i - j) for i, j in pairs])

    def _factors(self, at: Array, derivative: int = 0) -> Array:
        """Return Silvester's (1969) factor of each node in each area coordinate, or a derivative of
        it.

        The result is shaped (..., nodes, 3). A node's shape function is the product of its three
        factors.
        """
        line = Polynomial([0, self.order])
        values = []
        for steps in range(self.order + 1):
            factor = math.prod(((line - k) / (k + 1) for k in range(steps)), start=Polynomial([1]))
            values.append(factor.deriv(derivative)(at))
        return np.stack(values, axis=-2)[..., self.lattice, np.arange(3)]

    def shapes(self, at: Array) -> Array:
        """Return the shape functions, shaped (..., nodes), at area coordinates shaped (..., 3)."""
        return self._factors(at).prod(axis=-1)

    def slopes(self, at: Array) -> Array:
        """Return the shape functions' derivatives by each area coordinate, shaped (..., nodes, 3)."""
        factors = self._factors(at)
        return self._factors(at, 1) * np.roll(factors, 1, axis=-1) * np.roll(factors, 2, axis=-1)

    def numbered(self, corners: Array) -> Array:
        """Return the numbers of each element's nodes, given the numbers of its corners.

        A node that neighbouring elements share has the same number in each.
        """
        names = np.where(self.lattice > 0, corners[:, None] * (self.order + 1) + self.lattice, -1)
        numbers = np.unique(np.sort(names.reshape(-1, 3), axis=1), axis=0, return_inverse=True)[1]
        return numbers.reshape(len(corners), -1)


def _permuted(*places: float) -> Array:
    """Return the three permutations of the area coordinates (a, a, 1 - 2a), for each a in `places`."""
    return np.vstack([place + (1 - 3 * place) * np.eye(3) for place in places])


CUBIC = Triangle(
    3,
    _permuted(0.445948490915965, 0.091576213509771),
    np.repeat([0.223381589678011, 0.109951743655322], 3),
)
"""The ten-node triangle, with Dunavant's (1985) six Gauss points. It does not lock, and 400 of them
do better than 800 six-node triangles."""
LINEAR = Triangle(1, np.full((1, 3), 1 / 3), np.ones(1))
"""The constant-strain triangle. It locks unless four of them cross a cell (Nagtegaal et al. 1974)."""
