"""Files of pore pressures at points."""

import numpy as np
import openpyxl
import pytest

import slopejax as sj
from slopejax.files._pressure_points import read_pressure_points


@pytest.fixture
def read(tmp_path):
    def reader(text, units="si", water=10, **options):
        (tmp_path / "u.csv").write_text(text, "utf-8")
        return read_pressure_points({"file": "u.csv", **options}, tmp_path, units, water)

    return reader


@pytest.mark.parametrize(
    "text",
    [
        "x,y,u\n1.5,2,30",
        "Piezometers, May\n\nPWP [MPa];Name;Elevation (m);Chainage (m)\n0,03;P1;2;1,5",
        "X (cm),Y,Pore-Water Pressure (kPa)\n150,200,30",
        "x\ty\tpressure head\nm\tm\tcm\n1.5\t2\t300",
        "x,y,pore pressure (m)\n1.5,2,3",
        "x,z,Total Head (m)\n1.5,2,5",
        "x,y,total head,pressure\n1.5,2,99,0.3 bar",
    ],
)
def test_each_form_gives_the_same_point(read, text):
    rows, warnings, _ = read(text)
    assert (rows, warnings) == ([pytest.approx([1.5, 2, 30])], ())


def test_a_file_is_converted_to_the_problems_units(read):
    rows, _, understood = read("x (m),y (m),piezometric level (ft)\n3.048,6.096,25", "us", None)
    np.testing.assert_allclose(rows, [[10, 20, 5 * 62.4]])
    assert "is total head, in ft" in understood["Columns"]
    assert "62.4 pcf" in understood["Heads"]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("1,2,30\n4,5,60", "no header"),
        ("x,y,u\n1,2,30\n3,3,-9999\n3,4,\n4,5,60", "no reading were left out: 3, 4"),
        ("x (ft),y (ft),u\n1,2,30\n4,5,60", "taken in kPa"),
    ],
)
def test_what_is_assumed_or_left_out_is_warned_of(read, text, warning):
    rows, (said,), _ = read(text)
    assert [row[2] for row in rows] == [30, 60]
    assert warning in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,head\n1,2,3", "from the datum or from each point"),
        ("x,y,z,u\n1,2,0,3", "several columns give y"),
        ("x,depth,u\n1,2,3", "no column gives y"),
        ("x,y,excess pore pressure\n1,2,3", "no column gives pressure"),
        ("x,y,u\n1,2,3\n2,2,dry", "line 3: 'u' must hold one number"),
        ("x,y,total head (kPa)\n1,2,3", "is in 'kPa'"),
        ("x,y,u\n", "no points"),
    ],
)
def test_what_is_unclear_is_refused(read, text, message):
    with pytest.raises(sj.InputError, match=message):
        read(text)


def test_the_user_settles_what_a_column_is(read):
    text = "x,y,z,head,u\n1,9,2,5,77"
    assert read(text, columns={"z": "y", "4": "total_head"})[0] == [[1, 2, 30]]
    with pytest.raises(sj.InputError, match=r"columns\.level: there is none"):
        read(text, columns={"level": "y"})


def test_a_workbook_is_read_from_the_sheet_that_holds_the_points(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("May")
    for row in (["x", "y", "u (kPa)"], [1.125, 2, 30]):
        sheet.append(row)
    book.save(tmp_path / "u.xlsx")
    rows, _, understood = read_pressure_points("u.xlsx", tmp_path, "si")
    assert (rows, understood["Format"]) == ([[1.125, 2, 30]], "Excel sheet 'May'")


PIEZOMETERS = "Name,x,y,u\nP1,0,-6,59\nP2,10,0,0\nP3,25,-6,88\nP4,25,3,1\nP5,50,-6,108\n"


@pytest.mark.parametrize(
    "row",
    [
        "Total,110,-15,256",
        "Sum:,1,2,3",
        "Total,110,-15,256\nTotal,220,-30,512",
        "Mean,22,-3,51.2",
        "Max,50,3,108",
        "Totaal,,,256",
        ",110,-15,256",
    ],
)
def test_a_row_of_totals_is_no_point(read, row):
    rows, (warning,), _ = read(PIEZOMETERS + row)
    assert rows == read(PIEZOMETERS)[0]
    assert "line 7" in warning


def test_subtotals_are_left_out_but_a_word_that_describes_readings_is_not(read):
    text = "Line,x,y,u\nA,0,1,10\nA,2,3,30\nA Average,1,2,20\nB,4,1,20\nB,6,3,40\nB Average,5,2,30"
    assert [row[2] for row in read(text)[0]] == [10, 30, 20, 40]
    assert read("x,y,u,Basis\n0,1,10,max\n2,3,30,max")[:2] == ([[0, 1, 10], [2, 3, 30]], ())


def test_a_head_above_a_datum_is_a_total_head(read):
    rows, warnings, _ = read("x (m),Elevation (cm+NAP),Head (m NAP)\n1.5,200,5")
    assert (rows, warnings) == ([pytest.approx([1.5, 2, 30])], ())


@pytest.mark.parametrize(
    ("header", "columns", "warning"),
    [
        ("x,y,u_mbar", {"3": "pressure"}, "'mbar' in 'u_mbar' is not understood"),
        ("x,z (m bgl),u", {}, "depth below the ground"),
        ("x,y (m NAVD88),total head (m NGVD29)", {}, "different datums"),
    ],
)
def test_a_doubtful_unit_is_named(read, header, columns, warning):
    assert warning in read(f"{header}\n1,2,3", columns=columns)[1][0]
