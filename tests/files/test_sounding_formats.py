"""AGS, GEF, BRO-XML, workbooks and columns set out with spaces."""

import zipfile

import openpyxl
import pytest

import slopejax as sj
from slopejax.files._text import LIMIT

CONE = {"nkt": 14, "unit_weight": 18}


def su(qt, depth):
    return (1000 * qt - 18 * depth) / 14


@pytest.fixture
def read(tmp_path):
    def read(text, name="a.txt", **options):
        (tmp_path / name).write_text(text, "utf-8")
        return sj.read_soundings(tmp_path / name, **options)

    return read


def group(name, headings, units, *rows):
    lines = [["GROUP", name], ["HEADING", *headings.split()], ["UNIT", *units.split(",")]]
    lines += [["DATA", *row] for row in rows]
    return "".join(",".join(f'"{cell}"' for cell in line) + "\n" for line in lines) + "\n"


@pytest.mark.parametrize(
    ("readings", "general", "headings"),
    [
        ("SCPT", "SCPG", "SCPT_DPTH SCPT_RES SCPT_PWP2 SCPT_QT"),
        ("CPTT", "CPTG", "CPTT_DPTH CPTT_QC CPTT_U2 CPTT_QT"),
    ],
)
def test_each_ags_sounding_has_its_own_qt_or_area_ratio(read, readings, general, headings):
    keys = f"LOCA_ID {general}_TESN"
    text = group(general, f"{keys} {general}_CAR", ",,", ("A", 1, 0.8), ("B", 1, 0.6), ("C", 1, ""))
    rows = ("A", 1, 2, 0.5, 200, 0.6), ("B", 1, 2, 0.5, 200, ""), ("C", 1, 2, 0.5, 200, "")
    text += group(readings, f"{keys} {headings}", ",,m,MPa,kPa,MPa", *rows)
    text += group("IVAN", "LOCA_ID IVAN_DPTH IVAN_IVAN", ",m,kPa", ("A", 1, 30))
    found = read(text, "a.ags", **CONE)
    assert found.values == pytest.approx([su(0.6, 2), su(0.58, 2), su(0.5, 2)])
    assert "not corrected for pore pressure in 'C'" in found.warnings[0]
    assert read(text, area_ratio=0.9, **CONE).values[1:] == pytest.approx([su(0.52, 2)] * 2)
    assert read(text).values == [30]


def test_repeated_pushes_are_soundings_and_successive_ones_are_not(read):
    rows = [("A", push, depth, 0.5) for push in (1, 2) for depth in (1, 2, 3)]
    rows += [("B", push, depth + 3 * push, 0.9) for push in (0, 1) for depth in (1, 2, 3)]
    found = read(group("SCPT", "LOCA_ID SCPG_TESN SCPT_DPTH SCPT_QT", ",,m,MPa", *rows), **CONE)
    assert found.location.tolist() == ["A (run 1)"] * 3 + ["A (run 2)"] * 3 + ["B"] * 6
    assert "SCPG_TESN" in found.warnings[0]


def test_stages_of_a_test_are_one_reading_at_the_depth_of_its_sample(read):
    rows = [("A", 1, "", 1, 40), ("A", 1, "", 2, 44), ("A", 1, "", 3, 48), ("A", 3, 3.2, 1, 60)]
    text = group("TRIT", "LOCA_ID SAMP_TOP SPEC_DPTH TRIT_TESN TRIT_CU", ",m,m,,kPa", *rows)
    found = read('"GROUP","LOCA"\n"HEADING","LOCA_ID"\n"DATA","A"5"","extra"\n\n' + text)
    assert (found.values.tolist(), found.depth.tolist()) == ([44, 60], [1, 3.2])
    assert "2 of 4 rows were skipped for being a later test stage" in found.warnings[0]
    with pytest.raises(sj.InputError, match="line 8: it has 2 values, and TRIT 5 headings"):
        read(text.rstrip() + '\n"DATA","A","4"\n')


