"""Adaptive meshes, which are fine where the mechanisms run.

A `Demand` says where elements are wanted. The first is a guess from the slopes and the loads, and
later ones come from the shear strain of solutions on the previous mesh.
"""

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
"""This share of the mean strain is added everywhere. It bounds the elements' size where nothing moves."""
_PRIOR = 0.1
"""This share of the strain is added about every slope and load, so that any rival mechanism also
gets elements."""
_SMALLEST = 0.01
"""The least size, as a share of that in a uniform mesh. The strain at a corner has no bound, and
would otherwise take all the elements."""
_GRADATION = 0.4
"""Sizes grow by at most this share of the distance, which keeps the triangles well shaped."""
_NEIGHBOURS = 8
"""The number of nearest points whose sizes limit the size at any place."""
_AREA = 0.43
"""The area of a mean triangle over the square of its size, taken as that of an equilateral one."""
_SLENDER = 0.1
"""A triangle is slender if its area is less than this times the square of its longest side. One
with no angle under 25 degrees has more."""
_NEAR_ENOUGH = 0.1
"""The share by which a mesh may miss the number of elements that is asked for."""
_MOST_TRIES = 7
"""The most meshes that are tried to reach that number. The grading adds elements that are hard to
foresee, but three tries are usually enough."""
_ALONG_A_LINE = 2.5
"""A mesh with this many times the elements asked for has them along a line, where their number goes
as 1 / size."""
_COARSEST = 1e4
"""A scale of the sizes so large that only the outlines and the critical surface of slices call for
elements."""
_SUSPECT_SIZE = 10.0
"""The size along the critical surface of slices is this times its depth, over the square root of
the number of elements. That is half the depth in a mesh of 400."""
_MOST_ALONG = 8.0
"""However thin the slide is, the length of that surface holds no more elements than the mesh's
number divided by this."""
_SCATTERED = 4000
"""The first sizes are set on a uniform mesh, whose size squared is the body's area divided by this."""


@dataclass(frozen=True, eq=False)
class Demand:
    """Where elements are wanted: a `density` at some `points`, each of which stands for one of the
    `areas`."""

    points: Array
    areas: Array
    density: Array

    @classmethod
    def first_guess(cls, body: Body) -> "Demand":
        """Return the first guess, before any solve, which puts elements near slopes and loads."""
        area = sum(region.area for region in body.regions)
        mesh = body.meshed(lambda points: np.full(len(points), np.sqrt(area / _SCATTERED)))
        points = mesh.corners.mean(axis=1)
        return cls(points, mesh.areas, _near_slopes_and_loads(body, points, mesh.areas))

    @classmethod
    def of(cls, solutions: Sequence[Solution]) -> "Demand":
        """Return the demand that follows the shear strain of some solutions on one mesh.

        All the realisations of a solution count equally.
        """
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
        """Return a mixture with a `share` of another demand at the same points."""
        return replace(self, density=self.density + share * (other.density - self.density))

    def discretise(self, body: Body, count: int) -> Discretisation:
        """Mesh the body with about `count` cubic elements, or more if the soils' outlines need them."""
        sizes = (self.density * self.areas.sum() + _FLOOR) ** -_EXPONENT
        sizes *= np.sqrt((self.areas / sizes**2).sum() / (_AREA * count))
        sizes = np.maximum(sizes, _SMALLEST * np.sqrt(self.areas.sum() / count))
        tree = scipy.spatial.KDTree(self.points)
        size_along_slip = _along_suspect(body, count)

        def meshed(scale: float) -> Mesh:
            def size(points: Array) -> Array:
                distances, near = tree.query(points, min(_NEIGHBOURS, len(sizes)))
                wanted = (scale * sizes[near] + _GRADATION * distances).min(axis=1)
                return np.minimum(wanted, size_along_slip(points))

            return body.meshed(size)

        return Discretisation(body, _nearest_in_count(meshed, count), CUBIC)


def _nearest_in_count(meshed: Callable[[float], Mesh], count: int) -> Mesh:
    """Mesh at a few scales of the size, and return the mesh with the nearest to `count` elements.

    The count need not fall smoothly with the scale. It stalls while a seam is filled with
    well-shaped triangles, and drops at once where long ones take their place.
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
            break  # The outlines alone need this many.
        too_fine, too_coarse = (scale, too_coarse) if ratio > 1 else (too_fine, scale)
        if too_coarse < (1 + _NEAR_ENOUGH) * too_fine:
            break
        scale *= ratio if ratio > _ALONG_A_LINE else np.clip(ratio, 1 / 4, 2) ** 0.55
        if not too_fine < scale < too_coarse:
            scale = np.sqrt(too_fine * too_coarse)
    return min(meshes, key=lambda mesh: abs(np.log(len(mesh.triangles) / count)))


def _spreads(mesh: Mesh) -> Array:
    """Return how many times its area each element's strain is spread over: 1 unless it is slender.

    The strain in a seam grows without bound as the seam thins, but one long element across it
    carries that strain exactly. What needs elements is the slip, as in any other band of shear.
    """
    longest = np.linalg.norm(np.diff(mesh.nodes[mesh.sides], axis=2), axis=-1).max(axis=(1, 2))
    return np.where(mesh.areas < _SLENDER * longest**2, _AREA * longest**2 / mesh.areas, 1)


def _along_suspect(body: Body, count: int) -> Size:
    """Return a limit on the size that keeps the mesh fine along the critical surface of slices.

    A coarse mesh is too stiff for a thin slide, which would then never attract elements by its
    strain.
    """
    if body.suspect is None:
        return lambda points: np.full(len(points), np.inf)
    line = shapely.LineString(body.suspect)
    (x, y) = body.suspect.T
    depth = (elevation(body.section.ground, x, 1, np) - y).max()
    size = max(_SUSPECT_SIZE * depth / np.sqrt(count), _MOST_ALONG * line.length / count)
    return lambda points: size + _GRADATION * shapely.distance(line, shapely.points(points))


def _near_slopes_and_loads(body: Body, points: Array, areas: Array) -> Array:
    """Return a density that is high near steep ground and the ends of loads.

    It sums to 1 over the `areas`. Each slope counts by its height.
    """
    ground = body.section.ground
    places = shapely.points(points)
    rises = np.abs(np.diff(ground[:, 1]))
    density = np.zeros(len(points))
    if rises.any():
        faces = np.stack([ground[:-1], ground[1:]], axis=1)[rises > 0]
        sines = rises[rises > 0] / np.linalg.norm(faces[:, 1] - faces[:, 0], axis=1)
        faces = shapely.multilinestrings(faces[sines >= sines.max() / 4])
        nearness = (shapely.distance(faces, places) + body.section.height / 2) ** -4
        density += nearness / (areas @ nearness)
    load_x = np.sort(body.load_ends[:, 0])
    for x, y in body.load_ends:
        reach = np.abs(load_x - x)[load_x != x].min()
        nearness = (np.hypot(*(points - (x, y)).T) + min(reach, body.section.height) / 2) ** -4
        density += nearness / (areas @ nearness) / len(load_x)
    return density / (areas @ density) if density.any() else np.full(len(points), 1 / areas.sum())
