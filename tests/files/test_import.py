import tomllib

import numpy as np
import pytest

import slopejax as sj

ezdxf = pytest.importorskip("ezdxf")
GROUND = [[20, 25], [30, 25], [50, 35], [70, 35]]


def imported(path, **options):
    section = sj.import_section(path, **options)
    return tomllib.loads(section.text), " ".join(section.warnings)


def test_an_untidy_drawing_gives_the_published_slope(cli, tmp_path):
    document = ezdxf.new(units=4)
    space = document.modelspace()

    def line(layer, *points):
        space.add_lwpolyline(1000 * np.array(points, float), dxfattribs={"layer": layer})

    line("Ground", (50, 35), (30, 25), (30, 25), (20, 25))
    line("Ground", (70, 35), (50.004, 35))
    line("BASE", (20, 20), (70, 20))
    line("lower", (70, 24), (52, 24), (40, 27), (30, 25), (20, 25))
    line("upper", (20, 25), (30, 25), (50, 29), (54, 31), (70, 31))
    line("upper", (20, 25), (30, 25), (50, 29), (54, 31), (70, 31))
    space.add_text("Section A")
    document.saveas(tmp_path / "section.dxf")
    code, _, err = cli("import", tmp_path / "section.dxf")
    assert (code, "1 TEXT" in err, "Gaps of up to 0.004" in err) == (0, True, True)
    with pytest.raises(sj.InputError, match="unit_weight: is missing"):
        sj.load_problem(tmp_path / "section.toml")
    soils = enumerate([(0, 38), (5.3, 23), (7.2, 20)])
    settings = {
        f"soil.{k}.{key}": v
        for k, (c, phi) in soils
        for key, v in (("cohesion", c), ("friction_angle", phi), ("unit_weight", 19.5))
    }
    assert (
        1.395
        < sj.run(sj.load_problem(tmp_path / "section.toml", settings)).stability.factor_of_safety
        < 1.408
    )


def test_closed_shapes_give_the_ground_and_the_base(tmp_path):
    document = ezdxf.new(units=6)
    shapes = {
        "clay": [(20, 25), (70, 25), (70, 15), (20, 15)],
        'fill "A"': [(30, 25.01), (50, 35), (70, 35), (70, 25.01)],
    }
    for name, points in shapes.items():
        document.modelspace().add_lwpolyline(
            points, close=True, dxfattribs={"layer": name.replace('"', "")}
        )
    document.saveas(tmp_path / "a.dxf")
    data, _ = imported(tmp_path / "a.dxf")
    np.testing.assert_allclose(data["geometry"]["ground"], GROUND, atol=0.03)
    assert data["geometry"]["base"] == [[20, 15], [70, 15]]
    assert [soil["name"] for soil in data["soil"]] == ["clay", "fill A"]


def test_points_in_a_csv_file(tmp_path):
    rows = "".join(f"ground;{x},0;{y}\n" for x, y in [*GROUND[::-1], GROUND[0]])
    (tmp_path / "a.csv").write_text(
        f"Survey\nLayer;X (ft);Y (ft)\n{rows}Water table;20;24,5\n;70;30\n", "utf-16"
    )
    data, warnings = imported(tmp_path / "a.csv")
    assert (data["units"], data["geometry"]["ground"], data["water"]["table"]) == (
        "us",
        GROUND,
        [[20, 24.5], [70, 30]],
    )
    assert "give geometry.base" in warnings


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "x,y\n0,0\n10,5\n8,9\n20,9\n", "doubles back"),
        ("a.csv", "x,y\n0,0\n10,five\n", "line 3"),
        (
            "a.csv",
            "layer,x,y\nground 1,0,0\nground 1,9,0\nground 2,12,0\nground 2,20,5\n",
            "in 2 pieces",
        ),
        ("a.csv", "layer,x,y\ngrond,0,0\nground,9,0\nGround.,20,5\n", "'grond' has one point"),
        ("a.dxf", "0\nSECTION\n2\nENTITIES\n0\nLINE\n", "no whole DXF"),
    ],
)
def test_a_drawing_that_is_no_section_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(sj.InputError, match=message):
        sj.import_section(tmp_path / name)
