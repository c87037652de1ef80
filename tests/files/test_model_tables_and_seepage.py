"""Strength functions, B-bar, correlation between soils and seepage in SLOPE/W's and Slide's files."""

import math
import struct
import tomllib

import numpy as np
import pytest
from test_model_keys import PROBABILISTIC, replaced, section, slide, slope_w, unresolved
from test_models import data_of, factor, gsz

import model_files as files
import slopejax as sj

FILL, CLAY = files.TYPED["soil"]
TAN = math.tan(math.radians(30))
UNLOADED = {"<Pressure>20": "<Pressure>0"}


def typed(fill=FILL, clay=CLAY, **tables):
    soils = [fill | {"name": "Fill"}, clay | {"name": "Clay"}]
    return factor(files.TYPED | {"soil": soils} | tables)


def on_the_circle(data):
    assert "unresolved" not in data
    return factor(data, stability=files.TYPED["stability"])


def function(tag, argument, points, kind="Linear", settings="SlopeBefore=0,SlopeAfter=0"):
    rows = "".join(f'<Point X="{x}" Y="{y}"/>' for x, y in points)
    body = f"<Function>{kind}(InputParam={argument},{settings})</Function><Points>{rows}</Points>"
    listed = f"<{tag}s><{tag}><ID>1</ID>{body}</{tag}></{tag}s>"
    listed = f"<StressStrain>{listed}</StressStrain>" if tag == "StrengthFn" else listed
    return {"<Coordinates>": f"<Functions><Material>{listed}</Material></Functions><Coordinates>"}


def envelope(points, *form):
    changes = {
        "MohrCoulomb": "ShearNormalFn",
        "<PhiPrime>": "<StrengthFnNum>1</StrengthFnNum><PhiPrime>",
    }
    return changes | function("StrengthFn", "NormalStress", points, *form)


def shansep(form, properties):
    chosen = f"<SlopeUndrainedStrengthModel>{form}</SlopeUndrainedStrengthModel>"
    return {"UndrainedPhiZero": "SHANSEP", "<Cohesion>45</Cohesion>": chosen + properties}


def strength_at(table, stress):
    x, y = np.array(table["points"]).T
    return np.interp(stress, x, y) + np.maximum(stress - x[-1], 0) * (y[-1] - y[-2]) / (
        x[-1] - x[-2]
    )


def test_a_straight_shear_function_is_mohr_coulomb(tmp_path):
    changes = envelope([(0, 8), (50, 8 + 50 * TAN)], "Spline", f"SlopeBefore=0,SlopeAfter={TAN}")
    assert on_the_circle(data_of(slope_w(tmp_path, "", changes))) == pytest.approx(
        typed(), rel=1e-4
    )


def test_slope_ws_function_goes_on_with_its_stored_slopes(tmp_path):
    changes = envelope([(10, 12), (50, 40)], "Linear", "SlopeBefore=0.5,SlopeAfter=0")
    table = data_of(slope_w(tmp_path, "", changes))["soil"][0]["shear_table"]
    assert strength_at(table, np.array([0, 30, 50, 900])) == pytest.approx([7, 26, 40, 40])


def test_a_spline_is_followed_between_its_points(tmp_path):
    def curve(stress):
        return 3 * (stress + 20) ** 0.6

    points = [(stress, curve(stress)) for stress in (-10, 0, 30, 80, 160, 300)]
    settings = "Smooth=100,Tension=100,SlopeBefore=0,SlopeAfter=0,LogInput=false"
    data = data_of(slope_w(tmp_path, "", envelope(points, "Spline", settings)))
    stresses = np.linspace(0, 300)
    assert "unresolved" not in data
    found = strength_at(data["soil"][0]["shear_table"], stresses)
    assert found == pytest.approx(curve(stresses), rel=0.007)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (envelope([(0, 5), (50, 60), (100, 40)]), "falls in places"),
        (envelope([(0, 5), (50, 40)], "Linear", "SlopeBefore=0"), "is not known"),
        (envelope([(0, 0), (20, 40), (400, 100)], "Spline"), "few points"),
        (envelope([(0, 5), (50, 40), (400, 90)], "Spline", "Smooth=60"), "Smooth = 60"),
        (envelope([(0, 5), (50, 40)], "Step"), "was left out"),
        (envelope([(0, 5), (0, 40)]), "was left out"),
        (envelope([]), "was left out"),
    ],
)
def test_a_function_that_a_table_cannot_follow_is_unresolved(changes, said, tmp_path):
    assert said in unresolved(slope_w(tmp_path, "", changes))


