"""A mechanism in the form that figures need, in the user's coordinates."""

from dataclasses import dataclass

import numpy as np

from slopejax._arrays import Array
from slopejax.stability.finite_elements._host import Solution

_DIVISIONS = 4
"""The number of pieces in which an element's side is drawn, since a cubic element bends and its
strain varies."""


@dataclass(frozen=True, eq=False)
class Deformation:
    """A mesh with the motion and the strain of one mechanism. At collapse neither has a scale.

    Attributes:
        outlines: Points that run round each element, shaped (elements, points, 2).
        motion: The velocities of those points.
        shear: The shear strain at each element's Gauss points.
        places: The area coordinates of the Gauss points.
    """

    outlines: Array
    motion: Array
    shear: Array
    places: Array

    @classmethod
    def of(cls, solution: Solution) -> "Deformation":
        """Return the deformation in the first realisation of a solution."""
        discretisation = solution.discretisation
        corners = np.eye(3)
        shares = np.arange(_DIVISIONS)[:, None] / _DIVISIONS
        frame = discretisation.body.setup.frame
        sides = corners[:, None] + shares * (np.roll(corners, -1, axis=0) - corners)[:, None]
        around = sides.reshape(-1, 3)
        velocity = solution.iterate.velocity[..., 0].reshape(discretisation.count, -1, 2)
        return cls(
            frame.world(*np.moveaxis(around @ discretisation.mesh.corners, -1, 0)),
            discretisation.triangle.shapes(around) @ velocity * [frame.sign, 1],
            solution.shear_strain[..., 0],
            discretisation.triangle.points,
        )

    def patches(self) -> tuple[Array, Array]:
        """Return small triangles that cover the mesh, and the shear strain at the Gauss point
        nearest each."""
        pairs = [(i, j) for i in range(_DIVISIONS) for j in range(_DIVISIONS - i)]
        upright = [[(i, j), (i + 1, j), (i, j + 1)] for i, j in pairs]
        inverted = [
            [(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i, j in pairs if i + j < _DIVISIONS - 1
        ]
        first_two = np.array(upright + inverted) / _DIVISIONS
        area_coordinates = np.concatenate(
            [first_two, 1 - first_two.sum(axis=-1, keepdims=True)], axis=-1
        )
        nearest = np.linalg.norm(
            area_coordinates.mean(axis=1)[:, None] - self.places, axis=-1
        ).argmin(axis=1)
        triangles = area_coordinates @ self.outlines[:, None, ::_DIVISIONS]
        return triangles.reshape(-1, 3, 2), self.shear[:, nearest].ravel()
