"""Converting a problem's units, or typing any of its lines from the other end, changes nothing.

Each problem keeps its structure and has a given surface, so that all its versions share compiled code.
Hypothesis draws the size of the section, the strength of the ground and the lines to reverse.
"""

import copy
import json
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import slopejax as sj

FOOT, POUND = 0.3048, 4.4482216152605e-3
"""In m and in kN."""

COMMON = """
geometry = { ground = [[0, 5], [10, 5], [20, 15], [40, 15]], base = [[0, 0], [25, -1], [40, 0]] }
stability = { circle = { centre = [11, 21], radius = 17.5 } }
"""
RANDOM_CLAY = """
water = { table = 4, unit_weight = 9.81 }
soil = [{ unit_weight = 19, cohesion = { mean = 52, sd = 9 } }]
load = [{ x = [22, 27], pressure = 20 }]
"""
PROBLEMS = {
    "layers, loads and supports": """
stability = { method = "janbu", polyline = [[8, 5], [13, 4], [20, 8], [27, 15]], model_factor = 0.95 }
water = { table = [[0, 6], [11, 6], [40, 11]], rise = 0.3, unit_weight = 9.81 }
load = [{ x = [21, 29], pressure = [10, 30] }]
line_load = [{ x = 25.2, force = 40, angle = -15 }]
seismic = { kh = 0.08, kv = 0.02 }
tension_crack = { depth = 1.5, water_depth = 1 }

[[soil]]
unit_weight = 18
saturated_unit_weight = 20
cohesion = { mean = 6, gradient = 0.5, depth_range = [1, 6] }
friction_angle = 30
ru = 0.05

[[soil]]
top = [[0, 4.5], [18, 6], [40, 8]]
unit_weight = 19
cohesion = { mean = 15, gradient = 1, datum = 8 }
tan_friction_angle = 0.4
piezometric_line = [[0, 6.5], [40, 10]]
piezometric_rise = 0.2

[[soil]]
polygon = [[19, 9], [26, 9], [27, 12], [21, 11]]
unit_weight = 17
cohesion = 4
friction_angle = 22

[[support]]
kind = "nail"
lines = [[[12, 7], [24, 4]], [[16, 11], [25, 9]]]
spacing = 1.5
capacity = 300
plate = 30
interface_friction_angle = 25
diameter = 0.12

[[support]]
kind = "anchor"
lines = [[[14, 9], [26, 5]]]
spacing = 2
bond = 40
bonded_length = 4

[[support]]
kind = "geosynthetic"
row = { first = [17, 12], last = [18, 13], count = 2, length = 9 }
spacing = 0.75
width = 0.05
plate = 20
interface_friction_ratio = 0.8

[[support]]
kind = "pile"
lines = [[[15, 10], [15, 1]]]
spacing = 4
diameter = 0.5
""",
    "laws of strength": """
water = { table = [[0, 5], [10, 5], [40, 9]], unit_weight = 9.81, inclination_correction = true }

[[soil]]
unit_weight = 19
power_curve = { a = 1.4, b = 0.8, shift = 3 }
suction = { angle = 15, maximum = 25 }

[[soil]]
top = 11
unit_weight = 23
hoek_brown = { intact_strength = 3000, gsi = 25, mi = 8 }
bedding = { dip = 50, tolerance = 4, cohesion = 10, friction_angle = 25 }

[[soil]]
top = 7.5
unit_weight = 17
shansep = { ratio = 0.3, exponent = 0.8, pop = 30, minimum = 12 }
above_water = { cohesion = 8, friction_angle = 27 }
past_stress = [[-1, -2, 260], [41, -2, 300], [41, 9, 150], [-1, 9, 60]]
""",
    "a dyke": """
stability = { method = "uplift-van", arcs_and_bar = { centres = [[9, 9], [14, 22]], level = 2.6 } }
load = [{ x = [21, 25], pressure = [10, 30], spread = 25, consolidation = 0.3 }]
uplift = { limit = 1.4, thickest_cover = 3.5 }
correlation = [{ between = ["soil 1.factor", "soil 2.factor"], rho = 0.6 }]
reliability = { method = "fosm" }

[water]
table = [[0, 4.8], [11, 4.8], [40, 9]]
unit_weight = 9.81
rise = 1
rise_share = [[0, 0], [11, 0], [40, 1]]
reference_lines = [{ along = [[12, 4], [40, 4.5]], head = [[0, 5], [40, 11]] }]

[[stage]]
ground = [[0, 5], [15, 5], [24, 12], [40, 12]]
water = { table = [[0, 4], [40, 5]], unit_weight = 9.81 }
loads = [{ x = [5, 14], pressure = 60 }]

[[soil]]
unit_weight = 19
shear_table = { points = [[0, 20], [50, 60], [200, 120]], factor = { mean = 1, cov = 0.1 } }
consolidation = 0.9

[[soil]]
top = 5
unit_weight = 16
undrained_table = { points = [[0, 9], [90, 60]], factor = { mean = 1, cov = 0.2 }, exponent = 0.8, pop = 30 }

[[soil]]
top = 2
unit_weight = 20
friction_angle = 33
piezometric_line = [[0, 5.5], [40, 9]]
intrusion_length = 1.5
""",
    "a drawdown": """
water = { table = 6, before_drawdown = [[0, 13], [20, 13], [40, 14]], unit_weight = 9.81 }

[[soil]]
unit_weight = 20
cohesion = 10
friction_angle = 32
undrained_envelope = { intercept = 25, angle = 17 }
""",
    "pressures at points": """
soil = [{ unit_weight = 20, cohesion = 15, friction_angle = 30 }]

[water]
unit_weight = 9.81
pressure_factor = 1.1
points = [[0, -1, 60], [0, 5, 0], [12, 6, 4], [19, 2, 65], [21, 16, -40], [40, -1, 110], [40, 16, -30]]
""",
    "seepage": """
soil = [{ unit_weight = 20, cohesion = 15, friction_angle = 30, permeability = [4e-6, 1e-6] }]

[water]
unit_weight = 9.81
boundaries = [
    { along = [[40, 0], [40, 15]], head = 12 },
    { along = [[0, 5], [10, 5]], head = 5 },
    { along = [[10, 5], [20, 15]], seepage_face = true },
]
""",
    "a flow": """
transient = { times = [40], initial_rain = 0.5, rain = [[0, 8], [30, 0]] }

[[soil]]
unit_weight = 20
cohesion = 15
friction_angle = 30
permeability = 4e-6
specific_storage = 1e-3
retention = { alpha = 1, n = 2, saturated = 0.4 }
suction = { effective_saturation = true }

[water]
unit_weight = 9.81
boundaries = [{ along = [[40, 0], [40, 15]], head = 10 }, { along = [[0, 5], [10, 5]], head = 5 }]
""",
    "a record": """
soil = [{ unit_weight = 20, cohesion = 12, friction_angle = 28 }]
seismic = { record = [[0, 0], [0.3, 0.7], [0.8, -0.5], [1.2, 0.6], [2, 0]], displacement_limit = 0.1 }
""",
    "a measured field": """
reliability = { method = "fosm" }
resolution = { slices = 24, cells = [8, 8], terms = 12 }
measurement = [{ sd = 3, points = [[14, 4, 25], [22, 9, 14]] }]

[[soil]]
unit_weight = { distribution = "uniform", lower = 18, upper = 21 }
cohesion = { mean = 18, sd = 5, spatial = { model = "gaussian", scale_of_fluctuation = [30, 9], dip = 10 } }
friction_angle = { mean = 26, sd = 2 }
ru = { mean = 0.1, cov = 0.2 }
correlation = [{ between = ["friction_angle", "ru"], rho = -0.3 }]
""",
    "a design code": """
design_code = { name = "EC7-DA1", factors = { support_bond = 1.5 } }
water = { table = [[0, 6], [11, 6], [40, 11]], unit_weight = 9.81 }
load = [{ x = [21, 25], pressure = 20, action = "permanent" }]
line_load = [{ x = 26, force = 40 }]
reliability = { method = "fosm" }

[[soil]]
name = "fill"
unit_weight = 18
cohesion = { mean = 12, sd = 3, characteristic = 8 }
friction_angle = { mean = 30, sd = 2 }

[[soil]]
name = "clay"
top = 6
unit_weight = 19
cohesion = 70

[[support]]
kind = "nail"
lines = [[[13, 8], [29, 4]]]
spacing = 1.5
plate = 200
bond_by_soil = { fill = 20, clay = 30 }
""",
    "a footing": """
geometry = { ground = [[0, 10], [30, 10]], base = 0 }
stability = { method = "upper-bound" }
water = { table = 9, unit_weight = 9.81 }
soil = [{ unit_weight = 19, cohesion = 10, friction_angle = 25 }]
footing = { centre = 15, width = 2, depth = 0.5, pressure = 200 }
""",
    "a settlement": """
geometry = { ground = [[0, 6], [12, 6]], base = 0 }
stability = { method = "finite-element", cell_size = 1 }
soil = [{ unit_weight = 19, cohesion = 60, youngs_modulus = 20000, poissons_ratio = 0.3 }]
footing = { centre = 6, width = 2, pressure = 100, settlement = 0.025 }
""",
    "a line load on elements": """
stability = { method = "finite-element" }
resolution = { elements = 400 }
soil = [{ unit_weight = 19, cohesion = 60 }]
line_load = [{ x = 23, force = 500 }]
""",
    "states": RANDOM_CLAY
    + """
reliability = { samples = 4096, discretisation = false }
survived = [{ set = { "load.0.pressure" = 5 } }]
failed = [{ set = { "load.0.pressure" = 200 } }]
scenario = [{ probability = 0.7 }, { probability = 0.3, set = { "soil.0.unit_weight" = 21 } }]
""",
    "a hazard": RANDOM_CLAY
    + """
reliability = { discretisation = false }
fragility = { vary = "load.0.pressure", levels = [10, 40, 80], samples = 2048 }
hazard = { return_periods = [2, 100, 1000], levels = [15, 50, 70] }
""",
    "a long slope": """
reliability = { samples = 2048, discretisation = false }
resolution = { cells = [4, 4], terms = 4 }
long_slope = { length = 100, spacing = 10 }

[[soil]]
unit_weight = 19
cohesion = { mean = 40, sd = 12 }
spatial = { model = "exponential", autocorrelation_distance = [30, 10, 40] }
""",
}
SLOW = "a footing", "a settlement", "a line load on elements", "states", "a hazard", "a long slope"
SLOW += "a design code", "a dyke", "a flow"
TOLERANCES = {"seepage": 3e-3, "a line load on elements": 2e-2, "a footing": 1e-3, "a hazard": 2e-2}
TOLERANCES["a flow"] = 5e-3
"""A mesh, a descent or a sampler may take another turn at a rounding error. All else is within 1e-4."""
NAMES = [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in PROBLEMS]

