"""A rotating block whose boundary is generated point by point (Sun et al. 2021, section 2)."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.site._along import Points, strength_along
from slopejax.site._frame import Frame
from slopejax.site._lines import elevation
from slopejax.site._realisation import Realisation
from slopejax.site._site import Site
from slopejax.stability.limit_analysis._mechanisms import Family
from slopejax.stability.slices._loaded import load
from slopejax.stability.slices._slice_method import rough_factor
from slopejax.surfaces._slicing import Slices, slices_between
from slopejax.surfaces._surfaces import describe_points
from slopejax_kernels.trigonometry import sine, tangent

_OVERRUN = 1.15
"""The turns add up to this times the guessed angle, so that a boundary in uneven soil reaches the ground."""
_RATES = np.array([0.015, 0.04, 0.08])
"""Steps of descent: the exit and the entry as shares of the span, then ln(angle). The exit's is the
least, as F has a crease at the toe."""


def _rotation(angle: Array) -> tuple[Array, Array]:
    """The cosine and sine of an angle up to pi."""
    half = sine(angle / 2)
    other = sine(jnp.pi / 2 - angle / 2)
    return 1 - 2 * half**2, 2 * half * other


class _Boundary(NamedTuple):
    """In the sliding frame. `shortfall` is the depth of an end that did not reach the ground."""

    x: Array
    y: Array
    centre: Points
    direction: Array
    dissipation: Array
    shortfall: Array


def _crossed(block: _Boundary, at: Array) -> tuple[Array, Array]:
    """Which chords of the boundary span the place `at`, and each chord's elevation there."""
    (x, y) = (block.x[:-1], block.y[:-1])
    run = jnp.diff(block.x)
    spans = (x < at) & (at <= block.x[1:])
    return spans, y + (at - x) * jnp.diff(block.y) / jnp.where(run > 0, run, 1)


