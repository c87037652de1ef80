"""The report's inputs and assumptions are those of the very problem that was run."""

import dataclasses
import re
import tomllib

import numpy as np
import pytest

import slopejax as sj
from report_pages import numbers_in, page_of, page_of_inputs, read
from slopejax.files.problem._choices import keys_of
from slopejax.files.problem._examples import example_files
from slopejax.files.problem._settings import with_settings
from slopejax.report._words import number, unit_of_key
from slopejax.runs._studies import designed
from slopejax.site._units import UNITS

DRY = {
    "geometry": {"ground": [[0, 5], [10, 5], [20, 10], [30, 10]], "base": 0},
    "soil": [{"unit_weight": 20, "cohesion": 12, "friction_angle": 25}],
}
CIRCLE = {"stability.circle": {"centre": [13, 16], "radius": 12}}
NAILS = {
    "kind": "nail",
    "row": {"first": [12, 6], "last": [18, 9], "count": 3, "length": 7},
    "bond": 12,
}


def leaves(data, prefix=""):
    """Yield the dotted key and the value of everything in a file that is not a table."""
    for name, value in data.items() if isinstance(data, dict) else enumerate(data):
        is_tables = isinstance(value, list) and value and isinstance(value[0], dict)
        if isinstance(value, dict) or is_tables:
            yield from leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def flat(value):
    return [leaf for item in value for leaf in flat(item)] if isinstance(value, list) else [value]


def is_shown(page, key, value):
    """Return whether the value is in a cell of its key, or of the table that holds the key."""
    texts = [entry.text for entry in page.entries if f"{key}.".startswith(f"{entry.key}.")]
    if isinstance(value, bool):
        return ("yes" if value else "no") in texts
    if isinstance(flat(value)[0], str):
        return all(
            any(word.replace("_", " ") in t.replace("_", " ") for t in texts)
            for word in flat(value)
        )
    wanted = flat(value)
    return any(
        np.allclose(found[start : start + len(wanted)], wanted, rtol=1e-7, atol=0)
        for found in map(numbers_in, texts)
        for start in range(len(found) - len(wanted) + 1)
    )


def defaults(thing, prefix):
    """Yield the dotted key and the value of each argument that an object has at its default."""
    for argument in dataclasses.fields(thing):
        value = getattr(thing, argument.name)
        if isinstance(value, bool | int | float | str) and value == argument.default:
            yield f"{prefix}.{argument.name}", value


def has_no_effect(key, problem):
    """Return whether a default belongs to something that the problem does not have."""
    slope = problem.slope
    name = key.rpartition(".")[2]
    soil = slope.soils[int(key.split(".")[1])] if key.startswith("soil.") else None
    return {
        "cohesion": lambda: soil.strength is not None and key.count(".") == 2,
        "impenetrable": lambda: not any(other.impenetrable for other in slope.soils),
        "piezometric_rise": lambda: soil.piezometric_line in (None, "none"),
        "correlation_space": lambda: not soil.correlation,
        "specific_storage": lambda: slope.transient is None,
        "rise": lambda: slope.water.table is None,
        "inclination_correction": lambda: slope.water.table is None,
        "pressure_factor": lambda: slope.water.points is None,
        "interpolation": lambda: slope.water.points is None,
        "kh": lambda: slope.seismic.record is not None,
        "scale": lambda: slope.seismic.record is None,
        # Past states and long slopes have samplers of their own, which do not take these defaults.
        **dict.fromkeys(
            ("target_cov", "subsample", "shortcuts"),
            lambda: bool({"survived", "long_slope"} & problem._data.keys()),
        ),
        "composite": lambda: problem.method.name == "upper-bound",
    }.get(name, lambda: False)()