def test_su_follows_a_vertical_stress_that_includes_the_surcharge(tmp_path):
    changes = shansep("Function", "<ShearVerticalFnNum>1</ShearVerticalFnNum>")
    changes |= function("Fn2D", "YEffectiveStress", [(0, 20), (500, 170)])
    data = data_of(slope_w(tmp_path, "", changes))
    clay = {"unit_weight": 17, "top": 5, "undrained_table": {"points": [[0, 20], [500, 170]]}}
    load = files.TYPED["load"][0] | {"consolidation": {"Clay": 1}}
    assert data["load"] == [load]
    assert on_the_circle(data) == pytest.approx(typed(clay=clay, load=[load]))


CUSTOM = shansep(
    "Custom",
    """<NCUndrainedStrengthRatio>0.25</NCUndrainedStrengthRatio><SHANSEPExponent>0.8</SHANSEPExponent>
    <OCRFnNum>1</OCRFnNum>""",
)


def test_a_profile_of_ocr_becomes_a_number_or_a_trend(tmp_path):
    def path(points, others=UNLOADED):
        return slope_w(tmp_path, "", CUSTOM | others | function("Fn2D", "Y", points))

    def clay(points):
        return data_of(path(points))["soil"][1]["shansep"]

    assert clay([(1, 2), (3, 2)]) == {"ratio": 0.25, "exponent": 0.8, "ocr": 2}
    trend = {"mean": 3, "gradient": -0.2, "datum": 5, "depth_range": [0, 5]}
    assert clay([(-5, 1), (10, 4)])["ocr"] == trend
    least, sloping, most = (
        on_the_circle(data_of(path(points)))
        for points in ([(0, 2.5), (5, 2.5)], [(0, 2), (5, 3)], [(0, 3), (5, 3)])
    )
    assert least < sloping < most, "the circle reaches y = 2.5"
    assert "taken as 1.5 throughout" in unresolved(path([(0, 1.5), (4, 1.5), (5, 6)]))
    assert "keeps its yield stress" in unresolved(path([(0, 2), (5, 2)], {}))


def shear_normal(*points):
    rows = "".join(f"    n: {normal} s: {shear}\n" for normal, shear in points)
    other = "1  type: 5  num: 2  name: Weak\n    n: 0 s: 0\n    n: 900 s: 1\n"
    listed = f"strength functions:\n{other}2  type: 5  num: {len(points)}  name: Weak rock\n{rows}"
    changes = {"type: 0 water": "type: 5 water", "withru: 0": "withru: 0 name: Weak rock"}
    return changes | section(listed)


def test_slides_shear_function_is_found_by_its_whole_name(tmp_path):
    changes = shear_normal((-10, 8 - 10 * TAN), (400, 8 + 400 * TAN))
    assert on_the_circle(data_of(slide(tmp_path, changes))) == pytest.approx(typed(), rel=1e-4)
    assert "from 0 to 210" in unresolved(slide(tmp_path, shear_normal((0, 8), (50, 40))))
    assert "It is missing" in unresolved(slide(tmp_path, shear_normal()))


def test_slides_shansep_has_its_constant_and_its_ocr(tmp_path):
    def path(history):
        clay = f"type: 18 water: 1 wtable: 1 shansepA: 10 shansepS: 0.25 shansepm: 0.8 {history}"
        rows = "  soil: 2 numdata: 2\n  id1: 1 x: 0 y: 2\n  id1: 2 x: 5 y: 2"
        changes = section(f"shansep variable functions:\n  numfunctions: 1\n{rows}")
        return slide(tmp_path, changes | {"type: 1 water: 1 wtable: 1 c: 45 ctype: 0": clay})

    table = {"points": [[0, 10], [1, 10 + 0.25 * 2**0.8]]}
    expected = typed(clay={"unit_weight": 17, "top": 5, "undrained_table": table})
    assert on_the_circle(data_of(path("histype: 0 shansepcon: 2"))) == pytest.approx(expected)
    assert "stress history" in unresolved(path("histype: 1 shansepcon: 2"))


DRAINED = {"unit_weight": 17, "cohesion": 10, "friction_angle": 25, "top": 5}
LEVEL_WATER = {"table": 5, "unit_weight": 9.81}


