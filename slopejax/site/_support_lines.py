"""A slope's supports as arrays in local coordinates, and what they hold in a realisation."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import shapely
from jaxtyping import Bool, Float

from slopejax._arrays import Array, floats, rows_joined, trailing
from slopejax._errors import InputError
from slopejax.physics._strength import FRICTION_ANGLES, tan_of_degrees
from slopejax.physics._supports import UNLIMITED, Holds, flow_pressure
from slopejax.site._frame import Frame
from slopejax.site._lines import elevation
from slopejax.site._slope import Slope
from slopejax.site._support import Support, is_passive, row_lines, support_laws

_PARTS = 24
"""Of a line whose grip depends on the soil, each read at its middle. On a line of 6 m they are 0.25 m
long, and where the cover steps the grip errs by half of one."""
_SLACK = 2e-3
"""How far a line may stand out of the ground, as a share of the section's height: typed rounding."""

SoilAlong = Callable[[Array, Array], tuple[Array, Array, Array]]
"""From points to c, tan(phi) and the effective vertical stress there."""


class _Group(NamedTuple):
    """The lines from `start` to `stop` of one `Support`, and which of its numbers were given."""

    start: int
    stop: int
    kind: str
    given: tuple[str, ...]

    @property
    def reads_soil(self) -> bool:
        return any(key.startswith(("interface", "diameter")) for key in self.given)


class SupportLines(eqx.Module):
    """Every line, from its head to its tip. Grip starts at the share `free` of its length."""

    ends: Float[Array, "lines 2 2"]
    free: Float[Array, " lines"]
    is_passive: Bool[Array, " lines"]
    is_pile: Bool[Array, " lines"]
    is_anchor: Bool[Array, " lines"]
    spacings: Float[Array, " supports"]
    diameters: Float[Array, " supports"]
    groups: tuple[_Group, ...] = eqx.field(static=True)

    @property
    def reads_soil(self) -> bool:
        return any(group.reads_soil for group in self.groups)

    @property
    def parts(self) -> int:
        """Into which the bonded length of each line is cut. A bond is uniform, and needs one."""
        return _PARTS if self.reads_soil else 1

    @property
    def keys(self) -> list[str]:
        """Of the actions that they read, none of which may be negative."""
        named = ((k, key) for k, group in enumerate(self.groups) for key in group.given)
        return [f"support.{k}.{key}" for k, key in named if key != "diameter"]

    def _grips(
        self, k: int, own: Mapping[str, Array], soil_along: SoilAlong, axes: int
    ) -> Array | None:
        """The grip of each part of each line of a group, shaped (lines, parts, *samples)."""
        group = self.groups[k]
        ends, free = (jnp.asarray(a)[group.start : group.stop] for a in (self.ends, self.free))
        step = ends[:, 1] - ends[:, 0]
        length = trailing(jnp.linalg.norm(step, axis=1) * (1 - free) / self.parts, axes + 1)
        if "bond" in own:
            return jnp.repeat(length * own["bond"][None, None], self.parts, axis=1)
        if not group.reads_soil:
            return None
        middles = (jnp.arange(self.parts, dtype=free.dtype) + 0.5) / self.parts
        shares = free[:, None] + (1 - free[:, None]) * middles[None]
        x, y = (ends[:, 0, axis, None] + shares * step[:, axis, None] for axis in (0, 1))
        cohesion, tan_phi, stress = (
            a.reshape(*x.shape, *a.shape[1:]) for a in soil_along(x.ravel(), y.ravel())
        )
        if group.kind == "pile":
            return length * flow_pressure(
                cohesion, tan_phi, stress, self.spacings[k], self.diameters[k]
            )
        if "interface_friction_ratio" in own:
            return 2 * length * stress * tan_phi * own["interface_friction_ratio"][None, None]
        angle = jnp.minimum(own["interface_friction_angle"], FRICTION_ANGLES[1])
        return 2 * length * stress * tan_of_degrees(angle)[None, None]

    def holds(self, actions: Mapping[str, Array], soil_along: SoilAlong, axes: int) -> Holds:
        """In a realisation with so many `axes` of samples."""
        tables = []
        for k, group in enumerate(self.groups):
            own = {key: actions[f"support.{k}.{key}"] for key in group.given if key != "diameter"}
            spacing = jnp.asarray(self.spacings)[k]
            none = trailing(jnp.zeros(group.stop - group.start, spacing.dtype), axes)
            grips, unlimited = self._grips(k, own, soil_along, axes), none + UNLIMITED
            capacity = none + own["capacity"][None] / spacing if "capacity" in own else unlimited
            if grips is None:
                tables.append(
                    Holds(capacity, unlimited, unlimited, jnp.repeat(none, self.parts + 1, 0))
                )
                continue
            grip = jnp.cumsum(jnp.concatenate([0 * grips[:, :1], grips], axis=1), axis=1) / spacing
            plate = none + own["plate"][None] / spacing if "plate" in own else none
            tables.append(
                Holds(
                    capacity,
                    unlimited if group.kind == "anchor" else plate,
                    # A pile is taken as fixed below the surface.
                    unlimited if group.kind == "pile" else grip[:, -1],
                    grip.reshape(-1, *grip.shape[2:]),
                )
            )
        return Holds(*(rows_joined(*parts) for parts in zip(*tables, strict=True)))