@pytest.mark.parametrize("name", example_files())
def test_every_value_of_an_example_and_every_default_is_in_its_report(name):
    path = example_files()[name]
    problem = sj.load_problem(path)
    page = page_of_inputs(problem)
    data = tomllib.loads(path.read_text("utf-8"))
    assert data.pop("title") in page.text
    assert f"units = “{data.pop('units', 'si')}”" in page.text
    data.pop("format", None)
    for soil in data["soil"]:
        assert soil.pop("name", "soil") in page.text
    assert [key for key, value in leaves(data) if not is_shown(page, key, value)] == []

    slope = problem.slope
    objects = {key: getattr(slope, key) for key in ("water", "seismic", "tension_crack", "footing")}
    for key in ("soil", "load", "line_load", "support"):
        objects |= {f"{key}.{k}": item for k, item in enumerate(getattr(slope, f"{key}s"))}
    objects |= {f"support.{k}.row": support.row for k, support in enumerate(slope.supports)}
    for k, soil in enumerate(slope.soils):
        objects |= {f"soil.{k}.{soil.strength._key}": soil.strength} if soil.strength else {}
    objects["stability.circle" if "circle" in data.get("stability", {}) else "stability"] = (
        problem.surfaces
    )
    used = [pair for key, item in objects.items() if item for pair in defaults(item, key)]
    options = {"stability": type(problem.method)}
    options |= {"reliability": problem._estimator.function} if slope.is_random else {}
    for table, function in options.items():
        for key, option in keys_of(function).items():
            if option.default is not None and key not in data.get(table, {}):
                used.append((f"{table}.{key}", option.default))
    used = [(key, value) for key, value in used if not has_no_effect(key, problem)]
    assert [key for key, value in used if not is_shown(page, key, value)] == []


def test_defaults_that_depend_on_the_problem_are_given_as_used_and_marked():
    anchor = {"kind": "anchor", "lines": [[[15, 7.5], [24, 4]]], "capacity": 100}
    settings = {
        "units": "us",
        "water.table": 4,
        "support": [NAILS, anchor],
        "soil.0.cohesion": {"mean": 200, "cov": 0.2},
        "soil.0.unit_weight": 120,
    }
    page = page_of_inputs(sj.load_problem(DRY, settings))
    expected = {
        "water.unit_weight": ("Unit weight of water (pcf)", "62.4"),
        "support.0.application": ("Application", "passive"),
        "support.1.application": ("Application", "active"),
        "support.0.plate": ("Plate's capacity (lb)", "0"),
        "stability.minimum_depth": ("Minimum depth (ft)", "0.05"),
        "stability.method": ("Method", "bishop"),
        "reliability.method": ("Method", "monte-carlo"),
    }
    for key, (label, text) in expected.items():
        entry = page.entry(key)
        assert (entry.label, entry.text, entry.is_default) == (label, text, True)
    assert not page.entry("support.0.bond").is_default
    assert ["Cohesion of soil 1 (psf)", "lognormal", "200", "0.2", "–", "one variable"] in page.rows


@pytest.mark.parametrize(
    ("key", "si", "us"),
    [
        ("soil.2.shansep.pop", "kPa", "psf"),
        ("soil.0.above_water.friction_angle.sd", "°", "°"),
        ("soil.0.cohesion.cov", "", ""),
        ("soil.0.ru", "", ""),
        ("soil.0.saturated_unit_weight", "kN/m³", "pcf"),
        ("support.0.bond", "kN/m", "lb/ft"),
        ("support.0.capacity.mean", "kN", "lb"),
        ("support.0.interface_friction_ratio", "", ""),
        ("water.boundaries.1.head", "m", "ft"),
        ("seismic.kh", "g", "g"),
        ("stability.entry", "m", "ft"),
        ("stability.guard", "", ""),
    ],
)
def test_a_key_has_its_unit(key, si, us):
    assert [unit_of_key(key, UNITS[system]) for system in ("si", "us")] == [si, us]


