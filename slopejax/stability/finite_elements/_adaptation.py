"""Meshes that are fine where the mechanisms run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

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
_SLENDER = 0.1
"""A triangle's area over the square of its longest side. One with no angle under 25 degrees has more."""
_NEAR_ENOUGH = 0.1
"""The share by which a mesh may miss the number of elements that is asked for."""
_MOST_TRIES = 7
"""At that number. The grading adds elements that are hard to foresee, but three tries mostly do."""
_ALONG_A_LINE = 2.5
"""A mesh with so many times that number has them along a line, where they go as 1 / size."""
_COARSEST = 1e4
"""A scale of the sizes at which only the outlines and the suspected surface call for elements."""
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
        volumes = discretisation.elements.volumes
        spreads = np.repeat(_spreads(discretisation.mesh), volumes.shape[1])
        areas = volumes.ravel() * spreads
        density = _PRIOR * _near_slopes_and_loads(discretisation.body, points, areas)
        for solution in solutions:
            strain = solution.shear_strain.reshape(len(areas), -1) / spreads[:, None]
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
        tree = scipy.spatial.KDTree(self.points)
        suspected = _along_suspect(body, count)

        def meshed(scale: float) -> Mesh:
            def size(points: Array) -> Array:
                distances, near = tree.query(points, min(_NEIGHBOURS, len(sizes)))
                wanted = (scale * sizes[near] + _GRADATION * distances).min(axis=1)
                return np.minimum(wanted, suspected(points))

            return body.meshed(size)

        return Discretisation(body, _nearest_in_count(meshed, count), CUBIC)


def _nearest_in_count(meshed: Callable[[float], Mesh], count: int) -> Mesh:
    """Of the meshes for a few scales of the size, that with the nearest to `count` elements.

    The count need not fall smoothly with the scale. It stalls while a seam is filled with plump
    triangles, and drops at once where long ones take their place.
    """
    fewest = cache(lambda: len(meshed(_COARSEST).triangles))
    scale = 1.0
    too_fine = 0.0
    too_coarse = np.inf
    meshes: list[Mesh] = []
    for _ in range(_MOST_TRIES):
        meshes.append(meshed(scale))
        elements = len(meshes[-1].triangles)
        ratio = elements / count
        if abs(ratio - 1) < _NEAR_ENOUGH:
            break
        has_stalled = len(meshes) > 1 and elements > (1 - _NEAR_ENOUGH) * len(meshes[-2].triangles)
        if ratio > 1 and has_stalled and (1 - _NEAR_ENOUGH) * elements < fewest():
            break  # The outlines need so many.
        too_fine, too_coarse = (scale, too_coarse) if ratio > 1 else (too_fine, scale)
        if too_coarse < (1 + _NEAR_ENOUGH) * too_fine:
            break
        scale *= ratio if ratio > _ALONG_A_LINE else np.clip(ratio, 1 / 4, 2) ** 0.55
        if not too_fine < scale < too_coarse:
            scale = np.sqrt(too_fine * too_coarse)
    return min(meshes, key=lambda mesh: abs(np.log(len(mesh.triangles) / count)))


def _spreads(mesh: Mesh) -> Array:
    """How many times its own area each element's strain is spread over: 1 unless it is slender.

    The strain in a seam grows without bound as the seam thins, but one long element across it
    carries that strain exactly. What needs elements is the slip, as in any other band of shear.
    """
    longest = np.linalg.norm(np.diff(mesh.nodes[mesh.sides], axis=2), axis=-1).max(axis=(1, 2))
    return np.where(mesh.areas < _SLENDER * longest**2, _AREA * longest**2 / mesh.areas, 1)


def _along_suspect(body: Body, count: int) -> Size:
    """A coarse mesh is too stiff for a thin slide, which would then never draw elements to itself."""
    if body.suspect is None:
        return lambda points: np.full(len(points), np.inf)
    line = shapely.LineString(body.suspect)
    (x, y) = body.suspect.T
    depth = (elevation(body.section.ground, x, 1, np) - y).max()
    size = max(_SUSPECT_SIZE * depth / np.sqrt(count), _MOST_ALONG * line.length / count)
    return lambda points: size + _GRADATION * shapely.distance(line, shapely.points(points))


def _near_slopes_and_loads(body: Body, points: Array, areas: Array) -> Array:
    """A density that sums to 1 over the `areas`. Each slope counts by its height."""
    ground = body.section.ground
    places = shapely.points(points)
    rises = np.abs(np.diff(ground[:, 1]))
    density = np.zeros(len(points))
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