def with_bbar(folder, fill='IsIncluded="true"', clay='Function="0.6"', changes=None):
    rows = "".join(
        f"<MaterialUsesBBarParam><ID>{k}</ID><Entry {entry}/></MaterialUsesBBarParam>"
        for k, entry in enumerate((fill, clay), 1)
    )
    xml = files.gsz_xml(A=f"<MaterialUsesBBarParams>{rows}</MaterialUsesBBarParams>")
    usual = {
        ">PiezoSurface<": ">PiezoSurfaceBbar<",
        'X="0" Y="9"': 'X="0" Y="5"',
        "UndrainedPhiZero": "MohrCoulomb",
        "<Cohesion>45</Cohesion>": "<CohesionPrime>10</CohesionPrime><PhiPrime>25</PhiPrime>",
        xml[xml.index("<Surcharges>") : xml.index("</Surcharges>")]: "<Surcharges>",
    }
    return gsz(folder / "a.gsz", replaced(replaced(xml, usual), changes or {}))


def test_slope_ws_bbar_adds_its_share_of_the_fills_weight_to_the_pore_pressure(tmp_path):
    data = data_of(with_bbar(tmp_path))
    assert data["soil"][0]["consolidation"] == {"Clay": 0.4}
    line = [[0, 5 + 0.6 * 190 / 9.81], [10, 5 + 0.6 * 190 / 9.81], [20, 5], [30, 5]]
    expected = typed(clay=DRAINED | {"piezometric_line": line}, water=LEVEL_WATER, load=[])
    assert on_the_circle(data) == pytest.approx(expected, rel=1e-3)


SURCHARGE = {"<Surcharges>": "<Surcharges><Surcharge><Pressure>20</Pressure></Surcharge>"}


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"fill": 'IsIncluded="true" Function="0.2"'}, "causes in itself"),
        ({"clay": 'Function="1.2"'}, "taken as 1."),
        ({"clay": 'Function="1" Novel="1"'}, "@Novel"),
        ({"changes": {'"1" X="0" Y="5"/><DataP': '"1" X="0" Y="9"/><DataP'}}, "buoyant"),
        ({"changes": {'"1" X="0" Y="5"/><DataP': '"1" X="0" Y="3"/><DataP'}}, "above its water"),
        ({"changes": {">PiezoSurfaceBbar<": ">Bbar<"}}, "needs a water table"),
        ({"changes": SURCHARGE}, "A surcharge causes no excess"),
    ],
)
def test_bbar_is_unresolved_where_it_may_mean_something_else(arguments, said, tmp_path):
    assert said in unresolved(with_bbar(tmp_path, **arguments))


def test_ru_under_a_surcharge_is_unresolved(tmp_path):
    row = '<MaterialUsesRuParam><ID>1</ID><Entry Function="0.2"/></MaterialUsesRuParam>'
    entry = f"<MaterialUsesRuParams>{row}</MaterialUsesRuParams>"
    changes = {">PiezoSurface<": ">Ru<"}
    assert "includes a surcharge" in unresolved(slope_w(tmp_path, entry, changes))
    assert not unresolved(slope_w(tmp_path, entry, changes | UNLOADED))


def test_slides_bbar_reaches_only_the_marked_loads_and_materials(tmp_path):
    changes = {
        "  8 x: 0  y: 9": "  8 x: 0  y: 5",
        "uw: 19": "uw: 19 stg2: 1 bbar: 0",
        "c: 45 ctype: 0": "c: 45 ctype: 0 stg2: 0 bbar: 0.75",
        "load2: 20": "load2: 20 stage2: 1\n  2 type: 1 x1: 9 y1: 15 angle: 270 load: 5 stage2: 0",
    }
    assert "consolidation" not in sj.import_model(slide(tmp_path, changes), compare=False).text
    changes["  mode: 0"] = "  mode: 0\n  advanced_options: yes\n  advanced_options_type: 1"
    data = data_of(slide(tmp_path, changes))
    assert data["soil"][0]["consolidation"] == {"Soft clay": 0.25}
    assert data["load"][0]["consolidation"] == {"Soft clay": 0.25}
    assert "consolidation" not in data["line_load"][0]
    assert on_the_circle(data) > 0
    assert "does not mark" in unresolved(slide(tmp_path, changes | {"uw: 19": "uw: 19"}))


