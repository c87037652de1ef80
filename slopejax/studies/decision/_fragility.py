"""Pf against a level, and what a hazard makes of it: the result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import ContradictionError
from slopejax._result import Json, Result, csv_text, merged_warnings, worst_status
from slopejax.reliability._estimate import beta_text, pf_text, reliability_index
from slopejax.studies.decision._scenarios import (
    after_observations,
    allowing_for,
    ruled_out_warning,
    scenario_rows,
    scenario_summary,
    weighted_sum,
)
from slopejax.studies.decision._verdict import OtherEstimates, Verdict, mixed_estimates
from slopejax.studies.decision._yearly import contributing_levels, shares_by_level


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FragilityResult(Result):
    """The result of `fragility`. Every Pf is given any observations, unless its name says "before".

    Attributes:
        varied: What the level is: the key that was varied, or "level".
        table: A row for each level, which includes any that were added for the yearly Pf.
            It has the "level", "pf", its 95% interval "pf_low" and "pf_high",
            "beta" and the number of "samples"; and where they apply, the "factor_of_safety" at mean
            values, "pf_before", the "return_period" in years, and the "share" of the yearly Pf that
            arises nearer to this level than to another.
        seed: That of the random numbers, which all the levels share.
        yearly_pf: The probability of failure in a year; None without a hazard.
        yearly_pf_interval: Its 95% interval, for sampling, the correction of the resolution, and
            interpolation between the levels; or None.
        yearly_pf_before: The same without the observations; None if there are none.
        service_life: In years, or None.
        lifetime_pf: The probability of failure within it, in soil that stays the same; or None.
        lifetime_pf_interval: Its 95% interval, or None.
        evidence_probability: The probability, beforehand, of all that was observed; or None.
        target_beta: The yearly reliability index that must be reached, or None.
        scenarios: A row for each, as in `ScenariosResult`, of the yearly Pf; without a hazard, of the
            highest level. It is empty if there are none.
        details: Further JSON keys: the "discretisation" at the levels that a finer model checked, and for
            a problem its "input".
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
    _contributions: tuple[Array, Array] | None = None
    _other_estimates: OtherEstimates = field(default_factory=dict)

    _figure: ClassVar[str] = "_fragility.plot_fragility"

    @property
    def yearly_beta(self) -> float | None:
        """The reliability index of `yearly_pf`, or None."""
        return None if self.yearly_pf is None else reliability_index(self.yearly_pf)

    @property
    def contributing_levels(self) -> Json | None:
        """The levels below which 5%, 50% and 95% of the yearly Pf arise, as "p05", "p50" and "p95"."""
        return self._contributions and contributing_levels(*self._contributions)

    def _verdict(self) -> Verdict | None:
        if self.target_beta is None or self.yearly_pf is None:
            return None
        judged = self.yearly_pf, self.yearly_pf_interval, self.status
        return Verdict(self.target_beta, *judged, self.warnings, self._other_estimates)

    @property
    def verdict(self) -> str | None:
        """ "met", "not met" or "undecided", from the interval of the yearly Pf; None without a target."""
        return verdict.word if (verdict := self._verdict()) else None

    def _entries(self) -> Json:
        optional = (
            *(
                "yearly_pf",
                "yearly_pf_interval",
                "yearly_beta",
                "yearly_pf_before",
                "contributing_levels",
            ),
            *("service_life", "lifetime_pf", "lifetime_pf_interval", "evidence_probability"),
        )
        entries = {"varied": self.varied, "fragility": self.table, "seed": self.seed}
        entries |= {key: value for key in optional if (value := getattr(self, key)) is not None}
        entries |= {"scenarios": self.scenarios} if self.scenarios else {}
        return entries | (verdict.entries() if (verdict := self._verdict()) else {}) | self.details

    def _yearly_rows(self) -> Iterator[tuple[str, str]]:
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
        """Any verdict and yearly Pf, then a row for each level."""
        rows = [*self._yearly_rows(), *scenario_summary(self.scenarios)]
        if self.evidence_probability is not None:
            rows.append(
                ("Probability of the observations", f"{self.evidence_probability:.3g}, beforehand")
            )
        more = {
            "pf_before": "before {:.3g}",
            "factor_of_safety": "F {:.3f}",
            "return_period": "T {:.3g} y",
            "share": "share {:.0%}",
        }
        for row in self.table:
            parts = [form.format(row[key]) for key, form in more.items() if key in row]
            pf = pf_text(row["pf"], (row["pf_low"], row["pf_high"]))
            rows.append((f"{self.varied} = {row['level']:g}", ", ".join([f"Pf {pf}", *parts])))
        return rows + list(self.details.get("understood", {}).items())

    def to_csv(self) -> str:
        """The curve as a table.

        Returns:
            CSV text with a row for each level, and the keys of `table` as its columns.
        """
        return csv_text({key: [row[key] for row in self.table] for key in self.table[0]})


