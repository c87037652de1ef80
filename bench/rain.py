"""Rain and transient flow: histories against xslope's, a column with a field, and a cold run.

xslope has no random fields, so one history in uniform soil stands for one realisation. Install it with the
extra `bench`. `python -m bench rain:WORD` measures only the part `dam`, `column` or `cutting`.
"""

import json
import time
from importlib.util import find_spec

import numpy as np
import scipy

import slopejax as sj
from bench._timing import against, as_baseline_samples, command, model_of, sampling_rate
from bench._xslope import slope_data
from bench.peers import timed
from slopejax.site._build import build_site
from slopejax.site._mesh import mesh_regions

FIELD = {"model": "exponential", "scale_of_fluctuation": [20, 2]}
XSLOPE_SIZES = 1.5, 1.0, 0.55
"""The sizes of its triangles, in m. The last gives about 1,000 nodes."""


def xslope_heads(slope, size, points):
    """The pressure heads at the points at each reported time, the nodes, and the seconds of the history."""
    from xslope.seep import build_seep_data, build_tseep_data, run_transient_seepage

    soil, (face, drain) = slope.soils[0], slope.water.boundaries
    curve, (hours, levels) = soil.retention, np.transpose(face.head)
    data = slope_data(sj.Slope(slope.ground, slope.base, [soil]))
    data["materials"][0] |= {
        **dict.fromkeys(["k1", "k2"], 3600 * soil.permeability),
        "unsat": "vg",
        "vg_a": curve.alpha,
        "vg_n": curve.n,
        "Ss": soil.specific_storage,
        "Sy": curve.saturated - curve.residual,
    }
    heads = [
        {"head": "level", "coords": list(face.along), "kind": "reservoir"},
        {"head": drain.head, "coords": list(drain.along)},
    ]
    data["seepage_bc"] = {"specified_heads": heads, "exit_face": [(27, 10), (47, 0)]}
    times = list(slope.transient.times)
    data["tseep"] = {
        "times": list(hours),
        "series": {"level": list(levels)},
        "duration": times[-1],
        "save_times": times,
    }
    required = np.array([drain.along[0], (19, 8)], float)
    ours = mesh_regions(
        [data["domain_polygon"]], lambda at: np.full(len(at), size), required, np.ones(1)
    )
    count = len(ours.triangles)
    mesh = {
        "nodes": ours.nodes,
        "elements": np.pad(ours.triangles, ((0, 0), (0, 6))),
        "element_types": np.full(count, 3),
        "element_materials": np.ones(count, int),
    }
    given = build_seep_data(mesh, data, check_inputs=False), build_tseep_data(data)
    start = time.perf_counter()
    frames = run_transient_seepage(*given, verbose=False)["frames"]
    elapsed = time.perf_counter() - start
    by_time = {round(frame["time"], 3): frame["head"] for frame in frames}
    nodes = np.asarray(mesh["nodes"])
    totals = [scipy.interpolate.griddata(nodes, by_time[hour], points) for hour in times]
    return np.array(totals) - points[:, 1], len(nodes), elapsed


def our_heads(slope, refinement, points):
    setup = build_site(slope, sj.Resolution(refinement=refinement), random=False)[1]
    solution = setup.flow.solution(False)
    read = solution.mesh.reader(setup.frame.points(points))
    numbers = [np.abs(solution.times - hour).argmin() for hour in slope.transient.times]
    return np.array([read(solution.heads[k]) for k in numbers]), len(solution.mesh.nodes)


def dam(baseline):
    slope = sj.load_problem(sj.example("drawdown-transient")).slope
    points = np.array(
        [(x, y) for x in range(6, 25) for y in range(1, 8) if y < (x - 3.5) / 2], float
    )
    exact, _ = our_heads(slope, 16, points)

    def error(heads):
        return f"{np.sqrt(np.mean((heads - exact) ** 2)):.3f} m"

    field = {"soil.0.permeability": {"mean": 1e-6, "cov": 0.8}, "soil.0.spatial": FIELD}
    field |= {"stability.method": "bishop", "resolution.surfaces": 500, "resolution.slices": 40}
    for refinement in 1, 4:
        model = model_of("drawdown-transient", field | {"resolution.refinement": refinement})
        rate = sampling_rate(model, 512, shortcuts=False, discretisation=False)
        heads, nodes = our_heads(slope, refinement, points)
        yield f"dam: histories with F; {nodes} nodes, error {error(heads)}", against(rate, baseline)
    for size in XSLOPE_SIZES if find_spec("xslope") else ():
        (heads, nodes, elapsed), _ = timed(lambda size=size: xslope_heads(slope, size, points))
        label = f"dam: xslope, flow alone; {nodes:,} nodes, error {error(heads)}"
        yield label, f"{elapsed:.1f} s for one, 1/{rate * elapsed:,.0f} of our last rate"


def column(baseline):
    field = {"soil.0.permeability": {"mean": 2.7778e-6, "cov": 0.8}, "soil.0.spatial": FIELD}
    rate = sampling_rate(model_of("rain-mantle", field), 16_384, discretisation=False)
    yield "column: rain-mantle with a field of permeability", against(rate, baseline)


def cutting(baseline):
    printed = []
    elapsed, peak = command("rain-cutting", printed=printed)
    result = json.loads(printed[0])
    label = f"cutting: nothing cached, Pf {result['pf']:.3f}, {result['samples']:,} samples"
    yield label, f"{as_baseline_samples(elapsed, baseline)}, {peak:.2f} GB"


def measure(baseline, *words):
    for part in dam, column, cutting:
        if not words or part.__name__ in words:
            yield from part(baseline)