def _soil_above(slope: Slope) -> shapely.Geometry:
    """All that lies under the ground, with some slack. A pile may go on below the base."""
    ground = np.array(slope.ground)
    height = np.ptp(ground[:, 1]) or np.ptp(ground[:, 0])
    depth = ground[:, 1].min() - 1e3 * height
    under = shapely.Polygon([*ground, (ground[-1, 0], depth), (ground[0, 0], depth)])
    return shapely.make_valid(under).buffer(_SLACK * height, join_style="mitre")


def lines_of(slope: Slope, number: int) -> Array:
    """A support's lines in the user's coordinates, shaped (lines, head and tip, 2); all in the ground."""
    support, soil = slope.supports[number], _soil_above(slope)
    key = f"support.{number}.{'lines' if support.row is None else 'row'}"
    lines = floats(support.lines) if support.row is None else _row_into(slope, support, key)
    for k, line in enumerate(lines):
        if not soil.covers(shape := shapely.LineString(line)):
            x, y = shapely.get_coordinates(shape - soil).mean(axis=0)
            raise InputError(
                key if support.row else f"{key}.{k}",
                f"the line from ({line[0, 0]:.6g}, {line[0, 1]:.6g}) to ({line[1, 0]:.6g}, "
                f"{line[1, 1]:.6g}) is outside the ground near ({x:.6g}, {y:.6g}); move or shorten "
                "it, or extend geometry.ground",
            )
    return lines


def _row_into(slope: Slope, support: Support, key: str) -> Array:
    """The row's lines toward the side that has more soil over them."""
    assert support.row is not None
    sides, ground = [row_lines(support.row, side) for side in (1, -1)], np.array(slope.ground)
    middles = [lines.mean(axis=1) for lines in sides]
    cover = [(elevation(ground, at[:, 0], 1, np) - at[:, 1]).sum() for at in middles]
    if np.isclose(*cover) and not np.allclose(*sides):
        raise InputError(key, "the ground is alike on both sides of its heads; give lines instead")
    return sides[int(np.argmax(cover))]


def support_lines(slope: Slope, frame: Frame) -> SupportLines | None:
    if not slope.supports:
        return None
    ends, free, groups = [], [], list[_Group]()
    for number, support in enumerate(slope.supports):
        lines = frame.points(lines_of(slope, number))
        lengths = np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1)
        if support.kind == "pile" and (lines[:, 0, 1] <= lines[:, 1, 1]).any():
            raise InputError(f"support.{number}", "a pile's head must be above its tip")
        start = groups[-1].stop if groups else 0
        given = (*support_laws(support), *(["diameter"] if support.diameter else []))
        groups.append(_Group(start, start + len(lines), support.kind, given))
        ends.append(lines)
        free.append(np.maximum(1 - (support.bonded_length or np.inf) / lengths, 0))
    counts = [len(lines) for lines in ends]
    return SupportLines(
        np.concatenate(ends),
        np.concatenate(free),
        np.repeat([is_passive(support) for support in slope.supports], counts),
        np.repeat([support.kind == "pile" for support in slope.supports], counts),
        np.repeat([support.kind == "anchor" for support in slope.supports], counts),
        floats([support.spacing for support in slope.supports]),
        floats([support.diameter or 0 for support in slope.supports]),
        tuple(groups),
    )