def contributions_of(result: FragilityResult) -> tuple[Array, Array] | None:
    """Many levels, and the share of the yearly Pf that arises about each."""
    return result._contributions


def as_ruled_out(unobserved: FragilityResult, error: ContradictionError) -> FragilityResult:
    """The curve of a scenario that contradicts the observations, from its curve without them."""
    return replace(
        unobserved,
        table=[row | {"pf_before": row["pf"]} for row in unobserved.table],
        yearly_pf_before=unobserved.yearly_pf,
        evidence_probability=0.0,
        warnings=(ruled_out_warning(error),),
    )


def _combined_row(rows: Sequence[Json], before: Array, after: Array) -> Json:
    pf, (low, high) = weighted_sum(
        after, [r["pf"] for r in rows], [(r["pf_low"], r["pf_high"]) for r in rows]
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


def _combined_table(parts: Sequence[FragilityResult], before: Array, after: Array) -> list[Json]:
    """It has the levels that all the scenarios have. Each may have added others for its yearly Pf."""
    tables = [{row["level"]: row for row in part.table} for part in parts]
    levels = [level for level in tables[0] if all(level in table for table in tables)]
    return [_combined_row([table[level] for table in tables], before, after) for level in levels]


def combined_fragility(
    named: dict[str, float],
    parts: Sequence[FragilityResult],
    ruled_out: Mapping[int, ContradictionError],
) -> FragilityResult:
    """Of scenarios that have the same hazard, and their own random numbers."""
    first = parts[0]
    before = np.array(list(named.values()))
    evidence = [part.evidence_probability for part in parts]
    after = after_observations(before.tolist(), evidence)
    changes = Json()
    pfs = [part.table[-1]["pf"] for part in parts]
    intervals = [(part.table[-1]["pf_low"], part.table[-1]["pf_high"]) for part in parts]
    for key in ("lifetime_pf", "yearly_pf"):
        if getattr(first, key) is not None:
            pfs = [getattr(part, key) for part in parts]
            intervals = [getattr(part, f"{key}_interval") for part in parts]
            changes[key], interval = weighted_sum(after, pfs, intervals)
            interval = allowing_for(interval, before.tolist(), evidence, ruled_out)
            changes[f"{key}_interval"] = interval
    for key in ("yearly_pf_before", "evidence_probability"):
        if getattr(first, key) is not None:
            changes[key] = float(before @ [getattr(part, key) for part in parts])
    scenarios = scenario_rows(named, after, pfs, intervals)
    table = _combined_table(parts, before, after)
    if first._contributions is not None:
        by_part = [part._contributions[1] for part in parts if part._contributions]
        shares = np.array([row["share"] for row in scenarios]) @ by_part
        changes["_contributions"] = first._contributions[0], shares
        levels = np.array([row["level"] for row in table])
        by_level = shares_by_level(levels, *changes["_contributions"]).tolist()
        table = [row | {"share": share} for row, share in zip(table, by_level, strict=True)]
    checked = [
        report | {"scenario": name}
        for name, part in zip(named, parts, strict=True)
        for report in part.details["discretisation"]
    ]
    return replace(
        first,
        table=table,
        scenarios=scenarios,
        details={"discretisation": checked},
        status=worst_status(parts),
        warnings=merged_warnings(
            {f"Scenario {name}": part.warnings for name, part in zip(named, parts, strict=True)}
        ),
        _other_estimates=mixed_estimates(after, pfs, [part._other_estimates for part in parts]),
        **changes,
    )
