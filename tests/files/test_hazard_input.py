"""The ways to say how often a level is exceeded, in a file and in the hazard's table."""

import math

import numpy as np
import pytest

import slopejax as sj

SLOPE = {
    "geometry": {"ground": [[0, 0], [15, 0], [31, 8], [50, 8]], "base": -6},
    "soil": [{"unit_weight": 19, "cohesion": 45}],
}
CODE_PERIODS = [475.06, 2475.4]
"""Of 10% and 2% in 50 years, which seismic codes round to 475 and 2,475 years."""


@pytest.fixture
def read(tmp_path):
    def read(text=None, units="si", **hazard):
        if text is not None:
            (tmp_path / "hazard.csv").write_text(text, "utf-8")
            hazard["file"] = str(tmp_path / "hazard.csv")
        problem = sj.load_problem(SLOPE | {"units": units, "hazard": hazard})
        curve = problem.to_dict()["hazard"]
        return list(curve["return_periods"]), list(curve["levels"]), " ".join(problem.warnings)

    return read


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("PGA (g),Probability of exceedance (50 years)\n0.2,0.1\n0.4,0.02", {}),
        ("PGA (g),Probability of exceedance in 50 years (%)\n0.2,10\n0.4,2", {}),
        ("pga,poe_50yr\n0.2,0.1\n0.4,0.02", {}),
        ("pga,PoE50\n0.2,0.1\n0.4,0.02", {}),
        ("PGA,PoE [% in 50 yrs]\n0.2,10\n0.4,2", {}),
        ("PGA;50-year exceedance probability\n0,2;10%\n0,4;2%", {}),
        ("PGA,Probability of exceedance\n(g),in 50 years\n0.2,0.1\n0.4,0.02", {}),
        ("PGA,Exceedance,Source\n0.2,10% in 50 years,map\n0.4,2% in 50 years,map", {}),
        ("PGA,PoE\n0.2,0.1\n0.4,0.02", {"years": 50}),
        ("PGA (gal),Annual rate of exceedance\n196.133,0.0021072\n392.266,0.00040405", {}),
        ("PGA (%g),Annual frequency of exceedance (1/yr)\n20,2.1072e-3\n40,4.0405e-4", {}),
        ("PGA_cm/s2,lambda\n196.133,0.0021072\n392.266,0.00040405", {}),
        ("PGA,Return period\ngal,years\n196.133,475.06\n392.266,2475.4", {}),
        ("PGA,T\n196.133 gal,475.06\n392.266 gal,2475.4", {}),
        ("kh,Rate per 1000 years\n0.2,2.1072\n0.4,0.40405", {}),
        ("kh,AEP,Probability in 50 years\n0.2,0.002105,0.1\n0.4,0.00040397,0.02", {}),
        (None, {"probabilities": [0.1, 0.02], "years": 50, "levels": [0.2, 0.4]}),
        (None, {"probabilities": [0.002105, 0.00040397], "levels": [0.2, 0.4]}),
        (None, {"rates": [0.0021072, 0.00040405], "levels": [0.2, 0.4]}),
    ],
)
def test_the_hazard_of_seismic_codes_in_each_form(read, text, keys):
    expected = pytest.approx(CODE_PERIODS, rel=1e-4), pytest.approx([0.2, 0.4]), ""
    assert read(text, **keys) == expected


@pytest.mark.parametrize(
    "text",
    [
        "AEP (1 in X),Level (m)\n10,2\n10000,3",
        "1 in N years,Level (m)\n10,2\n10000,3",
        "AEP 1:Y,Level (m)\n10,2\n10000,3",
        "Annual chance (1 in ...),Level (m)\n10,2\n10000,3",
        'AEP,Level (m)\n1 in 10,2\n"1 in 10,000",3',
        "Annual probability\tLevel (m)\n1:10\t2\n1:10 000\t3",
        "AEP      Level (m)\n1 in 10      2\n1 in 10000   3",
        "Overschrijdingskans (1/jaar);Waterstand (cm+NAP)\n1/10;200\n1/10.000;300",
        "Return period,Level (m)\n1 in 10 years,2\n10000-year,3",
        "Return period,AEP (1 in X),Level (m)\n10,10,2\n10000,10000,3",
    ],
)
def test_one_in_x(read, text):
    assert read(text) == (pytest.approx([10, 10_000]), pytest.approx([2, 3]), "")


