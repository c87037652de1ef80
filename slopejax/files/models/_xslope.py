"""A workbook of xslope, read by that package. It has one scenario, and stores no answer."""

import contextlib
import io
import math
import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from slopejax._errors import InputError
from slopejax._result import Json
from slopejax.files.models._keys import Keys
from slopejax.files.models._layers import Zone
from slopejax.files.models._model import Model, is_scattered, normal
from slopejax.files.tables._workbook import workbook_cells

_METHODS: dict[str, Json] = {
    "oms": {"method": "ordinary"},
    "bishop": {"method": "bishop"},
    "janbu": {"method": "janbu", "correction": True},
    "spencer": {"method": "spencer"},
    "mprice": {"method": "morgenstern-price"},
}
_KINDS = {"nail": "nail", "tieback": "anchor", "anchor": "anchor"}
_US_WATER = 30
"""Water weighs 9.81 in one system of units and 62.4 in the other."""
_FIRST_TEMPLATE = 8
"""The earliest version of the workbook that xslope still reads."""
_POINT = Keys(read="X, Y, Normal", harmless="Movement")
_MATERIAL = Keys(
    read="""name, option, gamma, gamma_sat, c, phi, cp, r_elev, pow_?, hb_sci, hb_gsi, hb_mi, hb_d, phi_b,
        s_cap, u, ru, sigma_gamma, sigma_c, sigma_phi, sigma_cp""",
    # Those of a drawdown's second stage, of seepage and of finite elements.
    harmless="""d, psi, sigma_d, sigma_psi, k1, k2, alpha, unsat, kr0, h0, vg_?, Ss, Sy, E, nu, t_cut""",
)
_WORKBOOK = Keys(
    read="""template_version, unit_system, gamma_water, tcrack_depth, tcrack_water, k_seismic, k_vertical,
        piezo_line, piezo_phreatic, piezo_line2, has_seepage_bc2, water_loads, dload_dirs, lem_method,
        circular""",
    # Materials are checked one by one. The rest repeats what is read, or serves other analyses.
    harmless="""materials, profile_lines, max_depth, domain_polygon, ground_surface, tcrack_surface,
        reinforce_lines, surface_family, num_slices, piezo_phreatic2, dloads2, dload2_dirs, seepage_bc,
        seepage_bc2, seep_u, seep_u2, tseep, time_unit, mesh, element_type, element_size_1d, target_size,
        refine_zones, ssr_zones, ssrm_f_min, ssrm_f_max, tension_srf, k0, side_bc,
        joint_lines, joint_zones""",
    parts={
        "polygons": Keys(read="polygon, mat_id", harmless="size"),
        "circles": Keys(read="Xo, Yo, R", harmless="Depth"),
        "dloads, non_circ": _POINT,
        "line_loads": Keys(read="x, y, P, angle", harmless="label"),
        "search_window": Keys(read="entry_x_m??, exit_x_m??, min_slip_depth"),
        "reinforcement_lines": Keys(
            read="label, type, x?, y?, t_max, lp?, tend?, dir, appl, adhesion, delta",
            harmless="spacing, t_res, E, area, joint, kn, ks, jred, _*",
        ),
        "pile_lines": Keys(
            read="label, x?, y?, H, D_pile, S, V_cap, M_cap, appl",
            harmless="E, I, area, head_fixity, tip_fixity",
            accepted={"theta_p": (0,)},
        ),
    },
)
"""What xslope's loader returns. A pile's force is level where its angle theta_p is 0."""


def _template_version(path: Path, content: bytes) -> str | None:
    """It is empty for a template too old to give one, and None for a workbook that is not xslope's."""
    sheets = workbook_cells(path, content)
    for row in sheets.get("main", [])[:10]:
        for place, cell in enumerate(row):
            if "template version" in cell.lower():
                return next(filter(None, row[place + 1 :]), "").strip()
    return "" if {"main", "profile", "mat"} <= sheets.keys() else None


def is_workbook(path: Path, content: bytes) -> bool:
    """Any other is a table of points."""
    return _template_version(path, content) is not None


def _refusal(version: str, current: int, error: Exception | None) -> str:
    """Why a workbook is not read, where xslope raised the `error` or was not asked."""
    age = f"version {version}" if version else "with no version"
    old = f"it is an old template of xslope ({age}; the current one is {current})"
    advice = "Copy its data into the current template"
    if error is None:
        return f"{old}, which xslope no longer reads. {advice}"
    if float(version) < current:
        return f"{old}, and xslope refuses it: {error}. {advice}, if that is the cause"
    return f"xslope refuses it: {error}"


def _given(value: Any) -> float:
    """0 for a blank."""
    return 0.0 if value is None or math.isnan(value) else float(value)


