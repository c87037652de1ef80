"""One problem over a grid of values."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from slopejax._errors import AnalysisError, InputError
from slopejax._result import Result, csv_text, strict
from slopejax.files._problem import Problem, as_problem
from slopejax.reliability._sampling_run import Progress
from slopejax.runs._run import Analysis, provenance, run
from slopejax.site._resolution import Padding

_COLUMNS = (
    "factor_of_safety",
    "critical_acceleration",
    "bearing_capacity",
    "pf",
    "pf_low",
    "pf_high",
    "beta",
    "sliding_volume",
    "risk",
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SweepResult(Result):
    """A row of `table` for each combination of the `keys`, and its analysis (None without an answer)."""

    problem: Problem
    keys: tuple[str, ...]
    table: list[dict[str, Any]]
    analyses: list[Analysis | None]

    _figure: ClassVar[str] = "_sweep.plot_sweep"

    def _entries(self) -> dict[str, Any]:
        rows = [row | strict({key: row[key] for key in self.keys}, True) for row in self.table]
        return {"varied": self.keys, "sweep": rows, **provenance(self.problem)}

    def summary(self) -> list[tuple[str, str]]:
        words = {"factor_of_safety": "F", "pf": "Pf", "beta": "β", "sliding_volume": "volume"}
        rows = [(", ".join(self.keys), "")]
        for row in self.table:
            found = [
                f"{word} {row[key]:<9.4g}"
                for key, word in words.items()
                if row.get(key) is not None
            ]
            rows.append(
                (", ".join(str(row[key]) for key in self.keys), " ".join(found) or "no answer")
            )
        return rows

    def to_csv(self) -> str:
        names = dict.fromkeys(name for row in self.table for name in row)
        return csv_text({name: [row.get(name) for row in self.table] for name in names})


def _row(analysis: Analysis) -> dict[str, Any]:
    data = analysis.to_dict()
    data |= dict(zip(("pf_low", "pf_high"), data.get("pf_interval", ()), strict=False))
    return {name: data[name] for name in (*_COLUMNS, "status") if name in data}


def sweep(
    problem: Problem | str | Path,
    vary: Mapping[str, Sequence[Any]],
    *,
    progress: Progress | None = None,
    **options: Any,
) -> SweepResult:
    """Run a problem for every combination of the values of one or two dotted keys.

    Every run has the problem's seed, so the same random numbers, and reuses compiled code unless a
    value changes the number of cells or terms. `options` go to the reliability method.
    """
    problem, padding = as_problem(problem), Padding(shared=True)
    if not 1 <= len(vary) <= 2 or any(
        isinstance(values, str) or not len(values) for values in vary.values()
    ):
        raise InputError("vary", "give one or two keys, each with a list of at least one value")
    grid = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    problems = [problem.with_settings(settings)._padded(padding) for settings in grid]
    table, notes, status = [], [], "ok"
    analyses: list[Analysis | None] = []
    for settings, each in zip(grid, problems, strict=True):
        label = ", ".join(f"{key} = {value}" for key, value in settings.items())
        try:
            analysis = run(each, **options)
        except AnalysisError as error:
            analyses.append(None)
            table.append(settings | {"status": "no answer"})
            notes.append((label, f"No answer: {error}."))
            status = "incomplete"
            continue
        except KeyboardInterrupt:
            status = "interrupted"
            break
        analyses.append(analysis)
        table.append(settings | _row(analysis))
        notes += [(label, text) for text in analysis.warnings]
        if analysis.status == "interrupted":
            status = "interrupted"
            break
        if progress is not None:
            progress(len(table), len(grid))
    if not any(analyses):
        raise AnalysisError(
            f"no run of the sweep reached an answer. {notes[0][1] if notes else 'It was interrupted.'}"
        )
    warnings = (
        [f"Interrupted after {len(table)} of {len(grid)} runs."] if status == "interrupted" else []
    )
    for text in dict.fromkeys(text for _, text in notes):
        labels = [label for label, own in notes if own == text]
        warnings.append(text if len(labels) == len(table) else f"At {'; '.join(labels)}: {text}")
    return SweepResult(
        problem=problem,
        keys=tuple(vary),
        table=table,
        analyses=analyses,
        status=status,
        warnings=tuple(warnings),
    )