RANDOM = PROBABILISTIC | {
    "6, 6, 8\n": "6, 6, 8\n  0, 1, 2, 2, 6, 6, 30\n  1, 0, 2, 9, 27, 27, 45\n"
}
ENTRIES = section("material correlation entries:\n  0, 0, 0, 1, -0.4\n  0, 0, 1, 0, 0.5")
DEEPER = "  9 x: 0  y: -2\n  10 x: 30  y: -2\n  11 x: 0  y: -3\n  12 x: 30  y: -3"
REPEATED = {
    "  8 x: 0  y: 9": f"  8 x: 0  y: 9\n{DEEPER}",
    "cells:\n": """cells:
  6  vertices: [9,10,2,1] material: soil1
  7  vertices: [11,12,10,9] material: soil2
""",
}
"""Both soils come again further down, so that one needs two tables."""


def beta(data):
    problem = sj.load_problem(data)
    return sj.form(sj.limit_state(problem.slope, problem.method, problem.surfaces)).beta


def test_slide_correlates_materials_and_a_split_soil_stays_one_soil(tmp_path):
    whole = data_of(slide(tmp_path, RANDOM | ENTRIES))
    assert whole["correlation"] == [
        {"between": ["Fill.cohesion", "Soft clay.cohesion"], "rho": 0.5}
    ]
    split = data_of(slide(tmp_path, RANDOM | ENTRIES | REPEATED))
    assert "unresolved" not in split
    assert len(split["soil"]) == 3
    rho = {frozenset(row["between"]): row["rho"] for row in split["correlation"]}
    assert rho[frozenset(["Fill.cohesion", "Fill (2).cohesion"])] == 1
    assert rho[frozenset(["Fill.cohesion", "Fill (2).friction_angle"])] == -0.4
    assert rho[frozenset(["Fill (2).cohesion", "Soft clay.cohesion"])] == 0.5
    assert beta(split) == pytest.approx(beta(whole), rel=2e-3)


def test_two_materials_of_one_name_stay_independent(tmp_path):
    data = data_of(slide(tmp_path, RANDOM | {"Soft clay": "Fill"}))
    assert [soil["name"] for soil in data["soil"]] == ["Fill", "Fill (2)"]
    assert not {"correlation", "unresolved"} & data.keys()


def mesh(nodes, elements):
    header = f"""ply
format binary_little_endian 1.0
element node {len(nodes)}
property double x
property double y
element element {len(elements)}
property uchar shape_kind
property list uchar uint id
end_header
"""
    rows = [struct.pack("<2d", *node) for node in nodes]
    rows += [struct.pack(f"<2B{len(ids)}I", len(ids) - 1, len(ids), *ids) for ids in elements]
    return header.encode() + b"".join(rows)


NODES = [(0, 0), (30, 0), (30, 5), (20, 5), (10, 15), (0, 15), (0, 5), (16, 9), (0, 9)]
ELEMENTS = [(1, 2), (1, 2, 3, 7), (7, 4, 8, 9), (9, 8, 5, 6)]


def stored(step, level, nodes=NODES):
    """The files of one step, with the pressures of still water."""
    rows = "".join(f"{k},{9.81 * (level - y)}\n" for k, (_, y) in enumerate(nodes, 1))
    return {
        f"{step.partition('/')[0]}/Mesh.ply": mesh(NODES, ELEMENTS),
        f"{step}/node.csv": "Node,PoreWaterPressure,XTotalStress\n" + rows,
    }


def solved(step, level, least=1.5):
    return stored(step, level) | {f"{step}/slip_surface.csv": f"SlipNum,SlipFOS\n1,{least}\n"}


HEAD = "HydHeadvsTime(Variability=Constant,Value=9,Review=false)"
RAIN = "HydUnitFlux(Variability=Constant,Value=1e-7,Review=true)"


