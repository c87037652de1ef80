"""The forces on each slice of a solved surface, and what an engineer would query in them."""

from collections.abc import Iterator

import numpy as np

from slopejax._arrays import Array
from slopejax.site._frame import Frame
from slopejax.stability.slices._slice_method import Loaded

_SLIGHT = 0.01
"""Tension below this share of the largest force is too slight for a warning; end slices often have some."""


def slice_table(
    loaded: Loaded, factor: float, normal: Array, frame: Frame, rigorous: bool
) -> dict[str, Array]:
    """Columns from toe to crest, given the effective normal force on each base.

    Interslice forces act on the crest side of a slice, and follow from its equilibrium. Only a
    `rigorous` method has them; the others get NaN.
    """
    slices, forces, filled = loaded.slices, loaded.forces, loaded.slices.width > 0
    length = np.where(filled, slices.length, 1)
    total = normal + (forces.vertical - forces.effective) / slices.cos
    strength = np.where(filled, loaded.cohesion * length + normal * loaded.tan_phi, 0)
    shear = strength / factor if factor > 0 else strength
    thrust_step = shear * slices.cos - total * slices.sin - forces.horizontal
    drag_step = total * slices.cos + shear * slices.sin - forces.vertical
    thrust, drag = np.cumsum(thrust_step), np.cumsum(drag_step)
    turning = (drag - drag_step / 2) * slices.width - (thrust - thrust_step / 2) * slices.rise
    carries = np.abs(thrust) > 1e-6 * np.abs(forces.vertical).sum()
    height = np.cumsum(turning + forces.moment) / np.where(carries, thrust, np.nan)
    x, y = frame.world(slices.x, slices.y).T
    between = {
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
            for name, column in between.items()
        },
    }
    return {name: np.asarray(column)[filled] for name, column in columns.items()}


def table_warnings(table: dict[str, Array]) -> Iterator[str]:
    """Tension, and a thrust line outside the mass, where they are more than 1% of the largest force."""

    def where(chosen: Array) -> str:
        return (
            f"{chosen.sum()} of {len(chosen)} slices, from x = {table['x'][chosen].min():.2f} to "
            f"{table['x'][chosen].max():.2f}"
        )

    normal, thrust = table["effective_normal_force"], table["interslice_normal"]
    if (pulled := (normal < -_SLIGHT * normal.max()) & (table["friction_angle"] > 0)).any():
        yield f"The effective normal force on the base is tensile in {where(pulled)}."
    if np.isnan(thrust).all():
        return
    if (pulled := thrust < -_SLIGHT * np.abs(thrust).max()).any():
        yield (
            f"There is tension between {where(pulled)}. A tension crack would remove it and may "
            "lower F."
        )
    share = table["thrust_height"] / np.maximum(table["side_height"], 1e-9)
    if (
        outside := (thrust > 10 * _SLIGHT * np.abs(thrust).max()) & ((share < 0) | (share > 1))
    ).any():
        yield f"The line of thrust lies outside the sliding mass in {where(outside)}."