def test_ags3_is_read_and_named(read):
    head = '"**PROJ"\n"*PROJ_ID"\n"P"\n\n'
    found = read(
        head
        + '"**IVAN"\n"*HOLE_ID","*IVAN_DPTH",\n"*IVAN_IVAN","*IVAN_REM"\n"<UNITS>","m",\n"kN/m2",""\n'
        '"B1","1.00","47","soft"\n"<CONT>","","","clay"\n"B1","2.50","45",""\n'
    )
    assert (found.values.tolist(), "AGS3" in found.warnings[0]) == ([47, 45], True)
    with pytest.raises(sj.InputError, match="this AGS3 file has the groups PROJ"):
        read(head)


GEF = """#GEFID= 1, 1, 0
#COLUMN= 4
#COLUMNINFO= 1, m (meter), sondeerlengte, 1
#COLUMNINFO= 2, MPa (megaPascal), conusweerstand, 2
#COLUMNINFO= 4, m, gecorrigeerde diepte, 11
#COLUMNINFO= 3, MPa, waterspanning, schouder, 6
#COLUMNVOID= 2, 77.0
#COLUMNSEPARATOR= ;
#RECORDSEPARATOR= !
#MEASUREMENTVAR= 3, 0.75, -, netto oppervlaktequotiënt
#MEASUREMENTVAR= 13, 1.0, m, voorgeboorde diepte
#TESTID= S1
#ZID= 31000, 1.5
#EOH=
0.5;0.1;0.0;-0.5;!
1.5;0.5;0.2;-1.4;!
2.5;7.7e1;0.2;-2.4;!
3.5;0.6;0.4;-3.4;!
"""
NAMES = "penetrationLength depth coneResistance correctedConeResistance porePressureU2"
BRO = f"""<?xml version="1.0" encoding="UTF-8"?>
<response xmlns="urn:a" xmlns:c="urn:c"><CPT_O><c:broId>S1</c:broId>
<deliveredVerticalPosition><c:offset>1.5</c:offset></deliveredVerticalPosition>
<conePenetrometerSurvey><c:predrilledDepth>1.0</c:predrilledDepth>
<c:coneSurfaceQuotient>0.75</c:coneSurfaceQuotient>
<c:cptResult><c:TextEncoding tokenSeparator="," blockSeparator=";"/><c:values>
3.5,3.4,0.6,-999999,0.4;0.5,0.5,0.1,-999999,0;1.5,1.4,0.5,-999999,0.2;2.5,2.4,-999999,-999999,0.2;
</c:values></c:cptResult><c:disResult><c:values>1,2</c:values></c:disResult>
<c:parameters>{"".join(f"<c:{name}>ja</c:{name}>" for name in NAMES.split())}</c:parameters>
</conePenetrometerSurvey></CPT_O></response>"""


@pytest.mark.parametrize("text", [GEF, BRO], ids=["GEF", "BRO"])
def test_dutch_cone_tests(read, text):
    found = read(text, **CONE)
    assert found.values == pytest.approx([su(0.55, 1.4), su(0.7, 3.4)])
    assert (found.location.tolist(), found.skipped) == (["S1", "S1"], 2)
    assert "pre-drilled to 1 m" in found.warnings[0]
    levelled = read(text, columns={"ground level": "ground_level"}, **CONE)
    assert levelled.elevation == pytest.approx([0.1, -1.9])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GEF[:200], "lacks the mark #EOH"),
        (GEF[:-9], "line 18: it has 3 values for 4 columns"),
        (BRO[:-20], "not valid XML"),
        (BRO.replace("3.5,3.4", "3.5"), "record 1 of S1 has 4 values for 5"),
        ("<html><body/></html>", "a <html>, holds no cone test"),
        (BRO.replace("<response", '<!DOCTYPE r [<!ENTITY e "S1">]><response'), "DOCTYPE"),
    ],
)
def test_a_broken_file_names_its_fault(read, text, message):
    with pytest.raises(sj.InputError, match=message):
        read(text, **CONE)


