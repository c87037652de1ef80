"""Read a workbook of xslope, using that package's loader.

A workbook has one scenario, and stores no answer.
"""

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
from slopejax.files.models._model import Model, has_scatter, normal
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
"""A workbook that names no units is in US units if its water's unit weight exceeds this.

Water weighs 9.81 in SI units and 62.4 in US units.
"""
_FIRST_TEMPLATE = 8
"""The earliest version of the workbook that xslope still reads."""
_POINT = Keys(read="X, Y, Normal", harmless="Movement")
_MATERIAL = Keys(
    read="""name, option, gamma, gamma_sat, c, phi, cp, r_elev, pow_?, hb_sci, hb_gsi, hb_mi, hb_d, phi_b,
        s_cap, u, ru, sigma_gamma, sigma_c, sigma_phi, sigma_cp""",
    # These keys serve a drawdown's second stage, seepage and finite elements.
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
"""The keys that xslope's loader returns. A pile's force is horizontal where its angle theta_p is 0."""


def _template_version(path: Path, content: bytes) -> str | None:
    """Return the version of xslope's template that the workbook uses.

    Return "" for a template too old to give one, and None for a workbook that is not xslope's.
    """
    sheets = workbook_cells(path, content)
    for row in sheets.get("main", [])[:10]:
        for column, cell in enumerate(row):
            if "template version" in cell.lower():
                return next(filter(None, row[column + 1 :]), "").strip()
    return "" if {"main", "profile", "mat"} <= sheets.keys() else None


def is_workbook(path: Path, content: bytes) -> bool:
    """Return whether an .xlsx file is a workbook of xslope. Any other is read as a table of points."""
    return _template_version(path, content) is not None


def _refusal(version: str, current: int, error: Exception | None) -> str:
    """Return the reason why a workbook cannot be read.

    `error` is what xslope raised, or None if the template is so old that xslope was not tried.
    """
    age = f"version {version}" if version else "with no version"
    old = f"it is an old template of xslope ({age}; the current one is {current})"
    advice = "Copy its data into the current template"
    if error is None:
        return f"{old}, which xslope no longer reads. {advice}"
    if float(version) < current:
        return f"{old}, and xslope refuses it: {error}. {advice}, if that is the cause"
    return f"xslope refuses it: {error}"


def _number_or_zero(value: Any) -> float:
    """Return a cell's number, or 0 if the cell is blank."""
    return 0.0 if value is None or math.isnan(value) else float(value)


def _strength(model: Model, material: Json) -> Json:
    """Return the problem file's keys for a material's strength, according to its strength option."""
    cohesion = normal(material["c"], material["sigma_c"])
    if material["option"] == "mc":
        return {
            "cohesion": cohesion,
            "friction_angle": normal(material["phi"], material["sigma_phi"]),
        }
    if material["option"] == "cp":
        depth = material["r_elev"] - float(model.layers.base[:, 1].min())
        trend = {
            "gradient": normal(material["cp"], material["sigma_cp"]),
            "datum": material["r_elev"],
        }
        law = cohesion if has_scatter(cohesion) else {"mean": cohesion}
        if depth > 0 and material["cp"]:
            return {"cohesion": law | trend | {"depth_range": [0, depth]}}
        return {"cohesion": cohesion}
    if material["option"] == "ratio":
        model.account.say("Strength", "a load adds nothing to an undrained strength")
        minimum = {"minimum": cohesion} if material["c"] else {}
        return {"shansep": {"ratio": normal(material["cp"], material["sigma_cp"]), **minimum}}
    if material["option"] == "pow":
        if material["pow_c"]:
            model.add_unresolved(
                f"The constant {material['pow_c']:g} in the power curve of {material['name']!r} was left out."
            )
        return {
            "power_curve": {
                "a": material["pow_a"],
                "b": material["pow_b"],
                "shift": material["pow_d"],
            }
        }
    if material["option"] == "hb":
        keys = {"intact_strength": "sci", "gsi": "gsi", "mi": "mi", "disturbance": "d"}
        return {"hoek_brown": {ours: material[f"hb_{theirs}"] for ours, theirs in keys.items()}}
    if material["option"] == "elastic":
        return {"impenetrable": True}
    model.add_unresolved(
        f"{material['name']!r} has the strength option {material['option']!r}, which was left out."
    )
    return {}


def _soil(model: Model, material: Json) -> Json:
    """Return a material as a `[[soil]]` table, without its place in the section."""
    soil = {
        "name": material["name"],
        "unit_weight": normal(material["gamma"], material["sigma_gamma"]),
    }
    if _number_or_zero(material["gamma_sat"]) not in (0, material["gamma"]):
        soil["saturated_unit_weight"] = material["gamma_sat"]
        if material["u"] != "piezo":
            model.add_unresolved(
                f"{material['name']!r} has no water of its own, so its saturated weight goes unused."
            )
    if angle := _number_or_zero(material["phi_b"]):
        cap = {"maximum": material["s_cap"]} if _number_or_zero(material["s_cap"]) else {}
        soil["suction"] = {"angle": angle} | cap
    if material["u"] == "seep":
        model.add_unresolved(
            f"The pore pressures of the seepage solution in {material['name']!r} were left out."
        )
    return (
        soil
        | _strength(model, material)
        | ({"ru": material["ru"]} if material["u"] == "ru" else {})
    )


def _add_water(model: Model, data: Json) -> None:
    """Add the piezometric line to the soils that use it.

    The water ponds only if the workbook makes the loads of standing water automatic. Otherwise the
    workbook lists them among its other loads.
    """
    line = np.array(data["piezo_line"]) if len(data["piezo_line"]) > 1 else None
    lines = {k: line if data["materials"][k]["u"] == "piezo" else None for k in model.soils}
    options = {"unit_weight": data["gamma_water"]}
    options |= {"inclination_correction": True} if data["piezo_phreatic"] else {}
    model.set_water(line if data["water_loads"] == "auto" else None, lines, **options)
    if len(data["piezo_line2"]) or data["dloads2"] or data["has_seepage_bc2"]:
        model.add_unresolved(
            "The second stage, of a rapid drawdown, was left out: this is the state before it."
        )


def _add_loads(model: Model, data: Json) -> None:
    """Add the distributed loads, the line loads, the earthquake and the tension crack."""
    for points, direction in zip(data["dloads"], data["dload_dirs"], strict=True):
        for first, last in pairwise(points):
            ends = [(point["X"], point["Y"]) for point in (first, last)]
            if not model.is_on_the_ground(*ends):
                model.add_unresolved(f"The load at x = {first['X']:g} was moved to the ground.")
            # A vertical load is given for each unit of the ground's length.
            run = abs(last["X"] - first["X"])
            is_vertical = direction == "vertical"
            stretch = math.dist(*ends) / run if is_vertical and run else 1
            pressures = [stretch * point["Normal"] for point in (first, last)]
            model.add_pressure([first["X"], last["X"]], pressures, is_vertical)
    for load in data["line_loads"]:
        model.add_line_load([load["x"], load["y"]], load["P"], load["angle"])
    model.set_earthquake(data["k_seismic"], data["k_vertical"])
    if depth := data["tcrack_depth"]:
        model.tables["tension_crack"] = {"depth": depth, "water_depth": data["tcrack_water"]}


def _ends(support: Json) -> list[list[float]]:
    return [[support[f"x{k}"], support[f"y{k}"]] for k in "12"]


def _add_reinforcement(model: Model, reinforcement: Json) -> None:
    """Add one line of reinforcement as a support.

    Its forces are already per unit length of slope. An end with no pull-out length always holds.
    """
    name = reinforcement["label"]
    capacity = reinforcement["t_max"]
    ends = _ends(reinforcement)
    starts_at_head = model.is_on_the_ground(ends[0]) or not model.is_on_the_ground(ends[1])
    head, tip = "12" if starts_at_head else "21"
    table = {
        "kind": _KINDS.get(reinforcement["type"], "geosynthetic"),
        "application": reinforcement["appl"],
        "capacity": capacity,
    }
    head_length = _number_or_zero(reinforcement[f"lp{head}"])
    tip_length = _number_or_zero(reinforcement[f"lp{tip}"])
    if _number_or_zero(reinforcement["delta"]):
        table |= {
            "interface_friction_angle": reinforcement["delta"],
            "plate": reinforcement[f"tend{head}"],
        }
    elif tip_length:
        table |= {
            "bond": capacity / tip_length,
            "plate": reinforcement[f"tend{head}"] if head_length else capacity,
        }
    if table["kind"] == "anchor" and table.pop("plate", capacity) < capacity:
        model.add_unresolved(f"The head of {name!r} may pull out; here an anchor's always holds.")
    if (
        _number_or_zero(reinforcement["adhesion"])
        or reinforcement[f"tend{tip}"]
        or head_length not in (0, tip_length)
    ):
        model.add_unresolved(
            f"{name!r} has adhesion, an anchored tip or two rates of pull-out; those were left out."
        )
    if reinforcement["dir"] != "axial":
        model.add_unresolved(
            f"{name!r} pulls along the slip surface; here it pulls along its own line."
        )
    model.add_support(table, ends if head == "1" else ends[::-1], is_directed=True)


def _add_pile(model: Model, pile: Json) -> None:
    """Add a pile as a support, with its force H if that is given, or else its diameter and spacing."""
    table: Json = {"kind": "pile", "application": pile["appl"]}
    if _number_or_zero(pile["H"]):
        table["capacity"] = pile["H"]
    else:
        table |= {"diameter": pile["D_pile"], "spacing": pile["S"]}
    if _number_or_zero(pile["V_cap"]) or _number_or_zero(pile["M_cap"]) or pile["x1"] != pile["x2"]:
        model.add_unresolved(
            f"The batter, or the strength in shear and bending, of {pile['label']!r} was left out."
        )
    model.add_support(table, _ends(pile), is_directed=False)


def _add_search(model: Model, data: Json) -> None:
    """Set the method, and the kind and limits of the search.

    The workbook's slip surfaces are only those from which xslope's search starts, so the first of
    them becomes a comment.
    """
    if (name := data["lem_method"]) not in (*_METHODS, "all", None):
        model.add_unresolved(f"The method {name} has no counterpart; Spencer's was taken.")
    elif name not in _METHODS:
        model.account.say("Method", "the workbook names no one method, so Spencer's was taken")
    model.stability |= _METHODS.get(name, _METHODS["spencer"])
    if data["circular"] and data["circles"]:
        circle = data["circles"][0]
        model.surface = {"circle": {"centre": [circle["Xo"], circle["Yo"]], "radius": circle["R"]}}
    elif data["non_circ"]:
        model.stability["search"] = "noncircular"
        model.surface = {"polyline": [[point["X"], point["Y"]] for point in data["non_circ"]]}
    window = data.get("search_window") or {}
    (left, right) = model.span
    for end in ("entry", "exit"):
        model.limit_search(
            **{end: [window.get(f"{end}_x_min", left), window.get(f"{end}_x_max", right)]}
        )
    if depth := window.get("min_slip_depth"):
        model.stability["minimum_depth"] = depth


class Xslope:
    """An open workbook of xslope. It follows the `Project` protocol."""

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
            # xslope's calls to pandas raise deprecation warnings.
            warnings.filterwarnings("ignore", category=DeprecationWarning)
            try:
                self._data = load_slope_data(str(path))
            except (ValueError, LookupError, TypeError) as error:
                reason = _refusal(version, SUPPORTED_TEMPLATE_VERSION, error)
                raise InputError(str(path), reason) from None
        self._remarks = printed.getvalue().splitlines()
        self.scenarios = [path.stem]

    def model(self, scenario: int) -> Model:
        """Convert the workbook's one scenario."""
        data = self._data
        materials = self._data["materials"]
        system = data["unit_system"] or ("imperial" if data["gamma_water"] > _US_WATER else "si")
        model = Model("xslope", units="us" if system == "imperial" else "si")
        rock = [k for k, material in enumerate(materials) if material["option"] == "elastic"]
        model.set_geometry(
            [Zone(region["mat_id"], region["polygon"]) for region in data["polygons"]], rock
        )
        model.soils = {k: _soil(model, materials[k]) for k in model.used_soils}
        _add_water(model, data)
        _add_loads(model, data)
        for reinforcement in data["reinforcement_lines"]:
            _add_reinforcement(model, reinforcement)
        for pile in data["pile_lines"]:
            _add_pile(model, pile)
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
