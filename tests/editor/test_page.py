"""The editor's page in a browser. Every request goes to a server that the test itself starts."""

import json
import random
import re
import shutil
import tomllib
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

import model_files
import slopejax as sj
from editor_server import PATIENCE, TEXT, serving
from slopejax.editor._merging import data_of

EXAMPLES = sorted(sj.example("levee").parent.glob("*.toml"))
VALID = '{"kind": "valid"}\n{"kind": "done", "rows": [["", ""]], "warnings": []}\n'
WITH_SCENARIOS = (
    TEXT
    + """
# The third soil.
[[soil]]
top = 1
unit_weight = 21
cohesion = { mean = 80, cov = 0.2, distribution = "normal" }
friction_angle = { mean = 30, cov = 0.1 }
spatial = { model = "gaussian", scale_of_fluctuation = [30, 3] }
correlation = [{ between = ["cohesion", "friction_angle"], rho = -0.4 }]

# Traffic.
[[load]]
x = [22, 26]
pressure = 10

[[scenario]]
probability = 0.5
set = { soil.2.unit_weight = 22, "soil.0.cohesion" = 4 }

[[scenario]]
probability = 0.5
remove = ["soil.2.correlation"]
"""
)


@pytest.fixture(scope="module")
def browser():
    path = (
        shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("no Chromium")
    )
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=path)) as chromium,
    ):
        yield chromium


@pytest.fixture
def opened(browser, tmp_path):
    """Open a text in an editor. The page must end with no error, and no request to anywhere else.

    Unless `analyses`, the page is told that each problem is valid, so that a test of the forms is quick.
    """
    faults = []

    def open_text(text=TEXT, analyses=False):
        path = tmp_path / "slope.toml"
        if text is not None:
            path.write_text(text, "utf-8")
        editor = stack.enter_context(serving(path))
        page = stack.enter_context(
            closing(browser.new_page(viewport={"width": 1280, "height": 800}))
        )
        page.on("pageerror", faults.append)
        page.on("console", lambda note: "Failed to load" in note.text or faults.append(note.text))
        page.on(
            "request", lambda sent: sent.url.startswith(editor.address) or faults.append(sent.url)
        )
        if not analyses:
            page.route("**/analyse", lambda route: route.fulfill(body=VALID))
        page.goto(editor.address)
        page.wait_for_selector("#form input")
        return page, editor

    with ExitStack() as stack:
        yield open_text
    assert faults == []


def settled(page):
    expect(page.locator("#summary")).to_be_visible(timeout=PATIENCE)
    return page.locator("#factor").inner_text()


def drawn(page):
    expect(page.locator("#form")).to_have_attribute("aria-busy", "false")


def box_of(page, selector):
    """The drawing is made anew with each answer, so an element is found and measured in one step."""
    return page.evaluate(
        "s => document.querySelector(s).getBoundingClientRect().toJSON()", selector
    )


def tab(page, name):
    page.get_by_role("tab", name=name).click()


def field(page, key):
    return page.locator(f'#form [data-key="{key}"]')


def press(page, name):
    page.locator(f'[data-id="{name}"]').click()
    drawn(page)


def typed(page, key, text):
    field(page, key).fill(text)
    page.keyboard.press("Tab")
    drawn(page)


def pasted(page, key, text):
    field(page, key).evaluate(
        """(cell, text) => {
            const clipboardData = new DataTransfer();
            clipboardData.setData("text", text);
            cell.dispatchEvent(new ClipboardEvent("paste", { clipboardData, cancelable: true }));
        }""",
        text,
    )
    drawn(page)


def drop(page, name, text):
    files = page.evaluate_handle(
        "([name, text]) => { const t = new DataTransfer(); t.items.add(new File([text], name)); return t }",
        [name, text],
    )
    page.dispatch_event("body", "drop", {"dataTransfer": files})


