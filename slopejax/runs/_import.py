"""Import another program's model as a problem, and compare its stored answers with slopejax's.

`files/models/` reads the file and writes the problem. This module joins those steps, and runs the
analyses that the comparison needs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import numpy as np

from slopejax._errors import AnalysisError, InputError, check_flag
from slopejax._result import Json
from slopejax.files.drawings._import import ImportedSection
from slopejax.files.models._model import Model, StoredAnswer
from slopejax.files.models._open import read_model
from slopejax.files.models._problem_text import problem_data, problem_text
from slopejax.files.problem._problem import load_problem, terrain_problem
from slopejax.reliability.design_point._form import form
from slopejax.site._build import build_site
from slopejax.site._slope import Slope
from slopejax.site._soil import Soil
from slopejax.stability._analysis import factor_of_safety, limit_state
from slopejax.studies.codes._check import check_design_code

_AGREEMENT = {"factor_of_safety": 0.01, "beta": 0.05}
"""The relative differences in F and in beta that count as agreement. Two programs that differ by
more have not solved the same problem."""
_SMALL_BETA = 2.0
"""A smaller beta is allowed the same difference as this, since 1% of F moves any beta about that far."""


@dataclass(frozen=True)
class ImportedModel(ImportedSection):
    """One scenario of another program's file. Make one with `import_model`; `plot()` draws it.

    Attributes:
        text: A problem file in TOML.
        warnings: Sentences about what to check in it.
        understood: How the model was read, and any answers of both programs, under short labels.
        scenario: The name of the scenario that was read.
        scenarios: The names of all the scenarios that the file holds.
        unresolved: Sentences about what has no counterpart and would change the answer. The problem
            file lists them too, and does not run until each is deleted or moved to its list `accepted`.
        comparisons: A row for each answer that the file stores: the program's "method", the
            "quantity" ("factor_of_safety" or "beta"), its "stored" value, and slopejax's value on
            the same surface as "found". That is None if it could not be run, and ignores whatever
            is unresolved. If the model has partial factors, both values are overdesign factors.
    """

    scenario: str = ""
    scenarios: tuple[str, ...] = ()
    unresolved: tuple[str, ...] = ()
    comparisons: list[Json] = field(default_factory=list, compare=False)


def _recomputed(data: Json, answer: StoredAnswer) -> float:
    """Return slopejax's F, or its beta by FORM, with the method and the surface of a stored answer."""
    model_factor = {key: value for key, value in data["stability"].items() if key == "model_factor"}
    problem = load_problem(data | {"stability": answer.stability | model_factor})
    arguments = problem.slope, problem.method, problem.surfaces
    if answer.factor_of_safety is None:
        return form(limit_state(*arguments)).beta
    if (code := problem.design_code) is not None:
        return check_design_code(problem.slope, code, *arguments[1:]).overdesign_factor
    return factor_of_safety(*arguments).factor_of_safety


def _likely_cause(model: Model, answer: StoredAnswer) -> str:
    """Return a sentence that suggests why a stored answer differs from slopejax's."""
    if not answer.is_same_method:
        return (
            f"{answer.method} is another method, so the answer here does not stand for its answer."
        )
    cause = "what is unresolved" if model.unresolved else "the methods"
    return f"Compare {cause}, and check that the model was solved again after its last change."


def _comparisons(model: Model, data: Json) -> Iterator[Json]:
    """Yield a row that compares each stored answer, and note the outcome in the model's account."""
    for answer in model.answers:
        quantity = "beta" if answer.factor_of_safety is None else "factor_of_safety"
        stored = getattr(answer, quantity)
        symbol = "β" if quantity == "beta" else "F"
        symbol = "Overdesign factor" if "design_code" in data else symbol
        label = f"{symbol} by {answer.method}"
        stored_text = f"{stored:.4f} in {model.program}"
        try:
            recomputed = _recomputed(data, answer)
        except (InputError, AnalysisError) as error:
            model.account.say(label, f"{stored_text}; not run here ({error})")
            warning = (
                f"{symbol} by {answer.method} could not be compared, so the import is unchecked."
            )
            if all(
                np.array_equal(model.stability.get(key, ()), value)
                for key, value in answer.stability.items()
            ):
                warning += (
                    " The file has the same method and surface, and will fail in the same way. To "
                    "search for a surface, delete the given one from [stability]."
                )
            model.account.warn(warning)
            recomputed = None
        else:
            change = f" ({recomputed / stored - 1:+z.1%})" if stored else ""
            recomputed_text = (
                f"{recomputed:.4f} here by {answer.stability['method']} on the same surface{change}"
            )
            model.account.say(label, f"{stored_text}; {recomputed_text}")
            scale = max(abs(stored), _SMALL_BETA) if quantity == "beta" else abs(stored)
            if abs(recomputed - stored) > _AGREEMENT[quantity] * scale:
                cause = _likely_cause(model, answer)
                model.account.warn(
                    f"{symbol} differs from that of {model.program}{change}. {cause}"
                )
        yield {"method": answer.method, "quantity": quantity, "stored": stored, "found": recomputed}