@pytest.mark.parametrize("name", ["a.gef", "a.xml"])
def test_the_size_limit_holds(tmp_path, name):
    with (tmp_path / name).open("wb") as file:
        file.truncate(LIMIT + 1)
    with pytest.raises(sj.InputError, match="larger than 50 MB"):
        sj.read_soundings(tmp_path / name)


SPACED = {
    "single spaces": "Depth [m] fs [kPa] qt [MPa]\n1.0 12 0.5\n2.0 13 0.6\n3.0 14 0.7\n",
    "names of two words": "Depth (m) Cone resistance (MPa) u2 (MPa)\n"
    "1.0  0.5 -0.01\n2.0  0.6 -0.02\n3.0  0.7 -0.01\n",
    "a row of units": "# Site A\n# z fs qt\n# m kPa MPa\n1,0 12 0,5\n2,0 13 0,6\n3,0 14 0,7\n",
    "a blank cell and remarks": """
Job 12, cone 7
  Depth   Sleeve friction   Corrected cone resistance   Soil
   (m)         (kPa)                 (MPa)
 ------   ---------------   -------------------------   ----
    1.0           12                   0.5              soft clay
    2.0                                0.6              peat
    3.0           14                   0.7              silty clay
""",
}


@pytest.mark.parametrize("text", SPACED.values(), ids=SPACED)
def test_columns_set_out_with_spaces(read, text):
    found = read(text, **CONE)
    assert found.values == pytest.approx([su(0.5, 1), su(0.6, 2), su(0.7, 3)])


def workbook(path, rows, merged=(), sheets=("Lab",)):
    book = openpyxl.Workbook()
    for name in sheets:
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(path / "a.xlsx")
    return path / "a.xlsx"


def test_merged_cells_and_a_stray_number(tmp_path):
    rows = [
        ["Vane tests"],
        ["Hole", "x (m)", "Depth (m)", None, "su (kPa)", None, 14],
        [None, None, "From", "To"],
        ["A", 5, 1, 2, 20],
        [None, None, 2, 3, 24, None, 7],
        ["B", 15, 1, 2, 22],
    ]
    merged = "A1:E1", "A2:A3", "B2:B3", "C2:D2", "E2:E3", "A4:A5", "B4:B5"
    found = sj.read_soundings(workbook(tmp_path, rows, merged))
    assert (found.values.tolist(), found.depth.tolist()) == ([20, 24, 22], [1.5, 2.5, 1.5])
    assert (found.x.tolist(), found.location.tolist()) == ([5, 5, 15], ["A", "A", "B"])
    assert "beside the table" in found.warnings[0]


def test_a_formula_with_no_value_is_named_only_where_it_matters(tmp_path):
    rows = [["Depth (m)", "su (kPa)", "Ratio"], [1, 20, "=B2/A2"], [2, 24, "=B3/A3"]]
    assert sj.read_soundings(workbook(tmp_path, rows)).values.tolist() == [20, 24]
    with pytest.raises(sj.InputError, match=r"line 4: 'su .kPa.' holds a formula with no stored"):
        sj.read_soundings(workbook(tmp_path, [*rows, [3, "=B3+1"]]))


def test_every_sheet_may_be_a_sounding(tmp_path):
    path = workbook(tmp_path, [["Depth (m)", "su (kPa)"], [1, 20]], sheets="AB")
    with pytest.raises(sj.InputError, match="the sheets A, B all hold data"):
        sj.read_soundings(path)
    assert sj.read_soundings(path, sheet="*").location.tolist() == ["A", "B"]


def test_a_workbook_expands_no_entities(tmp_path):
    path = workbook(tmp_path, [["Depth (m)", "su (kPa)"], [1, 20]])
    with zipfile.ZipFile(path) as given, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as changed:
        for name in given.namelist():
            changed.writestr(
                name,
                given.read(name).replace(
                    b"<worksheet", b'<!DOCTYPE a [<!ENTITY e "x">]><worksheet'
                ),
            )
    with pytest.raises(sj.InputError, match="DOCTYPE"):
        sj.read_soundings(tmp_path / "b.xlsx")
