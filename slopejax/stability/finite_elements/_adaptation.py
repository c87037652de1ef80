"""Meshes that are fine where the mechanisms run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy
import shapely

from slopejax._arrays import Array
from slopejax.site._lines import elevation
from slopejax.site._mesh import Mesh, Size
from slopejax.stability.finite_elements._body import Body
from slopejax.stability.finite_elements._elements import Discretisation
from slopejax.stability.finite_elements._host import Solution
from slopejax.stability.finite_elements._triangle import CUBIC

_EXPONENT = 0.6
"""An element's size goes as the strain to minus this power."""
_FLOOR = 0.01
"""Of the mean strain. It bounds the size of the elements where nothing moves."""
_PRIOR = 0.1
"""The share of the strain that is put about every slope and load, so that no rival mechanism is starved."""
_SMALLEST = 0.01
"""Of the size of even elements. The strain at a corner has no bound, and would take them all."""
_GRADATION = 0.4
"""Sizes grow by at most this share of the distance, which keeps the triangles plump."""
_NEIGHBOURS = 8
"""Points whose sizes are heeded at any place."""
_AREA = 0.43
"""Of a mean triangle over the square of its size: that of an equilateral one."""
_NEAR_ENOUGH = 0.1
"""The share by which a mesh may miss the number of elements that is asked for."""
_MOST_TRIES = 6
"""At that number. The grading adds elements that are hard to foresee, but two tries mostly do."""
_SUSPECT_SIZE = 10.0
"""Along a suspected surface, in its depths over the root of the count: half a depth in a mesh of 400."""
_MOST_ALONG = 8.0
"""But its length holds no more elements than the count over this, however thin the slide is."""
_SCATTERED = 4000
"""Triangles of the plain mesh on which the first sizes are set."""


@dataclass(frozen=True, eq=False)
class Demand:
    """Where elements are wanted: a `density` at `points`, which stand for these `areas`."""

    points: Array
    areas: Array
    density: Array

    @classmethod
    def beforehand(cls, body: Body) -> "Demand":
        area = sum(region.area for region in body.regions)
        mesh = body.meshed(lambda points: np.full(len(points), np.sqrt(area / _SCATTERED)))
        points = mesh.corners.mean(axis=1)
        return cls(points, mesh.areas, _near_slopes_and_loads(body, points, mesh.areas))

    @classmethod
    def of(cls, solutions: Sequence[Solution]) -> "Demand":
        """From solutions on one mesh. Each realisation in one counts alike."""
        discretisation = solutions[0].discretisation
        points = discretisation.elements.points.reshape(-1, 2)
        areas = discretisation.elements.volumes.ravel()
        density = _PRIOR * _near_slopes_and_loads(discretisation.body, points, areas)
        for solution in solutions:
            strain = solution.shear_strain.reshape(len(areas), -1)
            density += (strain / (areas @ strain)).mean(axis=1) / len(solutions)
        return cls(points, areas, density)

    def blended(self, other: "Demand", share: float) -> "Demand":
        """With a share of another at the same points."""
        return replace(self, density=self.density + share * (other.density - self.density))

    def met(self, body: Body, count: int) -> Discretisation:
        """With about `count` elements, or more if the soils' outlines need them."""
        sizes = (self.density * self.areas.sum() + _FLOOR) ** -_EXPONENT
        sizes *= np.sqrt((self.areas / sizes**2).sum() / (_AREA * count))
        sizes = np.maximum(sizes, _SMALLEST * np.sqrt(self.areas.sum() / count))
        tree, suspected = scipy.spatial.KDTree(self.points), _along_suspect(body, count)

        def meshed(scale: float) -> Mesh:
            def size(points: Array) -> Array:
                distances, near = tree.query(points, min(_NEIGHBOURS, len(sizes)))
                wanted = (scale * sizes[near] + _GRADATION * distances).min(axis=1)
                return np.minimum(wanted, suspected(points))

            return body.meshed(size)

        scale, mesh = 1.0, meshed(1.0)
        for _ in range(_MOST_TRIES):
            if abs((ratio := len(mesh.triangles) / count) - 1) < _NEAR_ENOUGH:
                break
            before, mesh = mesh, meshed(scale := scale * np.clip(ratio, 1 / 4, 2) ** 0.55)
            if ratio > 1 and len(mesh.triangles) > (1 - _NEAR_ENOUGH) * len(before.triangles):
                break  # The outlines need so many.
        return Discretisation(body, mesh, CUBIC)


def _along_suspect(body: Body, count: int) -> Size:
    """A coarse mesh is too stiff for a thin slide, which would then never draw elements to itself."""
    if body.suspect is None:
        return lambda points: np.full(len(points), np.inf)
    line, (x, y) = shapely.LineString(body.suspect), body.suspect.T
    depth = (elevation(body.section.ground, x, 1, np) - y).max()
    size = max(_SUSPECT_SIZE * depth / np.sqrt(count), _MOST_ALONG * line.length / count)
    return lambda points: size + _GRADATION * shapely.distance(line, shapely.points(points))


def _near_slopes_and_loads(body: Body, points: Array, areas: Array) -> Array:
    """A density that sums to 1 over the `areas`. Each slope counts by its height."""
    ground, places = body.section.ground, shapely.points(points)
    rises, density = np.abs(np.diff(ground[:, 1])), np.zeros(len(points))
    if rises.any():
        faces = np.stack([ground[:-1], ground[1:]], axis=1)[rises > 0]
        steep = rises[rises > 0] / np.linalg.norm(faces[:, 1] - faces[:, 0], axis=1)
        faces = shapely.multilinestrings(faces[steep >= steep.max() / 4])
        near = (shapely.distance(faces, places) + body.section.height / 2) ** -4
        density += near / (areas @ near)
    spans = np.sort(body.load_ends[:, 0])
    for x, y in body.load_ends:
        reach = np.abs(spans - x)[spans != x].min()
        near = (np.hypot(*(points - (x, y)).T) + min(reach, body.section.height) / 2) ** -4
        density += near / (areas @ near) / len(spans)
    return density / (areas @ density) if density.any() else np.full(len(points), 1 / areas.sum())
