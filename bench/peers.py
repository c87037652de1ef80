"""Open programs on the nearest work that they can do. Install them with the extra `bench`.

Neither has random fields. One search of Cho's slope in uniform soil stands for one realisation.
"""

import contextlib
import io
from importlib.util import find_spec

from bench._timing import against, model_of, sampling_rate, seconds


def quietly(work):
    def quiet():
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            return work()

    return quiet


def pyslope_search():
    import pyslope

    slope = pyslope.Slope(height=10, angle=45)
    slope.set_materials(pyslope.Material(20, 30, 10, 15))
    slope.update_analysis_options(slices=40, iterations=2000)
    slope.analyse_slope()
    return slope.get_min_FOS()


def xslope_search():
    from shapely import LineString, Polygon
    from xslope.search import circular_search

    ground = [(0, 5), (10, 5), (20, 15), (30, 15)]
    body = Polygon([*ground, (30, 0), (0, 0)])
    soil = {"name": "soil", "gamma": 20, "option": "mc", "c": 10, "phi": 30, "u": "none"}
    data = {
        "ground_surface": LineString(ground),
        "domain_polygon": body,
        "polygons": [{"polygon": body, "mat_id": 0}],
        "materials": [soil],
        "circles": [{"Xo": 10, "Yo": 22, "Depth": 5, "R": 17}],
        "gamma_water": 9.81,
        **dict.fromkeys(["max_depth", "tcrack_depth", "tcrack_water", "k_seismic"], 0),
        **{key: [] for key in ("piezo_line", "dloads", "reinforce_lines", "pile_lines")},
    }
    return circular_search(data, "bishop", num_slices=40)[0][0]["FS"]


def measure(baseline):
    ours = sampling_rate(model_of("cho-frictional"))
    yield "slopejax, a field and 2,000 circles", against(ours, baseline)
    for name, search in (("pyslope", quietly(pyslope_search)), ("xslope", quietly(xslope_search))):
        if find_spec(name) is None:
            yield name, "not installed"
        else:
            rate = 1 / seconds(search)
            yield (
                f"{name}, one search (F = {search():.3f})",
                f"{rate:10.2f}/s, 1/{ours / rate:,.0f} of ours",
            )
