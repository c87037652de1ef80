"""The sliding mass of a velocity field: on each of many verticals, the depth down to which it moves."""

import equinox as eqx
import numpy as np
import scipy
from jaxtyping import Float, Int

from slopejax._arrays import Array, library_of
from slopejax._result import Json
from slopejax.site._frame import Frame
from slopejax.site._lines import elevation
from slopejax.stability.finite_elements._elements import Discretisation, Elements, times
from slopejax.stability.finite_elements._splitting import shear_of, total

_VERTICALS = 128
"""On which the speed is read, spaced as the elements are: a few to each one in the mechanism."""
_LEVELS = 40
"""On each vertical, spaced likewise."""
_TRIED = 256
"""Places along a line at which the elements' size is looked up, to space those points."""
_MOVING = 0.6
"""Of the mean speed within the bands of shear, which is half the jump across them. Lower than the middle
of a band, since the jump varies along it where there is friction."""


def _spaced(places: Array, density: Array, count: int) -> Array:
    """`count` points from the first of the `places` to the last, as dense as is asked between them."""
    summed = np.append(0, np.cumsum(density))
    return np.interp(np.linspace(0, summed[-1], count), summed, places)


class Verticals(eqx.Module):
    """Each stands for the strip between two `edges`. Its points run from the base up to the ground."""

    edges: Float[Array, " edges"]
    y: Float[Array, "verticals levels"]
    element: Int[Array, " points"]
    shapes: Float[Array, "points 1 nodes"]

    @classmethod
    def of(cls, discretisation: Discretisation) -> "Verticals":
        mesh = discretisation.mesh
        section = discretisation.body.section
        tree = scipy.spatial.KDTree(mesh.corners.mean(axis=1))
        shares = np.linspace(0, 1, _TRIED)

        def along(x: Array, shares: Array) -> tuple[Array, Array]:
            """Heights on each vertical, and one over the elements' size there."""
            low, high = (
                elevation(line, x, 1, np)[:, None] for line in (section.base, section.ground)
            )
            y = low + shares * (high - low)
            near = tree.query(np.stack(np.broadcast_arrays(x[:, None], y), axis=-1))[1]
            return y, mesh.areas[near] ** -0.5

        x = section.width * np.linspace(0, 1, 4 * _TRIED)
        edges = _spaced(x, along(x[1:], shares[::8])[1].max(axis=1), _VERTICALS + 1)
        x = (edges[:-1] + edges[1:]) / 2
        y = np.array([_spaced(y, d[1:], _LEVELS) for y, d in zip(*along(x, shares), strict=True)])
        element, places = mesh.locate(np.column_stack([np.repeat(x, _LEVELS), y.ravel()]))
        return cls(edges, y, element, discretisation.triangle.shapes(places)[:, None])

    def depths(self, elements: Elements, velocity: Array) -> Array:
        """Shaped (verticals, samples); 0 where nothing moves."""
        xp = library_of(velocity)
        samples = velocity.shape[-1]
        speeds = xp.sqrt((velocity.reshape(len(velocity), -1, 2, samples) ** 2).sum(axis=2))
        strain = times(elements.strains, velocity).reshape(len(velocity), 3, -1, samples)
        shear = shear_of(strain) * elements.scales[..., None]
        shapes = xp.broadcast_to(elements.shapes, (len(velocity), *elements.shapes.shape))
        least = _MOVING * total(shear * times(shapes, speeds)) / total(shear)
        excess = times(self.shapes, speeds[self.element]).reshape(*self.y.shape, samples)
        excess = excess - least[None, None]
        below = excess[:, :-1]
        above = excess[:, 1:]
        share = xp.where(below < 0, below / xp.where(above > 0, below - above, -1), 0)
        level = self.y[:, :-1, None] + share * xp.diff(self.y, axis=1)[..., None]
        ground = self.y[:, -1:]
        return ground - xp.where(above > 0, level, ground[..., None]).min(axis=1)

    def volumes(self, depths: Array) -> Array:
        return total(depths * library_of(depths).diff(self.edges)[:, None])

    def outline(self, depths: Array, ground: Array) -> Array:
        """Of one sample's largest mass, in the frame and from its lower end to its higher one."""
        masses = np.cumsum(depths <= 0)
        largest = np.bincount(masses, depths * np.diff(self.edges)).argmax()
        if not len(own := np.flatnonzero((masses == largest) & (depths > 0))):
            own = np.array([len(depths) // 2])
        ends = self.edges[[own[0], own[-1] + 1]]
        first, last = np.column_stack([ends, elevation(ground, ends, 1, np)])
        x = (self.edges[own] + self.edges[own + 1]) / 2
        points = np.vstack([first, np.column_stack([x, self.y[own, -1] - depths[own]]), last])
        return points if first[1] <= last[1] else points[::-1]

    def described(self, depths: Array, ground: Array, frame: Frame) -> Json:
        points = frame.world(*self.outline(depths, ground).T)
        return {
            "type": "shear band",
            "entry": points[-1].tolist(),
            "exit": points[0].tolist(),
            "points": points.tolist(),
            "volume": float(self.volumes(depths[:, None])[0]),
        }
