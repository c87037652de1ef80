"""Records of rain and hydrographs from files."""

import datetime

import numpy as np
import openpyxl
import pytest

import slopejax as sj
from slopejax.files._dates import moment_of

DEPTHS = [0, 12, 36, 36, 6]
RAIN = ((0, 0), (6, 2), (12, 6), (24, 1), (30, 0))
MOMENTS = [datetime.datetime(2024, 3, 12, 12) + datetime.timedelta(hours=6 * k) for k in range(5)]


def loaded(folder, text, times=(36,), **options):
    path = folder / options.pop("file", "rain.csv")
    if text is not None:
        path.write_text(text, "utf-8")
    changes = {"transient.rain": {"file": str(path), **options}, "transient.times": list(times)}
    return sj.load_problem(sj.example("rain-mantle"), changes)


def record(form, heading="Date,Rain (mm)", values=DEPTHS, moments=MOMENTS):
    rows = (f"{moment:{form}}{value}" for moment, value in zip(moments, values, strict=True))
    return "\n".join([heading, *rows])


@pytest.mark.parametrize(
    "text",
    [
        record("%Y-%m-%dT%H:%M:%SZ,"),
        record("%d/%m/%Y %H:%M,"),
        record("%m/%d/%y %I:%M %p,"),
        record("%d %b %Y %H:%M,"),
        record("%Y%m%d%H,"),
        record("%d.%m.%Y;%H:%M;", "Datum;Uhrzeit;Niederschlag [mm]", [f"{d},0" for d in DEPTHS]),
        record("%Y-%m-%d %H:%M,", "Time,Precipitation (in)", [d / 25.4 for d in DEPTHS]),
        "Time (h),Intensity (mm/h)\n0,0\n6,2\n12,6\n18,6\n24,1",
        "Time (min),Cumulative rain (cm)\n0,0\n360,0\n720,1.2\n1440,8.4\n1800,9",
    ],
)
def test_one_storm_is_read_however_it_is_written(tmp_path, text):
    np.testing.assert_allclose(loaded(tmp_path, text).slope.transient.rain, RAIN, atol=1e-9)


def test_a_workbook_is_read_and_the_saved_problem_needs_no_file(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Date", "Rainfall (mm)"), *zip(MOMENTS, DEPTHS, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "rain.xlsx")
    problem = loaded(tmp_path, None, file="rain.xlsx")
    np.testing.assert_allclose(problem.to_dict()["transient"]["rain"], RAIN)
    assert problem.understood["The hour 0"] == "2024-03-12 06:00"


@pytest.mark.parametrize("seed", range(20))
def test_any_moment_is_read_back_from_each_way_of_writing_it(seed):
    minutes = int(np.random.default_rng(seed).integers(40 * 365 * 1440))
    moment = datetime.datetime(1990, 1, 1) + datetime.timedelta(minutes=minutes)
    for form in "%Y/%m/%d %H:%M", "%d-%m-%y %H:%M:%S", "%a, %d %B %Y %I:%M%p", "%b %d, %Y %H:%M":
        assert moment_of(f"{moment:{form}}") == moment
    assert moment_of(f"{moment:%Y-%m-%dT%H:%M}+02:00") == moment - datetime.timedelta(hours=2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (record("%Y-%m-%d %H:%M,", values=[0, 12, "", 36, 6]), "gap"),
        (record("%Y-%m-%d %H:%M,", moments=[*MOMENTS[:4], datetime.datetime(2024, 3, 15)]), "gap"),
        (record("%Y-%m-%d %H:%M,", moments=[*MOMENTS[:4], MOMENTS[0]]), "forward"),
        (record("%Y-%m-%d %H:%M,", values=[0, 12, -1, 36, 6]), "below 0"),
        (record("%Y-%m-%d %H:%M,", "Date,Rain"), "unit"),
        ("Time,Rain (mm)\n0,1\n1,2", "unit"),
        ("Date,Rain (mm)\n01/02/2024,1\n02/02/2024,1\n03/02/2024,1", "day_first"),
    ],
)
def test_a_record_that_is_unclear_or_broken_is_refused(tmp_path, text, words):
    with pytest.raises(sj.InputError, match=words) as refusal:
        loaded(tmp_path, text)
    assert refusal.value.key == "transient.rain"


def test_a_gap_that_is_declared_dry_is_warned_of(tmp_path):
    problem = loaded(tmp_path, record("%Y-%m-%d %H:%M,", values=[0, 12, "", 36, 6]), gaps="dry")
    assert problem.slope.transient.rain[2] == (12, 0)
    assert any("gaps were taken as dry" in warning for warning in problem.warnings)


def test_a_hydrograph_counts_its_hours_from_the_stated_start(tmp_path):
    path = tmp_path / "levels.csv"
    path.write_text(record("%d-%m-%Y %H:%M,", "Date,Water level (cm)", [800, 700, 500, 200, 0]))
    changes = {
        "water.boundaries.0.head": {"file": str(path)},
        "transient.start": "2024-03-12 15:00",
    }
    head = sj.load_problem(sj.example("drawdown-transient"), changes).slope.water.boundaries[0].head
    np.testing.assert_allclose(head, [(0, 7.5), (3, 7), (9, 5), (15, 2), (21, 0)])
