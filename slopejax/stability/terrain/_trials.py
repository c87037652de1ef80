"""Evaluate trial slides: many at once in compiled code, or a few closely in NumPy.

A trial is a row of six numbers: the x and y of its middle, the logarithm of its half-length, half of the
angle that its arc subtends, its turn from the fall line, and the logarithm of its width over its length.
The sphere passes through the ring of that half-length on the plane that fits the ground there.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from slopejax._arrays import Array, cast, in_precision, library_of, settled
from slopejax._progress import Stage
from slopejax.execution._compile import compiled, in_batches, in_float32
from slopejax.execution._hardware import hardware
from slopejax.site.terrain._ground import Ground
from slopejax.site.terrain._soils import Draw, strength_at
from slopejax.stability.terrain._columns import (
    Columns,
    Shapes,
    columns_of,
    fitted,
    greatest,
    total,
)
from slopejax.stability.terrain._equilibrium import ColumnMethod, Loads, Strength, loads_on, solve

X, Y, SIZE, ANGLE, TURN, ASPECT = range(6)
ANGLES = math.radians(4), math.radians(80)
ASPECTS = math.log(0.5), math.log(4)
_RING = np.linspace(0, 2 * np.pi, 9)[:-1, None]
_REACH = 1.8
"""A trial's mass is sought within this many times its own angle."""
_COARSE = 14
"""The nodes each way with which it is sought."""
_TILE = {False: 128, True: 4096}
"""The trials in one call, on a CPU and on a GPU."""
_IN_A_REALISATION = 64
"""The same for the search in one realisation, which has no more at a time."""


def shapes_of(ground: Ground, trials: Array) -> Shapes:
    """Return the ellipsoids of some trials, with windows that hold their mass and little more."""
    xp = library_of(trials)
    x, y, size, angle, turn, aspect = trials.T
    length = xp.exp(size)
    east, north = (function(_RING).astype(trials.dtype) for function in (np.cos, np.sin))
    ring = ground.places(x[None] + east * length[None], y[None] + north * length[None]).read(
        ground.surface
    )
    falls = [-2 * (ring * part).mean(axis=0) / length for part in (east, north)]
    fall = xp.sqrt(falls[0] ** 2 + falls[1] ** 2)
    secant = xp.sqrt(1 + fall**2)
    radius = length * secant / xp.sin(angle)
    rise = radius * xp.cos(angle) / secant
    centre = x + rise * falls[0], y + rise * falls[1], ring.mean(axis=0) + rise
    shapes = Shapes(*centre, radius, radius * xp.exp(aspect), xp.arctan2(*falls) + turn, x, x, x, x)
    psi = xp.arcsin(xp.clip(fall * xp.sin(turn) / secant / xp.exp(aspect), -1, 1))
    shapes = shapes.about(xp.arctan(fall * xp.cos(turn)), psi, _REACH * angle)
    return fitted(ground, settled(shapes), _COARSE)


def loaded(
    ground: Ground, draw: Draw, shapes: Shapes, count: int
) -> tuple[Columns, Loads, Strength]:
    """Return the columns of some slides in a realisation, with their loads and their strength."""
    columns = columns_of(ground, shapes, count)
    loads = loads_on(ground, shapes, columns, draw.actions)
    point = columns.x, columns.y, columns.surface - columns.depth
    strength = strength_at(
        ground, draw, loads.overburden.layer, columns.places, point, columns.depth
    )
    return columns, loads, Strength(*strength)


class Outcomes(NamedTuple):
    """What was found for some slides.

    Attributes:
        shapes: The slides.
        factor: F. It is infinite if nothing drives the slide, and NaN if the method found none.
        theta: The angle of Spencer's side forces.
        volume: The volume.
        thickness: The greatest vertical thickness.
        x: The x of the centroid.
        y: Its y.
        is_open: Whether it reaches the edge of its window.
        leaves: Whether it reaches the edge of the grid, or a cell that is left out.
    """

    shapes: Shapes
    factor: Array
    theta: Array
    volume: Array
    thickness: Array
    x: Array
    y: Array
    is_open: Array
    leaves: Array


def outcomes_of(
    ground: Ground, draw: Draw, method: ColumnMethod, shapes: Shapes, count: int, steps: int
) -> Outcomes:
    """Solve some slides on `count` by `count` columns, with so many `steps` of Newton's method."""
    columns, loads, strength = loaded(ground, draw, shapes, count)
    volumes = columns.volumes
    volume = total(volumes)
    centroid = (total(volumes * place) / (volume + 1e-30) for place in (columns.x, columns.y))
    thickness = greatest(library_of(volume).where(columns.area > 0, columns.height, 0))
    solution = solve(method, columns, loads, strength, draw.actions, steps)
    return Outcomes._make(
        [shapes, *solution, volume, thickness, *centroid, columns.is_open, columns.leaves]
    )


# XLA's newer emitters are a fifth quicker here, but in JAX 0.10 they get the windows wrong.
@partial(compiled, on_device=True)
def _tried(ground: Ground, draw: Draw, trials: Array, method: ColumnMethod, count: int) -> Outcomes:
    return outcomes_of(ground, draw, method, shapes_of(ground, trials), count, 4)


class Evaluator:
    """Solves trials in single precision, on `count` by `count` columns."""

    @in_float32
    def __init__(self, ground: Ground, method: ColumnMethod, count: int) -> None:
        self.ground = in_precision(ground, np.float32)
        self.method = method
        self.count = count
        self.tried = 0
        self.unsolved = 0
        self._at_mean = cast(Draw.at_mean(ground), np.float32)

    @in_float32
    def __call__(
        self, trials: Array, draw: Draw | None = None, stage: Stage | None = None
    ) -> Outcomes:
        """Return the outcomes of some trials, in a realisation or else at mean values."""

        def of_tile(tile: Array) -> Outcomes:
            return _tried(self.ground, draw or self._at_mean, tile, self.method, self.count)

        size = _TILE[hardware().accelerator is not None] if draw is None else _IN_A_REALISATION
        outcomes = in_batches(of_tile, trials.astype(np.float32), size, draw is None, stage)
        is_slide = ~outcomes.is_open & ~outcomes.leaves & (outcomes.volume > 0)
        self.tried += len(trials)
        self.unsolved += int((np.isnan(outcomes.factor) & is_slide).sum())
        return outcomes


def solved_closely(ground: Ground, method: ColumnMethod, shapes: Shapes, count: int) -> Outcomes:
    """Solve some slides at mean values, in NumPy and in double precision."""

    def of_tile(tile: Shapes) -> Outcomes:
        with np.errstate(all="ignore"):
            return outcomes_of(
                ground, Draw.at_mean(ground), method, fitted(ground, tile, count), count, 7
            )

    return in_batches(
        of_tile, cast(shapes, np.float64), min(len(shapes.x), max(2**16 // count**2, 1))
    )
