"""List the figures and the CSV tables that are saved for each kind of result."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from slopejax._result import Json, Result, csv_text
from slopejax.reliability._offers import description_of
from slopejax.reliability.design_point._form import FormResult
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.reliability.sampling._subset import SubsetResult
from slopejax.report._realisation import random_properties
from slopejax.runs._analysis import Analysis
from slopejax.runs._sweep import SweepResult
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
from slopejax.studies.displacement._distribution import DisplacementResult
from slopejax.studies.fitting._fit import FitResult
from slopejax.studies.sensitivity._next_sounding import SoundingResult
from slopejax.studies.sensitivity._sensitivity import SensitivityResult
from slopejax.studies.systems._system import SystemResult


class View(NamedTuple):
    """A figure of the report, which `subject.plot(**options)` draws.

    If `saved` is not empty, the figure is also written to a file of that name.
    """

    caption: str
    subject: Result | Slope
    options: Json
    saved: str = ""


def _parts(analysis: Analysis) -> list[Result]:
    """Return the results that make up an analysis, with the stability result first."""
    sampled = filter(None, [analysis.reliability, analysis.displacements])
    return [analysis.stability, *sampled, *analysis.studies]


def _method_views(result: StabilityResult) -> Iterator[View]:
    """Yield the extra figures of a finite-element analysis or of an earthquake record."""
    if isinstance(result, FiniteElementResult):
        yield View("Shear strain at mean values", result, {"kind": "strain"})
        yield View("The displaced mesh at mean values", result, {"kind": "mesh"}, "mesh.png")
        if "load_settlement" in result.details:
            yield View("The footing's settlement", result, {"kind": "settlement"}, "settlement.png")
    if isinstance(result, NewmarkResult):
        yield View("The earthquake's record", result, {"kind": "record"})
        if result.details["yield_surface"] and not result.details["fails_statically"]:
            yield View("Sliding at mean values", result, {"kind": "displacement"})


def _sampling_views(result: SamplingResult) -> Iterator[View]:
    """Yield the figures that a sampling result has the data for."""
    if isinstance(result.model, SiteLimitState):
        for name in random_properties(result.model):
            yield View(
                f"A realisation of {name.replace('_', ' ')}, drawn without regard to failure",
                result,
                {"kind": "realisation", "name": name},
            )
    if isinstance(result.model, FiniteElementModel) and len(result.failures):
        yield View(
            "Shear strain in a realisation that fails", result, {"kind": "strain"}, "strain.png"
        )
        yield View("Its displaced mesh", result, {"kind": "mesh"})
        yield View("How often each place fails", result, {"kind": "frequency"}, "frequency.png")
    if np.isfinite(result.values).any():
        yield View("Distribution in a subsample", result, {"kind": "distribution"})
    if isinstance(result, SubsetResult) and len(result.tail):
        yield View("The lower tail of the distribution", result, {"kind": "tail"})
    if len(result.convergence) > 1:
        yield View("Convergence", result, {"kind": "convergence"})
    if result.failures.consequence is not None:
        yield View("Sliding volumes of the failures", result, {"kind": "consequence"})


def views(result: Result) -> Iterator[View]:
    """Yield the figures of a result's report, in order."""
    match result:
        case Analysis():
            yield View("The section, and where it fails", result, {}, "section.png")
            if (slope := result.stability.slope).water is not None and slope.water.boundaries:
                yield View("The flow net at mean heads", slope, {"kind": "flow-net"})
            if result.reliability is None:
                yield from _method_views(result.stability)
            # Without a reliability result, the first figure has already shown the stability result.
            for part in _parts(result)[result.reliability is None :]:
                yield from views(part)
        case StabilityResult():
            yield View("The soils, and the critical surface at mean values", result, {})
            yield from _method_views(result)
        case DisplacementResult():
            yield View(
                "The probability of exceeding a displacement", result, {}, "displacement.png"
            )
        case SamplingResult():
            yield from _sampling_views(result)
        case LongSlopeResult():
            yield View("Pf against length", result, {"kind": "length"}, "length.png")
            for kind in ("width", "volume") if len(result.slides["weight"]) else ():
                yield View(f"The {kind}s of the slides", result, {"kind": kind})
        case FragilityResult():
            yield View("The fragility curve", result, {}, "fragility.png")
            if result.yearly_pf:
                yield View("The levels behind the yearly Pf", result, {"kind": "contributions"})
        case FormResult():
            yield View("Importance factors", result, {"kind": "importance"})
        case SystemResult():
            yield View(
                "The system's probability as surfaces are added", result, {"kind": "convergence"}
            )
        case SensitivityResult():
            fields = [field for field in result.maps.values() if field.x.size > 1]
            yield View("Sensitivity", result, {}, "sensitivity.png")
            for name in dict.fromkeys(field.name for field in fields if np.ptp(field.x) > 1e-9):
                yield View("Sensitivity to the deviation", result, {"kind": "sdrsi", "name": name})
            if fields and result.derivatives:
                yield View("Derivatives of β", result, {"kind": "derivatives"})
        case SoundingResult():
            yield View(f"Where to put the next sounding. {result.reason}".strip(), result, {})
        case DesignResult():
            yield View("The trials of the design", result, {}, "design.png")
        case SweepResult():
            yield View("The sweep", result, {}, "sweep.png")
            for quantity in ("beta", "sliding_volume"):
                if any(row.get(quantity) is not None for row in result.table):
                    yield View("The sweep", result, {"quantity": quantity})
        case FitResult():
            yield View("Readings and their trend", result, {}, "fit.png")
            yield View("Vertical correlation", result, {"kind": "correlation"})


