"""Open programs on the nearest work that they can do. Install them with the extra `bench`.

Neither has random fields. One search of Cho's slope in uniform soil stands for one realisation.
"""

import contextlib
import io
import time
from importlib.util import find_spec

import numpy as np

import slopejax as sj
from bench._timing import against, model_of, sampling_rate, seconds
from bench._xslope import slope_data

CHO = sj.Slope(
    [(0, 5), (10, 5), (20, 15), (30, 15)],
    0,
    [sj.Soil(unit_weight=20, cohesion=10, friction_angle=30)],
)


def timed(work):
    """The result of a silenced call, and its seconds."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        start = time.perf_counter()
        return work(), time.perf_counter() - start


def pyslope_search():
    import pyslope

    slope = pyslope.Slope(height=10, angle=45)
    slope.set_materials(pyslope.Material(20, 30, 10, 15))
    slope.update_analysis_options(slices=40, iterations=2000)
    slope.analyse_slope()
    return slope.get_min_FOS()


def xslope_search():
    from xslope.search import circular_search

    return circular_search(
        slope_data(CHO, circles=[{"Xo": 10, "Yo": 22, "Depth": 5, "R": 17}]), "bishop"
    )[0][0]["FS"]


def layered(seed):
    random = np.random.default_rng(seed)
    run, height = random.uniform(12, 25), random.uniform(6, 11)
    tops = [None, 20 + height * random.uniform(0.3, 0.7), random.uniform(18.5, 19.7)]
    soils = [
        sj.Soil(
            unit_weight=random.uniform(17, 21),
            cohesion=random.uniform(3, 25),
            friction_angle=random.uniform(15, 35),
            top=top,
        )
        for top in tops
    ]
    water = sj.Water(
        [(0, 19.5), (30, 19.5), (30 + run, 19.5 + height / 3), (100, 19.5 + height / 3)]
    )
    slope = sj.Slope(
        [(0, 20), (30, 20), (30 + run, 20 + height), (100, 20 + height)], 0, soils, water=water
    )
    centre = 30 + run * random.uniform(0.25, 0.4), 20 + height * random.uniform(2, 2.8)
    return slope, sj.Circle(
        centre, float(np.hypot(centre[0] - 30, centre[1] - 20)) + random.uniform(0.5, 2)
    )


def agreement():
    from xslope import solve
    from xslope.slice import generate_slices

    gaps = []
    for slope, circle in map(layered, range(50)):
        (x, y), radius = circle.centre, circle.radius
        given = {"Xo": x, "Yo": y, "Depth": y - radius, "R": radius}
        table = generate_slices(
            slope_data(slope, circles=[given]), circle=given, num_slices=80, debug=False
        )[1][0]
        pairs = (sj.Bishop(), solve.bishop), (sj.Spencer(), solve.spencer)
        gaps.append(
            [
                sj.factor_of_safety(slope, ours, circle).factor_of_safety
                / theirs(table.copy())[1]["FS"]
                - 1
                for ours, theirs in pairs
            ]
        )
    return np.abs(gaps).max(axis=0)


def seam_search():
    from xslope.search import noncircular_search

    points = [
        (41.85, 27.75, "Free"),
        (44, 26.55, "Horiz"),
        (63.5, 26.55, "Horiz"),
        (73.31, 40, "Free"),
    ]
    start = [{"X": x, "Y": y, "Movement": movement} for x, y, movement in points]
    slope = sj.load_problem(sj.example("acads-3a")).slope
    return noncircular_search(slope_data(slope, non_circ=start), "spencer")[0][0]["FS"]


def measure(baseline):
    ours = sampling_rate(model_of("cho-frictional"), 2**16, shortcuts=False)
    yield "slopejax, a field and 2,000 circles, shortcuts off", against(ours, baseline)
    for name, search in (("pyslope", pyslope_search), ("xslope", xslope_search)):
        if find_spec(name) is None:
            yield name, "not installed"
            continue
        factor, elapsed = min((timed(search) for _ in range(2)), key=lambda found: found[1])
        yield (
            f"{name}, one search (F = {factor:.3f})",
            f"{1 / elapsed:10.2f}/s, 1/{ours * elapsed:,.0f} of ours",
        )
    if find_spec("xslope"):
        yield (
            "50 layered slopes: largest difference from xslope",
            "Bishop {:.2%}, Spencer {:.2%}".format(*timed(agreement)[0]),
        )
        (theirs, elapsed), problem = timed(seam_search), sj.load_problem(sj.example("acads-3a"))
        warm, factor = (
            seconds(lambda: sj.run(problem), 1),
            sj.run(problem).stability.factor_of_safety,
        )
        yield (
            "acads-3a, warm, against xslope started in the seam",
            f"{elapsed / warm:.1f} times as fast; F {factor:.3f} against {theirs:.3f}",
        )
