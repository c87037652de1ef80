"""A mechanism as figures need it, in the user's coordinates."""

from dataclasses import dataclass

import numpy as np

from slopejax._arrays import Array
from slopejax.stability.finite_elements._host import Solution

_DIVISIONS = 4
"""Of each side of an element where it is drawn, since a cubic one bends and its strain varies."""


@dataclass(frozen=True, eq=False)
class Deformation:
    """`outlines` run round each element, shaped (elements, points, 2), and `motion` is theirs.

    `shear` is the strain at the Gauss points, whose area coordinates are the `places`. Neither it nor the
    motion has a scale at collapse.
    """

    outlines: Array
    motion: Array
    shear: Array
    places: Array

    @classmethod
    def of(cls, solution: Solution) -> "Deformation":
        """Of its first realisation."""
        own = solution.discretisation
        corners = np.eye(3)
        shares = np.arange(_DIVISIONS)[:, None] / _DIVISIONS
        frame = own.body.setup.frame
        sides = corners[:, None] + shares * (np.roll(corners, -1, axis=0) - corners)[:, None]
        around = sides.reshape(-1, 3)
        velocity = solution.iterate.velocity[..., 0].reshape(own.count, -1, 2)
        return cls(
            frame.world(*np.moveaxis(around @ own.mesh.corners, -1, 0)),
            own.triangle.shapes(around) @ velocity * [frame.sign, 1],
            solution.shear_strain[..., 0],
            own.triangle.points,
        )

    def patches(self) -> tuple[Array, Array]:
        """Small triangles that tile the mesh, and the shear strain at the Gauss point nearest each."""
        pairs = [(i, j) for i in range(_DIVISIONS) for j in range(_DIVISIONS - i)]
        upright = [[(i, j), (i + 1, j), (i, j + 1)] for i, j in pairs]
        inverted = [
            [(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i, j in pairs if i + j < _DIVISIONS - 1
        ]
        two = np.array(upright + inverted) / _DIVISIONS
        tiles = np.concatenate([two, 1 - two.sum(axis=-1, keepdims=True)], axis=-1)
        nearest = np.linalg.norm(tiles.mean(axis=1)[:, None] - self.places, axis=-1).argmin(axis=1)
        triangles = tiles @ self.outlines[:, None, ::_DIVISIONS]
        return triangles.reshape(-1, 3, 2), self.shear[:, nearest].ravel()
