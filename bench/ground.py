"""Monte Carlo with supports, SHANSEP, seepage and a power curve, against the same slope without.

The shortcuts' rate depends on how many samples come near failure. So each variant's strength is
chosen to keep about the same Pf, which is printed beside it.
"""

from dataclasses import replace

import slopejax as sj
from bench._timing import sampling_rate


def _with_soil(slope, number=0, **changes):
    soils = list(slope.soils)
    soils[number] = replace(soils[number], **changes)
    return replace(slope, soils=soils)


def _with_law(slope, law, number=0):
    none = {"cohesion": 0.0, "friction_angle": None, "correlation": {}}
    return _with_soil(slope, number, strength=law, **none)


def _frictional_variants(slope):
    row = sj.SupportRow((11, 6), (19, 14), count=5, length=8, inclination=15)
    nails = sj.Support("nail", row=row, spacing=2, capacity=60, plate=20, bond=sj.LogNormal(8, 0.3))
    sheets = sj.Support("geosynthetic", row=row, capacity=12, interface_friction_ratio=0.8)
    weaker = _with_soil(slope, cohesion=sj.LogNormal(7, 0.3))
    yield "five nails, of random bond", replace(weaker, supports=[nails])
    yield "five sheets, gripped by the random soil", replace(weaker, supports=[sheets])
    for label, head in (("seepage", 8), ("seepage, of random head", sj.Normal(8, sd=0.5))):
        inland = sj.SeepageBoundary([(30, 0), (30, 15)], head=head)
        face = sj.SeepageBoundary(slope.ground[:3], seepage_face=True)
        water = sj.Water(boundaries=[inland, face])
        yield label, replace(_with_soil(slope, permeability=1e-6), water=water)
    yield "a power curve", _with_law(slope, sj.PowerCurve(sj.LogNormal(2.7, 0.15), 0.7))


def _undrained_variants(slope):
    yield "SHANSEP", _with_law(slope, sj.Shansep(sj.LogNormal(0.255, 0.3), 0.8, pop=40))


def _levee_variants(slope):
    sheet = sj.Support("geosynthetic", [[(42, 0.2), (75, 0.2)]], capacity=20, bond=10)
    yield "a basal sheet", replace(slope, supports=[sheet])
    yield (
        "SHANSEP in the organic clay",
        _with_law(slope, sj.Shansep(sj.LogNormal(0.33, 0.3), 0.8, pop=30, minimum=5), 3),
    )
    river = sj.SeepageBoundary(slope.ground[:5], head=2.5)
    polder = sj.SeepageBoundary(slope.ground[5:], head=-0.5)
    soils = [replace(soil, permeability=1e-7) for soil in slope.soils]
    yield "seepage", replace(slope, soils=soils, water=sj.Water(boundaries=[river, polder]))


SLOPES = {
    "cho-frictional": (_frictional_variants, 2**21, 2**15),
    "cho-undrained": (_undrained_variants, 2**21, 2**16),
    "levee": (_levee_variants, 2**17, 2**12),
}
"""The example, its variants, and the samples that are timed with shortcuts and without."""


def _rates(model, many, few):
    return sampling_rate(model, many), sampling_rate(model, few, shortcuts=False)


def measure(baseline):
    """The machine's speed drifts, so the plain slope is timed again beside each variant."""
    for name, (variants, many, few) in SLOPES.items():
        plain = sj.limit_state(sj.load_problem(sj.example(name)).slope)
        yield name, f"Pf {sj.monte_carlo(plain, many, subsample=0).pf:.4f}"
        for label, slope in variants(plain.slope):
            model = sj.limit_state(slope)
            pairs = zip(_rates(model, many, few), _rates(plain, many, few), strict=True)
            on, off = (own / usual for own, usual in pairs)
            pf = sj.monte_carlo(model, many, subsample=0).pf
            yield f"  {label}", f"Pf {pf:.4f}, {on:.2f} of the rate; {off:.2f} with shortcuts off"
