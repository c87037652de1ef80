"""Run a problem on a terrain, and check one."""

import time
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

from slopejax._errors import InputError
from slopejax._progress import record_finished
from slopejax._result import Json, worst_status
from slopejax._tables import Columns
from slopejax.execution._compile import as_setup
from slopejax.files.problem._choices import keys_of
from slopejax.files.problem._problem import Problem, named_estimator
from slopejax.physics._forces import MODEL_FACTOR
from slopejax.reliability.sampling._driver import Progress
from slopejax.runs._analysis import Analysis, assembled
from slopejax.runs._estimating import estimate
from slopejax.site._units import UNITS
from slopejax.site.terrain._raster import Raster
from slopejax.stability.terrain._analysis import SHALLOW, checked_setup, model_of, slides_at_mean
from slopejax.stability.terrain._result import surface_text

_ESTIMATORS = [
    "auto",
    "monte-carlo",
    "latin-hypercube",
    "sobol",
    "subset",
    "importance",
    "form",
    "sorm",
]
_NOTABLE = 0.01
"""A variable is listed if it has this share of the variance."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TerrainAnalysis(Analysis):
    """The answer to a problem on a terrain. Its `stability` is a `TerrainResult`, which has the mechanisms.

    For shallow slides, `reliability.pf` is that of the cell in which it is greatest.

    Attributes:
        maps: Rasters by name, in the ground's coordinates. "factor_of_safety" is the least F of any slide in
            which a cell lies, and "pf" the probability that it lies in one that fails. "sounding" is the
            share of the margin's variance that a sounding there would remove. A name that starts with
            "sensitivity" has the gain in beta if a property rose by one standard deviation under a unit of
            area. Under rain, F and Pf also have a map for each time, such as "pf_24h".
    """

    maps: dict[str, Raster] = field(default_factory=dict)
    _by_volume: list[tuple[float, float]] = field(default_factory=list)
    _findings: Json = field(default_factory=dict)

    _figure: ClassVar[str] = "_terrain_figures.plot_result"

    @property
    def pf_by_volume(self) -> list[tuple[float, float]]:
        """Rows of a least volume, in m3 or ft3, and the Pf of any slide that is at least so large."""
        return self._by_volume

    def _model_factor_importance(self) -> float | None:
        return self._findings.get("importance", {}).get(MODEL_FACTOR)

    def _tables(self) -> dict[str, Columns]:
        tables = {
            name: table
            for name, table in super()._tables().items()
            if any(map(len, table.values()))
        }
        if self._by_volume:
            tables["pf_by_volume"] = dict(
                zip(("volume", "pf"), zip(*self._by_volume, strict=True), strict=True)
            )
        return tables

    def _entries(self) -> Json:
        own = {"mechanisms": self.stability._entries()["mechanisms"], "maps": list(self.maps)}
        return (
            super()._entries()
            | own
            | self._findings
            | ({"pf_by_volume": self._by_volume} if self._by_volume else {})
        )

    def _mechanism_rows(self) -> list[tuple[str, str]]:
        stability: Any = self.stability
        units = stability.terrain.units
        rows = []
        if len(self._by_volume) > 2:
            unit = f"{UNITS[units].length}³"
            shown = self._by_volume[:: len(self._by_volume) // 3][1:3]
            rows.append(
                (
                    "Pf by volume",
                    ", ".join(f"{pf:.2g} from {volume:.2g} {unit}" for volume, pf in shown),
                )
            )
        importance = {
            key: share
            for key, share in self._findings.get("importance", {}).items()
            if share >= _NOTABLE
        }
        if len(importance) > 1 and getattr(self.reliability, "alpha", None) is None:
            rows.append(
                ("Importance", ", ".join(f"{key} {share:.0%}" for key, share in importance.items()))
            )
        if (place := self._findings.get("next_sounding")) is not None:
            text = (
                "({x:.10g}, {y:.10g}) would remove {variance_removed:.0%} of the margin's variance"
            )
            rows.append(
                (
                    "Next sounding",
                    text.format(**place | {key: round(place[key], 1) for key in "xy"}),
                )
            )
        for row in stability.mechanisms if len(stability.mechanisms) > 1 else ():
            rows.append(
                (
                    f"Mechanism {row['name']}",
                    f"F {row['factor_of_safety']:.3f}; {surface_text(row['surface'], units)}",
                )
            )
        return rows


def _require_runnable(problem: Problem) -> None:
    """Refuse a reliability method, or an option of one, that a terrain's stability method does not take."""
    name = named_estimator(problem)
    if problem.method.name == SHALLOW:
        if name not in (None, "sobol"):
            raise InputError(
                "reliability.method",
                "every cell's shallow slide meets the same Sobol points; remove this",
            )
        if others := problem._data.get("reliability", {}).keys() - {"method", "samples", "seed"}:
            raise InputError(
                f"reliability.{min(others)}", "shallow slides take only samples and seed"
            )
    elif name is not None and name not in _ESTIMATORS:
        raise InputError(
            "reliability.method",
            f"a terrain does not take {name}; choose from {', '.join(_ESTIMATORS)}",
        )


