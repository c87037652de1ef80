"""Which column takes which role: by its name, by its numbers, and by the user's word."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import slopejax as sj

DEPTH = np.arange(1, 13) / 4
SU = np.round(20 + 3 * DEPTH + 2 * np.sin(7 * DEPTH), 1)
QT = (14 * SU + 18 * DEPTH) / 1000
CONE = {"nkt": 14, "unit_weight": 18}


def text_of(columns, delimiter=","):
    cells = [np.broadcast_to(own, max(map(np.size, columns.values()))) for own in columns.values()]
    rows = [columns, *zip(*cells, strict=True)]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("soundings") / "a.csv"

    def read(content, **options):
        content = text_of(content) if isinstance(content, dict) else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sj.read_soundings(path, **options)

    read.path = path
    return read


def three(**more):
    """Three soundings, with further columns that have one value for each."""
    named = {key.replace("_", " "): np.repeat(own, len(DEPTH)) for key, own in more.items()}
    return named | {"Depth (m)": np.tile(DEPTH, 3), "su (kPa)": np.tile(SU, 3)}


def counts(found):
    return dict(zip(*np.unique(found.location, return_counts=True), strict=True))


@pytest.mark.parametrize(
    "header",
    [
        "z [m],qc [MPa]",
        "H (m),Cone resistance (qt) [MN/m²]",
        "Depth below ground level (m),Tip Stress COR (MPa)",
        "Tiefe in m,Spitzendruck qc MPa",
        "Penetration depth (m bgl),Cone Res. (MPa)",
        "深度（m）,锥尖阻力qc（MPa）",
        "depth_m,qcMPa",
        "DEPTH_M,q_t (MPa)",
        "penetrationLength,coneResistance\nm,MPa",
        "Test,Corrected cone\ndepth,resistance\n(m),(MPa)",
        "Глубина (м),qc (МПа)",
    ],
)
def test_usual_names_are_known(read, header):
    found = read(header + text_of({"": DEPTH, " ": QT})[2:], **CONE)
    assert (found.values, found.depth) == (pytest.approx(SU), pytest.approx(DEPTH))


@pytest.mark.parametrize(
    "other",
    ["Qt (-)", "Qt", "Water depth (m)", "Remoulded su (kPa)", "X", "Y", "u2 (?)", "z (m)", "Level"],
)
def test_a_column_that_is_not_needed_changes_nothing(read, other):
    found = read({other: 431_206 + DEPTH, "Depth (m)": DEPTH, "qt (MPa)": QT}, **CONE)
    assert (found.values, found.depth) == (pytest.approx(SU), pytest.approx(DEPTH))
    assert (found.x, found.elevation, other in found.understood["Left out"]) == (None, None, True)


def test_a_constant_elevation_is_the_top(read):
    table = three(Location=["A", "B", "C"], **{"x (m)": [6, 16, 26], "Elevation (m)": [5, 8, 11]})
    ground = [(0, 5), (10, 5), (20, 10), (30, 10)]
    levels = read(table).measurements(ground, cov=0.1).points[:, 1]
    assert levels == pytest.approx(np.concatenate([top - DEPTH for top in (5, 8, 10)]))
    told = read(table, columns={"Elevation": "ground_level"})
    assert told.elevation == pytest.approx(np.concatenate([top - DEPTH for top in (5, 8, 11)]))


def test_an_elevation_that_falls_is_each_readings_own(read):
    table = {"Depth (m)": DEPTH, "Level (m)": 7 - DEPTH, "su (kPa)": SU}
    assert read(table).elevation == pytest.approx(7 - DEPTH)
    assert read({"z (m)": 7 - DEPTH, "su (kPa)": SU}).elevation == pytest.approx(7 - DEPTH)
    cone = read({"Ground level (m)": 7, "Level (m)": 7 - DEPTH, "qt (MPa)": QT}, **CONE)
    assert cone.values == pytest.approx(SU)
    downward = read({"Depth (m)": -DEPTH, "su (kPa)": SU})
    assert (downward.depth, "counted downward" in downward.warnings[0]) == (
        pytest.approx(DEPTH),
        True,
    )


def test_places_on_a_map_are_no_places_in_the_section(read):
    found = read(
        three(
            CPT=["A", "B", "C"],
            **{"X (m)": [431206, 431207, 431208], "Y (m)": [287650, 287690, 287730]},
        )
    )
    assert (found.x, found.elevation, "on a map" in found.warnings[0]) == (None, None, True)


@pytest.mark.parametrize(
    "columns",
    [
        {"Borehole_ID": ["A", "B", "C"]},
        {"CPT_No.": ["A", "B", "C"]},
        {"Location": ["Crest", "Crest", "Toe"], "Borehole": ["A", "B", "C"]},
        {"Location": ["Crest", "Crest", "Toe"], "ID": ["A", "B", "C"]},
        {"Test": ["vane"] * 3, "Hole": ["A", "B", "C"]},
    ],
)
def test_the_column_that_names_soundings_is_found(read, columns):
    assert counts(read(three(**columns))) == {"A": 12, "B": 12, "C": 12}


def test_a_depth_that_starts_again_is_a_new_sounding(read):
    counter = {"ID": np.tile(np.arange(12), 3)}
    for table in (three(), three(Ort=["A", "B", "C"]), counter | three()):
        found = read(table)
        assert (counts(found), "starts again" in found.warnings[0]) == (
            {"1": 12, "2": 12, "3": 12},
            True,
        )
    twice = read(three(Hole=["A", "A", "B"]))
    assert counts(twice) == {"A (run 1)": 12, "A (run 2)": 12, "B": 12}
    assert twice.placed({"A": 1, "B": 2}).x.tolist() == [1] * 24 + [2] * 12
    assert counts(read(three(Hole=["A", "A", "B"]), columns={"Hole": "location"})) == {
        "A": 24,
        "B": 12,
    }


def test_a_column_that_differs_in_every_row_names_no_sounding(read):
    for name in ("ID", "Test", "Location"):
        assert counts(
            read({name: [f"T{k}" for k in range(12)], "Depth (m)": DEPTH, "su (kPa)": SU})
        ) == {"": 12}
    shuffled = np.random.default_rng(0).permutation(DEPTH)
    assert counts(read({"Depth (m)": shuffled, "su (kPa)": SU})) == {"": 12}
    assert (
        len(counts(read({"Borehole": list("ABCDEFGHIJKL"), "Depth (m)": shuffled, "su (kPa)": SU})))
        == 12
    )


def test_each_header_has_its_own_order_and_units(read):
    first = text_of({"Hole": "A", "Depth (m)": DEPTH, "su (kPa)": SU})
    second = text_of({"su (psf)": SU / 0.047880259, "Hole": "B", "Depth (ft)": DEPTH / 0.3048})
    units_alone = "," + text_of({"cm": 100 * DEPTH, "MPa": SU / 1000}).replace("\n", "\nC,")[:-2]
    names_alone = text_of({"Hole": "D", "Depth": DEPTH, "su": SU})
    other = text_of({"Hole": "A", "Time (s)": DEPTH, "Head (m)": SU})
    for later in (second, units_alone, names_alone):
        found = read(f"{first}\nNext sounding\n{later}{other}")
        assert (found.values, found.depth) == (
            pytest.approx([*SU, *SU]),
            pytest.approx([*DEPTH, *DEPTH]),
        )
        assert (len(counts(found)), "12 rows under another header" in found.warnings[0]) == (
            2,
            True,
        )


@pytest.mark.parametrize("void", ["9999.0000", "999", "-32768", "1e30", "99.99", "-8888"])
def test_a_value_that_no_soil_has_is_a_void(read, void):
    found = read({"Depth (m)": DEPTH, "qt (MPa)": [void, void, *QT[2:]]}, **CONE)
    assert (found.values, "2 of 12 rows were skipped for a void" in found.warnings[0]) == (
        pytest.approx(SU[2:]),
        True,
    )


def test_a_real_value_that_looks_like_a_void_is_kept(read):
    assert read("Depth (m),qt (kPa)\n1,950\n2,999\n3,1040\n", **CONE).skipped == 0


def test_a_unit_that_makes_all_values_absurd_is_refused_until_confirmed(read):
    for header, values in (("qt (MPa)", 1000 * QT), ("qt (kPa)", QT)):
        with pytest.raises(sj.InputError, match="no soil has such a qt; correct or confirm"):
            read({"Depth (m)": DEPTH, header: values}, **CONE)
    rock = read({"Depth (m)": DEPTH, "c (MPa)": SU}, columns={"c": "MPa"})
    assert rock.values == pytest.approx(1000 * SU)


def test_only_an_effective_cohesion_may_be_zero(read):
    zeros = [0, 0, *SU[2:]]
    assert read({"Depth (m)": DEPTH, "su (kPa)": zeros}).values == pytest.approx(SU[2:])
    assert read({"Depth (m)": DEPTH, "c (kPa)": zeros, "phi (deg)": 30}).values == pytest.approx(
        zeros
    )


def test_the_word_total_drops_only_a_total(read):
    for basis in (
        "Total",
        ["Total", "Effective"] * 6,
        ["", "", "max", *[""] * 9],
        [*[""] * 11, "Total"],
    ):
        table = text_of({"Basis": basis, "Depth (m)": DEPTH, "su (kPa)": SU})
        assert read(table).values == pytest.approx(SU)
        assert read(f"{table}Average,{DEPTH.mean()},{SU.mean()}\n").values == pytest.approx(SU)


def test_ranges_of_depth_and_units_in_cells(read):
    ranges = [f"{d - 0.25} - {d + 0.25} m" for d in DEPTH]
    mixed = [f"{su} kPa" if k % 2 else f"{su / 1000:.4f}MPa" for k, su in enumerate(SU)]
    for table in (
        {"From (m)": DEPTH - 0.25, "To (m)": DEPTH + 0.25, "su (kPa)": SU},
        {"Top depth (m)": DEPTH - 0.25, "Base depth (m)": DEPTH + 0.25, "su": mixed},
        {"Depth": ranges, "su (kPa)": mixed},
    ):
        found = read(table)
        assert (found.values, found.depth) == (pytest.approx(SU), pytest.approx(DEPTH))
    assert (
        "a bound such as" in read({"Depth (m)": DEPTH, "su (kPa)": [">120", *SU[1:]]}).warnings[0]
    )


@pytest.mark.parametrize(
    ("content", "message", "columns"),
    [
        (
            {"Depth (m)": DEPTH, "Scherf. (kPa)": SU},
            "no column gives the cohesion; it has 'Depth .m.', 'Scherf",
            {"Scherf.": "su"},
        ),
        (
            {"Depth": DEPTH, "su (kPa)": SU},
            "has no unit, in the column 'Depth'.*--column \"Depth=m\"",
            {"depth": "m"},
        ),
        (
            {"Depth (m)": DEPTH, "su (kPa)": SU, "cu (kPa)": 2 * SU},
            'several columns.*--column "2=cohesion"',
            {"2": "cohesion"},
        ),
        (
            {"Depth (m)": DEPTH, "su (kPa)": SU, "cu (kPa)": 2 * SU},
            "'su .kPa.', 'cu .kPa.'",
            {"cu": "ignore"},
        ),
        (
            text_of({"": DEPTH, " ": SU})[3:],
            "no header.*'column 1', 'column 2'",
            {1: "depth:m", 2: "su (kPa)"},
        ),
    ],
)
def test_a_refusal_quotes_what_it_found_and_the_option_settles_it(read, content, message, columns):
    with pytest.raises(sj.InputError, match=message):
        read(content)
    found = read(content, columns=columns)
    assert (found.values, found.depth) == (pytest.approx(SU), pytest.approx(DEPTH))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"dept": "depth"}, "columns.dept: there is none"),
        ({"su": "dept"}, "did you mean 'depth'"),
        ({"su": "su:m"}, "no unit of cohesion"),
    ],
)
def test_a_wrong_statement_is_refused(read, columns, message):
    with pytest.raises(sj.InputError, match=message):
        read({"Depth (m)": DEPTH, "su (kPa)": SU}, columns=columns)


def test_the_decimal_mark_and_the_code_page_can_be_named(read):
    assert read("Depth (m);su (kPa)\n1,250;20\n", decimal=",").depth == [1.25]
    table = text_of({"Скважина": "Скв-1", "Глубина (м)": DEPTH, "su (kPa)": SU}).encode("cp1251")
    with pytest.raises(sj.InputError, match="--encoding"):
        read(table)
    assert counts(read(table, encoding="cp1251")) == {"Скв-1": 12}
    for name, page in (("钻孔一", "gbk"), ("Łódź", "cp1250"), ("ボーリング", "shift_jis")):
        table = text_of({"Hole": name, "Depth (m)": DEPTH, "su (kPa)": SU}).encode(page)
        assert "--encoding" in read(table).warnings[0]


UNRELATED = st.sampled_from(
    ["Remarks", "fs (kPa)", "Date", "Rf (%)", "Water depth (m)", "Easting", "ID", "Sample"]
)
CELLS = st.sampled_from(
    ["soft clay", "12", "-3.5", "", "2024-01-05", "Total", "1.2.3", "9999", "5 m"]
)


@given(
    order=st.permutations(range(5)),
    name=UNRELATED,
    cells=st.lists(CELLS, min_size=36, max_size=36),
    length=st.sampled_from([("m", 1), ("ft", 0.3048), ("mm", 0.001)]),
    stress=st.sampled_from([("kPa", 1), ("MPa", 1000), ("tsf", 95.760518), ("bar", 100)]),
    delimiter=st.sampled_from(",;\t|"),
)
def test_order_units_and_an_unrelated_column_change_nothing(
    read, order, name, cells, length, stress, delimiter
):
    columns = [
        ("Borehole", np.repeat(["A", "B", "C"], 12)),
        (f"x ({length[0]})", np.repeat([5, 15, 25], 12) / length[1]),
        (f"Depth ({length[0]})", np.tile(DEPTH, 3) / length[1]),
        (f"qt ({stress[0]})", np.tile(QT, 3) * 1000 / stress[1]),
        (name, cells),
    ]
    found = read(text_of(dict(columns[k] for k in order), delimiter), **CONE)
    assert (found.values, found.depth) == (
        pytest.approx(np.tile(SU, 3)),
        pytest.approx(np.tile(DEPTH, 3)),
    )
    assert (found.x, counts(found)) == (
        pytest.approx(np.repeat([5, 15, 25], 12)),
        dict.fromkeys("ABC", 12),
    )


def test_commands_and_reports_say_what_was_understood(read, cli, tmp_path):
    read.path.write_text(
        text_of({"Hole": "A", "RL (m)": 9, "Tiefe": DEPTH, "su (kPa)": SU, "w (%)": 40})
    )
    options = "--column", "Tiefe=m", "--model", "exponential", "--json", "--out", tmp_path
    said = json.loads(cli("fit", read.path, *options)[1])["understood"]
    assert "'Tiefe' is depth in m" in said["Columns"]
    assert (said["Left out"], "A (12)" in said["Soundings"]) == ("'w (%)'", True)
    assert "is depth in m" in (tmp_path / "report.html").read_text("utf-8")

    def check(**keys):
        table = {"file": str(read.path), "x": 5, "cov": 0.1, **keys}
        return cli(
            "check",
            sj.example("cho-undrained"),
            "--json",
            *(f"--set=measurement.0.{k}={v!r}".replace("': '", "' = '") for k, v in table.items()),
        )

    code, _, error = check()
    assert (code, 'columns = { "Tiefe" = "m" }' in error) == (2, True)
    found = json.loads(check(columns={"Tiefe": "m"})[1])
    assert any("'Tiefe' is depth in m" in text for text in found["understood"].values())
    assert "above the ground, by 4. Depths were measured from the ground" in found["warnings"][0]


@pytest.mark.parametrize("heading", ["Location identifier", "Borehole designation"])
def test_soundings_at_successive_depths_keep_their_names(read, heading):
    names = np.repeat(["BH-1", "BH-2"], 6)
    assert counts(read({heading: names, "Depth (m)": DEPTH, "su (kPa)": SU})) == {
        "BH-1": 6,
        "BH-2": 6,
    }
    (warning,) = read({"Forage": names, "Depth (m)": DEPTH, "su (kPa)": SU}).warnings
    assert '--column "Forage=location"' in warning


def test_suction_under_deep_water_is_a_reading(read):
    table = {"Depth (m)": DEPTH, "qc (MPa)": QT + 0.1, "u2 (MPa)": np.full(12, -0.4)}
    assert read(table, area_ratio=0.75, **CONE).values == pytest.approx(SU)


def test_a_datum_tells_a_depth_from_an_elevation(read):
    levels = read({"Depth (ft NAVD88)": 20 - DEPTH, "su (kPa)": SU})
    assert levels.elevation == pytest.approx(0.3048 * (20 - DEPTH))
    depths = read({"Level (cm below ground)": 100 * DEPTH, "su (kPa)": SU})
    assert depths.depth == pytest.approx(DEPTH)
    with pytest.raises(sj.InputError, match="unknown unit 'm below datum'"):
        read({"Depth (m below datum)": DEPTH, "su (kPa)": SU})


def test_a_subtotal_and_a_sum_with_no_label_are_no_readings(read):
    table = text_of({"Borehole": "BH1", "Depth (m)": DEPTH, "su (kPa)": SU})
    for row in (f"BH1 Average,{DEPTH.mean()},{SU.mean()}", f",{DEPTH.sum()},{SU.sum()}"):
        assert read(f"{table}{row}\n").values == pytest.approx(SU)
