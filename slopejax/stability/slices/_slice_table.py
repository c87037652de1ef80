"""The table of forces on each slice of a solved surface, and the warnings that follow from it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax._result import Caution
from slopejax.site._frame import Frame
from slopejax.stability.slices._effects import (
    NOTABLE_CHANGE,
    describe_change,
    place_of,
    with_crack,
    without_base_tension,
)
from slopejax.stability.slices._loaded import Loaded

_CARRYING = 0.1
"""The line of thrust is checked only where the thrust exceeds this share of its greatest value.
Where the thrust is near zero, its line strays far and means nothing.
"""
_MUCH_OF_THE_MASS = 0.2
"""The share of the weight over which the line of thrust must stray for a warning. It often does so
in a few slices at the ends of a sound solution."""


def slice_table(
    loaded: Loaded, factor: float, normal: Array, frame: Frame, rigorous: bool
) -> dict[str, Array]:
    """Return the columns of the slice table, from toe to crest, without the empty slices.

    `normal` is the effective normal force on each base. Interslice forces act on the crest side of
    a slice, and follow from its equilibrium. Only a `rigorous` method has them, and the others get
    NaN.
    """
    slices = loaded.slices
    forces = loaded.forces
    filled = loaded.slices.width > 0
    length = np.where(filled, slices.length, 1)
    total = normal + (forces.vertical - forces.effective) / slices.cos
    strength = np.where(filled, loaded.cohesion * length + normal * loaded.tan_phi, 0)
    shear = strength / factor if factor > 0 else strength
    thrust_step = shear * slices.cos - total * slices.sin - forces.horizontal
    drag_step = total * slices.cos + shear * slices.sin - forces.vertical
    thrust = np.cumsum(thrust_step)
    drag = np.cumsum(drag_step)
    turning = (drag - drag_step / 2) * slices.width - (thrust - thrust_step / 2) * slices.rise
    carries = np.abs(thrust) > 1e-6 * np.abs(forces.vertical).sum()
    height = np.cumsum(turning + forces.moment) / np.where(carries, thrust, np.nan)
    x, y = frame.world(slices.x, slices.y).T
    interslice = {
        "interslice_normal": thrust,
        "interslice_shear": drag,
        "thrust_height": height,
    }
    columns = {
        "x": x,
        "y": y,
        "width": slices.width,
        "base_angle": np.degrees(np.arctan2(slices.sin, slices.cos)),
        "soil": slices.soil,
        "cohesion": loaded.cohesion,
        "friction_angle": np.degrees(np.arctan(loaded.tan_phi)),
        "weight": forces.weight,
        "vertical_force": forces.vertical,
        "horizontal_force": forces.horizontal,
        "pore_pressure": forces.uplift / (length * slices.cos),
        "effective_normal_force": normal,
        "normal_force": total,
        "shear_force": shear,
        "side_height": slices.crest_side - slices.rise / 2,
        **{
            name: column if rigorous else np.full_like(x, np.nan)
            for name, column in interslice.items()
        },
    }
    return {name: np.asarray(column)[filled] for name, column in columns.items()}


def table_warnings(table: dict[str, Array]) -> Iterator[str]:
    """Warn of tension that moves F by 1% or more, and of a line of thrust outside much of the mass.

    These checks need interslice forces. A method that has none checks its bases in its `_cautions`.
    """

    def where(chosen: Array) -> str:
        return place_of(table["x"][chosen], table["width"][chosen])

    def extent(chosen: Array) -> dict[str, Any]:
        """Return the figures that `where` states, as the numbers of a warning."""
        x = table["x"][chosen]
        width = table["width"][chosen]
        return {"from_x": (x - width / 2).min(), "to_x": (x + width / 2).max()}

    thrust = table["interslice_normal"]
    if not (np.isfinite(thrust).all() and table["shear_force"].sum() > 0):
        return
    in_tension = (table["effective_normal_force"] < 0) & (table["friction_angle"] > 0)
    if (
        in_tension.any()
        and abs(change := without_base_tension(table, in_tension)) >= NOTABLE_CHANGE
    ):
        yield Caution(
            "tension-on-base",
            f"The effective normal force on the base is tensile {where(in_tension)}. F would be "
            f"{describe_change(change)} without that tension.",
            factor_change=change,
            **extent(in_tension),
        )
    # A side has a line of thrust only if its force is more than rounding.
    in_tension = (thrust < 0) & np.isfinite(table["thrust_height"])
    cracks = [(with_crack(table, k), k) for k in np.flatnonzero(in_tension[:-1]).tolist()]
    change, side = min(cracks, default=(0.0, 0))
    if change <= -NOTABLE_CHANGE:
        yield Caution(
            "tension-between-slices",
            f"There is tension between slices {where(in_tension)}. With a dry tension crack of depth "
            f"{table['side_height'][side]:.2f}, F on this surface would be {describe_change(change)}; "
            "water in the crack would lower it further.",
            key="tension_crack.depth",
            crack_depth=table["side_height"][side],
            factor_change=change,
            **extent(in_tension),
        )
    height = table["thrust_height"] / np.maximum(table["side_height"], 1e-9)
    outside = (thrust > _CARRYING * np.abs(thrust).max()) & ((height < 0) | (height > 1))
    if (weight := table["weight"][outside].sum()) > _MUCH_OF_THE_MASS * table["weight"].sum():
        yield Caution(
            "thrust-line-outside",
            f"The line of thrust lies outside the sliding mass {where(outside)}, in slices that "
            f"hold {weight / table['weight'].sum():.0%} of its weight. F rests on interslice "
            "forces that soil could not carry, and may err either way. Compare it with F "
            "from another interslice function, or with a tension crack.",
            weight_share=weight / table["weight"].sum(),
            **extent(outside),
        )