LINES = {"ground", "base", "top", "polygon", "table", "before_drawdown", "piezometric_line"}
LINES |= {"polyline", "along", "lines"}
_OTHER_LISTS = {"points", "past_stress", "centres", "rise_share", "head"}
LENGTHS = LINES | {"x", "centre", "radius", "first", "last", "length", "spacing", "bonded_length"}
LENGTHS |= {
    "diameter",
    "width",
    "depth",
    "water_depth",
    "rise",
    "piezometric_rise",
    "head",
    "datum",
}
LENGTHS |= {"depth_range", "scale_of_fluctuation", "autocorrelation_distance", "permeability"}
LENGTHS |= {"initial_rain", "displacement_limit", "settlement", "cell_size"}
LENGTHS |= {"centres", "level", "thickest_cover", "intrusion_length"}
STRESSES = {"cohesion", "pressure", "intercept", "maximum", "shift", "intact_strength", "pop"}
STRESSES |= {"minimum", "youngs_modulus", "levels", "measurement"}
"""Every level and measurement in these problems is a stress."""
POWERS = {
    **dict.fromkeys(LENGTHS, (0, 1)),
    **dict.fromkeys(STRESSES, (1, -2)),
    **dict.fromkeys(["unit_weight", "saturated_unit_weight"], (1, -3)),
    **dict.fromkeys(["force", "bond", "fill", "clay"], (1, -1)),
    **dict.fromkeys(["capacity", "plate"], (1, 0)),
    **dict.fromkeys(["alpha", "specific_storage"], (0, -1)),
}
"""Of force and of length in the unit of each key. Any other key has no unit."""
MOMENTS = "mean", "sd", "lower", "upper", "characteristic"
"""They have the unit of the property that they describe."""


