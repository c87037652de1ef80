"""A random slope for each kind of support, water and strength."""

import slopejax as sj

GROUND = [(0, 5), (10, 5), (22, 15), (40, 15)]
FIELD = sj.Exponential(scale_of_fluctuation=(30, 4))
TABLE = [(0, 5), (10, 5), (24, 10), (40, 11)]
RISE = sj.Normal(0, sd=0.5)
ROW = sj.SupportRow(first=(11.2, 6), last=(20.8, 14), count=5, length=9, inclination=15)


def varying(mean, cov=0.2):
    return sj.LogNormal(mean, cov)


def soil(**changes):
    usual = {"cohesion": varying(8, 0.3), "friction_angle": varying(26, 0.1)}
    strength = {} if "strength" in changes else usual
    return sj.Soil(**{"unit_weight": 19, "spatial": FIELD, **strength, **changes})


def slope(*soils, **parts):
    return sj.Slope(GROUND, 0, soils or [soil()], **parts)


RESERVOIR = sj.SeepageBoundary([(40, 0), (40, 15)], head=sj.Normal(11, sd=0.6))
TAILWATER = sj.SeepageBoundary(GROUND[:3], head=sj.Normal(6.5, sd=0.3))
SLOPES = {
    "nails": slope(
        supports=[sj.Support("nail", row=ROW, capacity=varying(40), plate=15, bond=varying(8))]
    ),
    "sheets": slope(
        soil(unit_weight=varying(19, 0.05)),
        supports=[sj.Support("geosynthetic", row=ROW, capacity=60, interface_friction_ratio=0.3)],
    ),
    "piles": slope(supports=[sj.Support("pile", [[(16, 10), (16, 0)]], diameter=0.6, spacing=4)]),
    "anchors": slope(
        water=sj.Water(TABLE, rise=RISE),
        supports=[
            sj.Support("anchor", row=ROW, spacing=3, bond=varying(30), bonded_length=3),
        ],
    ),
    "shansep": slope(
        soil(
            strength=sj.Shansep(varying(0.3), 0.8, pop=varying(90)),
            above_water=sj.MohrCoulomb(varying(10), 30),
        ),
        water=sj.Water(TABLE, rise=RISE),
    ),
    "power": slope(soil(strength=sj.PowerCurve(varying(2), varying(0.75, 0.02)))),
    "hoek-brown": slope(soil(strength=sj.HoekBrown(varying(3000), varying(15, 0.1), 5))),
    "bedding": slope(soil(bedding=sj.Bedding(25, 8, varying(3), varying(20, 0.1)))),
    "suction": slope(soil(suction=sj.Suction(varying(12), 40)), water=sj.Water(TABLE)),
    "drawdown": slope(
        soil(undrained_envelope=sj.UndrainedEnvelope(varying(20), varying(18, 0.1))),
        water=sj.Water(7, rise=RISE, before_drawdown=13),
    ),
    "piezometric": slope(
        soil(saturated_unit_weight=varying(21, 0.03)),
        soil(top=7, piezometric_line=TABLE, piezometric_rise=RISE, saturated_unit_weight=21),
        water=sj.Water([(0, 4), (40, 12)], rise=RISE, inclination_correction=True),
    ),
    "seepage": slope(
        soil(permeability=(3e-6, 1e-6)),
        water=sj.Water(boundaries=[sj.SeepageBoundary(RESERVOIR.along, head=11), TAILWATER]),
    ),
    "two-heads": slope(
        soil(permeability=1e-6, saturated_unit_weight=21),
        water=sj.Water(boundaries=[RESERVOIR, TAILWATER]),
    ),
    "points": slope(
        water=sj.Water(
            points=[(0, 5, 0), (0, 0, 49), (10, 5, 0), (20, 0, 90), (40, 11, 0), (40, 0, 108)],
            pressure_factor=varying(1, 0.1),
        )
    ),
}
