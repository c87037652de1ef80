"""`Analysis`, which is the answer to a problem, and the provenance that every saved result records."""

import math
import platform
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from importlib import metadata
from typing import ClassVar

import jax

from slopejax import __version__
from slopejax._result import Caution, Json, Result, worst_status
from slopejax._tables import Columns, Tabular
from slopejax.fields._distributions import is_random
from slopejax.files.problem._problem import (
    Problem,
)
from slopejax.files.problem._saved import RESULT_FORMAT
from slopejax.reliability._estimate import ReliabilityResult
from slopejax.stability._displacement import meaning_of_failure, recorded
from slopejax.stability._method import StabilityResult
from slopejax.studies.codes._check import DesignCodeResult
from slopejax.studies.decision._finite_element_check import FiniteElementCheck
from slopejax.studies.decision._model_error import (
    importance_of_factor,
    scatter_of_factor,
    slight_scatter_warnings,
)
from slopejax.studies.decision._scenarios import other_estimates_of
from slopejax.studies.decision._verdict import Verdict
from slopejax.studies.displacement._distribution import (
    DisplacementResult,
)
from slopejax.studies.mechanisms._chances import KeptSlides
from slopejax.studies.mechanisms._mechanisms import (
    FailureMechanism,
    mechanism_row,
    mechanism_table,
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Analysis(Result, Tabular):
    """A problem's stability at mean values, and its reliability if anything is random.

    Attributes:
        problem: The problem that was run.
        stability: The factor of safety and the critical surface at mean values.
        reliability: The reliability method's result, with Pf and β; None if nothing is random.
        seconds: The time that the analysis took by the clock, with any compiling.
        studies: The results of `slopejax sensitivity` or `slopejax design`. `run` leaves it empty.
        displacements: The distribution of the displacement, if a slope with a record was sampled;
            otherwise None.
        limit_equilibrium: Beside finite elements, the same reliability method's result on the slices
            that screened them; otherwise None.
        finite_element_check: What finite elements found, if `stability.check` asked them to check a
            run by slices; otherwise None. Any verdict then rests on their Pf.
        scenario: With scenarios, the name of the one that adds most to Pf, to which `stability` belongs;
            otherwise None.
        mechanisms: The distinct ways in which the slope can fail, each a `FailureMechanism`. With
            scenarios they are those of `scenario`, and their Pf is given that scenario.
        design_code: The check against the problem's design code, or None if it names none.
    """

    problem: Problem
    stability: StabilityResult
    reliability: ReliabilityResult | None
    seconds: float
    studies: tuple[Result, ...] = ()
    displacements: DisplacementResult | None = None
    limit_equilibrium: ReliabilityResult | None = None
    finite_element_check: FiniteElementCheck | None = None
    scenario: str | None = None
    mechanisms: tuple[FailureMechanism, ...] = ()
    design_code: DesignCodeResult | None = None
    _design_target: float | None = None
    _of_the_scenario: ReliabilityResult | None = None
    _options: Json = field(default_factory=dict)
    """The options of the reliability method that the caller gave, in place of the file's."""

    _figure: ClassVar[str] = "_overview.plot_analysis"

    def _verdict(self) -> Verdict | None:
        target = self.problem._decision.target_beta or self._design_target
        if target is None or (result := self.reliability) is None:
            return None
        interval = getattr(result, "pf_interval", None)
        others = other_estimates_of(result)
        verdict = Verdict(target, result.pf, interval, self.status, self.warnings, others)
        return check._settled(verdict) if (check := self.finite_element_check) else verdict

    @property
    def verdict(self) -> str | None:
        """The verdict on the target: "met", "not met" or "undecided". It is None without a target.

        The target is met if the interval of Pf says so, and nothing else that the run found says
        otherwise.
        """
        return verdict.word if (verdict := self._verdict()) else None

    @property
    def _of_the_section(self) -> ReliabilityResult | None:
        """The reliability of the very slope that `stability` is of."""
        return self._of_the_scenario or self.reliability

    @cached_property
    def pf_by_volume(self) -> list[tuple[float, float]]:
        """Rows of a least volume, in m3 per m or ft3 per ft, and the Pf of slides at least so large.

        It is empty unless a search by a method of slices was sampled, and some samples failed.
        """
        slides = KeptSlides.of(self._of_the_section)
        return [] if slides is None else slides.pf_by_volume()

    @property
    def _parts(self) -> list[Result]:
        """The results that make up the analysis, with the stability result first."""
        sampled = filter(None, [self.reliability, self.displacements])
        return [self.stability, *sampled, *self.studies]

    def _tables(self) -> dict[str, Columns]:
        """Return the table of the mechanisms, and those of all the parts."""
        tables: dict[str, Columns] = {"mechanisms": mechanism_table(self.mechanisms)}
        for part in self._parts:
            if isinstance(part, Tabular):
                tables |= part._tables()
        return tables

    def _mechanism_rows(self) -> list[tuple[str, str]]:
        """Return a row for each mechanism, unless there is only one."""
        if len(self.mechanisms) < 2:
            return []
        return [mechanism_row(mechanism, self.stability.slope) for mechanism in self.mechanisms]

    def _model_factor_importance(self) -> float | None:
        if self.reliability is None or not is_random(self.problem.slope.model_factor):
            return None
        return importance_of_factor(self.reliability)

    def _entries(self) -> Json:
        reliability_entries = self.reliability._entries() if self.reliability else {}
        entries = self.stability._entries() | reliability_entries
        for study in filter(None, (self.displacements, self.design_code, *self.studies)):
            entries |= study._entries()
        entries["mechanisms"] = [mechanism._entries() for mechanism in self.mechanisms]
        if self.mechanisms and self.pf_by_volume:
            entries["pf_by_volume"] = self.pf_by_volume
        if (by_slices := self.limit_equilibrium) is not None:
            entries["limit_equilibrium"] = {
                "stability_method": by_slices._settings()["method"],
                "pf": by_slices.pf,
                "beta": by_slices.beta,
                "pf_interval": getattr(by_slices, "pf_interval", None),
            }
        if (check := self.finite_element_check) is not None:
            entries["finite_element_check"] = check._entries()
        if (importance := self._model_factor_importance()) is not None:
            entries["model_factor_importance"] = importance
        entries |= {} if self.scenario is None else {"scenario": self.scenario}
        entries |= verdict.entries() if (verdict := self._verdict()) else {}
        return entries | {"seconds": self.seconds} | provenance(self.problem)

    def summary(self) -> list[tuple[str, str]]:
        """Return rows of a label and a formatted value.

        They give the stability, and then any reliability, studies and resolution.
        """
        check_rows = check.summary() if (check := self.finite_element_check) else []
        at_mean = [
            *([("F and surface are of", f"the scenario {self.scenario}")] if self.scenario else []),
            *self.stability.summary(),
            *(self.design_code.summary() if self.design_code else []),
        ]
        if self.reliability is None:
            rows = [
                *(row for study in self.studies for row in study.summary()),
                *at_mean,
                *check_rows,
            ]
            return [*dict.fromkeys(rows), *self._mechanism_rows(), *self.problem.understood.items()]
        slope = self.problem.slope
        parts = (self.reliability, self.displacements, *self.studies)
        importance = self._model_factor_importance()
        rows = [
            *([verdict.row()] if (verdict := self._verdict()) else []),
            *at_mean,
            *([("Failure means", meaning_of_failure(slope))] if recorded(slope) else []),
            *(row for part in filter(None, parts) for row in part.summary()),
            *(
                []
                if importance is None
                else [("Importance of the model factor", f"{importance:.0%}")]
            ),
        ]
        if (by_slices := self.limit_equilibrium) is not None:
            position = [label for label, _ in rows].index("Probability of failure") + 1
            text = dict(by_slices.summary())["Probability of failure"]
            rows.insert(position, (f"Pf by slices ({by_slices._settings()['method']})", text))
        return [
            *dict.fromkeys(rows),
            *check_rows,
            *self._mechanism_rows(),
            *resolution_rows(self.reliability._settings()),
            *self.problem.understood.items(),
        ]


def assembled(
    problem: Problem,
    stability: StabilityResult,
    reliability: ReliabilityResult | None,
    start: float,
    studies: tuple[Result, ...] = (),
) -> Analysis:
    """Return the answer to a problem, with the worst status and all the warnings of its parts.

    `start` is the time at which the work began, by `time.perf_counter`.
    """
    parts = [part for part in (stability, reliability, *studies) if part is not None]
    warnings = [*problem.warnings, *(warning for part in parts for warning in part.warnings)]
    if reliability is not None:
        warnings += _further_warnings(problem, stability, reliability)
    return Analysis(
        problem=problem,
        stability=stability,
        reliability=reliability,
        studies=studies,
        seconds=time.perf_counter() - start,
        status=worst_status(parts),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _further_warnings(
    problem: Problem, stability: StabilityResult, result: ReliabilityResult
) -> Iterator[str]:
    """Yield the warnings that need the problem as well as its results.

    They say that F scatters so little that a model factor matters, or that a hazard was not
    applied.
    """
    decision = problem._decision
    if problem.slope.model_factor is None and not decision.scenarios:
        scatter = scatter_of_factor(result, stability.factor_of_safety)
        yield from slight_scatter_warnings(
            scatter, math.nan if decision.features() else result.beta
        )
    if decision.hazard is not None:
        text = (
            "This is the Pf of the state as it is given. `slopejax fragility` applies the hazard."
        )
        yield Caution("hazard-not-applied", text, key="hazard")


def versions() -> dict[str, str]:
    """Return the versions of slopejax, of Python and of the numerical libraries."""
    libraries = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "scipy")}
    return {"slopejax": __version__, "python": platform.python_version(), **libraries}


def provenance(problem: Problem) -> Json:
    """Return the JSON keys that every saved result has, which record its input and what computed it."""
    return {
        "format": RESULT_FORMAT,
        "title": problem.title,
        "units": problem.slope.units,
        "versions": versions(),
        "device": jax.devices()[0].device_kind,
        "input": problem.to_dict(),
    } | ({"understood": problem.understood} if problem.understood else {})


def resolution_rows(settings: Json) -> Iterator[tuple[str, str]]:
    """Yield a model's resolution as rows of a summary."""
    words = {
        "surfaces": "surfaces",
        "slices": "slices",
        "columns": "columns",
        "elements": "elements",
        "dimension": "random variables",
    }
    if counts := [f"{word} {settings[key]:,}" for key, word in words.items() if key in settings]:
        yield "Resolution", ", ".join(counts)
    for random_field in settings.get("fields", ()):
        cells = " × ".join(map(str, random_field["cells"]))
        text = "{property} in {soil}: {0} cells, {terms} terms, ".format(cells, **random_field)
        yield "Random field", f"{text}{random_field['retained_variance']:.1%} of the variance"