def test_a_typed_number_is_whole_and_a_computed_one_keeps_a_survey_precise():
    assert [number(x) for x in (4272000.1234, 1.67e-7, 0.1 + 0.2)] == [
        "4272000.1234",
        "1.67e-07",
        "0.3",
    ]
    assert [number(x) for x in (22 / 7, 4272000 + 1 / 3)] == ["3.142857", "4272000.3333"]


def rebuilt(page):
    """Return the problem that the tables describe, with each default that is a value typed in too."""
    settings = {}
    for entry in page.entries:
        text = entry.text
        if "(" in text:
            value = [numbers_in(point) for point in re.findall(r"\((.*?)\)", text)]
            value = value[0] if len(value) == 1 else value
        elif re.fullmatch(r"[-+\d.e, ]+", text):
            value = [int(x) if x.is_integer() else x for x in numbers_in(text)]
            value = value[0] if len(value) == 1 else value
        else:
            value = {"yes": True, "no": False}.get(text, text)
        is_a_phrase = entry.is_default and text.startswith(("the ", "no ", "any", "automatic"))
        is_a_phrase |= text in ("lognormal", "–", "one variable")
        if not (is_a_phrase or entry.key.startswith("reliability") or "correlation" in entry.key):
            settings.setdefault(entry.key, value)  # A random value's first entry is its mean.
    return sj.load_problem(with_settings({}, settings))


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["nailed-cutting", "acads-4", "drawdown-usace"])
def test_the_problem_can_be_rebuilt_from_its_report_and_has_the_same_factor(name):
    problem = sj.load_problem(sj.example(name))
    page = page_of_inputs(problem)
    again = rebuilt(page).with_settings({"units": re.search("units = “(..)”", page.text)[1]})
    first, second = (
        sj.factor_of_safety(each.slope, each.method, each.surfaces).factor_of_safety
        for each in (problem, again)
    )
    assert second == pytest.approx(first, rel=1e-4)


def test_a_long_list_goes_to_the_appendix_and_a_vast_one_says_where_it_is():
    x = np.linspace(0, 30, 61)
    ground = np.column_stack([x, np.interp(x, [10, 20], [5, 10])]).tolist()
    record = np.column_stack([np.arange(5000) / 100, 0.1 * np.sin(np.arange(5000))]).tolist()
    page = page_of_inputs(
        sj.load_problem(DRY, {"geometry.ground": ground, "seismic.record": record})
    )
    assert "61 rows, listed in the appendix" in page.chapter("Inputs")
    assert is_shown(page, "geometry.ground", ground)
    assert "5,000 rows, which result.json lists" in page.text


ASSUMPTIONS = {
    "water table": {"water.table": 4},
    "ru times": {"soil.0.ru": 0.2},
    "piezometric line": {"soil.0.piezometric_line": 4},
    "passive force": {"support": [NAILS]},
    "active force": {"support": [NAILS | {"application": "active"}]},
    "pseudo-static": {"seismic.kh": 0.1},
    "crack": {"tension_crack.depth": 1},
    "Spencer": {"stability.method": "spencer"},
    "given circle": CIRCLE,
    "model factor": {"stability.model_factor": 0.9},
    "Monte Carlo": {"soil.0.cohesion.cov": 0.3},
}


@pytest.mark.parametrize("words", ASSUMPTIONS)
def test_an_assumption_is_stated_only_of_a_problem_that_makes_it(words):
    for own_words, settings in ASSUMPTIONS.items():
        text = page_of_inputs(sj.load_problem(DRY, settings)).chapter("Method and assumptions")
        assert (words in text) == (words == own_words), own_words


def test_pf_is_said_to_be_of_the_surfaces_that_it_is_of():
    def said(settings):
        problem = sj.load_problem(DRY, {"soil.0.cohesion.cov": 0.3} | settings)
        return re.search(r"probability that F is below 1 (.*?)[.,;]", page_of_inputs(problem).text)[
            1
        ]

    assert said({}) == "on any circle that the search allows"
    assert said(CIRCLE) == "on the given surface"
    assert said({"reliability.method": "form"}) == "on the one least reliable mechanism"