def rescaled(value, force, length, key="", powers=(0, 0)):
    """A problem, or the part of it under `key`, with its forces and lengths multiplied."""
    if key == "gradient":
        powers = powers[0], powers[1] - 1
    elif key not in MOMENTS:
        powers = POWERS.get(key.rpartition(".")[2], (0, 0))
    if isinstance(value, dict):
        parts = {name: rescaled(part, force, length, name, powers) for name, part in value.items()}
        if key == "power_curve":
            parts["a"] *= (force / length**2) ** (1 - parts["b"])
        return parts
    if key == "rain":
        return [[hour, intensity * length] for hour, intensity in value]
    if key == "rise_share":
        return [[x * length, share] for x, share in value]
    if key == "points" and len(value[0]) == 2:
        return [[stress * force / length**2 for stress in row] for row in value]
    if key in ("points", "past_stress"):
        return [[x * length, y * length, stress * force / length**2] for x, y, stress in value]
    if isinstance(value, list):
        return [rescaled(item, force, length, key, powers) for item in value]
    return value if powers == (0, 0) else value * force ** powers[0] * length ** powers[1]


def problem_of(name, force=1.0, length=1.0):
    return rescaled(tomllib.loads(COMMON) | tomllib.loads(PROBLEMS[name]), force, length)