def saved(page, editor):
    with page.expect_response("**/save") as answer:
        page.keyboard.press("Control+s")
    assert answer.value.ok, answer.value.text()
    expect(page.locator("#notice")).to_contain_text("Saved")
    return data_of("", editor.path.read_text("utf-8"))


def shown(page):
    """The text of every input that has any, by its key, on all the tabs and all the pages of tables."""
    return page.evaluate(
        """() => {
            const texts = {};
            const read = () => {
                for (const each of document.querySelectorAll("#form [data-key]")) {
                    if (each.value !== "" && each.checkVisibility()) texts[each.dataset.key] = each.value;
                }
            };
            const current = document.querySelector('#tabs [aria-selected="true"]');
            for (const tab of [...document.querySelectorAll("#tabs button"), current]) {
                tab.click();
                read();
                for (const { dataset, length } of document.querySelectorAll(".pager")) {
                    for (let k = length - 1; k >= 0; k--) {
                        const pager = document.querySelector(`[data-id="${dataset.id}"]`);
                        pager.selectedIndex = k;
                        pager.dispatchEvent(new Event("change"));
                        read();
                    }
                }
            }
            return texts;
        }"""
    )


def flat(value, key=""):
    """Each single value of some data by its dotted key. A plain number is the same as its mean."""
    if isinstance(value, dict | list):
        parts = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for name, part in parts for k, v in flat(part, f"{key}.{name}").items()}
    return {} if value == "" else {key.removeprefix(".").removesuffix(".mean"): value}


def as_shown(texts, expected):
    """Read the page's texts as the values of the file, without the page's own reader."""
    values = {}
    for key, text in texts.items():
        if isinstance(expected.get(key), str):
            values[key] = text
            continue
        try:
            values |= flat(data_of("", f"value = {text}")["value"], key)
        except sj.InputError:
            values |= flat(text, key)
    return values


def assert_shows(page, data):
    assert as_shown(shown(page), flat(data)) == flat(data)


@pytest.mark.thorough
def test_every_value_of_every_example_has_a_field(opened):
    page, editor = opened()
    for path in EXAMPLES:
        shutil.copy(path, editor.path)
        page.reload()
        page.wait_for_selector("#form input")
        assert_shows(page, data_of("", path.read_text("utf-8")))
        assert page.evaluate("document.documentElement.scrollWidth") <= 1280, path
        assert page.evaluate("document.documentElement.scrollHeight") <= 800, path


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(3))
def test_after_random_edits_clearings_and_undos_the_saved_file_is_what_the_page_shows(opened, seed):
    text = [
        WITH_SCENARIOS,
        *(sj.example(n).read_text("utf-8") for n in ("nailed-cutting", "dyke")),
    ][seed]
    page, editor = opened(text)
    chance = random.Random(seed)

    def any_of(selector):
        controls = page.locator(f"#form {selector}")
        return controls.nth(chance.randrange(controls.count())) if controls.count() else None

    for step in range(1, 61):
        action = chance.choice(["tab", "type", "type", "clear", "choose", "press", "press", "undo"])
        if action == "tab":
            page.get_by_role("tab").nth(chance.randrange(10)).click()
        elif action == "undo":
            page.keyboard.press(chance.choice(["Control+z", "Control+z", "Control+y"]))
        elif action == "choose" and (select := any_of("select")):
            select.select_option(index=chance.randrange(select.locator("option").count()))
        elif action == "press" and (button := any_of("button")):
            button.click()
        elif action in ("type", "clear") and (cell := any_of("input")):
            cell.fill(
                "" if action == "clear" else chance.choice(["3", "0.25", "-1e3", "inf", "clay"])
            )
            page.keyboard.press("Tab")
        drawn(page)
        if step % 15 == 0:
            assert_shows(page, saved(page, editor))
    while page.locator("#undo").is_enabled():
        page.locator("#undo").click()
    saved(page, editor)
    assert editor.path.read_text("utf-8") == text