def test_the_title_block_and_what_was_accepted_come_from_the_file_as_text(tmp_path):
    hostile = '</style><script>"\\'
    path = tmp_path / "cut.toml"
    path.write_text(
        f"title = '{hostile}'\naccepted = ['The <b>tree</b> was left out.']\n"
        f"[project]\nname = 'Ring road'\njob_number = '{hostile}'\nrevision = 2\ndate = 2024-03-05\n"
        "prepared_by = 'AB'\n[geometry]\nground = [[0, 5], [10, 5], [20, 10]]\nbase = 0\n"
        "[[soil]]\nunit_weight = 20\ncohesion = 30\n"
    )
    problem = sj.load_problem(path, {"soil.0.cohesion": 25})
    page = page_of_inputs(problem)
    assert page.rows[1:4] == [
        ["ProjectRing road", f"Job number{hostile}", "Revision2", "Date2024-03-05"],
        ["Filecut.toml, with changes to soil.0.cohesion", f"Programslopejax {sj.__version__}"],
        ["Prepared byAB", "Checked by"],
    ]
    assert "The <b>tree</b> was left out." in page.chapter("Conclusion")
    assert not page.tags & {"script", "b"}
    assert sj.load_problem(problem.to_dict()).to_dict()["accepted"] == [
        "The <b>tree</b> was left out."
    ]
    with pytest.raises(sj.InputError, match=r"project\.revision"):
        problem.with_settings({"project.revision": 1.10})


@pytest.mark.thorough
def test_a_design_reports_its_final_values_and_the_sampler_that_checked_it():
    settings = CIRCLE | {
        "support": [NAILS],
        "soil.0.cohesion": {"mean": 4, "cov": 0.4},
        "soil.0.friction_angle": {"mean": 20, "cov": 0.15},
    }
    analysis = designed(sj.load_problem(DRY, settings), "length", 3.3, None)
    (design,) = analysis.studies
    page = page_of(analysis)
    entry = page.entry("support.0.row.length")
    assert abs(design.value - 7) > 0.1
    assert (float(entry.text), entry.remark) == (pytest.approx(design.value), "(designed, from 7)")
    assert page.entry("reliability.method").text == "importance"
    assert f"The design length is {design.value:.4g} m" in page.chapter("Conclusion")
    again = rebuilt(page)
    factor = sj.factor_of_safety(again.slope, again.method, again.surfaces).factor_of_safety
    assert factor == pytest.approx(analysis.stability.factor_of_safety, rel=1e-5)


@pytest.mark.thorough
def test_a_run_reports_its_options_summary_supports_and_slices(tmp_path):
    problem = sj.load_problem(DRY, CIRCLE | {"support": [NAILS], "soil.0.cohesion.cov": 0.3})
    analysis = sj.run(problem, samples=3000, seed=7)
    sj.save(analysis, tmp_path)
    page = read((tmp_path / "report.html").read_text("utf-8"))
    assert [page.entry(f"reliability.{key}").text for key in ("samples", "seed")] == ["3000", "7"]
    assert all(list(row) in page.rows for row in analysis.summary())
    stability = analysis.stability
    forces = [row for row in page.rows if row[0] == "0: nail, passive"]
    expected = [row["applied"] for row in stability.details["supports"]]
    assert [float(row[-1]) for row in forces] == pytest.approx(expected, abs=0.05)
    headings = next(row for row in page.rows if row[0] == "No.")
    start = page.rows.index(headings) + 1
    slices = page.rows[start : start + len(stability.slices["x"])]
    for heading, key in {"W": "weight", "α": "base_angle", "S": "shear_force"}.items():
        column = [float(row[headings.index(heading)]) for row in slices]
        assert column == pytest.approx(stability.slices[key], abs=0.05)
    # Nothing fails, and the soil is one variable, so only these two figures have anything to show.
    assert [caption[:11] for caption in page.captions] == ["The section", "The distrib"]
    assert (tmp_path / "section.png").exists()


