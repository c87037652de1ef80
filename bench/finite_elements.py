"""Finite elements: realisations solved against xslope's strength reduction, and a cold run.

xslope has no random fields, so one solve of Cho's slope in uniform soil stands for one realisation.
Install it with the extra `bench`.
"""

from importlib.util import find_spec

import numpy as np

import slopejax as sj
from bench._timing import as_baseline_samples, command, per_second
from bench._xslope import slope_data
from bench.peers import CHO, timed
from slopejax.reliability._failures import assess
from slopejax.reliability._offers import description_of

CONVERGED = sj.Resolution(elements=6400)
SIZE = 1.0
"""Of xslope's six-node triangles, in m. There are then about as many as ours."""


def xslope_factor():
    from xslope.fem import build_fem_data, solve_ssrm
    from xslope.mesh import build_mesh_from_polygons, get_material_polygons

    data = slope_data(CHO)
    data["materials"][0] |= {"E": 1e5, "nu": 0.3}
    mesh = build_mesh_from_polygons(get_material_polygons(data), SIZE, "tri6")
    model = build_fem_data(data, mesh)
    found, elapsed = timed(lambda: solve_ssrm(model, 1.0, 1.5, capture_failure_state=False))
    return found["FS"], elapsed, len(mesh["elements"])


def solving(elements, samples):
    """The realisations a second whose F is found, the elements, and F in the mean soil on that mesh."""
    slope = sj.load_problem(sj.example("cho-frictional")).slope
    model = sj.limit_state(slope, sj.FiniteElement(), resolution=sj.Resolution(elements=elements))
    u = np.random.default_rng(0).standard_normal((model.dimension, samples))
    rate = per_second(lambda: assess(model, u, sj.TilePlan(samples // 2)), samples)
    return (
        rate,
        description_of(model).settings()["elements"],
        float(1 / model._modes[0].start.share[0]),
    )


def measure(baseline):
    exact = sj.factor_of_safety(CHO, sj.FiniteElement(), resolution=CONVERGED).factor_of_safety
    rate, count, factor = solving(None, 512)
    yield (
        f"{count:,} elements, F {factor / exact - 1:+.1%} from {exact:.3f}",
        f"{rate:,.0f} solved/s",
    )
    if find_spec("xslope") and find_spec("gmsh"):
        (factor, elapsed, theirs), _ = timed(xslope_factor)
        label = f"xslope, {theirs:,} elements, F {factor / exact - 1:+.1%}"
        yield label, f"{elapsed:.1f} s for one, 1/{rate * elapsed:,.0f} of our rate"
    slower, more, _ = solving(10 * count, 64)
    yield f"{more / count:.1f} times the elements", f"{rate / slower:.1f} times the time"
    elapsed, peak = command(
        "cho-frictional", "stability.method=finite-element", "reliability.samples=50000"
    )
    yield "a cold run of 50,000", f"{as_baseline_samples(elapsed, baseline)}, {peak:.2f} GB"
