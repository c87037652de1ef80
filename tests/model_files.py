"""Small files of other programs. All have one section: fill on a level clay, which slides toward +x."""

import zipfile

FILL = [(0, 5), (0, 15), (10, 15), (20, 5)]
CLAY = [(0, 0), (0, 5), (20, 5), (30, 5), (30, 0)]
CENTRE, RADIUS = (18, 19), 16.5
TYPED = {
    "geometry": {"ground": [[0, 15], [10, 15], [20, 5], [30, 5]], "base": 0},
    "soil": [
        {"unit_weight": 19, "cohesion": 8, "friction_angle": 30},
        {"unit_weight": 17, "cohesion": 45, "top": 5},
    ],
    "water": {"table": [[0, 9], [20, 5], [30, 5]], "unit_weight": 9.81},
    "load": [{"x": [3, 8], "pressure": 20}],
    "stability": {"circle": {"centre": CENTRE, "radius": RADIUS}},
}
"""The problem that each of them stands for."""


def zipped(path, entries):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in entries.items():
            archive.writestr(name, content)
    return path


def entries_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


SLI = """
model description:
  version: 6.005
  title: "A <b>cutting</b>"
  methods: 2
  units: metric
  seismic: 0
  seismicv: 0
  water: hu
  direction: left to right
  gammaw: 9.81
  mode: 0
  probability_analysis: 0
  design_selection: 0

material types:
  soil1 = type: 0 water: 1 wtable: 1 c: 8 phi: 30 uw: 19 hutype: 0 withru: 0
  soil2 = type: 1 water: 1 wtable: 1 c: 45 ctype: 0 uw: 17 hutype: 0 withru: 0

anchor types:
  anchor1 = type: 3 fa: 1 sp: 2 cap: 150 pc: 90 bs: 25

vertices:
  1 x: 0  y: 0
  2 x: 30  y: 0
  3 x: 30  y: 5
  4 x: 20  y: 5
  5 x: 10  y: 15
  6 x: 0  y: 15
  7 x: 0  y: 5
  8 x: 0  y: 9

cells:
  1  vertices: [1,2,3] material: soil2
  2  vertices: [1,3,4] material: soil2
  3  vertices: [1,4,7] material: soil2
  4  vertices: [7,4,5] material: soil1
  5  vertices: [7,5,6] material: soil1

anchors:

water table:
  vertices: [8,4,3]

forces:
  1 type: 0 x1: 8 y1: 15 x2: 3 y2: 15 angle: 270 load: 20 load2: 20

centers:
  1 x: 18 y: 19 r: 16.5

material random vars:
  num: 1
  0, 0, 2, 2, 6, 6, 8

material properties:
  Fill    red: 255  green: 255  blue: 193
  Soft clay    red: 188  green: 222  blue: 187
"""


def slim(path, stored=1.0):
    heading = "* Global Minimum FS (xc,yc,r,x1,y1,x2,y2,fs,name)"
    results = f"{heading}\n18 19 16.5 2 15 26.7 5 {stored} bishop simplified\n"
    return zipped(path, {"a.sli": SLI.replace("\n", "\r\n"), "a.s01": results})


def _analysis(number, name, entry):
    points = "".join(
        f'<DataPoint Number="{k}" X="{x}" Y="{y}"/>'
        for k, (x, y) in enumerate(
            [(0, 9), (20, 5), (30, 5), (3, 16), (8, 16), (15, 10), (2, 7)], 1
        )
    )
    return {
        "Analyses": f"""<Analysis><ID>{number}</ID><Name>{name}</Name><Kind>SLOPE/W</Kind>
            <Method>Bishop</Method><GeometryId>1</GeometryId></Analysis>""",
        "Contexts": f"""<Context><AnalysisID>{number}</AnalysisID><GeometryUsesMaterials>
            <GeometryUsesMaterial ID="Regions-1" Entry="1"/><GeometryUsesMaterial ID="Regions-2" Entry="2"/>
            </GeometryUsesMaterials></Context>""",
        "WaterItems": f"""<WaterItem><AnalysisID>{number}</AnalysisID><Entry>
            <UnitWaterWeight>9.81</UnitWaterWeight>
            <ResultInputInfo><Option>PiezoSurface</Option></ResultInputInfo></Entry></WaterItem>""",
        "StabilityItems": f"""<StabilityItem><AnalysisID>{number}</AnalysisID><Entry>
            <DataPoints>{points}</DataPoints>
            <PiezometricSurfaces><PiezometricSurface><ID>1</ID><DataPoints><DataPoint>1</DataPoint>
            <DataPoint>2</DataPoint><DataPoint>3</DataPoint></DataPoints></PiezometricSurface>
            </PiezometricSurfaces>
            <MaterialUsesPiezs><MaterialUsesPiez ID="1" UsesID="1"/><MaterialUsesPiez ID="2" UsesID="1"/>
            </MaterialUsesPiezs>
            <Surcharges><Surcharge><Pressure>20</Pressure><DataPoints><DataPoint>4</DataPoint>
            <DataPoint>5</DataPoint></DataPoints></Surcharge></Surcharges>{entry}</Entry></StabilityItem>""",
    }