@pytest.mark.thorough
def test_a_fragility_report_has_its_section_sampler_and_levels_in_words(tmp_path):
    settings = CIRCLE | {"soil.0.cohesion.cov": 0.4, "load": [{"x": [20, 25], "pressure": 5}]}
    curve = sj.fragility(sj.load_problem(DRY, settings), "load.0.pressure", [200, 300], samples=512)
    sj.save(curve, tmp_path)
    page = read((tmp_path / "report.html").read_text("utf-8"))
    assert page.captions[0].startswith("The section with the pressure of load 0 at 300 kPa")
    assert ["Sampler", "importance sampling about the design points, seed 0"] in page.rows
    start = [row[0] for row in page.rows].index("Pressure of load 0 (kPa)")
    for row, level in zip(page.rows[start + 1 :], curve.table, strict=False):
        assert row[:3] == [
            f"{level['level']:g}",
            f"{level['factor_of_safety']:.3f}",
            f"{level['pf']:.3g}",
        ]
    assert "varied" in page.entry("load.0.pressure").remark
    assert page.entry("fragility.levels").text == "200, 300"
    assert curve.plot().get_xlabel() == "Pressure of load 0 (kPa)"


def test_a_sweep_states_the_method_of_each_run_and_tables_them():
    problem = sj.load_problem(DRY, CIRCLE)
    table = [
        {
            "stability.method": "bishop",
            "factor_of_safety": 1.5,
            "overdesign_factor": 1.2,
            "status": "ok",
        },
        {"stability.method": "spencer", "status": "no answer"},
    ]
    page = page_of(sj.SweepResult(problem=problem, keys=("stability.method",), table=table))
    assert all(name in page.chapter("Method and assumptions") for name in ("Bishop", "Spencer"))
    assert ["bishop", "1.500", "1.200", "ok"] in page.rows
    assert ["spencer", "–", "–", "no answer"] in page.rows


def test_a_bond_by_soil_is_listed_under_the_soils_own_name():
    bonds = {"1.a_b": {"mean": 20, "cov": 0.2}}
    support = {key: NAILS[key] for key in ("kind", "row")} | {"bond_by_soil": bonds}
    page = page_of_inputs(sj.load_problem(DRY, {"soil.0.name": "1.a_b", "support": [support]}))
    entry = page.entry("support.0.bond_by_soil.1.a_b")
    assert (entry.label, entry.text, entry.is_default) == ("Bond in 1.a_b (kN/m)", "20", False)


@pytest.mark.thorough
def test_a_check_against_a_code_gives_its_factors_and_values_and_claims_no_sampling():
    settings = CIRCLE | {"design_code.name": "EC7-DA1", "soil.0.cohesion.cov": 0.3}
    analysis = sj.run(sj.load_problem(DRY, settings), deterministic=True)
    page = page_of(analysis)
    check = analysis.design_code
    (cohesion,) = check.characteristic_values
    assert ["On tan φ", "1", "1.25"] in page.rows
    assert [
        "Cohesion of soil 1 (kPa)",
        "12",
        f"{cohesion['value']:.4g}",
        cohesion["basis"],
    ] in page.rows
    assert ["Cohesion of soil 1 (kPa)", "unchanged", f"{cohesion['value'] / 1.25:.4g}"] in page.rows
    assert f"It is {check.overdesign_factor:.3f}, and EC7-DA1-2 governs" in page.chapter(
        "Conclusion"
    )
    assert all(sentence in page.text for sentence in check.conventions)
    assert "Pf comes from" not in page.text
    assert not any(entry.key.startswith("reliability") for entry in page.entries)