def test_a_new_file_starts_from_a_section_that_hides_nothing(opened):
    page, editor = opened(None)
    typed(page, "soil.0.cohesion.mean", "12,5")
    data = saved(page, editor)
    assert data["soil"] == [
        {"name": "soil", "unit_weight": 19, "cohesion": 12.5, "friction_angle": 28}
    ]
    assert data.keys() == {"geometry", "soil"}
    expect(page.locator("#section .caption.soil")).to_have_text("soil")


def test_clearing_and_retyping_changes_nothing_else(opened):
    page, editor = opened(WITH_SCENARIOS)
    for key, text in {
        "soil.2.cohesion.cov": "0.2",
        "soil.2.cohesion.mean": "80",
        "soil.2.friction_angle.cov": "0.1",
        "soil.2.spatial.scale_of_fluctuation.0": "30",
        "soil.2.top": "1",
        "soil.1.cohesion.gradient.mean": "1",
    }.items():
        typed(page, key, "")
        typed(page, key, text)
    saved(page, editor)
    assert editor.path.read_text() == WITH_SCENARIOS


def test_an_error_is_marked_in_the_commands_words_and_can_be_mended(opened, cli):
    page, editor = opened(TEXT.replace("base = 0.0", "base = 0.0\nbsae = 1"), analyses=True)
    expect(page.locator("#message")).to_contain_text("geometry.bsae", timeout=PATIENCE)
    page.locator("#show-fault").click()
    expect(field(page, "geometry.bsae")).to_be_focused()
    typed(page, "geometry.bsae", "")
    tab(page, "Soils")
    typed(page, "soil.0.cohesion.cov", "-0.3")
    expect(page.locator("[aria-invalid]")).to_have_attribute("data-key", "soil.0.cohesion.cov")
    saved(page, editor)
    expect(page.locator("#notice")).to_contain_text("but it will not run: soil.0.cohesion.cov")
    assert f"error: {page.locator('#message').inner_text()}\n" == cli("check", editor.path)[2]


def test_removing_a_soil_keeps_the_scenarios_and_the_comments_on_their_own_soils(opened):
    page, editor = opened(WITH_SCENARIOS)
    press(page, "soil.2:remove")
    expect(page.locator("#notice")).to_contain_text("scenario.0.set names soil.2.unit_weight")
    press(page, "soil.1:remove")
    first, second = saved(page, editor)["scenario"]
    assert first["set"] == {"soil.1.unit_weight": 22, "soil.0.cohesion": 4}
    assert second["remove"] == ["soil.1.correlation"]
    text = editor.path.read_text()
    assert "# The third soil.\n[[soil]]\ntop = 1" in text and "# Traffic.\n[[load]]" in text
    assert "# stiff" not in text and "# kPa" in text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 8,5; 76 14,5", [[0, 8.5], [76, 14.5]]),
        ("x\ty\r\n0\t8,5\r\n76\t14,250\r\n", [[0, 8.5], [76, 14.25]]),
        ("0;8.5\n76;14.5", [[0, 8.5], [76, 14.5]]),
        ("[[0, 8.5], [76, 14.5]]", [[0, 8.5], [76, 14.5]]),
        ("0,8.5\n76,14.5", [[0, 8.5], [76, 14.5]]),
        ("0,8,5\n76,14,5", None),
        ("0,8\n76,14", None),
        ("1,200\t8\n1,300\t9", None),
        ("0 8 76", None),
    ],
)
def test_pasted_points_are_read_rightly_or_refused(opened, text, expected):
    page, editor = opened(TEXT + "\n[water]\ntable = [[0, 1], [10, 2], [30, 3]]\n")
    tab(page, "Water")
    pasted(page, "water.table.0.0", text)
    expect(page.locator("#notice")).to_contain_text("Pasted" if expected else "Nothing was changed")
    assert saved(page, editor)["water"]["table"] == (expected or [[0, 1], [10, 2], [30, 3]])


