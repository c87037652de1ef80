"""A model as the data of a problem, and as the text of its file."""

from collections.abc import Iterable, Iterator

from slopejax._result import Json
from slopejax.files.models._model import Model
from slopejax.files.problem._problem import FORMAT
from slopejax.files.problem._writing import comment, entries, inline

_LAWS = {"cohesion", "friction_angle", "shansep", "power_curve", "hoek_brown", "impenetrable"}
_BULKY = "past_stress", "points"
"""Keys that come last in their table, so that they hide no other."""


def problem_data(model: Model, title: str) -> Json:
    """Without what is unresolved, which this may add to."""
    return {
        "format": FORMAT,
        "title": title,
        "units": model.units,
        "geometry": {"ground": model.layers.ground, "base": model.layers.base},
        "stability": model.stability,
        "soil": model.soil_tables(),
        **model.tables,
    }


def _table(key: str, table: Json, model: Model) -> Iterator[str]:
    yield from entries(dict(sorted(table.items(), key=lambda pair: pair[0] in _BULKY)))
    if key == "soil" and not _LAWS & table.keys():
        yield from ("# cohesion =", "# friction_angle =")
    if key == "stability" and model.surface:
        yield f"# {model.program}'s own surface. To run it, put it in place of the search's keys:"
        yield from (f"# {line}" for entry in entries(model.surface) for line in entry.splitlines())


def problem_text(model: Model, data: Json, remarks: Iterable[str]) -> str:
    rows = list(entries({key: data[key] for key in ("format", "title", "units")}))
    rows += ["", *(line for text in remarks for line in comment(text))]
    if model.unresolved:
        advice = "These would change the answer. Model or accept each, and delete it; then the file runs."
        rows += ["", *comment(advice), "unresolved = ["]
        rows += [*(f"    {inline(text)}," for text in model.unresolved), "]"]
    for key, value in data.items():
        if isinstance(value, dict):
            rows += ["", f"[{key}]", *_table(key, value, model)]
        for table in value if isinstance(value, list) else ():
            rows += ["", f"[[{key}]]", *_table(key, table, model)]
    return "\n".join(rows) + "\n"
