"""A mechanism as figures need it, in the user's coordinates."""

from dataclasses import dataclass

import numpy as np

from slopejax._arrays import Array
from slopejax.stability.finite_elements._host import Solution

_ALONG_A_SIDE = np.linspace(0, 1, 5)[:, None]
"""Points at which a side is drawn, since a cubic one bends."""


@dataclass(frozen=True, eq=False)
class Deformation:
    """`outlines` run round each element, shaped (elements, points, 2), and `motion` is theirs.

    The `shear` strain is at the `points`, as a share of the greatest. Neither has a scale at collapse.
    """

    outlines: Array
    motion: Array
    points: Array
    shear: Array

    @classmethod
    def of(cls, solution: Solution) -> "Deformation":
        """Of its first realisation."""
        own = solution.discretisation
        frame, corners = own.body.setup.frame, np.eye(3)
        sides = corners[:, None] + _ALONG_A_SIDE * (np.roll(corners, -1, 0) - corners)[:, None]
        places = sides.reshape(-1, 3)
        velocity = solution.iterate.velocity[..., 0].reshape(own.count, -1, 2)
        is_soil, shear = ~own.elements.is_block, solution.shear_strain[..., 0]
        return cls(
            frame.world(*np.moveaxis(places @ own.mesh.corners, -1, 0)),
            own.triangle.shapes(places) @ velocity * [frame.sign, 1],
            frame.world(*own.elements.points[is_soil].reshape(-1, 2).T),
            shear[is_soil].ravel() / shear.max(),
        )
