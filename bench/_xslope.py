"""A slope in the form that xslope takes."""

import numpy as np
import shapely

from slopejax.site._build import build_site


def slope_data(slope, **more):
    setup = build_site(slope, random=False)[1]
    regions = [
        shapely.transform(region, lambda p: setup.frame.world(*p.T)) for region in setup.regions
    ]
    table = [] if slope.water is None else [tuple(point) for point in slope.water.table]
    pore = "piezo" if table else "none"
    return {
        "ground_surface": shapely.LineString(slope.ground),
        "domain_polygon": shapely.union_all(regions, grid_size=1e-6),
        "polygons": [
            {"polygon": part, "mat_id": k}
            for k, region in enumerate(regions)
            for part in shapely.get_parts(region)
        ],
        "materials": [
            {
                "name": str(k),
                "gamma": soil.unit_weight,
                "option": "mc",
                "c": soil.cohesion,
                "phi": soil.friction_angle,
                "u": pore,
                "d": 0,
                "psi": 0,
            }
            for k, soil in enumerate(slope.soils)
        ],
        "max_depth": float(np.min(slope.base)),
        "gamma_water": 9.81,
        "piezo_line": table,
        **dict.fromkeys(["tcrack_depth", "tcrack_water", "k_seismic"], 0),
        **{key: [] for key in ("dloads", "reinforce_lines", "pile_lines")},
        **more,
    }