class Spiral(Family):
    """A shape is the distance along the ground to the exit, that to a guessed entry, and ln(angle).

    They place the centre: that of the spiral between the two points in the average soil there. The
    boundary then grows from the exit in `steps` turns, each a spiral of the friction angle that it
    meets, until it reaches the ground.
    """

    reach: Float[Array, "2 2"]
    least_depth: Float[Array, ""]
    steps: int = eqx.field(static=True)

    def moved(self, shape: Array, step: Array) -> Array:
        span = jnp.abs(shape[1] - shape[0])
        ahead = shape + step * _RATES.astype(shape.dtype) * jnp.stack(
            [span, span, jnp.ones_like(span)]
        )
        return jnp.append(jnp.clip(ahead[:2], *self.reach.T), jnp.clip(ahead[2], -5, np.log(3)))

    def finer(self, shapes: Array, slices: int) -> tuple[Family, Array, int]:
        return Spiral(self.reach, self.least_depth, slices), shapes, slices

    def _first_radius(
        self, site: Site, state: Realisation, shape: Array, reduction: Array
    ) -> tuple[Points, Points, Array, Array]:
        """In the sliding frame: the toe, the radius to it, the direction, and the average tan(phi)."""
        ground = site.section.ground
        (leaving, entering, angle) = jnp.unstack(shape)
        marks = jnp.append(0, jnp.cumsum(jnp.linalg.norm(jnp.diff(ground, axis=0), axis=1)))
        (x0, x1), (y0, y1) = (
            [elevation(jnp.stack([marks, ground[:, k]], 1), end) for end in (leaving, entering)]
            for k in (0, 1)
        )
        direction = jnp.where(entering < leaving, -1, 1).astype(shape.dtype)
        angle = jnp.exp(angle)
        dx = direction * (x1 - x0) + 1e-6 * marks[-1]
        dy = y1 - y0
        # The soil is read on a parabola with the sag of the arc.
        along = jnp.linspace(0, 1, 5, dtype=shape.dtype)
        sag = 2 * tangent(angle / 4)
        sag = sag * along * (1 - along)
        x = x0 + direction * (along * dx + sag * dy)
        y = y0 + along * dy - sag * dx
        usual = strength_along(site, state, (x[:-1], y[:-1]), (x[1:], y[1:]))[1].mean() / reduction
        # In complex numbers the radius to the toe is (crest - toe) / (w - 1), for the spiral's turn w.
        (cos, sin) = _rotation(angle)
        shrink = jnp.exp(-usual * angle)
        p = shrink * cos - 1
        q = shrink * sin
        first = (dx * p + dy * q) / (p**2 + q**2), (dy * p - dx * q) / (p**2 + q**2)
        return (direction * x0, y0), first, direction, usual

    def _boundary(
        self, site: Site, state: Realisation, shape: Array, reduction: Array
    ) -> _Boundary:
        """Each turn shrinks the radius by exp(-turn tan(phi)). Past the ground, points repeat."""
        toe, first, direction, usual = self._first_radius(site, state, shape, reduction)
        centre = (toe[0] - first[0], toe[1] - first[1])
        turn = jnp.exp(shape[2])
        turn *= _OVERRUN / self.steps
        cos, sin = _rotation(turn)

        def placed(x: Array, y: Array) -> Points:
            return direction * (centre[0] + x), centre[1] + y

        def grow(carried: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], Points]:
            x, y, tan_phi, depth, under, dissipation = carried

            def turned(tan_phi: Array) -> Points:
                shrink = jnp.exp(-tan_phi * turn)
                return shrink * (cos * x - sin * y), shrink * (sin * x + cos * y)

            cohesion, tan_phi = (
                part / reduction
                for part in strength_along(site, state, placed(x, y), placed(*turned(tan_phi)))
            )
            ahead = placed(*(after := turned(tan_phi)))
            below = elevation(site.section.ground, ahead[0]) - ahead[1]
            under &= below > 0
            share = jnp.where(under, 1, depth / (depth + jnp.abs(below) + 1e-12))
            # c l v cos(phi) is c times twice the area that the radius sweeps.
            dissipation += share * cohesion * (x * after[1] - y * after[0])
            x = x + share * (after[0] - x)
            y = y + share * (after[1] - y)
            return (x, y, tan_phi, jnp.where(under, below, 0), under, dissipation), (x, y)

        start = *first, usual, 0 * usual, jnp.bool(True), 0 * usual
        (*_, shortfall, _, dissipation), radii = jax.lax.scan(grow, start, length=self.steps)
        x, y = (jnp.append(0, radii[k] - first[k]) + toe[k] for k in (0, 1))
        return _Boundary(x, y, centre, direction, dissipation, shortfall)

    def _slices(self, site: Site, block: _Boundary) -> Slices:
        """The point nearest to each corner of the ground moves under it, so no slice straddles one."""
        x = block.x
        y = block.y
        end = block.x[-1]
        for corner in block.direction * site.section.corners:
            spans, level = _crossed(block, corner)
            before = block.x[:-1]
            after = block.x[1:]
            # The two ends stay where they are.
            back = (before > block.x[0]) & ((2 * corner < before + after) | (after >= end))
            moves = (
                jnp.append(spans & back, False),
                jnp.append(False, spans & ~back & (after < end)),
            )
            x = jnp.where(moves[0] | moves[1], corner, x)
            y = jnp.where(
                moves[0], jnp.append(level, 0), jnp.where(moves[1], jnp.append(0, level), y)
            )
        centre = block.direction * block.centre[0], block.centre[1]
        return slices_between(site, block.direction, x, y, centre)

    def _excess(self, site: Site, block: _Boundary, slices: Slices, span: Array) -> Array:
        """By how many spans the block leaves the section, overhangs or is too shallow."""
        (x, y) = block[:2]
        section = site.section
        half = site.section.ground[-1, 0] / 2

        def height_above_ground(point: Array) -> Array:
            spans, level = _crossed(block, block.direction * point[0])
            return jnp.where(spans, level - point[1], 0).max()

        excesses = [
            block.shortfall,
            jax.vmap(height_above_ground)(section.ground[1:-1]).max(initial=0) - 2e-4 * span,
            (elevation(section.base, block.direction * x) - y).max() - 1e-5 * span,
            self.least_depth - jnp.where(slices.width > 0, slices.height, 0).max(),
            -jnp.diff(x).min() - 1e-6 * span,
            jnp.abs(block.direction * x[-1] - half) - half,
        ]
        return sum(jnp.maximum(excess, 0) for excess in excesses) / span

    def trial(
        self, site: Site, state: Realisation, shape: Array, reduction: Array
    ) -> tuple[Array, Array]:
        """Dissipation less the work of weight, loads, earthquake and pore pressure, for unit spin."""
        block = self._boundary(site, state, shape, reduction)
        slices = self._slices(site, block)
        span = jnp.abs(shape[1] - shape[0]) + 1e-9
        soil = site.state_at(state, slices.x, slices.y, slices.soil, True)
        loaded = load(site, slices, soil, state.actions)
        forces = loaded.forces
        tan = slices.sin / slices.cos
        opening = (forces.vertical - forces.effective) * (slices.arm_y * tan - slices.arm_x)
        work = forces.vertical * slices.arm_x + forces.horizontal * slices.arm_y + forces.moment
        driving = jnp.maximum(rough_factor(loaded)[1], 0.01 * forces.effective.sum() + 1e-9)
        lever = ((slices.arm_y + slices.arm_x * tan) * slices.width).sum() / (
            slices.length.sum() + 1e-9
        )
        margin = (block.dissipation - (work + opening).sum()) / (
            driving * jnp.maximum(lever, 1e-3 * span)
        )
        return margin, self._excess(site, block, slices, span)

    def geometry(
        self, site: Site, state: Realisation, shape: Array, factor: Array
    ) -> dict[str, Array]:
        block = self._boundary(site, state, shape, factor)
        slices = self._slices(site, block)
        return {
            "points": jnp.stack([block.direction * block.x, block.y], axis=1),
            "centre": jnp.stack([block.direction * block.centre[0], block.centre[1]]),
            "volume": slices.volume,
            "depth": jnp.where(slices.width > 0, slices.height, 0).max(),
        }

    def describe(self, geometry: dict[str, Array], frame: Frame) -> Json:
        points = geometry["points"]
        points = frame.world(*points[np.append(True, np.diff(points[:, 0]) != 0)].T)
        centre = frame.world(*geometry["centre"]).tolist()
        return describe_points(points, float(geometry["volume"]), type="spiral", centre=centre)
