"""Terrains: fresh spheres, cold runs on Mount St Helens, a million shallow slides, and ten times the area.

The rows of Mount St Helens need USGS's grids `sthel_res100mDEM.asc` and `sthel_res30mDEM.asc`, which come
with Scoops3D. Name their folder in SCOOPS3D_INPUT. `python -m bench terrain:WORD` measures only the part
`spheres`, `volcano`, `shallow` or `area`.
"""

import json
import os
import sys
import tempfile
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np

import slopejax as sj
from bench._timing import against, as_baseline_samples, in_a_process, per_second
from slopejax.files._rasters import raster_files
from slopejax.site.terrain._build import build_terrain
from slopejax.stability.terrain._columns import columns_of
from slopejax.stability.terrain._equilibrium import ColumnMethod
from slopejax.stability.terrain._search import Limits, _first_trials
from slopejax.stability.terrain._trials import Evaluator

RANDOM = {
    "cohesion": {"mean": 400, "cov": 0.4},
    "friction_angle": {"mean": 25, "cov": 0.15},
    "spatial": {"model": "exponential", "scale_of_fluctuation": [1000, 100]},
}
"""Invented strengths, at which the volcano may fail."""


def cold(problem, **rasters):
    """The JSON, the seconds and the peak GB of a run with nothing cached."""
    with tempfile.TemporaryDirectory() as folder:
        for name, raster in rasters.items():
            for file, content in raster_files(name, raster).items():
                Path(folder, file).write_bytes(content)
        Path(folder, "problem.json").write_text(json.dumps(problem))
        call = [sys.executable, "-m", "slopejax", "run", Path(folder, "problem.json"), "--json"]
        printed, elapsed, peak = in_a_process(call, "off")
    return json.loads(printed), elapsed, peak


def described(run, baseline):
    result, elapsed, peak = run
    pf = f", Pf {result['pf']:.2g}" if "pf" in result else ""
    return f"{as_baseline_samples(elapsed, baseline)}, {peak:.2f} GB; F {result['factor_of_safety']:.3f}{pf}"


def repeated(raster, rows, columns):
    """A raster that is mirrored to so many times its size along each axis."""
    height, width = raster.values.shape
    more = (0, round((rows - 1) * height)), (0, round((columns - 1) * width))
    return replace(raster, values=np.pad(raster.values, more, "symmetric"))


def example(name):
    return tomllib.loads(sj.example(name).read_text("utf-8")), sj.load_problem(
        sj.example(name)
    ).terrain


def spheres(baseline):
    soil = sj.Soil(unit_weight=20, cohesion=30, friction_angle=25)
    setup = build_terrain(sj.Terrain(example("terrain-storm")[1].ground, [soil], base=0))
    limits = Limits.of(setup, sj.TerrainSearch(minimum_volume=5e3, maximum_volume=1e5))
    trials = _first_trials(setup, limits, np.random.default_rng(0), 2)
    for count in 32, 40:
        evaluate = Evaluator(setup.ground, ColumnMethod("bishop", 0.2), count)
        valid = trials[np.isfinite(limits.scores(evaluate(trials)))]
        columns = (
            columns_of(setup.ground, evaluate(valid[:200]).shapes, count).area > 0
        ).sum() / 200
        rate = per_second(lambda evaluate=evaluate, valid=valid: evaluate(valid), len(valid))
        yield (
            f"spheres: {count**2:,} columns, {columns:,.0f} of them in the soil",
            against(rate, baseline),
        )


def volcano(baseline):
    if (folder := os.environ.get("SCOOPS3D_INPUT")) is None:
        yield "volcano", "SCOOPS3D_INPUT is not set"
        return
    for size, strength in (100, {"cohesion": 1000, "friction_angle": 40}), (30, RANDOM):
        problem = {
            "terrain": {
                "ground": str(Path(folder, f"sthel_res{size}mDEM.asc").resolve()),
                "base": -1000,
            },
            "soil": [{"unit_weight": 24, **strength}],
            "stability": {"minimum_volume": 1e8, "maximum_volume": 3.5e9},
            "reliability": {"target_cov": 0.1},
        }
        yield f"volcano: cells of {size} m", described(cold(problem), baseline)


def shallow(baseline):
    problem, terrain = example("terrain-storm")
    grids = {"hillside": terrain.ground, "hillside-soil": terrain.depth}
    grids = {name: repeated(raster, 12.5, 10) for name, raster in grids.items()}
    # No two cells are then alike.
    depths = grids["hillside-soil"]
    scatter = np.random.default_rng(0).uniform(0.8, 1.2, depths.values.shape)
    grids["hillside-soil"] = replace(depths, values=depths.values * scatter)
    still = {key: value for key, value in problem.items() if key != "transient"} | {
        "water": {"depth": 0.5}
    }
    for label, own in ("under a table", still), ("through a storm", problem):
        yield f"shallow: a million cells {label}, F and Pf", described(cold(own, **grids), baseline)


def area(baseline):
    problem, terrain = example("terrain-pit")
    problem["stability"]["maximum_volume"] = 3e5
    runs = [cold(problem, pit=repeated(terrain.ground, *times)) for times in ((1, 1), (2, 5))]
    yield "area: one pit", described(runs[0], baseline)
    yield (
        f"area: ten pits, in {runs[1][1] / runs[0][1]:.1f} times the time",
        described(runs[1], baseline),
    )


def measure(baseline, *words):
    for part in spheres, volcano, shallow, area:
        if not words or part.__name__ in words:
            yield from part(baseline)