def in_us_units(problem):
    converted = rescaled(problem, 1 / POUND, 1 / FOOT) | {"units": "us"}
    if "transient" in problem:
        converted["transient"] = rescaled(problem["transient"], 1, 1 / 25.4)
    return converted


@st.composite
def versions_of(draw, name):
    """The problem at another size, and with its soils lighter or heavier."""
    size = draw(st.sampled_from([1.0, 0.75, 1.5]))
    problem = problem_of(name, size**3, size)
    for soil in problem["soil"]:
        if not isinstance(soil["unit_weight"], dict):
            soil["unit_weight"] *= draw(st.floats(0.9, 1.1))
    return problem


def lines_in(value, key=""):
    """Each group of lists that describe one line, and so are reversed together."""
    if key in ("load", "loads"):
        for load in value:
            yield [part for part in (load["x"], load["pressure"]) if isinstance(part, list)]
    elif key == "lines":
        yield from ([line] for line in value)
    elif key in ("shear_table", "undrained_table"):
        return
    elif isinstance(value, list) and key in LINES | _OTHER_LISTS:
        yield [value]
    elif isinstance(value, dict):
        for name, part in value.items():
            yield from lines_in(part, name)
    elif isinstance(value, list):
        for item in value:
            yield from lines_in(item)


def answers(problem):
    """What a run finds, in SI units."""
    metres = FOOT if problem.get("units") == "us" else 1.0
    if "hazard" in problem:
        return {"yearly_pf": sj.fragility(sj.load_problem(problem)).yearly_pf}
    result = sj.run(sj.load_problem(problem)).to_dict()
    numbers = {
        key: result[key]
        for key in ("factor_of_safety", "overdesign_factor", "beta")
        if key in result
    }
    if "displacement" in result:
        numbers["displacement"] = result["displacement"] * metres
    if "seepage" in result:
        numbers["flow"] = result["seepage"]["flow"] * metres**2
    for row in result.get("supports", ()):
        kilonewtons = POUND if problem.get("units") == "us" else 1.0
        numbers[f"support {row['support']}.{row['line']}"] = row["force"] * kilonewtons
    assert all(numbers.values()), "a part of the problem has no effect, and so is not tested"
    return numbers


def assert_alike(name, problem, other):
    assert answers(other) == pytest.approx(answers(problem), rel=TOLERANCES.get(name, 1e-4))


@pytest.mark.thorough
@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=3)
@given(data=st.data())
def test_converting_the_units_changes_nothing(name, data):
    problem = data.draw(versions_of(name))
    assert_alike(name, problem, in_us_units(problem))


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=3)
@given(data=st.data())
def test_reversing_any_lines_changes_nothing(name, data):
    """The first example reverses every line. A pile, which must run down, is tested below."""
    problem = data.draw(versions_of(name))
    other = copy.deepcopy(problem)
    piles = [table["lines"][0] for table in other.get("support", ()) if table["kind"] == "pile"]
    for parts in lines_in(other):
        if parts[0] not in piles and not data.draw(st.booleans()):
            for part in parts:
                part.reverse()
    if name == "layers, loads and supports":
        row = other["support"][2]["row"]
        row["first"], row["last"] = row["last"], row["first"]
        # The row's lines are now numbered from its other end.
        assert sorted(answers(other).values()) == pytest.approx(sorted(answers(problem).values()))
    else:
        assert_alike(name, problem, other)


def test_a_pile_typed_from_its_tip_is_refused():
    problem = problem_of("layers, loads and supports")
    problem["support"][3]["lines"][0].reverse()
    with pytest.raises(sj.InputError, match="head must be above its tip"):
        answers(problem)


def test_the_problems_have_every_table_of_the_file(cli):
    schema = json.loads(cli("schema")[1])
    used = {key for name in PROBLEMS for key in problem_of(name)}
    labels = {"format", "title", "units", "unresolved", "accepted", "project"}
    assert schema["properties"].keys() - used == labels