def test_the_view_follows_typed_points_and_a_survey_is_not_buried_in_handles(opened):
    page, _ = opened()
    tab(page, "Ground")
    survey = "\n".join(f"{5000 + k}\t{5 + min(k, 100) / 10}" for k in range(150))
    pasted(page, "geometry.ground.0.0", survey)
    line, canvas = (box_of(page, each) for each in (".line.ground", "#section"))
    assert canvas["x"] < line["x"] < line["x"] + line["width"] < canvas["x"] + canvas["width"]
    assert line["width"] > 0.8 * canvas["width"]
    opacities = page.locator(".handle.ground").evaluate_all(
        "all => all.map(h => getComputedStyle(h).opacity)"
    )
    assert set(opacities) == {"0"}


def test_the_head_of_a_support_snaps_to_the_ground(opened):
    page, editor = opened()
    tab(page, "Supports")
    press(page, "support:add")
    box = box_of(page, 'circle[data-key="support.0.lines.0.0"]')
    page.mouse.move(box["x"] + 5, box["y"] + 5)
    page.mouse.down()
    page.mouse.move(box["x"] + 40, box["y"] - 39, steps=3)
    page.mouse.up()
    x, y = saved(page, editor)["support"][0]["lines"][0][0]
    assert x > 16
    assert y == pytest.approx(x - 5, abs=2e-4)


def test_an_opened_model_replaces_the_file_only_after_a_question(opened):
    page, editor = opened()
    drop(page, "other.toml", sj.example("acads-1a").read_text("utf-8"))
    expect(page.locator("#name")).to_contain_text("showing other.toml")
    page.keyboard.press("Control+s")
    page.keyboard.press("Enter")
    expect(page.locator("dialog")).to_have_count(0)
    assert editor.path.read_text() == TEXT
    page.locator("#save").click()
    page.get_by_role("button", name="Replace slope.toml").click()
    expect(page.locator("#notice")).to_have_text("Saved slope.toml.")
    assert editor.path.read_text("utf-8") == sj.example("acads-1a").read_text("utf-8")


def test_a_double_click_saves_and_work_outlives_the_command(opened):
    page, editor = opened(WITH_SCENARIOS)
    statuses = []
    page.on(
        "response", lambda answer: answer.url.endswith("save") and statuses.append(answer.status)
    )
    typed(page, "soil.0.unit_weight.mean", "18")
    page.locator("#save").dblclick()
    expected = saved(page, editor)
    page.wait_for_load_state("networkidle")
    assert set(statuses) == {200}
    editor.stop()
    typed(page, "soil.0.name", 'the "fill"')
    expected["soil"][0]["name"] = 'the "fill"'
    for button in "#save", "#download":
        with page.expect_download() as download:
            page.locator(button).click()
        assert data_of("", Path(download.value.path()).read_text("utf-8")) == expected
        expect(page.locator("#notice")).to_contain_text("has stopped")


def stand_in(route):
    """Answer an import as for a model with two scenarios, whose titles are their names."""
    scenario = "wet" if "scenario=wet" in route.request.url else "dry"
    data = data_of("", TEXT) | {"title": scenario}
    found = {"text": TEXT, "data": data, "rows": [], "warnings": [], "scenarios": ["dry", "wet"]}
    route.fulfill(json=found | {"scenario": scenario})


def test_undo_and_the_list_of_scenarios_stay_in_step_and_no_edit_is_dropped_in_silence(opened):
    page, _ = opened()
    page.route("**/import?*", stand_in)
    drop(page, "model.gsz", "")
    scenarios = page.locator("#scenario")
    scenarios.select_option("wet")
    expect(page.locator("#title")).to_have_text("wet")
    page.locator("#undo").click()
    expect(scenarios).to_have_value("dry")
    typed(page, "soil.0.unit_weight.mean", "17")
    scenarios.select_option("wet")
    page.get_by_role("button", name="Cancel").click()
    expect(scenarios).to_have_value("dry")
    expect(field(page, "soil.0.unit_weight.mean")).to_have_value("17")
    page.locator("#undo").click()
    page.locator("#undo").click()
    expect(scenarios).to_be_hidden()


