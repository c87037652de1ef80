"""The result of a fragility study, and how the results of several scenarios are combined.

A fragility curve gives Pf against a level, such as that of a river. With a hazard, which says how
often each level is exceeded, it also gives a yearly Pf. `_levels.py` samples the curve, and
`_yearly.py` integrates it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import ContradictionError
from slopejax._result import Json, Result, merged_warnings, worst_status
from slopejax._tables import Columns, Tabular, columns_of
from slopejax.reliability._estimate import beta_text, pf_text, reliability_index
from slopejax.stability._method import StabilityResult
from slopejax.studies.decision._scenarios import (
    after_observations,
    ruled_out_warning,
    scenario_rows,
    scenario_summary,
    weighted_sum,
    widen_for_ruled_out,
)
from slopejax.studies.decision._verdict import OtherEstimates, Verdict, mixed_estimates
from slopejax.studies.decision._yearly import contributing_levels, shares_by_level


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FragilityResult(Result, Tabular):
    """The result of `fragility`.

    Every Pf is conditional on any observations, unless its name says "before".

    Attributes:
        varied: What the level is: the key that was varied, or "level".
        table: A row for each level, which includes any that were added for the yearly Pf.
            It has the "level", "pf", its 95% interval "pf_low" and "pf_high",
            "beta" and the number of "samples"; and where they apply, the "factor_of_safety" at mean
            values, "pf_before", the "return_period" in years, and the "share" of the yearly Pf that
            arises nearer to this level than to another.
        seed: The seed of the random numbers, which all the levels share.
        yearly_pf: The probability of failure in a year; None without a hazard.
        yearly_pf_interval: Its 95% interval, for sampling, the correction of the resolution, and
            interpolation between the levels; or None.
        yearly_pf_before: The yearly Pf without the observations; None if there are none.
        service_life: The service life in years, or None.
        lifetime_pf: The probability of failure within it, in soil that stays the same; or None.
        lifetime_pf_interval: Its 95% interval, or None.
        evidence_probability: The probability, beforehand, of all that was observed; or None.
        target_beta: The yearly reliability index that must be reached, or None.
        scenarios: A row for each scenario, as in `ScenariosResult`. Its Pf is the yearly one, or
            without a hazard that of the highest level. It is empty if there are no scenarios.
        details: Further JSON keys: the "discretisation" at the levels that a finer model checked, and for
            a problem its "input".
        threshold_pf: The Pf of the `thresholds`, or None.
        thresholds: A row for each time that a history reports. It has that "duration" in hours, the
            "level" at which the slope has failed by then with `threshold_pf`, and its 95% interval
            "level_low" and "level_high". Those three are None if no level is enough.
    """

    varied: str
    table: list[Json]
    seed: int
    yearly_pf: float | None = None
    yearly_pf_interval: tuple[float, float] | None = None
    yearly_pf_before: float | None = None
    service_life: float | None = None
    lifetime_pf: float | None = None
    lifetime_pf_interval: tuple[float, float] | None = None
    evidence_probability: float | None = None
    target_beta: float | None = None
    scenarios: list[Json] = field(default_factory=list)
    details: Json = field(default_factory=dict)
    threshold_pf: float | None = None
    thresholds: list[Json] = field(default_factory=list)
    _contributions: tuple[Array, Array] | None = None
    _other_estimates: OtherEstimates = field(default_factory=dict)
    _problem: Any = None
    """The problem, with the options that the study used, or None for a function. The report reads it."""
    _at_mean: Mapping[float, StabilityResult] = field(default_factory=dict)
    """The analysis at mean values of each level; with scenarios, in the first of them."""

    _figure: ClassVar[str] = "_fragility.plot_fragility"

    @property
    def yearly_beta(self) -> float | None:
        """Return the reliability index of `yearly_pf`, or None without a hazard."""
        return None if self.yearly_pf is None else reliability_index(self.yearly_pf)

    @property
    def contributing_levels(self) -> Json | None:
        """Return the levels below which 5%, 50% and 95% of the yearly Pf arise.

        Their keys are "p05", "p50" and "p95". It is None without a hazard, or if the yearly Pf is
        0.
        """
        return self._contributions and contributing_levels(*self._contributions)

    def _verdict(self) -> Verdict | None:
        if self.target_beta is None or self.yearly_pf is None:
            return None
        return Verdict(
            self.target_beta,
            self.yearly_pf,
            self.yearly_pf_interval,
            self.status,
            self.warnings,
            self._other_estimates,
        )

    @property
    def verdict(self) -> str | None:
        """Return "met", "not met" or "undecided" for the yearly Pf, or None without a target."""
        return verdict.word if (verdict := self._verdict()) else None

    def _entries(self) -> Json:
        optional = (
            "yearly_pf",
            "yearly_pf_interval",
            "yearly_beta",
            "yearly_pf_before",
            "contributing_levels",
            "service_life",
            "lifetime_pf",
            "lifetime_pf_interval",
            "evidence_probability",
        )
        entries = {"varied": self.varied, "fragility": self.table, "seed": self.seed}
        entries |= {key: value for key in optional if (value := getattr(self, key)) is not None}
        if self.threshold_pf is not None:
            entries |= {"threshold_pf": self.threshold_pf, "thresholds": self.thresholds}
        entries |= {"scenarios": self.scenarios} if self.scenarios else {}
        return entries | (verdict.entries() if (verdict := self._verdict()) else {}) | self.details

    def _yearly_rows(self) -> Iterator[tuple[str, str]]:
        """Yield the rows of the summary that need a hazard."""
        if self.yearly_pf is None or self.yearly_pf_interval is None:
            return
        if verdict := self._verdict():
            yield verdict.row("the yearly ")
        yield "Yearly Pf", pf_text(self.yearly_pf, self.yearly_pf_interval)
        yield "Yearly reliability index", beta_text(self.yearly_pf, self.yearly_pf_interval)
        if self.yearly_pf_before is not None:
            yield "Yearly Pf before the observations", f"{self.yearly_pf_before:.3g}"
        if self.lifetime_pf is not None and self.lifetime_pf_interval is not None:
            yield (
                f"Pf in {self.service_life:g} years",
                pf_text(self.lifetime_pf, self.lifetime_pf_interval),
            )
        if levels := self.contributing_levels:
            yield (
                "Levels that contribute",
                "median {p50:.4g}, 5% to 95%: {p05:.4g} to {p95:.4g}".format(**levels),
            )

    def summary(self) -> list[tuple[str, str]]:
        """Return rows for any verdict and yearly Pf, and then a row for each level."""
        rows = [*self._yearly_rows(), *scenario_summary(self.scenarios)]
        if self.evidence_probability is not None:
            rows.append(
                ("Probability of the observations", f"{self.evidence_probability:.3g}, beforehand")
            )
        column_formats = {
            "pf_before": "before {:.3g}",
            "factor_of_safety": "F {:.3f}",
            "return_period": "T {:.3g} y",
            "share": "share {:.0%}",
        }
        for row in self.table:
            columns = [
                template.format(row[key]) for key, template in column_formats.items() if key in row
            ]
            pf = pf_text(row["pf"], (row["pf_low"], row["pf_high"]))
            rows.append((f"{self.varied} = {row['level']:g}", ", ".join([f"Pf {pf}", *columns])))
        for row in self.thresholds:
            text = "not within the levels"
            if row["level"] is not None:
                text = "{level:.3g} (95% interval {level_low:.3g} to {level_high:.3g})".format(
                    **row
                )
            rows.append((f"Level for Pf {self.threshold_pf:g} by {row['duration']:g} h", text))
        return rows + list(self.details.get("understood", {}).items())

    def _tables(self) -> dict[str, Columns]:
        """Return a row for each level of the curve, and for each duration of any threshold."""
        tables = {"fragility": self.table, "thresholds": self.thresholds}
        return {name: columns_of(rows) for name, rows in tables.items() if rows}


def as_ruled_out(unobserved: FragilityResult, error: ContradictionError) -> FragilityResult:
    """Return the curve of a scenario that contradicts the observations.

    It is the curve `unobserved`, which was sampled without them, with an evidence probability of 0.
    """
    return replace(
        unobserved,
        table=[row | {"pf_before": row["pf"]} for row in unobserved.table],
        yearly_pf_before=unobserved.yearly_pf,
        evidence_probability=0.0,
        warnings=(ruled_out_warning(error),),
    )


def _combined_row(rows: Sequence[Json], before: Array, after: Array) -> Json:
    """Combine the scenarios' rows for one level.

    `before` and `after` are the probabilities of the scenarios before and after the observations.
    """
    pf, (low, high) = weighted_sum(
        after,
        [scenario_row["pf"] for scenario_row in rows],
        [(scenario_row["pf_low"], scenario_row["pf_high"]) for scenario_row in rows],
    )
    combined = {
        "level": rows[0]["level"],
        "pf": pf,
        "pf_low": low,
        "pf_high": high,
        "beta": reliability_index(pf),
        "samples": sum(row["samples"] for row in rows),
    }
    keys = [key for key in ("pf_before", "return_period") if key in rows[0]]
    return combined | {key: float(before @ [row[key] for row in rows]) for key in keys}


def _combined_table(curves: Sequence[FragilityResult], before: Array, after: Array) -> list[Json]:
    """Combine the scenarios' tables at the levels that all of them have.

    Each scenario may have added other levels for its yearly Pf, and those are left out.
    """
    tables = [{row["level"]: row for row in curve.table} for curve in curves]
    levels = [level for level in tables[0] if all(level in table for table in tables)]
    return [_combined_row([table[level] for table in tables], before, after) for level in levels]


def combined_fragility(
    named: dict[str, float],
    curves: Sequence[FragilityResult],
    ruled_out: Mapping[int, ContradictionError],
) -> FragilityResult:
    """Combine the fragility curves of several scenarios into one.

    The scenarios must have the same hazard, and independent random numbers. `named` gives the prior
    probability of each by its name. `ruled_out` holds, by their numbers, those that contradict the
    observations.
    """
    first = curves[0]
    before = np.array(list(named.values()))
    evidence = [curve.evidence_probability for curve in curves]
    after = after_observations(before.tolist(), evidence)
    changes = Json()
    # The scenarios' rows show the yearly Pf, which the loop takes last, or else the highest level's.
    pfs = [curve.table[-1]["pf"] for curve in curves]
    intervals = [(curve.table[-1]["pf_low"], curve.table[-1]["pf_high"]) for curve in curves]
    for key in ("lifetime_pf", "yearly_pf"):
        if getattr(first, key) is not None:
            pfs = [getattr(curve, key) for curve in curves]
            intervals = [getattr(curve, f"{key}_interval") for curve in curves]
            changes[key], interval = weighted_sum(after, pfs, intervals)
            interval = widen_for_ruled_out(interval, before.tolist(), evidence, ruled_out)
            changes[f"{key}_interval"] = interval
    for key in ("yearly_pf_before", "evidence_probability"):
        if getattr(first, key) is not None:
            changes[key] = float(before @ [getattr(curve, key) for curve in curves])
    scenarios = scenario_rows(named, after, pfs, intervals)
    table = _combined_table(curves, before, after)
    if first._contributions is not None:
        by_scenario = [curve._contributions[1] for curve in curves if curve._contributions]
        shares = np.array([row["share"] for row in scenarios]) @ by_scenario
        changes["_contributions"] = first._contributions[0], shares
        levels = np.array([row["level"] for row in table])
        by_level = shares_by_level(levels, *changes["_contributions"]).tolist()
        table = [row | {"share": share} for row, share in zip(table, by_level, strict=True)]
    discretisation_reports = [
        report | {"scenario": name}
        for name, curve in zip(named, curves, strict=True)
        for report in curve.details["discretisation"]
    ]
    return replace(
        first,
        table=table,
        scenarios=scenarios,
        details={"discretisation": discretisation_reports},
        status=worst_status(curves),
        warnings=merged_warnings(
            {f"Scenario {name}": curve.warnings for name, curve in zip(named, curves, strict=True)}
        ),
        _other_estimates=mixed_estimates(after, pfs, [curve._other_estimates for curve in curves]),
        **changes,
    )
