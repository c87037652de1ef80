"""One Pf from scenarios that exclude each other: the sum of P(scenario) Pf(scenario)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from slopejax._arrays import Array
from slopejax._result import Json, csv_text
from slopejax.reliability._estimate import (
    ReliabilityResult,
    beta_text,
    pf_text,
    reliability_index,
)

Interval = tuple[float, float]


def weighted_sum(
    weights: Array, pfs: Sequence[float], intervals: Sequence[Interval]
) -> tuple[float, Interval]:
    """Of independent estimates. Each side of the interval adds in squares (Zou & Donner 2008)."""
    pf = min(float(weights @ pfs), 1.0)
    below, above = np.linalg.norm(weights[:, None] * (np.array(intervals) - np.c_[pfs]), axis=0)
    return pf, (max(pf - float(below), 0.0), min(pf + float(above), 1.0))


def after_observations(probabilities: Sequence[float], evidence: Sequence[float | None]) -> Array:
    """Bayes's rule: a scenario in which the observations were unlikely loses weight."""
    weights = np.array(probabilities) * [1.0 if each is None else each for each in evidence]
    return weights / weights.sum()


def scenario_rows(
    named: dict[str, float],
    weights: Array,
    pfs: Sequence[float],
    intervals: Sequence[Interval | None],
) -> list[Json]:
    """`named` gives each scenario's probability beforehand."""
    total = float(weights @ pfs)
    return [
        {"name": name, "probability": before, "probability_after": float(after), "pf": pf}
        | dict(zip(("pf_low", "pf_high"), interval or (None, None), strict=True))
        | {"share": float(after * pf / total) if total else 0.0}
        for (name, before), after, pf, interval in zip(
            named.items(), weights, pfs, intervals, strict=True
        )
    ]


def scenario_summary(rows: Sequence[Json]) -> list[tuple[str, str]]:
    def text(row: Json) -> str:
        is_updated = abs(row["probability_after"] - row["probability"]) > 1e-9
        after = " ({probability_after:.3g} after the observations)" if is_updated else ""
        return (
            "probability {probability:g}" + after + ", Pf {pf:.3g}, {share:.0%} of the total"
        ).format(**row)

    return [(f"Scenario {row['name']}", text(row)) for row in rows]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ScenariosResult(ReliabilityResult):
    """The Pf of a problem with scenarios.

    Attributes:
        pf_interval: The 95% interval of `pf`; None if the reliability method gives none.
        scenarios: A row for each: its "name", its "probability", that "probability_after" any
            observations, its "pf", "pf_low" and "pf_high", and its "share" of the total.
        results: The reliability result of each.
        pf_before: Pf without the observations; None if there are none.
    """

    pf_interval: Interval | None
    scenarios: list[Json]
    results: tuple[ReliabilityResult, ...]
    pf_before: float | None = None

    _figure: ClassVar[str] = "_fragility.plot_scenarios"

    def _entries(self) -> Json:
        optional = {"pf_interval": self.pf_interval, "pf_before": self.pf_before}
        given = {key: value for key, value in optional.items() if value is not None}
        return super()._entries() | given | {"scenarios": self.scenarios}

    def summary(self) -> list[tuple[str, str]]:
        rows = super().summary()
        if self.pf_interval is not None:
            texts = pf_text(self.pf, self.pf_interval), beta_text(self.pf, self.pf_interval)
            rows = [(label, text) for (label, _), text in zip(rows, texts, strict=True)]
        if self.pf_before is not None:
            rows.append(("Pf before the observations", f"{self.pf_before:.3g}"))
        return rows + scenario_summary(self.scenarios)

    def to_csv(self) -> str:
        """The scenarios as a table.

        Returns:
            CSV text with the keys of `scenarios` as its columns.
        """
        return csv_text({key: [row[key] for row in self.scenarios] for key in self.scenarios[0]})


def combined(named: dict[str, float], results: Sequence[ReliabilityResult]) -> ScenariosResult:
    """Each result must come from its own random numbers."""
    evidence = [getattr(each, "evidence_probability", None) for each in results]
    weights, pfs = after_observations(list(named.values()), evidence), [each.pf for each in results]
    intervals = [getattr(each, "pf_interval", None) for each in results]
    pf, interval = weighted_sum(
        weights, pfs, [own or (p, p) for own, p in zip(intervals, pfs, strict=True)]
    )
    before = [getattr(each, "pf_before", None) for each in results]
    return ScenariosResult(
        method=" and ".join(dict.fromkeys(each.method for each in results)),
        pf=pf,
        beta=reliability_index(pf),
        pf_interval=interval if all(intervals) else None,
        scenarios=scenario_rows(named, weights, pfs, intervals),
        results=tuple(results),
        pf_before=None if None in before else float(np.dot(list(named.values()), np.array(before))),
    )
