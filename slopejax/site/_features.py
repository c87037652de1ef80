"""The features that a slope has, found without building its site."""

from collections.abc import Iterator, Sequence

import numpy as np

from slopejax._capabilities import Feature
from slopejax.fields._distributions import is_random
from slopejax.physics._laws import (
    WITH_PAST_STRESS,
    HoekBrown,
    PowerCurve,
    ReducedHoekBrown,
    Shansep,
    ShearTable,
)
from slopejax.physics._strength import LawForm, MohrCoulomb
from slopejax.site._actions import LineLoad, Load
from slopejax.site._flow_checks import has_random_flow
from slopejax.site._slope import Slope
from slopejax.site._soil import DRY, Soil, distributions_of, strength_form_of
from slopejax.site._water import Water


def _features_of_law(law: LawForm, soil_key: str, usual_key: str) -> Iterator[Feature]:
    key = f"{soil_key}.{law.prefix.rstrip('.') or usual_key}"
    if law.kind in (*WITH_PAST_STRESS, *WITH_PAST_STRESS.values()):
        yield Feature("shansep" if issubclass(law.kind, Shansep) else "undrained-table", key)
        if law.kind not in WITH_PAST_STRESS:
            yield Feature("past-stress", f"{soil_key}.past_stress")
    elif law.kind is ShearTable:
        yield Feature("shear-table", key)
        yield Feature("curved-envelope", key)
    elif law.kind.reads_normal_stress:
        yield Feature("curved-envelope", key)
        if law.kind not in (PowerCurve, HoekBrown, ReducedHoekBrown):
            yield Feature("custom-law-of-base", key)
    elif law.kind.reads_base:
        yield Feature("custom-law-of-base", key)
    elif law.kind is not MohrCoulomb:
        yield Feature("custom-law", key)


def features_of_soil(soil: Soil, key: str) -> Iterator[Feature]:
    form = strength_form_of(soil)
    yield from _features_of_law(form.main, key, "strength")
    if form.above_water is not None:
        yield Feature("above-water", f"{key}.above_water")
        yield from _features_of_law(form.above_water, key, "above_water")
    properties = distributions_of(soil)
    parts = (
        ("bedding", "bedding", soil.bedding is not None),
        ("suction", "suction", soil.suction is not None),
        ("undrained-envelope", "undrained_envelope", soil.undrained_envelope is not None),
        ("impenetrable", "impenetrable", soil.impenetrable),
        ("saturated-weight", "saturated_unit_weight", soil.saturated_unit_weight is not None),
        ("water-table", "piezometric_line", soil.piezometric_line not in (None, DRY)),
        ("intrusion", "intrusion_length", soil.intrusion_length is not None),
        ("unconsolidated-fill", "consolidation", soil.consolidation is not None),
        ("ru", "ru", properties["ru"].mean != 0),
    )
    yield from (Feature(name, f"{key}.{part}") for name, part, is_given in parts if is_given)
    for name, distribution in properties.items():
        if is_random(distribution.gradient):
            yield Feature("random-gradient", f"{key}.{name}.gradient")


def _features_of_water(water: Water) -> Iterator[Feature]:
    parts = (
        ("drawdown", "before_drawdown", water.before_drawdown is not None),
        ("water-table", "table", water.table is not None),
        ("reference-line", "reference_lines", bool(water.reference_lines)),
        ("rise-share", "rise_share", water.rise_share is not None),
        ("pressure-points", "points", water.points is not None),
        ("seepage", "boundaries", bool(water.boundaries)),
    )
    yield from (Feature(name, f"water.{part}") for name, part, is_given in parts if is_given)


def features_of_slope(slope: Slope) -> Iterator[Feature]:
    """Yield each feature of the ground that the slope has. Plain Mohr–Coulomb soil is not a feature."""
    seismic = slope.seismic
    footing = slope.footing
    crack = slope.tension_crack
    random_permeability = np.argmax([is_random(soil.permeability) for soil in slope.soils])
    parts = (
        ("record", "seismic.record", seismic is not None and seismic.record is not None),
        ("footing", "footing", footing is not None),
        (
            "settlement",
            "footing.settlement",
            footing is not None and footing.settlement is not None,
        ),
        ("support", "support", bool(slope.supports)),
        ("tension-crack", "tension_crack", crack is not None and bool(crack.depth)),
        ("load", "load", bool(slope.loads)),
        ("line-load", "line_load", bool(slope.line_loads)),
        ("earthquake", "seismic", seismic is not None),
        ("stage", "stage", bool(slope.stages)),
        ("uplift-rule", "uplift", slope.uplift is not None),
        ("soil-correlation", "correlation", bool(slope.correlation)),
        ("measurement", "measurement", bool(slope.measurements)),
        ("transient", "transient", slope.transient is not None),
        ("random-permeability", f"soil.{random_permeability}.permeability", has_random_flow(slope)),
        ("infinite", "geometry.infinite", slope.infinite is not None),
        ("model-factor", "stability.model_factor", slope.model_factor is not None),
    )
    yield from (Feature(name, key) for name, key, is_given in parts if is_given)
    by_kind: dict[str, Sequence[Load | LineLoad]] = {
        "load": slope.loads,
        "line_load": slope.line_loads,
    }
    for kind, loads in by_kind.items():
        for number, load in enumerate(loads):
            if load.spread:
                yield Feature("load-spread", f"{kind}.{number}.spread")
            if load.consolidation is not None:
                yield Feature("unconsolidated-load", f"{kind}.{number}.consolidation")
    for number, support in enumerate(slope.supports):
        if support.kind == "pile":
            yield Feature("pile", f"support.{number}.kind")
    if slope.water is not None:
        yield from _features_of_water(slope.water)
    for number, soil in enumerate(slope.soils):
        yield from features_of_soil(soil, f"soil.{number}")