def test_a_slow_import_never_replaces_a_later_one(opened):
    page, _ = opened()
    held = []
    page.route("**/import?name=slow*", held.append)
    drop(page, "slow.gsz", "")
    drop(page, "later.toml", TEXT.replace("A <img src=x onerror=alert(1)> slope", "later"))
    expect(page.locator("#title")).to_have_text("later")
    with page.expect_response("**/import?name=slow*"):
        stand_in(held[0])
    page.wait_for_timeout(200)
    expect(page.locator("#title")).to_have_text("later")


def test_the_page_asks_what_the_command_settles_by_options(opened):
    page, editor = opened()
    drop(page, "points.csv", "first,second\n0,500\n1000,500\n2000,1500\n3000,1500\n")
    expect(page.locator("dialog")).to_contain_text("--column")
    for number, (name, role) in enumerate([("first", "x"), ("second", "elevation")]):
        page.get_by_label("column name").nth(number).fill(name)
        page.keyboard.press("Tab")
        page.get_by_label("column role").nth(number).select_option(role)
    page.get_by_label("unit", exact=True).select_option("cm")
    page.get_by_role("button", name="Read it").click()
    expect(page.locator("#notice")).to_have_text("Opened points.csv.", timeout=PATIENCE)
    assert shown(page)["geometry.ground.2.0"] == "20"
    assert editor.path.read_text() == TEXT


def test_a_dropped_problem_reads_no_file_from_the_editors_folder_unasked(opened, tmp_path):
    (tmp_path / "levels.csv").write_text("return period,level\n10,1\n100,2\n1000,3\n")
    page, _ = opened(analyses=True)
    drop(page, "other.toml", TEXT + '\n[hazard]\nfile = "levels.csv"\n')
    expect(page.locator("#message")).to_contain_text("folder of the file", timeout=PATIENCE)
    page.locator("#read-here").click()
    expect(page.locator("#error")).to_be_hidden(timeout=PATIENCE)


def test_the_forms_work_by_keyboard(opened):
    page, editor = opened()
    page.get_by_role("tab", name="Soils").focus()
    for key in "ArrowRight", "ArrowRight", "Tab", "Enter":
        page.keyboard.press(key)
        drawn(page)
    field(page, "load.0.pressure.mean").focus()
    for key in "7", "Tab", "0", ".", "2", "Tab":
        page.keyboard.press(key)
        drawn(page)
    assert saved(page, editor)["load"][0]["pressure"] == {"mean": 7, "cov": 0.2}


@pytest.mark.thorough
def test_a_drag_gives_the_commands_f_a_report_and_a_file_with_its_comments(opened, cli):
    page, editor = opened(analyses=True)
    first = settled(page)
    assert page.locator("#title").inner_text() == tomllib.loads(TEXT)["title"]
    assert page.locator("img, b").count() == 0
    page.locator('circle[data-key="geometry.ground.2"]').hover()
    box = box_of(page, 'circle[data-key="geometry.ground.2"]')
    page.mouse.down()
    page.mouse.move(box["x"] + 70, box["y"] + 15, steps=5)
    expect(page.locator("#factor")).to_contain_text("≈", timeout=PATIENCE)
    page.mouse.up()
    assert float(dragged := settled(page)) > float(first) + 0.1
    page.locator("#undo").click()
    assert settled(page) == first
    page.locator("#redo").click()
    settled(page)
    saved(page, editor)
    text = editor.path.read_text()
    assert [line for line in TEXT.splitlines() if line not in text] == ["    [20, 15], [30, 15],"]
    assert f"{json.loads(cli('run', editor.path, '--json')[1])['factor_of_safety']:.3f}" == dragged
    with page.expect_download(timeout=PATIENCE) as download:
        page.locator("#report").click()
    report = Path(download.value.path()).read_text("utf-8")
    assert f"factor of safety is {dragged}" in report and "slope.toml" in report


