"""List the figures that are saved for each kind of result."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from slopejax._result import Result
from slopejax.reliability._estimate import ReliabilityResult
from slopejax.reliability._offers import description_of
from slopejax.reliability.design_point._form import FormResult
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.reliability.sampling._subset import SubsetResult
from slopejax.report._calculation import Calculation
from slopejax.report._overview import closer_view, draw_overview
from slopejax.report._realisation import is_field, random_properties
from slopejax.report._words import words_for
from slopejax.runs._analysis import Analysis
from slopejax.runs._sweep import SweepResult
from slopejax.site._heads import groundwater_of
from slopejax.site._shaking import scaled_record
from slopejax.site._slope import Slope
from slopejax.stability._displacement import NewmarkResult
from slopejax.stability._method import StabilityResult
from slopejax.stability._site_model import SiteLimitState
from slopejax.stability.finite_elements._model import FiniteElementModel
from slopejax.stability.finite_elements._result import FiniteElementResult
from slopejax.studies.decision._fragility import FragilityResult
from slopejax.studies.decision._long_slope import LongSlopeResult
from slopejax.studies.decision._scenarios import ScenariosResult
from slopejax.studies.design._design import DesignResult
from slopejax.studies.design._to_code import CodeDesignResult
from slopejax.studies.displacement._distribution import DisplacementResult, exceedance_curve
from slopejax.studies.fitting._fit import FitResult
from slopejax.studies.sensitivity._next_sounding import SoundingResult
from slopejax.studies.sensitivity._sensitivity import SensitivityResult
from slopejax.studies.systems._system import SystemResult


class View(NamedTuple):
    """A figure of the report.

    Attributes:
        caption: What it shows.
        draw: The function that draws it on some axes.
        saved: The name of a file to which it is also written, if any.
        is_telling: Whether it shows anything. If not, it is only saved, and the report leaves it out.
    """

    caption: str
    draw: Callable[[Axes], object]
    saved: str = ""
    is_telling: bool = True


def _view(
    caption: str, subject: Result | Slope, saved: str = "", is_telling: bool = True, **options: Any
) -> View:
    """Return the view that `subject.plot(**options)` draws."""
    return View(caption, partial(subject.plot, **options), saved, is_telling)


def _varies(values: Any) -> bool:
    """Return whether some numbers differ by enough for a figure of them to show it."""
    values = np.array(values, float)
    values = values[np.isfinite(values)]
    return len(values) > 1 and np.ptp(values) > 1e-4 * np.abs(values).max()


def _method_views(result: StabilityResult) -> Iterator[View]:
    """Yield the extra figures of a finite-element analysis, of a history or of an earthquake record."""
    if rows := result.details.get("history"):
        yield _view("F at mean values through time", result, "history.png", kind="history")
        if "pf" in rows[0]:
            yield _view("Pf through time", result, "probability.png", kind="probability")
    if result._flow is not None:
        if result.slope.infinite is None:
            yield _view(
                "The pressure head at mean values", result, "pressures.png", kind="pressures"
            )
        yield _view("The pressure head against depth", result, "profiles.png", kind="profiles")
    if "planes" in result.details:
        yield _view("F against the depth of the plane", result, "planes.png", kind="planes")
    if isinstance(result, FiniteElementResult):
        yield _view("Shear strain at mean values", result, kind="strain")
        yield _view("The displaced mesh at mean values", result, "mesh.png", kind="mesh")
        if "load_settlement" in result.details:
            yield _view("The footing's settlement", result, "settlement.png", kind="settlement")
    if isinstance(result, NewmarkResult):
        yield _view("The earthquake's record", result, kind="record")
        if result.details["yield_surface"] and not result.details["fails_statically"]:
            assert result.slope.seismic is not None
            peak = np.abs(scaled_record(result.slope.seismic)[:, 1]).max()
            slides = result.details["yield_acceleration"] < peak
            yield _view("Sliding at mean values", result, "", slides, kind="displacement")


def _sampling_views(result: SamplingResult) -> Iterator[View]:
    """Yield the figures that a sampling result has the data for."""
    if isinstance(model := result.model, SiteLimitState):
        fields = [name for name in random_properties(result) if is_field(model.slope, name)]
        for name in fields[:1]:
            caption = f"A realisation of the {words_for(name)}, drawn without regard to failure"
            yield _view(caption, result, kind="realisation", name=name)
    if isinstance(model, FiniteElementModel) and len(result.failures):
        yield _view("Shear strain in a realisation that fails", result, "strain.png", kind="strain")
        yield _view("Its displaced mesh", result, kind="mesh")
        yield _view("How often each place fails", result, "frequency.png", kind="frequency")
    if _varies(result.values):
        yield _view(
            "The distribution of the factor of safety in a subsample", result, kind="distribution"
        )
    if isinstance(result, SubsetResult) and len(result.tail):
        yield _view("The lower tail of the distribution", result, kind="tail")
    if len(result.convergence) > 2 and _varies(result.convergence[:, 1]):
        yield _view("Pf as the samples were drawn", result, kind="convergence")
    if result.failures.consequence is not None and _varies(result.failures.consequence):
        name = description_of(result.model).consequence_name().key.replace("_", " ")
        yield _view(f"The {name}s of the failures", result, kind="consequence")


def _first_view(analysis: Analysis, result: ReliabilityResult) -> View:
    """Return the figure that an analysis with an estimate of Pf draws by default."""
    match result:
        case ScenariosResult():
            caption = "What each scenario adds to Pf"
            is_telling = result.pf > 0
        case LongSlopeResult():
            caption = "The slides in plan"
            is_telling = len(result.slides["weight"]) > 0
        case SamplingResult():
            caption = "The surfaces of sampled failures, over the property that matters most in one of them"
            is_telling = len(result.failures) > 0
        case _:
            caption = "Where failure is likeliest"
            is_telling = True
    return _view(caption, analysis, "section.png", is_telling)


def section_views(calculation: Calculation) -> Iterator[View]:
    """Yield the whole section with its surfaces, and a closer view if they are a small part of it."""
    if (slope := calculation.drawn_slope) is None:
        return
    caption = "The section"
    if calculation.design is not None:
        caption += " as designed"
    if calculation.state:
        caption += f" {calculation.state}"
    elif calculation.varied:
        caption += " before any value was varied"
    if slope.is_random:
        caption += ", at mean values"
    if calculation.mechanisms:
        caption += ", with the surface of least F of each mechanism"
    result = calculation.result
    saved = "section.png" if isinstance(result, Analysis) and result.reliability is None else ""
    yield View(caption, partial(draw_overview, calculation, None), saved)
    if (window := closer_view(calculation)) is not None:
        yield View("A closer view", partial(draw_overview, calculation, window))
    if (groundwater := groundwater_of(slope)) is not None and groundwater.seepage is not None:
        flows = groundwater.details["flow"] > 0
        yield _view("The flow net at mean heads", slope, "", flows, kind="flow-net")


def code_views(calculation: Calculation) -> Iterator[View]:
    """Yield the figure of a check against a design code, unless its surface is the given one."""
    if calculation.code is not None and not calculation.has_given_surface:
        yield _view("The critical surfaces with design values", calculation.code)


def views(result: Result) -> Iterator[View]:
    """Yield the figures of a result, in order, besides those of its section and its design code."""
    match result:
        case Analysis():
            if result.reliability is not None:
                yield _first_view(result, result.reliability)
                if _varies([pf for _, pf in result.pf_by_volume]):
                    yield _view(
                        "Pf against the least volume that counts", result, kind="least-volume"
                    )
            for part in result._parts:
                yield from views(part)
        case StabilityResult():
            yield from _method_views(result)
        case DisplacementResult():
            slides = bool((exceedance_curve(result)["probability"] > 0).any())
            caption = "The probability of exceeding a displacement"
            yield _view(caption, result, "displacement.png", slides)
        case SamplingResult():
            yield from _sampling_views(result)
        case LongSlopeResult():
            yield _view("Pf against length", result, "length.png", kind="length")
            for kind in ("width", "volume") if len(result.slides["weight"]) else ():
                if _varies(result.slides[kind]):
                    yield _view(f"The {kind}s of the slides", result, kind=kind)
        case FragilityResult():
            yield _view("The fragility curve", result, "fragility.png")
            if any(row["level"] is not None for row in result.thresholds):
                caption = f"The level at which Pf is {result.threshold_pf:g}, against the duration"
                yield _view(caption, result, "threshold.png", kind="threshold")
            if result.yearly_pf:
                yield _view("The levels behind the yearly Pf", result, kind="contributions")
        case FormResult() if max(result.importance_factors.values()) < 0.995:
            yield _view("Importance factors", result, kind="importance")
        case SystemResult() if len(result.history) > 1:
            yield _view(
                "The system's probability as surfaces are added", result, kind="convergence"
            )
        case SensitivityResult():
            fields = [field for field in result.maps.values() if field.x.size > 1]
            yield _view("Sensitivity", result, "sensitivity.png")
            for name in dict.fromkeys(field.name for field in fields if np.ptp(field.x) > 1e-9):
                caption = f"Sensitivity to the standard deviation of the {words_for(name)}"
                yield _view(caption, result, kind="sdrsi", name=name)
            if fields and result.derivatives:
                yield _view("Derivatives of β", result, kind="derivatives")
        case SoundingResult():
            yield _view("Where to put the next sounding", result)
        case DesignResult() | CodeDesignResult():
            yield _view("The trials of the design", result, "design.png", len(result.history) > 1)
        case SweepResult():
            yield _view("The sweep", result, "sweep.png", len(result.table) > 1)
            for quantity, words in (("beta", "β"), ("sliding_volume", "The sliding volume")):
                if _varies([row.get(quantity) for row in result.table]):
                    yield _view(f"{words} in the sweep", result, quantity=quantity)
        case FitResult():
            yield _view("The readings and their trend", result, "fit.png")
            yield _view("The vertical correlation", result, kind="correlation")
