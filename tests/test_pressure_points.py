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
