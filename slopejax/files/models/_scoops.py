"""Convert an input file of USGS's Scoops3D (Reid et al. 2015) to the problem file of a terrain.

The file is a series of blocks, each a line of names and then a line of their values.
"""

import os
from pathlib import Path
from typing import Any

from slopejax._errors import InputError
from slopejax._result import Json
from slopejax.files._account import Account
from slopejax.files._rasters import read_raster
from slopejax.files._text import read_text
from slopejax.files.problem._writing import comment, entries

_LIMIT = 1_000_000
_ONE_LINE = (
    "title",
    "dem file",
    "layer file",
    "piezometric file",
    "pressure head file",
    "search file",
    "output directory",
)
"""The blocks whose value is a whole line of text."""
_METHODS = {"b": "bishop", "o": "ordinary"}
_UNITS = {
    ("m", "kpa", "kn/m^3"): "si",
    ("ft", "lb/ft^2", "lb/ft^3"): "us",
    ("ft", "psf", "pcf"): "us",
}


def _blocks(text: str) -> tuple[dict[str, str], list[dict[str, str]]]:
    """Return each value by its name in lower case, and the row of each material."""
    lines = iter([line.strip() for line in text.splitlines()])
    values: dict[str, str] = {}
    materials = []
    for line in filter(None, lines):
        heading = " ".join(line.lower().split())
        names = heading.replace(",", " ").split()
        if heading in _ONE_LINE:
            values[heading] = next(lines, "")
        elif names[0] == "lnum":
            for _ in range(int(values["nmat"])):
                materials.append(
                    dict(zip(names, next(lines).replace(",", " ").split(), strict=True))
                )
        elif names[0] == "water":
            values |= dict(zip(("water", "gamw"), next(lines).lower().split(), strict=False))
        else:
            values |= dict(
                zip(names, next(lines, "").lower().replace(",", " ").split(), strict=False)
            )
    return values, materials


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e"))


def _soil(row: dict[str, str], water: str) -> Json:
    soil: Json = {
        "name": f"material {row['lnum']}",
        "unit_weight": _number(row.get("gamt") or row["gamps"]),
    }
    soil |= (
        {"saturated_unit_weight": _number(row["gams"])} if "gams" in row and water == "pz" else {}
    )
    soil |= {"cohesion": _number(row["cee"]), "friction_angle": _number(row["phi"])}
    return soil | ({"ru": _number(row["ru"])} if water == "ru" else {})


def _stability(values: dict[str, str], unresolved: list[str], account: Account) -> Json:
    stability: Json = {"method": _METHODS[values["method"][0]]}
    if values["srch"] == "single":
        centre = [_number(values[f"{axis}cen"]) for axis in "xyz"]
        account.say("Surface", "its one sphere, which here slides in the direction of least F")
        return stability | {"sphere": {"centre": centre, "radius": _number(values["rad"])}}
    account.say(
        "Search", "all of the terrain, which may find a lower F than Scoops3D's lattice of centres"
    )
    stability["search"] = "spheres"
    stability |= {
        key: _number(values[name])
        for key, name in (("minimum_volume", "vmin"), ("maximum_volume", "vmax"))
        if _number(values[name]) > 0
    }
    if _number(values["armin"]) or _number(values["armax"]):
        unresolved.append(
            "Scoops3D limits the area of a slide. Give minimum_volume and maximum_volume instead."
        )
    return stability


def _problem(path: Path, folder: Path, account: Account) -> Json:
    values, materials = _blocks(read_text(path, _LIMIT).content)

    def named(name: str) -> str:
        file = path.parent / name.replace("\\", "/")
        read_raster(file)
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()

    given_units = tuple(values.get(key, "") for key in ("lengthunits", "ceeunits", "gammaunits"))
    if not values:
        raise InputError(str(path), "it is empty")
    if given_units not in _UNITS:
        raise InputError(
            str(path),
            f"its units are {', '.join(given_units)}; they must be m, kPa and kN/m^3, or ft and lb",
        )
    water, unresolved = values["water"], list[str]()
    if not materials:
        raise InputError(
            str(path), "its properties are in a 3D file, which is not read; give layers"
        )
    soils = [_soil(row, water) for row in materials]
    for k, soil in enumerate(soils[:-1], 1):
        soil["bottom"] = named(
            f"{values['layer file'].removesuffix('.asc').removesuffix('_1')}_{k}.asc"
        )
    ground = read_raster(path.parent / values["dem file"].replace("\\", "/"))
    lowest = float(ground.values[ground.values == ground.values].min())
    base = round(lowest - ground.cell_size * max(ground.values.shape))
    account.say("Base", f"{base}, which is below any slide, since Scoops3D has none")
    data: Json = {
        "format": 1,
        "title": values.get("title") or path.stem,
        "units": _UNITS[given_units],
        "unresolved": unresolved,
        "terrain": {"ground": named(values["dem file"]), "base": base},
        "soil": soils,
        "stability": _stability(values, unresolved, account),
    }
    if water == "pz":
        data["water"] = {
            "table": named(values["piezometric file"]),
            "unit_weight": _number(values["gamw"]),
        }
    elif water not in ("no", "ru"):
        unresolved.append(
            f"Its pore pressures ({water!r}) are in a 3D file, which is not read. Give water.table or ru."
        )
    if kh := _number(values.get("eq", "0")):
        data["seismic"] = {"kh": kh}
    return {key: value for key, value in data.items() if value != []}


def converted(path: Path, folder: Path) -> tuple[str, Json, Account]:
    """Return the text and the data of a problem file that is to lie in `folder`, and how it was read."""
    account = Account()
    account.say("Source", f"Scoops3D, {path.name}")
    try:
        data = _problem(path, folder, account)
    except InputError:
        raise
    except (KeyError, ValueError, IndexError, StopIteration) as error:
        reason = (
            f"it lacks {error}" if isinstance(error, KeyError) else str(error) or "it ends too soon"
        )
        raise InputError(
            str(path), f"it is damaged, or is no input file of Scoops3D: {reason}"
        ) from None
    tables: dict[str, Any] = {
        key: value for key, value in data.items() if isinstance(value, dict) or key == "soil"
    }
    lines = [*entries({key: value for key, value in data.items() if key not in tables}), ""]
    lines += [
        line for label, text in account.understood.items() for line in comment(f"{label}: {text}")
    ]
    for key, value in tables.items():
        for table in value if isinstance(value, list) else [value]:
            lines += ["", f"[[{key}]]" if isinstance(value, list) else f"[{key}]", *entries(table)]
    return "\n".join([*lines, ""]), data, account