def gsz_xml(**entries):
    """Each keyword is the name of an analysis, and further XML for its entry."""
    analyses = [_analysis(k, name, entry) for k, (name, entry) in enumerate(entries.items(), 1)]
    lists = "".join(f"<{tag}>{''.join(a[tag] for a in analyses)}</{tag}>" for tag in analyses[0])
    points = "".join(
        f'<Point ID="{k}" X="{x}" Y="{y}"/>' for k, (x, y) in enumerate(FILL + CLAY, 1)
    )
    return f"""<?xml version="1.0" encoding="UTF-8"?><GSIData Version="11.05">{lists}
        <Coordinates><EngCoords UnitSystem="Metric"/></Coordinates>
        <Geometries><Geometry><Points>{points}</Points><Regions>
        <Region><ID>1</ID><PointIDs>1,2,3,4</PointIDs></Region>
        <Region><ID>2</ID><PointIDs>5,6,7,8,9</PointIDs></Region></Regions></Geometry></Geometries>
        <Materials><Material><ID>1</ID><Name>Fill</Name><SlopeModel>MohrCoulomb</SlopeModel><StressStrain>
        <UnitWeight>19</UnitWeight><CohesionPrime>8</CohesionPrime><PhiPrime>30</PhiPrime></StressStrain>
        </Material><Material><ID>2</ID><Name>Clay</Name><SlopeModel>UndrainedPhiZero</SlopeModel>
        <StressStrain><UnitWeight>17</UnitWeight><Cohesion>45</Cohesion></StressStrain></Material></Materials>
        <Reinforcements><Reinforcement><ID>1</ID><Name>Tie</Name><Spacing>2</Spacing><BondLength>3</BondLength>
        <BondDiameter>0.2</BondDiameter><PulloutResistance>300</PulloutResistance>
        <PulloutReductionFactor>1.5</PulloutReductionFactor><TensileCapacity>900</TensileCapacity>
        </Reinforcement></Reinforcements></GSIData>"""


def dstability(clay=None):
    """A model of Deltares' own package, to add to and then `serialize`."""
    from geolib.geometry import Point
    from geolib.models.dstability import DStabilityModel
    from geolib.models.dstability.analysis import DStabilityBishopAnalysisMethod, DStabilityCircle
    from geolib.soils import ShearStrengthModelTypePhreaticLevel, Soil

    model = DStabilityModel()
    for code, weight, cohesion, angle in (("Fill", 19, 8, 30), ("Clay", 17, 45, 0)):
        soil = Soil(code=code, name=code)
        soil.soil_weight_parameters.saturated_weight.mean = weight
        soil.soil_weight_parameters.unsaturated_weight.mean = weight
        strength = soil.mohr_coulomb_parameters
        strength.cohesion.mean, strength.friction_angle.mean = cohesion, angle
        strength.dilatancy_angle = angle
        law = ShearStrengthModelTypePhreaticLevel.MOHR_COULOMB
        if clay and code == "Clay":
            law, undrained = ShearStrengthModelTypePhreaticLevel.SHANSEP, soil.undrained_parameters
            undrained.shear_strength_ratio.mean, undrained.strength_increase_exponent.mean = clay
        soil.shear_strength_model_above_phreatic_level = law
        soil.shear_strength_model_below_phreatic_level = law
        model.add_soil(soil)
    circle = DStabilityCircle(center=Point(x=CENTRE[0], z=CENTRE[1]), radius=RADIUS)
    model.set_model(DStabilityBishopAnalysisMethod(circle=circle))
    return model


def points(line):
    from geolib.geometry import Point

    return [Point(x=x, z=z) for x, z in line]


def stix(path):
    from geolib.models.dstability.loads import UniformLoad

    model = dstability()
    model.add_layer(points(FILL), "Fill")
    model.add_layer(points(CLAY), "Clay")
    model.add_head_line(points(TYPED["water"]["table"]), is_phreatic_line=True)
    model.add_load(UniformLoad(start=3, end=8, magnitude=20, angle_of_distribution=0))
    model.serialize(path)
    return path