def test_a_rate_may_pass_one_a_year(read):
    periods, _, _ = read("Rate (per year),level\n3,1\n1,2")
    assert 1 / np.array(periods) == pytest.approx([1 - math.exp(-3), 1 - math.exp(-1)])


@pytest.mark.parametrize(
    ("header", "metres"),
    [
        ("Water level (ft NAVD88)", 0.3048),
        ("Stage (feet above NGVD 29)", 0.3048),
        ("level_ft_navd88", 0.3048),
        ("Stage, ft-NAVD88", 0.3048),
        ("Level (ft) MLLW", 0.3048),
        ("Gauge (ft, local datum)", 0.3048),
        ("Waterstand [cm+NAP]", 0.01),
        ("Waterstand (cm t.o.v. N.A.P.)", 0.01),
        ("Waterstand (NAP+cm)", 0.01),
        ("Pegel (m ü. NHN)", 1),
        ("Level (mAOD)", 1),
        ("Level (in cm)", 0.01),
    ],
)
def test_a_length_may_carry_its_datum(read, header, metres):
    text = f"T;{header}\n10;2\n100;3"
    assert read(text)[1:] == (pytest.approx([2 * metres, 3 * metres]), "")
    assert read(text, "us")[1] == pytest.approx([2 * metres / 0.3048, 3 * metres / 0.3048])


@pytest.mark.parametrize(
    ("text", "levels", "warning"),
    [
        ("T,level (cubits)\n10,2\n100,3", [2, 3], "'cubits' in 'level (cubits)' is not understood"),
        ("T,level_yd\n10,2\n100,3", [2, 3], "'yd'"),
        ("T,Q (m3/s)\n10,2\n100,3", [2, 3], "'m3/s'"),
        ("T,level (cm Cairo)\n10,200\n100,300", [2, 3], "'cm Cairo'"),
        ("T (ka),level\n10,2\n100,3", [2, 3], "'ka'"),
        ("Rate (per day),level\n0.1,2\n0.01,3", [2, 3], "'per day'"),
        ("PoE,level\n0.1,2\n0.01,3", [2, 3], "taken as a yearly probability"),
        ("PoE in 50 years,level\n1,1\n0.1,2\n0.01,3\n0,4", [2, 3], "left out: 2, 5"),
        ("AEP,level,source\n1 in 2,NaN,a\n1 in 10,2,b\n1 in 50,3,c", [2, 3], "left out: 2"),
        ("AEP (80 years),level\n0.1,2\n0.01,3", [2, 3], "taken as yearly"),
        ("Rate,level\n90,1\n50,2\n0.01,3", [2, 3], "left out: 2"),
        ("Event,T,level\nA,10,2\nB,100,3\nTotal,110,5", [2, 3], "line 4 (Total)"),
        ("T,level\n10,2\n100,3\nAverage,2.5", [2, 3], "line 4 (Average)"),
        ("Flood,T,level\nMean,2.33,1\nB,10,2\nC,100,3", [1, 2, 3], "read as data"),
    ],
)
def test_what_is_assumed_or_left_out_is_warned_of(read, text, levels, warning):
    _, read_levels, warnings = read(text)
    assert read_levels == pytest.approx(levels)
    assert warning in warnings


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (None, {"probabilities": [10, 2], "years": 50}, "hazard.probabilities: got 10"),
        (None, {"probabilities": [1, 0.5], "years": 50}, "hazard.probabilities: got 1"),
        (None, {"probabilities": [0.1, 0.02], "years": 0}, "hazard.years: got 0"),
        (None, {"rates": [1, 0]}, "hazard.rates: got 0"),
        (None, {"rates": [1]}, "hazard.rates: .* two or more"),
        (None, {"rates": [1, 0.1], "return_periods": [1, 10]}, "not both"),
        (None, {"return_periods": [1, 10], "years": 50}, "hazard.years: it applies"),
        ("T,level\n10,2\n100,3", {"years": 50}, "hazard.years: it applies"),
        ("AEP (1 in X),level\n0.1,2\n0.01,3", {}, "line 2: .* no probability"),
        ("Rate,level\n1,2\n-1,3", {}, "line 3: .* no rate"),
        ("T,PGV (cm/s)\n10,2\n100,3", {}, "unit of what is varied"),
        ("T,level\n", {}, "two or more"),
    ],
)
def test_what_cannot_be_a_hazard_is_refused(read, text, keys, message):
    with pytest.raises(sj.InputError, match=message):
        read(text, **keys, **({} if text else {"levels": [1, 2]}))