@pytest.mark.thorough
def test_a_dropped_model_runs_once_what_it_left_out_is_accepted(opened):
    page, editor = opened(analyses=True)
    drop(page, "a.sli", model_files.SLI.replace("design_selection: 0", "tensile check: 1"))
    expect(page.locator("#unresolved")).to_contain_text("check on tension", timeout=PATIENCE)
    page.locator("#unresolved button", has_text="Accept").click()
    expected = sj.run(sj.load_problem(model_files.TYPED)).stability.factor_of_safety
    assert settled(page) == f"{expected:.3f}"
    assert "tension" in shown(page)["accepted.0"]
    assert editor.path.read_text() == TEXT


@pytest.mark.thorough
def test_a_dam_is_drawn_with_its_water_and_its_head_can_be_changed(opened):
    page, _ = opened(sj.example("seepage-thick-core").read_text("utf-8"), analyses=True)
    full = settled(page)
    depth = box_of(page, ".pond")["height"]
    assert page.locator(".line.water").count() > 0
    tab(page, "Water")
    typed(page, "water.boundaries.0.head.mean", "220")
    assert float(settled(page)) > float(full)
    assert box_of(page, ".pond")["height"] < 0.6 * depth


@pytest.mark.thorough
def test_the_f_of_a_scenario_is_labelled_and_the_verdict_is_shown(opened):
    text = TEXT.replace("cohesion = 10", "cohesion = { mean = 10, cov = 0.3 }")
    text += """circle = { centre = [9, 20], radius = 16 }
[reliability]
method = "form"
target_beta = 1
[[scenario]]
name = "weak"
probability = 1
set = { "soil.0.friction_angle" = 25 }
"""
    page, editor = opened(text, analyses=True)
    problem = sj.load_problem(editor.path)
    as_drawn = sj.factor_of_safety(problem.slope, surfaces=problem.surfaces).factor_of_safety
    assert settled(page) == f"{as_drawn:.3f}"
    expect(page.locator("#method")).to_contain_text("before any scenario")
    of_scenario = sj.run(problem).stability.factor_of_safety
    expect(page.locator("#findings")).to_contain_text(f"F in the scenario weak{of_scenario:.3f}")
    expect(page.locator("#findings")).to_contain_text("Verdict")


@pytest.mark.slow
def test_pf_streams_in_and_ends_as_the_commands(opened, cli):
    page, editor = opened(analyses=True)
    typed(page, "soil.0.friction_angle.cov", "0.15")
    expect(page.locator("#activity")).to_contain_text("Done", timeout=PATIENCE)
    widths = [line.bounding_box()["width"] for line in page.locator("#narrowing line").all()]
    assert len(widths) == 4
    assert widths == sorted(widths, reverse=True)
    assert page.locator(".failure").count() > 0
    saved(page, editor)
    pf = json.loads(cli("run", editor.path, "--json")[1])["pf"]
    assert float(page.locator("#pf").inner_text()) == pytest.approx(pf, rel=0.005)


