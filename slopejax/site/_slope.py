"""The `Slope` class, with which the user describes a cross-section, and functions that read one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Annotated, Any, ClassVar

import numpy as np

from slopejax._arrays import Array
from slopejax._display import Drawable, picture_of
from slopejax._errors import InputError, check_choice, check_number, under_key
from slopejax._keys import Choices, Level, Points
from slopejax.fields._distributions import Distribution, as_distribution, is_random
from slopejax.physics._forces import MODEL_FACTOR
from slopejax.site._actions import (
    Footing,
    LineLoad,
    Load,
    Seismic,
    TensionCrack,
    check_scalar,
    footing_span,
)
from slopejax.site._between_soils import linked_variables
from slopejax.site._flow_checks import check_flow, check_infinite
from slopejax.site._lines import check_level, check_polyline, elevation, spanning
from slopejax.site._measurements import Measurements
from slopejax.site._shaking import applied_kh
from slopejax.site._soil import DRY, Soil, distributions_of, full_name, scalars_of, strength_form_of
from slopejax.site._stages import Stage, Uplift
from slopejax.site._support import Support, support_actions
from slopejax.site._transient import RAIN_FACTOR, InfiniteSlope, Transient
from slopejax.site._units import UNITS, Units
from slopejax.site._water import Water, water_actions

_WITHOUT_STRENGTH = (
    "unit_weight",
    "saturated_unit_weight",
    "top",
    "polygon",
    "piezometric_line",
    "piezometric_rise",
    "intrusion_length",
    "consolidation",
    "permeability",
    "permeability_ratio",
)
"""The arguments of a soil that decide the stresses in a section."""


@dataclass(frozen=True)
class Slope(Drawable):
    """A cross-section in plane strain. It may face either way, or both.

    Args:
        ground: A polyline of (x, y) in m or ft, in either direction. It may have vertical steps,
            but no overhang.
        base: An elevation or a polyline that no surface crosses, in m or ft.
        soils: The soils. The first fills the section, and each later one needs a `top` or a
            `polygon`.
        water: A water table, pore pressures at points, or seepage. By default there is none.
        loads: Pressures on the ground. By default there are none.
        line_loads: Forces on the ground. By default there are none.
        seismic: An earthquake, pseudo-static or a record. By default there is none.
        tension_crack: A crack that ends each surface. By default there is none.
        footing: A strip footing, which makes the problem one of bearing capacity. By default there
            is none.
        measurements: Readings on which the random properties are conditioned. By default there are
            none.
        supports: Geosynthetics, nails, anchors and piles. By default there are none.
        units: "si" for m, kPa and kN/m3, the default; or "us" for ft, psf and pcf.
        model_factor: A factor on F for the error of the stability method: the true F over the
            calculated one. Give a number, or a distribution for one random variable. By default
            there is none, which is a factor of 1.
        stages: Earlier states of the slope, from the first on, which decide the yield stress of its
            undrained soils. By default there are none.
        uplift: The rule by which lifted soil loses its strength. By default it loses only that which
            depends on effective stress, as friction and SHANSEP's do.
        correlation: Maps pairs of single random variables in different soils to the rho of their
            underlying normals, such as `{("clay.cohesion", "peat.cohesion"): 0.7}`. A name may also be the
            key of an action, such as "water.rise". By default the soils are independent.
        transient: Rain, or heads that change with time. By default the water is steady.
        infinite: An infinite slope, in place of `ground` and `base`.

    Examples:
        >>> import slopejax as sj
        >>> clay = sj.Soil(unit_weight=20, cohesion=sj.LogNormal(mean=23, cov=0.3))
        >>> slope = sj.Slope(ground=[(0, 5), (10, 5), (20, 10), (30, 10)], base=0, soils=[clay])
        >>> slope.is_random
        True
    """

    ground: Points = None
    base: Level = None
    soils: Sequence[Soil] = ()
    _: KW_ONLY
    water: Water | None = None
    loads: Sequence[Load] = ()
    line_loads: Sequence[LineLoad] = ()
    seismic: Seismic | None = None
    tension_crack: TensionCrack | None = None
    footing: Footing | None = None
    measurements: Sequence[Measurements] = ()
    units: Annotated[str, Choices(UNITS)] = "si"
    supports: Sequence[Support] = ()
    model_factor: float | Distribution | None = None
    stages: Sequence[Stage] = ()
    uplift: Uplift | None = None
    correlation: Mapping[tuple[str, str], float] = field(default_factory=dict)
    transient: Transient | None = None
    infinite: InfiniteSlope | None = None

    _figure: ClassVar[str] = "_section.plot_slope"

    def __post_init__(self) -> None:
        check_choice("units", self.units, UNITS)
        self._set_geometry()
        for name, kind in (
            ("soils", Soil),
            ("loads", Load),
            ("line_loads", LineLoad),
            ("measurements", Measurements),
            ("supports", Support),
            ("stages", Stage),
        ):
            items = getattr(self, name)
            if not isinstance(items, Sequence) or not all(isinstance(item, kind) for item in items):
                raise InputError(name, f"it must be a list of {kind.__name__}")
            object.__setattr__(self, name, tuple(items))
        for name, expected in (
            ("water", Water),
            ("seismic", Seismic),
            ("tension_crack", TensionCrack),
            ("footing", Footing),
            ("uplift", Uplift),
            ("transient", Transient),
        ):
            if not isinstance(getattr(self, name), expected | None):
                raise InputError(name, f"it must be a {expected.__name__}")
        if self.model_factor is not None:
            check_scalar(MODEL_FACTOR, self.model_factor, above=0)
        self._check_base()
        self._check_soils()
        self._check_loads()
        if self.infinite is not None:
            check_infinite(self)
        check_flow(self)
        self._check_water()
        self._check_names_of_soils()
        self._check_stages()
        if not isinstance(self.correlation, Mapping):
            raise InputError(
                "correlation", 'it must be like {("clay.cohesion", "peat.cohesion"): 0.5}'
            )
        links_of(self)

    def _repr_png_(self) -> bytes:
        return picture_of(self)

    @property
    def is_random(self) -> bool:
        """Whether any property or action has a distribution."""
        distributions = [
            distribution for soil in self.soils for distribution in distributions_of(soil).values()
        ]
        return any(map(is_random, [*distributions, *distributions_of_actions(self).values()]))

    def _set_geometry(self) -> None:
        """Check the ground and the base. Those of an infinite slope are a square, turned to lie level."""
        ground, base = self.ground, self.base
        if self.infinite is not None:
            if not isinstance(self.infinite, InfiniteSlope):
                raise InputError("geometry.infinite", "it must be an InfiniteSlope")
            is_earlier_square = isinstance(base, float) and ground == ((0, 0), (-base, 0))
            if not is_earlier_square and (ground is not None or base is not None):
                raise InputError("geometry.infinite", "give it, or ground and base, not both")
            ground, base = [(0, 0), (self.infinite.thickness, 0)], -self.infinite.thickness
        for key, value in ("ground", ground), ("base", base):
            if value is None:
                raise InputError(f"geometry.{key}", "is missing; it must be given")
        object.__setattr__(self, "ground", check_polyline("geometry.ground", ground))
        object.__setattr__(self, "base", check_level("geometry.base", base))

    def _check_base(self) -> None:
        ground = np.array(self.ground)
        base = spanning(self.base, *span_of(self))
        x = np.concatenate([ground[:, 0], base[:, 0]])
        depth = np.array(
            [elevation(ground, x, side, np) - elevation(base, x, side, np) for side in (-1, 1)]
        )
        if depth.min() < -1e-6 or depth.max() <= 0:
            where = x[depth.min(axis=0).argmin()]
            raise InputError(
                "geometry.base",
                f"it is not below the ground at x = {where:.10g}; lower it, or let it follow the "
                "ground there",
            )

    def _check_soils(self) -> None:
        if not self.soils:
            raise InputError("soil", "is missing; give at least one soil")
        for k, soil in enumerate(self.soils):
            is_placed = soil.top is not None or soil.polygon is not None
            if k == 0 and is_placed:
                raise InputError(
                    "soil.0", "the first soil fills the section: it takes no top or polygon"
                )
            if k > 0 and not is_placed:
                raise InputError(f"soil.{k}", "each soil after the first needs a top or a polygon")
        names = dict.fromkeys(name for soil in self.soils for name in distributions_of(soil))
        for k, readings in enumerate(self.measurements):
            if not any(full_name(soil, readings.property) in names for soil in self.soils):
                check_choice(f"measurement.{k}.property", readings.property, names)

    def _check_water(self) -> None:
        """Check that a drawdown suits the soils, and that each soil which needs water has some."""
        is_drawn_down = self.water is not None and self.water.before_drawdown is not None
        if is_drawn_down and not any(soil.undrained_envelope for soil in self.soils):
            raise InputError(
                "water.before_drawdown",
                "no soil has an undrained_envelope, so all would drain freely; give one, or remove this",
            )
        if is_drawn_down and any(strength_form_of(soil).is_curved for soil in self.soils):
            raise InputError(
                "water.before_drawdown",
                "its three stages take no curved envelope; give each soil a cohesion and a friction",
            )
        not_in_a_drawdown = {
            "stage": self.stages,
            "uplift": self.uplift,
            **{key: True for key, _ in _degrees_in(self)},
            **{f"soil.{k}.intrusion_length": s.intrusion_length for k, s in enumerate(self.soils)},
        }
        for key, is_given in not_in_a_drawdown.items():
            if is_given and is_drawn_down:
                raise InputError(key, "it cannot go with water.before_drawdown; remove one of them")
        for k, soil in enumerate(self.soils):
            for key in ("intrusion_length", "consolidation"):
                if getattr(soil, key) is not None and self.water is None:
                    raise InputError(f"soil.{k}.{key}", "it changes the slope's water; give that")
            has_water = soil.piezometric_line not in (None, DRY) or (
                self.water is not None and soil.piezometric_line is None
            )
            for key in ("above_water", "suction"):
                if getattr(soil, key) is not None and not has_water:
                    raise InputError(
                        f"soil.{k}.{key}", "the soil has no water; give water or a piezometric_line"
                    )

    def _check_names_of_soils(self) -> None:
        """Check that the stages and the degrees of consolidation name only soils that the slope has."""
        names = [soil_name(self, k) for k in range(len(self.soils))]
        named = {key: degrees for key, degrees in _degrees_in(self) if isinstance(degrees, Mapping)}
        for k, stage in enumerate(self.stages):
            named[f"stage.{k}.piezometric_lines"] = stage.piezometric_lines
            named[f"stage.{k}.without"] = dict.fromkeys(stage.without)
        for key, by_name in named.items():
            for name in by_name:
                check_choice(key, name, names)

    def _check_stages(self) -> None:
        for k, stage in enumerate(self.stages):
            with under_key(f"stage.{k}"):
                if soil_name(self, 0) in stage.without:
                    raise InputError("without", "the first soil fills the section, so it must stay")
                if stage.rise is not None and (self.water is None or self.water.table is None):
                    raise InputError("rise", "the slope has no water table to lift")
                ends = stage.ground and (stage.ground[0][0], stage.ground[-1][0])
                if ends not in (None, span_of(self)):
                    span = "x = {:.10g} to {:.10g}".format(*span_of(self))
                    raise InputError("ground", f"it must run from {span}, as the slope's does")
                slope_in(self, stage)

    def _check_loads(self) -> None:
        left, right = span_of(self)
        places = {f"load.{k}.x": load.x for k, load in enumerate(self.loads)}
        places |= {f"line_load.{k}.x": (load.x, load.x) for k, load in enumerate(self.line_loads)}
        if self.footing is not None:
            places["footing"] = footing_span(self.footing)
            x = np.array(self.footing.centre, float)
            ground_level = elevation(np.array(self.ground), x, 1, np)
            base_level = elevation(spanning(self.base, left, right), x, 1, np)
            thickness = ground_level - base_level
            check_number("footing.depth", self.footing.depth, below=float(thickness))
        for key, ends in places.items():
            if min(ends) < left or max(ends) > right:
                outside = min(ends) if min(ends) < left else max(ends)
                span = f"from {left:.10g} to {right:.10g}"
                raise InputError(key, f"got {outside:.10g}; it must lie on the ground, {span}")


def span_of(slope: Slope) -> tuple[float, float]:
    """Return the x of the left and right ends of the ground."""
    return slope.ground[0][0], slope.ground[-1][0]


def units_of(slope: Slope) -> Units:
    """Return the system of units in which the slope is given."""
    return UNITS[slope.units]


def soil_name(slope: Slope, index: int) -> str:
    """Return the name that messages and results give a soil. Unnamed soils are counted from 1."""
    return slope.soils[index].name or f"soil {index + 1}"


def _degrees_in(slope: Slope) -> Iterator[tuple[str, Any]]:
    """Yield the key and the value of each `consolidation` that is given."""
    owners: dict[str, Sequence[Any]] = {
        "soil": slope.soils,
        "load": slope.loads,
        "line_load": slope.line_loads,
        **{f"stage.{k}.loads": stage.loads for k, stage in enumerate(slope.stages)},
    }
    for kind, items in owners.items():
        for k, item in enumerate(items):
            if item.consolidation is not None:
                yield f"{kind}.{k}.consolidation", item.consolidation


def degrees_by_soil(slope: Slope, degrees: Any, default: float) -> Array:
    """Return a `consolidation` as a degree for each soil. Soils that it leaves out get the `default`."""
    if not isinstance(degrees, Mapping):
        return np.full(len(slope.soils), default if degrees is None else degrees, float)
    return np.array(
        [degrees.get(soil_name(slope, k), default) for k in range(len(slope.soils))], float
    )


def slope_in(slope: Slope, stage: Stage) -> Slope:
    """Return the slope's ground, weights, water and loads as they were in an earlier stage.

    Its soils keep their numbers, and have no strength. One that was absent lies outside the section.
    """
    right = span_of(slope)[1]
    soils = []
    for k, soil in enumerate(slope.soils):
        name = soil_name(slope, k)
        changes: dict[str, Any] = {"name": name}
        if name in stage.piezometric_lines:
            changes |= {"piezometric_line": stage.piezometric_lines[name], "piezometric_rise": 0.0}
        if name in stage.without:
            changes |= {"top": None, "polygon": [(right + 1, 0), (right + 2, 0), (right + 2, 1)]}
        soils.append(Soil(**{key: getattr(soil, key) for key in _WITHOUT_STRENGTH} | changes))
    water = stage.water or slope.water
    if stage.rise is not None and water is not None:
        water = replace(water, rise=stage.rise)
    if water is not None and water.unit_weight is None and slope.water is not None:
        water = replace(water, unit_weight=slope.water.unit_weight)
    ground = stage.ground or slope.ground
    return Slope(ground, slope.base, soils, water=water, loads=stage.loads, units=slope.units)


def links_of(slope: Slope) -> tuple[dict[str, Distribution], dict[tuple[str, str], float]]:
    """Return the soils' variables that are correlated beyond their own soil, and all those correlations.

    Both use keys such as "soil.1.cohesion".
    """
    if not slope.correlation:
        return {}, {}
    soils = [(soil_name(slope, k), soil) for k, soil in enumerate(slope.soils)]
    measured = [readings.property for readings in slope.measurements]
    return linked_variables(slope.correlation, soils, distributions_of_actions(slope), measured)


def pressures_on(slope: Slope) -> list[tuple[str, tuple[float, float], Any]]:
    """Return the key, range of x and pressure of each distributed load, and of any footing."""
    loads = [(f"load.{k}.pressure", load.x, load.pressure) for k, load in enumerate(slope.loads)]
    footings = [
        ("footing.pressure", footing_span(footing), footing.pressure)
        for footing in [slope.footing]
        if footing
    ]
    return loads + footings


def distributions_of_actions(slope: Slope) -> dict[str, Distribution]:
    """Return the distribution of each scalar action, by its key in the problem file.

    A pressure that varies along its load has an action of 1, which multiplies the pressures in
    `Section.loads`.
    """
    actions: dict[str, Any] = {}
    for key, _, pressure in pressures_on(slope):
        actions[key] = 1.0 if isinstance(pressure, tuple) else pressure
    if slope.footing is not None and slope.footing.settlement is not None:
        actions["footing.settlement"] = slope.footing.settlement
    for k, line_load in enumerate(slope.line_loads):
        actions[f"line_load.{k}.force"] = line_load.force
    if slope.seismic is not None:
        kh = applied_kh(slope.seismic, slope.units)
        actions |= {"seismic.kh": kh, "seismic.kv": slope.seismic.kv}
    if slope.water is not None:
        actions |= water_actions(slope.water)
    for k, soil in enumerate(slope.soils):
        actions |= {
            f"soil.{k}.{name}": distribution for name, distribution in scalars_of(soil).items()
        }
    for k, support in enumerate(slope.supports):
        actions |= {
            f"support.{k}.{name}": distribution
            for name, distribution in support_actions(support).items()
        }
    if slope.transient is not None and is_random(slope.transient.rain_factor):
        actions[RAIN_FACTOR] = slope.transient.rain_factor
    if slope.model_factor not in (None, 1):
        actions[MODEL_FACTOR] = slope.model_factor
    return {key: as_distribution(key, value) for key, value in actions.items()}


def mean_model_factor(slope: Slope) -> float:
    """Return the mean of the slope's model factor, or 1 if it has none."""
    return as_distribution(MODEL_FACTOR, slope.model_factor or 1.0).mean