@as_setup
def inspect_terrain(problem: Problem) -> Any:
    """Return a terrain's set-up, after every check that needs no analysis."""
    _require_runnable(problem)
    terrain: Any = problem.terrain
    setup = checked_setup(terrain, problem.method, problem.surfaces, problem.resolution)
    if problem.method.name == SHALLOW:
        from slopejax.stability.terrain._shallow import ShallowSlides

        return replace(setup, warnings=tuple(ShallowSlides(setup, problem.method)._warnings()))
    return setup


def run_terrain(
    problem: Problem, progress: Progress | None, deterministic: bool, options: dict[str, Any]
) -> TerrainAnalysis:
    """Do what `run` does, for a terrain."""
    start = time.perf_counter()
    _require_runnable(problem)
    terrain: Any = problem.terrain
    asked: Any = problem.method, problem.surfaces, problem.resolution
    is_sampled = problem.reliability_method is not None and not deterministic
    if options and not is_sampled:
        raise InputError(min(options), "nothing is sampled, so there is nothing to apply it to")
    reliability: Any = None
    parts: Json = {}
    if problem.method.name == SHALLOW:
        from slopejax.stability.terrain._shallow import ShallowSlides

        if others := options.keys() - {"samples", "seed"}:
            raise InputError(min(others), "shallow slides take only samples and seed")
        slides = ShallowSlides(checked_setup(terrain, *asked), problem.method)
        stability: Any = slides.at_mean()
        record_finished(
            "Factor of safety",
            f"{stability.factor_of_safety:.3f}",
            factor_of_safety=stability.factor_of_safety,
        )
        reliability = slides.probabilities(**problem._options | options) if is_sampled else None
        maps = reliability.maps if reliability else {}
    else:
        found = slides_at_mean(terrain, *asked)
        stability, maps = found.result, {}
        record_finished(
            "Factor of safety",
            f"{stability.factor_of_safety:.3f}",
            factor_of_safety=stability.factor_of_safety,
        )
        if is_sampled:
            reliability = estimate(problem, model_of(found, *asked), progress, **options)
        if is_sampled and reliability.status != "interrupted":
            from slopejax.studies._terrain_maps import findings_of

            maps, parts["_by_volume"], parts["_findings"] = findings_of(reliability)
    is_by_cell = problem.method.name == SHALLOW
    whole = assembled(problem, stability, None if is_by_cell else reliability, start)
    parts |= {own.name: getattr(whole, own.name) for own in fields(whole)}
    parts["_options"] = {
        key: options[key] for key in options.keys() & keys_of(problem._estimator.function).keys()
    }
    if is_by_cell and reliability is not None:
        warnings = (*whole.warnings, *reliability.warnings)
        parts |= {
            "reliability": reliability,
            "warnings": warnings,
            "status": worst_status([whole, reliability]),
        }
    return TerrainAnalysis(**parts, maps=stability.maps | maps)