def with_parent(folder, results, method="SteadyState", condition=HEAD):
    uses = '<GeometryUsesMaterial ID="Regions-1" Entry="1"/><GeometryUsesMaterial ID="Regions-2" Entry="2"/>'
    lines = "".join(
        f"<Line><ID>{k}</ID><PointID1>{first}</PointID1><PointID2>{last}</PointID2></Line>"
        for k, (first, last) in enumerate([(3, 4), (7, 8)], 1)
    )
    permeable = '<SeepModel>SatOnly</SeepModel><Hydraulic KSat="1e-6" KYXRatio="0.5"/>'
    changes = {
        ">PiezoSurface<": ">Parent<",
        "</Analysis>": f"""<ParentID>2</ParentID></Analysis><Analysis><ID>2</ID><Name>Flow</Name>
            <Kind>SEEP/W</Kind><Method>{method}</Method><GeometryId>1</GeometryId></Analysis>""",
        "</Contexts>": f"""<Context><AnalysisID>2</AnalysisID>
            <GeometryUsesMaterials>{uses}</GeometryUsesMaterials><GeometryUsesHydraulicBCs>
            <GeometryUsesHydraulicBC ID="Lines-1" Entry="1"/><GeometryUsesHydraulicBC ID="Lines-2" Entry="1"/>
            </GeometryUsesHydraulicBCs></Context></Contexts>
            <BCs><BC ID="1" Name="River" Hydraulic="{condition}"/></BCs>""",
        "<Regions>": f"<Lines>{lines}</Lines><Regions>",
        "<Name>Fill</Name>": "<Name>Fill</Name>" + permeable,
        "<Name>Clay</Name>": "<Name>Clay</Name>" + permeable,
    }
    return sj.import_model(slope_w(folder, "", changes, results), compare=False)


def under_still_water(level):
    return pytest.approx(typed(water={"table": level, "unit_weight": 9.81}), rel=2e-3)


def test_steady_seepage_becomes_boundaries_if_they_give_the_stored_pressures(tmp_path):
    found = with_parent(tmp_path, solved("A/001", 9))
    data = tomllib.loads(found.text)
    assert data["water"]["boundaries"] == [{"along": [[10, 15], [20, 5], [30, 5]], "head": 9}]
    assert data["soil"][0]["permeability"] == [1e-6, 5e-7]
    assert "the boundaries and permeabilities of 'Flow'" in found.understood["Water"]
    assert on_the_circle(data) == under_still_water(9)


@pytest.mark.parametrize(
    ("results", "condition", "level", "reason"),
    [
        (solved("A/001", 9), RAIN, 9, "'River' is neither"),
        (solved("A/001", 5), HEAD, 5, "differ by up to 4"),
        (stored("Flow/000", 2) | stored("Flow/001", 9), RAIN, 9, "'River' is neither"),
    ],
)
def test_other_steady_seepage_becomes_its_stored_pressures_with_their_pond(
    results, condition, level, reason, tmp_path
):
    found = with_parent(tmp_path, results, condition=condition)
    data = tomllib.loads(found.text)
    assert data["water"]["interpolation"] == "linear"
    assert ("table" in data["water"]) == (level > 5)
    assert reason in found.understood["Water"]
    assert on_the_circle(data) == under_still_water(level)


def test_transient_seepage_gives_the_step_with_the_least_f(tmp_path):
    results = solved("A/000", 9, 1.6) | solved("A/001", 5, 1.2) | solved("A/002", 3, 1.4)
    found = with_parent(tmp_path, results, "Transient")
    assert "in step 1" in found.understood["Water"]
    assert any("only its step 1" in warning for warning in found.warnings)
    assert on_the_circle(tomllib.loads(found.text)) == under_still_water(5)


GOOD = solved("A/001", 9)


@pytest.mark.parametrize(
    ("results", "arguments", "said"),
    [
        ({}, {}, "solved here, unchecked"),
        ({}, {"condition": RAIN}, "left out, since the condition 'River'"),
        (stored("Flow/001", 9), {"method": "Transient"}, "does not start from a steady"),
        (GOOD | {"A/Mesh.ply": GOOD["A/Mesh.ply"][:-3]}, {}, "cut short"),
        (GOOD | {"A/Mesh.ply": b"ply\nformat ascii 1.0\nend_header\n"}, {}, "not a binary"),
        (GOOD | {"A/001/node.csv": "Node,Head\n1,2\n"}, {}, "PoreWaterPressure"),
        (GOOD | stored("A/001", 9, NODES * 2), {}, "do not belong"),
        (GOOD | stored("A/001", math.nan), {}, "not numbers"),
        (
            GOOD | stored("A/001", 9, NODES[:7]),
            {"condition": RAIN},
            "no pore pressures for the soil",
        ),
    ],
)
def test_seepage_without_usable_pressures_is_unresolved(results, arguments, said, tmp_path):
    assert said in " ".join(with_parent(tmp_path, results, **arguments).unresolved)