def _supports_csv(rows: list[Json]) -> str:
    """Return the supports' rows as CSV, with each crossing split into columns of x and y."""
    x, y = zip(*(row["crossing"] or (None, None) for row in rows), strict=True)
    columns = {key: [row[key] for row in rows] for key in rows[0] if key != "crossing"}
    return csv_text(columns | {"x": x, "y": y})


def tables(result: Result) -> Iterator[tuple[str, str]]:
    """Yield the file name and the CSV text of each table of a result."""
    names = {
        SensitivityResult: "sensitivity",
        SoundingResult: "next-soundings",
        SweepResult: "sweep",
        FitResult: "fit",
        DisplacementResult: "displacement",
        FragilityResult: "fragility",
        LongSlopeResult: "slides",
        ScenariosResult: "scenarios",
    }
    match result:
        case Analysis():
            for part in _parts(result):
                yield from tables(part)
        case StabilityResult() if "load_settlement" in result.details:
            yield "settlement.csv", csv_text(result.details["load_settlement"])
        case StabilityResult() if result.slices:
            yield "slices.csv", result.to_csv()
            if rows := result.details.get("supports"):
                yield "supports.csv", _supports_csv(rows)
        case SamplingResult():
            if len(result.convergence):
                headings = "samples", "pf", "pf_low", "pf_high"
                convergence = dict(zip(headings, result.convergence.T, strict=True))
                yield "convergence.csv", csv_text(convergence)
            if len(failures := result.failures):
                name, offset = description_of(result.model).value_name()
                consequence_name = description_of(result.model).consequence_name()[0]
                columns = {
                    name: failures.value + offset,
                    "weight": failures.weight,
                    "mechanism": failures.mechanism,
                }
                if failures.consequence is not None:
                    columns[consequence_name] = failures.consequence
                yield "failures.csv", csv_text(columns)
        case SystemResult():
            keys = "factor_of_safety", "beta", "pf", "volume", "share"
            yield (
                "surfaces.csv",
                csv_text({key: [surface[key] for surface in result.surfaces] for key in keys}),
            )
        case _ if type(result) in names:
            yield f"{names[type(result)]}.csv", result.to_csv()  # type: ignore[attr-defined]
    if isinstance(result, SensitivityResult) and result.derivatives:
        yield (
            "derivatives.csv",
            csv_text(
                {key: [row[key] for row in result.derivatives] for key in result.derivatives[0]}
            ),
        )