def _strength(model: Model, own: Json) -> Json:
    cohesion = normal(own["c"], own["sigma_c"])
    if own["option"] == "mc":
        return {"cohesion": cohesion, "friction_angle": normal(own["phi"], own["sigma_phi"])}
    if own["option"] == "cp":
        depth = own["r_elev"] - float(model.layers.base[:, 1].min())
        trend = {"gradient": normal(own["cp"], own["sigma_cp"]), "datum": own["r_elev"]}
        law = cohesion if is_scattered(cohesion) else {"mean": cohesion}
        return {
            "cohesion": law | trend | {"depth_range": [0, depth]}
            if depth > 0 and own["cp"]
            else cohesion
        }
    if own["option"] == "ratio":
        model.account.say("Strength", "a load adds nothing to an undrained strength")
        least = {"minimum": cohesion} if own["c"] else {}
        return {"shansep": {"ratio": normal(own["cp"], own["sigma_cp"]), **least}}
    if own["option"] == "pow":
        if own["pow_c"]:
            model.lacks(
                f"The constant {own['pow_c']:g} in the power curve of {own['name']!r} was left out."
            )
        return {"power_curve": {"a": own["pow_a"], "b": own["pow_b"], "shift": own["pow_d"]}}
    if own["option"] == "hb":
        keys = {"intact_strength": "sci", "gsi": "gsi", "mi": "mi", "disturbance": "d"}
        return {"hoek_brown": {ours: own[f"hb_{theirs}"] for ours, theirs in keys.items()}}
    if own["option"] == "elastic":
        return {"impenetrable": True}
    model.lacks(f"{own['name']!r} has the strength option {own['option']!r}, which was left out.")
    return {}


def _soil(model: Model, own: Json) -> Json:
    soil = {"name": own["name"], "unit_weight": normal(own["gamma"], own["sigma_gamma"])}
    if _given(own["gamma_sat"]) not in (0, own["gamma"]):
        soil["saturated_unit_weight"] = own["gamma_sat"]
        if own["u"] != "piezo":
            model.lacks(
                f"{own['name']!r} has no water of its own, so its saturated weight goes unused."
            )
    if angle := _given(own["phi_b"]):
        soil["suction"] = {"angle": angle} | (
            {"maximum": own["s_cap"]} if _given(own["s_cap"]) else {}
        )
    if own["u"] == "seep":
        model.lacks(f"The pore pressures of the seepage solution in {own['name']!r} were left out.")
    return soil | _strength(model, own) | ({"ru": own["ru"]} if own["u"] == "ru" else {})


def _add_water(model: Model, data: Json) -> None:
    """Unless the loads of standing water are automatic, the workbook lists them, and nothing ponds."""
    line = np.array(data["piezo_line"]) if len(data["piezo_line"]) > 1 else None
    lines = {k: line if data["materials"][k]["u"] == "piezo" else None for k in model.soils}
    options = {"unit_weight": data["gamma_water"]}
    options |= {"inclination_correction": True} if data["piezo_phreatic"] else {}
    model.set_water(line if data["water_loads"] == "auto" else None, lines, **options)
    if len(data["piezo_line2"]) or data["dloads2"] or data["has_seepage_bc2"]:
        model.lacks(
            "The second stage, of a rapid drawdown, was left out: this is the state before it."
        )


def _add_loads(model: Model, data: Json) -> None:
    for points, direction in zip(data["dloads"], data["dload_dirs"], strict=True):
        for first, last in pairwise(points):
            ends = [(each["X"], each["Y"]) for each in (first, last)]
            if not model.is_on_the_ground(*ends):
                model.lacks(f"The load at x = {first['X']:g} was moved to the ground.")
            # A vertical load is given for each unit of the ground's length.
            run = abs(last["X"] - first["X"])
            is_vertical = direction == "vertical"
            stretch = math.dist(*ends) / run if is_vertical and run else 1
            pressures = [stretch * each["Normal"] for each in (first, last)]
            model.add_pressure([first["X"], last["X"]], pressures, is_vertical)
    for own in data["line_loads"]:
        model.add_line_load([own["x"], own["y"]], own["P"], own["angle"])
    model.set_earthquake(data["k_seismic"], data["k_vertical"])
    if depth := data["tcrack_depth"]:
        model.tables["tension_crack"] = {"depth": depth, "water_depth": data["tcrack_water"]}


def _ends(own: Json) -> list[list[float]]:
    return [[own[f"x{k}"], own[f"y{k}"]] for k in "12"]


