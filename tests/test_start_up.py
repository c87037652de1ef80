"""A new section finds its compiled code, and padding changes no factor of safety."""

import subprocess
import sys
from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import slopejax as sj
from slopejax.execution import _programs
from slopejax.execution._compile import compiled
from slopejax.site._build import build_site
from slopejax.stability._analysis import analyse_at_mean
from slopejax.surfaces._paths import Path
from slopes import CIRCLE, GROUND, Plane, example_slope, uniform


def test_a_changed_ground_line_layer_or_load_compiles_nothing():
    sj.factor_of_safety(uniform())
    traced = []

    def listen(event, duration, **details):
        traced.extend([details] if event.endswith("jaxpr_to_mlir_module_duration") else [])

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        for name in ("acads-1b", "acads-1c", "levee"):
            sj.factor_of_safety(example_slope(name))
        assert traced == []
        jax.jit(lambda x: x + 1)(0)
        assert traced
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


LAYER = sj.Soil(
    unit_weight=17,
    cohesion=sj.Constant(12, gradient=1, datum=10),
    friction_angle=15,
    top=[(0, 3), (14, 7), (30, 9)],
)


@pytest.mark.parametrize(
    "actions",
    [
        {},
        {
            "water": sj.Water([(0, 7), (30, 11)]),
            "tension_crack": sj.TensionCrack(1, water_depth=0.5),
        },
    ],
)
@given(st.floats(15.5, 17), st.floats(0, 30))
def test_padding_changes_nothing(actions, radius, pressure):
    slope = uniform(GROUND, loads=[sj.Load((21, 24), pressure)], **actions)
    slope, circle = replace(slope, soils=[*slope.soils, LAYER]), replace(CIRCLE, radius=radius)
    plain = analyse_at_mean(sj.Bishop(), *build_site(slope, random=False), circle)[0]
    padded = sj.factor_of_safety(slope, sj.Bishop(), circle)
    assert padded.factor_of_safety == pytest.approx(plain.factor_of_safety, rel=1e-9)
    assert padded.slices["weight"] == pytest.approx(plain.slices["weight"], rel=1e-9)


def test_a_kept_program_is_found_untraced_unless_it_is_damaged_or_holds_a_users_code(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(_programs, "cache_folder", lambda: tmp_path)
    traced = []

    def doubled(path, *_):
        traced.append(path)
        return replace(path, x=2 * path.x)

    def in_a_new_process(*more):
        path = Path(*np.ones((4, 3), np.float32))
        found = _programs.KeptPrograms(doubled, dict).bound((path, *more), jax.devices()[0])
        return found and float(found().x[0])

    assert (in_a_new_process(), in_a_new_process(), len(traced)) == (2, 2, 1)
    (file,) = (tmp_path / "programs").iterdir()
    file.write_bytes(file.read_bytes()[:-50])
    assert (in_a_new_process(), in_a_new_process(), len(traced)) == (2, 2, 2)
    monkeypatch.setattr(_programs, "_source", lambda: "another version")
    assert (in_a_new_process(), len(traced)) == (2, 3)
    assert in_a_new_process(Plane(2.0)) is None


def test_a_factor_of_safety_waits_for_no_part_of_scipy():
    code = (
        "import sys, slopejax as sj; sj.enable_compilation_cache(); sj.run(sj.example('acads-1a')); "
        "print([m for m in ('special', 'linalg', 'optimize') if f'scipy.{m}' in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("x64", [False, True])
def test_an_array_that_is_in_use_at_another_precision_is_cast_afresh(x64):
    """The finer model compiles in float32 while the search reads the same method in float64."""
    shared = np.array([0.2])
    holds_it = jax.jit(lambda x: x * shared)
    with jax.enable_x64(not x64):
        holds_it(1.0)
    with jax.enable_x64(x64):
        doubled = np.asarray(compiled(_doubled)(shared))
    assert doubled == np.array([0.4], np.float64 if x64 else np.float32)


def _doubled(x):
    return 2 * x