NAMING = """\
[geometry]
ground = [[0, 0], [10, 0], [20, 5], [30, 5]]
base = -8

[[soil]]
name = "fill"
unit_weight = 19
friction_angle = { mean = 30, cov = 0.1 }
consolidation = { clay = 0.3, "clay.2" = 0.5 }  # after a month

[[soil]]
name = "clay"
top = 0
unit_weight = 16
shansep = { ratio = { mean = 0.3, cov = 0.2 }, exponent = 0.8, pop = 20 }

[[soil]]
name = "clay.2"
top = -3
unit_weight = 16
cohesion = { mean = 30, cov = 0.2 }

[[soil]]
top = -6
unit_weight = 20
friction_angle = { mean = 35, cov = 0.1 }
piezometric_line = 1

[water]
table = -1

[[load]]
x = [22, 26]
pressure = { mean = 10, cov = 0.1 }
consolidation = { clay = 0.1 }

[[stage]]
without = ["clay"]
piezometric_lines = { "soil 4" = 0, "clay.2" = [[0, -2], [30, -1]] }

[[stage.loads]]
x = [22, 26]
pressure = 30
consolidation = { clay = 0.8, "soil 4" = 1 }

[[correlation]]
between = ["clay.ratio", "clay.2.cohesion"]
rho = 0.5

[[correlation]]
between = ["soil 4.friction_angle", "load.0.pressure"]
rho = 0.2

[[scenario]]
probability = 0.5
set = { "soil.0.consolidation.clay" = 0.6 }

[[scenario]]
probability = 0.5
set = { "load.0.consolidation" = { clay = 1 } }
"""


def test_renaming_a_soil_renames_it_everywhere_and_changes_nothing_else(opened):
    page, editor = opened(NAMING)
    typed(page, "soil.1.name", "peat")
    data = saved(page, editor)
    assert data == data_of("", re.sub(r"\bclay\b(?!\.2)", "peat", NAMING))
    assert "# after a month" in editor.path.read_text()
    sj.load_problem(data)
    typed(page, "soil.3.name", "sand")
    assert saved(page, editor)["stage"][0]["piezometric_lines"]["sand"] == 0
    typed(page, "soil.3.name", "peat")
    expect(page.locator("#notice")).to_contain_text("Two soils would be called peat")
    typed(page, "soil.3.name", "")
    typed(page, "soil.1.name", "clay")
    assert saved(page, editor) == data_of("", NAMING)


def test_removing_a_soil_takes_its_entries_along_unless_a_correlation_names_it(opened):
    page, editor = opened(NAMING.partition("[[scenario]]")[0])
    press(page, "soil.1:remove")
    expect(page.locator("#notice")).to_contain_text("correlation.0.between names clay.ratio")
    press(page, "correlation.0:remove")
    press(page, "soil.1:remove")
    data = saved(page, editor)
    assert data["soil"][0]["consolidation"] == {"clay.2": 0.5}
    assert "consolidation" not in data["load"][0]
    assert data["stage"] == [
        {
            "piezometric_lines": {"soil 3": 0, "clay.2": [[0, -2], [30, -1]]},
            "loads": [{"x": [22, 26], "pressure": 30, "consolidation": {"soil 3": 1}}],
        }
    ]
    assert data["correlation"][0]["between"] == ["soil 3.friction_angle", "load.0.pressure"]
    sj.load_problem(data)


def shaped(page, key, label):
    page.locator(f'[data-id="{key}:shape"]').select_option(label=label)
    drawn(page)