def _add_reinforcement(model: Model, own: Json) -> None:
    """Its forces are for a unit length of slope already. An end with no length of pull-out always holds."""
    name = own["label"]
    capacity = own["t_max"]
    ends = _ends(own)
    head, tip = (
        "12" if model.is_on_the_ground(ends[0]) or not model.is_on_the_ground(ends[1]) else "21"
    )
    table = {
        "kind": _KINDS.get(own["type"], "geosynthetic"),
        "application": own["appl"],
        "capacity": capacity,
    }
    at_head = _given(own[f"lp{head}"])
    at_tip = _given(own[f"lp{tip}"])
    if _given(own["delta"]):
        table |= {"interface_friction_angle": own["delta"], "plate": own[f"tend{head}"]}
    elif at_tip:
        table |= {"bond": capacity / at_tip, "plate": own[f"tend{head}"] if at_head else capacity}
    if table["kind"] == "anchor" and table.pop("plate", capacity) < capacity:
        model.lacks(f"The head of {name!r} may pull out; here an anchor's always holds.")
    if _given(own["adhesion"]) or own[f"tend{tip}"] or at_head not in (0, at_tip):
        model.lacks(
            f"{name!r} has adhesion, an anchored tip or two rates of pull-out; those were left out."
        )
    if own["dir"] != "axial":
        model.lacks(f"{name!r} pulls along the slip surface; here it pulls along its own line.")
    model.add_support(table, ends if head == "1" else ends[::-1], is_directed=True)


def _add_pile(model: Model, own: Json) -> None:
    table: Json = {"kind": "pile", "application": own["appl"]}
    if _given(own["H"]):
        table["capacity"] = own["H"]
    else:
        table |= {"diameter": own["D_pile"], "spacing": own["S"]}
    if _given(own["V_cap"]) or _given(own["M_cap"]) or own["x1"] != own["x2"]:
        model.lacks(
            f"The batter, or the strength in shear and bending, of {own['label']!r} was left out."
        )
    model.add_support(table, _ends(own), is_directed=False)


def _add_search(model: Model, data: Json) -> None:
    """The workbook's surfaces are those from which its search starts."""
    if (name := data["lem_method"]) not in (*_METHODS, "all", None):
        model.lacks(f"The method {name} has no counterpart; Spencer's was taken.")
    elif name not in _METHODS:
        model.account.say("Method", "the workbook names no one method, so Spencer's was taken")
    model.stability |= _METHODS.get(name, _METHODS["spencer"])
    if data["circular"] and data["circles"]:
        first = data["circles"][0]
        model.surface = {"circle": {"centre": [first["Xo"], first["Yo"]], "radius": first["R"]}}
    elif data["non_circ"]:
        model.stability["search"] = "noncircular"
        model.surface = {"polyline": [[each["X"], each["Y"]] for each in data["non_circ"]]}
    window = data.get("search_window") or {}
    (left, right) = model.span
    for end in ("entry", "exit"):
        model.limit_search(
            **{end: [window.get(f"{end}_x_min", left), window.get(f"{end}_x_max", right)]}
        )
    if depth := window.get("min_slip_depth"):
        model.stability["minimum_depth"] = depth


class Xslope:
    def __init__(self, path: Path, content: bytes) -> None:
        try:
            from xslope.fileio import SUPPORTED_TEMPLATE_VERSION, load_slope_data
        except ImportError:
            raise InputError(
                str(path), "reading it needs the extra: pip install '.[models]'"
            ) from None
        version = _template_version(path, content) or ""
        if not version.replace(".", "", 1).isdecimal() or float(version) < _FIRST_TEMPLATE:
            raise InputError(str(path), _refusal(version, SUPPORTED_TEMPLATE_VERSION, None))
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()) as printed:
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            warnings.filterwarnings(
                "ignore", category=DeprecationWarning
            )  # Of its calls to pandas.
            try:
                self._data = load_slope_data(str(path))
            except (ValueError, LookupError, TypeError) as error:
                reason = _refusal(version, SUPPORTED_TEMPLATE_VERSION, error)
                raise InputError(str(path), reason) from None
        self._remarks = printed.getvalue().splitlines()
        self.scenarios = [path.stem]

    def model(self, scenario: int) -> Model:
        data = self._data
        materials = self._data["materials"]
        system = data["unit_system"] or ("imperial" if data["gamma_water"] > _US_WATER else "si")
        model = Model("xslope", units="us" if system == "imperial" else "si")
        rock = [k for k, own in enumerate(materials) if own["option"] == "elastic"]
        model.lay([Zone(each["mat_id"], each["polygon"]) for each in data["polygons"]], rock)
        model.soils = {k: _soil(model, materials[k]) for k in model.used}
        _add_water(model, data)
        _add_loads(model, data)
        for own in data["reinforcement_lines"]:
            _add_reinforcement(model, own)
        for own in data["pile_lines"]:
            _add_pile(model, own)
        _add_search(model, data)
        model.check_keys("the workbook", data, _WORKBOOK)
        for key, soil in model.soils.items():
            model.check_keys(f"the material {soil['name']!r}", materials[key], _MATERIAL)
        if data["joint_lines"] or data["joint_zones"]:
            model.account.warn(
                "The joints, which only xslope's finite elements use, were left out."
            )
        for text in filter(str.strip, self._remarks):
            model.account.warn(f"xslope says: {text.strip()}")
        return model