def _preview(model: Model, data: Json) -> Slope:
    """Return the slope to draw, which is the problem's, or its layers alone if the problem is refused."""
    try:
        slope = load_problem(data).slope
        for text in build_site(slope, random=False)[1].warnings:
            model.account.warn(text)
    except InputError as error:
        model.account.warn(f"The file will be refused until this is mended: {error}.")
        places = (
            {k: soil[k] for k in ("name", "top", "polygon") if k in soil} for soil in data["soil"]
        )
        soils = [Soil(unit_weight=1, cohesion=1, **place) for place in places]
        return Slope(model.layers.ground, model.layers.base, soils, units=model.units)
    return slope


def _search_text(stability: Json) -> str:
    """Return a phrase that names the stability method, and the surface or the search that it uses."""
    surface_keys = [key for key in ("circle", "polyline", "arcs_and_bar") if key in stability]
    usual = "arcs-and-bar" if stability["method"] == "uplift-van" else "circular"
    search = f"slopejax's own {stability.get('search', usual)} search, which may find a lower F"
    return f"{stability['method']}, on {f'the given {surface_keys[0]}' if surface_keys else search}"


def import_model(
    path: str | Path, scenario: str | None = None, *, compare: bool = True
) -> ImportedModel:
    """Read a model from D-Stability, GeoStudio, Slide or xslope, and return it as a problem file.

    Args:
        path: A .stix, .gsz, .slim or .sli file, or a workbook of xslope, of up to 200 MB. The first and
            the last need the extra `models`.
        scenario: One of `model_scenarios(path)`, a part of its name, or its number from 1. By default
            the first, with a warning if there are more.
        compare: Whether to run each surface for which the file stores an answer.

    Returns:
        The text of the problem file, what has no counterpart in it, and the answers of both programs.
    """
    path = Path(path)
    model, names, name = read_model(path, scenario)
    title = model.title or path.stem
    data = problem_data(model, f"{title}: {name}" if len(names) > 1 else title)
    model.account.say("Soils", ", ".join(repr(soil["name"]) for soil in data["soil"]))
    model.account.say("Method", _search_text(model.stability))
    slope = _preview(model, data)
    comparisons = list(_comparisons(model, data)) if check_flag("compare", compare) else []
    source = f"{model.program}, {path.name}" + f", scenario {name!r}" * (len(names) > 1)
    data["project"] = {"source": source}
    understood = {"Source": source} | model.account.understood
    warnings = model.account.warnings
    remarks = [f"{label}: {text}" for label, text in understood.items()]
    text = problem_text(model, data, remarks + [f"Warning: {warning}" for warning in warnings])
    return ImportedModel(
        text,
        tuple(warnings),
        understood,
        slope,
        scenario=name,
        scenarios=tuple(names),
        unresolved=tuple(model.unresolved),
        comparisons=comparisons,
    )


@dataclass(frozen=True)
class _ImportedTerrain(ImportedModel):
    """A terrain from Scoops3D, which stands in `_slope`."""

    _figure: ClassVar[str] = "_terrain_figures.plot_imported"


def import_terrain(path: Path, folder: Path) -> ImportedModel:
    """Read an input file of Scoops3D, for a problem file that is to lie in `folder`."""
    from slopejax.files.models._scoops import converted

    text, data, account = converted(path, folder)
    unresolved = tuple(data.pop("unresolved", ()))
    problem = terrain_problem(data, folder)
    understood = account.understood | problem.understood
    return _ImportedTerrain(
        text, problem.warnings, understood, problem.slope, unresolved=unresolved
    )