def test_a_stage_a_reference_line_and_a_consolidation_can_be_made_in_the_forms(opened):
    page, editor = opened(NAMING.partition("[[load]]")[0])
    shaped(page, "soil.0.consolidation", "one value")
    typed(page, "soil.0.consolidation", "0.4")
    shaped(page, "soil.0.consolidation", "by soil")
    typed(page, "soil.0.consolidation.clay.2", "0.7")
    tab(page, "Water")
    press(page, "water:more")
    press(page, "water.reference_lines:add")
    press(page, "water.reference_lines:add")
    shaped(page, "water.reference_lines.1.head", "one value")
    typed(page, "water.reference_lines.1.head", "2")
    shaped(page, "water.reference_lines.1.rise_share", "points")
    expect(page.locator("#form th")).to_have_text(["x", "share"])
    pasted(page, "water.reference_lines.1.rise_share.0.0", "0 1; 30 0.5")
    tab(page, "Stages")
    press(page, "stage:add")
    press(page, "stage.0.water:table:more")
    typed(page, "stage.0.water.table", "-2")
    press(page, "stage.0:more")
    typed(page, "stage.0.without.0", "clay")
    press(page, "stage.0.loads:add")
    typed(page, "stage.0.loads.0.pressure.mean", "25")
    page.locator('[data-id="stage.0.piezometric_lines:name 0"]').fill("clay.2")
    page.keyboard.press("Tab")
    drawn(page)
    typed(page, "stage.0.piezometric_lines.clay.2", "0.5")
    slope = sj.load_problem(saved(page, editor)).slope
    assert slope.soils[0].consolidation == {"fill": 0.4, "clay": 0.4, "clay.2": 0.7, "soil 4": 0.4}
    first, second = slope.water.reference_lines
    assert (first.head, second.head, second.rise_share) == ("table", 2, ((0, 1), (30, 0.5)))
    assert slope.stages == (
        sj.Stage(
            water=sj.Water(-2),
            without=["clay"],
            loads=[sj.Load((21, 25.5), 25)],
            piezometric_lines={"clay.2": 0.5},
        ),
    )


def dragged(page, key, right, down):
    box = box_of(page, f'circle[data-key="{key}"]')
    page.mouse.move(box["x"] + 5, box["y"] + 5)
    page.mouse.down()
    page.mouse.move(box["x"] + 5 + right, box["y"] + 5 + down, steps=3)
    page.mouse.up()


def test_a_stages_line_and_a_given_bar_are_dragged_and_a_table_rises_by_its_share(opened):
    text = NAMING.replace("table = -1", "table = -1\nrise = 4\nrise_share = [[0, 1], [20, 0]]")
    text += "[stability]\narcs_and_bar = { centres = [[10, 4], [18, 6]], level = -4.5 }\n"
    page, editor = opened(text)
    table, risen = (box_of(page, f".line.water{kind}") for kind in (":not(.earlier)", ".risen"))
    metre = box_of(page, ".line.ground")["width"] / 30
    assert risen["height"] == pytest.approx(4 * metre, abs=3)
    assert table["width"] == pytest.approx(risen["width"], abs=3)
    dragged(page, "stability.arcs_and_bar.level", 0, metre)
    dragged(page, "stage.0.piezometric_lines.clay.2.0", 0, 2 * metre)
    data = saved(page, editor)
    expected = data_of("", text)
    expected["stability"]["arcs_and_bar"]["level"] = -5.5
    expected["stage"][0]["piezometric_lines"]["clay.2"][0] = [0, -4]
    assert flat(data) == pytest.approx(flat(expected), abs=0.15)


@pytest.mark.thorough
def test_a_dyke_shows_its_faces_and_its_factor_against_uplift(opened):
    problem = sj.load_problem(sj.example("dyke-uplift"))
    page, _ = opened(sj.example("dyke-uplift").read_text("utf-8"), analyses=True)
    settled(page)
    uplift = sj.factor_of_safety(problem.slope, problem.method, problem.surfaces).details["uplift"]
    expect(page.locator("#uplift")).to_have_text(f"Against uplift: {uplift['factor']:.3f}")
    expect(page.locator("#findings")).to_contain_text("Probability of uplift")
    for kind, count in {".face": 2, ".centre": 2, ".lifted": 1, ".reference.risen": 1}.items():
        expect(page.locator(f"#section {kind}")).to_have_count(count)


def test_an_infinite_slope_is_drawn_along_its_normal_under_its_rain(opened):
    page, _ = opened(sj.example("rain-mantle").read_text("utf-8"))
    expect(page.locator("#section")).to_contain_text(
        "an infinite slope of 40°, drawn along its normal; rain"
    )
    expect(page.locator("#section .caption.soil")).to_have_count(2)
